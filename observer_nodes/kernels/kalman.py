"""The continuous-discrete Kalman steps that several observers share.

Both steps add to the diagonal a bound on their own rounding error, about 1e-14 of each variance. That
keeps the covariance positive definite at any condition number, for less than a square-root form costs.
"""

import math

from observer_nodes.kernels.flow import transition
from observer_nodes.kernels.intrinsics import matrix, vector
from observer_nodes.kernels.linalg import (
    cholesky,
    copy_vector,
    multiply,
    sandwich,
    solve_lower,
    solve_lower_rows,
)
from observer_nodes.kernels.link import Array, Record, constant, inline
from observer_nodes.kernels.model import M, N, compare, wrap_state
from observer_nodes.kernels.records import Outcome

_ROUNDING = constant(lambda sizes: 4.0 * (sizes["N"] + sizes["M"]) * 2.0**-52)
_LEAST_VARIANCE = 1e-40  # a contracting model without noise would underflow to zero
_MOST_FORGETTING = 100.0  # e-foldings in one step; more would overflow, and changes nothing
_SETTLED = 1e-4  # squared change of the whitened residual at which iteration stops


@inline
def kalman_predict(
    x: Array, P: Array, span: Record, model: Record, forgetting_rate: float, max_variance: Array
) -> Outcome:
    """Integrate x' = f and P' = λP + F P + P Fᵀ + Q over the span."""
    Phi, Qd = matrix(N, N), matrix(N, N)
    if not transition(x, span, model, Phi, Qd):
        return Outcome.FAILED
    wrap_state(x)
    propagate_covariance(P, Phi, Qd, forgetting_rate * span.dt, max_variance)
    return Outcome.USED


@inline
def propagate_covariance(P: Array, Phi: Array, Qd: Array, forgetting: float, max_variance: Array) -> None:
    """P = exp(forgetting) Φ P Φᵀ + Qd, with no variance above its maximum."""
    scratch, margin = matrix(N, N), vector(N)
    for i in range(N):
        margin[i] = _LEAST_VARIANCE
        for k in range(N):
            if Phi[i, k] != 0.0:
                margin[i] += _ROUNDING * Phi[i, k] ** 2 * P[k, k]
    sandwich(Phi, P, scratch, P)
    for i in range(N):
        P[i, i] += margin[i]

    growth, mean_growth = 1.0, 1.0
    if forgetting > 0.0:
        forgetting = min(forgetting, _MOST_FORGETTING)
        growth, mean_growth = math.exp(forgetting), math.expm1(forgetting) / forgetting
    for i in range(N):
        for j in range(N):
            P[i, j] = growth * P[i, j] + mean_growth * Qd[i, j]

    for i in range(N):
        if P[i, i] > max_variance[i]:  # scaling a row and its column keeps P positive definite
            shrink = math.sqrt(max_variance[i] / P[i, i])
            for j in range(N):
                P[i, j] *= shrink
                P[j, i] *= shrink


@inline
def kalman_correct(
    x: Array, P: Array, sample: Record, model: Record, iterations: int, innovation: Record
) -> Outcome:
    """Correct x and P with a sample, unless its gate rejects it.

    With `iterations` above 1, h is linearised again at the corrected state: a Gauss-Newton step.
    """
    prior, residual, previous = vector(N), vector(M), vector(M)
    H, gain, S = matrix(M, N), matrix(M, N), matrix(M, M)
    copy_vector(x, prior)
    size, iteration = 0, 0
    while True:
        size = compare(x, sample, model, residual, H)
        multiply(H, P, gain)
        for i in range(size):
            if iteration > 0:
                for k in range(N):
                    residual[i] += H[i, k] * (x[k] - prior[k])
            for j in range(i + 1):
                S[i, j] = sample.R[i, j]
                for k in range(N):
                    if H[j, k] != 0.0:
                        S[i, j] += gain[i, k] * H[j, k]
            if iteration == 0:
                innovation.residual[i], innovation.variance[i] = residual[i], S[i, i]

        # With S = L Lᵀ and W = L⁻¹ H P, the step is x += Wᵀ L⁻¹ residual and P −= Wᵀ W.
        if not cholesky(S, size):
            return Outcome.FAILED
        solve_lower(S, size, residual)
        solve_lower_rows(S, size, gain)
        change, determinant = 0.0, 1.0
        for i in range(size):
            change += (residual[i] - previous[i]) ** 2
            determinant *= S[i, i] ** 2
            previous[i] = residual[i]
        if iteration == 0:
            innovation.nis, innovation.determinant = change, determinant
            if change > sample.gate:
                return Outcome.REJECTED
        copy_vector(prior, x)
        for i in range(size):
            for k in range(N):
                x[k] += gain[i, k] * residual[i]
        iteration += 1
        if iteration >= iterations or change < _SETTLED:
            break

    wrap_state(x)
    for j in range(N):
        P[j, j] *= 1.0 + _ROUNDING
    for i in range(size):
        for j in range(N):
            for k in range(N):
                P[j, k] -= gain[i, j] * gain[i, k]
    return Outcome.USED
