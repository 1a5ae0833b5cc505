"""The first path, by a Kalman filter that runs back in time.

Gauss-Newton needs a start near the answer, and the observer's own path is not one before it converged, nor between
a jump and its reset. So a filter goes back from each estimate that the observer stood by. While the two agree, the
observer's path stands. Where they differ, the samples decide:

- The backward filter explains them: the observer had not yet found the state, and the backward path replaces its.
- Only the observer explains them, and for some time: both were right, and the state has jumped in between.
"""

import math

from observer_nodes.compiler.intrinsics import add_row, matrix, vector
from observer_nodes.compiler.link import Array, Record, inline, kernel
from observer_nodes.numerics.linalg import (
    cholesky,
    copy_vector,
    dot,
    is_finite,
    set_diagonal,
    solve_cholesky,
    solve_lower,
)
from observer_nodes.numerics.model import SENSORS, N, clip_state, retract, subtract_states, wrap_state
from observer_nodes.numerics.records import Outcome
from observer_nodes.numerics.rows import congruence, whiten_rows
from observer_nodes.smoothing.outliers import is_broken, is_trusted, try_sample
from observer_nodes.smoothing.steps import GROSS, NEAR, ROUNDING, linearise_span

_WRONG_GUESS = 36.0  # squared deviations from the prior, at which a state's guess is given up
_DOUBT = 4.0  # times the observer's variance, for a filter that starts from its estimate
_LEAST_CONTESTED = 3  # samples
_ONSET = 0.5  # of the patience: the time in which a disturbance gathers, and for which a jump must be contested
_UNKNOWN = 1e6  # times the prior's variance, for a state that the dynamics forget within one span


@kernel
def forecast(smoother: Record, nodes: Record) -> None:
    """Give each node that lacks an estimate the one that the model leads to, first to last."""
    own, Phi, Qd = smoother.forward, matrix(N, N), matrix(N, N)
    for index in range(len(nodes)):
        node = nodes[index]
        if is_finite(node.x):
            _start_from(node, 1.0, own)
        else:
            linearise_span(own.x, node, smoother, node.x, Phi, Qd)
            wrap_state(node.x)
            copy_vector(node.x, own.x)
            congruence(Phi, own.P, own.P)
            for i in range(N):
                Qd[i, i] += node.extra[i]
                add_row(own.P[i], 1.0, Qd[i], N)
                node.variance[i] = own.P[i, i]


@inline
def _start_from(node: Record, doubt: float, gaussian: Record) -> None:
    copy_vector(node.x, gaussian.x)
    set_diagonal(0.0, gaussian.P)
    for i in range(N):
        gaussian.P[i, i], gaussian.error[i] = doubt * node.variance[i], 0.0


@kernel
def retrace(smoother: Record, nodes: Record, jumps: Record) -> None:
    """Set each node's `x`, `weight` and `limit`, last first. `jumps` gets the nodes in whose spans those lie."""
    own, smoother.jumps = smoother.backward, 0
    for index in range(len(nodes) - 1, -1, -1):
        node = nodes[index]
        if not smoother.has_filter:
            _attach(smoother, node)
        if node.sensor >= 0 and not is_broken(node):
            _judge(smoother, nodes, index, jumps)
            if node.was_followed:  # before it the observer was wrong, in a way that other sensors may not see
                smoother.awaited = node.sensor
        _hand_out(smoother, node)
        is_contested = False
        for sensor in range(SENSORS):
            is_contested |= smoother.contests[sensor].samples > 0
        _anchor(smoother, node)
        if not (is_trusted(node) and (smoother.is_attached or is_contested)):
            copy_vector(own.x, node.x)
        smoother.has_filter = not node.is_first and _step_back(smoother, node) and _is_linear(smoother, node)
        node.is_loose = not (smoother.has_filter or node.is_first)
        if node.is_first:
            subtract_states(smoother.mean, node.x, node.extra)
            for i in range(N):
                node.extra[i] *= node.extra[i] * (node.extra[i] ** 2 > _WRONG_GUESS * smoother.variance[i])


@inline
def _hand_out(smoother: Record, node: Record) -> None:
    """What the observer made up for at one instant had gathered before it. So those spans get its variance."""
    share = 1.0 if node.is_first else -math.expm1(-node.span.dt / (_ONSET * smoother.patience + ROUNDING))
    for i in range(N):
        smoother.carried[i] += node.push[i] * (node.sensor >= 0)
        node.extra[i] += share * smoother.carried[i]
        smoother.carried[i] *= (1.0 - share) * (smoother.carried[i] > ROUNDING * node.variance[i])


@kernel
def _attach(smoother: Record, node: Record) -> None:
    _start_from(node, _DOUBT, smoother.backward)
    for sensor in range(SENSORS):
        smoother.contests[sensor].samples = 0
    smoother.has_filter = smoother.is_attached = True
    smoother.awaited, smoother.coasted = -1, 0.0


