"""How often each sensor reads, and whether it has fallen silent."""

import statistics
from collections import deque

import numpy as np

from observer_nodes.compiler.link import Array
from observer_nodes.problem import Problem

USUAL_RATE = 10.0  # Hz, until a sensor has shown its own
_GAPS = 7  # between a sensor's latest readings; their median passes over dropouts
_SILENT = 3.0  # periods without a reading
_LEAST_SILENCE = 0.3  # s, for a reading's way here


class Readings:
    """`rate` is what the settings say of all sensors, or 0. `latest` is the stamp of the last reading of any."""

    def __init__(self, problem: Problem, rate: float) -> None:
        self._indices, self._rate = {name: index for index, name in enumerate(problem.settings.sensors)}, rate
        self._heard: dict[int, int] = {}
        self._gaps = [deque[int](maxlen=_GAPS) for _ in self._indices]
        self.latest: int | None = None

    def hear(self, stamp: int, sensor: str) -> int:
        """Return the sensor's index."""
        index = self._indices[sensor]
        if (gap := stamp - self._heard.get(index, stamp)) > 0:
            self._gaps[index].append(gap)
        self._heard[index] = self.latest = stamp
        return index

    @property
    def rates(self) -> Array:
        return np.array([self._rate_of(index) for index in range(len(self._gaps))])

    @property
    def shortest_silence(self) -> float:
        """The seconds after which the fastest of the sensors that have been heard counts as silent."""
        return _SILENT / max(map(self._rate_of, self._heard), default=USUAL_RATE)

    def is_silent(self, sensor: int, stamp: int) -> bool:
        longest = max(_SILENT / self._rate_of(sensor), _LEAST_SILENCE)
        return sensor not in self._heard or abs(stamp - self._heard[sensor]) > longest * 1e9

    def _rate_of(self, sensor: int) -> float:
        gaps = self._gaps[sensor]
        return self._rate or (1e9 / statistics.median_low(gaps) if gaps else USUAL_RATE)
