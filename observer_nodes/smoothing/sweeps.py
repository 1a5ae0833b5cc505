"""One Gauss-Newton step on the whole path, by dynamic programming (Mayne, 1966).

The pass back sums what lies ahead of each node into a quadratic cost of its move δ: δᵀ S δ − 2 slope · δ. The pass
forward then follows the true dynamics, with the process noise that this cost calls for. So the new path obeys the
model, even where that has no noise, and an unstable plant is steered by feedback. For a linear model the result is
Rauch, Tung and Striebel's. The quadratics are not stored: the pass back runs again through each block.
"""

import math

import numpy as np

from observer_nodes.compiler.intrinsics import add_row, copy_record, matrix, set_row, vector
from observer_nodes.compiler.link import Array, Record, inline, kernel
from observer_nodes.numerics.linalg import cholesky, copy_vector, dot, set_diagonal
from observer_nodes.numerics.model import M, N, clip_state, retract, subtract_states, wrap_state
from observer_nodes.numerics.records import record
from observer_nodes.numerics.rows import congruence, set_product, whiten_rows
from observer_nodes.smoothing.cost import add_information, foresee, process_cost, sample_cost
from observer_nodes.smoothing.outliers import is_trusted
from observer_nodes.smoothing.steps import NEAR, ROUNDING, ahead_record


def stage_record(n: int) -> np.dtype:
    """A node's span, linearised about the path. `miss` is the model's end less the node."""
    return record(
        ahead=ahead_record(n), Phi=(float, n, n), miss=(float, n), slack=(float, n), later=(float, n), scale=float
    )


@kernel
def sweep_back(smoother: Record, nodes: Record, stages: Record) -> None:
    """Take `ahead` back through the nodes, and add the path's cost. `nodes[0]` only precedes them."""
    ahead = smoother.ahead
    for index in range(len(nodes) - 1, 0, -1):
        node, stage, residual, H = nodes[index], stages[index - 1], vector(M), matrix(M, N)
        cost, weight = sample_cost(node, smoother, node.x, residual, H)
        node.weight = weight if smoother.reweighs else node.weight * (weight > 0.0)
        add_information(node.weight, residual, H, ahead)
        _note_lasting(ahead, node, H, stage)
        copy_record(ahead, stage.ahead)

        foreseen, Q, K, A, B = vector(N), matrix(N, N), matrix(N, N), matrix(N, N), matrix(N, N)
        foresee(nodes[index - 1].x, node, smoother, foreseen, stage.Phi, Q)
        subtract_states(foreseen, node.x, stage.miss)
        defect, weight = process_cost(node, smoother, foreseen, node.x, Q)
        is_jump = weight == 0.0
        stage.scale = 0.0 if is_jump else 1.0 / (weight if smoother.reweighs else 1.0)
        smoother.cost += cost + defect
        node.is_open = is_jump and _is_far(stage.miss, node)
        for i in range(N):
            stage.slack[i] = is_jump * (node.variance[i] + stage.miss[i] ** 2 / smoother.knee)
        _steer(Q, stage, K, A, B)

        S, slope = matrix(N, N), vector(N)
        _add_form(A, stage.ahead.S, S)
        for i in range(N):
            add_row(slope, ahead.slope[i], A[i], N)
            for k in range(N):
                add_row(S[k], B[i, k], B[i], N)
        set_diagonal(0.0, ahead.S)
        _add_form(stage.Phi, S, ahead.S)
        copy_vector(vector(N), ahead.slope)
        for i in range(N):
            add_row(ahead.slope, slope[i] - dot(S[i], stage.miss), stage.Phi[i], N)
            ahead.S[i, i] *= 1.0 + ROUNDING


