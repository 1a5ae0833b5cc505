"""The mends that are worth a trial: what is done to which values."""

import functools
import itertools
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from observer_nodes.causes import units
from observer_nodes.messages import motion
from observer_nodes.messages.fields import LOCAL_AXES, ZERO
from observer_nodes.messages.frames.conversion import parts_of
from observer_nodes.messages.frames.quantities import Role
from observer_nodes.messages.reader import Reader
from observer_nodes.problem import Problem

# Where a search for any other factor begins. Each is within reach of the next, or of a unit's.
_FACTORS = (1.25, 2.0, 5.0)
_DELAYS = (1, 3, 10)  # in steps, where a search for a delay begins
# The least fitted factor that is worth a word. A plant's gain is seldom known well, and fitting it is for `tune`.
_LEAST_FACTOR, _LEAST_PLANT_FACTOR = 1.1, 1.6
_LEAST_STEP = 0.1  # s. Or a channel's period, if that is longer.
_MAJORITY = 3  # sensors with the same measurement, as anchors are
_TURNING = re.compile(
    r"(?<![a-z])(ang|theta|phi|psi|omega|roll|pitch|yaw|head|steer|rate|vel|speed|gyr|joint|[qw]\d)", re.I
)
_DISTANCE = re.compile(r"range|distance", re.IGNORECASE)


class Value(NamedTuple):
    """One number of a channel's samples."""

    channel: int
    place: int
    path: str
    role: Role | None
    axis: int
    is_angle: bool


@dataclass(frozen=True)
class Mend:
    """The `values` become `factor` times what they were, plus `shift`. Their channels' stamps lose `delay` s."""

    kind: str  # scale, turn, offset or delay
    values: tuple[Value, ...]
    factor: float = 1.0
    shift: float = 0.0
    delay: float = 0.0
    keeps_covariance: bool = True  # whether a message's covariance is in the right unit already

    @property
    def channels(self) -> list[int]:
        return sorted({value.channel for value in self.values})

    @property
    def known_units(self) -> Sequence[units.Unit]:
        """Those that the values could be in."""
        first = self.values[0]
        if first.role is None and not first.is_angle and _DISTANCE.search(first.path):
            return units.LENGTHS
        if first.role is None and not first.is_angle and _TURNING.search(first.path):
            return units.PERHAPS_ANGLES
        return units.BY_ROLE[Role.ORIENTATION if first.is_angle else first.role]

    @property
    def is_of_plant(self) -> bool:
        """Whether the values are tied to the others by a model's parameters, rather than by geometry."""
        return self.known_units in (units.BY_ROLE[None], units.PERHAPS_ANGLES)

    @property
    def least_factor(self) -> float:
        return _LEAST_PLANT_FACTOR if self.is_of_plant else _LEAST_FACTOR

    @property
    def unit(self) -> units.Unit | None:
        """The one that it converts, if any."""
        return next((unit for unit in self.known_units if unit.factor == abs(self.factor)), None)

    @property
    def is_common(self) -> bool:
        """Whether it is one of the few usual mistakes, and no number in it was fitted."""
        is_square = (self.shift / (math.pi / 2)).is_integer()
        return self.kind in ("scale", "turn") and is_square and (abs(self.factor) == 1 or bool(self.unit))


