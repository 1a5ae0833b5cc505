"""How well the recent samples determine the state: the determinability Gramian along the estimate.

This is equation (11) of Bernard, Mimmo and Marconi for samples: G = Σ Ψ(τ, t)ᵀ Hᵀ R⁻¹ H Ψ(τ, t). The window
slides by blocks, so its cost does not depend on its length. A sample costs one transition; the inverse
and the eigenvalues are computed once a block.
"""

import math

from observer_nodes.estimator.memory import EXCITATION_BLOCKS
from observer_nodes.kernels.flow import transition
from observer_nodes.kernels.intrinsics import matrix, vector
from observer_nodes.kernels.linalg import (
    cholesky,
    copy_matrix,
    copy_vector,
    diagonalise,
    invert,
    is_finite,
    multiply,
    sandwich,
    set_diagonal,
    solve_lower_rows,
)
from observer_nodes.kernels.link import Record, kernel
from observer_nodes.kernels.model import M, N, U, compare
from observer_nodes.kernels.records import Outcome

_WORST_CONDITION = 1e15  # beyond it the least eigenvalue is rounding error


@kernel
def watch(monitor: Record, configuration: Record, sample: Record, span: Record, estimate: Record) -> None:
    """Follow the estimate to a new sample, and add that sample if it was used. `span` is scratch."""
    Phi, scratch = matrix(N, N), matrix(N, N)
    if monitor.started and sample.t > monitor.t:
        span.t, span.dt = monitor.t, sample.t - monitor.t
        for i in range(U):  # only samples come here, so between them the inputs are taken as held
            span.u[i], span.slope[i] = monitor.u[i], 0.0
        monitor.started = transition(monitor.x, span, configuration.model, Phi, scratch)
        multiply(Phi, monitor.Phi, scratch)
        copy_matrix(scratch, monitor.Phi)
    if not monitor.started:
        _clear(monitor, sample.t)
    if sample.t >= monitor.t:
        monitor.t = sample.t
        copy_vector(estimate.x, monitor.x)
        copy_vector(sample.u, monitor.u)

    if estimate.outcome == Outcome.USED.value:
        residual, H, seen, R = vector(M), matrix(M, N), matrix(M, N), matrix(M, M)
        size = compare(estimate.x, sample, configuration.model, residual, H)
        multiply(H, monitor.Phi, seen)
        copy_matrix(sample.R, R)
        if cholesky(R, size):
            solve_lower_rows(R, size, seen)
            for output in range(size):
                for i in range(N):
                    for j in range(N):
                        monitor.blocks[monitor.current, i, j] += seen[output, i] * seen[output, j]

    blocks = (monitor.t - monitor.opened) * EXCITATION_BLOCKS / configuration.excitation_window
    if blocks >= 1.0 - 1e-9:
        _close_block(monitor, int(min(blocks + 1e-9, EXCITATION_BLOCKS)))


@kernel
def _clear(monitor: Record, t: float) -> None:
    monitor.started, monitor.t, monitor.opened = True, t, t
    set_diagonal(1.0, monitor.Phi)
    for block in range(EXCITATION_BLOCKS):
        set_diagonal(0.0, monitor.blocks[block])
    monitor.result.least = monitor.result.condition = 0.0
    for i in range(N):
        monitor.result.weakest[i] = 0.0


@kernel
def _close_block(monitor: Record, elapsed_blocks: int) -> None:
    """Refer every block to the present, measure their sum, and make room for the next."""
    backward, transposed, total, scratch = matrix(N, N), matrix(N, N), matrix(N, N), matrix(N, N)
    for _ in range(elapsed_blocks - 1):  # after a gap the open block stands for several: drop the oldest
        oldest = (monitor.current + 1) % EXCITATION_BLOCKS
        copy_matrix(monitor.blocks[monitor.current], monitor.blocks[oldest])
        set_diagonal(0.0, monitor.blocks[monitor.current])
        monitor.current = oldest
    invertible = invert(monitor.Phi, backward) != 0.0
    for i in range(N):
        for j in range(N):
            transposed[i, j] = backward[j, i]
    for block in range(EXCITATION_BLOCKS):
        sandwich(transposed, monitor.blocks[block], scratch, monitor.blocks[block])
        for i in range(N):
            for j in range(N):
                total[i, j] += monitor.blocks[block, i, j]
    diagonalise(total, scratch)
    if not (invertible and is_finite(total) and is_finite(scratch)):  # too stiff to run backward
        _clear(monitor, monitor.t)
        return

    weakest, strongest, leading = 0, 0, 0
    for i in range(N):
        weakest = i if total[i, i] < total[weakest, weakest] else weakest
        strongest = i if total[i, i] > total[strongest, strongest] else strongest
    for i in range(N):
        leading = i if abs(scratch[i, weakest]) > abs(scratch[leading, weakest]) else leading
    least, most, result = total[weakest, weakest], total[strongest, strongest], monitor.result
    resolved = least * _WORST_CONDITION > most
    result.least, result.condition = (least, most / least) if resolved else (0.0, _WORST_CONDITION)
    for i in range(N):
        result.weakest[i] = scratch[i, weakest] * math.copysign(1.0, scratch[leading, weakest])

    monitor.current = (monitor.current + 1) % EXCITATION_BLOCKS
    monitor.opened = monitor.t
    set_diagonal(0.0, monitor.blocks[monitor.current])
    set_diagonal(1.0, monitor.Phi)
