"""The adaptive-gain extended Kalman filter of Boizot, Busvelle and Gauthier, equations (3) and (4) and Lemma 7.

θ rises while the innovation is large, and falls back to 1 when it is small. The innovation compares the last
d + 1 samples with an open-loop prediction from the estimate of d samples ago. Rather than store the inputs and
replay them, we carry d such predictions along, one started at each sample. The work is the same, and it is exact
for inputs and sensors at any rates.
"""

import dataclasses
import math
from dataclasses import dataclass

from observer_nodes.compiler.intrinsics import matrix, vector
from observer_nodes.compiler.link import Array, Record, inline, kernel
from observer_nodes.errors import SettingsError
from observer_nodes.numerics.flow import flow
from observer_nodes.numerics.linalg import copy_vector, is_finite
from observer_nodes.numerics.model import SENSORS, M, N, clip_state, compare
from observer_nodes.numerics.records import Outcome
from observer_nodes.numerics.statistics import chi_squared_quantile
from observer_nodes.observers.base import Build, Observer
from observer_nodes.observers.high_gain import fixed
from observer_nodes.observers.high_gain.kernels import (
    CHAINS,
    disturbances,
    high_gain_correct,
    high_gain_predict,
    highest_gain,
    report_scaled,
)
from observer_nodes.problem import Prior, Problem
from observer_nodes.settings.declare import setting

_CALM_PROBABILITY = 0.9999  # that the sensor's noise alone stays below the lower threshold
_SAMPLING_LIMIT = math.pi  # on θ ω δt. It is only for a moment, so the bandwidth may reach half the sample rate.
_SHORT_WINDOW = 2.0  # θ ω d δt up to which the sensor's noise is most of a calm innovation
_RISE_SAMPLES = 2.0
_DECAY = 0.5  # of the bandwidth at θ = 1, so that θ stays up until the error has settled
_HUGE = 1e30  # the innovation of a prediction that escaped


@dataclass(frozen=True)
class AdaptiveGainSettings:
    theta: float = setting(
        5.0,
        "The highest gain, 2θ₁. θ multiplies the filter's bandwidth, as far as the sample period allows.",
        low=1,
        high=1e3,
        tunable=True,
    )
    innovation_window: int = setting(10, "The innovation looks back d samples of each sensor.", low=1, high=200)
    low_threshold: float = setting(
        0.0,
        "The innovation γ₀ below which θ falls, in sensor variances. 0 is what noise exceeds once in 10,000.",
        low=0,
        tunable=True,
    )
    high_threshold: float = setting(
        0.0, "The innovation γ₁ above which θ rises at full speed. 0 is twice `low_threshold`.", low=0, tunable=True
    )
    rise_time: float = setting(
        0.0,
        "The time ΔT in which θ reaches half of `theta`. 0 is two sample periods.",
        unit="s",
        low=0,
        tunable=True,
    )
    fall_rate: float = setting(
        0.0,
        "The rate λ at which θ returns to 1. 0 is half the filter's bandwidth, and at most once a window.",
        unit="1/s",
        low=0,
        tunable=True,
    )


@inline
def urgency(innovation: float, low: float, high: float) -> float:
    """The paper's μ(I): 0 up to γ₀, 1 from γ₁ on, and linear between."""
    return min(max((innovation - low) / (high - low), 0.0), 1.0)


@inline
def adapt(theta: float, highest: float, rise: float, fall: float) -> float:
    """Follow θ' = μ F₀(θ) + (1 − μ) λ (1 − θ) over a span, with rise = μ δt / ΔT and fall = (1 − μ) λ δt.

    Each of the two terms has an exact solution that stays in [1, highest], so their splitting does at any δt.
    """
    decay, knee = math.exp(-0.5 * fall), 0.5 * highest
    theta = 1.0 + (theta - 1.0) * decay
    if theta < knee:  # F₀ = θ² / ΔT
        spent = min(rise, 1.0 / theta - 1.0 / knee)
        theta, rise = theta / (1.0 - theta * spent), rise - spent
    if rise > 0.0:  # F₀ = (θ − 2θ₁)² / ΔT
        theta = highest - (highest - theta) / (1.0 + (highest - theta) * rise)
    return 1.0 + (theta - 1.0) * decay


@inline
def predict(state: Record, tuning: Record, span: Record, Phi: Array) -> Outcome:
    for slot in range(len(state.sums)):
        if not (flow(state.predictions[slot], span, tuning.model) and is_finite(state.predictions[slot])):
            copy_vector(state.x, state.predictions[slot])
            state.sums[slot] = _HUGE
        clip_state(state.predictions[slot], tuning.model)

    period, bandwidth, window = math.inf, 0.0, len(state.sums) / SENSORS
    for sensor in range(SENSORS):
        if state.periods[sensor] > 0.0:
            period, bandwidth = min(period, state.periods[sensor]), max(bandwidth, state.bandwidths[sensor])
    rise_time = tuning.rise_time if tuning.rise_time > 0.0 else _RISE_SAMPLES * period
    fall_rate = tuning.fall_rate if tuning.fall_rate > 0.0 else min(_DECAY * bandwidth, 1.0 / (window * period))
    mu, before = urgency(state.innovation, tuning.low_threshold, tuning.high_threshold), state.theta
    state.theta = adapt(
        before, state.highest, min(mu * span.dt / rise_time, _HUGE), (1.0 - mu) * fall_rate * span.dt
    )
    return high_gain_predict(state, tuning, span, 0.5 * (before + state.theta), Phi)


