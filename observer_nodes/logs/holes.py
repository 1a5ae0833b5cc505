"""Find the long stretches of a recording in which no channel has a sample."""

import numpy as np

from observer_nodes.logs.batch import Integers
from observer_nodes.messages.stamps import SECOND

_SHORTEST = SECOND  # A busy computer stalls its recorder for less.
_TIMES_USUAL = 10  # A hole is this many usual gaps long, which samples at random times all but never leave.
_USUAL = 0.9  # the quantile of the gaps that is usual. The median would be the gap within a burst.
_SIDE = 3  # samples on each side that must agree, so that a stray stamp makes no hole
_CONTEXT = 256  # samples that are kept from before, to know the usual gap by


class Holes:
    def __init__(self) -> None:
        self.count = 0
        self._total = 0.0  # ns
        self._longest = 0.0, 0.0  # its length and its start, in ns
        self._first = 0.0
        self._recent: np.ndarray = np.zeros(0)

    def add(self, stamps: Integers) -> None:
        """Take the next stamps of all channels, in order of arrival."""
        done = max(len(self._recent) - 2 * _SIDE + 1, 0)
        times = np.concatenate([self._recent, stamps])
        if len(times) and not len(self._recent):
            self._first = times[0]
        self._recent = times[-_CONTEXT:]
        if (places := len(times) - 2 * _SIDE + 1) <= done or np.diff(times).max() < _SHORTEST:
            return
        shifted = np.array([times[done + shift : places + shift] for shift in range(2 * _SIDE)])
        starts = shifted[:_SIDE].max(axis=0)
        lengths, gaps = shifted[_SIDE:].min(axis=0) - starts, np.diff(np.unique(times))
        is_hole = lengths >= max(_SHORTEST, _TIMES_USUAL * np.quantile(gaps, _USUAL, method="lower"))
        if is_hole.any():
            self.count += int(is_hole.sum())
            self._total += lengths[is_hole].sum()
            self._longest = max(self._longest, (lengths.max(), starts[lengths.argmax()]))

    def describe(self) -> str:
        length, start = self._longest
        start -= self._first
        text = f"No channel has a sample for {length / SECOND:.1f} s, from {start / SECOND:.1f} s into the log."
        if self.count > 1:
            text += f" It is the longest of {self.count} such holes, of {self._total / SECOND:.1f} s in all."
        return f"{text} Look for a pause in the recording, a part that is lost, or a clock that was set."
