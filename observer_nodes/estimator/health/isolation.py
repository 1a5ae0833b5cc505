"""Whether a sensor that is at odds with the estimate is the one at fault, and so is to be set aside.

A sudden fault shows in the sensor's own residuals. A slow one drags the estimate along, and may show more in
another's. It is found by its signature in all innovations, which `lasting.evidence` keeps. Either way, the other
sensors must agree with the estimate as it would be without the suspect.
"""

import math

from observer_nodes.compiler.intrinsics import add_row, matrix, vector
from observer_nodes.compiler.link import Array, Record, inline, kernel
from observer_nodes.estimator.health.hypotheses import OUTLIER_ODDS
from observer_nodes.estimator.health.memory import DOUBLED, MOST_EVIDENCE
from observer_nodes.estimator.health.redundancy import hear_others, slopes_of
from observer_nodes.estimator.lasting.account import effect_of_culprit, is_culprit, remove_culprit
from observer_nodes.estimator.lasting.evidence import is_explained_by_another
from observer_nodes.estimator.lasting.memory import HAS_LASTING
from observer_nodes.numerics.linalg import copy_vector, dot
from observer_nodes.numerics.model import M, N
from observer_nodes.numerics.statistics import DECISIVE

_WITNESSES = 2  # since of two sensors that drift apart, either may be wrong


@inline
def isolate_fault(memory: Record, health: Record, lasting: Record, estimate: Record) -> None:
    sample, own = memory.sample, health.sensors[memory.sample.member]
    if HAS_LASTING and is_culprit(memory.configuration, lasting, sample.member) and not own.is_aside:
        _test_slow_fault(memory, health, lasting, estimate)
    is_far = memory.innovation.nis > sample.alarm * _excuse(memory.allowance)
    if is_far or (own.evidence >= DECISIVE and not own.is_aside):
        _test_sample(memory, health, lasting, estimate)


@inline
def _test_sample(memory: Record, health: Record, lasting: Record, estimate: Record) -> None:
    """An abrupt start counts as a witness. A sensor that is set aside stays so while the others agree. If they
    cannot do without it, the covariance grows until it agrees too."""
    sample, own = memory.sample, health.sensors[memory.sample.member]
    evidence, majority = _hear(memory, health, estimate, own.influence)
    is_abrupt, columns = own.is_abrupt and own.surprises > 0, memory.configuration.first_columns
    is_refuted = evidence >= OUTLIER_ODDS and majority + is_abrupt >= _WITNESSES
    if HAS_LASTING and not is_abrupt:
        is_refuted &= not is_explained_by_another(lasting, columns[sample.member], columns[sample.member + 1])
    own.is_refuted = majority > 0 if own.is_aside else is_refuted
    own.is_aside = own.is_refuted and (own.is_aside or own.evidence >= DECISIVE)
    if own.is_refuted:
        own.course.since = sample.t


@kernel
def _test_slow_fault(memory: Record, health: Record, lasting: Record, estimate: Record) -> None:
    own, influence = health.sensors[memory.sample.member], vector(N)
    effect_of_culprit(lasting, influence)
    if _hear(memory, health, estimate, influence)[1] >= _WITNESSES:
        own.is_refuted, own.is_aside, own.evidence = True, True, MOST_EVIDENCE
        copy_vector(influence, own.influence)
        for i in range(M):
            own.offset[i] = own.residual[i] + dot(memory.innovation.slopes[i], influence)
        remove_culprit(lasting)
    lasting.culprit = 0


@kernel
def _hear(memory: Record, health: Record, estimate: Record, influence: Array) -> tuple[float, int]:
    row = vector(N)
    error = as_one_reading(memory, health, estimate, influence, row)
    return hear_others(
        memory.configuration, health, memory.sample.member, memory.sample, estimate, influence, row, error, True
    )


@inline
def _excuse(allowance: Record) -> float:
    """A fault may have been learnt as a lasting error. So a sensor's own excuses only twice what it states."""
    return min(allowance.nis, DOUBLED * allowance.shared)


@kernel
def as_one_reading(memory: Record, health: Record, estimate: Record, influence: Array, row: Array) -> float:
    """Fill `row`, which comes zeroed, so that row · x is the sample along its residual, in deviations.

    Return that residual, which is of the estimate less `influence`.
    """
    H, scores, deviations, innovation = matrix(M, N), vector(M), vector(M), memory.innovation
    size = slopes_of(memory.configuration, health, memory.sample.member, memory.sample, estimate.x, H)
    for i in range(size):
        deviations[i] = math.sqrt(innovation.variance[i] * _excuse(memory.allowance) / innovation.weight)
        scores[i] = (health.sensors[memory.sample.member].residual[i] + dot(H[i], influence)) / deviations[i]
    error = math.sqrt(dot(scores, scores))
    for i in range(size if error > 0.0 else 0):
        add_row(row, scores[i] / (error * deviations[i]), H[i], N)
    return error
