"""Feed each sample to its sensor's tests, and keep what `status` needs. This runs at every sample."""

import math

from observer_nodes.compiler.intrinsics import vector
from observer_nodes.compiler.link import Array, Record, constant, inline, kernel
from observer_nodes.estimator.health.arrivals import silence_limit
from observer_nodes.estimator.health.faults import Fault
from observer_nodes.estimator.health.hypotheses import (
    FAR,
    STEP,
    extend_course,
    fault_evidence,
    growth_evidence,
)
from observer_nodes.estimator.health.influence import forget_influence
from observer_nodes.estimator.health.memory import (
    DOUBLED,
    HAS_COVARIANCE,
    HAS_OTHERS,
    MOST_DISAGREEMENT,
    MOST_EVIDENCE,
    NOTICE,
    RECENT,
    SEARCHES,
)
from observer_nodes.estimator.members import MEMBERS
from observer_nodes.numerics.kalman import HAS_ASSUMPTIONS
from observer_nodes.numerics.linalg import copy_vector, dot
from observer_nodes.numerics.linearity import bend
from observer_nodes.numerics.model import OUTPUT_IS_ANGLE, M
from observer_nodes.numerics.records import Outcome
from observer_nodes.numerics.statistics import DECISIVE, FALSE_ALARM

_PULL_MEMORY = 10.0  # s, over which a gyro's bias turns an angle by far less than a turning robot does
_SETTLING: int = constant(lambda sizes: RECENT + sizes["N"])  # agreeing samples; N of them would fit anything


@kernel
def weigh_sample(
    configuration: Record, health: Record, sample: Record, innovation: Record, allowance: Record
) -> None:
    """Test a sample, with the `allowance` for lasting errors. A fault that comes slowly is learnt as one, and
    would then excuse itself. So a sensor that the others refute is allowed only twice the error that it states.
    Nor can a lasting error make a step. So the first surprise also goes by the `change` since the sample before,
    and if that was abrupt, the same holds from then on."""
    own, size = health.sensors[sample.member], min(configuration.sensors[sample.sensor].size, M)
    most = DOUBLED * allowance.shared if own.is_refuted or (own.is_abrupt and own.surprises > 0) else math.inf
    nis, along, before, allowed_along = innovation.nis / min(allowance.nis, most), 0.0, 0.0, 0.0
    known, change = 0.0, 0.0
    for i in range(size):
        last = own.residual[i] / math.sqrt(own.spread[i]) if own.spread[i] > 0.0 else 0.0
        allowed = min(allowance.variance[i], most)
        variance = innovation.variance[i] if innovation.variance[i] > 0.0 else DOUBLED * sample.R[i, i]
        own.residual[i] = innovation.residual[i] - (innovation.offset if i == 0 else 0.0)
        own.spread[i] = variance * allowed / innovation.weight
        score = own.residual[i] / math.sqrt(own.spread[i])
        along, before, allowed_along = along + score * last, before + last**2, allowed_along + allowed * last**2
        nis += 0.0 if HAS_COVARIANCE else score**2
        lasts = max(1.0 - allowance.fresh[i] / allowed, 0.0)  # the correlation with the residual before
        change += (score - lasts * last) ** 2 / (1.0 - lasts**2)
        known += own.offset[i] ** 2 / own.spread[i]
    if own.surprises == 0:
        nis = max(nis, min(change, innovation.nis))
    own.is_weighed, own.is_surprising = True, not nis <= sample.alarm
    if not 0.0 < before < math.inf or math.isnan(along):
        along, before, allowed_along = 0.0, 1.0, 1.0
    evidence = fault_evidence(
        own.is_surprising,
        along / math.sqrt(before),
        allowed_along / before,
        math.sqrt(known) if own.is_aside else math.inf,
    )
    if own.evidence == 0.0 and evidence > 0.0:
        own.suspected = own.count
    own.evidence = min(max(own.evidence + evidence, 0.0), MOST_EVIDENCE)
    own.is_off, own.surprises = evidence > 0.0, own.surprises + own.is_surprising
    if own.is_surprising:
        copy_vector(own.residual, own.offset)
    if own.is_surprising and own.surprises == 1:
        own.is_abrupt = nis > DOUBLED * sample.alarm and own.agreed > 0
        _begin_course(configuration, health, sample)
    if HAS_COVARIANCE and own.surprises > 0:
        residual, course = vector(M), own.course
        for i in range(size):
            residual[i] = own.residual[i] + dot(innovation.slopes[i], own.influence)
        length = course.length
        extend_course(course, sample, own.period, residual, own.spread, size)
        own.is_unbroken &= course.length > length
        _watch_for_step(configuration, health, sample, residual, size)


