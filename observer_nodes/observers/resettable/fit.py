"""A robust fit of the state at the start of a window, by Levenberg-Marquardt on prediction errors.

From a trial start, taken as exact, a Kalman filter runs through the window and carries the sensitivity
Ψ = ∂x/∂start. Its innovations are the residuals. Without process noise that is plain least squares. With it,
the filter whitens the drift, so the window need not be short. Either way the pass ends at the present, with
the estimate that a reset at the window's start and a run forward would give.
"""

import math

import numpy as np

from observer_nodes.compiler.intrinsics import add_row, clone_record, copy_record, matrix, set_row, vector
from observer_nodes.compiler.link import Record, inline, kernel
from observer_nodes.numerics.flow import transition
from observer_nodes.numerics.input_history import next_span
from observer_nodes.numerics.kalman import propagate_covariance
from observer_nodes.numerics.linalg import cholesky, copy_vector, dot, set_diagonal, solve_cholesky, solve_lower
from observer_nodes.numerics.model import M, N, compare, wrap_state
from observer_nodes.numerics.records import record
from observer_nodes.numerics.rows import congruence, copy_rows, set_product, whiten_rows

_TAIL = 6.0  # ν in a sample's cost ν log(1 + r²/ν): quadratic for noise, nearly flat for an outlier
_WRONG_GUESS = 20.0  # the cost of supposing that; enough for a guess to decide between two mirror images
_CONVERGED = 0.01  # a fall in cost that is not worth another pass
FAR = 1e9  # a noise scale at which nothing is an outlier


def region_record(n: int) -> np.dtype:
    """The prior at the window's start: near the guess, or failing that somewhere in a wider region."""
    return record(
        mean=(float, n),
        variance=(float, n),
        wide_variance=(float, n),
        edge=(float, n),  # of that region, in squared deviations; beyond it the cost grows only as a logarithm
    )


def fit_record(n: int) -> np.dtype:
    return record(
        start=(float, n),
        damping=float,
        cost=float,  # −2 log probability, but for `drift`; infinite if the pass failed
        drift=float,  # Σ log(det S / det R): how much the process noise has hidden the start
        typical=float,  # the geometric mean of the normalised residuals
        explained=int,  # how many samples lie within their alarm level
        explains_latest=bool,
        overrules_guess=bool,
        descent=(float, n),  # −½ ∂cost/∂start
        information=(float, n, n),  # about the start
        x=(float, n),  # at the window's end, as are the next two
        Psi=(float, n, n),
        P=(float, n, n),  # given the start in a pass; `descend` adds the start's own uncertainty
    )


@kernel
def descend(fit: Record, window: Record, region: Record, tuning: Record, passes: int, scale: float) -> None:
    """Improve `fit.start` in at most so many passes.

    Far from the answer every sample looks like an outlier. So the noise is first taken as `scale` times its
    true size, and that shrinks with the residuals. The last pass is always at scale 1.
    """
    trial, step, system = clone_record(fit), vector(N), matrix(N, N)
    stepped, foreseen = False, 0.0
    for number in range(passes):
        _pass(trial, window, region, tuning.search_model, scale)
        fall = fit.cost - trial.cost
        if not stepped or fall > 0.0:
            trial.damping = fit.damping * (0.1 if stepped and fall > 0.5 * foreseen else 1.0)
            copy_record(trial, fit)
        else:
            fit.damping = min(10.0 * fit.damping, 1e3)
        if not fit.cost < math.inf:
            return

        stiffest = 0.0
        for i in range(N):
            stiffest = max(stiffest, fit.information[i, i] * region.wide_variance[i])
        copy_rows(fit.information, system)
        for i in range(N):
            system[i, i] += fit.damping * stiffest / region.wide_variance[i]
        copy_vector(fit.descent, step)
        solvable = cholesky(system, N)
        solve_cholesky(system, N, step)
        foreseen = dot(step, fit.descent)
        converged = not solvable or (foreseen < _CONVERGED * scale**2 and (stepped or fit.damping < 1e-5))

        if scale == 1.0 and converged:
            break
        stepped = scale == 1.0 or not (converged or fit.typical < 0.3 * scale or number >= passes - 4)
        if not stepped:
            scale = 1.0 if number >= passes - 4 else max(1.0, min(fit.typical, 0.3 * scale))
        for i in range(N):
            trial.start[i] = fit.start[i] + (step[i] if stepped else 0.0)
        wrap_state(trial.start)
    _add_uncertainty_of_start(fit, tuning)


