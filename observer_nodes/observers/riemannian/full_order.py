"""The observer (9), and with a constant gain (14), of Sanfelice and Praly, Convergence of Nonlinear Observers
on Rⁿ With a Riemannian Metric (Part II):

    x' = f(x) − k(x) P(x)⁻¹ Hᵀ ∂δ/∂a(h(x), y).

Between samples the estimate follows f. At a sample it follows the second term for as long as the sample's
period, by linearly implicit steps. However large k is, these end on the level set h(x) = y and not beyond.
"""

import math
from dataclasses import dataclass, replace

from observer_nodes.analysis.box import read_box
from observer_nodes.compiler.intrinsics import clone_record, matrix, vector
from observer_nodes.compiler.link import Array, Record, constant, inline, kernel
from observer_nodes.numerics.kalman import kalman_correct
from observer_nodes.numerics.linalg import cholesky, copy_matrix, copy_vector, dot, invert, solve_cholesky
from observer_nodes.numerics.model import M, N, clip_state, compare, wrap_state
from observer_nodes.numerics.records import Outcome, Status, record
from observer_nodes.numerics.rows import product_kernel
from observer_nodes.observers.base import Build, Observer, follow_model
from observer_nodes.observers.riemannian.detectability import describe_detectability
from observer_nodes.observers.riemannian.metric import metric, output_cost
from observer_nodes.observers.riemannian.metric_choice import FittedMetric, fit_expression, fit_table, symbolic_name
from observer_nodes.observers.riemannian.metric_settings import MetricSettings, TableSettings
from observer_nodes.problem import Prior, Problem
from observer_nodes.settings.declare import setting

_multiply = product_kernel(M, M)

_USUAL_GAIN = 0.5  # that of a Kalman filter whose information is P
_MOST_STEPS = 40  # in one correction
_MOST_BEND = 0.1  # how far the gradient may turn within half a step, in radians
_SHORT = 0.01  # a step that removes less of the residual may bend more, as it must at a jump in a table
_NEGLIGIBLE = 1e-7  # a relative move whose change of δ is lost in rounding
_RIDGE = 1e-13  # lets a direction that the metric does not weigh, and the outputs do not see, stand still
_FIRST_ITERATIONS = 10
_SLOPE = constant(lambda sizes: sizes["M"] + 1)


@dataclass(frozen=True)
class RiemannianSettings(MetricSettings):
    gain: float = setting(
        _USUAL_GAIN,
        "The gain k, times the model's own factor if it has one. `check` gives the least that is safe.",
        above=0,
        high=1e15,
        tunable=True,
    )
    table: TableSettings = setting(TableSettings, "The metric `table`.")


@kernel
def weigh_first_sample(state: Record, tuning: Record, sample: Record, innovation: Record) -> Outcome:
    """A sensor's first sample has no period. Weigh it against the initial guess, as a Kalman filter would.

    That spares the unmeasured states the peak which a large first residual would send through them.
    """
    P = matrix(N, N)
    copy_matrix(state.initial_covariance, P)
    sample.gate = math.inf
    outcome = kalman_correct(state.x, P, sample, tuning.model, _FIRST_ITERATIONS, innovation)
    innovation.nis = innovation.determinant = 0.0
    for i in range(M):
        innovation.variance[i] = 0.0
    return outcome


@kernel
def _cost(x: Array, sample: Record, tuning: Record, residual: Array, slope: Array, curvature: Array) -> float:
    """Return δ. Its prediction is taken from the wrapped residual, so that angles compare the short way."""
    predicted = vector(M)
    for i in range(M):
        predicted[i] = sample.y[i] - residual[i]
    return output_cost(sample.sensor, x, predicted, sample.y, tuning, slope, curvature)


@kernel
def _descend(
    at: Array, residual: Array, step: float, sample: Record, tuning: Record, move: Array, P: Array
) -> float:
    """Take one implicit step against `residual`, with the metric P, H and k of the state `at`.

    move = −P⁻¹ Hᵀ (I / step + D H P⁻¹ Hᵀ)⁻¹ ∂δ, with D the curvature of δ. Return the trace of D H P⁻¹ Hᵀ,
    which is the rate at which the residual decays, or NaN if P is not positive definite.
    """
    root, gradients, unused, slope = matrix(N, N), matrix(M, N), vector(M), vector(_SLOPE)
    H, curvature, reach, system = matrix(M, N), matrix(M, M), matrix(M, M), matrix(M, M)
    size = compare(at, sample, tuning.model, unused, H)
    _cost(at, sample, tuning, residual, slope, curvature)
    metric(at, tuning, P)
    copy_matrix(P, root)
    for i in range(N):
        root[i, i] += _RIDGE * root[i, i] + tuning.floor[i] + 1e-200
    if not cholesky(root, N):
        return math.nan
    copy_matrix(H, gradients)
    for i in range(size):
        solve_cholesky(root, N, gradients[i])
        for j in range(size):
            reach[j, i] = dot(H[j], gradients[i])
    _multiply(curvature, reach, system)
    decay = 0.0
    for i in range(M):
        decay += system[i, i]
    for i in range(M):
        system[i, i] += 1.0 / step + _RIDGE * decay
    if invert(system, reach) == 0.0:
        return math.nan
    for k in range(N):
        move[k] = 0.0
        for i in range(size):
            for j in range(size):
                move[k] -= gradients[i, k] * reach[i, j] * slope[j]
    return decay