@inline
def _begin_course(configuration: Record, health: Record, sample: Record) -> None:
    own = health.sensors[sample.member]
    was_troubled = own.faults & Fault.FROZEN.value | health.sensors[sample.sensor].faults & Fault.SILENT.value
    was_well = own.disagreement == 0.0 and own.period <= silence_limit(configuration, own) and not health.is_lost
    own.may_jump = own.is_abrupt and was_well and not was_troubled
    own.is_unbroken, own.course.length = True, 0


@inline
def _watch_for_step(configuration: Record, health: Record, sample: Record, residual: Array, size: int) -> None:
    """A step in one sensor alone is its own offset or a jump of the state, and once it is followed nothing shows
    which. So it is reported until the reading steps back. The only sensor of a model has the inputs to disagree
    with, unless the fault may lie in a nonlinear measurement."""
    own, step, left = health.sensors[sample.member], 0.0, 0.0
    if sample.t < own.jumped_until:
        is_followed = own.suspected != own.jumped_at  # until then the residual is the jump, which may change slowly
        for i in range(size):
            step += own.jump[i] ** 2 / sample.R[i, i]
            left += (residual[i] + own.jump[i] * is_followed) ** 2 / sample.R[i, i]
            own.jump[i] = own.jump[i] if is_followed else residual[i]
        if own.is_abrupt and DOUBLED * left < step:  # a filter that overshoots gets there too, but slowly
            own.jumped_until, own.may_jump = 0.0, False
            # The estimate has yet to come back.
            own.disagreement = max(own.disagreement, NOTICE * own.is_surprising)
    elif own.may_jump and own.is_unbroken and sample.t - own.course.since >= NOTICE:
        is_alone = HAS_OTHERS or (configuration.is_driven and configuration.sensors[0].is_linear)
        for other in range(MEMBERS):
            is_alone &= other == sample.member or health.sensors[other].evidence < DECISIVE
        is_still_there = DOUBLED * own.course.last > own.course.first
        if is_alone and is_still_there and growth_evidence(own.course) < 0.0:
            own.jumped_until, own.jumped_at = sample.t + configuration.memory_of_faults, own.suspected
            for i in range(size):
                own.jump[i] = own.course.evidence[STEP, i] / own.course.information[STEP, i]


@inline
def note_sample(
    configuration: Record, health: Record, sample: Record, innovation: Record, allowance: Record, outcome: Outcome
) -> None:
    own, settings = health.sensors[sample.member], configuration.sensors[sample.sensor]
    if HAS_OTHERS and own.is_stuck:  # it says nothing of the estimate
        health.next_review = 0.0
        return
    if not own.is_weighed:
        weigh_sample(configuration, health, sample, innovation, allowance)
    is_surprising = own.is_surprising or outcome == Outcome.FAILED
    own.surprise += (is_surprising - own.surprise) / RECENT
    own.agreed += not is_surprising
    own.near_misses *= innovation.nis > sample.alarm
    if own.evidence == 0.0:
        _clear(own, settings)
    for other in range(MEMBERS if HAS_ASSUMPTIONS and own.evidence >= DECISIVE and not own.is_refuted else 0):
        health.sensors[other].is_opposed = True
    for i in range(min(settings.size, M)):
        own.variance[i] = innovation.variance[i]
        if own.readings[i].repeats == 0 or own.count == 0:
            own.frozen_until[i] = own.pulled[i] = 0.0
        elif HAS_COVARIANCE and OUTPUT_IS_ANGLE[sample.sensor, i] and own.agreed > _SETTLING and not is_surprising:
            pull = innovation.residual[i] * (1.0 - sample.R[i, i] / own.variance[i])
            own.pulled[i] = own.pulled[i] / (1.0 + own.period / _PULL_MEMORY) + pull

    period = min(own.period, configuration.coast_after * 1e-9)
    if own.is_aside or (own.is_off and own.evidence >= DECISIVE):
        own.disagreement = min(own.disagreement + period, MOST_DISAGREEMENT)
    else:
        own.disagreement = max(own.disagreement - 0.5 * period, 0.0)
    if is_surprising and health.sensors[sample.sensor].faults == Fault.SILENT.value:  # the drift was never checked
        own.disagreement = max(own.disagreement, NOTICE)
    if is_surprising or health.is_lost or health.is_degraded or health.is_unplaced or own.is_stuck:
        health.next_review = 0.0
    own.count, own.is_weighed = own.count + 1, False
    copy_vector(sample.given, own.given)


