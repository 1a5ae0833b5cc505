"""Inputs between their messages. Each input keeps its recent values, its knots, in stamp order."""

import math

from observer_nodes.compiler.intrinsics import copy_record
from observer_nodes.compiler.link import Array, Record, inline, kernel
from observer_nodes.estimator.memory import INPUTS, NEVER, knot_at
from observer_nodes.numerics.linalg import wrap
from observer_nodes.numerics.model import HAS_INPUT_ROTATIONS, INPUT_ROTATIONS
from observer_nodes.numerics.records import Outcome
from observer_nodes.numerics.rotations import turn, turn_between

_LEAST_GAPS, _MOST_GAPS = 4, 15  # from which an input's period is judged


@inline
def knot_before(memory: Record, source: int, stamp: int) -> int:
    """Return the number of an input's last knot at or before `stamp`, or −1."""
    count = memory.lanes[source].knots
    for knot in range(count - 1, max(count - memory.configuration.knots, 0) - 1, -1):
        if knot_at(memory, source, knot).stamp <= stamp:
            return knot
    return -1


@inline
def add_knot(memory: Record, message: Record, after: int) -> None:
    """Insert a knot behind the one numbered `after`."""
    source, lane = message.channel, memory.lanes[message.channel]
    for later in range(lane.knots, after + 1, -1):
        copy_record(knot_at(memory, source, later - 1), knot_at(memory, source, later))
    knot = knot_at(memory, source, after + 1)
    knot.stamp = message.stamp
    for i in range(memory.configuration.inputs[source].size):
        knot.values[i] = message.values[i]
    lane.knots += 1
    if lane.knots >= memory.configuration.knots:
        memory.floor = max(memory.floor, knot_at(memory, source, lane.knots).stamp)


@inline
def expired_for(memory: Record, source: int, stamp: int, now: int) -> int:
    """Return the age, `now`, of the value that an input had at `stamp`, if that has expired. Otherwise 0."""
    number = knot_before(memory, source, stamp)
    age = now - knot_at(memory, source, number).stamp
    lag = memory.lanes[source].lag * (number + 1 == memory.lanes[source].knots)  # its next may be on the way
    is_old = number >= _LEAST_GAPS and age - lag > memory.configuration.inputs[source].timeout
    is_old &= not memory.configuration.inputs[source].lapses
    return age if is_old and _is_overdue(memory, source, number, age) else 0


@kernel
def _is_overdue(memory: Record, source: int, number: int, age: int) -> bool:
    """Whether the input came regularly up to that knot, and has now missed its turn. A command that is sent only
    when it changes holds for ever."""
    count, even = min(number - max(memory.lanes[source].knots - memory.configuration.knots, 0), _MOST_GAPS), 0
    if count < _LEAST_GAPS:
        return False
    mean = (knot_at(memory, source, number).stamp - knot_at(memory, source, number - count).stamp) / count
    for back in range(count):
        gap = knot_at(memory, source, number - back).stamp - knot_at(memory, source, number - back - 1).stamp
        even += 0.5 * mean < gap < 1.5 * mean
    is_stream = count == _MOST_GAPS and 10.0 * mean < memory.configuration.inputs[source].timeout
    return (is_stream or even >= 0.8 * count) and age > 3.0 * mean


@kernel
def period_at(memory: Record, stamp: int) -> float:
    """Return the shortest of the inputs' last periods before `stamp` in seconds, or infinity."""
    period = math.inf
    for source in range(INPUTS):
        number = knot_before(memory, source, stamp)
        if number > max(memory.lanes[source].knots - memory.configuration.knots, 0):
            gap = knot_at(memory, source, number).stamp - knot_at(memory, source, number - 1).stamp
            period = min(period, gap * 1e-9)
    return period


@inline
def _is_needed(memory: Record, source: int, sensor: int) -> bool:
    configuration = memory.configuration
    return configuration.inputs[source].drives or (sensor >= 0 and configuration.sensors[sensor].reads[source])


