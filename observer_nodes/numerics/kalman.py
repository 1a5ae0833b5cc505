"""The continuous-discrete Kalman steps that several observers share.

Both steps add to the diagonal a bound on their own rounding error, about 1e-14 of each variance. That
keeps the covariance positive definite at any condition number, for less than a square-root form costs.
"""

import math

from observer_nodes.compiler.intrinsics import add_row, matrix, set_row, vector
from observer_nodes.compiler.link import Array, Record, constant, inline, kernel, placeholder
from observer_nodes.numerics.alignment import align, face
from observer_nodes.numerics.flow import transition
from observer_nodes.numerics.linalg import cholesky, copy_matrix, copy_vector, solve_lower
from observer_nodes.numerics.losses import is_mixed, mix, noise_share, tail_weight
from observer_nodes.numerics.model import HAS_ROTATIONS, M, N, clip_state, compare, retract, wrap_state
from observer_nodes.numerics.records import Outcome
from observer_nodes.numerics.rows import congruence, copy_rows, set_product, whiten_rows

_ROUNDING = constant(lambda sizes: 4.0 * (sizes["N"] + sizes["M"]) * 2.0**-52)
HAS_ASSUMPTIONS: bool = constant("HAS_ASSUMPTIONS")  # whether a sample can have a `share` below 1
_LEAST_VARIANCE = 1e-40  # a contracting model without noise would underflow to zero
_MOST_FORGETTING = 100.0  # e-foldings in one step; more would overflow, and changes nothing
_SETTLED = 1e-4  # squared change of the whitened residual at which iteration stops


@inline
def kalman_predict(
    x: Array, P: Array, span: Record, model: Record, forgetting_rate: float, max_variance: Array, shared: Array
) -> Outcome:
    """Integrate x' = f and P' = λP + F P + P Fᵀ + Q over the span. `shared` gets Φ."""
    Phi, Qd, moved = matrix(N, N), matrix(N, N), matrix(N, N)
    if HAS_ROTATIONS:
        align(x, P, span.u, model)
    if not transition(x, span, model, Phi, Qd):
        return Outcome.FAILED
    copy_rows(Phi, shared)
    wrap_state(x)
    clip_state(x, model)
    move_covariance(Phi, P, _ROUNDING, moved)
    add_noise(moved, Qd, forgetting_rate * span.dt, max_variance, P)
    return Outcome.USED


@inline
def propagate_covariance(P: Array, Phi: Array, Qd: Array, forgetting: float, max_variance: Array) -> None:
    """P = exp(forgetting) Φ P Φᵀ + Qd for any Φ, with no variance above its maximum."""
    moved = matrix(N, N)
    _move(Phi, P, _ROUNDING, moved)
    add_noise(moved, Qd, forgetting, max_variance, P)


@inline
def _move(Phi: Array, P: Array, rounding: float, moved: Array) -> None:
    congruence(Phi, P, moved)
    for i in range(N):
        for k in range(N):
            moved[i, i] += rounding * Phi[i, k] * Phi[i, k] * P[k, k]


@placeholder
def move_covariance(Phi: Array, P: Array, rounding: float, moved: Array) -> None:
    """moved = Φ P Φᵀ and the bound on its rounding. Generated code knows the model's sparse Φ."""
    _move(Phi, P, rounding, moved)


@inline
def add_noise(moved: Array, Qd: Array, forgetting: float, max_variance: Array, P: Array) -> None:
    """P = exp(forgetting) · moved + Qd, with no variance above its maximum."""
    growth, mean_growth = 1.0, 1.0
    if forgetting > 0.0:
        forgetting = min(forgetting, _MOST_FORGETTING)
        growth, mean_growth = math.exp(forgetting), math.expm1(forgetting) / forgetting
    too_wide = False
    for i in range(N):
        moved[i, i] += _LEAST_VARIANCE
        set_row(P[i], growth, moved[i], N)
        add_row(P[i], mean_growth, Qd[i], N)
        too_wide |= P[i, i] > max_variance[i]
    if too_wide:
        _limit(P, max_variance)


@kernel
def _limit(P: Array, max_variance: Array) -> None:
    """Scaling a row and its column keeps P positive definite."""
    for i in range(len(P)):
        if P[i, i] > max_variance[i]:
            shrink = math.sqrt(max_variance[i] / P[i, i])
            for j in range(len(P)):
                P[i, j] *= shrink
                P[j, i] *= shrink


@placeholder
def foresee(
    x: Array, P: Array, sample: Record, model: Record, residual: Array, H: Array, gain: Array, S: Array
) -> int:
    """Compare a sample with what x and P foretell, and return its number of values.

    H is the reading's slope, `gain` its covariance with the state, and the lower triangle of S the residual's.
    """
    size = compare(x, sample, model, residual, H)
    set_product(H, P, gain)
    for i in range(size):
        for j in range(i + 1):
            S[i, j] = sample.R[i, j]
            for k in range(N):
                if H[j, k] != 0.0:
                    S[i, j] += gain[i, k] * H[j, k]
    return size


