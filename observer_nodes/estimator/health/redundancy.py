"""Whether other sensors rule out that the state has moved, so that one sensor's residual must be its own fault.

Two hypotheses give the residual the same variance. In one it is the sensor's error. In the other the plant's states
have jumped, by a multiple of their covariance. That must also explain why the other sensors still agree with the
estimate, which is the less likely the better they would have seen it. So geometry decides, and a sensor that is
blind to the jump adds nothing. States that belong to a sensor, such as its bias, would explain anything and stay.
"""

import math

from observer_nodes.compiler.intrinsics import add_row, clone_record, matrix, set_row, vector
from observer_nodes.compiler.link import Array, Record, inline, kernel
from observer_nodes.estimator.health.arrivals import is_live
from observer_nodes.estimator.health.memory import DOUBLED
from observer_nodes.estimator.members import MEMBERS, is_table
from observer_nodes.numerics.linalg import copy_vector, dot
from observer_nodes.numerics.linearity import compare_rarely
from observer_nodes.numerics.model import M, N
from observer_nodes.numerics.statistics import DECISIVE


@inline
def pose_as(configuration: Record, health: Record, member: int, probe: Record) -> None:
    """Make a copy of a sample stand for the last one of any member."""
    probe.sensor = configuration.owners[member]
    for i in range(M):
        probe.censored[i] = 0
    if member != probe.member:
        copy_vector(health.sensors[member].given, probe.given)


@kernel
def slopes_of(configuration: Record, health: Record, member: int, sample: Record, x: Array, H: Array) -> int:
    """H = ∂h/∂x of any member, as its last sample had it. Return its number of values."""
    probe = clone_record(sample)
    pose_as(configuration, health, member, probe)
    return compare_rarely(x, probe, configuration.model, vector(M), H)


@kernel
def hear_others(
    configuration: Record,
    health: Record,
    member: int,
    sample: Record,
    estimate: Record,
    influence: Array,
    row: Array,
    error: float,
    is_real: bool,
) -> tuple[float, int]:
    """Test a reading, `row · x` with noise of unit variance, that is `error` off. Unless it `is_real`, it is only
    imagined, and so are residuals of zero in the others.

    Return the evidence for its fault against a jump, and the majority of the others that agree with the estimate,
    as it would be without this member's `influence`. Only those count that read the state which matters most.
    One that disagrees cancels two that agree: after a second fault, those left may be too few to check each other.
    One that agrees only by a large lasting error of its own does not agree.
    """
    W, H, jump, gain, plant = matrix(N, N), matrix(M, N), vector(N), vector(N), configuration.is_plant
    for i in range(N):
        for j in range(N):
            W[i, j] = estimate.P[i, j] * plant[i] * plant[j]
    scale, majority, main, cost = error**2 / _project(W, row, gain), 0, 0, 0.0
    for i in range(N):
        main = i if row[i] ** 2 * W[i, i] > row[main] ** 2 * W[main, main] else main
    for other in range(MEMBERS):
        witness, settings = health.sensors[other], configuration.sensors[configuration.owners[other]]
        is_reading = other != member and settings.assumed == 0.0 and not is_table(configuration, other)
        if not (is_reading and is_live(configuration, health, other)):
            continue
        size = slopes_of(configuration, health, other, sample, estimate.x, H)
        residual, square, reads_it = vector(M), 0.0, False
        for i in range(size):
            residual[i] = witness.residual[i] + dot(H[i], influence)
            square += residual[i] ** 2 / min(witness.spread[i], DOUBLED * witness.variance[i])
            reads_it |= H[i, main] != 0.0
        was_outlier = witness.is_surprising and witness.evidence < DECISIVE
        agrees = (square <= settings.alarm or (was_outlier and not is_real)) and not witness.is_aside
        set_row(residual, 1.0 * is_real, residual, M)
        majority += reads_it * (1 if agrees or was_outlier else -2)
        for i in range(size):
            if agrees and H[i, main] != 0.0:  # a Kalman correction of the jump, with W in units of `scale`
                total, left = scale * _project(W, H[i], gain) + witness.spread[i], residual[i] - dot(H[i], jump)
                cost += _cost(left, total) - _cost(residual[i], witness.spread[i])
                add_row(jump, scale * left / total, gain, N)
                for k in range(N):
                    add_row(W[k], -scale * gain[k] / total, gain, N)
    cost += _cost(error - dot(row, jump), 1.0 + scale * _project(W, row, gain)) - _cost(error, 1.0 + error**2)
    return cost, majority


@inline
def _cost(residual: float, variance: float) -> float:
    """−log of a Gaussian density, but for a constant."""
    return 0.5 * (residual**2 / variance + math.log(variance)) if variance > 0.0 else math.nan


@kernel
def _project(W: Array, row: Array, gain: Array) -> float:
    """gain = W row. Return rowᵀ W row."""
    for i in range(N):
        gain[i] = dot(W[i], row)
    return dot(gain, row)
