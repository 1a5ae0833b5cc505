"""One Gauss-Newton step on the whole path: a Kalman filter forward, and Rauch, Tung and Striebel's pass back.

Both work on the error from the present path, about which the model is linearised. The pass back needs the
filter's matrices. They are not stored for the whole recording: the filter runs again through each block, from
where it stood at the block's start.
"""

import math

import numpy as np

from observer_nodes.compiler.intrinsics import add_row, clone_record, copy_record, matrix, set_row, vector
from observer_nodes.compiler.link import Array, Record, inline, kernel
from observer_nodes.numerics.alignment import UNKNOWN
from observer_nodes.numerics.linalg import cholesky, copy_vector, dot, is_finite, set_diagonal, solve_cholesky
from observer_nodes.numerics.losses import is_mixed, tail_weight
from observer_nodes.numerics.model import STATE_IS_ANGLE, N, clip_state, retract, subtract_states, wrap_state
from observer_nodes.numerics.records import record
from observer_nodes.numerics.rows import congruence, copy_rows, set_product
from observer_nodes.smoothing.outliers import is_broken, is_trusted, passes
from observer_nodes.smoothing.steps import ROUNDING, filter_record, linearise_span, nonlinearity, unmix, weigh

_WRONG_GUESS = 36.0  # squared deviations from the prior, at which a state's guess is given up
_FAR = 9.0  # squared deviations
_SLIGHT = 1e-4  # squared deviations
_MOST_DOUBT = 100.0
_LONGEST_TURN = 0.7  # rad in one step
_MOST_FORGETTING = 20.0  # e-foldings in one span


def stage_record(n: int) -> np.dtype:
    """The filter before a node's span, and what that span does."""
    return record(
        before=filter_record(n),
        foreseen=(float, n),
        Phi=(float, n, n),
        Qd=(float, n, n),
        is_still=bool,
        variances=(float, 2, n),  # the filter's, before and after the node's sample
    )


@kernel
def sweep_forward(smoother: Record, nodes: Record, stages: Record) -> None:
    own = smoother.forward
    for index in range(len(nodes)):
        node, stage = nodes[index], stages[index % len(stages)]
        copy_record(own, stage.before)
        if node.is_first:
            _begin(smoother, node)
        else:
            _predict(smoother, node, stage)
        copy_vector(node.x, own.x)
        for i in range(N):
            stage.variances[0, i] = own.P[i, i]
        if node.weight > 0.0:
            sample = clone_record(node.sample)
            weight = node.weight * (unmix(sample, node.x, smoother.model) if is_mixed(sample) else 1.0)
            weigh(own, sample, smoother.model, 1.0, 1.0 / weight, math.inf)
            own.coasted = 0.0
        for i in range(N):
            stage.variances[1, i] = own.P[i, i]


@inline
def _begin(smoother: Record, node: Record) -> None:
    own = smoother.forward
    subtract_states(smoother.mean, node.x, own.error)
    set_diagonal(0.0, own.P)
    own.coasted = 0.0
    for i in range(N):
        own.P[i, i] = smoother.variance[i]
        if STATE_IS_ANGLE[i] and own.P[i, i] > UNKNOWN:
            own.error[i] = 0.0
        elif own.error[i] ** 2 > _WRONG_GUESS * own.P[i, i]:
            own.P[i, i], own.error[i] = own.error[i] ** 2, 0.0


@inline
def _predict(smoother: Record, node: Record, stage: Record) -> None:
    own, x = smoother.forward, vector(N)
    linearise_span(own.x, node, smoother, x, stage.Phi, stage.Qd)
    subtract_states(x, node.x, stage.foreseen)
    doubt = _doubt(smoother, node, stage.foreseen, stage.Qd)
    for i in range(N):
        stage.Qd[i, i] += (doubt * stage.foreseen[i]) ** 2
        stage.foreseen[i] += dot(stage.Phi[i], own.error)
        stage.Qd[i, i] += node.extra[i]
    copy_vector(stage.foreseen, own.error)
    stage.is_still = node.span.dt == 0.0 and dot(node.extra, node.extra) == 0.0
    if not stage.is_still:
        congruence(stage.Phi, own.P, own.P)
        forgotten = math.expm1(min(smoother.forgetting_rate * node.span.dt, _MOST_FORGETTING))
        for i in range(N):
            is_unknown = own.P[i, i] > 1e4 * smoother.variance[i]
            forgotten = 0.0 if is_unknown else forgotten
        for i in range(N):
            add_row(stage.Qd[i], forgotten + doubt**2, own.P[i], N)
            stage.Qd[i, i] += ROUNDING * own.P[i, i] + 1e-40
            add_row(own.P[i], 1.0, stage.Qd[i], N)


@inline
def _doubt(smoother: Record, node: Record, miss: Array, Qd: Array) -> float:
    """How loosely to tie the path across a span, at whose end the model misses it by `miss`.

    To close that, the path must bend all the way back to the last sample. Where the model is far from linear over
    such a bend, the step would throw both sides off. The doubt vanishes with the miss, so a settled path has none.
    """
    own, is_far, doubt = smoother.forward, False, 0.0
    own.coasted += node.span.dt
    for i in range(N):
        is_far |= miss[i] ** 2 > _FAR * Qd[i, i] + _SLIGHT * node.variance[i]
    if is_far:
        doubt = min(own.coasted * nonlinearity(node.x, miss, node, smoother), _MOST_DOUBT)
    own.coasted /= 1.0 + doubt**2
    return doubt


