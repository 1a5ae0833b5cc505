"""The high-gain extended Kalman filter: `adaptive_gain` with θ fixed.

It is equations (3) and (4) of Boizot, Busvelle and Gauthier, Adaptive-gain Extended Kalman Filter: Extension to
the Continuous-discrete Case, in the coordinates that `observers.high_gain.normal_form` finds.
"""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from observer_nodes.analysis.box import sensor_constants
from observer_nodes.analysis.region import Region, derive_in_region
from observer_nodes.analysis.uncompiled import call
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
        3.0,
        "The gain θ, which multiplies the filter's bandwidth. It is lowered to what the sample period allows.",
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


def assemble(
    problem: Problem, theta: float, sampling_limit: float, kernels: tuple[Any, Any, Any], **more_state: Any
) -> Build:
    """Return a high-gain filter with these `predict`, `correct` and `report`, and this limit on θ ω δt."""
    form, region = derive_in_region(problem, "observer_nodes.observers.high_gain.normal_form:normal_form")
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
    model, notes = _model_with_gain(problem, facts, region)
    if facts["singular"]:
        notes.append(f"It is singular {facts['singular']}. Near there the gain falls back to the EKF's.")

    def rate_warnings(rates: Array) -> list[str]:
        """Work out `highest_gain` at the initial guess."""
        q, u, largest = np.zeros(n), [*facts["inputs"], 0.0], 0.0
        for k, (sensor, output, level) in enumerate(facts["chains"]):
            point = 0.0, problem.prior.mean.tolist(), u, sensor_constants(problem)[sensor].tolist()
            call(scope["disturbances"], *point, model["parameters"].tolist(), model["noise"].tolist(), q)
            bandwidth = (q[k] * rates[sensor] / problem.sensor_std(sensor)[output] ** 2) ** (0.5 / (level + 1))
            largest = max(largest, bandwidth / rates[sensor])
        if theta * largest <= sampling_limit or theta == 1:
            return []
        held = f"about {sampling_limit / largest:.2g}" if largest < sampling_limit else "1, so this is an EKF"
        return [
            f"At this sample rate θ is held to {held}: "
            f"at θ = 1 the bandwidth in rad/s is already {largest:.2g} times the rate in Hz. "
            "Lower `process_noise`, or sample faster."
        ]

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
            "sampling_limit": sampling_limit,
        },
        predict=Scoped(kernels[0], scope),
        correct=Scoped(kernels[1], scope),
        report=kernels[2],
        start=start,
        extras=("theta",),
        notes=(f"Normal form: {'; '.join(' → '.join(chain) for chain in chains.values())}.", *notes),
        rate_warnings=rate_warnings,
    )


def _model_with_gain(problem: Problem, facts: dict[str, Any], region: Region) -> tuple[Record, list[str]]:
    """Return the model's numbers with what `scaled_linearise` reads, and with noise on each chain's end."""
    plain, notes = problem.model_values(), []
    more = [*region.centre, *region.spread, facts["shear_limit"], 1.0]
    model = np.zeros((), dataclasses.replace(problem.sizes, noises=problem.sizes.noises + len(more)).model)
    for name in model.dtype.names or ():
        model[name] = np.append(plain[name], more) if name == "noise" else plain[name]
    for key, noises in facts["chain_ends"].items():
        index = int(key)
        name = problem.description.state_names[index]
        if not model["noise"][noises].any() and name not in problem.settings.process_noise:
            model["noise"][index] = density = _DEFAULT_NOISE * np.sqrt(problem.prior.covariance[index, index])
            notes.append(
                f"process_noise.{name} is not set, and θ needs one to multiply. It is taken as {density:g}."
            )
    return model, notes


def build(problem: Problem, settings: HighGainSettings) -> Build:
    return assemble(problem, settings.theta, _SAMPLING_LIMIT, (predict, correct, report))


OBSERVER = Observer(
    "High-gain EKF: converges fast from any start, at the price of noise. For models with a normal form.",
    HighGainSettings,
    build,
)
