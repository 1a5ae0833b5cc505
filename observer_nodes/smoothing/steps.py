"""What the smoother's passes share: their record, and the linearised steps."""

import math

import numpy as np

from observer_nodes.compiler.intrinsics import add_row, matrix, set_row, vector
from observer_nodes.compiler.link import Array, Record, kernel
from observer_nodes.numerics.flow import transition
from observer_nodes.numerics.linalg import (
    cholesky,
    copy_vector,
    dot,
    is_finite,
    set_diagonal,
    solve_lower,
)
from observer_nodes.numerics.linearity import compare_rarely
from observer_nodes.numerics.losses import is_mixed, mix, noise_share
from observer_nodes.numerics.model import M, N, clip_state, retract, subtract_states
from observer_nodes.numerics.records import Sizes, record
from observer_nodes.numerics.rows import set_product, whiten_rows

ROUNDING = 1e-13
GROSS = 4.0  # times the alarm level, which healthy noise never reaches
NEAR = 9.0  # squared deviations
_TINY = 1e-20


def filter_record(n: int) -> np.dtype:
    """A Gaussian about a point of the path: its mean is `error` away from `x`.

    `coasted` is the seconds since the filter last used a sample.
    """
    return record(x=(float, n), error=(float, n), P=(float, n, n), coasted=float)


def ahead_record(n: int) -> np.dtype:
    """What the samples from a node on say of it, and the deviation that lasting errors give that."""
    return record(S=(float, n, n), slope=(float, n), lasting=(float, n), has_lasting=bool)


def smoother_record(sizes: Sizes) -> np.dtype:
    n = sizes.states
    gate = record(
        limit=float,  # on the NIS, while the model fits
        size=int,
        level=float,  # the recent NIS for each value
        has_missed=bool,  # its last sample did not pass
    )
    contest = record(samples=int, since=float, node=int)
    return record(
        model=sizes.model,
        mean=(float, n),  # of the prior
        variance=(float, n),
        forgetting_rate=float,
        patience=float,
        gates=(gate, sizes.sensors),
        is_assumed=(bool, sizes.sensors),
        forward=filter_record(n),
        backward=filter_record(n),
        # Of `retrace`
        carried=(float, n),  # the variance of a disturbance that is yet to be handed out
        has_filter=bool,
        is_attached=bool,
        awaited=int,  # the only sensor that can attach it again, or -1
        contests=(contest, sizes.sensors),
        first_node=int,  # the number of the block's first
        jumps=int,  # that it has found in the block
        # Of the sweeps
        ahead=ahead_record(n),
        alarm=float,  # the square of a defect that is surprising
        knee=float,  # and of one that is an outlier
        reweighs=bool,  # outliers go by the present path, and no longer by the first
        step=float,  # the share of the Gauss-Newton step to try
        cost=float,
        change=float,  # the largest move of a state, in its deviations
    )


@kernel
def linearise_span(origin: Array, node: Record, smoother: Record, x: Array, Phi: Array, Qd: Array) -> None:
    """Carry `origin` over the node's span into x. Where that fails, the state stays and nothing is known of it."""
    copy_vector(origin, x)
    is_span = node.span.dt > 0.0 and not node.is_held
    is_moved = is_span and transition(x, node.span, smoother.model, Phi, Qd)
    if not (is_moved and is_finite(x) and is_finite(Phi) and is_finite(Qd)):
        copy_vector(origin, x)
        set_diagonal(1.0, Phi)
        set_diagonal(0.0, Qd)
        for i in range(N if is_span else 0):
            Qd[i, i] = smoother.variance[i]
    clip_state(x, smoother.model)


@kernel
def nonlinearity(x: Array, offset: Array, node: Record, smoother: Record) -> float:
    """The share of an `offset` from x that the linearised dynamics get wrong, for each second."""
    if node.span.dt == 0.0:
        return 0.0
    start, wrapped, there, here, apart = vector(N), vector(N), vector(N), vector(N), vector(N)
    Phi, Qd = matrix(N, N), matrix(N, N)
    copy_vector(x, start)
    add_row(start, 1.0, offset, N)
    retract(x, start)
    linearise_span(start, node, smoother, there, Phi, Qd)
    linearise_span(x, node, smoother, here, Phi, Qd)
    subtract_states(there, here, apart)
    subtract_states(start, x, wrapped)  # an unknown angle's offset can exceed half a turn
    wrong, size = 0.0, _TINY
    for i in range(N):
        linear, unit = dot(Phi[i], wrapped), math.sqrt(node.variance[i]) + _TINY
        wrong = max(wrong, abs(apart[i] - linear) / unit)
        size = max(size, abs(linear) / unit, abs(wrapped[i]) / unit)
    return wrong / size / node.span.dt


@kernel
def weigh(gaussian: Record, sample: Record, model: Record, spread: float, noise: float, gate: float) -> float:
    """Return a sample's NIS under the covariance `spread` · H P Hᵀ + `noise` · R. Up to `gate`, correct with it."""
    residual, H, gain, S = vector(M), matrix(M, N), matrix(M, N), matrix(M, M)
    size, nis = compare_rarely(gaussian.x, sample, model, residual, H), 0.0
    set_product(H, gaussian.P, gain)
    for i in range(size):
        residual[i] -= dot(H[i], gaussian.error)
        for j in range(i + 1):
            S[i, j] = spread * dot(gain[i], H[j]) + noise * sample.R[i, j]
    if not cholesky(S, size):
        return math.inf
    solve_lower(S, size, residual)
    for i in range(size):
        nis += residual[i] ** 2
    if not nis < math.inf:
        return math.inf
    weight = 1.0
    if is_mixed(sample):
        nis, _, weight, offset, _ = mix(sample.mixture, residual[0], nis, noise_share(sample, S, size), size)
        residual[0] -= offset
    if nis <= gate:
        whiten_rows(S, size, gain)
        for i in range(size):
            add_row(gaussian.error, weight * residual[i], gain[i], N)
            set_row(gain[i], math.sqrt(weight), gain[i], N)
        for j in range(N):
            row = vector(N)
            set_row(row, 1.0, gaussian.P[j], N)
            row[j] *= 1.0 + 0.1 * ROUNDING
            for i in range(size):
                add_row(row, -gain[i, j], gain[i], N)
            set_row(gaussian.P[j], 1.0, row, N)
    return nis