@inline
def _bends(first: Array, second: Array, P: Array) -> bool:
    bend, length = 0.0, 0.0
    for i in range(N):
        for j in range(N):
            bend += P[i, j] * (second[i] - first[i]) * (second[j] - first[j])
            length += P[i, j] * second[i] * second[j]
    return not bend <= _MOST_BEND**2 * length


@inline
def correct(state: Record, tuning: Record, sample: Record, innovation: Record) -> Outcome:
    """Each step takes its direction at its own middle. Otherwise a curved metric turns noise into a drift."""
    if sample.period == 0.0:
        return weigh_first_sample(state, tuning, sample, innovation)
    x, first, move, trial, P = state.x, vector(N), vector(N), vector(N), matrix(N, N)
    residual, after, H, slope, curvature = vector(M), vector(M), matrix(M, N), vector(_SLOPE), matrix(M, M)
    compare(x, sample, tuning.model, residual, H)
    copy_vector(residual, innovation.residual)
    step = remaining = tuning.gain * sample.period
    for _ in range(_MOST_STEPS):
        decay = _descend(x, residual, step, sample, tuning, first, P)
        if not decay >= 0.0:
            return Outcome.FAILED
        negligible = True
        for i in range(N):
            trial[i] = x[i] + 0.5 * first[i]
            negligible &= abs(first[i]) <= _NEGLIGIBLE * (1.0 + abs(x[i]))
        wrap_state(trial)
        clip_state(trial, tuning.model)
        good = _descend(trial, residual, step, sample, tuning, move, P) >= 0.0
        for i in range(N):
            trial[i] = x[i] + move[i]
        clip_state(trial, tuning.model)
        compare(trial, sample, tuning.model, after, H)
        if good and not negligible:
            lower = _cost(x, sample, tuning, after, slope, curvature) <= _cost(
                x, sample, tuning, residual, slope, curvature
            )
            good = lower and (step * decay < _SHORT or not _bends(first, move, P))
        if good:
            copy_vector(trial, x)
            copy_vector(after, residual)
            wrap_state(x)
            remaining -= step
            if remaining <= 0.0:
                break
            step = min(remaining, 4.0 * step)
        else:
            step = 0.25 * step / max(1.0, step * decay)
    state.off_table = not metric(x, tuning, P)
    return Outcome.USED


@inline
def paced_correct(state: Record, tuning: Record, sample: Record, innovation: Record) -> Outcome:
    """Hold λ to the sample rate. A faster gain would overshoot in the states that are not measured."""
    paced = clone_record(tuning)
    if paced.forgetting_rate * sample.period > 1.0:
        paced.forgetting_rate = 1.0 / sample.period
    return correct(state, paced, sample, innovation)


@inline
def report(state: Record, tuning: Record, estimate: Record) -> None:
    copy_vector(state.x, estimate.x)
    estimate.extras[0] = state.off_table
    if state.off_table:
        estimate.status = Status.LOST.value


def start(state: Record, prior: Prior) -> None:
    state["x"], state["initial_covariance"] = prior.mean, prior.covariance


def honest_notes(problem: Problem) -> tuple[str, ...]:
    """Return what a user must know of an observer without a covariance."""
    gated = [name for name, sensor in problem.settings.sensors.items() if sensor.gate < 1]
    gates = [f"Warning: sensors.{name}.gate has no effect, because a gate needs a covariance." for name in gated]
    return ("It has no covariance, and publishes none.", *gates)


def fit_metric(problem: Problem, settings: RiemannianSettings) -> FittedMetric:
    if settings.metric == "table" or (settings.metric == "auto" and settings.table.file):
        return fit_table(problem, settings, settings.table)
    generator = "observer_nodes.observers.riemannian.metric_expressions:generate_metric"
    return fit_expression(problem, settings, generator, symbolic_name(problem, settings), _USUAL_GAIN)


def build(problem: Problem, settings: RiemannianSettings) -> Build:
    n, fitted = problem.sizes.states, fit_metric(problem, settings)
    is_paced = fitted.name in ("lagrangian", "immersion")  # another metric need not be one at a lower λ
    return Build(
        state=record(x=(float, n), initial_covariance=(float, n, n), off_table=bool),
        tuning={"gain": settings.gain, **fitted.tuning},
        predict=follow_model,
        correct=paced_correct if is_paced else correct,
        report=report,
        start=start,
        bindings=fitted.bindings,
        extras=("off_table",) * (fitted.name == "table"),
        has_covariance=False,
        notes=(f"The metric is '{fitted.name}'.", *fitted.notes, *honest_notes(problem)),
        chosen=fitted.chosen(settings),
        rate_warnings=lambda rates: fitted.rate_warnings(rates, is_paced),
    )


def examine(problem: Problem, settings: RiemannianSettings) -> list[str]:
    smooth = replace(settings, table=replace(settings.table, interpolation="linear"))  # steps have no derivative
    fitted = fit_metric(problem, smooth)
    box = read_box(problem, settings.box) if fitted.box is None else fitted.box
    return describe_detectability(problem, fitted, box, settings.gain)


OBSERVER = Observer(
    "Riemannian observer: a gain designed off line from a metric, with a convergence test and no covariance.",
    RiemannianSettings,
    build,
    examine,
)
