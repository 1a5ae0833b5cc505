"""The tables in a MATLAB file: arrays of one length, loose or in a struct."""

import functools
import itertools
import re
import zlib
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from observer_nodes.errors import InputError
from observer_nodes.logs.tables.csv_headings import is_time_heading

_MOST_COLUMNS = 256  # of one array. A wider one is an image or a spectrum.
_HEAD_ROWS = 1000
_RATE = re.compile(r"fs|sampl(e|ing)_?(rate|freq(uency)?)(_?hz)?", re.IGNORECASE)
_PERIOD = re.compile(r"dt|ts|sampl(e|ing)_?(time|period|interval)", re.IGNORECASE)


class MatlabTable:
    """Offers what a CSV `Table` does. A matrix `a` has the columns `a[0]`, `a[1]` and so on."""

    def __init__(self, path: Path, columns: Mapping[str, Any], period: float) -> None:
        self.path, self.header, self.period = path, list(columns), period
        # As in a CSV file, whole numbers leave the unit of a time open.
        self._columns = [each.astype(np.int64) if _is_whole(each) else each for each in columns.values()]

    @functools.cached_property
    def head(self) -> list[list[str]]:
        return [row for _, row in itertools.islice(self.rows(), _HEAD_ROWS)]

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        for start in range(0, len(self._columns[0]), _HEAD_ROWS):
            cells = [map(str, column[start : start + _HEAD_ROWS].tolist()) for column in self._columns]
            yield from enumerate(map(list, zip(*cells, strict=True)), start + 1)

    def plain(self, cell: str) -> str:
        return cell


def read_matlab(path: Path) -> dict[str, MatlabTable]:
    """Return the tables by topic: the file's stem, or where there are several, the name of each one's struct."""
    from scipy.io import loadmat, matlab  # which a robot need not install

    try:
        content = loadmat(path, simplify_cells=True)
    except NotImplementedError:
        raise InputError(f"{path} is in MATLAB's HDF5 format. Save it again with the option -v7.") from None
    except (matlab.MatReadError, ValueError, TypeError, LookupError, OSError, zlib.error) as error:
        raise InputError(
            f"{path} is damaged, or is no MATLAB file ({error}). Save it with the option -v7."
        ) from None
    tables = dict(_tables(path, "", {name: value for name, value in content.items() if name[:2] != "__"}, 0.0))
    if not tables:
        raise InputError(f"{path} holds no array of numbers. Save each signal as one, and not in a table object.")
    return {(len(tables) > 1 and name) or path.stem: table for name, table in tables.items()}


def _tables(path: Path, name: str, struct: Mapping[str, Any], period: float) -> Iterator[tuple[str, MatlabTable]]:
    """A struct with a time of its own is a table of its own."""
    leaves, nested = {}, {}
    waiting = list(struct.items())
    while waiting:
        key, value = waiting.pop(0)
        if not isinstance(value, Mapping):
            leaves[key] = value
        elif any(is_time_heading(inner) and _is_signal(each) for inner, each in value.items()):
            nested[f"{name}.{key}".lstrip(".")] = value
        else:
            waiting += [(f"{key}.{inner}", each) for inner, each in value.items()]
    for key, value in leaves.items():
        if isinstance(value, int | float) and 0 < value < 1e9:
            last = key.rpartition(".")[2]
            period = 1 / value if _RATE.fullmatch(last) else value if _PERIOD.fullmatch(last) else period
    signals = {key: value for key, value in leaves.items() if _is_signal(value)}
    times = [len(value) for key, value in signals.items() if is_time_heading(key) and value.ndim == 1]
    if signals and (times or not nested):
        lengths = Counter(max(value.shape) for value in signals.values())
        length = times[0] if times else max(lengths, key=lambda each: each * lengths[each])
        yield name, MatlabTable(path, dict(_columns(signals, length)), period)
    for key, value in nested.items():
        yield from _tables(path, key, value, period)


def _columns(signals: Mapping[str, Any], length: int) -> Iterator[tuple[str, Any]]:
    for key, value in signals.items():
        if value.shape == (length,):
            yield key, value
        elif length in value.shape and value.size <= length * _MOST_COLUMNS:
            yield from ((f"{key}[{i}]", each) for i, each in enumerate(value.T if len(value) == length else value))


def _is_signal(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind in "biuf" and value.ndim in (1, 2) and value.size > 1


def _is_whole(column: Any) -> bool:
    return column.dtype.kind in "bf" and bool(np.all((np.abs(column) < 2**62) & (column == np.floor(column))))
