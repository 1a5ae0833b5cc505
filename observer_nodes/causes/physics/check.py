"""What the checks share: a vector that channels read, and the evidence that has come."""

import statistics
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from observer_nodes.causes.cause import Cause, rescaled, spell_channel, spell_fields
from observer_nodes.messages import motion
from observer_nodes.messages.frames.conversion import parts_of
from observer_nodes.messages.frames.quantities import Part, Quantity, Role
from observer_nodes.messages.reader import Reader
from observer_nodes.problem import Problem

WINDOW = 10**9  # ns. The looks within so long make one piece of evidence, in which noise and shaking average out.
KEPT = 30  # pieces of evidence, the latest
_SCATTER, MAJORITY = 0.25, 0.8  # so many of the pieces must be within this share of their median


class ReadVector(NamedTuple):
    """One vector of a topic's messages, with the channels that read any of it."""

    role: Role
    quantity: Quantity  # as it is after `scale`
    places: Mapping[Reader, Mapping[int, int]]  # for each of those channels, the place of each axis

    @property
    def reader(self) -> Reader:
        return next(iter(self.places))

    @property
    def axes(self) -> list[int]:
        return sorted({axis for places in self.places.values() for axis in places})

    def subject(self, axes: Sequence[int] = ()) -> str:
        """Name some of its axes, by default all that are read, with the first channel that reads one."""
        paths = [self.quantity.paths[axis] for axis in axes or self.axes]
        return f"The {spell_channel(self.reader_of(axes).binding)} ({spell_fields(paths)})"

    def reader_of(self, axes: Sequence[int]) -> Reader:
        return next((reader for reader, places in self.places.items() if places.keys() & axes), self.reader)

    def rescaled(self, factors: Mapping[int, float]) -> dict[str, Any]:
        """Return the settings that multiply each of these axes by its factor."""
        lines: dict[str, Any] = {}
        for reader, places in self.places.items():
            own = {place: factors[axis] for axis, place in places.items() if axis in factors}
            lines |= rescaled(reader.binding, reader.paths, own)
        return lines


class Check:
    """Takes looks at messages, until it has passed."""

    def __init__(self, vector: ReadVector, problem: Problem) -> None:
        self.vector, self._channels = vector, frozenset(problem.settings.channels)
        self.cause: Cause | None = None
        self.has_passed = False

    @classmethod
    def of(cls, vector: ReadVector, problem: Problem) -> "Check | None":
        """Return the check, if it is one for such a vector and the messages have all that it needs."""
        raise NotImplementedError

    def see(self, message: Any, stamp: int) -> None:
        raise NotImplementedError

    def _found(self, kind: str, finding: str, settings: Mapping[str, Any], axes: Sequence[int] = ()) -> None:
        self.cause = Cause(self.vector.reader_of(axes).binding.channel, kind, finding, settings, self._channels)


def vectors_read(readers: Sequence[Reader]) -> Iterator[ReadVector]:
    found: dict[object, tuple[Role, Quantity, dict[Reader, dict[int, int]]]] = {}
    for reader in (each for each in readers if not (each.binding.when or each.is_many)):
        binding, by_role = reader.binding, dict[Role, dict[int, int]]()
        paths = reader.paths[: binding.size]
        is_compass = binding.measurement == "magnetometer"  # whatever its fields are called
        parts = [Part(Role.FIELD, axis) for axis in range(3)] if is_compass else parts_of(binding, paths)
        for place, (path, part) in enumerate(zip(paths, parts, strict=False)):
            if part and path not in motion.FIELDS:
                by_role.setdefault(part.role, {})[part.axis] = place
        for role, places in by_role.items():
            quantity = Quantity({axis: paths[place] for axis, place in places.items()}, reader.scaling.locate)
            key = role, binding.settings.select, *quantity.paths
            found.setdefault(key, (role, quantity, {}))[2][reader] = places
    yield from (ReadVector(*each) for each in found.values())


def consensus(numbers: Sequence[float], least: int) -> float | None:
    """Return the median, if there are at least so many numbers and most are near it."""
    if len(numbers) < least:
        return None
    middle = statistics.median(numbers)
    near = sum(abs(number - middle) <= _SCATTER * abs(middle) for number in numbers)
    return middle if near >= MAJORITY * len(numbers) else None