@kernel
def _allowance(state: Record, tuning: Record, sample: Record) -> float:
    """Return the factor by which misses count less where the window outlasts the filter's memory.

    An open-loop prediction then drifts further than the sensor's noise with no disturbance at all. For noise behind
    k integrators, the innovation grows as the window to the power 2k. Without this, θ would never come down.
    """
    q, period, allowance = vector(N), state.periods[sample.sensor], 1.0
    disturbances(sample.t, state.x, sample.u, sample.given, tuning.model.parameters, tuning.model.noise, q)
    length = state.theta * period * len(state.sums) / SENSORS / _SHORT_WINDOW
    for k in range(N):
        if CHAINS[k, 0] == sample.sensor and period > 0.0:
            drift = q[k] / (sample.R[CHAINS[k, 1], CHAINS[k, 1]] * period) * length ** (2.0 * CHAINS[k, 2] + 2.0)
            if allowance < drift < math.inf:
                allowance = drift
    return allowance


@kernel
def _misfit(x: Array, sample: Record, model: Record, allowance: float, most: float) -> float:
    """Return |y − h(x)|² in sensor variances over the allowance, or `most` if that is less."""
    residual, H, total = vector(M), matrix(M, N), 0.0
    for i in range(compare(x, sample, model, residual, H)):
        total += residual[i] ** 2 / sample.R[i, i] / allowance
    return total if total < most else most


@inline
def correct(state: Record, tuning: Record, sample: Record, innovation: Record) -> Outcome:
    state.highest = highest_gain(state, tuning, sample)
    state.theta = min(state.theta, state.highest)
    outcome = high_gain_correct(state, tuning, sample, innovation)

    allowance = _allowance(state, tuning, sample)
    most = sample.gate if outcome == Outcome.REJECTED else _HUGE  # one outlier counts no more than the gate
    for slot in range(len(state.sums)):
        state.sums[slot] += _misfit(state.predictions[slot], sample, tuning.model, allowance, most)
    oldest = state.oldest
    state.innovation, state.sums[oldest] = (
        state.sums[oldest],
        _misfit(state.x, sample, tuning.model, allowance, most),
    )
    copy_vector(state.x, state.predictions[oldest])
    state.oldest = (oldest + 1) % len(state.sums)
    return outcome


@inline
def report(state: Record, tuning: Record, estimate: Record) -> None:
    report_scaled(state, estimate)
    estimate.extras[1] = state.innovation


def start(state: Record, prior: Prior) -> None:
    fixed.start(state, prior)
    state["predictions"], state["highest"] = prior.mean, 1.0


def build(problem: Problem, settings: AdaptiveGainSettings) -> Build:
    window, sizes = settings.innovation_window, problem.sizes
    slots = window * sizes.sensors
    base = fixed.assemble(
        problem,
        settings.theta,
        _SAMPLING_LIMIT,
        (predict, correct, report),
        highest=float,
        innovation=float,
        predictions=(float, slots, sizes.states),
        sums=(float, slots),
        oldest=int,
    )
    if window < (depth := int(base.predict.bindings["CHAINS"][:, 2].max())):
        raise SettingsError(
            f"observer.innovation_window = {window}: must be at least {depth} for this model, "
            "or an error in its last state would not show in the innovation."
        )
    values = window * sum(sensor.size for sensor in problem.description.sensors) + sizes.outputs
    low = settings.low_threshold or chi_squared_quantile(_CALM_PROBABILITY, values)
    high = settings.high_threshold or 2.0 * low
    if high <= low:
        raise SettingsError(f"observer.high_threshold = {high:g}: must be above observer.low_threshold, {low:g}.")
    tuning = {
        **base.tuning,
        "low_threshold": low,
        "high_threshold": high,
        "rise_time": settings.rise_time,
        "fall_rate": settings.fall_rate,
    }
    note = f"θ falls while the innovation is below {low:.4g}, and rises at full speed above {high:.4g}."
    return dataclasses.replace(
        base, tuning=tuning, start=start, extras=("theta", "window_innovation"), notes=(*base.notes, note)
    )


OBSERVER = Observer(
    "Adaptive-gain EKF: as quiet as the EKF, and as fast as the high-gain one after a disturbance.",
    AdaptiveGainSettings,
    build,
)
