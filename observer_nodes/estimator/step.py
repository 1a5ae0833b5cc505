"""One step of the observer, from one checkpoint to the next, and the health of the result."""

import math

from observer_nodes.compiler.intrinsics import copy_record, matrix, vector
from observer_nodes.compiler.link import Record, inline, kernel
from observer_nodes.estimator.health.arrivals import note_arrival, note_input
from observer_nodes.estimator.health.faults import Fault
from observer_nodes.estimator.health.memory import (
    CAN_WIDEN,
    HAS_COVARIANCE,
    HAS_INPUTS,
    HAS_OTHERS,
    IS_NONLINEAR,
    NOTICE,
    SEARCHES,
)
from observer_nodes.estimator.health.monitor import (
    forget_agreement,
    has_widened,
    note_assumption,
    note_sample,
    note_width,
)
from observer_nodes.estimator.health.response import Response, allow_for_silence, first_gate, respond
from observer_nodes.estimator.health.status import judge
from observer_nodes.estimator.inputs import expired_for, read_inputs
from observer_nodes.estimator.lasting.account import allow_for_lasting, retire, take_over, take_sample
from observer_nodes.estimator.lasting.budget import fill_budget
from observer_nodes.estimator.lasting.evidence import forget_evidence
from observer_nodes.estimator.lasting.memory import COLUMNS, HAS_LASTING
from observer_nodes.estimator.lasting.sensitivity import carry, publish
from observer_nodes.estimator.members import HAS_MEMBERS, MEMBERS, take_seat
from observer_nodes.estimator.memory import INPUTS, NEVER
from observer_nodes.estimator.noise import apply_noise, learn_noise, stated_share
from observer_nodes.numerics.kalman import HAS_ASSUMPTIONS
from observer_nodes.numerics.linalg import cholesky, copy_matrix, copy_vector, is_finite, set_diagonal
from observer_nodes.numerics.losses import is_mixed
from observer_nodes.numerics.model import SENSORS, M, N, clip_state
from observer_nodes.numerics.records import Outcome, Status
from observer_nodes.numerics.rows import are_finite
from observer_nodes.observers.base import correct, predict, reconsider, report, widen

_WORTHLESS = 1e30  # a variance that says nothing, and whose products do not overflow
_ATTEMPTS = 5  # to allow for an expired input, to take a surprising sample, and to leave out two parts that fail


