"""From the channels' statistics to their faults, and to the estimate's status."""

import math

from observer_nodes.compiler.intrinsics import matrix, set_row
from observer_nodes.compiler.link import Record, inline, kernel
from observer_nodes.estimator.health.faults import HARMLESS, Fault
from observer_nodes.estimator.health.memory import (
    BIASED,
    HAS_COVARIANCE,
    HAS_OTHERS,
    NOTICE,
    REGULAR,
    STUCK_REPEATS,
)
from observer_nodes.estimator.health.redundancy import is_live, others_see, silence_limit, slopes_of
from observer_nodes.estimator.memory import CHANNELS, INPUTS, NEVER
from observer_nodes.numerics.kalman import HAS_ASSUMPTIONS
from observer_nodes.numerics.model import SENSORS, M, N
from observer_nodes.numerics.records import Status

_REVIEW_PERIOD = 0.25  # s, while nothing is wrong
_GAP_MEMORY = 300.0  # s
_LONG_ABSENT = 15.0  # s
# The correlation of neighbouring innovations at which it counts, and ceases to. White noise gives 0 ± 0.09.
_CORRELATED, _UNCORRELATED = 0.6, 0.4
_DRIFTING = 1.5  # the mean product of those innovations at which it is a fault, until that has halved
_SUSPICIOUS = 9.0  # a recent NIS for each value, at which an input that is stuck is taken for frozen
_TURNED = 0.1  # rad, by the other sensors, at which an angle that has not changed is frozen
_MOST_WIDENING = 100.0
_ENOUGH_PEERS = 3  # sensors of its own kind, which can do without a fourth


@inline
def judge(memory: Record, checkpoint: Record, estimate: Record) -> None:
    """Complete the estimate. An observer that reports no trouble may still be contradicted, or have no samples."""
    configuration, health = memory.configuration, checkpoint.health
    t = (checkpoint.stamp - checkpoint.origin) * 1e-9
    if checkpoint.stamp == NEVER:
        estimate.status = Status.INITIALISING.value
    elif t >= health.next_review:
        _review(configuration, health, t, memory.sample, estimate)
    is_degraded = health.is_degraded
    for channel in range(CHANNELS):
        estimate.faults[channel] = health.faults[channel]
    if memory.newest < memory.out_of_step_until:
        is_degraded = True
        for channel in range(CHANNELS):
            estimate.faults[channel] |= Fault.CLOCK.value * (
                memory.newest < memory.lanes[channel].out_of_step_until
            )
    if health.widening > 0.0:
        for i in range(N):
            set_row(estimate.P[i], 1.0 + health.widening, estimate.P[i], N)

    if estimate.status == Status.TRACKING.value:
        uncorrected = checkpoint.stamp - checkpoint.corrected
        if health.is_lost or health.prediction_failed or uncorrected > configuration.coast_limit:
            estimate.status = Status.LOST.value
        elif uncorrected > configuration.coast_after:
            estimate.status = Status.COASTING.value
        elif health.is_too_wide:
            estimate.status = Status.AMBIGUOUS.value if health.has_tracked else Status.INITIALISING.value
        elif is_degraded:
            estimate.status = Status.DEGRADED.value
        else:
            health.has_tracked = True


