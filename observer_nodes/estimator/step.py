"""One step of the observer, from one checkpoint to the next, and the health of the result."""

import math

from observer_nodes.compiler.intrinsics import copy_record, vector
from observer_nodes.compiler.link import Record, inline, kernel
from observer_nodes.estimator.expiry import allow_for_expiry, note_expiry, resume
from observer_nodes.estimator.health.arrivals import note_arrival, note_input
from observer_nodes.estimator.health.faults import Fault
from observer_nodes.estimator.health.hypotheses import FAR
from observer_nodes.estimator.health.influence import absorb_influence, carry_influence, forget_influence
from observer_nodes.estimator.health.memory import (
    CAN_WIDEN,
    HAS_COVARIANCE,
    HAS_INPUTS,
    HAS_OTHERS,
    IS_NONLINEAR,
    SEARCHES,
)
from observer_nodes.estimator.health.monitor import (
    forget_agreement,
    note_assumption,
    note_sample,
    note_width,
)
from observer_nodes.estimator.health.response import first_gate, respond
from observer_nodes.estimator.health.status import judge
from observer_nodes.estimator.health.widening import Response
from observer_nodes.estimator.inputs import read_inputs
from observer_nodes.estimator.lasting.account import allow_for_lasting, is_culprit, retire, take_over, take_sample
from observer_nodes.estimator.lasting.budget import fill_budget
from observer_nodes.estimator.lasting.evidence import forget_evidence
from observer_nodes.estimator.lasting.memory import COLUMNS, HAS_LASTING
from observer_nodes.estimator.lasting.sensitivity import carry, publish
from observer_nodes.estimator.members import HAS_MEMBERS, MEMBERS, take_seat
from observer_nodes.estimator.memory import INPUTS, NEVER
from observer_nodes.estimator.noise import learn_noise, stated_share
from observer_nodes.estimator.outputs import OUTPUTS, fill_outputs
from observer_nodes.estimator.samples import fill_noise, fill_sample
from observer_nodes.numerics.kalman import HAS_ASSUMPTIONS
from observer_nodes.numerics.linalg import copy_vector, is_finite, set_diagonal
from observer_nodes.numerics.losses import is_mixed
from observer_nodes.numerics.model import SENSORS, M, N, clip_state
from observer_nodes.numerics.records import Outcome, Status
from observer_nodes.numerics.rows import are_finite
from observer_nodes.observers.base import correct, predict, reconsider, report, widen

_ATTEMPTS = 5  # to allow for an expired input, to take a surprising sample, and to leave out two parts that fail