@inline
def must_wait(memory: Record, stamp: int, sensor: int) -> bool:
    """Whether an input that this event needs has yet to pass `stamp`, and still may.

    That counts for one that is interpolated, or that comes so late that it would always seem to have expired.
    """
    for source in range(INPUTS):
        settings, lane = memory.configuration.inputs[source], memory.lanes[source]
        is_behind = lane.newest + settings.delay < stamp and (settings.linear or lane.lag > settings.timeout)
        if is_behind and _is_needed(memory, source, sensor):
            silent_since = stamp if lane.newest == NEVER else lane.newest + lane.lag
            if memory.newest - silent_since <= settings.timeout and not (
                lane.newest == NEVER and settings.has_default
            ):
                return True
    return False


@kernel
def read_inputs(memory: Record, start: int, stamp: int, sensor: int, span: Record, u: Array) -> Outcome:
    """Set `u` to the inputs at `stamp`, and the span's inputs to their ramp from `start` on.

    Every knot of an input that drives the dynamics is an event, so none lies inside a span.
    """
    for source in range(INPUTS):
        settings = memory.configuration.inputs[source]
        outcome = _value_at(memory, source, stamp, u)
        if outcome == Outcome.NO_INPUT and _is_needed(memory, source, sensor):
            return outcome
        is_read = sensor >= 0 and memory.configuration.sensors[sensor].reads[source]
        if is_read and (outcome == Outcome.STALE_INPUT or expired_for(memory, source, stamp, stamp) > 0):
            return Outcome.STALE_INPUT
        before = _value_at(memory, source, start, span.u) if settings.drives else Outcome.NO_INPUT
        if settings.lapses and settings.drives and stamp > start:
            _average_lapse(memory, source, start, stamp, span.u)
        for i in range(settings.size):
            index = settings.offset + i
            span.slope[index] = 0.0
            if before == Outcome.NO_INPUT:
                span.u[index] = u[index]
            elif settings.linear and stamp > start:
                change = u[index] - span.u[index]
                span.slope[index] = (wrap(change) if settings.is_angle[i] else change) / ((stamp - start) * 1e-9)
    if HAS_INPUT_ROTATIONS:
        for first in INPUT_ROTATIONS:
            if span.slope[first] != 0.0 or span.slope[first + 1] != 0.0 or span.slope[first + 2] != 0.0:
                for axis, angle in enumerate(turn_between(span.u, u, first)):
                    span.slope[first + axis] = angle / ((stamp - start) * 1e-9)
    return Outcome.USED


@kernel
def _average_lapse(memory: Record, source: int, start: int, stamp: int, u: Array) -> None:
    """A lapse is no event, so over a span in which it falls the input has its mean."""
    settings, number = memory.configuration.inputs[source], knot_before(memory, source, start)
    held = knot_at(memory, source, number).stamp + settings.timeout - start if number >= 0 else 0
    for i in range(settings.size if 0 < held < stamp - start else 0):
        u[settings.offset + i] += (settings.default[i] - u[settings.offset + i]) * (1.0 - held / (stamp - start))


@kernel
def _value_at(memory: Record, source: int, stamp: int, u: Array) -> Outcome:
    """Write one input's values into `u`. If it is stale, they are the last ones known."""
    settings = memory.configuration.inputs[source]
    number = knot_before(memory, source, stamp)
    if number < 0 or (settings.lapses and stamp - knot_at(memory, source, number).stamp >= settings.timeout):
        for i in range(settings.size):
            u[settings.offset + i] = settings.default[i]
        return Outcome.USED if settings.has_default else Outcome.NO_INPUT

    knot = following = knot_at(memory, source, number)
    outcome, fraction = Outcome.USED, 0.0
    if settings.linear and stamp > knot.stamp:
        if number + 1 < memory.lanes[source].knots:
            following = knot_at(memory, source, number + 1)
        if 0 < following.stamp - knot.stamp <= settings.timeout:
            fraction = (stamp - knot.stamp) / (following.stamp - knot.stamp)
        else:
            outcome = Outcome.STALE_INPUT
    for i in range(settings.size):
        change = following.values[i] - knot.values[i]
        u[settings.offset + i] = knot.values[i] + fraction * (wrap(change) if settings.is_angle[i] else change)
    if HAS_INPUT_ROTATIONS and settings.is_rotation:
        x, y, z = turn_between(knot.values, following.values, 0)
        turn(knot.values, 0, fraction * x, fraction * y, fraction * z, u[settings.offset :])
    return outcome
