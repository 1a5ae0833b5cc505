"""Show how far a long command has come: as a bar on a terminal, and in a log as a line now and then."""

import sys
from collections.abc import Callable, Iterable
from typing import Any

from tqdm import tqdm

_LINE_PERIOD = 10.0  # s
_OF_TOTAL = "{desc}: {n} of {total} {unit} in {elapsed}, {remaining} left"
_OPEN_ENDED = "{desc}: {n} {unit} in {elapsed}"


class _Lines(tqdm):
    @staticmethod
    def status_printer(file: Any) -> Callable[[str], None]:
        return lambda line: print(line, file=file, flush=True)


def progress(doing: str, unit: str, total: int | None = None, items: Iterable[Any] | None = None) -> tqdm:
    """Return a counter to iterate over, or to `update` in a `with` block. Short work shows nothing."""
    text = _OF_TOTAL if total else _OPEN_ENDED
    if sys.stderr.isatty():
        return tqdm(items, doing, total, unit=unit, bar_format=text + " |{bar}|" * bool(total), delay=1)
    return _Lines(
        items, doing, total, unit=unit, bar_format=text, delay=_LINE_PERIOD, mininterval=_LINE_PERIOD, miniters=1
    )
