"""Show how far a long command has come: as a bar on a terminal, and in a log as a line now and then."""

import sys
from collections.abc import Callable, Iterable
from typing import Any

from tqdm import tqdm

_LINE_PERIOD = 10.0  # s


class _Lines(tqdm):
    @staticmethod
    def status_printer(file: Any) -> Callable[[str], None]:
        return lambda line: print(line, file=file, flush=True)


def progress(doing: str, unit: str, total: int | None = None, items: Iterable[Any] | None = None) -> tqdm:
    """Return a counter to iterate over, or to `update` in a `with` block. Short work shows nothing."""
    if sys.stderr.isatty():
        return tqdm(items, doing, total, unit=f" {unit}", delay=1)
    pace: dict[str, Any] = {"delay": _LINE_PERIOD, "mininterval": _LINE_PERIOD, "miniters": 1}
    return _Lines(items, doing, total, unit=f" {unit}", ncols=0, **pace)
