"""The running statistics of each channel. This runs at every sample, so it does little."""

import math

from observer_nodes.compiler.link import Array, Record, inline, kernel
from observer_nodes.estimator.health.faults import Fault
from observer_nodes.estimator.health.memory import (
    BIASED,
    HAS_COVARIANCE,
    HAS_OTHERS,
    MOST_DISAGREEMENT,
    NOTICE,
    REGULAR,
    RUN,
    SEARCHES,
    STUCK_REPEATS,
)
from observer_nodes.estimator.memory import INPUTS
from observer_nodes.numerics.linalg import copy_vector
from observer_nodes.numerics.linearity import bend
from observer_nodes.numerics.model import OUTPUT_IS_ANGLE, SENSORS, M, N
from observer_nodes.numerics.records import Outcome

_SURPRISE_WEIGHT = 0.05  # of each sample in the running share: 14 surprises in a row pass one half
_MEAN_WEIGHT, _CORRELATION_WEIGHT, _JITTER_WEIGHT = 1 / 8, 1 / 64, 1 / 32
_CLIP = 4.0  # deviations, so that an outlier or two do not pass for a bias
_UNKNOWN_SPREAD = 4.0  # an observer without a covariance is allowed twice the sensor's std
# White noise reverses the sign of a reading's second difference 7 times in 10. It counts from a tenth of the `std`.
_NOISY, _LEAST_NOISE = 0.4, 0.01
_FORGIVING = 0.995  # what is left of the blame after a sample that agrees
_SETBACK = 3  # agreeing samples that one which does not agree costs a sensor that is set aside
_WIDER = 10.0  # times the last innovation's variance, as after an outage
_SETTLING_TIME, _PULL_MEMORY = 2.0, 10.0  # s


@inline
def note_reading(reading: Record, value: float, variance: float) -> bool:
    """Return whether a value that was noisy now repeats exactly. Zero is what a wheel at rest reads.

    An encoder may stop too, but its steps give it away: it repeats its readings, or their changes, now and then.
    """
    change = value - reading.last
    if change == 0.0:
        reading.repeats += 1
        enough = 2 if reading.most_repeats == 0 else STUCK_REPEATS
        was_noisy = reading.jitter > _NOISY and reading.change**2 + reading.kink**2 > _LEAST_NOISE * variance
        return reading.repeats >= enough and was_noisy and value != 0.0
    kink = change - reading.change
    is_noise = (kink * reading.kink < 0.0) & (kink * kink > _LEAST_NOISE * variance)
    score = is_noise - 3.0 * (min(reading.repeats, 4) + (abs(kink) < 1e-3 * abs(change)))
    reading.jitter += _JITTER_WEIGHT * (score - reading.jitter)
    if reading.repeats > reading.most_repeats:  # by steps, so that one spell of being frozen does not hide the next
        reading.most_repeats = min(reading.repeats, 2 * reading.most_repeats + 2)
    reading.last, reading.change, reading.kink, reading.repeats = value, change, kink, 0
    return False


@inline
def note_input(health: Record, index: int, values: Array, size: int) -> None:
    source = health.inputs[index]
    source.is_stuck = False
    for i in range(size):
        source.is_stuck |= note_reading(source.readings[i], values[i], 0.0)
        source.peaks[i] = max(source.peaks[i], abs(values[i]))
    if source.silence > 0.0 and not source.is_stuck:
        source.silence = health.next_review = 0.0


