"""The steps of the 2G+D observer, which keep x = ξ + Φ θ true for a constant θ that `regression` finds.

The paper needs Φ bounded, and remarks that an output injection could see to that. Ours is the gain of a Kalman
filter whose covariance `wander` starts at zero and holds the process noise alone. Without process noise it stays
zero, and ξ and Φ are those of equations (13).
"""

import math

from observer_nodes.compiler.intrinsics import matrix, vector
from observer_nodes.compiler.link import Array, Record, inline, kernel
from observer_nodes.numerics.kalman import propagate_covariance
from observer_nodes.numerics.linalg import (
    cholesky,
    copy_matrix,
    copy_vector,
    dot,
    is_finite,
    make_semidefinite,
    set_diagonal,
    solve_lower,
)
from observer_nodes.numerics.model import SENSORS, M, N
from observer_nodes.numerics.records import Outcome, Status
from observer_nodes.numerics.rows import congruence, set_product, whiten_rows
from observer_nodes.observers.gpebo.lifted import (
    has_readings,
    lifted_compare,
    lifted_transition,
    note_readings,
    project,
)
from observer_nodes.observers.gpebo.regression import add_uncertainty, begin, best_estimate, descend, mix

_LEARNT = 1e-3  # the share of the start, in θ̂ or in Φ, below which the estimate no longer rests on it
_DIED_OUT = 1e-12  # of Ω or Φ
_GROWN = 1e3  # growth of Φ at which a determined θ is folded into ξ,
_OVERGROWN = 1e6  # and at which an undetermined one is given up
_OWN_UNITS = 1e6  # the squared scale of θ where Φ(0) = I, which says nothing of it
_SURPRISE_WEIGHT = 0.05  # of each sample in its sensor's running fraction: 14 in a row pass one half


@inline
def predict(state: Record, tuning: Record, span: Record, Phi: Array) -> Outcome:
    """Equations (13)."""
    if not has_readings(state):
        return Outcome.USED
    step, Qd, moved = matrix(N, N), matrix(N, N), matrix(N, N)
    if not lifted_transition(state, tuning, span, step, Qd):
        return Outcome.FAILED
    set_product(step, state.Phi, moved)
    copy_matrix(moved, state.Phi)
    propagate_covariance(state.wander, step, Qd, 0.0, tuning.max_variance)
    state.waited += span.dt
    return Outcome.USED if is_finite(state.xi) and is_finite(state.Phi) else Outcome.FAILED


@kernel
def correct(state: Record, tuning: Record, sample: Record, innovation: Record) -> Outcome:
    """Form the regression (10), judge the sample by it, and learn from it."""
    fit, target, slopes, surprise = state.fit, vector(M), vector(M), vector(M)
    C, psi, gain, root, S = matrix(M, N), matrix(M, N), matrix(M, N), matrix(M, M), matrix(M, M)
    size = lifted_compare(state, tuning, sample, target, C, root, slopes)
    if not state.has_begun:
        begin(fit)
        state.has_begun = 1
    set_product(C, state.Phi, psi)
    set_product(C, state.wander, gain)
    for i in range(size):
        for j in range(i + 1):
            root[i, j] += dot(gain[i], C[j])
            S[i, j] = root[i, j]
    add_uncertainty(fit, psi, size, tuning.gradient_gain if tuning.normalise else _OWN_UNITS, S)
    for i in range(size):
        surprise[i] = target[i] - dot(psi[i], fit.solution)
        innovation.residual[i], innovation.variance[i] = surprise[i] / slopes[i], S[i, i] / slopes[i] ** 2
    if not cholesky(root, size):
        return Outcome.FAILED
    if not cholesky(S, size):
        copy_matrix(root, S)
    solve_lower(S, size, surprise)
    innovation.nis, innovation.determinant, leverage = dot(surprise, surprise), 1.0, 0.0
    for i in range(size):
        innovation.determinant *= (S[i, i] / slopes[i]) ** 2
        leverage += (S[i, i] / root[i, i]) ** 2 / size
    if not innovation.nis < math.inf:
        return Outcome.FAILED

    rejected = innovation.nis > sample.gate
    if not rejected:
        note_readings(state, sample, size)
        if has_readings(state):
            # An outlier counts as if its noise were just large enough to explain it. Any weight keeps (18).
            inflation = math.sqrt(1.0 + max(innovation.nis / sample.alarm - 1.0, 0.0) * leverage)
            for i in range(size):
                for j in range(i + 1):
                    root[i, j] *= inflation
            _learn(state, tuning, size, root, target, psi, gain)
    _review(state, tuning, sample.sensor, rejected or innovation.nis > sample.alarm)
    return Outcome.REJECTED if rejected else Outcome.USED


