"""The high-gain extended Kalman filter: `adaptive_gain` with θ fixed.

It is equations (3) and (4) of Boizot, Busvelle and Gauthier, Adaptive-gain Extended Kalman Filter: Extension to
the Continuous-discrete Case, in the coordinates that `observers.high_gain.normal_form` finds.
"""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from observer_nodes.compiler.link import Array, Record, Scoped, inline, load_source
from observer_nodes.numerics import flow
from observer_nodes.numerics.records import Outcome, record
from observer_nodes.observers import ekf
from observer_nodes.observers.base import Build, Observer, start_gaussian
from observer_nodes.observers.high_gain.kernels import (
    high_gain_correct,
    high_gain_predict,
    highest_gain,
    report_scaled,
    scaled_linearise,
)
from observer_nodes.problem import Prior, Problem
from observer_nodes.settings.declare import setting

_SAMPLING_LIMIT = 1.0  # on θ ω δt; beyond it the filter only differentiates noise
_DEFAULT_NOISE = 0.1  # of a state's initial_std, in one second


@dataclass(frozen=True)
class HighGainSettings:
    theta: float = setting(
        5.0,
        "The gain θ, which multiplies the filter's bandwidth. For `adaptive_gain` it is the highest, 2θ₁. "
        "It is lowered to what the sample period allows.",
        low=1,
        high=1e3,
        tunable=True,
    )


@inline
def predict(state: Record, tuning: Record, span: Record, Phi: Array) -> Outcome:
    return high_gain_predict(state, tuning, span, state.theta, Phi)


@inline
def correct(state: Record, tuning: Record, sample: Record, innovation: Record) -> Outcome:
    state.theta = highest_gain(state, tuning, sample)
    return high_gain_correct(state, tuning, sample, innovation)


@inline
def report(state: Record, tuning: Record, estimate: Record) -> None:
    report_scaled(state, estimate)


def start(state: Record, prior: Prior) -> None:
    start_gaussian(state, prior)
    state["theta"] = 1.0


def assemble(problem: Problem, theta: float, kernels: tuple[Any, Any, Any], **more_state: Any) -> Build:
    """Return a high-gain filter with these `predict`, `correct` and `report`."""
    form = problem.derive("observer_nodes.observers.high_gain.normal_form:normal_form")
    facts, n, sensors = form.facts, problem.sizes.states, problem.sizes.sensors
    scope = {
        **load_source(form.source),
        "plain_linearise": problem.bindings["linearise"],
        "linearise": scaled_linearise,
        "transition": flow.transition,  # a closed form would not know Q_θ
        "CHAINS": np.array(facts["chains"]),
        "WEIGHTS": np.array(facts["weights"]),
        "OUTPUT_WEIGHTS": np.array(facts["output_weights"]),
    }
    model, notes = _model_with_gain(problem, facts["chain_ends"])
    chains: dict[tuple[int, int], list[str]] = {}
    for (sensor, output, _), coordinate in zip(facts["chains"], facts["coordinates"], strict=True):
        chains.setdefault((sensor, output), []).append(coordinate)
    return Build(
        state=record(
            x=(float, n),
            P=(float, n, n),
            theta=float,
            periods=(float, sensors),
            bandwidths=(float, sensors),
            **more_state,
        ),
        tuning={
            "model": model,
            "max_variance": ekf.filter_tuning(problem, ekf.EkfSettings())["max_variance"],
            "theta": theta,
            "sampling_limit": _SAMPLING_LIMIT,
        },
        predict=Scoped(kernels[0], scope),
        correct=Scoped(kernels[1], scope),
        report=kernels[2],
        start=start,
        extras=("theta",),
        notes=(f"Normal form: {'; '.join(' → '.join(chain) for chain in chains.values())}.", *notes),
    )


def _model_with_gain(problem: Problem, chain_ends: dict[str, list[int]]) -> tuple[Record, list[str]]:
    """Return the model's numbers with a place for θ, and with noise on each chain's end for θ to multiply."""
    plain, notes = problem.model_values(), []
    model = np.zeros((), dataclasses.replace(problem.sizes, noises=problem.sizes.noises + 1).model)
    for name in model.dtype.names or ():
        model[name] = np.append(plain[name], 1.0) if name == "noise" else plain[name]
    for key, noises in chain_ends.items():
        index = int(key)
        name = problem.description.state_names[index]
        if not model["noise"][noises].any() and name not in problem.settings.process_noise:
            model["noise"][index] = density = _DEFAULT_NOISE * np.sqrt(problem.prior.covariance[index, index])
            notes.append(
                f"process_noise.{name} is not set, and θ needs one to multiply. It is taken as {density:g}."
            )
    return model, notes


def build(problem: Problem, settings: HighGainSettings) -> Build:
    return assemble(problem, settings.theta, (predict, correct, report))


OBSERVER = Observer(
    "High-gain EKF: converges fast from any start, at the price of noise. For models with a normal form.",
    HighGainSettings,
    build,
)
