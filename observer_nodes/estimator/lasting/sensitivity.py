"""Carry the estimate's sensitivity B to each lasting error, and publish the covariance that follows.

    prediction   B ← Φ B + Γ, where Γ = ∫ Φ ∂f/∂u dt for an input
    correction   B ← B + K g, where g = e − H B is the error's signature in the innovation

For an offset e is 1, and for a delay it is −H ẋ, since a late reading is of an earlier state.

An error need not be constant. A velocity is blind to a constant error of a position, and not to one that wanders.
So each column is carried twice. The second copy is the sensitivity to a Gauss-Markov error, whose past moves to
`rest`.
"""

import math

import numpy as np

from observer_nodes.compiler.intrinsics import add_row, matrix, set_row, vector
from observer_nodes.compiler.link import Array, Record, in_numpy, inline, kernel
from observer_nodes.estimator.lasting.memory import BOTH, COLUMNS, DELAY_COLUMNS, HAS_DELAYS, INPUT_COLUMNS
from observer_nodes.numerics.linalg import copy_vector, dot, is_finite, set_diagonal, solve_lower
from observer_nodes.numerics.model import M, N, U, dynamics, input_slopes, inputs_at
from observer_nodes.numerics.rows import are_finite, congruence, product_kernel, whitening_kernel

_ROUNDING = 1e-13  # of each variance, which keeps a sum of outer products positive definite
_multiply, _whiten = product_kernel(N, BOTH), whitening_kernel(BOTH)


@kernel
def carry(lasting: Record, Phi: Array, span: Record, x: Array, model: Record) -> None:
    """Follow a prediction to x, with Γ by the trapezoidal rule. An input of exactly zero is at rest: no error."""
    B, moved, u, rate = lasting.sensitivity, matrix(N, BOTH), vector(U), vector(N)
    inputs_at(span, 0.5 * span.dt, u)
    if HAS_DELAYS:
        dynamics(span.t + span.dt, x, u, model.parameters, rate)
        copy_vector(rate if is_finite(rate) else vector(N), lasting.rate)
    if INPUT_COLUMNS:
        G, push = matrix(N, U), matrix(N, BOTH)
        input_slopes(span.t + 0.5 * span.dt, x, u, model.parameters, G)
        for i in range(N):
            for j in range(U):
                if u[j] != 0.0 and math.isfinite(G[i, j]):
                    push[i, j] = push[i, COLUMNS + j] = 0.5 * span.dt * G[i, j]
                    push[i, U + j] = push[i, COLUMNS + U + j] = push[i, j] * u[j]
            add_row(B[i], 1.0, push[i], BOTH)
    _multiply(Phi, B, moved)
    if not is_finite(moved):
        set_diagonal(0.0, moved)
    for i in range(N):
        set_row(B[i], 1.0, moved[i], BOTH)
        if INPUT_COLUMNS:
            add_row(B[i], 1.0, push[i], BOTH)
    if lasting.has_rest:
        _move_rest(Phi, lasting.rest)


@kernel
def sign(lasting: Record, first: int, size: int, sample: Record, innovation: Record, signatures: Array) -> None:
    """Set each column's signature in the whitened innovation. The member's own begin at `first`, or −1 for none."""
    _multiply(innovation.slopes, lasting.sensitivity, signatures)
    for i in range(size):
        set_row(signatures[i], -1.0, signatures[i], BOTH)
        if first >= 0 and sample.y[i] != 0.0:
            signatures[i, first + i] += lasting.levels[first + i].unit
            signatures[i, COLUMNS + first + i] += lasting.levels[first + i].unit
            if HAS_DELAYS:
                change = dot(innovation.slopes[i], lasting.rate)
                signatures[i, DELAY_COLUMNS[sample.sensor]] -= change
                signatures[i, COLUMNS + DELAY_COLUMNS[sample.sensor]] -= change
    _whiten(innovation.root, size, signatures)


