"""From the channels' statistics to their faults, and to the estimate's status."""

import math

from observer_nodes.compiler.intrinsics import matrix, set_row, vector
from observer_nodes.compiler.link import Record, inline, kernel
from observer_nodes.estimator.health.arrivals import LONG_SILENCE, is_live, silence_limit
from observer_nodes.estimator.health.faults import HARMLESS, Fault
from observer_nodes.estimator.health.memory import (
    BIASED,
    HAS_COVARIANCE,
    HAS_OTHERS,
    NOTICE,
    STUCK_REPEATS,
)
from observer_nodes.estimator.health.redundancy import others_see, slopes_of
from observer_nodes.estimator.members import HAS_MEMBERS, KEY, MEMBERS, NAMED, are_peers, is_table
from observer_nodes.estimator.memory import CHANNELS, INPUTS, NEVER
from observer_nodes.numerics.kalman import HAS_ASSUMPTIONS
from observer_nodes.numerics.linalg import copy_vector
from observer_nodes.numerics.model import SENSORS, M, N
from observer_nodes.numerics.records import Status

_REVIEW_PERIOD = 0.25  # s, while nothing is wrong
_GAP_MEMORY = 300.0  # s
_DRIFTING = 1.5  # times an innovation's expected variance: the lasting error that is a fault, until it has halved
_SUSPICIOUS = 9.0  # a recent NIS for each value, at which an input that is stuck is taken for frozen
_TURNED = 0.1  # rad, by the other sensors, at which an angle that has not changed is frozen
_ENOUGH_PEERS = 3  # sensors of its own kind, which can do without a fourth


@inline
def judge(memory: Record, checkpoint: Record, estimate: Record) -> None:
    """Complete the estimate. An observer that reports no trouble may still be contradicted, or have no samples."""
    configuration, health = memory.configuration, checkpoint.health
    t = (checkpoint.stamp - checkpoint.origin) * 1e-9
    if checkpoint.stamp == NEVER:
        estimate.status = Status.INITIALISING.value
    elif t >= health.next_review:
        _review(configuration, health, checkpoint.lasting, t, memory.sample, estimate)
    is_degraded = health.is_degraded
    for channel in range(CHANNELS):
        estimate.faults[channel] = health.faults[channel]
    if memory.newest < memory.out_of_step_until:
        is_degraded = True
        for channel in range(CHANNELS):
            estimate.faults[channel] |= Fault.CLOCK.value * (
                memory.newest < memory.lanes[channel].out_of_step_until
            )
    if HAS_MEMBERS:
        _name_suspects(configuration, checkpoint, estimate)

    is_tracking = estimate.status == Status.TRACKING.value
    uncorrected = 0 if checkpoint.stamp == NEVER else checkpoint.stamp - checkpoint.corrected
    if uncorrected > configuration.coast_limit and (is_tracking or health.has_heard):  # else it has nothing to lose
        estimate.status = Status.LOST.value
    elif is_tracking:
        if health.is_lost or health.prediction_failed:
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
def _review(
    configuration: Record, health: Record, lasting: Record, t: float, sample: Record, estimate: Record
) -> None:
    fading = 1.0 / (1.0 + (t - health.reviewed) / _GAP_MEMORY)
    health.reviewed, health.next_review = t, t + _REVIEW_PERIOD
    live, lost, disagrees = 0, 0, False
    for member in range(MEMBERS):
        own, sensor, faults = health.sensors[member], configuration.owners[member], 0
        is_heard = is_live(configuration, health, member)
        own.gap, own.longest_gap = own.gap * fading, own.longest_gap * fading
        is_gone = member != sensor and health.heard - own.heard > silence_limit(configuration, own)
        is_occasional = HAS_ASSUMPTIONS and configuration.sensors[sensor].is_occasional
        if is_gone or is_occasional or (is_heard and is_table(configuration, member)):
            pass
        elif own.is_stuck:
            for i in range(M):
                faults |= Fault.FROZEN.value * (own.readings[i].repeats >= STUCK_REPEATS)
        elif HAS_ASSUMPTIONS and configuration.sensors[sensor].assumed > 0.0 and is_heard:
            own.is_contradicted = own.disagreement > (0.0 if own.is_contradicted else 2.0 * NOTICE)
            faults = Fault.CONTRADICTED.value * own.is_contradicted
        elif is_heard:
            faults = _disagreement(configuration, own, t)
            own.is_drifting = _is_drifting(configuration, lasting, member, own.is_drifting)
            if own.is_drifting and faults == 0 and not health.is_degraded:  # or another channel may be the cause
                faults = Fault.CORRELATED.value
            live += 1
            lost += own.surprise > 0.5 or (own.is_contradicted and not HAS_COVARIANCE)
            disagrees |= own.is_contradicted or own.level > _SUSPICIOUS
        elif SENSORS > 1:  # the estimate has never counted on one that has never spoken
            if own.count > 0 and not (
                HAS_COVARIANCE and _is_redundant(configuration, health, sensor, sample, estimate)
            ):
                faults = Fault.SILENT.value
            elif health.heard - own.heard > max(LONG_SILENCE, silence_limit(configuration, own)):
                faults = Fault.ABSENT.value
        own.faults = faults
        health.faults[INPUTS + sensor] = faults | (health.faults[INPUTS + sensor] if member != sensor else 0)
    for index in range(INPUTS):
        source = health.inputs[index]
        is_frozen = source.is_stuck and (disagrees or health.faults[index] == Fault.FROZEN.value)
        health.faults[index] = Fault.FROZEN.value if is_frozen else Fault.SILENT.value * (source.silence > 0.0)

    health.is_lost, health.is_degraded = 2 * lost > live, False
    for channel in range(CHANNELS):
        health.is_degraded |= (health.faults[channel] | HARMLESS) != HARMLESS


