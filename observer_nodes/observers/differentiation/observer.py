"""The numerical-differentiation observer of Diop, Fromion and Grizzle, sections 3 and 4.

It differentiates outputs and inputs over a sliding window, and solves the model's Lie derivatives for the
state. That needs no guess and has no basin of attraction. The result belongs to the window's centre, and
is carried to the present by the model.

Near a singularity of the closed form, such as u = 0 in the paper's system (4), it solves the equations
numerically from the last estimate instead. That follows the continuous branch. Where even that is mostly noise,
it coasts on the model.
"""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from observer_nodes.analysis.region import NOISY, derive_in_region, region_of
from observer_nodes.compiler.intrinsics import matrix, vector
from observer_nodes.compiler.link import Array, Record, constant, inline, kernel, load_source
from observer_nodes.errors import SettingsError
from observer_nodes.numerics.flow import flow
from observer_nodes.numerics.input_history import (
    DRIVEN,
    INPUT_IS_ANGLE,
    extend_history,
    history_bindings,
    history_record,
    next_span,
    trim_history,
)
from observer_nodes.numerics.linalg import copy_vector, is_finite, wrap
from observer_nodes.numerics.model import SENSORS, M, N, U, clip_state, compare, wrap_state
from observer_nodes.numerics.pseudorandom import uniform
from observer_nodes.numerics.records import Outcome, Status, record
from observer_nodes.observers.base import Build, Observer
from observer_nodes.observers.differentiation import differentiators
from observer_nodes.observers.differentiation.algebraic import EQUATIONS, evaluate, solve
from observer_nodes.observers.differentiation.differentiators import COLUMNS, DERIVATIVES, differentiate, push
from observer_nodes.observers.differentiation.window import Errors
from observer_nodes.problem import Prior, Problem
from observer_nodes.settings.declare import setting

_PLACES: Array = constant("EQUATION_PLACES")  # the sensor, order and column of each equation
_COLUMN_IS_ANGLE: Array = constant("COLUMN_IS_ANGLE")
_ONLY_DRIVES: Array = constant("INPUT_ONLY_DRIVES")  # [U]: the dynamics read it, and no measurement does
_HAS_CLOSED_FORM: bool = constant("HAS_CLOSED_FORM")
_ALL_DERIVATIVES = constant(lambda sizes: sizes["SENSORS"] * sizes["DERIVATIVES"] * sizes["COLUMNS"])
_RULED_OUT = 25.0  # of χ² above the best solution's
_REACH = 3.0  # of new starts, in the prior's deviations


@dataclass(frozen=True)
class DifferentiationSettings:
    method: str = setting(
        "savitzky_golay",
        "The differentiator.",
        choices=tuple(method.name.lower() for method in differentiators.Method),
        tunable=True,
    )
    window: float = setting(
        0.0,
        "Its window. A longer one has less noise and more bias. The delay is half. 0 is 0.5 s, unless the model's "
        "pace or the sensors' `std` calls for another.",
        unit="s",
        low=0,
        high=1e6,
        tunable=True,
    )
    degree: int = setting(
        0,
        "Degree of the Savitzky-Golay polynomial. 0 is one above the highest derivative, or with the default "
        "window three above where that does better.",
        low=0,
        high=differentiators.MAX_DEGREE,
        tunable=True,
    )
    curvature: float = setting(
        0.0,
        "A bound E on the output's second derivative. If set, the mollifier takes the paper's best width for it "
        "and the sensor's `std`, in place of `window`.",
        low=0,
    )
    max_error: float = setting(
        0.25,
        "The solution counts as singular where noise would move a state by this fraction of its `initial_std`.",
        above=0,
        tunable=True,
    )
    map: str = setting("", "`file.py:name` of your own map from derivatives to states. By default it is derived.")


@kernel
def predict(state: Record, tuning: Record, span: Record, Phi: Array) -> Outcome:
    extend_history(state.history, span)
    _carry(state, tuning, span.t, span.t + span.dt, state.x)
    return Outcome.USED


