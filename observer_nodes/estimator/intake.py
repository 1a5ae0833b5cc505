"""Take in a message: refuse it with a reason, hold it, or file it in stamp order and rewind to it."""

import math

from observer_nodes.compiler.intrinsics import copy_record
from observer_nodes.compiler.link import Record, inline, kernel
from observer_nodes.estimator.health.memory import CAN_WIDEN
from observer_nodes.estimator.inputs import add_knot, knot_before
from observer_nodes.estimator.memory import CHANNELS, INPUTS, NEVER, checkpoint_at, event_at, knot_at
from observer_nodes.numerics.records import Outcome

_LOOP_EVIDENCE = 5  # messages in a row, each long before its channel's newest, that show time went back
_PACE_MARGIN = 3  # a stream's usual gap, times this, is no jump


@inline
def count(memory: Record, channel: int, outcome: Outcome, change: int) -> None:
    memory.lanes[channel].counts[outcome.value] += change


@kernel
def restart(memory: Record) -> None:
    """Forget everything but the counts."""
    for index in range(memory.cursor, memory.end):
        event = event_at(memory, index)
        if event.outcome == Outcome.WAITING.value and event.message.channel >= INPUTS:
            count(memory, event.message.channel, Outcome.WAITING, -1)
            count(memory, event.message.channel, Outcome.RESTART, 1)
    for channel in range(CHANNELS):
        lane = memory.lanes[channel]
        count(memory, channel, Outcome.WAITING, -int(lane.holding))
        count(memory, channel, Outcome.RESTART, int(lane.holding))
        lane.newest, lane.holding, lane.knots = NEVER, False, 0
        lane.gap, lane.lag, lane.missed, lane.out_of_step_until = 0, 0, 0, NEVER
    memory.journal_start += memory.cursor - 1
    memory.first = memory.cursor = memory.end = 1
    memory.floor = memory.newest = memory.out_of_step_until = memory.ticker.last = NEVER
    memory.gaps[0] = memory.gaps[1] = memory.gone_back = memory.published = 0
    memory.owed = memory.monitor.started = False
    memory.monitor.result.least = memory.monitor.result.condition = 0.0
    memory.monitor.result.poor = 0
    memory.restarts = memory.resets = max(memory.restarts, memory.resets) + 1
    copy_record(memory.fresh, checkpoint_at(memory, 0))


@inline
def receive(memory: Record, message: Record) -> None:
    """A stamp far ahead is held until the others catch up, or its own channel's next one agrees.

    That is no proof while other channels go on at the old time: then this one's clock has jumped alone. So they
    first get time to speak.
    """
    configuration, lane = memory.configuration, memory.lanes[message.channel]
    valid = NEVER < message.stamp < -NEVER
    message.stamp += configuration.time_offsets[message.channel]
    valid &= NEVER < message.stamp < -NEVER
    # A filter can do without some of a sensor's values.
    optional = configuration.sensors[max(message.channel - INPUTS, 0)].size * (
        CAN_WIDEN and message.channel >= INPUTS
    )
    absent = 0
    for i in range(configuration.widths[message.channel]):
        # Drivers mark a value as worthless with a variance of 1e12, or the largest float.
        is_reading = i < configuration.readings[message.channel]
        if not abs(message.values[i]) <= (configuration.max_value if is_reading else math.inf):
            absent += 1
            valid &= absent < optional and i < optional and math.isnan(message.values[i])
    if not valid:
        count(memory, message.channel, Outcome.INVALID, 1)
        return

    is_same_jump = False
    if lane.holding:
        if message.stamp == lane.held.stamp and _has_values(memory, message, lane.held.values):
            count(memory, message.channel, Outcome.DUPLICATE, 1)
            return
        lane.holding = False
        count(memory, message.channel, Outcome.WAITING, -1)
        agrees = _is_ahead(memory, message.stamp) and lane.held.stamp - message.stamp <= configuration.max_jump
        is_same_jump = agrees and memory.newest == lane.held_at
        if is_same_jump and abs(message.stamp - lane.ahead_since) >= _time_to_speak(memory, message.channel):
            _admit(memory, lane.held)
        else:
            count(memory, message.channel, Outcome.FUTURE, 1)
            _note_out_of_step(memory, lane)

    if _is_ahead(memory, message.stamp):
        copy_record(message, lane.held)
        lane.holding, lane.held_at = True, memory.newest
        lane.ahead_since = lane.ahead_since if is_same_jump else message.stamp
        count(memory, message.channel, Outcome.WAITING, 1)
    else:
        _admit(memory, message)

    for channel in range(CHANNELS):
        other = memory.lanes[channel]
        if other.holding and channel != message.channel and not _is_ahead(memory, other.held.stamp):
            other.holding = False
            count(memory, channel, Outcome.WAITING, -1)
            _admit(memory, other.held)


@inline
def _is_ahead(memory: Record, stamp: int) -> bool:
    jump = stamp - memory.newest
    is_far = memory.newest != NEVER and jump > memory.configuration.max_jump
    return is_far and jump // _PACE_MARGIN > min(memory.gaps[0], memory.gaps[1])


@inline
def _has_values(memory: Record, message: Record, values: Record) -> bool:
    same = True
    for i in range(memory.configuration.widths[message.channel]):
        same &= message.values[i] == values[i] or (math.isnan(values[i]) and math.isnan(message.values[i]))
    return same