@kernel
def sweep_back(smoother: Record, nodes: Record, stages: Record) -> None:
    """`backward` comes as the smoothed error at the last node, and leaves as that before the first."""
    own = smoother.backward
    for index in range(len(nodes) - 1, -1, -1):
        node, stage = nodes[index], stages[index]
        _move(smoother, node, stage.before.coasted + node.span.dt)
        _add_lasting(smoother, node, stage)
        if smoother.reweighs and node.sensor >= 0 and not is_broken(node):
            _reweigh(smoother, nodes, index)
        if stage.is_still and not node.is_first:
            for i in range(N):
                own.error[i] += stage.before.error[i] - stage.foreseen[i]
        elif node.is_first or not _step_back(own, stage):
            copy_record(stage.before, own)


@inline
def _move(smoother: Record, node: Record, coasted: float) -> None:
    """A step may go beyond the prior's spread only as far as the dynamics stay about linear."""
    own, origin, moved, share, width = smoother.backward, vector(N), vector(N), smoother.step, 0.0
    for i in range(N):
        width = max(width, abs(own.error[i]) / math.sqrt(smoother.variance[i]))
        if STATE_IS_ANGLE[i] and share * abs(own.error[i]) > _LONGEST_TURN:
            share = _LONGEST_TURN / abs(own.error[i])
    if share * width > 1.0:
        step = vector(N)
        set_row(step, 1.0 / width, own.error, N)
        widths = 1.0 / (coasted * nonlinearity(node.x, step, node, smoother) + 1e-20)
        share = min(share, max(widths, 1.0) / width)
    copy_vector(node.x, origin)
    if is_finite(own.error) and is_finite(own.P):
        add_row(node.x, share, own.error, N)
        retract(origin, node.x)
        wrap_state(node.x)
        clip_state(node.x, smoother.model)
        subtract_states(node.x, origin, moved)
        for i in range(N):
            node.variance[i] = own.P[i, i]
            smoother.change = max(smoother.change, abs(moved[i]) / (smoother.step * math.sqrt(own.P[i, i])))


@inline
def _add_lasting(smoother: Record, node: Record, stage: Record) -> None:
    """Hindsight does not average out an error that lasts.

    The smoothed state is a blend of the filter's and of what later samples say, and so is its lasting error. The
    filter's is the observer's. That of the later samples is taken to be the observer's just after them.
    """
    for i in range(N):
        before, after = stage.variances[0, i], stage.variances[1, i]
        own, share = math.sqrt(max(node.lasting[i], 0.0)), min(node.variance[i] / after, 1.0) * is_trusted(node)
        later = smoother.later[i] if smoother.has_later else own
        node.hindsight[i] = (later + share * (own - later)) ** 2
        smoother.later[i] = later + share * (1.0 - after / before) * (own - later)
    smoother.has_later = not node.is_first


@inline
def _reweigh(smoother: Record, nodes: Record, index: int) -> None:
    """Test the sample against the path that all the others give."""
    node = nodes[index]
    sample, gate, here = node.sample, smoother.gates[node.sensor], clone_record(smoother.backward)
    copy_vector(node.x, here.x)
    set_row(here.error, 0.0, here.error, N)
    spread = 1.0 if node.weight == 0.0 else 0.0 if is_mixed(sample) else -0.99 * node.weight
    nis = weigh(here, sample, smoother.model, spread, 1.0, -1.0)
    if spread < 0.0 and nis == math.inf:  # the path has moved too far for its covariance to apply
        nis = weigh(here, sample, smoother.model, 0.0, 1.0, -1.0)

    has_passed = passes(smoother, here, nodes, index, nis)
    node.weight = sample.share * tail_weight(nis, sample.tail, gate.size) if has_passed else 0.0


@kernel
def _step_back(own: Record, stage: Record) -> bool:
    """With the gain C = P Φᵀ (Φ P Φᵀ + Qd)⁻¹, the covariance is (I − C Φ) P (I − C Φ)ᵀ + C (Qd + later) Cᵀ."""
    before, root, C, rest, change = stage.before, matrix(N, N), matrix(N, N), matrix(N, N), vector(N)
    congruence(stage.Phi, before.P, root)
    for i in range(N):
        add_row(root[i], 1.0, stage.Qd[i], N)
        add_row(own.P[i], 1.0, stage.Qd[i], N)
        change[i] = own.error[i] - stage.foreseen[i]
    if not cholesky(root, N):
        return False
    for i in range(N):
        for j in range(N):
            C[i, j] = dot(before.P[i], stage.Phi[j])
        solve_cholesky(root, N, C[i])
        own.error[i] = before.error[i] + dot(C[i], change)
    set_product(C, stage.Phi, rest)
    for i in range(N):
        rest[i, i] -= 1.0
    congruence(rest, before.P, root)
    congruence(C, own.P, rest)
    copy_rows(rest, own.P)
    for i in range(N):
        add_row(own.P[i], 1.0, root[i], N)
    return True
