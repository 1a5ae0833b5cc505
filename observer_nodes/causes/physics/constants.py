"""The sizes that nature fixes: gravity, and the Earth's magnetic field."""

import math
import statistics
from collections import deque
from collections.abc import Sequence
from typing import Any

from observer_nodes.causes import units
from observer_nodes.causes.cause import rounded
from observer_nodes.causes.physics.check import KEPT, WINDOW, Check, ReadVector, consensus
from observer_nodes.messages.frames.quantities import Role
from observer_nodes.problem import Problem

_LEAST_WINDOWS = 3
_MANY_WINDOWS = 10  # for a size that is no known unit's. A vehicle may fall or be thrown for some seconds.
_FORCE_RANGE = 2.5  # times gravity or its inverse, which neither vibration nor any turn keeps up. Feet are 3.3.
_NEAR_G = 1.15  # the ratio within which a size is that of gravity in a known unit
_FIELD = 45e-6  # T. It is from 22 to 67 µT, by the place.
_FIELD_RANGE = 8.0  # times that or its inverse, which leaves room for a magnet nearby
_NEAR_FIELD = math.sqrt(10)  # the units are 10 times apart


class _SizeCheck(Check):
    """Each piece of evidence is the median size of the vector within a window."""

    def __init__(self, vector: ReadVector, problem: Problem, expected: float, allowed: float) -> None:
        super().__init__(vector, problem)
        self._expected, self._allowed = expected, allowed
        self._sizes: deque[float] = deque(maxlen=KEPT)
        self._looks: list[float] = []
        self._since = 0

    def see(self, message: Any, stamp: int) -> None:
        if not self._looks:
            self._since = stamp
        if 0 < (size := math.hypot(*self.vector.quantity.vector(message))) < math.inf:  # 0 is "not measured"
            self._looks.append(size)
        if self._looks and (not 0 <= stamp - self._since < WINDOW or len(self._looks) >= KEPT):
            self._sizes.append(statistics.median(self._looks))
            self._looks, self.cause = [], None
            if len(self._sizes) >= _LEAST_WINDOWS:
                size = statistics.median(self._sizes)
                self.has_passed = 1 / self._allowed < size / self._expected < self._allowed
                if not self.has_passed:
                    self._judge(size, list(self._sizes))

    def _judge(self, size: float, sizes: Sequence[float]) -> None:
        raise NotImplementedError

    def _rescale(self, finding: str, size: float, unit: units.Unit | None) -> None:
        factor = unit.factor if unit else rounded(self._expected / size, 3)
        question = unit.question if unit else "raw counts?"
        mend = self.vector.rescaled(dict.fromkeys(range(3), factor))
        self._found("scale", f"{self.vector.subject()} {finding}: {question}", mend)


class GravityCheck(_SizeCheck):
    """At rest an accelerometer reads gravity, and on any vehicle it mostly reads about as much."""

    @classmethod
    def of(cls, vector: ReadVector, problem: Problem) -> Check | None:
        if vector.role != Role.FORCE or not all(
            map(vector.reader.scaling.locate, filter(None, vector.quantity.paths))
        ):
            return None
        parameters = {**problem.description.parameters, **problem.settings.parameters}
        options = getattr(vector.reader.binding.settings, "measurement", {})
        gravity = abs(options.get("gravity", parameters.get("gravity", parameters.get("g", units.GRAVITY))))
        return cls(vector, problem, gravity, _FORCE_RANGE) if gravity and all(vector.quantity.paths) else None

    def _judge(self, size: float, sizes: Sequence[float]) -> None:
        finding = f"reads {rounded(size, 2):g} where gravity gives {rounded(self._expected, 2):g}"
        unit = units.nearest(units.BY_ROLE[Role.FORCE], self._expected / size, _NEAR_G)
        if consensus(sizes, _LEAST_WINDOWS if unit else _MANY_WINDOWS) and (unit or size > self._expected):
            self._rescale(finding, size, unit)
        elif size < self._expected and len(sizes) >= _MANY_WINDOWS and 2 in self.vector.axes:
            binding = self.vector.reader_of([2]).binding
            mend = {f"{binding.key}.measurement.gravity": 0} if binding.measurement == "imu" else {}
            advice = "" if mend else " Use a topic that has the raw readings."
            self._found(
                "offset", f"{self.vector.subject()} {finding}: does its driver take it out?{advice}", mend, [2]
            )


class FieldCheck(_SizeCheck):
    """Only for the measurement `magnetometer`, since other fields than the Earth's come in such messages too."""

    @classmethod
    def of(cls, vector: ReadVector, problem: Problem) -> Check | None:
        is_compass = vector.reader.binding.measurement == "magnetometer"
        return cls(vector, problem, _FIELD, _FIELD_RANGE) if is_compass else None

    def _judge(self, size: float, sizes: Sequence[float]) -> None:
        unit = units.nearest(units.BY_ROLE[Role.FIELD], _FIELD / size, _NEAR_FIELD)
        if unit or consensus(sizes, _MANY_WINDOWS):
            self._rescale(f"reads {rounded(size, 2):g} where the Earth's field is about {_FIELD:g} T", size, unit)