@inline
def kalman_correct(
    x: Array, P: Array, sample: Record, model: Record, iterations: int, innovation: Record
) -> Outcome:
    """Correct x and P with a sample, unless its gate rejects it.

    With `iterations` above 1, h is linearised again at the corrected state: a Gauss-Newton step. Noise that is
    not Gaussian scales the step and what it takes from P, as its loss says.
    A sample with a `share` below 1 is tested by its own noise, and then used as if that were so many times larger.
    """
    point, residual, previous = vector(N), vector(M), vector(M)
    H, gain, S = matrix(M, N), matrix(M, N), matrix(M, M)
    if HAS_ROTATIONS:
        align(x, P, sample.u, model)
        face(x, P, sample, model)
    set_row(point, 1.0, x, N)
    size, weight, offset, curvature = 0, 1.0, 0.0, 1.0
    for iteration in range(iterations):
        if HAS_ROTATIONS:
            turned = vector(N)
            set_row(turned, 1.0, point, N)
            if iteration > 0:
                retract(x, turned)
            size = foresee(turned, P, sample, model, residual, H, gain, S)
        else:
            size = foresee(point, P, sample, model, residual, H, gain, S)
        for i in range(size):
            if iteration > 0:
                for k in range(N):
                    residual[i] += H[i, k] * (point[k] - x[k])
            else:
                innovation.residual[i], innovation.variance[i] = residual[i], S[i, i]

        is_shared = HAS_ASSUMPTIONS and sample.share < 1.0
        if HAS_ASSUMPTIONS and is_shared:
            if iteration == 0:
                _test(S, size, residual, innovation)
            for i in range(size):
                for j in range(i + 1):
                    S[i, j] += sample.R[i, j] * (1.0 / sample.share - 1.0)

        # With S = L Lᵀ and W = L⁻¹ H P, the step is x += Wᵀ L⁻¹ residual and P −= Wᵀ W.
        if not cholesky(S, size):
            return Outcome.FAILED
        solve_lower(S, size, residual)
        whiten_rows(S, size, gain)
        copy_matrix(S, innovation.root)
        for i in range(size):
            set_row(innovation.slopes[i], 1.0, H[i], N)
            set_row(innovation.gain[i], 1.0, gain[i], N)
        innovation.has_gain = True
        change, determinant = 0.0, 1.0
        for i in range(size):
            change += (residual[i] - previous[i]) ** 2
            determinant *= S[i, i] ** 2
            previous[i] = residual[i]
        if iteration == 0:
            if not is_shared:
                innovation.nis, innovation.determinant = change, determinant
            if is_mixed(sample):
                innovation.nis, rest, weight, offset, curvature = mix(
                    sample.mixture, residual[0], innovation.nis, noise_share(sample, S, size), size
                )
                innovation.determinant *= math.exp(rest)
            innovation.weight, innovation.offset = weight, offset * S[0, 0]
            if innovation.nis > sample.gate:
                return Outcome.REJECTED
            in_tail = tail_weight(innovation.nis, sample.tail, size)
            weight, curvature = weight * in_tail, curvature * in_tail
        residual[0] -= offset
        set_row(point, 1.0, x, N)
        for i in range(size):
            add_row(point, weight * residual[i], gain[i], N)
        if change < _SETTLED:
            break

    innovation.weight = weight
    for i in range(size if curvature < 1.0 else 0):
        set_row(gain[i], math.sqrt(curvature), gain[i], N)
    retract(x, point)
    wrap_state(point)
    set_row(x, 1.0, point, N)
    for j in range(N):
        row = vector(N)
        set_row(row, 1.0, P[j], N)
        row[j] *= 1.0 + _ROUNDING
        for i in range(size):
            add_row(row, -gain[i, j], gain[i], N)
        set_row(P[j], 1.0, row, N)
    if model.is_bounded:
        _project(x, P, model)
    return Outcome.USED


@kernel
def _test(S: Array, size: int, residual: Array, innovation: Record) -> None:
    root, whitened = matrix(M, M), vector(M)
    copy_matrix(S, root)
    copy_vector(residual, whitened)
    innovation.nis, innovation.determinant = 0.0 if cholesky(root, size) else math.inf, 1.0
    solve_lower(root, size, whitened)
    for i in range(size):
        innovation.nis += whitened[i] ** 2
        innovation.determinant *= root[i, i] ** 2


@kernel
def _project(x: Array, P: Array, model: Record) -> None:
    """Move to the likeliest state on each bound that is crossed, so that correlated states come along."""
    origin = vector(N)
    copy_vector(x, origin)
    for i in range(N):
        excess = x[i] - min(max(x[i], model.low[i]), model.high[i])
        if excess != 0.0:
            add_row(x, -excess / P[i, i], P[i], N)
    retract(origin, x)
    wrap_state(x)
    clip_state(x, model)
