"""The G+D estimator of θ in Y = ψᵀθ: equations (16) and (17) of Wang, Ortega and Bobtsov, sampled.

Y and ψ come divided by the standard deviation of Y's noise, and θ̂_g and θ̂ start at zero. θ̂_g and Ω take one and
the same step, so (18), D θ = θ̂_g, holds for samples as exactly as it does in the paper.
"""

import math

import numpy as np

from observer_nodes.compiler.intrinsics import matrix, vector
from observer_nodes.compiler.link import Array, Record, inline, kernel
from observer_nodes.numerics.linalg import dot, invert, set_diagonal
from observer_nodes.numerics.model import M, N
from observer_nodes.numerics.records import record
from observer_nodes.numerics.rows import congruence

_RIDGE = 1e-11  # added to D, which is singular until the data determine θ
_LARGEST = 1e6  # the θ, in units of its scale, from which a new direction's first sample is still no surprise


def fit_record(n: int) -> np.dtype:
    return record(
        gradient=(float, n),  # θ̂_g
        Omega=(float, n, n),
        metric=(float, n, n),  # the gradient step is γ_g · metric · metricᵀ ψ
        noise=(float, n, n),  # the covariance of θ̂_g − D θ
        inverse=(float, n, n),  # D⁻¹
        solution=(float, n),  # D⁻¹ θ̂_g, which is Y / Δ
        delta=float,
        theta=(float, n),  # θ̂
        covariance=(float, n, n),  # a bound on the part of θ̂'s that noise causes
        unlearnt=float,  # exp(−γ ∫ Δ²): the share of its start that θ̂ still has
    )


@kernel
def begin(fit: Record) -> None:
    for i in range(N):
        fit.gradient[i] = fit.solution[i] = fit.theta[i] = 0.0
    set_diagonal(1.0, fit.Omega)
    set_diagonal(1.0, fit.metric)
    set_diagonal(0.0, fit.noise)
    set_diagonal(1.0 / _RIDGE, fit.inverse)
    set_diagonal(0.0, fit.covariance)
    fit.delta, fit.unlearnt = 0.0, 1.0


@inline
def _apply_transposed(A: Array, v: Array, product: Array) -> None:
    for j in range(N):
        product[j] = 0.0
    for i in range(N):
        for j in range(N):
            product[j] += v[i] * A[i, j]


@kernel
def descend(fit: Record, psi: Array, target: float, gain: float, normalise: bool) -> None:
    """(16a) and (16b) over one sample, by an implicit Euler step: it contracts for any gain and period.

    With `normalise`, the metric then shrinks along ψ by Potter's formula, which makes the steps least squares.
    """
    seen, step, row, spread = vector(N), vector(N), vector(N), vector(N)
    _apply_transposed(fit.metric, psi, seen)
    _apply_transposed(fit.Omega, psi, row)
    _apply_transposed(fit.noise, psi, spread)
    scale = 1.0 + gain * dot(seen, seen)
    error, variance = target - dot(psi, fit.gradient), 1.0 + dot(psi, spread)
    shrink = 1.0 / (1.0 + 1.0 / math.sqrt(scale)) if normalise else 0.0
    for i in range(N):
        step[i] = gain * dot(fit.metric[i], seen) / scale
    for i in range(N):
        fit.gradient[i] += step[i] * error
        for j in range(N):
            fit.Omega[i, j] -= step[i] * row[j]
            fit.metric[i, j] -= shrink * step[i] * seen[j]
            fit.noise[i, j] += variance * (step[i] * step[j]) - (step[i] * spread[j] + spread[i] * step[j])


@kernel
def mix(fit: Record, exposure: float) -> None:
    """(17), and the exact solution of (16c) for an `exposure` of γ δt."""
    D, first = matrix(N, N), vector(N)
    for i in range(N):
        for j in range(N):
            D[i, j] = -fit.Omega[i, j]
        D[i, i] += 1.0 + _RIDGE
    fit.delta = invert(D, fit.inverse)
    for i in range(N):
        first[i] = dot(fit.inverse[i], fit.gradient)
    share = -math.expm1(-exposure * fit.delta**2)
    fit.unlearnt *= (1.0 - share) * (fit.unlearnt > 1e-100)
    congruence(fit.inverse, fit.noise, D)
    for i in range(N):
        fit.solution[i] = first[i] + _RIDGE * dot(fit.inverse[i], first)  # undoes the ridge where D has rank
        fit.theta[i] += share * (fit.solution[i] - fit.theta[i])
        for j in range(N):
            fit.covariance[i, j] += share * (D[i, j] - fit.covariance[i, j])


@kernel
def add_uncertainty(fit: Record, psi: Array, size: int, scale: float, S: Array) -> None:
    """Add to S the covariance of ψᵀ `solution` for `size` rows ψ. It is vast where no sample has looked yet.

    `scale` is the square of θ's.
    """
    weights, unseen, spread = matrix(M, N), matrix(M, N), vector(N)
    for i in range(size):
        _apply_transposed(fit.inverse, psi[i], weights[i])
        _apply_transposed(fit.inverse, weights[i], unseen[i])
        _apply_transposed(fit.noise, weights[i], spread)
        for j in range(i + 1):
            S[i, j] += dot(spread, weights[j]) + scale * (_LARGEST * _RIDGE**2) ** 2 * dot(unseen[i], unseen[j])


@inline
def best_estimate(fit: Record, normalise: bool, theta: Array, covariance: Array) -> None:
    """Return θ̂ and a bound on its covariance.

    θ̂ stays at its start while any one direction is unseen. With `normalise`, θ̂_g is a sound estimate in all the
    others, so it takes the place of that start. This fades at the same rate as the paper's error.
    """
    for i in range(N):
        theta[i] = fit.theta[i] + fit.unlearnt * fit.gradient[i] * normalise
        for j in range(N):
            start = fit.noise[i, j] + dot(fit.Omega[i], fit.Omega[j]) if normalise else 1.0 * (i == j)
            covariance[i, j] = fit.covariance[i, j] + fit.unlearnt * start
