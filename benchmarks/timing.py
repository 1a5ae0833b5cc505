"""What the benchmarks share."""

import ctypes
import math
import os
import subprocess
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def best_of(works: dict, repeats: int = 7) -> dict:
    """Return each work's least time in seconds. They take turns, so a slow spell hits all alike.

    A work is a function that prepares, untimed, and returns the function to time.
    """
    best = dict.fromkeys(works, math.inf)
    for _ in range(repeats):
        for name, prepare in works.items():
            work = prepare()
            started = time.perf_counter()
            work()
            best[name] = min(best[name], time.perf_counter() - started)
    return best


def compile_c(name: str) -> ctypes.CDLL:
    with tempfile.TemporaryDirectory() as folder:
        source, library = Path(__file__).with_name(name), Path(folder) / "baseline.so"
        flags = ["-O3", "-march=native", "-fno-math-errno", "-ffp-contract=off", "-shared", "-fPIC"]
        subprocess.run([os.environ.get("CC", "cc"), *flags, source, "-o", library, "-lm"], check=True)
        return ctypes.CDLL(str(library))


def table(*headings: str) -> None:
    row(*headings)
    print("|---" * len(headings) + "|")


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def microseconds(seconds: float) -> str:
    return f"{seconds * 1e6:.3g} µs" if seconds < 1e-3 else f"{seconds * 1e3:.3g} ms"


def ratio(seconds: float, baseline: float) -> str:
    return f"{seconds / baseline:{'.3g' if seconds < 100 * baseline else '.0f'}}×"
