"""The constant matrix of the immersion's metric: a solution of (46) in the paper of Sanfelice and Praly.

For a chain of integrators (A, B, C) and K = P⁻¹ Cᵀ / 2, (46) holds if

    Aᵀ P + P A − Cᵀ C + 2 q I + P B Bᵀ P / (q ν²) = 0.

Write 1 / (q ν²) = θ²ⁿ and divide the i-th derivative by θⁱ. That leaves a well-scaled Riccati equation, which
has a positive definite solution for every bandwidth θ past a threshold.
"""

from typing import NamedTuple

import numpy as np

from observer_nodes.compiler.link import Array

_STEP = 1.05
_CLEARANCE = 1.25  # at the threshold itself P is singular, and the gain infinite


class ChainWeights(NamedTuple):
    matrix: Array
    bandwidth: float  # θ
    decay: float  # q


def chain_weights(order: int, lipschitz: float, least_bandwidth: float) -> ChainWeights:
    """Solve (46) for ν = 1 / `lipschitz`, at `least_bandwidth` or as little above it as the bound allows."""
    bandwidth = least_bandwidth / _CLEARANCE
    while (
        _solve(order, lipschitz, bandwidth) is None
        or (found := _solve(order, lipschitz, _CLEARANCE * bandwidth)) is None
    ):
        bandwidth *= _STEP
    bandwidth *= _CLEARANCE
    return ChainWeights(found, bandwidth, (lipschitz / bandwidth**order) ** 2)


def _solve(order: int, lipschitz: float, bandwidth: float) -> Array | None:
    powers = bandwidth ** np.arange(order, dtype=float)
    A, first, last = np.eye(order, k=1), np.eye(order)[0], np.eye(order)[-1]
    seen = np.diag(first - 2 * (lipschitz * powers / bandwidth**order) ** 2)
    rates, vectors = np.linalg.eig(np.block([[-A.T, seen], [np.diag(last), A]]))
    growing = vectors[:, rates.real > 1e-6]
    if growing.shape[1] != order or np.linalg.cond(growing[order:]) > 1e12:
        return None
    scaled = (growing[:order] @ np.linalg.inv(growing[order:])).real
    scaled = (scaled + scaled.T) / 2
    return scaled / np.outer(powers, powers) / bandwidth if np.linalg.eigvalsh(scaled)[0] > 0 else None
