"""How well the recent samples determine the state: the determinability Gramian along the estimate.

This is equation (11) of Bernard, Mimmo and Marconi for samples: G = Σ Ψ(τ, t)ᵀ Hᵀ R⁻¹ H Ψ(τ, t). The window
slides by blocks, so its cost does not depend on its length. A sample costs one transition, which a Kalman
filter has at hand; the eigenvalues are computed once a block.

Ψ runs the dynamics backward, so a stable mode makes G overflow. We form G⁻¹ instead, forward in time: it is
the covariance of a filter that has no process noise and knew nothing when the window began, but for the
usual size of each nuisance state.
"""

import math

from observer_nodes.compiler.intrinsics import add_row, matrix, vector
from observer_nodes.compiler.link import Array, Record, kernel
from observer_nodes.estimator.memory import EXCITATION_BLOCKS
from observer_nodes.numerics.alignment import UNKNOWN
from observer_nodes.numerics.flow import IS_INTEGRATED, transition
from observer_nodes.numerics.linalg import (
    cholesky,
    copy_matrix,
    copy_vector,
    diagonalise,
    dot,
    is_finite,
    make_semidefinite,
    set_diagonal,
    solve_lower,
)
from observer_nodes.numerics.model import HAS_ROTATIONS, ROTATIONS, M, N, compare
from observer_nodes.numerics.records import Outcome
from observer_nodes.numerics.rows import copy_rows, set_product, whiten_rows

IGNORANCE = 1e7  # the standard deviation that stands for knowing nothing
_LEAST_INFORMATION = 1e-12  # less than this is what that stand-in leaves, and is reported as 0
_WORST_CONDITION = 1e15
_ROUNDING = 1e-13
_SLACK = 1 + 1e-9  # keeps a sample that lies on an edge of the window inside it


@kernel
def watch(memory: Record, t: float, estimate: Record) -> None:
    """Follow the estimate to the event that `step` has just done, and add it if it was a sample in use."""
    monitor, configuration, sample, span = memory.monitor, memory.configuration, memory.sample, memory.span
    Phi, scratch = matrix(N, N), matrix(N, N)
    block = monitor.blocks[monitor.current]
    if monitor.started and t > monitor.t:
        if IS_INTEGRATED and span.t == monitor.t and not math.isnan(memory.Phi[0, 0]):
            copy_rows(memory.Phi, Phi)
        else:
            span.t, span.dt = monitor.t, t - monitor.t
            copy_vector(monitor.u, span.u)
            monitor.started = transition(monitor.x, span, configuration.model, Phi, scratch)
        set_product(Phi, block.Phi, scratch)
        copy_rows(scratch, block.Phi)
    if not monitor.started:
        _clear(monitor, t)
    if t >= monitor.t:
        monitor.t = t
        copy_vector(estimate.x, monitor.x)
        copy_vector(sample.u, monitor.u)

    is_full = (monitor.t - block.opened) * EXCITATION_BLOCKS * _SLACK >= configuration.excitation_window
    if is_full:
        make_semidefinite(block.information, block.root)
        monitor.current = (monitor.current + 1) % len(monitor.blocks)
        block = monitor.blocks[monitor.current]
        _open(block, monitor.t)

    if estimate.sensor >= 0 and estimate.outcome == Outcome.USED.value:
        residual, H, seen, R = vector(M), matrix(M, N), matrix(M, N), matrix(M, M)
        size = compare(estimate.x, sample, configuration.model, residual, H)
        set_product(H, block.Phi, seen)
        copy_matrix(sample.R, R)
        if cholesky(R, size):
            whiten_rows(R, size, seen)
            for output in range(size):
                for i in range(N):
                    add_row(block.information[i], sample.share * seen[output, i], seen[output], N)
    if is_full:
        make_semidefinite(block.information, block.root)
        _measure(monitor, configuration)
        if HAS_ROTATIONS:
            _note_unknown_heading(monitor.result, estimate.P)


@kernel
def _note_unknown_heading(result: Record, P: Array) -> None:
    """The Gramian takes an IMU's noise for motion that shows the heading. The covariance knows better."""
    for first in ROTATIONS:
        if P[first + 2, first + 2] > UNKNOWN:
            result.least, result.condition, result.poor = 0.0, _WORST_CONDITION, 1
            for i in range(N):
                result.weakest[i] = i == first + 2


@kernel
def _open(block: Record, t: float) -> None:
    block.opened = t
    set_diagonal(1.0, block.Phi)
    set_diagonal(0.0, block.information)


@kernel
def _clear(monitor: Record, t: float) -> None:
    monitor.started, monitor.t, monitor.since = True, t, t
    for index in range(len(monitor.blocks)):
        monitor.blocks[index].opened = -math.inf
    _open(monitor.blocks[monitor.current], t)
    monitor.result.least = monitor.result.condition = 0.0
    monitor.result.poor = 0
    for i in range(N):
        monitor.result.weakest[i] = 0.0


@kernel
def _measure(monitor: Record, configuration: Record) -> None:
    """Run that filter over the blocks in the window, oldest first. Its covariance is L Lᵀ."""
    L, spread, vectors = matrix(N, N), matrix(N, N), matrix(N, N)
    for i in range(N):
        L[i, i] = configuration.ignorance[i]
    finite = True
    for age in range(len(monitor.blocks)):
        block = monitor.blocks[(monitor.current + 1 + age) % len(monitor.blocks)]
        if monitor.t - block.opened <= configuration.excitation_window * _SLACK:
            finite &= _absorb(block, L)
    for i in range(N):
        for j in range(N):
            spread[i, j] = dot(L[i], L[j])
    diagonalise(spread, vectors)
    if not (finite and is_finite(spread) and is_finite(vectors)):
        _clear(monitor, monitor.t)
        return

    weakest, strongest, leading = 0, 0, 0
    for i in range(N):
        weakest = i if spread[i, i] > spread[weakest, weakest] else weakest
        strongest = i if spread[i, i] < spread[strongest, strongest] else strongest
    for i in range(N):
        leading = i if abs(vectors[i, weakest]) > abs(vectors[leading, weakest]) else leading
    widest, narrowest, result = max(spread[weakest, weakest], 1e-300), spread[strongest, strongest], monitor.result
    is_seen = widest * _LEAST_INFORMATION < 1.0
    result.least = 1.0 / widest if is_seen else 0.0
    result.condition = widest / narrowest if is_seen and narrowest * _WORST_CONDITION > widest else _WORST_CONDITION
    is_due = (monitor.t - monitor.since) * _SLACK >= configuration.excitation_window
    result.poor = is_due and result.least < configuration.min_excitation
    for i in range(N):
        result.weakest[i] = vectors[i, weakest] * math.copysign(1.0, vectors[leading, weakest])


@kernel
def _absorb(block: Record, L: Array) -> bool:
    """L becomes Φ L C⁻ᵀ, where C Cᵀ = I + Lᵀ W L and W is the block's information."""
    seen, C = matrix(N, N), matrix(N, N)
    for i in range(N):
        for k in range(N):
            add_row(seen[i], L[k, i], block.root[k], N)
    for i in range(N):
        for j in range(i + 1):
            C[i, j] = dot(seen[i], seen[j])
        C[i, i] = 1.0 + C[i, i] * (1.0 + _ROUNDING)
    if not cholesky(C, N):
        return False
    for i in range(N):
        solve_lower(C, N, L[i])
    set_product(block.Phi, L, seen)
    copy_rows(seen, L)
    return True
