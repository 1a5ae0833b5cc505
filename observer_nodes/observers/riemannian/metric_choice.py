"""From the settings to a metric that kernels can evaluate. A warm start does not import SymPy."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from observer_nodes.analysis.box import constant_inputs, read_box
from observer_nodes.compiler.link import Bindings, load_source
from observer_nodes.errors import SettingsError
from observer_nodes.observers.riemannian.immersion_weights import chain_weights
from observer_nodes.observers.riemannian.metric import tabulated_metric
from observer_nodes.observers.riemannian.metric_settings import MetricSettings, TableSettings
from observer_nodes.observers.riemannian.metric_table import Grid
from observer_nodes.problem import Problem


@dataclass(frozen=True)
class FittedMetric:
    """What replaces the placeholders of `observers.riemannian.metric`, and the numbers that they read."""

    name: str
    bindings: Bindings
    tuning: dict[str, Any]
    notes: tuple[str, ...]


def offered(problem: Problem) -> dict[str, Any]:
    return problem.derive("observer_nodes.observers.riemannian.metric_expressions:offers").facts


def symbolic_name(problem: Problem, settings: MetricSettings) -> str:
    """Return `settings.metric`, with `auto` resolved among the metrics that are expressions."""
    if settings.metric != "auto":
        return settings.metric
    facts = offered(problem)
    return next(iter(facts["metrics"]), "lagrangian" if facts["lagrangian"] else "immersion")


def fit_expression(problem: Problem, settings: MetricSettings, generator: str, name: str) -> FittedMetric:
    """Fit a symbolic metric. `generator` is derived with the arguments of `choose_metric`."""
    tuning, options = _shared_tuning(problem, settings), {}
    box = read_box(problem, settings.box)
    if name == "immersion":
        options = {
            "order": settings.immersion.order,
            "box": box[: problem.sizes.states].tolist(),
            "parameters": tuning["model"]["parameters"].tolist(),
            "constants": constant_inputs(problem),
        }
    derived = problem.derive(generator, name=name, **options)
    notes = []
    if name == "immersion":
        order, lipschitz = derived.facts["order"], settings.immersion.lipschitz or derived.facts["lipschitz"]
        if lipschitz is None or lipschitz > 1e9:
            raise SettingsError(
                "observer.immersion.lipschitz is missing: the outputs' next derivative depends on an input or has "
                "no bound in observer.box. Give a bound, narrow the box, or use the observer `ekf`."
            )
        weights = chain_weights(order, lipschitz, settings.forgetting_rate)
        tuning["weights"] = weights.matrix.ravel()
        notes.append(
            f"The immersion has order {order}. With a Lipschitz bound of {lipschitz:.3g} its bandwidth is "
            f"{weights.bandwidth:.3g} rad/s, which must stay below the sample rate."
        )
        if not derived.facts["regular"]:
            notes.append("It loses rank on a surface in the box, and the gain grows without bound near there.")
    return FittedMetric(name, load_source(derived.source), tuning, (*notes, *derived.facts.get("notes", ())))


def fit_table(problem: Problem, settings: MetricSettings, table: TableSettings) -> FittedMetric:
    read_box(problem, settings.box)
    grid = Grid(problem, table, settings.forgetting_rate)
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
        "table", {**grid.functions, "metric": tabulated_metric, "AXES": len(grid.axes)}, tuning, (note,)
    )


def _shared_tuning(problem: Problem, settings: MetricSettings) -> dict[str, Any]:
    return {"model": problem.model_values(), "forgetting_rate": settings.forgetting_rate}