@kernel
def step(memory: Record, message: Record, before: Record, after: Record, estimate: Record) -> Outcome:
    """Predict to the message's stamp, and correct with it if it is a sensor's. `estimate` is always set."""
    configuration, span, sample, health = memory.configuration, memory.span, memory.sample, after.health
    stamp, sensor = message.stamp, max(message.channel - INPUTS, -1)
    copy_record(before, after)
    outcome = read_inputs(memory, stamp if before.stamp == NEVER else before.stamp, stamp, sensor, span, sample.u)
    if outcome == Outcome.USED and sensor >= 0:
        outcome = _fill_noise(configuration.sensors[sensor], message, sample)
    predicting = correcting = has_expired = was_outage = False
    if outcome == Outcome.USED:
        if after.stamp == NEVER:
            after.origin = after.stamp = after.corrected = stamp
        span.t, span.dt = (after.stamp - after.origin) * 1e-9, (stamp - after.stamp) * 1e-9
        predicting, correcting = stamp > after.stamp, sensor >= 0
        if predicting:
            after.previous, after.stamp = after.stamp, stamp
            has_expired = HAS_INPUTS and _note_expiry(memory, health, stamp)
        if correcting:
            settings = configuration.sensors[sensor]
            _fill_sample(settings, sensor, message, after, sample)
            if HAS_MEMBERS and settings.members:
                _find_member(memory, message, after)
            own = health.sensors[sample.member]
            was_outage = note_arrival(configuration, health, sample)
            sample.gate = first_gate(own, settings) if HAS_COVARIANCE else settings.gate

    memory.has_expired = has_expired and CAN_WIDEN
    result = _observe(memory, before, after, estimate, predicting, correcting, memory.has_expired)
    outcome = result if outcome == Outcome.USED else outcome
    if HAS_COVARIANCE and correcting and result == Outcome.USED:
        _learn(memory, after, estimate)
    if correcting:
        if health.prediction_failed:  # also at an input's stamp, whose event has no estimate to say so
            outcome, health.prediction_failed = Outcome.FAILED, False
            for other in range(MEMBERS):
                health.sensors[other].surprise = 1.0
        _note_sample(memory, health, estimate, outcome)
    elif HAS_INPUTS and 0 <= message.channel < INPUTS:
        note_input(health, message.channel, message.values, configuration.inputs[message.channel].size)
    if SEARCHES and message.channel >= 0 and (predicting or correcting):
        outcome = _reconsider(memory, after, estimate, correcting, outcome)
    if correcting and outcome == Outcome.USED:
        after.corrected = stamp

    if estimate.status == Status.INITIALISING.value or estimate.resets != after.resets:
        after.resets = estimate.resets
        forget_agreement(health)
        if HAS_LASTING:
            forget_evidence(after.lasting, 0, COLUMNS)
    clip_state(estimate.x, configuration.model)
    estimate.stamp, estimate.sensor, estimate.outcome = after.stamp, sensor, outcome.value
    judge(memory, after, estimate)
    for i in range(N):
        memory.own_variance[i] = estimate.P[i, i]
    copy_record(memory.no_budget, estimate.budget)
    if HAS_LASTING and configuration.has_lasting:
        publish(after.lasting, configuration.most_variance, estimate.P)
        if correcting and result == Outcome.USED and memory.innovation.has_gain:
            fill_budget(memory, after.lasting, estimate)
    if SENSORS == 1 and was_outage:  # no estimate could say so while it lasted
        estimate.faults[INPUTS] |= Fault.SILENT.value
    estimate.resets += memory.restarts
    return outcome


@inline
def _observe(
    memory: Record,
    before: Record,
    after: Record,
    estimate: Record,
    predicting: bool,
    correcting: bool,
    has_expired: bool,
) -> Outcome:
    """Run the observer. Where the result calls for another way, or a part fails, go back and do it again."""
    configuration, span, sample, health = memory.configuration, memory.span, memory.sample, after.health
    tuning, outcome, is_decided, widening = configuration.tuning, Outcome.USED, False, False
    is_carried = not (HAS_LASTING and configuration.has_lasting)
    for _ in range(_ATTEMPTS):  # not `while True`, in which numba 0.68 loses the assignment to `outcome`
        _clear(estimate, memory)
        memory.Phi[0, 0], memory.is_widened = math.nan, widening
        moved = predict(after.state, tuning, span, memory.Phi) if predicting else Outcome.USED
        if moved != Outcome.USED:
            health.prediction_failed = True
        if moved == Outcome.FAILED:
            predicting, outcome = False, Outcome.FAILED
        else:
            if widening:
                widen(after.state, tuning, memory.extra)
            is_due = correcting and not has_expired
            result = correct(after.state, tuning, sample, memory.innovation) if is_due else Outcome.USED
            report(after.state, tuning, estimate)
            _copy_comparison(memory.innovation, estimate.innovation)
            if HAS_LASTING and not is_carried and not math.isnan(memory.Phi[0, 0]):
                carry(after.lasting, memory.Phi, span, estimate.x, configuration.model)
                is_carried = True
            if HAS_LASTING and configuration.has_lasting and memory.innovation.has_gain:
                allow_for_lasting(memory, after.lasting, stated_share(after.noises[sample.sensor]))
            if (result == Outcome.FAILED or not _is_finite(estimate)) and (predicting or correcting):
                if not correcting:
                    predicting, health.prediction_failed = False, True
                correcting, widening, has_expired, outcome = False, False, False, Outcome.FAILED
            elif HAS_INPUTS and CAN_WIDEN and has_expired:
                set_diagonal(0.0, memory.extra)
                allow_for_silence(configuration, before.health, health, span, estimate.x, memory.extra)
                has_expired, widening = False, True
            elif HAS_COVARIANCE and result == Outcome.REJECTED and not is_decided:
                if not widening:
                    set_diagonal(0.0, memory.extra)
                response = respond(configuration, health, sample, estimate, memory.allowance, memory.extra)
                if response == Response.REJECT:
                    return result if outcome == Outcome.USED else outcome
                sample.gate, is_decided, widening = math.inf, True, widening or response == Response.FOLLOW
            else:
                return result if outcome == Outcome.USED else outcome
        copy_record(before.state, after.state)
    return Outcome.FAILED


