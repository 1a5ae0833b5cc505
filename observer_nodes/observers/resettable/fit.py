"""A robust fit of the state at the start of a window, by Levenberg-Marquardt on prediction errors.

From a trial start, taken as exact, a Kalman filter runs through the window and carries the sensitivity
Ψ = ∂x/∂start. Its innovations are the residuals. Without process noise that is plain least squares. With it,
the filter whitens the drift, so the window need not be short. Either way the pass ends at the present, with
the estimate that a reset at the window's start and a run forward would give.

A descent can stop after any span when the search's credit is spent, and goes on from there at a later event.
"""

import math

import numpy as np

from observer_nodes.compiler.intrinsics import add_row, copy_record, matrix, set_row, vector
from observer_nodes.compiler.link import Array, Record, inline, kernel
from observer_nodes.numerics.flow import transition
from observer_nodes.numerics.input_history import next_span
from observer_nodes.numerics.kalman import propagate_covariance
from observer_nodes.numerics.linalg import cholesky, copy_vector, dot, set_diagonal, solve_cholesky, solve_lower
from observer_nodes.numerics.losses import is_mixed, mix, noise_share, student_cost, student_weight
from observer_nodes.numerics.model import SENSORS, M, N, clip_state, compare, retract, subtract_states, wrap_state
from observer_nodes.numerics.records import record
from observer_nodes.numerics.rows import congruence, copy_rows, set_product, whiten_rows
from observer_nodes.observers.resettable.trial import TAIL

_WRONG_GUESS = 20.0  # the cost of supposing that; enough for a guess to decide between two mirror images
_BROKEN = 24.0  # the cost of supposing that a sensor is; less than that of a sure guess being wrong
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
        excused=float,  # what the cost would fall by, if one of several like sensors were taken for broken
        explained=int,  # how many samples lie within their alarm level
        explains_latest=bool,
        overrules_guess=bool,
        x=(float, n),  # at the window's end, as is the next
        P=(float, n, n),  # given the start in a pass; `descend` adds the start's own uncertainty
    )


def descent_record(n: int, sensors: int) -> np.dtype:
    evaluation = record(
        fit=fit_record(n),
        logs=float,  # Σ log(1 + NIS)
        misfits=(float, sensors),  # each one's cost, beyond that of noise
        descent=(float, n),  # −½ ∂cost/∂start
        information=(float, n, n),  # about the start
        Psi=(float, n, n),
    )
    return record(
        best=evaluation,
        trial=evaluation,
        passes=int,  # that are left
        scale=float,
        stepped=bool,
        foreseen=float,
        entry=int,  # that the present pass goes on with, from the time `t`
        t=float,
    )


@inline
def begin_descent(job: Record, start: Array, damping: float, passes: int, scale: float) -> None:
    """Far from the answer every sample looks like an outlier. So the noise is first taken as `scale` times its
    true size, and that shrinks with the residuals. The last pass is always at scale 1."""
    copy_vector(start, job.trial.fit.start)
    job.best.fit.damping, job.passes, job.scale, job.stepped, job.entry = damping, passes, scale, False, -1


@inline
def charge(source: Record, tuning: Record, model: Record, steps: int) -> None:
    """Pay for so many steps of a filter, and for what the integrator has done with this model."""
    source.credit -= steps * tuning.step_cost + model.evaluations * tuning.evaluation_cost
    model.evaluations = 0


@kernel
def descend(source: Record, tuning: Record) -> bool:
    """Improve the start on the window's first `source.fitted` samples. Return whether `job.best.fit` is ready."""
    job = source.job
    for _ in range(job.passes):
        if not _pass(source, tuning):
            return False
        job.passes -= 1
        charge(source, tuning, tuning.search_model, 2)
        if _update(job, source.region, tuning.search_model, source.fitted):
            break
    if job.best.fit.cost < math.inf:
        _add_uncertainty_of_start(job.best, tuning)
    return True


