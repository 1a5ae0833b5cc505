"""From the channels' statistics to their faults, and to the estimate's status."""

import math

from observer_nodes.compiler.intrinsics import clone_record, matrix, set_row, vector
from observer_nodes.compiler.link import Record, inline, kernel
from observer_nodes.estimator.health.arrivals import LONG_SILENCE, is_live, silence_limit
from observer_nodes.estimator.health.faults import HARMLESS, Fault
from observer_nodes.estimator.health.hypotheses import ABSURD, OUTLIER_ODDS
from observer_nodes.estimator.health.memory import (
    DOUBLED,
    HAS_COVARIANCE,
    HAS_OTHERS,
    IS_NONLINEAR,
    NOTICE,
    STUCK_REPEATS,
)
from observer_nodes.estimator.health.redundancy import hear_others, pose_as, slopes_of
from observer_nodes.estimator.members import HAS_MEMBERS, KEY, MEMBERS, NAMED, is_table
from observer_nodes.estimator.memory import CHANNELS, INPUTS, NEVER
from observer_nodes.numerics.kalman import HAS_ASSUMPTIONS
from observer_nodes.numerics.linalg import copy_vector
from observer_nodes.numerics.linearity import bend
from observer_nodes.numerics.model import SENSORS, M, N
from observer_nodes.numerics.records import Status
from observer_nodes.numerics.statistics import DECISIVE

_REVIEW_PERIOD = NOTICE / 4  # s, while nothing is wrong, which makes a fault's report a quarter late at most
_GAP_MEMORY = 300.0  # s, so that a pause which comes every few minutes stays a usual one
_CORRELATED = 1.5  # a lasting error's variance over the innovation's expected one, at which `drift` would pay
_TURNED = 0.1  # rad, beyond a compass's resolution: an angle that has not changed in such a turn is frozen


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
        elif health.is_unplaced:
            estimate.status = Status.INITIALISING.value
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
        is_over = configuration.sensors[sensor].is_brief and own.count > 0 and not is_heard
        if is_gone or is_occasional or is_over or (is_heard and is_table(configuration, member)):
            pass
        elif own.is_stuck:
            for i in range(M):
                faults |= Fault.FROZEN.value * (own.readings[i].repeats >= STUCK_REPEATS)
        elif HAS_ASSUMPTIONS and configuration.sensors[sensor].assumed > 0.0 and is_heard:
            own.is_contradicted = own.disagreement > (0.0 if own.is_contradicted else configuration.patience)
            faults = Fault.CONTRADICTED.value * own.is_contradicted
        elif is_heard:
            faults = _disagreement(configuration, own, t)
            own.is_drifting = _is_drifting(configuration, lasting, member, own.is_drifting)
            if own.is_drifting and faults == 0 and not health.is_degraded:  # or another channel may be the cause
                faults = Fault.CORRELATED.value
            live += 1
            lost += own.surprise > 0.5 or (own.is_contradicted and not HAS_COVARIANCE)
            disagrees |= own.is_contradicted or own.evidence >= DECISIVE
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

    health.is_unplaced = SENSORS > 1 and _is_unplaced(configuration, health)
    health.is_lost, health.is_degraded = 2 * lost > live, False
    for channel in range(CHANNELS):
        health.is_degraded |= (health.faults[channel] | HARMLESS) != HARMLESS


@inline
def _is_unplaced(configuration: Record, health: Record) -> bool:
    """Wheels and assumptions correct the estimate too, but they do not say where it is."""
    is_awaited, is_over = False, False
    for sensor in range(SENSORS):
        if configuration.sensors[sensor].is_awaited:
            is_awaited, is_over = (
                True,
                is_over or health.sensors[sensor].count > 0 or health.sensors[sensor].faults != 0,
            )
    return is_awaited and not is_over


@inline
def _disagreement(configuration: Record, own: Record, t: float) -> int:
    own.is_contradicted = own.disagreement > 0.0 if own.is_contradicted else own.disagreement >= NOTICE
    faults = Fault.JUMPED.value * (t < own.jumped_until and not own.is_aside and not own.is_surprising)
    for i in range(M if HAS_OTHERS or M > 1 else 0):  # alone, it could only be at odds with the model
        was_still = own.readings[i].repeats >= own.count - own.suspected > 0  # since before it was a suspect
        is_off = own.evidence >= DECISIVE and own.residual[i] ** 2 > DOUBLED * own.spread[i]
        if (was_still and is_off and own.is_contradicted) or abs(own.pulled[i]) > _TURNED:
            own.frozen_until[i] = t + configuration.memory_of_faults
        if t < own.frozen_until[i]:
            return faults | Fault.FROZEN.value
    if own.is_contradicted:
        faults |= Fault.SET_ASIDE.value if own.is_aside else Fault.CONTRADICTED.value
    return faults


@inline
def _is_drifting(configuration: Record, lasting: Record, member: int, was_drifting: bool) -> bool:
    is_drifting, limit = False, _CORRELATED / (1 + was_drifting)  # it must halve to end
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
    """Whether the others would refute a reading of it that is absurdly far off.

    That test is linear. If the reading bends by more than its noise, the estimate may slip to a mirror image, where
    the test passes again. So once it has failed, the others must outnumber the states that the sensor reads.
    """
    own, probe, H, row = health.sensors[sensor], clone_record(sample), matrix(M, N), vector(N)
    is_bent, is_seen = IS_NONLINEAR and not configuration.sensors[sensor].is_linear, True
    for i in range(slopes_of(configuration, health, sensor, sample, estimate.x, H)):
        set_row(row, 1.0 / math.sqrt(own.variance[i]), H[i], N)
        evidence, majority = hear_others(
            configuration, health, sensor, sample, estimate, own.influence, row, ABSURD, False
        )
        for k in range(N if is_bent and own.faults == Fault.SILENT.value else 0):
            majority -= row[k] != 0.0 and configuration.is_plant[k]
        is_seen &= evidence >= OUTLIER_ODDS and majority > 0
        probe.R[i, i] = own.variance[i]
    pose_as(configuration, health, sensor, probe)
    return is_seen and not (is_bent and bend(estimate.x, estimate.P, probe, configuration.model) > 1.0)
