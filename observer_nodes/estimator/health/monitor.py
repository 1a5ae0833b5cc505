"""The running statistics of each sensor's innovations. This runs at every sample, so it does little."""

import math

from observer_nodes.compiler.link import Record, inline, kernel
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
)
from observer_nodes.estimator.members import MEMBERS
from observer_nodes.numerics.linalg import copy_vector
from observer_nodes.numerics.linearity import bend
from observer_nodes.numerics.model import OUTPUT_IS_ANGLE, M, N
from observer_nodes.numerics.records import Outcome

_SURPRISE_WEIGHT = 0.05  # of each sample in the running share: 14 surprises in a row pass one half
_MEAN_WEIGHT = 1 / 8  # of each sample in the running mean of its innovation
_CLIP = 4.0  # deviations, so that an outlier or two do not pass for a bias
_FAR_OFF = 3.0  # deviations. An error that lasts does not average out, so its mean must be as far off as a sample.
_UNKNOWN_SPREAD = 4.0  # an observer without a covariance is allowed twice the sensor's std
_FORGIVING = 0.995  # what is left of the blame after a sample that agrees
_SETBACK = 3  # agreeing samples that one which does not agree costs a sensor that is set aside
_WIDER = 10.0  # times the last innovation's variance, as after an outage
_SETTLING_TIME, _PULL_MEMORY = 2.0, 10.0  # s


@inline
def note_sample(
    configuration: Record, health: Record, sample: Record, innovation: Record, allowance: Record, outcome: Outcome
) -> None:
    """The sample is judged with the `allowance` for lasting errors. The gate and the votes know of none."""
    own, settings = health.sensors[sample.member], configuration.sensors[sample.sensor]
    if HAS_OTHERS and own.is_stuck:  # it says nothing of the estimate
        health.next_review = 0.0
        return
    most = allowance.shared if own.is_vouched_against else math.inf
    excuse = min(allowance.nis, most)
    size, nis, is_biased = min(settings.size, M), innovation.nis / excuse, False
    for i in range(size):
        value, allowed = own.innovations[i], min(allowance.variance[i], most)
        own.variance[i] = (
            innovation.variance[i] if innovation.variance[i] > 0.0 else _UNKNOWN_SPREAD * sample.R[i, i]
        )
        score = innovation.residual[i] - (innovation.offset if i == 0 else 0.0)
        score *= math.sqrt(innovation.weight / (own.variance[i] * allowed))
        if not HAS_COVARIANCE:
            nis += score * score
        score = min(score, _CLIP) if score > -_CLIP else -_CLIP
        if own.readings[i].repeats == 0 or own.count == 0:
            value.repeats_fitted, value.frozen_until, value.pulled = abs(score) < _CLIP, 0.0, 0.0
        elif OUTPUT_IS_ANGLE[sample.sensor, i] and own.agreed > 4 * REGULAR:
            pull = innovation.residual[i] * (1.0 - sample.R[i, i] / own.variance[i]) * HAS_COVARIANCE
            value.pulled = value.pulled / (1.0 + own.period / _PULL_MEMORY) + pull
        value.mean += _MEAN_WEIGHT * (score - value.mean)
        limit = _FAR_OFF**2 - (_FAR_OFF**2 - BIASED**2) / allowed
        is_biased |= (value.mean**2 > limit) & (value.mean * score > 0.5 * BIASED)
    nis = nis if nis < 1e30 else 1e30

    surprised = outcome == Outcome.FAILED or nis > sample.alarm
    own.surprise += _SURPRISE_WEIGHT * (surprised - own.surprise)
    own.level += (min(nis * excuse / size, own.nis) - own.level) * (1 / 3)
    if surprised:
        own.agreed = max(own.agreed - _SETBACK, 0) if own.is_aside else 0
    else:
        _note_agreement(own, settings, nis)
    if not (surprised or innovation.nis > sample.alarm):
        _close_gate(own, settings)
    own.nis = nis * excuse / size

    period = min(own.period, 2.0 * NOTICE)
    if is_biased or own.is_aside or (own.surprise > 0.5 and surprised) or (own.run.length >= RUN and surprised):
        own.disagreement = min(own.disagreement + period, MOST_DISAGREEMENT)
    else:
        own.disagreement = max(own.disagreement - 0.5 * period, 0.0)
    if surprised and health.sensors[sample.sensor].faults == Fault.SILENT.value:  # the drift was never checked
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
    own, period = health.sensors[sample.member], min(sample.period, NOTICE)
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
def _close_gate(own: Record, settings: Record) -> None:
    if own.reach > 0.0:
        was_outlier = own.run.length == 1 and own.run.first_nis > 4.0 * settings.alarm
        own.reach *= 0.1 if was_outlier else settings.closing
    own.run.length, own.pressure = 0, max(own.pressure - 1 / 3, 0.0)


@inline
def _note_agreement(own: Record, settings: Record, nis: float) -> None:
    own.has_agreed = True
    own.agreed = max(own.agreed - _SETBACK, 0) if own.is_aside and nis > settings.agreement else own.agreed + 1
    if not own.is_aside:
        own.blame *= _FORGIVING
    if own.agreed >= RUN + own.blame * own.is_aside or (own.is_aside and not own.is_contradicted):  # a mere burst
        own.disagreement *= not own.is_aside
        own.is_aside = own.is_vouched_against = False


@inline
def has_widened(own: Record, innovation: Record) -> bool:
    return innovation.variance[0] > _WIDER * own.variance[0]


@kernel
def note_width(configuration: Record, health: Record, sample: Record, estimate: Record, is_new: bool) -> None:
    """Test whether the covariance is too wide to linearise the measurement about.

    A filter that has done so claims too much, so it is not trusted again until the samples have agreed for a while.
    An observer that searches is only told.
    """
    own = health.sensors[sample.member]
    limit = 4.0 if is_new else max(4.0, estimate.innovation.variance[0] / sample.R[0, 0])
    if not bend(estimate.x, estimate.P, sample, configuration.model) <= limit:
        health.is_too_wide, health.too_wide_at, health.settling = True, sample.t, 0 if SEARCHES else 2 * N + 8
    elif health.is_too_wide:
        health.settling = min(health.settling + (-1 if own.agreed > 0 else 4), 2 * N + 8)
        health.is_too_wide = health.settling > 0 or sample.t - health.too_wide_at < _SETTLING_TIME


@kernel
def forget_agreement(health: Record) -> None:
    """What surprised the old estimate does not count against a new one."""
    for member in range(MEMBERS):
        own = health.sensors[member]
        own.surprise = own.level = own.nis = own.disagreement = own.reach = own.pressure = 0.0
        own.run.length, own.is_aside, own.is_vouched_against = 0, False, False
        for i in range(M):
            value = own.innovations[i]
            own.left[i] = value.mean = value.frozen_until = value.pulled = 0.0
    health.next_review = 0.0
