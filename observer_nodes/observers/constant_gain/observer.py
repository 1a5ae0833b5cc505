"""The observer  x' = f(x, u) + K (y − h(x, u))  with a constant K: Theorem 6 of Diop, Fromion and Grizzle,
A resettable Kalman filter based on numerical differentiation.

Between samples it follows f. At a sample it follows the second term alone for one sample period, with h linearised
and y held. A plain step of K δt would overshoot once K δt is large; this one never passes the reading.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from observer_nodes.analysis.box import read_box
from observer_nodes.analysis.region import region_of
from observer_nodes.compiler.intrinsics import matrix, vector
from observer_nodes.compiler.link import Array, Record, inline
from observer_nodes.errors import InputError, SettingsError, suggest
from observer_nodes.numerics.linalg import copy_vector, dot, set_diagonal
from observer_nodes.numerics.model import M, N, clip_state, compare, wrap_state
from observer_nodes.numerics.records import Outcome, record
from observer_nodes.numerics.rows import product_kernel
from observer_nodes.observers.base import Build, Observer, follow_model
from observer_nodes.problem import Prior, Problem
from observer_nodes.settings.declare import setting

_multiply, _through_states = product_kernel(M, M), product_kernel(N, M)

_SMALL = 1e-3  # of |A| dt, at which three terms of the series are exact to 1e-10
_MOST_DOUBLINGS = 100


@dataclass(frozen=True)
class ConstantGainSettings:
    gain: dict[str, tuple[float, ...]] = setting(
        dict,
        "The rows of K by state name, with a number for each value of each sensor. Rows left out are zero. "
        "Without any, K is designed, which needs the extra `design`.",
        unit="1/s",
        tunable=True,
    )
    box: dict[str, tuple[float, ...]] = setting(
        dict,
        "[low, high] by the name of a state or an input: where K is designed and verified. "
        "By default an angle is free, and other states are within 2 `std` of the model's `initial`.",
    )
    decay_rate: float = setting(
        0.0,
        "The least rate at which the error must decay. 0 is the model's own pace, or less if no gain reaches that.",
        unit="1/s",
        low=0,
        high=1e9,
    )


@inline
def _integrate_decay(A: Array, dt: float, integral: Array) -> None:
    """integral = ∫ exp(−A s) ds from 0 to dt, by a short series and repeated doubling."""
    product, square = matrix(M, M), matrix(M, M)
    norm, doublings = 0.0, 0
    for i in range(M):
        norm += dot(A[i], A[i])
    while norm * dt * dt > _SMALL**2 and doublings < _MOST_DOUBLINGS:
        dt *= 0.5
        doublings += 1
    set_diagonal(dt, integral)
    _multiply(A, A, square)
    for i in range(M):
        for j in range(M):
            integral[i, j] += dt * dt * (square[i, j] * dt / 6.0 - A[i, j] / 2.0)
    for _ in range(doublings):
        _multiply(A, integral, product)
        _multiply(integral, product, square)
        for i in range(M):
            for j in range(M):
                integral[i, j] = 2.0 * integral[i, j] - square[i, j]


@inline
def correct(state: Record, tuning: Record, sample: Record, innovation: Record) -> Outcome:
    K, H, loop, integral, push = tuning.gain[sample.sensor], matrix(M, N), matrix(M, M), matrix(M, M), vector(M)
    compare(state.x, sample, tuning.model, innovation.residual, H)
    _through_states(H, K, loop)
    _integrate_decay(loop, sample.period, integral)
    for i in range(M):
        push[i] = dot(integral[i], innovation.residual)
    for i in range(N):
        state.x[i] += dot(K[i], push)
    wrap_state(state.x)
    clip_state(state.x, tuning.model)
    return Outcome.USED


@inline
def report(state: Record, tuning: Record, estimate: Record) -> None:
    copy_vector(state.x, estimate.x)


def start(state: Record, prior: Prior) -> None:
    state["x"] = prior.mean


def build(problem: Problem, settings: ConstantGainSettings) -> Build:
    sizes, sensors, notes = problem.sizes, problem.description.sensors, []
    read_box(problem, settings.box)  # so that a slip in it shows even where nothing is designed
    names, longest = problem.description.state_names, math.inf
    if (gain := _given_gain(problem, settings)) is None:
        designed = inequality(problem, settings)
        gain, longest = np.array(designed["gain"]), designed["longest_period"]
        rows = (
            f"{name}: [{', '.join(f'{value:#.6g}' for value in row)}]"
            for name, row in zip(names, gain, strict=True)
        )
        notes += [f"Designed gain: {{{', '.join(rows)}}}", designed["conclusion"]]
    if any(sensor.gate < 1 for sensor in problem.settings.sensors.values()):
        notes.append("This observer has no covariance, so `gate` has no effect.")

    def rate_warnings(rates: Array) -> list[str]:
        if rates.min() * longest >= 1:
            return []
        return [
            f"The designed gain is stable only above {1 / longest:.2g} Hz, not at {rates.min():g} Hz. "
            "Sample faster, lower observer.decay_rate or narrow observer.box."
        ]

    by_sensor, first = np.zeros((sizes.sensors, sizes.states, sizes.outputs)), 0
    for columns, sensor in zip(by_sensor, sensors, strict=True):
        columns[:, : sensor.size] = gain[:, first : first + sensor.size]
        first += sensor.size
    return Build(
        state=record(x=(float, sizes.states)),
        tuning={"model": problem.model_values(), "gain": by_sensor},
        predict=follow_model,
        correct=correct,
        report=report,
        start=start,
        has_covariance=False,
        notes=tuple(notes),
        chosen={}
        if settings.gain
        else {f"observer.gain.{name}": row for name, row in zip(names, gain.tolist(), strict=True)},
        rate_warnings=rate_warnings,
    )


def inequality(problem: Problem, settings: ConstantGainSettings) -> dict[str, Any]:
    """Return the facts of `observers.constant_gain.gain_inequality` for these settings."""
    gain, inputs = _given_gain(problem, settings), problem.settings.inputs
    stds = np.concatenate([problem.sensor_std(sensor) for sensor in range(problem.sizes.sensors)])
    return problem.derive(
        "observer_nodes.observers.constant_gain.gain_inequality:solve_inequality",
        region=region_of(problem, settings.box),
        box=read_box(problem, settings.box).tolist(),
        open_inputs=[
            name for name, signal in inputs.items() if not signal.is_constant and name not in settings.box
        ],
        stds=(stds / stds[0]).tolist(),  # only their ratios count, so one sensor's `std` needs no new design
        rate=settings.decay_rate,
        gain=None if gain is None else gain.tolist(),
    ).facts


def examine(problem: Problem, settings: ConstantGainSettings) -> list[str]:
    """Verify a given gain. A designed one was verified as it was made."""
    from observer_nodes.observers.constant_gain.gain_inequality import INSTALL, has_solver

    if not settings.gain:
        return []
    if not has_solver():
        return [f"The gain is not verified, because that needs a solver: {INSTALL}."]
    try:
        return [inequality(problem, settings)["conclusion"]]
    except InputError as error:  # the observer runs all the same
        return [f"The gain is NOT verified. {error}"]


def _given_gain(problem: Problem, settings: ConstantGainSettings) -> Array | None:
    names, width = problem.description.state_names, sum(sensor.size for sensor in problem.description.sensors)
    for name, row in settings.gain.items():
        if name not in names:
            raise SettingsError(f"observer.gain.{name}: no such state. {suggest(name, names)}")
        if len(row) != width:
            raise SettingsError(
                f"observer.gain.{name} = {list(row)}: give one number for each of the {width} measured values."
            )
    return np.array([settings.gain.get(name, [0.0] * width) for name in names]) if settings.gain else None


OBSERVER = Observer(
    "Constant-gain observer: the cheapest, with a gain that a matrix inequality verifies over a box of states.",
    ConstantGainSettings,
    build,
    examine,
)