@kernel
def _find_member(memory: Record, message: Record, after: Record) -> None:
    sample = memory.sample
    settings = memory.configuration.sensors[sample.sensor]
    sample.member, is_new = take_seat(settings, message, after)
    if is_new:
        copy_record(memory.fresh.health.sensors[sample.member], after.health.sensors[sample.member])
        retire(
            after.lasting, memory.fresh.lasting, memory.configuration.first_columns[sample.member], settings.size
        )


@inline
def _learn(memory: Record, after: Record, estimate: Record) -> None:
    """Take in a sample that was used. While the filter is still searching, it tells nothing of the sensor."""
    sample, noise = memory.sample, after.noises[memory.sample.sensor]
    is_telling = estimate.status != Status.INITIALISING.value
    take_sample(memory, after, stated_share(noise), is_telling)
    if is_mixed(sample) and memory.innovation.has_gain and is_telling:
        learn_noise(noise, memory.configuration.sensors[sample.sensor], sample, memory.innovation)


@inline
def _note_expiry(memory: Record, health: Record, stamp: int) -> bool:
    """Return whether an input of the dynamics has expired on the way to `stamp`."""
    has_expired = False
    for index in range(INPUTS):
        source, silence = health.inputs[index], expired_for(memory, index, stamp - 1, stamp) * 1e-9
        if health.faults[index] == Fault.FROZEN.value and source.is_stuck:  # as good as silent
            silence = max(source.silence, NOTICE) + memory.span.dt
        if (silence > 0.0) != (source.silence > 0.0):
            health.next_review = 0.0
        source.silence = silence
        has_expired |= silence > 0.0 and memory.configuration.inputs[index].drives
    return has_expired


@inline
def _note_sample(memory: Record, health: Record, estimate: Record, outcome: Outcome) -> None:
    configuration, sample = memory.configuration, memory.sample
    if HAS_ASSUMPTIONS and configuration.sensors[sample.sensor].assumed > 0.0:
        note_assumption(health, sample, estimate.innovation, outcome)
        return
    is_nonlinear = not configuration.sensors[sample.sensor].is_linear
    is_new = is_nonlinear and has_widened(health.sensors[sample.member], estimate.innovation)
    note_sample(configuration, health, sample, estimate.innovation, memory.allowance, outcome)
    if IS_NONLINEAR and (is_new or (is_nonlinear and health.is_too_wide)):
        note_width(configuration, health, sample, estimate, is_new)