@inline
def note_sample(
    configuration: Record, health: Record, sample: Record, innovation: Record, outcome: Outcome
) -> None:
    own, settings = health.sensors[sample.sensor], configuration.sensors[sample.sensor]
    if HAS_OTHERS and own.is_stuck:  # it says nothing of the estimate
        health.next_review = 0.0
        return
    size, nis, is_biased = min(settings.size, M), innovation.nis, False
    for i in range(size):
        value = own.innovations[i]
        own.variance[i] = (
            innovation.variance[i] if innovation.variance[i] > 0.0 else _UNKNOWN_SPREAD * sample.R[i, i]
        )
        score = innovation.residual[i] / math.sqrt(own.variance[i])
        if not HAS_COVARIANCE:
            nis += score * score
        score = min(score, _CLIP) if score > -_CLIP else -_CLIP
        if own.readings[i].repeats == 0 or own.count == 0:
            value.repeats_fitted, value.frozen_until, value.pulled = abs(score) < _CLIP, 0.0, 0.0
        elif OUTPUT_IS_ANGLE[sample.sensor, i] and own.agreed > 4 * REGULAR:
            pull = innovation.residual[i] * (1.0 - sample.R[i, i] / own.variance[i]) * HAS_COVARIANCE
            value.pulled = value.pulled / (1.0 + sample.period / _PULL_MEMORY) + pull
        value.mean += _MEAN_WEIGHT * (score - value.mean)
        value.square += _CORRELATION_WEIGHT * (score * score - value.square)
        value.product += _CORRELATION_WEIGHT * (score * value.last - value.product)
        value.last = score
        is_biased |= (abs(value.mean) > BIASED) & (value.mean * score > 0.5 * BIASED)
    nis = nis if nis < 1e30 else 1e30

    surprised = outcome == Outcome.FAILED or nis > sample.alarm
    own.surprise += _SURPRISE_WEIGHT * (surprised - own.surprise)
    own.level += (min(nis / size, own.nis) - own.level) * (1 / 3)
    if surprised:
        own.agreed = max(own.agreed - _SETBACK, 0) if own.is_aside else 0
    else:
        _note_agreement(own, settings, nis)
    own.nis = nis / size

    period = min(sample.period, 2.0 * NOTICE)
    if is_biased or own.is_aside or (own.surprise > 0.5 and surprised) or own.run.length >= RUN:
        own.disagreement = min(own.disagreement + period, MOST_DISAGREEMENT)
    else:
        own.disagreement = max(own.disagreement - 0.5 * period, 0.0)
    if surprised and health.faults[INPUTS + sample.sensor] == Fault.SILENT.value:  # the drift was never checked
        own.disagreement = max(own.disagreement, NOTICE)
    if surprised or health.is_lost or health.is_degraded or own.is_stuck:
        health.next_review = 0.0
    if sample.t < own.jumped_until:
        _watch_jump(own, sample, innovation, size, outcome == Outcome.USED)
    own.count += 1
    copy_vector(sample.given, own.given)


@kernel
def note_assumption(health: Record, sample: Record, innovation: Record, outcome: Outcome) -> None:
    """An assumption says nothing against the estimate. `disagreement` is the time for which it has failed."""
    own, period = health.sensors[sample.sensor], min(sample.period, NOTICE)
    own.disagreement = max(own.disagreement + (-period if outcome == Outcome.USED else period), 0.0)
    if outcome == Outcome.USED:
        own.disagreement = min(own.disagreement, MOST_DISAGREEMENT)
    own.count += 1
    copy_vector(innovation.variance, own.variance)
    copy_vector(sample.given, own.given)


@kernel
def _watch_jump(own: Record, sample: Record, innovation: Record, size: int, was_used: bool) -> None:
    """See whether a sensor that has jumped steps back. An outlier steps both ways, and so cancels."""
    step, squared = 0.0, 0.0
    for i in range(size):
        residual = innovation.residual[i] / math.sqrt(sample.R[i, i])
        step, squared = step + (residual - own.left[i]) * own.jump[i], squared + own.jump[i] ** 2
        own.left[i] = residual * (sample.R[i, i] / own.variance[i] if was_used else 1.0)
    if abs(step) > 0.5 * squared:
        own.offset += step / squared
    if abs(own.offset) < 0.5:
        own.jumped_until, own.run.is_sudden = 0.0, False