@kernel
def _update(job: Record, region: Record, model: Record, samples: int) -> bool:
    """Keep the pass if it was better, and choose the next start. Return whether the descent is over."""
    best, trial, step, system = job.best, job.trial, vector(N), matrix(N, N)
    fit, scale, job.entry = best.fit, job.scale, -1
    fall = fit.cost - trial.fit.cost
    if not job.stepped or fall > 0.0:
        trial.fit.damping = fit.damping * (0.1 if job.stepped and fall > 0.5 * job.foreseen else 1.0)
        copy_record(trial, best)
    else:
        fit.damping = min(10.0 * fit.damping, 1e3)
    if not fit.cost < math.inf:
        return True

    stiffest = 0.0
    for i in range(N):
        stiffest = max(stiffest, best.information[i, i] * region.wide_variance[i])
    copy_rows(best.information, system)
    for i in range(N):
        system[i, i] += fit.damping * stiffest / region.wide_variance[i]
    copy_vector(best.descent, step)
    solvable = cholesky(system, N)
    solve_cholesky(system, N, step)
    job.foreseen = dot(step, best.descent)
    converged = not solvable or (job.foreseen < _CONVERGED * scale**2 and (job.stepped or fit.damping < 1e-5))
    if scale == 1.0 and converged:
        return True

    typical, is_ending = math.exp(0.5 * best.logs / samples), job.passes <= 3
    job.stepped = scale == 1.0 or not (converged or typical < 0.3 * scale or is_ending)
    if not job.stepped:
        job.scale = 1.0 if is_ending else max(1.0, min(typical, 0.3 * scale))
    for i in range(N):
        trial.fit.start[i] = fit.start[i] + (step[i] if job.stepped else 0.0)
    retract(fit.start, trial.fit.start)
    wrap_state(trial.fit.start)
    clip_state(trial.fit.start, model)
    return False


@kernel
def _pass(source: Record, tuning: Record) -> bool:
    """Go on with the pass from the trial start. Return whether it is complete."""
    job, window, model = source.job, source.window, tuning.search_model
    Phi, Qd, scratch, trial, piece = matrix(N, N), matrix(N, N), matrix(N, N), job.trial, 0
    fit = trial.fit
    if job.entry < 0:
        _begin(trial, source.region)
        job.entry, job.t = 0, window.entries[0].sample.t
    while job.entry < source.fitted:
        if source.credit <= 0.0:
            return False
        sample = window.entries[job.entry].sample
        if job.t < sample.t:
            piece, job.t = next_span(window.history, piece, job.t, sample.t, window.span)
            if not transition(fit.x, window.span, model, Phi, Qd):
                fit.cost = math.inf
                break
            set_product(Phi, trial.Psi, scratch)
            copy_rows(scratch, trial.Psi)
            congruence(Phi, fit.P, fit.P)
            for i in range(N):
                add_row(fit.P[i], 1.0, Qd[i], N)
        if job.t >= sample.t:
            trial.logs += math.log1p(_weigh(trial, sample, model, job.scale))
            job.entry += 1
        clip_state(fit.x, model)
        charge(source, tuning, model, 1)
    fit.excused = 0.0
    for sensor in range(SENSORS):
        fit.excused = max(fit.excused, (trial.misfits[sensor] - _BROKEN) * tuning.is_dispensable[sensor])
    wrap_state(fit.x)
    if not fit.cost + fit.drift + dot(fit.x, fit.x) < math.inf:
        fit.cost = math.inf
    return True