class Channels:
    """What the values of each channel that reads a topic are, by the channel's number."""

    def __init__(self, problem: Problem, readers: Sequence[Reader]) -> None:
        self._cleared: set[int] = set()
        description, self.names = problem.description, list(problem.settings.channels)
        signals = {signal.name: signal for signal in (*description.inputs, *description.sensors)}
        self.readers = {self.names.index(reader.binding.channel): reader for reader in readers}
        self.values: dict[int, list[Value]] = {}
        for number, reader in sorted(self.readers.items()):
            binding = reader.binding
            paths, angles = reader.paths[: binding.size], signals[binding.channel].angles
            self.values[number] = []
            for place, part in enumerate([] if binding.when else parts_of(binding, paths)):
                role, axis = part or (None, 0)
                is_angle = angles[place] or (role == Role.ORIENTATION and not binding.settings.differential)
                self.values[number].append(Value(number, place, paths[place], role, axis, is_angle))
        by_kind: dict[tuple[str, ...], list[int]] = {}
        for number, values in self.values.items():
            if values and (measurement := self.readers[number].binding.measurement):
                by_kind.setdefault((measurement, *(value.path for value in values)), []).append(number)
        self._peers = [numbers for numbers in by_kind.values() if len(numbers) > 1]

    def narrow(self, misfits: Sequence[float]) -> None:
        """Of many peers, one that is wrong is outvoted. So try none on its own but that with the largest misfit."""
        for peers in self._peers:
            if len(peers) >= _MAJORITY:
                self._cleared |= set(peers) - {max(peers, key=misfits.__getitem__)}

    def ladders(self, period: float) -> Iterator[list[Mend]]:
        """Yield lists of ever larger mends of one kind, the likeliest first. `period` is the fastest channel's."""
        # The sooner the right one runs, the sooner the others are given up. The turn rate about z is most at risk.
        by_risk = sorted(
            self._common(), key=lambda mend: (mend.values[-1].role, mend.values[-1].axis) != (Role.ANGULAR, 2)
        )
        yield from ([mend] for mend in by_risk)
        yield from self._delays(period)
        yield from self._factors()

    def _common(self) -> Iterator[Mend]:
        """Yield the commonest mistakes: signs, degrees, and turns of an angle."""
        for group, is_whole in self._groups():
            if not (group[0].is_angle or _DISTANCE.search(group[0].path)):
                yield Mend("scale", group, -1.0)
            elif group[0].is_angle and len({value.place for value in group}) == 1:
                yield from _turns(group)
            if is_whole and (group[0].is_angle or group[0].role == Role.ANGULAR):
                yield from (Mend("scale", group, sign * units.DEGREES.factor) for sign in (1, -1))

    @functools.cached_property
    def in_degrees(self) -> list[Mend]:
        """The mends of turn rates that are in degrees."""
        return [mend for mend in self._common() if mend.values[0].role == Role.ANGULAR and mend.factor > 0]

    def _delays(self, period: float) -> Iterator[list[Mend]]:
        """Yield ladders of ever longer delays."""
        topics: dict[str, list[Value]] = {}
        for number, values in self.values.items():
            topics.setdefault(self.readers[number].binding.topic, []).extend(values)
        clocks = [*filter(None, topics.values() if len(topics) > 1 else self.values.values())]
        if len(clocks) >= _MAJORITY:
            clocks = [values for values in clocks if not {value.channel for value in values} <= self._cleared]
            clocks += [[value for number in peers for value in self.values[number]] for peers in self._peers]
        # Of two clocks, one that is early is the same as the other being late.
        for values, sign in itertools.product(clocks, (1, -1)[: len(clocks) - 1]):
            step = sign * max(_LEAST_STEP, period)
            yield [Mend("delay", tuple(values), delay=in_periods(step * count, period)) for count in _DELAYS]

    def _factors(self) -> Iterator[list[Mend]]:
        """Yield ladders of ever smaller factors, and of ever larger ones, with those of known units among them."""
        for group, is_whole in self._groups():
            if is_whole and not group[0].is_angle:
                plain = Mend("scale", group)
                known = [unit.factor for unit in plain.known_units]
                steps = [step for step in _FACTORS if step >= plain.least_factor]
                down = {f for f in known if f < 1} | {1 / step for step in steps}
                up = {f for f in known if f > 1} | set(steps)
                for ladder in (sorted(down, reverse=True), sorted(up)):
                    yield [Mend("scale", group, factor) for factor in ladder]

    def mirrors(self, mend: Mend) -> Iterator[Mend]:
        """Yield the mends that would make other channels as wrong as this one is, so that they agree with it."""
        for group, is_whole in self._groups():
            if is_whole and not group[0].is_angle and not {value.channel for value in group} & {*mend.channels}:
                plain = Mend("scale", group)
                unit = units.nearest(plain.known_units, 1 / mend.factor, 1 + 1e-9)
                yield Mend("scale", group, math.copysign(unit.factor if unit else 1 / mend.factor, mend.factor))

    def _groups(self) -> Iterator[tuple[tuple[Value, ...], bool]]:
        """Yield the values that may be wrong together, and whether they are all that share a unit."""
        found: dict[tuple[Value, ...], bool] = {}
        for number, values in self.values.items():
            read = [] if number in self._cleared else readings(values)
            for quantity in dict.fromkeys((value.role, value.is_angle) for value in read):
                whole = [value for value in read if (value.role, value.is_angle) == quantity]
                found[self._with_other_readers(whole)] = True
                for peers in (each for each in self._peers if number in each):  # they may have one driver
                    found[self._with_other_readers([self.values[n][v.place] for n in peers for v in whole])] = True
                if self.readers[number].keeps_axes or quantity[1]:
                    for value in whole:
                        found.setdefault(self._with_other_readers([value]), value.role is None)
                    if len(whole) == 3 and quantity[0] is not None:  # as if it were upside down
                        found.setdefault(self._with_other_readers(whole[1:]), False)
        yield from found.items()

    def _with_other_readers(self, group: Sequence[Value]) -> tuple[Value, ...]:
        """A field that is wrong for one channel is wrong for all that read it."""

        def origin(value: Value) -> tuple[object, ...]:
            binding = self.readers[value.channel].binding
            return binding.topic, binding.settings.select, binding.settings.differential, value.path

        wanted = set(map(origin, group))
        return tuple(value for values in self.values.values() for value in values if origin(value) in wanted)


def in_periods(delay: float, period: float) -> float:
    """Round it. Any other delay changes how the channels interleave, and that alone sways the likelihood."""
    return round(delay / period) * period if period else delay


def readings(values: Sequence[Value]) -> list[Value]:
    """Return those that a driver can get wrong. A satellite fix is in metres by construction."""
    return [value for value in values if value.path not in (ZERO, *motion.FIELDS, *LOCAL_AXES)]


def _turns(group: tuple[Value, ...]) -> Iterator[Mend]:
    """A compass counts clockwise from north, and often in degrees."""
    for factor in (1.0, -1.0):
        for quarters in (0, 2, 1, -1)[factor > 0 :]:
            yield Mend("turn", group, factor, quarters * math.pi / 2)
    yield Mend("turn", group, -units.DEGREES.factor, math.pi / 2)