@inline
def _note_agreement(own: Record, settings: Record, nis: float) -> None:
    if own.reach > 0.0:
        was_outlier = own.run.length == 1 and own.run.first_nis > 4.0 * settings.alarm
        own.reach *= 0.1 if was_outlier else settings.closing
    own.run.length, own.has_agreed = 0, True
    own.pressure = max(own.pressure - 1 / 3, 0.0)
    own.agreed = max(own.agreed - _SETBACK, 0) if own.is_aside and nis > settings.agreement else own.agreed + 1
    if not own.is_aside:
        own.blame *= _FORGIVING
    if own.agreed >= RUN + own.blame * own.is_aside or (own.is_aside and not own.is_contradicted):  # a mere burst
        own.disagreement *= not own.is_aside
        own.is_aside = own.is_vouched_against = False


@inline
def note_arrival(configuration: Record, health: Record, sample: Record) -> bool:
    """Learn the sensor's gaps and its noise. Return whether it is back from a silence of all sensors."""
    own, pause = health.sensors[sample.sensor], sample.t - health.heard
    own.is_stuck = False
    for i in range(min(configuration.sensors[sample.sensor].size, M)):
        own.is_stuck |= note_reading(own.readings[i], sample.y[i], sample.R[i, i])
        if HAS_OTHERS and own.readings[i].repeats > STUCK_REPEATS + 2 * own.readings[i].most_repeats:
            own.is_stuck |= own.readings[i].jitter != 0.0 and _do_peers_change(
                configuration, health, sample.sensor, i
            )
    was_outage = own.count >= REGULAR and pause > max(configuration.coast_after * 1e-9, 2.0 * own.gap)
    if was_outage:  # no sensor is to blame for what all have done
        for sensor in range(SENSORS):
            health.sensors[sensor].heard += pause
    gap = sample.t - own.heard
    if gap > own.gap and own.count > 0:
        own.gap, own.longest_gap = min(gap, own.longest_gap), max(gap, own.longest_gap)
    own.heard = health.heard = sample.t
    return was_outage


@kernel
def _do_peers_change(configuration: Record, health: Record, sensor: int, value: int) -> bool:
    """Whether at least two sensors of the same kind, and most of them, go on changing."""
    votes = 0
    for other in range(SENSORS):
        if configuration.sensors[sensor].peers[other] and health.sensors[other].count > 0:
            reading = health.sensors[other].readings[value]
            votes += 1 if reading.repeats <= reading.most_repeats else -1
    return votes >= 2


@inline
def has_widened(own: Record, innovation: Record) -> bool:
    return innovation.variance[0] > _WIDER * own.variance[0]


@kernel
def note_width(configuration: Record, health: Record, sample: Record, estimate: Record, is_new: bool) -> None:
    """Test whether the covariance is too wide to linearise the measurement about.

    A filter that has done so claims too much, so it is not trusted again until the samples have agreed for a while.
    An observer that searches is only told.
    """
    own = health.sensors[sample.sensor]
    limit = 4.0 if is_new else max(4.0, estimate.innovation.variance[0] / sample.R[0, 0])
    if not bend(estimate.x, estimate.P, sample, configuration.model) <= limit:
        health.is_too_wide, health.too_wide_at, health.settling = True, sample.t, 0 if SEARCHES else 2 * N + 8
    elif health.is_too_wide:
        health.settling = min(health.settling + (-1 if own.agreed > 0 else 4), 2 * N + 8)
        health.is_too_wide = health.settling > 0 or sample.t - health.too_wide_at < _SETTLING_TIME


@kernel
def forget_agreement(health: Record) -> None:
    """What surprised the old estimate does not count against a new one."""
    for sensor in range(SENSORS):
        own = health.sensors[sensor]
        own.surprise = own.level = own.nis = own.disagreement = own.reach = own.pressure = 0.0
        own.run.length, own.is_aside, own.is_vouched_against = 0, False, False
        for i in range(M):
            value = own.innovations[i]
            own.left[i] = value.mean = value.square = value.product = value.frozen_until = value.pulled = 0.0
    health.next_review = 0.0
