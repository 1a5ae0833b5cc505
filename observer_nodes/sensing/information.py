"""Kernels that the planners share: what a reading takes from a covariance, and where the rivals are."""

import math

from observer_nodes.compiler.intrinsics import add_row, matrix, vector
from observer_nodes.compiler.link import Array, inline
from observer_nodes.numerics.linalg import diagonalise, dot
from observer_nodes.numerics.model import N
from observer_nodes.numerics.rows import congruence

FADING = 0.15  # the outer part of a reach or of a field of view, over which readings cease to count


@inline
def propagate(Phi: Array, Qd: Array, P: Array) -> None:
    """P = Φ P Φᵀ + Qd"""
    congruence(Phi, P, P)
    for i in range(N):
        add_row(P[i], 1.0, Qd[i], N)


@inline
def inform(P: Array, h: Array, weight: float) -> None:
    """P⁻¹ += weight · h hᵀ"""
    gain = vector(N)
    for i in range(N):
        add_row(gain, h[i], P[i], N)
    scale = weight / (1.0 + weight * dot(gain, h))
    for i in range(N):
        add_row(P[i], -scale * gain[i], gain, N)


@inline
def long_axis(P: Array, scales: Array, offset: Array) -> float:
    """Return the largest variance of the states times their `scales`. `offset`, which must be zero, becomes one
    deviation along that direction, with the states that follow it."""
    scaled, axes, longest = matrix(N, N), matrix(N, N), 0
    for i in range(N):
        for j in range(N):
            scaled[i, j] = scales[i] * P[i, j] * scales[j]
    diagonalise(scaled, axes)
    for i in range(N):
        longest = i if scaled[i, i] > scaled[longest, longest] else longest
    variance = scaled[longest, longest]
    if not variance > 0.0:
        return 0.0
    for i in range(N):
        for j in range(N):
            offset[i] += P[i, j] * scales[j] * axes[j, longest] / math.sqrt(variance)
    return variance
