"""Where the real recordings are. `make data` downloads those that are published as they are used here."""

import os
from pathlib import Path

DATA = Path(os.environ.get("OBSERVER_NODES_DATA") or Path(__file__).resolve().parents[2] / "data").resolve()


def is_there(*names: str) -> bool:
    """Whether these recordings are. If not, it says so."""
    if missing := [name for name in names if not (DATA / name).exists()]:
        print(f"Left out, since it is not in {DATA}: {', '.join(missing)}. See docs/results.md.", flush=True)
    return not missing