@inline
def _begin(trial: Record, region: Record) -> None:
    """Start a pass with the prior's cost: the cheaper of a right guess and a wrong one."""
    fit, offset = trial.fit, vector(N)
    subtract_states(fit.start, region.mean, offset)
    copy_vector(fit.start, fit.x)
    set_diagonal(0.0, fit.P)
    set_diagonal(1.0, trial.Psi)
    set_diagonal(0.0, trial.information)
    fit.drift, fit.explained, trial.logs = 0.0, 0, 0.0
    for sensor in range(SENSORS):
        trial.misfits[sensor] = 0.0
    right, wrong = 0.0, _WRONG_GUESS
    for i in range(N):
        right += _prior_cost(offset[i], region.variance[i], region, i)[0]
        wrong += _prior_cost(offset[i], region.wide_variance[i], region, i)[0]
        wrong += math.log(region.wide_variance[i] / region.variance[i])
    fit.cost, fit.overrules_guess = min(right, wrong), wrong < right
    for i in range(N):
        variance = region.wide_variance[i] if fit.overrules_guess else region.variance[i]
        weight = _prior_cost(offset[i], variance, region, i)[1]
        trial.information[i, i], trial.descent[i] = weight, -weight * offset[i]


@inline
def _prior_cost(offset: float, variance: float, region: Record, i: int) -> tuple[float, float]:
    """Return one state's cost and its weight in the normal equations."""
    squared, edge = offset**2 / variance, region.edge[i]
    if variance < region.wide_variance[i] or squared <= edge:
        return squared, 1.0 / variance
    return edge * (1.0 + math.log(squared / edge)), edge / offset**2


@inline
def _weigh(trial: Record, sample: Record, model: Record, scale: float) -> float:
    """Add a sample to the cost and the normal equations, correct the pass's filter, and return its NIS."""
    residual, H, gain, J = vector(M), matrix(M, N), matrix(M, N), matrix(M, N)
    S, R, trusted, fit = matrix(M, M), matrix(M, M), vector(N), trial.fit
    size = compare(fit.x, sample, model, residual, H)
    set_product(H, fit.P, gain)
    set_product(H, trial.Psi, J)
    for i in range(size):
        for j in range(i + 1):
            R[i, j] = sample.R[i, j]
            S[i, j] = R[i, j] + dot(gain[i], H[j])
    if not (cholesky(S, size) and cholesky(R, size)):
        fit.explains_latest = False  # the message's covariance is broken, or the pass has overflowed
        fit.cost += TAIL * sample.alarm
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
    counted = 1.0
    if is_mixed(sample):
        nis, rest, counted, offset, _ = mix(sample.mixture, residual[0], nis, noise_share(sample, S, size), size)
        fit.cost += rest / scale**2
        residual[0] -= offset
    fit.explains_latest = nis <= sample.alarm
    fit.explained += fit.explains_latest

    knee = TAIL * size * scale**2
    cost = student_cost(nis, knee)
    fit.cost += cost
    trial.misfits[sample.sensor] += cost - size
    weight = counted * student_weight(nis, knee)
    trust = counted / (1.0 + (nis / (2.0 * sample.alarm)) ** 3)  # a gate, but a step would stall the descent
    origin = vector(N)
    set_row(origin, 1.0, fit.x, N)
    for output in range(size):
        set_row(trusted, math.sqrt(trust), gain[output], N)  # the root keeps P exactly symmetric
        add_row(trial.descent, weight * residual[output], J[output], N)
        add_row(fit.x, trust * residual[output], gain[output], N)
        for i in range(N):
            add_row(trial.information[i], weight * J[output, i], J[output], N)
            add_row(fit.P[i], -trusted[i], trusted, N)
            add_row(trial.Psi[i], -trust * gain[output, i], J[output], N)
    retract(origin, fit.x)
    return nis


@kernel
def _add_uncertainty_of_start(trial: Record, tuning: Record) -> None:
    """P += Ψ information⁻¹ Ψᵀ"""
    root, covariance, fit = matrix(N, N), matrix(N, N), trial.fit
    copy_rows(trial.information, root)
    for i in range(N):
        root[i, i] *= 1.0 + 1e-13  # the prior's part may be below the data's rounding error
    if not cholesky(root, N):
        fit.cost = math.inf
        return
    for i in range(N):
        covariance[i, i] = 1.0
        solve_cholesky(root, N, covariance[i])
    propagate_covariance(covariance, trial.Psi, fit.P, 0.0, tuning.max_variance)
    copy_rows(covariance, fit.P)