@kernel
def _judge(smoother: Record, nodes: Record, index: int, jumps: Record) -> None:
    node = nodes[index]
    own, sample, offset = smoother.backward, node.sample, vector(N)
    gate, contest = smoother.gates[node.sensor], smoother.contests[node.sensor]
    has_passed = try_sample(smoother, node)
    smoother.coasted *= not has_passed
    is_explained = has_passed or smoother.innovation.nis <= GROSS * sample.alarm
    was_used = is_trusted(node) and node.outcome == Outcome.USED.value
    node.weight = has_passed or (was_used and smoother.is_attached and node.nis <= gate.limit)
    if smoother.is_assumed[node.sensor]:
        return

    is_sound, is_near = was_used and node.nis <= sample.alarm, True
    subtract_states(own.x, node.x, offset)
    for i in range(N):
        is_near &= offset[i] ** 2 <= NEAR * (own.P[i, i] + node.variance[i])
    smoother.is_attached &= is_near and not (was_used and node.nis > sample.alarm)
    if is_sound and is_near and is_explained and (smoother.awaited < 0 or smoother.awaited == node.sensor):
        _attach(smoother, node)
    elif is_explained:
        contest.samples = 0
    elif is_trusted(node) and not node.is_disturbed and node.nis <= GROSS * sample.alarm:
        if contest.samples == 0:
            contest.since, contest.node = sample.t, smoother.first_node + index + 1
        contest.samples, smoother.is_attached = contest.samples + 1, False
        if contest.samples >= _LEAST_CONTESTED and contest.since - sample.t >= _ONSET * smoother.patience:
            for sensor in range(SENSORS):
                other = smoother.contests[sensor]
                if other.samples >= _LEAST_CONTESTED - 1 and other.node > contest.node:
                    contest.node = other.node
            jumps[smoother.jumps], smoother.jumps = contest.node, smoother.jumps + 1
            _attach(smoother, node)


@kernel
def _apply(smoother: Record) -> None:
    own, origin = smoother.backward, vector(N)
    copy_vector(own.x, origin)
    for i in range(N):
        own.x[i], own.error[i] = own.x[i] + own.error[i], 0.0
    retract(origin, own.x)
    wrap_state(own.x)
    clip_state(own.x, smoother.model)


@inline
def _anchor(smoother: Record, node: Record) -> None:
    """A stable mode grows backward in time. Once it is vaguer than the prior, the observer's value counts."""
    own, offset, gain = smoother.backward, vector(N), vector(N)
    for i in range(N):
        widest = _DOUBT * max(smoother.variance[i], node.variance[i])
        if own.P[i, i] > 2.0 * widest:
            subtract_states(node.x, own.x, offset)
            total = own.P[i, i] + widest
            copy_vector(own.P[i], gain)
            add_row(own.error, offset[i] / total, gain, N)
            for j in range(N):
                add_row(own.P[j], -gain[j] / total, gain, N)
            _apply(smoother)


@kernel
def _step_back(smoother: Record, node: Record) -> bool:
    """Find the state that leads to the present one, by Newton's method on the forward dynamics."""
    own, goal, x, miss = smoother.backward, vector(N), vector(N), vector(N)
    Phi, root, information = matrix(N, N), matrix(N, N), matrix(N, N)
    if node.span.dt == 0.0:
        return True
    copy_vector(own.x, goal)
    for _ in range(3):
        linearise_span(own.x, node, smoother, x, Phi, root)
        subtract_states(goal, x, miss)
        for i in range(N):
            add_row(root[i], 1.0, own.P[i], N)
            root[i, i] = (root[i, i] + node.extra[i]) * (1.0 + ROUNDING)
        if not cholesky(root, N):
            return False
        whiten_rows(root, N, Phi)
        solve_lower(root, N, miss)
        _normal_equations(Phi, miss, smoother.variance, information, own.error)
        if not cholesky(information, N):
            return False
        solve_cholesky(information, N, own.error)
        _apply(smoother)
        if dot(miss, miss) < 0.01:
            break
    set_diagonal(1.0, own.P)
    for i in range(N):
        solve_cholesky(information, N, own.P[i])
    for i in range(N):
        for j in range(i):
            own.P[j, i] = own.P[i, j]
    return dot(miss, miss) < NEAR * N and is_finite(own.x) and is_finite(own.P)


@kernel
def _is_linear(smoother: Record, node: Record) -> bool:
    """Whether the dynamics stay about linear across the filter's spread while it coasts. Else its P misleads."""
    if node.span.dt == 0.0:
        return True
    own, start, offset, there, here = smoother.backward, vector(N), vector(N), vector(N), vector(N)
    Phi, Qd, wrong, size = matrix(N, N), matrix(N, N), 0.0, ROUNDING
    for i in range(N):
        start[i] = own.x[i] + math.sqrt(own.P[i, i])
    retract(own.x, start)
    subtract_states(start, own.x, offset)  # an unknown angle's spread can exceed half a turn
    linearise_span(start, node, smoother, there, Phi, Qd)
    linearise_span(own.x, node, smoother, here, Phi, Qd)
    subtract_states(there, here, start)
    for i in range(N):
        linear, unit = dot(Phi[i], offset), math.sqrt(node.variance[i]) + ROUNDING
        wrong, size = max(wrong, abs(start[i] - linear) / unit), max(size, max(abs(linear), abs(offset[i])) / unit)
    smoother.coasted += node.span.dt
    return smoother.coasted * wrong < size * node.span.dt


@inline
def _normal_equations(J: Array, residual: Array, variance: Array, information: Array, descent: Array) -> None:
    set_diagonal(0.0, information)
    for i in range(N):
        add_row(descent, residual[i], J[i], N)
        for k in range(N):
            add_row(information[i], J[k, i], J[k], N)
        information[i, i] += ROUNDING * information[i, i] + 1.0 / (_UNKNOWN * variance[i])