@kernel
def step(memory: Record, message: Record, before: Record, after: Record, estimate: Record) -> Outcome:
    """Predict to the message's stamp, and correct with it if it is a sensor's. `estimate` is always set."""
    configuration, span, sample, health = memory.configuration, memory.span, memory.sample, after.health
    stamp, sensor = message.stamp, max(message.channel - INPUTS, -1)
    copy_record(before, after)
    outcome = read_inputs(memory, stamp if before.stamp == NEVER else before.stamp, stamp, sensor, span, sample.u)
    if outcome == Outcome.USED and sensor >= 0:
        outcome = fill_noise(configuration.sensors[sensor], message, sample)
    predicting = correcting = has_expired = was_outage = memory.has_resumed = False
    if outcome == Outcome.USED:
        if after.stamp == NEVER:
            after.origin = after.stamp = after.corrected = stamp
        span.t, span.dt = (after.stamp - after.origin) * 1e-9, (stamp - after.stamp) * 1e-9
        predicting, correcting = stamp > after.stamp, sensor >= 0
        if predicting:
            after.previous, after.stamp = after.stamp, stamp
            has_expired = HAS_INPUTS and note_expiry(memory, health, stamp)
            if HAS_INPUTS and has_expired and stamp - after.previous > configuration.coast_limit:
                resume(memory, before, after, estimate)
                predicting, has_expired, memory.has_resumed = False, False, True
        if correcting:
            settings = configuration.sensors[sensor]
            fill_sample(settings, sensor, message, after, sample)
            if HAS_MEMBERS and settings.members:
                _find_member(memory, message, after)
            own = health.sensors[sample.member]
            was_outage = note_arrival(configuration, health, sample)
            stands_out = HAS_LASTING and is_culprit(configuration, after.lasting, sample.member)
            sample.gate = first_gate(own, settings, stands_out) if HAS_COVARIANCE else settings.gate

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
        if HAS_COVARIANCE and result == Outcome.USED and memory.innovation.has_gain:
            absorb_influence(health, sample, memory.innovation, min(configuration.sensors[sensor].size, M))
    elif HAS_INPUTS and 0 <= message.channel < INPUTS:
        t, size = (after.stamp - after.origin) * 1e-9, configuration.inputs[message.channel].size
        note_input(health.inputs[message.channel], health, t, message.values, size)
    if SEARCHES and message.channel >= 0 and (predicting or correcting):
        outcome = _reconsider(memory, after, estimate, correcting, outcome)
    if correcting and outcome == Outcome.USED:
        after.corrected = stamp

    if estimate.status == Status.INITIALISING.value or estimate.resets != after.resets:
        after.resets = estimate.resets
        forget_agreement(configuration, health)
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
    if OUTPUTS:
        fill_outputs(memory, after, estimate)
    estimate.resets += memory.restarts + after.earlier_resets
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
    is_carried = not HAS_COVARIANCE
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
                widen(after.state, tuning, memory.shift, memory.extra)
            is_due = correcting and not has_expired
            result = correct(after.state, tuning, sample, memory.innovation) if is_due else Outcome.USED
            report(after.state, tuning, estimate)
            _copy_comparison(memory.innovation, estimate.innovation)
            if not is_carried and not math.isnan(memory.Phi[0, 0]):
                carry_influence(health, memory.Phi)
                if HAS_LASTING and configuration.has_lasting:
                    carry(after.lasting, memory.Phi, span, estimate.x, configuration.model)
                is_carried = True
            if HAS_LASTING and configuration.has_lasting and memory.innovation.has_gain:
                allow_for_lasting(memory, after.lasting, stated_share(after.noises[sample.sensor]))
            if (result == Outcome.FAILED or not _is_finite(estimate)) and (predicting or correcting):
                if not correcting:
                    predicting, health.prediction_failed = False, True
                correcting, widening, has_expired, outcome = False, False, False, Outcome.FAILED
            elif HAS_INPUTS and CAN_WIDEN and has_expired:
                _clear_widening(memory)
                allow_for_expiry(memory, before, health, estimate)
                has_expired, widening = False, True
            elif HAS_COVARIANCE and result == Outcome.REJECTED and not is_decided:
                if not widening:
                    _clear_widening(memory)
                response = respond(memory, health, after.lasting, estimate)
                if response == Response.REJECT:
                    return result if outcome == Outcome.USED else outcome
                sample.gate = -math.inf if response == Response.UNDO else math.inf
                is_decided, widening = True, widening or response != Response.USE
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
def _note_sample(memory: Record, health: Record, estimate: Record, outcome: Outcome) -> None:
    configuration, sample = memory.configuration, memory.sample
    if HAS_ASSUMPTIONS and configuration.sensors[sample.sensor].assumed > 0.0:
        note_assumption(health, sample, estimate.innovation, outcome)
        return
    is_nonlinear = not configuration.sensors[sample.sensor].is_linear
    is_new = is_nonlinear and estimate.innovation.variance[0] > FAR * health.sensors[sample.member].variance[0]
    note_sample(configuration, health, sample, memory.innovation, memory.allowance, outcome)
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
    settings = memory.configuration.sensors[sample.sensor]
    finding.is_assumed = settings.assumed > 0.0
    finding.is_sample &= outcome == Outcome.USED or not settings.is_occasional
    gate = min(max(own.open_gate, sample.alarm), FAR * sample.alarm)
    finding.is_abrupt = outcome == Outcome.FAILED or estimate.innovation.nis > gate
    # A fault lasts, and so does a lasting error: such samples say the same thing again and again.
    slowly = own.period / max(own.period + memory.configuration.patience, 1e-9)
    finding.share = slowly if own.is_aside else 1.0
    finding.challenge = 1.0 if own.is_surprising or health.is_degraded else slowly
    finding.is_too_wide, health.is_too_wide = health.is_too_wide, False
    copy_record(memory.innovation, finding.innovation)
    filtered, is_replaced = vector(N), False
    copy_vector(estimate.x, filtered)
    reconsider(after.state, memory.configuration.tuning, sample, finding)
    report(after.state, memory.configuration.tuning, estimate)
    for i in range(N):
        is_replaced |= estimate.x[i] != filtered[i]
    for member in range(MEMBERS if is_replaced else 0):
        forget_influence(health.sensors[member])
    if HAS_LASTING and memory.configuration.has_lasting and is_replaced:
        take_over(memory, after, estimate.P)
    if finding.outcome == outcome.value or outcome == Outcome.FAILED:
        return outcome
    return Outcome.USED if finding.outcome == Outcome.USED.value else Outcome.REJECTED


@inline
def _clear(estimate: Record, memory: Record) -> None:
    innovation = memory.innovation
    estimate.status, estimate.resets = Status.TRACKING.value, 0
    innovation.nis = innovation.determinant = innovation.offset = 0.0
    innovation.weight, innovation.has_gain, memory.allowance.nis, memory.allowance.shared = 1.0, False, 1.0, 1.0
    for i in range(M):
        innovation.residual[i], innovation.variance[i], memory.allowance.variance[i] = 0.0, 0.0, 1.0
        memory.allowance.fresh[i] = 1.0


@inline
def _clear_widening(memory: Record) -> None:
    set_diagonal(0.0, memory.extra)
    copy_vector(vector(N), memory.shift)


@inline
def _copy_comparison(source: Record, target: Record) -> None:
    target.nis, target.determinant = source.nis, source.determinant
    target.weight, target.offset = source.weight, source.offset
    copy_vector(source.residual, target.residual)
    copy_vector(source.variance, target.variance)


@inline
def _is_finite(estimate: Record) -> bool:
    return is_finite(estimate.x) & are_finite(estimate.P) & is_finite(estimate.extras)
