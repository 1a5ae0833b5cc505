"""From the settings to a metric that kernels can evaluate. A warm start does not import SymPy."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from observer_nodes.analysis.box import constant_inputs, read_box
from observer_nodes.analysis.region import NOISY, Region, derive_in_region, region_of
from observer_nodes.compiler.link import Array, Bindings, load_source
from observer_nodes.observers.riemannian.bandwidth import (
    QUIET,
    Readings,
    chain_metric,
    lyapunov_weights,
    needed_rate,
)
from observer_nodes.observers.riemannian.immersion_weights import chain_weights
from observer_nodes.observers.riemannian.metric import tabulated_metric
from observer_nodes.observers.riemannian.metric_settings import MetricSettings, TableSettings
from observer_nodes.observers.riemannian.metric_table import Grid
from observer_nodes.problem import Derived, Problem

_FLOOR = 0.01  # of the usual information in the weakest direction: the least that a singular metric has


@dataclass(frozen=True)
class FittedMetric:
    """What replaces the placeholders of `observers.riemannian.metric`, and the numbers that they read."""

    name: str
    bindings: Bindings
    tuning: dict[str, Any]
    notes: tuple[str, ...]
    needed_rate: float = 0.0  # the λ that the user or the model asks for. 0 if any lower one would do.
    readings: Readings | None = None
    box: Array | None = None  # with usual ranges for the inputs, where the design took such

    def chosen(self, settings: MetricSettings) -> dict[str, float]:
        return (
            {} if settings.forgetting_rate else {"observer.forgetting_rate": float(self.tuning["forgetting_rate"])}
        )

    def rate_warnings(self, rates: Array, is_paced: bool, averages: bool = True) -> list[str]:
        """The observer `is_paced` if it holds λ to the sample rate, and `averages` if it filters the readings."""
        hertz, rate, warnings = float(rates.min()), self.tuning["forgetting_rate"], []
        if self.needed_rate > hertz:
            result = "It is held to that rate, which may be too slow" if is_paced else "Expect noise or divergence"
            warnings.append(
                f"The bandwidth of {rate:.3g} rad/s is above the sample rate of {hertz:g} Hz. {result}. "
                "Sample faster, lower observer.forgetting_rate or narrow observer.box."
            )
        rate = min(rate, hertz)
        share = math.sqrt(2 * rate / hertz) if averages else 0.5
        if self.readings and (noise := share * self.readings.noise(rate)) > NOISY:
            warnings.append(
                f"At a bandwidth of {rate:.3g} rad/s and {hertz:g} Hz, noise moves a state by about "
                f"{noise:.2g} of its `std`. Lower observer.forgetting_rate, narrow observer.box, or use `ekf`."
            )
        return warnings


def offered(problem: Problem) -> dict[str, Any]:
    return problem.derive("observer_nodes.observers.riemannian.metric_expressions:offers").facts


def symbolic_name(problem: Problem, settings: MetricSettings) -> str:
    """Return `settings.metric`, with `auto` resolved among the metrics that are expressions."""
    if settings.metric != "auto":
        return settings.metric
    facts = offered(problem)
    return next(iter(facts["metrics"]), "lagrangian" if facts["lagrangian"] else "immersion")


def fit_expression(
    problem: Problem, settings: MetricSettings, generator: str, name: str, gain: float
) -> FittedMetric:
    """Fit a symbolic metric, for an observer of this gain. `generator` takes the arguments of `choose_metric`."""
    region, tuning = region_of(problem, settings.box), _shared_tuning(problem, settings)
    if name == "immersion":
        options = {"order": settings.immersion.order, "constants": constant_inputs(problem)}
        derived, region = derive_in_region(problem, generator, settings.box, name=name, **options)
        return _fit_immersion(problem, settings, derived, region, gain)
    if gain == math.inf:  # `reduced_order`, which probes its coordinates whatever the metric
        derived, region = derive_in_region(problem, generator, settings.box, name=name)
    else:
        derived = problem.derive(generator, name=name)
    readings = None
    notes = tuple(derived.facts.get("notes", ()))
    if name == "lagrangian" and not settings.forgetting_rate:
        slopes = problem.derive("observer_nodes.analysis.probe:output_slopes", region=region, orders=2).facts
        readings = _readings(
            problem, np.reshape(slopes["slopes"], (len(slopes["slopes"]), -1, len(region.states))), gain
        )
        tuning["forgetting_rate"] = readings.affordable(QUIET)
        notes = (f"Its bandwidth is {tuning['forgetting_rate']:.3g} rad/s, as the sensors' noise allows.", *notes)
    needed = 0.0 if readings else tuning["forgetting_rate"]
    return FittedMetric(name, load_source(derived.source), tuning, notes, needed, readings)


def _fit_immersion(
    problem: Problem, settings: MetricSettings, derived: Derived, region: Region, gain: float
) -> FittedMetric:
    facts, tuning = derived.facts, _shared_tuning(problem, settings)
    order, readings = facts["order"], _readings(problem, np.array(facts["slopes"]), gain)
    slopes, rates = (np.array(facts[key]) / np.tile(facts["units"], order)[:, None] for key in ("slopes", "rates"))
    least = settings.forgetting_rate or (readings.affordable(QUIET) if order > 1 else settings.given_rate)
    if settings.immersion.lipschitz:
        matrix, rate, _ = chain_weights(order, settings.immersion.lipschitz, least)
        weights = matrix * rate ** (1.0 + np.add.outer(np.arange(order), np.arange(order)))
    else:
        weights, rate = lyapunov_weights(order), needed_rate(slopes, rates, order, gain, least, readings)
    tuning |= {"weights": weights.ravel(), "forgetting_rate": rate}
    notes = [f"The immersion has order {order}, and a bandwidth of {rate:.3g} rad/s."]
    if facts["singular"]:
        notes.append(f"It loses rank {facts['singular']}. Near there the gain is limited.")
    if facts["singular"] or slopes.shape[1] > slopes.shape[2]:
        weakest = np.linalg.eigvalsh(chain_metric(slopes, slopes, weights, rate))[:, 0]
        tuning["floor"] = _FLOOR * max(float(np.median(weakest)), 0.0) / region.spread**2
    needed = rate if rate > least else settings.forgetting_rate
    ranges = np.array([*region.states, *facts["inputs"]])
    return FittedMetric("immersion", load_source(derived.source), tuning, tuple(notes), needed, readings, ranges)


def _readings(problem: Problem, slopes: Array, gain: float) -> Readings:
    """An endless gain averages no samples, so for it their noise counts double."""
    stds = np.concatenate([problem.sensor_std(sensor) for sensor in range(problem.sizes.sensors)])
    stds *= 2 if gain == math.inf else 1
    rows = np.arange(slopes.shape[1])
    return Readings(slopes / stds[rows % len(stds), None], rows // len(stds))


def fit_table(problem: Problem, settings: MetricSettings, table: TableSettings) -> FittedMetric:
    read_box(problem, settings.box)
    grid = Grid(problem, table, settings.given_rate)
    tuning = {
        **_shared_tuning(problem, settings),
        "nearest": table.interpolation == "nearest",
        "low": grid.limits[:, 0],
        "high": grid.limits[:, 1],
        "points": np.array(grid.shape),
        "strides": grid.size // np.cumprod(grid.shape),
        "table": grid.load(),
    }
    note = (
        f"The table has {' × '.join(map(str, grid.shape))} points in {', '.join(grid.axes)}. Off it the edge "
        "stands in, `off_table` is 1 and the status is lost."
    )
    return FittedMetric(
        "table",
        {**grid.functions, "metric": tabulated_metric, "AXES": len(grid.axes)},
        tuning,
        (note,),
        settings.given_rate * (table.equation == "lyapunov"),
    )


def _shared_tuning(problem: Problem, settings: MetricSettings) -> dict[str, Any]:
    floor = np.zeros(problem.sizes.states)
    return {"model": problem.model_values(), "forgetting_rate": settings.given_rate, "floor": floor}
