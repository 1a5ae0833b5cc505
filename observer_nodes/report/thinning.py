"""Series of any length in bounded memory. Thinning keeps the extremes, so that one spike in a million shows."""

import numpy as np
from numpy.typing import NDArray

from observer_nodes.compiler.link import Array

_MOST_BUCKETS = 720  # about a chart's width in pixels
_FEW = 4


def _bucket_starts(positions: NDArray[np.int64], stride: int) -> NDArray[np.intp]:
    return np.flatnonzero(np.diff(positions // stride, prepend=-1))


def _stride_for(count: int) -> int:
    """A power of two, so that each earlier bucket lies whole in a later one."""
    return 1 << ((count - 1) // _MOST_BUCKETS).bit_length()


class Envelope:
    """The least and greatest value of each named series, over buckets of consecutive samples. NaN is no value."""

    def __init__(self) -> None:
        self._count = 0
        self._positions = np.zeros(0, np.int64)  # of each bucket's first sample
        self._bounds: dict[str, tuple[Array, Array]] = {}

    def add(self, series: dict[str, Array]) -> None:
        """Each call gives the same names, and for each an array whose last axis runs over the new samples."""
        positions = self._count + np.arange(next(iter(series.values())).shape[-1])
        self._count += len(positions)
        stride = _stride_for(self._count)
        starts = _bucket_starts(positions, stride)
        joined = np.concatenate([self._positions, positions[starts]])
        merged = _bucket_starts(joined, stride)
        self._positions = joined[merged]

        def reduced(extreme: np.ufunc, old: Array, new: Array) -> Array:
            if len(starts) <= _FEW:  # `reduce` uses vector instructions, and `reduceat` does not
                new = np.stack([extreme.reduce(part, -1) for part in np.split(new, starts[1:], -1)], -1)
            else:
                new = extreme.reduceat(new, starts, -1)
            joined = np.concatenate([old, new], -1)
            return joined if len(merged) == joined.shape[-1] else extreme.reduceat(joined, merged, -1)

        for name, values in series.items():
            low, high = self._bounds.get(name, (values[..., :0], values[..., :0]))
            self._bounds[name] = reduced(np.fmin, low, values), reduced(np.fmax, high, values)

    def __getitem__(self, name: str) -> tuple[Array, Array]:
        return self._bounds[name]


class Track:
    """A path in the plane. Of each bucket it keeps the points that lie farthest in x and y, in their order."""

    def __init__(self) -> None:
        self._count = 0
        self._positions = np.zeros(0, np.int64)
        self.points = np.zeros((2, 0))

    def add(self, points: Array) -> None:
        """Take a row of x and a row of y."""
        points = points[:, np.isfinite(points).all(axis=0)]
        if not points.size:
            return
        positions = np.concatenate([self._positions, self._count + np.arange(points.shape[1])])
        self._count += points.shape[1]
        points = np.concatenate([self.points, points], axis=1)
        starts = _bucket_starts(positions, _stride_for(self._count))
        lengths, kept = np.diff(starts, append=len(positions)), [np.array([0, len(positions) - 1])]
        for values in (*points, *-points):
            peaks = np.flatnonzero(values == np.repeat(np.maximum.reduceat(values, starts), lengths))
            kept.append(peaks[np.searchsorted(peaks, starts)])
        chosen = np.unique(np.concatenate(kept))
        self._positions, self.points = positions[chosen], points[:, chosen]