@kernel
def correct(state: Record, tuning: Record, sample: Record, innovation: Record) -> Outcome:
    H, row = matrix(M, N), vector(COLUMNS)
    for i in range(compare(state.x, sample, tuning.model, innovation.residual, H)):
        innovation.variance[i] = sample.R[i, i]  # an estimate within `max_error` must not count as contradicted
        for k in range(N):
            innovation.variance[i] += (H[i, k] * tuning.max_error) ** 2 * tuning.prior_variance[k]
    for i in range(COLUMNS):
        row[i] = sample.y[i] if i < M else sample.u[i - M] if i < M + U else sample.given[i - M - U]
    if DRIVEN and state.history.count > 0:
        last = state.history.spans[state.history.count - 1]
        for i in range(U):  # a held input steps here, and its new value alone would lead by half a period
            if _ONLY_DRIVES[i]:
                step = last.u[i] + last.slope[i] * last.dt - sample.u[i]
                row[M + i] += 0.5 * (wrap(step) if INPUT_IS_ANGLE[i] else step)
    push(state.streams[sample.sensor], sample.t, row, _COLUMN_IS_ANGLE[sample.sensor], tuning.window)
    for i in range(M):
        state.noise[sample.sensor, i] = sample.R[i, i]

    instant = sample.t - 0.5 * tuning.window
    _carry(state, tuning, state.instant, instant, state.delayed)
    state.instant = max(state.instant, instant)
    trim_history(state.history, state.instant)
    d, variance = vector(_ALL_DERIVATIVES), vector(EQUATIONS)
    if _differentiate_all(state, tuning, sample.t, d, variance):
        _locate(state, tuning, d, variance)
        copy_vector(state.delayed, state.x)
        _carry(state, tuning, instant, sample.t, state.x)
    elif state.status == Status.TRACKING.value:
        state.status = Status.COASTING.value
    return Outcome.USED