@inline
def _reconsider(memory: Record, after: Record, estimate: Record, is_sample: bool, outcome: Outcome) -> Outcome:
    """Tell an observer that searches what has come of the event, and give it time to work."""
    finding, health, sample = memory.finding, after.health, memory.sample
    own = health.sensors[sample.member]
    finding.is_redone_often = memory.newest < memory.out_of_step_until
    finding.t = (after.stamp - after.origin) * 1e-9
    finding.is_sample, finding.outcome = is_sample and not (own.is_stuck and HAS_OTHERS), outcome.value
    finding.is_assumed = memory.configuration.sensors[sample.sensor].assumed > 0.0
    finding.is_abrupt = outcome == Outcome.FAILED or estimate.innovation.nis > max(own.reach, sample.alarm)
    finding.is_vouched_against, finding.is_too_wide, health.is_too_wide = own.is_aside, health.is_too_wide, False
    copy_record(memory.innovation, finding.innovation)
    filtered, is_replaced = vector(N), False
    copy_vector(estimate.x, filtered)
    reconsider(after.state, memory.configuration.tuning, sample, finding)
    report(after.state, memory.configuration.tuning, estimate)
    for i in range(N):
        is_replaced |= estimate.x[i] != filtered[i]
    if HAS_LASTING and memory.configuration.has_lasting and is_replaced:
        take_over(memory, after, estimate.P)
    if finding.outcome == outcome.value or outcome == Outcome.FAILED:
        return outcome
    return Outcome.USED if finding.outcome == Outcome.USED.value else Outcome.REJECTED


@inline
def _fill_sample(settings: Record, sensor: int, message: Record, after: Record, sample: Record) -> None:
    previous, after.sampled[sensor] = after.sampled[sensor], message.stamp
    sample.t = (message.stamp - after.origin) * 1e-9
    sample.period = 0.0 if previous == NEVER else (message.stamp - previous) * 1e-9
    sample.sensor, sample.member, sample.alarm = sensor, sensor, settings.alarm
    sample.mixture.shares[0] = 0.0
    if settings.first_mixture.shares[0] > 0.0:
        apply_noise(after.noises[sensor], settings, sample)
    sample.share = 1.0
    if HAS_ASSUMPTIONS and previous != NEVER and sample.period < settings.assumed:
        sample.share = max(sample.period / settings.assumed, 1e-6)
    sample.tail, size = settings.tail, min(settings.size, M)
    copy_vector(settings.given, sample.given)
    for i in range(settings.given_fields):
        sample.given[i] = message.values[size + i]
    for i in range(size):
        sample.y[i] = message.values[i]


@inline
def _fill_noise(settings: Record, message: Record, sample: Record) -> Outcome:
    """A message's own covariance must be positive definite, or the filter's would cease to be."""
    size = min(settings.size, M)
    start, scale = size + settings.given_fields, settings.covariance_scale
    for i in range(size):
        is_known = settings.use_covariance and message.values[start + i * size + i] > 0.0
        variance = scale * message.values[start + i * size + i] if is_known else settings.variance[i]
        sample.R[i, i] = min(variance, _WORTHLESS) if is_known else variance
        for j in range(i):
            both = is_known and message.values[start + j * size + j] > 0.0
            sample.R[i, j] = sample.R[j, i] = scale * message.values[start + i * size + j] if both else 0.0
    if not settings.use_covariance:
        return Outcome.USED
    root = matrix(M, M)
    copy_matrix(sample.R, root)
    return Outcome.USED if cholesky(root, size) else Outcome.INVALID


@inline
def _clear(estimate: Record, memory: Record) -> None:
    innovation = memory.innovation
    estimate.status, estimate.resets = Status.TRACKING.value, 0
    innovation.nis = innovation.determinant = innovation.offset = 0.0
    innovation.weight, innovation.has_gain, memory.allowance.nis, memory.allowance.shared = 1.0, False, 1.0, 1.0
    for i in range(M):
        innovation.residual[i], innovation.variance[i], memory.allowance.variance[i] = 0.0, 0.0, 1.0


@inline
def _copy_comparison(source: Record, target: Record) -> None:
    target.nis, target.determinant = source.nis, source.determinant
    target.weight, target.offset = source.weight, source.offset
    copy_vector(source.residual, target.residual)
    copy_vector(source.variance, target.variance)


@inline
def _is_finite(estimate: Record) -> bool:
    return is_finite(estimate.x) & are_finite(estimate.P) & is_finite(estimate.extras)