@kernel
def _admit(memory: Record, message: Record) -> None:
    channel, stamp = message.channel, message.stamp
    lane, window = memory.lanes[channel], memory.configuration.rewind_window
    # Lateness counts from the stamp before the state's, so that one stray stamp cannot lock others out.
    head = checkpoint_at(memory, memory.cursor - 1)
    is_late = stamp < memory.floor or head.previous - stamp > window
    # Nothing could vouch for the very first stamp. If all that follow are far behind it, it was the stray.
    is_doubtful = memory.gaps[0] == 0 and memory.newest - stamp > max(window, memory.configuration.max_jump)
    is_latched = channel < INPUTS and lane.knots == 0  # an input's first value serves, however old
    if (is_late or is_doubtful) and not is_latched:
        if _has_time_gone_back(memory, message, is_doubtful):
            restart(memory)
        else:
            _note_out_of_step(memory, lane)
            # A channel that is always behind is better used late than never.
            is_in_reach = stamp >= memory.floor and head.previous - stamp <= memory.configuration.max_jump
            if is_doubtful or lane.missed < _LOOP_EVIDENCE or not is_in_reach or stamp <= lane.newest:
                count(memory, channel, Outcome.LATE, 1)
                return
    elif head.stamp - stamp > window and not is_latched:  # it is used, but the estimates have gone out without it
        _note_out_of_step(memory, lane)
    else:
        lane.missed = 0
    memory.gone_back = 0

    if channel < INPUTS:
        settings = memory.configuration.inputs[channel]
        due = message.stamp = stamp + settings.delay
        number = knot_before(memory, channel, due)
        previous = knot_at(memory, channel, number).stamp if number >= 0 else NEVER
        if previous == due:
            count(memory, channel, Outcome.DUPLICATE, 1)
            return
        add_knot(memory, message, number)
        count(memory, channel, Outcome.USED, 1)
        bridges = settings.linear and due - previous <= settings.timeout
        _rewind(memory, max(previous + 1 if bridges else due, memory.floor))
        is_stream = number >= 0 or (settings.drives and settings.linear)  # a lone value may be of any age
        if stamp > lane.newest and is_stream:
            lane.lag = max(memory.newest, stamp) - stamp
        if settings.drives:
            _insert(memory, message)
    else:
        count(memory, channel, Outcome.WAITING if _insert(memory, message) else Outcome.DUPLICATE, 1)

    if stamp > lane.newest:
        lane.gap, lane.newest = 0 if lane.newest == NEVER else stamp - lane.newest, stamp
    if stamp > memory.newest:
        if memory.newest != NEVER:
            memory.gaps[0], memory.gaps[1] = stamp - memory.newest, memory.gaps[0]
        memory.newest = stamp


@inline
def _note_out_of_step(memory: Record, lane: Record) -> None:
    lane.missed += 1
    if lane.missed >= _LOOP_EVIDENCE:
        memory.out_of_step_until = lane.out_of_step_until = memory.newest + memory.configuration.coast_after


@inline
def _has_time_gone_back(memory: Record, message: Record, is_doubtful: bool) -> bool:
    """Count a late message as evidence. One channel's is not enough until the others have had time to speak."""
    lane = memory.lanes[message.channel]
    is_own_clock = lane.missed >= memory.gone_back + _LOOP_EVIDENCE  # the others have gone on meanwhile
    if not is_doubtful and (is_own_clock or lane.newest - message.stamp <= memory.configuration.rewind_window):
        return False
    if memory.gone_back == 0:
        memory.gone_back_to = message.stamp
    memory.gone_back += 1
    has_waited = abs(message.stamp - memory.gone_back_to) >= _time_to_speak(memory, message.channel)
    return memory.gone_back >= _LOOP_EVIDENCE and (is_doubtful or has_waited)


@kernel
def _time_to_speak(memory: Record, channel: int) -> int:
    """Return the time within which another channel should send. It is 0 if none will, or if one has jumped too."""
    limit, wait = memory.configuration.max_jump, -NEVER
    for index in range(CHANNELS):
        other = memory.lanes[index]
        if index != channel and other.gap > 0 and (memory.newest - other.newest) // _PACE_MARGIN <= other.gap:
            has_jumped = other.missed > 0 or other.holding
            wait = min(wait, 0 if has_jumped else _PACE_MARGIN * min(other.gap, limit // _PACE_MARGIN))
    return wait if wait <= limit else 0


@inline
def _rewind(memory: Record, stamp: int) -> None:
    """Have the events from `stamp` on done again."""
    while memory.cursor > memory.first and event_at(memory, memory.cursor - 1).message.stamp >= stamp:
        memory.cursor -= 1


@inline
def _insert(memory: Record, message: Record) -> bool:
    """File an event by stamp, then by channel, so that the order of arrival leaves no trace."""
    place = memory.end
    for index in range(memory.end - 1, memory.first - 1, -1):
        other = event_at(memory, index).message
        if other.stamp < message.stamp or (other.stamp == message.stamp and other.channel < message.channel):
            break
        if other.stamp > message.stamp or other.channel > message.channel:
            place = index
        elif _has_values(memory, message, other.values):
            return False

    for index in range(memory.end, place, -1):
        copy_record(event_at(memory, index - 1), event_at(memory, index))
    event = event_at(memory, place)
    copy_record(message, event.message)
    event.outcome, event.decided = Outcome.WAITING.value, False
    memory.end += 1
    memory.cursor = min(memory.cursor, place)
    memory.published += place <= memory.published
    return True