@inline
def _clear(own: Record, settings: Record) -> None:
    """A gate that has given way shuts at once if it is stated. Any other expects the disturbance to come again, for
    about as long as a false alarm would take, and shuts faster if it has let an outlier in."""
    if own.open_gate > 0.0:
        was_outlier = own.surprises == 1 and own.is_abrupt
        own.open_gate *= 0.0 if settings.is_gated else 1.0 / FAR if was_outlier else 1.0 - FALSE_ALARM
    if own.is_aside:
        own.disagreement = 0.0
    forget_influence(own)
    own.is_aside, own.is_refuted, own.surprises = False, False, 0


@kernel
def note_assumption(health: Record, sample: Record, innovation: Record, outcome: Outcome) -> None:
    """An assumption says nothing against the estimate. `disagreement` is the time for which it has failed."""
    own, period = health.sensors[sample.member], min(sample.period, NOTICE)
    own.disagreement = max(own.disagreement + (-period if outcome == Outcome.USED else period), 0.0)
    if outcome == Outcome.USED:
        own.disagreement = min(own.disagreement, MOST_DISAGREEMENT)
    own.count, own.is_believed, own.is_opposed = own.count + 1, outcome == Outcome.USED, False
    copy_vector(innovation.variance, own.variance)
    copy_vector(sample.given, own.given)


@kernel
def note_width(configuration: Record, health: Record, sample: Record, estimate: Record, is_new: bool) -> None:
    """Test whether the covariance is too wide to linearise the measurement about.

    A filter that has done so claims too much, so it is not trusted again until the samples have agreed for a while.
    An observer that searches is only told.
    """
    limit = max(DOUBLED, 0.0 if is_new else estimate.innovation.variance[0] / sample.R[0, 0])
    if not bend(estimate.x, estimate.P, sample, configuration.model) <= limit:
        health.is_too_wide, health.too_wide_at, health.settling = True, sample.t, 0 if SEARCHES else _SETTLING
    elif health.is_too_wide:
        is_doubted = health.sensors[sample.member].evidence >= DECISIVE
        health.settling = _SETTLING if is_doubted and not SEARCHES else health.settling - 1
        health.is_too_wide = health.settling > 0 or sample.t - health.too_wide_at < configuration.patience


@kernel
def forget_agreement(configuration: Record, health: Record) -> None:
    """What surprised the old estimate does not count against a new one. A step that it explains counts as followed,
    and is believed sooner, since an offset would seldom be just the one that another state gives."""
    for member in range(MEMBERS):
        own = health.sensors[member]
        own.surprise = own.evidence = own.disagreement = own.open_gate = own.surprises = 0
        own.is_aside = own.is_refuted = False
        own.jumped_at = -1
        own.jumped_until = min(own.jumped_until, health.heard + configuration.coast_limit * 1e-9)
        forget_influence(own)
        for i in range(M):
            own.residual[i] = own.frozen_until[i] = own.pulled[i] = 0.0
    health.next_review = 0.0