@inline
def _differentiate_all(state: Record, tuning: Record, t: float, d: Array, variance: Array) -> bool:
    derivatives, gains = matrix(DERIVATIVES, COLUMNS), matrix(SENSORS, DERIVATIVES)
    for sensor in range(SENSORS):
        if not differentiate(state.streams[sensor], t, tuning, derivatives, gains[sensor]):
            return False
        for i in range(DERIVATIVES * COLUMNS):
            d[sensor * DERIVATIVES * COLUMNS + i] = derivatives[i // COLUMNS, i % COLUMNS]
    for k in range(EQUATIONS):
        variance[k] = gains[_PLACES[k, 0], _PLACES[k, 1]] * state.noise[_PLACES[k, 0], _PLACES[k, 2]]
    return True


@inline
def _locate(state: Record, tuning: Record, d: Array, variance: Array) -> None:
    """Set the delayed estimate and the status."""
    other = vector(N)
    if evaluate(state.instant, d, variance, tuning, other):
        copy_vector(other, state.delayed)
        state.status, state.singular, state.on_branch = Status.TRACKING.value, False, True
        return

    copy_vector(state.delayed, other)
    cost, regular = solve(state.instant, d, variance, tuning, state.delayed)
    if state.on_branch and not regular:  # the model knows better than derivatives that are mostly noise
        copy_vector(other, state.delayed)
    if not state.on_branch:  # nothing has yet told the branches apart, so look for another
        state.draws += 1
        for i in range(N):
            reach = _REACH * math.sqrt(tuning.prior_variance[i])
            other[i] = tuning.prior_mean[i] + reach * uniform(state.draws * N + i)
        other_cost, other_regular = solve(state.instant, d, variance, tuning, other)
        if other_cost < cost - _RULED_OUT:
            copy_vector(other, state.delayed)
            regular = other_regular
        elif other_cost < cost + _RULED_OUT and _differ(other, state.delayed, tuning):
            state.rivalled_until = state.instant + tuning.window
    state.singular = _HAS_CLOSED_FORM or not regular
    if not state.on_branch and (state.singular or state.instant < state.rivalled_until):
        state.status = Status.AMBIGUOUS.value
    else:
        state.status = Status.COASTING.value if state.singular else Status.TRACKING.value


@inline
def _differ(x: Array, other: Array, tuning: Record) -> bool:
    offset, differ = vector(N), False
    for i in range(N):
        offset[i] = x[i] - other[i]
    wrap_state(offset)
    for i in range(N):
        differ |= offset[i] ** 2 > tuning.max_error**2 * tuning.prior_variance[i]
    return differ


@kernel
def _carry(state: Record, tuning: Record, start: float, end: float, x: Array) -> None:
    """Move x along the model. If it escapes it stays put: the next window replaces it anyway."""
    moved, piece = vector(N), 0
    copy_vector(x, moved)
    while start < end:
        piece, start = next_span(state.history, piece, start, end, state.span)
        if not (flow(moved, state.span, tuning.model) and is_finite(moved)):
            return
        clip_state(moved, tuning.model)
    wrap_state(moved)
    copy_vector(moved, x)


@inline
def report(state: Record, tuning: Record, estimate: Record) -> None:
    copy_vector(state.x, estimate.x)
    estimate.status = state.status
    estimate.extras[0], estimate.extras[1] = 0.5 * tuning.window, state.singular


@inline
def recall(state: Record, t: float, x: Array) -> float:
    copy_vector(state.delayed, x)
    return state.instant


def _start(state: Record, prior: Prior) -> None:
    state["x"] = state["delayed"] = prior.mean
    state["status"] = Status.INITIALISING


def _errors(problem: Problem, facts: dict[str, Any], degree: int) -> Errors:
    stds = [problem.sensor_std(sensor) for sensor in range(problem.sizes.sensors)]
    firsts = np.cumsum([0, *map(len, stds)])
    sensors, orders, columns = np.transpose(facts["equations"])
    readings = firsts[sensors] + columns
    noise = np.concatenate(stds)[readings, None]
    return Errors(np.array(facts["slopes"]) / noise, np.array(facts["motion"])[:, readings] / noise, orders, degree)


def _rate_warnings(errors: Errors, window: float, rates: Array) -> list[str]:
    hertz = float(rates.min())
    error = errors.at(window, window * hertz) if window * hertz > errors.orders.max() + 1 else math.inf
    if error <= NOISY:
        return []
    least, best = errors.best(hertz)
    now = f"leaves a state about {error:.2g} of its `std` off" if error < math.inf else "holds too few samples"
    way_out = f"Set observer.window to {best:.2g}." if least <= NOISY else "No window does well. Use `resettable`."
    return [f"At {hertz:g} Hz the window of {window:.2g} s {now}. {way_out}"]


def _window(problem: Problem, settings: DifferentiationSettings, errors: Errors) -> float:
    if settings.method != "mollifier" or not settings.curvature:
        return settings.window or errors.window()
    noise = max(problem.sensor_std(sensor).max() for sensor in range(problem.sizes.sensors))
    return 2 * differentiators.MOLLIFIER_REACH * differentiators.best_mollifier_width(noise, settings.curvature)


def build(problem: Problem, settings: DifferentiationSettings) -> Build:
    if settings.map:  # a user's file may have changed, so its result is never cached
        from observer_nodes.observers.differentiation.inversion import derive

        derived = derive(problem.system, region_of(problem), settings.map, problem.settings.folder)
    else:
        derived = derive_in_region(problem, "observer_nodes.observers.differentiation.inversion:derive")[0]
    order, places, formulas = (derived.facts[name] for name in ("order", "equations", "formulas"))
    if 0 < settings.degree < order:
        raise SettingsError(f"observer.degree = {settings.degree}: this model needs derivative {order}. Raise it.")

    errors = _errors(problem, derived.facts, settings.degree or order + 1)
    if not (settings.degree or settings.window) and settings.method == "savitzky_golay":
        errors = errors.with_best_degree()
    sizes, description, window = problem.sizes, problem.description, _window(problem, settings, errors)
    history = history_bindings(description.inputs)
    columns = sizes.outputs + sizes.inputs + sizes.given
    is_angle = np.zeros((sizes.sensors, columns), dtype=bool)
    is_angle[:, : sizes.outputs] = problem.bindings["OUTPUT_IS_ANGLE"]
    is_angle[:, sizes.outputs : sizes.outputs + sizes.inputs] = history["INPUT_IS_ANGLE"]
    read = {name for sensor in description.sensors for name in sensor.inputs}
    only_drives = [s.drives and s.name not in read for s in description.inputs for _ in range(s.size)]
    return Build(
        state=record(
            x=(float, sizes.states),
            delayed=(float, sizes.states),
            instant=float,  # to which `delayed` belongs
            status=int,
            singular=bool,
            on_branch=bool,  # the closed form has held, so continuity now tells the solutions apart
            rivalled_until=float,
            draws=int,
            noise=(float, sizes.sensors, sizes.outputs),
            streams=(differentiators.stream_record(columns), sizes.sensors),
            history=history_record(sizes, history["DRIVEN"]),
            span=sizes.span,  # scratch
        ),
        tuning={
            "model": problem.model_values(),
            "method": differentiators.Method[settings.method.upper()].value,
            "window": window,
            "degree": errors.degree,
            "max_error": settings.max_error,
            "prior_mean": problem.prior.mean,
            "prior_variance": np.diag(problem.prior.covariance),
        },
        predict=predict,
        correct=correct,
        report=report,
        start=_start,
        bindings={
            **load_source(derived.source),
            **history,
            "recall": recall,
            "COLUMNS": columns,
            "DERIVATIVES": order + 1,
            "EQUATIONS": len(places),
            "EQUATION_PLACES": np.array(places),
            "EQUATION_IS_ANGLE": np.array([k == 0 and is_angle[sensor, column] for sensor, k, column in places]),
            "COLUMN_IS_ANGLE": is_angle,
            "INPUT_ONLY_DRIVES": np.array(only_drives or [False]),
            "HAS_CLOSED_FORM": bool(formulas),
        },
        extras=("delay", "singular"),
        has_covariance=False,
        chosen={"observer.window": window, "observer.degree": errors.degree},
        rate_warnings=functools.partial(_rate_warnings, errors, window),
        notes=(
            f"It takes derivatives up to order {order}, with a delay of {window / 2:.3g} s.",
            *(formulas or ["They give the state in no closed form, so it is solved for numerically."]),
        ),
    )


OBSERVER = Observer(
    "State from the derivatives of clean, fast signals: global, delayed, without a covariance.",
    DifferentiationSettings,
    build,
)
