"""Silent, frozen and saturated readings. These are facts of the messages, so they are plain rules."""

import math

from observer_nodes.compiler.link import Array, Record, inline, kernel
from observer_nodes.estimator.health.memory import HAS_OTHERS, REGULAR, STUCK_REPEATS
from observer_nodes.estimator.members import HAS_MEMBERS, MEMBERS, are_peers
from observer_nodes.numerics.linalg import copy_vector
from observer_nodes.numerics.model import M

LONG_SILENCE = 15.0  # s. Few of a robot's sensors are slower, so one whose rate is not yet known is missed then.
_USUAL_GAPS = 4.0  # of a sensor, for which it may be silent: three messages in a row can be lost
_PERIOD_WEIGHT = 1 / REGULAR  # of each period in the usual one
_JITTER_WEIGHT = 1 / 32  # of each reading in `jitter`, which is then good to 0.06
_NOISY = 0.4  # the least `jitter` of noise: white noise reverses a reading's second difference 7 times in 10
_LEAST_NOISE = 0.01  # of the stated variance, below which such a reversal is rounding
_STEP_COST = 3.0  # reversals that one sign of an encoder outweighs, so that one in ten readings is enough
_MOST_STEPS = 4  # such signs in one spell of repeats, or a single freeze would pass for an encoder
_MARGIN = 2  # times the longest spell of repeats, or gap, that a sensor has had: beyond that it is something new
_ROUND_DIGITS = 2  # as in 10, 3.3 or 250. A noisy reading has more.
_SINGLE_PRECISION = 1e-7
_SAME_CHANGE = 1e-3  # the share by which two changes of an encoder's reading can differ, in single precision


@inline
def silence_limit(configuration: Record, own: Record) -> float:
    """The seconds after which a sensor is silent. Until it is regular, even one long gap may be its usual one."""
    if own.count < REGULAR and own.longest_gap == 0.0:
        return max(configuration.coast_after * 1e-9, LONG_SILENCE)
    return max(
        configuration.coast_after * 1e-9, _USUAL_GAPS * (own.longest_gap if own.count < REGULAR else own.gap)
    )


@inline
def is_live(configuration: Record, health: Record, member: int) -> bool:
    own = health.sensors[member]
    return own.count > 0 and not own.is_stuck and health.heard - own.heard <= silence_limit(configuration, own)


@inline
def _note_reading(reading: Record, value: float, variance: float) -> bool:
    """Return whether a value that was noisy now repeats exactly. Zero is what a wheel at rest reads.

    An encoder may stop too, but its steps give it away: it repeats its readings, or their changes, now and then.
    """
    change = value - reading.last
    if change == 0.0:
        reading.repeats += 1
        was_noisy = reading.jitter > _NOISY and reading.change**2 + reading.kink**2 > _LEAST_NOISE * variance
        return reading.repeats >= STUCK_REPEATS and was_noisy and value != 0.0
    kink = change - reading.change
    has_reversed = kink * reading.kink < 0.0 and kink * kink > _LEAST_NOISE * variance
    steps = min(reading.repeats, _MOST_STEPS) + (1 if abs(kink) < _SAME_CHANGE * abs(change) else 0)
    reading.jitter += _JITTER_WEIGHT * ((1.0 if has_reversed else 0.0) - _STEP_COST * steps - reading.jitter)
    if reading.repeats > reading.most_repeats:  # by steps, so that one spell of being frozen does not hide the next
        reading.most_repeats = min(reading.repeats, _MARGIN * (reading.most_repeats + 1))
    reading.last, reading.change, reading.kink, reading.repeats = value, change, kink, 0
    return False