@inline
def _learn(state: Record, tuning: Record, size: int, root: Array, target: Array, psi: Array, gain: Array) -> None:
    """Whitened, the values of a sample are independent, and each is one step of the scalar regression."""
    solve_lower(root, size, target)
    whiten_rows(root, size, psi)
    whiten_rows(root, size, gain)
    for k in range(size):
        for i in range(N):
            state.xi[i] += gain[k, i] * target[k]
            for j in range(N):
                state.Phi[i, j] -= gain[k, i] * psi[k, j]
                state.wander[i, j] -= gain[k, i] * gain[k, j]
        if not state.is_folded:
            descend(state.fit, psi[k], target[k], tuning.gradient_gain, tuning.normalise != 0)
    if not state.is_folded:
        mix(state.fit, tuning.mixing_gain * state.waited)
    state.waited = 0.0


@inline
def _review(state: Record, tuning: Record, sensor: int, surprised: bool) -> None:
    """Decide whether θ is known, and re-anchor where the data or the range of the numbers call for it."""
    fit, growth, remainder = state.fit, 0.0, 0.0
    state.surprise[sensor] += _SURPRISE_WEIGHT * (surprised - state.surprise[sensor])
    state.agreed = 0 if surprised else state.agreed + 1
    for i in range(N):
        growth = max(growth, math.sqrt(dot(state.Phi[i], state.Phi[i]) / dot(state.scale[i], state.scale[i])))
        remainder = max(remainder, math.sqrt(dot(fit.Omega[i], fit.Omega[i])))
    is_excited = fit.delta >= tuning.min_delta
    # A fit of N unknowns can swallow N outliers unseen, so as many samples must confirm it.
    if ((is_excited and fit.unlearnt < _LEARNT) or growth < _LEARNT) and state.agreed >= 2 * N:
        state.is_determined = 1

    if state.surprise[sensor] > 0.5 or (growth > _OVERGROWN and not is_excited):
        _start_over(state, tuning)
    elif not state.is_folded and (min(growth, remainder) < _DIED_OUT or (growth > _GROWN and is_excited)):
        if is_excited:
            mix(fit, math.inf)
        _combine(state, tuning, state.xi, state.wander)
        set_diagonal(0.0, state.Phi)
        state.is_folded = 1


@inline
def _start_over(state: Record, tuning: Record) -> None:
    _combine(state, tuning, state.xi, state.wander)
    copy_matrix(state.scale, state.Phi)
    set_diagonal(0.0, state.wander)
    begin(state.fit)
    for sensor in range(SENSORS):
        state.surprise[sensor] = 0.0
    for k in range(SENSORS * M):
        state.readings[k].seen = 0
    state.is_determined = state.is_folded = state.agreed = 0
    state.resets += 1


@kernel
def _combine(state: Record, tuning: Record, z: Array, Z: Array) -> None:
    """Equation (12), with its covariance. The results may be ξ and `wander` themselves."""
    theta, scratch, spread = vector(N), matrix(N, N), matrix(N, N)
    if not state.is_folded:
        best_estimate(state.fit, tuning.normalise != 0, theta, spread)
        congruence(state.Phi, spread, spread)
    for i in range(N):
        z[i] = state.xi[i] + dot(state.Phi[i], theta)
        for j in range(N):
            Z[i, j] = state.wander[i, j] + spread[i, j]
    make_semidefinite(Z, scratch)


@inline
def report(state: Record, tuning: Record, estimate: Record) -> None:
    """The record keeps what is reported, because the next prediction evaluates the process noise there."""
    if state.has_begun:
        z, Z = vector(N), matrix(N, N)
        _combine(state, tuning, z, Z)
        project(z, Z, tuning.model.parameters, state.x, state.P)
        for i in range(len(state.x)):  # `clip_state` would take the lifted model's size
            state.x[i] = min(max(state.x[i], tuning.bounded.low[i]), tuning.bounded.high[i])
    copy_vector(state.x, estimate.x)
    copy_matrix(state.P, estimate.P)
    estimate.status = Status.TRACKING.value if state.is_determined else Status.INITIALISING.value
    estimate.resets, estimate.extras[0] = state.resets, state.fit.delta
