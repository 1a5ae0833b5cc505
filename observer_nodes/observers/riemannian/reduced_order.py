"""The reduced-order observer (22) of Sanfelice and Praly, Convergence of Nonlinear Observers on Rⁿ With a
Riemannian Metric (Part II). In coordinates (y, χ) it is χ' = f_χ(y, χ), with the measured y and no gain.

Between samples y is not known, so the estimate follows the whole model, which predicts it. A sample then
replaces y, and adds to χ what that would have changed over the period T, by an implicit Euler step:

    h(x⁺) = y,    χ(x⁺) − T f_χ(x⁺) = χ(x) − T f_χ(x).

This is stable however fast χ decays, and leaves a correct estimate alone. Newton's method solves it for x⁺
itself, so the coordinates need no inverse in closed form.
"""

import math

import numpy as np

from observer_nodes.analysis.box import read_box
from observer_nodes.compiler.intrinsics import matrix, vector
from observer_nodes.compiler.link import Array, Record, inline, placeholder
from observer_nodes.errors import SettingsError
from observer_nodes.numerics.linalg import copy_vector, dot, invert
from observer_nodes.numerics.model import M, N, clip_state, compare, wrap_state
from observer_nodes.numerics.records import Outcome, record
from observer_nodes.observers.base import Build, Observer, follow_model
from observer_nodes.observers.riemannian.detectability import describe_detectability
from observer_nodes.observers.riemannian.full_order import honest_notes, start, weigh_first_sample
from observer_nodes.observers.riemannian.metric_choice import FittedMetric, fit_expression, offered, symbolic_name
from observer_nodes.observers.riemannian.metric_settings import MetricSettings
from observer_nodes.problem import Problem

_MOST_ITERATIONS = 30
_SOLVED = 1e-9  # the relative size of Newton's last step


@placeholder
def split(t: float, x: Array, u: Array, step: float, tuning: Record, values: Array, J: Array) -> None:
    """values = the outputs of all sensors, then χ − step · f_χ, and J = ∂values/∂x."""
    raise NotImplementedError


@inline
def correct(state: Record, tuning: Record, sample: Record, innovation: Record) -> Outcome:
    if sample.period == 0.0:
        return weigh_first_sample(state, tuning, sample, innovation)
    x, wanted, values, J, inverse = state.x, vector(N), vector(N), matrix(N, N), matrix(N, N)
    size = compare(x, sample, tuning.model, innovation.residual, matrix(M, N))
    for iteration in range(_MOST_ITERATIONS):
        split(sample.t, x, sample.u, sample.period, tuning, values, J)
        if iteration == 0:  # the other sensors' outputs keep their predictions
            copy_vector(values, wanted)
            for i in range(size):
                wanted[tuning.first_output[sample.sensor] + i] += innovation.residual[i]
        if invert(J, inverse) == 0.0:
            break
        solved = True
        for i in range(N):
            values[i] = wanted[i] - values[i]
        for i in range(N):
            change = dot(inverse[i], values)
            x[i] += change
            solved &= abs(change) <= _SOLVED * (1.0 + abs(x[i]))
        if solved:
            wrap_state(x)  # only now, because χ need not be periodic in an angle
            clip_state(x, tuning.model)
            return Outcome.USED
    return Outcome.FAILED


@inline
def report(state: Record, tuning: Record, estimate: Record) -> None:
    copy_vector(state.x, estimate.x)


def fit_coordinates(problem: Problem, settings: MetricSettings) -> FittedMetric:
    if settings.metric == "table":
        raise SettingsError(
            "observer.metric = 'table': `reduced_order` derives its coordinates from an expression. "
            "Choose another metric, or the observer `riemannian`."
        )
    own = settings.metric == "auto" and offered(problem)["coordinates"]
    name = "" if own else symbolic_name(problem, settings)
    return fit_expression(
        problem, settings, "observer_nodes.observers.riemannian.reduction:generate_reduction", name, math.inf
    )


def build(problem: Problem, settings: MetricSettings) -> Build:
    n, fitted = problem.sizes.states, fit_coordinates(problem, settings)
    origin = (
        f"derives its coordinates from the metric '{fitted.name}'"
        if fitted.name
        else "uses the model's coordinates"
    )
    first_output = np.cumsum([0, *(sensor.size for sensor in problem.description.sensors)])
    return Build(
        state=record(x=(float, n), initial_covariance=(float, n, n)),
        tuning={"first_output": first_output, **fitted.tuning},
        predict=follow_model,
        correct=correct,
        report=report,
        start=start,
        bindings=fitted.bindings,
        has_covariance=False,
        notes=(f"It {origin}.", *fitted.notes, *honest_notes(problem)),
        chosen=fitted.chosen(settings),
        rate_warnings=lambda rates: fitted.rate_warnings(rates, is_paced=True, averages=False),
    )


def examine(problem: Problem, settings: MetricSettings) -> list[str]:
    fitted = fit_coordinates(problem, settings)
    box = read_box(problem, settings.box) if fitted.box is None else fitted.box
    return describe_detectability(problem, fitted, box, None)


OBSERVER = Observer(
    "Reduced-order observer: trusts the outputs as they are, and estimates only the other states.",
    MetricSettings,
    build,
    examine,
)
