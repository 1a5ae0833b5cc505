"""The smoother's nodes: every event, and every other instant for which an estimate was published.

The observer never stopped at such an instant, so its `x` is NaN until the first pass has forecast it.
"""

import contextlib
import tempfile
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from observer_nodes.numerics import rotations
from observer_nodes.symbolic.description import Description

Nodes = NDArray[np.void]


class Shelf:
    """An array of records in a file that vanishes when it is closed. It is not mapped, which would fill memory."""

    def __init__(self, kind: np.dtype, folder: Path | None, cleanup: contextlib.ExitStack) -> None:
        self._kind, self.count = kind, 0
        self._file = cleanup.enter_context(tempfile.TemporaryFile(dir=folder))  # noqa: SIM115

    def read(self, first: int, count: int) -> Nodes:
        records = np.empty(min(count, self.count - first), self._kind)
        self._file.seek(first * self._kind.itemsize)
        self._file.readinto(records.view(np.uint8).data)
        return records

    def write(self, first: int, records: Nodes) -> None:
        self._file.seek(first * self._kind.itemsize)
        self._file.write(np.ascontiguousarray(records).view(np.uint8).data)
        self.count = max(self.count, first + len(records))


class Collection:
    """Merges the journal with the stamps of the published estimates. A restart begins a new series of both."""

    def __init__(self, shelf: Shelf, description: Description) -> None:
        self._shelf = shelf
        self._input_rotations = [s.offset + first for s in description.inputs for first in s.rotations]
        self._stamps, self._resets = np.zeros(0, np.int64), np.zeros(0, np.int64)  # of rows without a node yet
        self._last: Nodes | None = None

    def want(self, rows: Nodes) -> None:
        self._stamps = np.concatenate([self._stamps, rows["stamp"]])
        self._resets = np.concatenate([self._resets, rows["resets"]])

    def add(self, entries: Nodes, restarts_now: int) -> None:
        """A row's `resets` is at least the `restarts` of its own series, and less than those of the next."""
        parts = np.split(entries, np.flatnonzero(np.diff(entries["restarts"])) + 1) if len(entries) else []
        counts = [*(int(series["restarts"][0]) for series in parts), restarts_now]
        for series, restarts, following in zip(parts, counts, counts[1:], strict=False):
            if self._last is None or self._last["restarts"][0] != restarts:
                self._end_series(self._rows_before(self._resets >= restarts))
                series["is_first"][0] = True
                self._last = series[:1]
            is_next = (self._resets >= following) & (following != restarts)
            self._store(series, self._rows_before(is_next | (self._stamps > series["stamp"][-1])))

    def finish(self) -> None:
        self._end_series(self._stamps)

    def _rows_before(self, is_later: NDArray[np.bool_]) -> NDArray[np.int64]:
        count = int(np.argmax(is_later)) if is_later.any() else len(is_later)
        taken, self._stamps, self._resets = self._stamps[:count], self._stamps[count:], self._resets[count:]
        return taken

    def _end_series(self, stamps: NDArray[np.int64]) -> None:
        """Rows beyond the last event are forecasts, with the inputs held."""
        if self._last is None or not len(stamps):
            return
        end = self._last.copy()
        span, seconds = end["span"], max(int(stamps[-1] - end["stamp"][0]), 0) * 1e-9
        span["t"] += span["dt"]
        span["u"], span["slope"], span["dt"] = end["sample"]["u"], 0.0, seconds
        end["stamp"], end["sensor"], end["extra"] = max(stamps[-1], end["stamp"][0]), -1, 0.0
        end["rows"], end["is_first"], end["x"] = 0, 0, np.nan
        self._store(end, stamps)

    def _store(self, nodes: Nodes, stamps: NDArray[np.int64]) -> None:
        """Count each row at the node of its stamp. Where there is none, cut the span that it lies in."""
        assert self._last is not None
        stamps = np.maximum(stamps, self._last["stamp"][0])
        places = np.searchsorted(nodes["stamp"], stamps)
        if len(lacking := np.unique(stamps[nodes["stamp"][places] != stamps])):
            nodes = self._cut(nodes, lacking, self._last)
            places = np.searchsorted(nodes["stamp"], stamps)
        nodes["rows"] = np.bincount(places, minlength=len(nodes))
        self._shelf.write(self._shelf.count, nodes)
        self._last = nodes[-1:]

    def _cut(self, nodes: Nodes, stamps: NDArray[np.int64], last: Nodes) -> Nodes:
        following = np.searchsorted(nodes["stamp"], stamps)
        added = nodes[following]
        added["stamp"], added["sensor"], added["x"] = stamps, -1, np.nan
        added["status"] = np.concatenate([last["status"], nodes["status"]])[following]
        ends = np.insert(nodes["stamp"], following, nodes["stamp"][following])  # of each span before the cut
        nodes = np.insert(nodes, following, added)

        span, starts = nodes["span"], np.concatenate([last["stamp"], nodes["stamp"][:-1]])
        lengths, skipped = (nodes["stamp"] - starts) * 1e-9, span["dt"] - (ends - starts) * 1e-9
        nodes["extra"] *= np.divide(lengths, span["dt"], out=np.ones(len(nodes)), where=span["dt"] > 0)[:, None]
        change = span["slope"] * skipped[:, None]
        moved = span["u"] + change
        for part in (np.s_[:, first : first + 3] for first in self._input_rotations):
            moved[part] = rotations.turned(span["u"][part], change[part])
        span["t"], span["dt"], span["u"] = span["t"] + skipped, lengths, moved
        return nodes