@kernel
def sweep_forward(smoother: Record, nodes: Record, stages: Record) -> None:
    """Set each node's `trial`, a `step` of the way, and add its cost. `forward.error` is the linear model's move.

    Where the true dynamics stray far from that, the path jumps back to it. The next pass closes the defect.
    """
    own, step = smoother.forward, smoother.step
    for index in range(1, len(nodes)):
        node, stage, foreseen, linear, move = nodes[index], stages[index - 1], vector(N), vector(N), vector(N)
        Q, K, A, B = matrix(N, N), matrix(N, N), matrix(N, N), matrix(N, N)
        foresee(own.x, node, smoother, foreseen, A, Q)
        _steer(Q, stage, K, A, B)
        subtract_states(foreseen, node.x, move)
        for i in range(N):
            linear[i] = dot(stage.Phi[i], own.error) + step * stage.miss[i]
            move[i] -= (1.0 - step) * stage.miss[i]
        _add_noise(stage.ahead, K, step, linear)
        _add_noise(stage.ahead, K, step, move)
        copy_vector(linear, own.error)
        add_row(linear, -1.0, move, N)
        set_row(own.x, 1.0, own.error if _is_far(linear, node) else move, N)
        add_row(own.x, 1.0, node.x, N)
        retract(node.x, own.x)
        wrap_state(own.x)
        clip_state(own.x, smoother.model)
        copy_vector(own.x, node.trial)
        smoother.cost += process_cost(node, smoother, foreseen, own.x, Q)[0]
        smoother.cost += sample_cost(node, smoother, own.x, vector(M), matrix(M, N))[0]

        set_product(A, stage.Phi, B)
        congruence(B, own.P, own.P)
        subtract_states(own.x, node.x, move)
        for i in range(N):
            add_row(own.P[i], 1.0, K[i], N)
            node.smoothed[i] = own.P[i, i] if 0.0 < own.P[i, i] < math.inf else node.variance[i]
            change = abs(move[i]) / (step * math.sqrt(node.smoothed[i]))
            smoother.change = max(smoother.change, change) if change < math.inf else math.inf
            share = min(node.smoothed[i] / node.variance[i], 1.0) * is_trusted(node)
            node.hindsight[i] = (
                stage.later[i] + share * (math.sqrt(max(node.lasting[i], 0.0)) - stage.later[i])
            ) ** 2


@inline
def _is_far(offset: Array, node: Record) -> bool:
    is_far = False
    for i in range(N):
        is_far |= not offset[i] ** 2 <= NEAR * node.variance[i]
    return is_far


@inline
def _note_lasting(ahead: Record, node: Record, H: Array, stage: Record) -> None:
    """Hindsight does not average out an error that lasts. The smoothed state blends the observer's with what later
    samples say, and so does its lasting error. Theirs is taken to be the observer's just after them."""
    share = 0.0
    for i in range(N if is_trusted(node) and node.weight > 0.0 else 0):
        information = 0.0
        for k in range(M):
            information += node.weight * H[k, i] ** 2
        share = max(share, information / ahead.S[i, i]) if information > 0.0 else share
    for i in range(N):
        own = math.sqrt(max(node.lasting[i], 0.0))
        stage.later[i] = ahead.lasting[i] if ahead.has_lasting else own
        ahead.lasting[i] = stage.later[i] + share * (own - stage.later[i])
    ahead.has_lasting = not node.is_first


@kernel
def _steer(Q: Array, stage: Record, K: Array, A: Array, B: Array) -> None:
    """With Q times its `scale`, plus a jump's `slack`, as L Lᵀ, set K = (Q⁻¹ + S)⁻¹, A = I − K S and B = L⁻¹ K S.

    None needs the inverse of Q.
    """
    L, Z, root = matrix(N, N), matrix(N, N), matrix(N, N)
    for i in range(N):
        set_row(L[i], stage.scale, Q[i], N)
        L[i, i] += stage.slack[i]
    cholesky(L, N)
    for i in range(N):
        for j in range(N):
            Z[j, i] = L[i, j] = L[i, j] if j <= i else 0.0
    set_diagonal(1.0, root)
    _add_form(L, stage.ahead.S, root)
    if not cholesky(root, N):
        root[0, 0] = math.nan
    whiten_rows(root, N, Z)
    for i in range(N - 1, -1, -1):
        for k in range(i + 1, N):
            add_row(Z[i], -root[k, i], Z[k], N)
        set_row(Z[i], 1.0 / root[i, i], Z[i], N)
    set_product(L, Z, K)
    set_product(Z, stage.ahead.S, B)
    set_product(L, B, A)
    for i in range(N):
        set_row(A[i], -1.0, A[i], N)
        A[i, i] += 1.0


@kernel
def _add_form(A: Array, S: Array, total: Array) -> None:
    """total += Aᵀ S A"""
    turned, form = matrix(N, N), matrix(N, N)
    for i in range(N):
        for j in range(N):
            turned[i, j] = A[j, i]
    congruence(turned, S, form)
    for i in range(N):
        add_row(total[i], 1.0, form[i], N)


@kernel
def _add_noise(ahead: Record, K: Array, step: float, move: Array) -> None:
    pull = vector(N)
    for i in range(N):
        pull[i] = step * ahead.slope[i] - dot(ahead.S[i], move)
    for i in range(N):
        move[i] += dot(K[i], pull)