@kernel
def _pass(fit: Record, window: Record, region: Record, model: Record, scale: float) -> None:
    Phi, Qd, scratch = matrix(N, N), matrix(N, N), matrix(N, N)
    _begin(fit, region)
    t, piece, logs = window.entries[0].sample.t, 0, 0.0
    for index in range(window.count):
        sample = window.entries[index].sample
        while t < sample.t:
            piece, t = next_span(window.history, piece, t, sample.t, window.span)
            if not transition(fit.x, window.span, model, Phi, Qd):
                fit.cost = math.inf
                return
            set_product(Phi, fit.Psi, scratch)
            copy_rows(scratch, fit.Psi)
            congruence(Phi, fit.P, fit.P)
            for i in range(N):
                add_row(fit.P[i], 1.0, Qd[i], N)
        logs += math.log1p(_weigh(fit, sample, model, scale))
    wrap_state(fit.x)
    fit.typical = math.exp(0.5 * logs / window.count)
    if not fit.cost + fit.drift + dot(fit.x, fit.x) < math.inf:
        fit.cost = math.inf


@inline
def _begin(fit: Record, region: Record) -> None:
    """Start a pass with the prior's cost: the cheaper of a right guess and a wrong one."""
    offset = vector(N)
    for i in range(N):
        offset[i] = fit.start[i] - region.mean[i]
    wrap_state(offset)
    copy_vector(fit.start, fit.x)
    set_diagonal(0.0, fit.P)
    set_diagonal(1.0, fit.Psi)
    set_diagonal(0.0, fit.information)
    fit.drift, fit.explained = 0.0, 0
    right, wrong = 0.0, _WRONG_GUESS
    for i in range(N):
        right += _prior_cost(offset[i], region.variance[i], region, i)[0]
        wrong += _prior_cost(offset[i], region.wide_variance[i], region, i)[0]
        wrong += math.log(region.wide_variance[i] / region.variance[i])
    fit.cost, fit.overrules_guess = min(right, wrong), wrong < right
    for i in range(N):
        variance = region.wide_variance[i] if fit.overrules_guess else region.variance[i]
        weight = _prior_cost(offset[i], variance, region, i)[1]
        fit.information[i, i], fit.descent[i] = weight, -weight * offset[i]


@inline
def _prior_cost(offset: float, variance: float, region: Record, i: int) -> tuple[float, float]:
    """Return one state's cost and its weight in the normal equations."""
    squared, edge = offset**2 / variance, region.edge[i]
    if variance < region.wide_variance[i] or squared <= edge:
        return squared, 1.0 / variance
    return edge * (1.0 + math.log(squared / edge)), edge / offset**2


@inline
def _weigh(fit: Record, sample: Record, model: Record, scale: float) -> float:
    """Add a sample to the cost and the normal equations, correct the pass's filter, and return its NIS."""
    residual, H, gain, J = vector(M), matrix(M, N), matrix(M, N), matrix(M, N)
    S, R, trusted = matrix(M, M), matrix(M, M), vector(N)
    size = compare(fit.x, sample, model, residual, H)
    set_product(H, fit.P, gain)
    set_product(H, fit.Psi, J)
    for i in range(size):
        for j in range(i + 1):
            R[i, j] = sample.R[i, j]
            S[i, j] = R[i, j] + dot(gain[i], H[j])
    if not (cholesky(S, size) and cholesky(R, size)):
        fit.explains_latest = False  # the message's covariance is broken, or the pass has overflowed
        fit.cost += _TAIL * sample.alarm
        return sample.alarm
    solve_lower(S, size, residual)
    whiten_rows(S, size, gain)
    whiten_rows(S, size, J)
    nis, widening = 0.0, 1.0
    for i in range(size):
        nis += residual[i] ** 2
        widening *= S[i, i] / R[i, i]
    if widening > 1.0:
        fit.drift += 2.0 * math.log(widening)
    fit.explains_latest = nis <= sample.alarm
    fit.explained += fit.explains_latest

    knee = _TAIL * size * scale**2
    fit.cost += knee * math.log1p(nis / knee)
    weight = 1.0 / (1.0 + nis / knee)
    trust = 1.0 / (1.0 + (nis / (2.0 * sample.alarm)) ** 3)  # a gate without a step, which would stall the descent
    for output in range(size):
        set_row(trusted, math.sqrt(trust), gain[output], N)  # the root keeps P exactly symmetric
        add_row(fit.descent, weight * residual[output], J[output], N)
        add_row(fit.x, trust * residual[output], gain[output], N)
        for i in range(N):
            add_row(fit.information[i], weight * J[output, i], J[output], N)
            add_row(fit.P[i], -trusted[i], trusted, N)
            add_row(fit.Psi[i], -trust * gain[output, i], J[output], N)
    return nis


@kernel
def _add_uncertainty_of_start(fit: Record, tuning: Record) -> None:
    """P += Ψ information⁻¹ Ψᵀ"""
    root, covariance = matrix(N, N), matrix(N, N)
    copy_rows(fit.information, root)
    for i in range(N):
        root[i, i] *= 1.0 + 1e-13  # the prior's part may be below the data's rounding error
    if not cholesky(root, N):
        fit.cost = math.inf
        return
    for i in range(N):
        covariance[i, i] = 1.0
        solve_cholesky(root, N, covariance[i])
    propagate_covariance(covariance, fit.Psi, fit.P, 0.0, tuning.max_variance)
    copy_rows(covariance, fit.P)