@kernel
def absorb(lasting: Record, first: int, size: int, sample: Record, innovation: Record, signatures: Array) -> None:
    """Follow a correction. B takes the gain that the filter would have without what it has `inherited`."""
    followed = 0.0
    for i in range(size):
        followed += innovation.weight * (1.0 - sample.R[i, i] / innovation.variance[i])
    weight = innovation.weight / (1.0 - lasting.inherited * max(1.0 - followed, 0.0))
    lasting.inherited *= max(1.0 - followed / N, 0.0)
    for i in range(size):
        for k in range(N):
            add_row(lasting.sensitivity[k], weight * innovation.gain[i, k], signatures[i], BOTH)
        lasting.has_rest |= first >= 0 and lasting.levels[first + i].excess > 0.0
    if lasting.has_rest:
        _correct_rest(lasting, first, size, sample, innovation)


@inline
def _correct_rest(lasting: Record, first: int, size: int, sample: Record, innovation: Record) -> None:
    """rest ← (I − K H) rest (I − K H)ᵀ + K excess Kᵀ"""
    K, kept = matrix(M, N), matrix(N, N)
    set_diagonal(1.0, kept)
    for i in range(size):
        column = vector(M)
        column[i] = innovation.weight
        solve_lower(innovation.root, size, column)
        for j in range(i, size):
            add_row(K[i], column[j], innovation.gain[j], N)
        for k in range(N):
            add_row(kept[k], -K[i, k], innovation.slopes[i], N)
    _move_rest(kept, lasting.rest)
    for i in range(size if first >= 0 else 0):
        level = lasting.levels[first + i]
        set_row(K[i], level.unit * math.sqrt(level.excess) * (sample.y[i] != 0.0), K[i], N)
        _add_square(K[i], lasting.rest)


@kernel
def _move_rest(A: Array, rest: Array) -> None:
    rounding = vector(N)
    for i in range(N):
        for k in range(N):
            rounding[i] += _ROUNDING * A[i, k] ** 2 * rest[k, k]
    congruence(A, rest, rest)
    for i in range(N):
        rest[i, i] += rounding[i]


@inline
@in_numpy(lambda column, C: np.add(C, np.outer(column, column) + np.diag(_ROUNDING * column**2), out=C))
def _add_square(column: Array, C: Array) -> None:
    for i in range(N):
        add_row(C[i], column[i], column, N)
        C[i, i] += _ROUNDING * column[i] ** 2


@kernel
def add_column(lasting: Record, column: int, share: float, C: Array) -> None:
    """Add a `share` of one column's covariance to C."""
    scaled, deviation = vector(N), math.sqrt(share * lasting.variances[column])
    for i in range(N):
        scaled[i] = deviation * lasting.sensitivity[i, column]
    _add_square(scaled, C)


@kernel
def fade(lasting: Record, column: int, kept: float) -> None:
    """Keep a share of a column's error. The rest of it has been replaced by another, but what it did remains."""
    if lasting.variances[column] > 0.0:
        add_column(lasting, column, 1.0 - kept**2, lasting.rest)
        lasting.has_rest = True
    for i in range(N):
        lasting.sensitivity[i, column] *= kept


@kernel
def forget_sensitivity(lasting: Record) -> None:
    set_diagonal(0.0, lasting.sensitivity)
    set_diagonal(0.0, lasting.rest)


@kernel
def publish(lasting: Record, most: Array, P: Array) -> None:
    """Add the lasting errors to P, with no variance raised past `most`."""
    added, shrink = matrix(N, N), vector(N)
    for i in range(N):
        set_row(added[i], 1.0, lasting.rest[i], N)
    for column in range(BOTH):
        if lasting.variances[column] > 0.0:
            add_column(lasting, column, 1.0, added)
    if not are_finite(added):  # an unstable plant has coasted, and P is at its limit
        forget_sensitivity(lasting)
        return
    for i in range(N):
        room = max(most[i] - P[i, i], 0.0)
        shrink[i] = math.sqrt(room / added[i, i]) if added[i, i] > room else 1.0
    for i in range(N):
        for j in range(N):
            P[i, j] += (shrink[i] * shrink[j]) * added[i, j]
