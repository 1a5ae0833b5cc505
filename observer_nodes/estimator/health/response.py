"""What to do with a sample that surprises the observer, or comes from a sensor that is at odds with it.

| hypothesis | it stands if | answer |
|---|---|---|
| a sensor's fault | `isolation` finds that the other sensors refute it | set it aside, and undo it |
| a lasting error | the errors that are known to last explain it | use it, unless a stated gate is shut |
| a disturbance | the residuals have grown from nothing, or keep just missing the gate | let the gate give way |
| a jump | one signature has fitted the residuals for the patience | widen the covariance, or search |
| an outlier | none of these | leave it out, if there is a gate or it is absurd |
"""

import math

from observer_nodes.compiler.intrinsics import vector
from observer_nodes.compiler.link import Record, inline, kernel
from observer_nodes.estimator.health.assumptions import is_upheld, respond_to_assumption
from observer_nodes.estimator.health.hypotheses import FAR, OUTLIER_ODDS, growth_evidence
from observer_nodes.estimator.health.influence import undo
from observer_nodes.estimator.health.isolation import as_one_reading, isolate_fault
from observer_nodes.estimator.health.memory import (
    CAN_WIDEN,
    DOUBLED,
    HAS_OTHERS,
    MOST_DISAGREEMENT,
    SEARCHES,
)
from observer_nodes.estimator.health.monitor import weigh_sample
from observer_nodes.estimator.health.widening import Response, widen_to_fit
from observer_nodes.numerics.kalman import HAS_ASSUMPTIONS
from observer_nodes.numerics.model import N
from observer_nodes.numerics.statistics import DECISIVE


@inline
def first_gate(own: Record, settings: Record, stands_out: bool) -> float:
    """The NIS beyond which a sample is put to `respond`."""
    if HAS_ASSUMPTIONS and settings.is_occasional and not is_upheld(own, settings):
        return -math.inf
    is_suspect = HAS_OTHERS and (own.is_stuck or own.is_aside or own.evidence >= DECISIVE or stands_out)
    return 0.0 if is_suspect else min(settings.gate, settings.alarm)


@kernel
def respond(memory: Record, health: Record, lasting: Record, estimate: Record) -> Response:
    """`estimate` is the prediction, which the sample has not corrected."""
    configuration, sample, nis = memory.configuration, memory.sample, memory.innovation.nis
    own, settings = health.sensors[sample.member], configuration.sensors[sample.sensor]
    if (own.is_stuck and HAS_OTHERS) or not nis < math.inf:
        return Response.REJECT
    if HAS_ASSUMPTIONS and settings.assumed > 0.0:
        return respond_to_assumption(memory, health, estimate)
    weigh_sample(configuration, health, sample, memory.innovation, memory.allowance)
    is_decisive, was_aside = own.evidence >= DECISIVE, own.is_aside
    if HAS_OTHERS:
        isolate_fault(memory, health, lasting, estimate)
    if CAN_WIDEN and own.is_aside and not was_aside:
        undo(own, memory.shift, memory.extra)
        return Response.UNDO
    if own.is_aside and own.evidence > 0.0:
        return Response.REJECT
    is_guess = own.agreed == 0 and memory.innovation.variance[0] > FAR * sample.R[0, 0]
    if settings.is_firm and nis > settings.gate and not (is_guess and own.count == 0):
        return Response.REJECT
    if own.is_refuted or nis <= sample.alarm:
        return Response.REJECT if nis > min(settings.gate, settings.absurd) else Response.USE

    is_lasting = is_decisive and own.course.length > 1 and sample.t - own.course.since >= configuration.patience
    if _is_disturbed(configuration, own, settings, nis) or (is_lasting and not CAN_WIDEN):
        own.open_gate = max(own.open_gate, DOUBLED * nis)
    if not (own.is_surprising or (HAS_OTHERS and is_lasting)):
        return Response.REJECT if settings.is_gated and nis > max(own.open_gate, settings.gate) else Response.USE

    # What is not stated holds only as far as the sensor has borne it out: a few samples cannot outvote as many.
    is_borne_out = own.agreed > own.surprises
    is_shut = nis > max(own.open_gate, settings.gate) and (settings.is_gated or is_borne_out)
    # A gain would spread a jump over states that have not jumped, such as the heading. So an absurd sample waits
    # for the verdict, as long as the prediction is surer than a sample would be.
    foreseen = memory.innovation.variance[0] - sample.R[0, 0]
    can_wait = own.is_unbroken and not is_lasting and foreseen < sample.R[0, 0]
    is_absurd = nis > max(own.open_gate, settings.absurd) and is_borne_out and (can_wait or not is_decisive)
    # An open gate follows by itself. It is only hurried where the model cannot be the cause.
    is_slow = nis > (1.0 if HAS_OTHERS and is_lasting else FAR) * sample.alarm
    must_follow = (is_shut or is_slow) if settings.is_linear else (is_shut and not SEARCHES)
    if CAN_WIDEN and must_follow and (is_lasting or is_guess):
        row = vector(N)
        error = as_one_reading(memory, health, estimate, vector(N), row)
        widen_to_fit(configuration, estimate.P, row, error**2, memory.extra)
        own.disagreement = MOST_DISAGREEMENT * (own.agreed > 0)
        return Response.FOLLOW
    return Response.REJECT if is_shut or is_absurd else Response.USE


@inline
def _is_disturbed(configuration: Record, own: Record, settings: Record, nis: float) -> bool:
    """Outliers fall anywhere, so samples that keep falling near the gate show that the model is off."""
    gate = max(own.open_gate, settings.alarm)
    if nis <= gate:
        return own.surprises > 1 or own.near_misses > 0
    own.near_misses = own.near_misses + 1 if nis < FAR * gate else 0
    is_step = own.is_surprising and own.surprises >= own.near_misses  # none of them was within the lasting errors
    is_due = not (settings.is_gated and is_step) or own.disagreement >= configuration.patience
    is_near = own.near_misses * OUTLIER_ODDS >= DECISIVE and is_due
    return is_near or (own.is_unbroken and growth_evidence(own.course) >= DECISIVE)
