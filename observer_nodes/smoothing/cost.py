"""The cost of a path: −2 log of its probability, but for a constant. Each node has up to two terms.

- Its *defect*, by which the model misses it from the node before, over the process noise. For the first node that
  is the distance from the prior. A surprising one goes by Huber's loss, so the path follows a disturbance.
  Student's t would gather that into kicks. A jump is such a kick: where the first path has found that there may
  be one, each state's part can go by Student's t instead, with the observer's variance as its scale.
- Its sample's residual, under the sensor's own loss. Beyond the node's `limit` that levels off.
"""

import math

from observer_nodes.compiler.intrinsics import add_row, matrix, set_row, vector
from observer_nodes.compiler.link import Array, Record, kernel
from observer_nodes.numerics.linalg import cholesky, copy_matrix, copy_vector, dot, set_diagonal, solve_lower
from observer_nodes.numerics.linearity import compare_rarely
from observer_nodes.numerics.losses import (
    huber_loss,
    is_mixed,
    mix,
    outlier_loss,
    student_cost,
    tail_cost,
    tail_weight,
)
from observer_nodes.numerics.model import M, N, subtract_states
from observer_nodes.numerics.rows import are_finite, whiten_rows
from observer_nodes.smoothing.steps import ROUNDING, linearise_span

_FLOOR = 1e-14  # of the observer's variance, added to the process noise: a constant may then differ by rounding
_BROKEN = 1e4  # times the knee. A larger defect is no noise, but one that a first path has left.
_MOST_FORGETTING = 20.0  # e-foldings in one span


@kernel
def foresee(origin: Array, node: Record, smoother: Record, x: Array, Phi: Array, Q: Array) -> None:
    """Set x to where the model leads from the node before, and Q to the covariance of the defect."""
    if node.is_first:
        copy_vector(smoother.mean, x)
        set_diagonal(0.0, Phi)
        set_diagonal(0.0, Q)
    else:
        linearise_span(origin, node, smoother, x, Phi, Q)
    forgotten = math.expm1(min(smoother.forgetting_rate * node.span.dt, _MOST_FORGETTING))
    for i in range(N):
        own = smoother.variance[i] if node.is_first else (_FLOOR + forgotten) * node.variance[i]
        Q[i, i] = (Q[i, i] + own + node.extra[i]) * (1.0 + ROUNDING) + 1e-100


@kernel
def process_cost(node: Record, smoother: Record, foreseen: Array, x: Array, Q: Array) -> tuple[float, float]:
    """Return the defect's cost, and the weight of the process noise for it, which is 0 for a jump."""
    defect, root = vector(N), matrix(N, N)
    subtract_states(x, foreseen, defect)
    copy_matrix(Q, root)
    if not cholesky(root, N):
        return math.inf, 1.0
    jump = smoother.knee if node.is_loose else math.inf
    for i in range(N if node.is_loose else 0):
        jump += student_cost(defect[i] ** 2 / node.variance[i], smoother.knee)
    solve_lower(root, N, defect)
    square = dot(defect, defect)
    if node.is_first:
        return square, 1.0
    broken = _BROKEN * smoother.knee
    cost, weight = huber_loss(min(square, broken), smoother.alarm)
    cost *= 1.0 + math.log(max(square / broken, 1.0))
    return (jump, 0.0) if jump < cost else (cost, weight if square < broken else 1.0)


@kernel
def sample_cost(node: Record, smoother: Record, x: Array, residual: Array, H: Array) -> tuple[float, float]:
    """Return the cost at x, and the weight for an outlier. Leave the whitened residual and slopes of the Gaussian
    that stands for the sensor's own loss there. All rows come zeroed."""
    sample, root = node.sample, matrix(M, M)
    if not node.limit > 0.0:
        return 0.0, 0.0
    size = compare_rarely(x, sample, smoother.model, residual, H)
    copy_matrix(sample.R, root)
    cholesky(root, size)
    solve_lower(root, size, residual)
    whiten_rows(root, size, H)
    square, rest, weight = dot(residual, residual), 0.0, 1.0
    if not (square < math.inf and are_finite(H)):
        return 2.0 * node.limit, 0.0
    if is_mixed(sample):
        square, rest, weight, offset, _ = mix(sample.mixture, residual[0], square, 1.0, size)
        residual[0] -= offset
    root_weight = math.sqrt(sample.share * weight * tail_weight(square, sample.tail, size))
    for i in range(size):
        residual[i] *= root_weight
        set_row(H[i], root_weight, H[i], N)
    cost, weight = outlier_loss(tail_cost(square, sample.tail, size), node.limit)
    return sample.share * (cost + rest), weight


@kernel
def add_information(weight: float, residual: Array, H: Array, ahead: Record) -> None:
    for i in range(M if weight > 0.0 else 0):
        add_row(ahead.slope, weight * residual[i], H[i], N)
        for k in range(N):
            add_row(ahead.S[k], weight * H[i, k], H[i], N)
