"""The continuous-discrete extended Kalman filter.

Between samples  x' = f(x, u)  and  P' = λP + F P + P Fᵀ + Q, which is equation (4) of Bernard, Mimmo and
Marconi, On the Semi-Global Stability of an EK-Like Filter, without its measurement term. At a sample the
usual update applies. With λ = 0 this is the textbook filter.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from observer_nodes.compiler.link import Array, Record, inline
from observer_nodes.numerics.kalman import kalman_correct, kalman_predict
from observer_nodes.numerics.records import Outcome, record
from observer_nodes.observers.base import Build, Observer, widen_gaussian
from observer_nodes.problem import Problem
from observer_nodes.settings.declare import setting


@dataclass(frozen=True)
class EkfSettings:
    forgetting_rate: float = setting(
        0.0, "The rate λ at which old information fades.", unit="1/s", low=0, tunable=True
    )
    iterations: int = setting(
        1, "The most times that a correction linearises the measurement.", low=1, high=50, tunable=True
    )
    max_std: float = setting(
        1e4,
        "No state's standard deviation grows past this, or past its `initial_std` if that is larger.",
        above=0,
        high=1e100,
        tunable=True,
    )


@inline
def predict(state: Record, tuning: Record, span: Record, Phi: Array) -> Outcome:
    return kalman_predict(state.x, state.P, span, tuning.model, tuning.forgetting_rate, tuning.max_variance, Phi)


@inline
def correct(state: Record, tuning: Record, sample: Record, innovation: Record) -> Outcome:
    return kalman_correct(state.x, state.P, sample, tuning.model, tuning.iterations, innovation)


def filter_tuning(problem: Problem, settings: EkfSettings, noise_scale: float = 1.0) -> dict[str, Any]:
    """Return the tuning that `predict` and `correct` read."""
    return {
        "model": problem.model_values(noise_scale),
        "forgetting_rate": settings.forgetting_rate,
        "iterations": settings.iterations,
        "max_variance": np.maximum(settings.max_std**2, np.diag(problem.prior.covariance)),
    }


def build(problem: Problem, settings: EkfSettings, noise_scale: float = 1.0) -> Build:
    n = problem.sizes.states
    return Build(
        state=record(x=(float, n), P=(float, n, n)),
        tuning=filter_tuning(problem, settings, noise_scale),
        predict=predict,
        correct=correct,
        allows_for_correlation=noise_scale > 0,
        widen=widen_gaussian,
    )


OBSERVERS = {
    "ekf": Observer(
        "Extended Kalman filter: the least noise, given a good start.", EkfSettings, build, takes_rotations=True
    )
}