@inline
def _disagreement(configuration: Record, own: Record, t: float) -> int:
    own.is_contradicted = own.disagreement > 0.0 if own.is_contradicted else own.disagreement >= NOTICE
    faults = Fault.JUMPED.value * (t < own.jumped_until and not own.is_aside and own.run.length == 0)
    for i in range(M if HAS_OTHERS or M > 1 else 0):  # alone, it could only be at odds with the model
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
def _is_drifting(configuration: Record, lasting: Record, member: int, was_drifting: bool) -> bool:
    is_drifting, limit = False, _DRIFTING * (0.5 if was_drifting else 1.0)
    for column in range(configuration.first_columns[member], configuration.first_columns[member + 1]):
        level = lasting.levels[column]
        is_drifting |= level.seen > limit * (level.assumed + level.foreseen)
    return is_drifting


@kernel
def _name_suspects(configuration: Record, checkpoint: Record, estimate: Record) -> None:
    """The faults that change the status come first."""
    count = 0
    for wanted in (0xFF & ~HARMLESS, 0xFF & HARMLESS):
        for member in range(SENSORS, MEMBERS):
            faults = checkpoint.health.sensors[member].faults & wanted
            if faults and count < NAMED:
                suspect, count = estimate.suspects[count], count + 1
                suspect.sensor, suspect.faults = configuration.owners[member], faults
                copy_vector(checkpoint.seats[member].key, suspect.key)
    for unused in range(count, NAMED):
        suspect = estimate.suspects[unused]
        suspect.sensor = suspect.faults = 0
        set_row(suspect.key, 0.0, vector(KEY), KEY)


@inline
def _is_redundant(configuration: Record, health: Record, sensor: int, sample: Record, estimate: Record) -> bool:
    H, is_seen, peers = matrix(M, N), True, 0
    for other in range(MEMBERS):
        is_heard = is_live(configuration, health, other) and not health.sensors[other].is_aside
        peers += are_peers(configuration, sensor, other) and is_heard
    if peers >= _ENOUGH_PEERS:
        return True
    for i in range(slopes_of(configuration, health, sensor, sample, estimate.x, H)):
        doubt = 100.0 * health.sensors[sensor].variance[i]
        is_seen &= others_see(configuration, health, sensor, sample, estimate, H[i], doubt, math.inf)
    return is_seen
