"""A bounded stretch of a run: its samples, and what the estimator made of them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from observer_nodes.compiler.link import Array

BLOCKS = 16  # parts of a stretch with equally many samples. In the first, a trial's filter settles.
Integers = NDArray[np.int64]


class Outcomes(NamedTuple):
    """The columns of an estimator's rows that tell how well the samples fit."""

    stamps: Integers
    sensors: Integers
    outcomes: Integers
    residuals: Array
    variances: Array
    faults: NDArray[np.uint8]
    states: Array
    spreads: Array  # the states' variances

    @classmethod
    def of(cls, rows: NDArray[np.void]) -> "Outcomes":
        """Copy them, since whole rows are many times larger."""
        innovation = rows["innovation"]
        columns = (rows["stamp"], rows["sensor"], rows["outcome"], innovation["residual"], innovation["variance"])
        return cls(*map(np.array, (*columns, rows["faults"], rows["x"], rows["P"].diagonal(0, 1, 2))))

    @classmethod
    def joined(cls, parts: list["Outcomes"]) -> "Outcomes":
        return parts[0] if len(parts) == 1 else cls(*map(np.concatenate, zip(*parts, strict=True)))

    def where(self, chosen: NDArray[np.bool_] | slice) -> "Outcomes":
        return Outcomes(*(column[chosen] for column in self))  # type: ignore[arg-type]


class Start(NamedTuple):
    """The estimate from which a stretch goes on."""

    state: Array
    variances: Array


class Stretch(NamedTuple):
    stamps: Integers  # with each channel's `time_offset`
    channels: Integers
    values: Array
    live: Outcomes
    start: Start | None  # None at the start of a run

    @property
    def edges(self) -> Integers:
        """The first stamp of each block but the first."""
        return np.sort(self.stamps)[np.arange(1, BLOCKS) * len(self.stamps) // BLOCKS]

    @property
    def period(self) -> float:
        """The usual seconds between the samples of the fastest channel."""
        gaps = np.diff(np.unique(self.stamps[self.channels == np.argmax(np.bincount(self.channels))]))
        return float(np.median(gaps)) * 1e-9 if len(gaps) else 0.0

    def split(self, count: int, inputs: int) -> tuple["Stretch", "Stretch"]:
        """Return the first `count` samples, and the rest. Each input's last value is in both, since it holds."""
        before, channels = slice(count), self.channels[:count]
        held = sorted(int(found[-1]) for i in range(inputs) if len(found := np.flatnonzero(channels == i)))
        after = np.concatenate([np.array(held, np.int64), np.arange(count, len(self.stamps))])
        is_early = self.live.stamps <= self.stamps[count - 1]
        early, late = self.live.where(is_early), self.live.where(~is_early)
        start = Start(early.states[-1], early.spreads[-1]) if len(early.stamps) else self.start
        return (
            Stretch(self.stamps[before], channels, self.values[before], early, self.start),
            Stretch(self.stamps[after], self.channels[after], self.values[after], late, start),
        )