@inline
def _find_rail(own: Record, index: int, value: float, is_stuck: bool) -> int:
    """Return 1 or −1 for a reading at the upper or lower end of its sensor's range, and otherwise 0.

    A reading that sticks at the most that it has been is saturated if it was exactly there before, or if that is a
    round number. A frozen reading is neither.
    """
    found = 0
    for side in range(2):
        end, sign = own.ends[index, side], 2 * side - 1
        if own.count == 0 or sign * value > sign * end.value:
            end.value, end.visits, end.is_rail = value, 1, False
        elif value == end.value:
            end.visits += own.readings[index].repeats == 0
            end.is_rail |= is_stuck and (end.visits > 1 or _is_round(value))
            found = sign if end.is_rail else found
    return found


@kernel
def _is_round(value: float) -> bool:
    digits = abs(value) / 10.0 ** (math.floor(math.log10(abs(value))) + 1 - _ROUND_DIGITS)
    return abs(digits - round(digits)) < _SINGLE_PRECISION * digits


@inline
def note_input(source: Record, health: Record, t: float, values: Array, size: int) -> None:
    source.usual_period += _PERIOD_WEIGHT * (t - source.sampled - source.usual_period)
    source.is_stuck, source.sampled = False, t
    for i in range(size):
        source.is_stuck |= _note_reading(source.readings[i], values[i], 0.0)
        source.peaks[i] = max(source.peaks[i], abs(values[i]))
    if source.silence > 0.0 and not source.is_stuck:
        source.silence = health.next_review = 0.0


@inline
def note_arrival(configuration: Record, health: Record, sample: Record) -> bool:
    """Learn the sensor's gaps and its noise. Return whether it is back from a silence of all sensors."""
    own, channel, pause = health.sensors[sample.member], health.sensors[sample.sensor], sample.t - health.heard
    own.is_stuck = False
    for i in range(min(configuration.sensors[sample.sensor].size, M)):
        is_stuck = sample.censored[i] == 0 and _note_reading(own.readings[i], sample.y[i], sample.R[i, i])
        if sample.censored[i] == 0:
            sample.censored[i] = _find_rail(own, i, sample.y[i], is_stuck)
        if sample.censored[i] != 0:
            own.readings[i].repeats = 0
        own.is_stuck |= is_stuck and sample.censored[i] == 0
        if HAS_OTHERS and own.readings[i].repeats > STUCK_REPEATS + _MARGIN * own.readings[i].most_repeats:
            own.is_stuck |= own.readings[i].jitter != 0.0 and _do_peers_change(
                configuration, health, sample.member, i
            )
    was_outage = channel.count >= REGULAR and pause > max(configuration.coast_after * 1e-9, _MARGIN * channel.gap)
    if was_outage or not health.has_heard:  # no sensor is to blame for what all have done
        for member in range(MEMBERS):
            health.sensors[member].heard += pause
    gap = sample.t - channel.heard
    if gap > channel.gap and channel.count > 0:
        channel.gap, channel.longest_gap = min(gap, channel.longest_gap), max(gap, channel.longest_gap)
    own.heard = channel.heard = health.heard = sample.t
    health.has_heard = True
    _note_period(configuration, channel, sample.t)
    if HAS_MEMBERS and sample.member != sample.sensor:  # a member that stays away for longer has gone
        _note_period(configuration, own, sample.t)
        own.gap, own.longest_gap, channel.count = channel.gap, channel.longest_gap, channel.count + 1
        copy_vector(sample.given, channel.given)
        copy_vector(own.variance, channel.variance)
    return was_outage


@inline
def _note_period(configuration: Record, own: Record, t: float) -> None:
    own.period, own.sampled = t - own.sampled if own.count else 0.0, t
    if 0.0 < own.period <= silence_limit(configuration, own):
        own.usual_period += (own.period - own.usual_period) * (_PERIOD_WEIGHT if own.usual_period > 0.0 else 1.0)


@kernel
def _do_peers_change(configuration: Record, health: Record, member: int, value: int) -> bool:
    """Whether at least two sensors of the same kind, and most of them, go on changing."""
    votes = 0
    for other in range(MEMBERS):
        if are_peers(configuration, member, other) and health.sensors[other].count > 0:
            reading = health.sensors[other].readings[value]
            votes += 1 if reading.repeats <= reading.most_repeats else -1
    return votes > 1