@kernel
def _review(configuration: Record, health: Record, t: float, sample: Record, estimate: Record) -> None:
    fading = 1.0 / (1.0 + (t - health.reviewed) / _GAP_MEMORY)
    health.reviewed, health.next_review = t, t + _REVIEW_PERIOD
    live, lost, widening, disagrees = 0, 0, 0.0, False
    for sensor in range(SENSORS):
        own, faults = health.sensors[sensor], 0
        own.gap, own.longest_gap = own.gap * fading, own.longest_gap * fading
        if HAS_ASSUMPTIONS and configuration.sensors[sensor].is_occasional:
            pass
        elif own.is_stuck:
            for i in range(M):
                faults |= Fault.FROZEN.value * (own.readings[i].repeats >= STUCK_REPEATS)
        elif (
            HAS_ASSUMPTIONS
            and configuration.sensors[sensor].assumed > 0.0
            and is_live(configuration, health, sensor)
        ):
            own.is_contradicted = own.disagreement > (0.0 if own.is_contradicted else 2.0 * NOTICE)
            faults = Fault.CONTRADICTED.value * own.is_contradicted
        elif is_live(configuration, health, sensor):
            faults = _disagreement(configuration, own, t)
            widening += _correlation(own, configuration.sensors[sensor].size) if HAS_COVARIANCE else 0.0
            faults |= Fault.CORRELATED.value * (own.is_drifting and faults == 0)
            live += 1
            lost += own.surprise > 0.5 or (own.is_contradicted and not HAS_COVARIANCE)
            disagrees |= own.is_contradicted or own.level > _SUSPICIOUS
        elif HAS_OTHERS and own.count >= REGULAR:
            if not (HAS_COVARIANCE and _is_redundant(configuration, health, sensor, sample, estimate)):
                faults = Fault.SILENT.value
            elif health.heard - own.heard > max(_LONG_ABSENT, silence_limit(configuration, own)):
                faults = Fault.ABSENT.value
        health.faults[INPUTS + sensor] = faults
    for index in range(INPUTS):
        source = health.inputs[index]
        is_frozen = source.is_stuck and (disagrees or health.faults[index] == Fault.FROZEN.value)
        health.faults[index] = Fault.FROZEN.value if is_frozen else Fault.SILENT.value * (source.silence > 0.0)

    health.is_lost, health.is_degraded = 2 * lost > live, False
    health.widening = configuration.allows_for_correlation * widening / max(live, 1)
    for channel in range(CHANNELS):
        health.is_degraded |= (health.faults[channel] | HARMLESS) != HARMLESS


@inline
def _disagreement(configuration: Record, own: Record, t: float) -> int:
    own.is_contradicted = own.disagreement > 0.0 if own.is_contradicted else own.disagreement >= NOTICE
    faults = Fault.JUMPED.value * (t < own.jumped_until and not own.is_aside and own.run.length == 0)
    for i in range(M if SENSORS > 1 or M > 1 else 0):  # alone, it could only be at odds with the model
        value = own.innovations[i]
        is_left_behind = value.repeats_fitted and own.readings[i].repeats >= 3 and abs(value.mean) > BIASED
        if (is_left_behind and own.disagreement >= 0.5 * NOTICE) or abs(value.pulled) > _TURNED:
            value.frozen_until = t + 2.0 * configuration.coast_limit * 1e-9
        if t < value.frozen_until:
            return faults | Fault.FROZEN.value
    if own.is_contradicted:
        faults |= Fault.SET_ASIDE.value if own.is_aside else Fault.CONTRADICTED.value
    return faults


@inline
def _correlation(own: Record, size: int) -> float:
    """Return how much more than white noise the sensor's errors add up to, if they are correlated.

    With a variance c and a correlation ρ between neighbours, many samples average out like white ones of the
    variance c (1 + ρ) / (1 − ρ).
    """
    least, excess, product = _UNCORRELATED if own.is_correlated else _CORRELATED, 0.0, 0.0
    for i in range(min(size, M) if own.count >= 4 * REGULAR and not own.is_aside else 0):
        value = own.innovations[i]
        if value.product > least * max(value.square, 0.5):
            product = max(product, value.product)
            excess = max(
                excess,
                value.square * (value.square + value.product) / max(value.square - value.product, 1e-9) - 1.0,
            )
    own.is_correlated, own.is_drifting = excess > 0.0, product > _DRIFTING * (0.5 if own.is_drifting else 1.0)
    return min(excess, _MOST_WIDENING)


@inline
def _is_redundant(configuration: Record, health: Record, sensor: int, sample: Record, estimate: Record) -> bool:
    H, is_seen, peers = matrix(M, N), True, 0
    for other in range(SENSORS):
        is_heard = is_live(configuration, health, other) and not health.sensors[other].is_aside
        peers += configuration.sensors[sensor].peers[other] and is_heard
    if peers >= _ENOUGH_PEERS:
        return True
    for i in range(slopes_of(configuration, health, sensor, sample, estimate.x, H)):
        doubt = 100.0 * health.sensors[sensor].variance[i]
        is_seen &= others_see(configuration, health, sensor, sample, estimate, H[i], doubt, math.inf)
    return is_seen
