"""Metrics as SymPy expressions, and the code generated from them.

Equation numbers are those of Sanfelice and Praly, Convergence of Nonlinear Observers on Rⁿ With a
Riemannian Metric (Part II).
"""

import dataclasses
import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import sympy as sp

from observer_nodes.analysis.outputs import refuse_signals, stacked_outputs, without_constants
from observer_nodes.errors import ModelError, SettingsError, suggest
from observer_nodes.observers.riemannian.immersion import find_immersion, weight_symbols
from observer_nodes.problem.problem import Derived
from observer_nodes.symbolic.geometry import (
    FORGETTING_RATE,
    METRIC_SOURCES,
    Mechanics,
    axis_symbols,
    output_symbols,
)
from observer_nodes.symbolic.printing import HEADER, function
from observer_nodes.symbolic.system import System, jacobian


@dataclasses.dataclass(frozen=True)
class Metric:
    name: str
    matrix: sp.Matrix
    weights: tuple[sp.Symbol, ...] = ()  # the entries of the immersion's matrix, which are set by number
    facts: dict[str, Any] = dataclasses.field(default_factory=dict)
    immersed: sp.Matrix | None = None  # the outputs and their derivatives

    def reads(self, system: System) -> dict[str, Any]:
        return {**tuning_reads(system), "tuning.weights": self.weights}

    def source(self, system: System) -> str:
        return function("metric(x, tuning, P)", self.reads(system), {"P": self.matrix}, "True")


def tuning_reads(system: System) -> dict[str, Any]:
    """Return where a generated function finds the state, the parameters and λ."""
    return {"x": system.x, "tuning.model.parameters": system.p, "tuning.forgetting_rate": FORGETTING_RATE}


def offers(system: System) -> Derived:
    """Say what the model declares, so that the settings can choose."""
    geometry = system.geometry
    facts = {
        "metrics": list(geometry.metrics),
        "lagrangian": geometry.mechanics is not None and not _unfit_for_lagrangian(system),
        "coordinates": geometry.unmeasured is not None,
    }
    return Derived("", facts)


def choose_metric(system: System, name: str, **immersion: Any) -> Metric:
    """Return the metric of this name. `immersion` holds the arguments of `find_immersion`."""
    geometry = system.geometry
    if name == "immersion":
        found = find_immersion(system, **immersion)
        weights = weight_symbols(found.facts["order"], len(found.units))
        J = sp.diag(*[1 if unit == 1 else 1 / unit for unit in found.units] * found.facts["order"]) * found.slopes
        return Metric(name, J.T * weights.matrix * J, weights.symbols, found.facts, found.values)
    if name == "lagrangian":
        if cause := _unfit_for_lagrangian(system):
            raise ModelError(f"observer.metric = 'lagrangian': {cause}. Use `immersion`, or the observer `ekf`.")
        assert geometry.mechanics
        # With these weights a unit mass has the solution of (40) as its metric.
        rate, mechanics = FORGETTING_RATE, geometry.mechanics
        order = [(*mechanics.positions, *mechanics.velocities).index(state) for state in system.x]
        return Metric(name, sasaki_metric(mechanics, 1 / rate, 2 / rate**3, 1 / rate**2).extract(order, order))
    if name not in geometry.metrics:
        hint = suggest(name, [*geometry.metrics, *METRIC_SOURCES])
        raise SettingsError(f"observer.metric = {name!r}: the model has no such metric. {hint}")
    _check_size(system, geometry.metrics[name], f"Metric '{name}'")
    return Metric(name, geometry.metrics[name])


def sasaki_metric(mechanics: Mechanics, a: Any, b: Any, c: Any) -> sp.Matrix:
    """Return the metric of section V for (q, v). It is positive definite if c² < a b.

    The observer depends only on c / b and a scale, so `forgetting_rate` and `gain` lose no freedom.
    """
    g, C = mechanics.mass, mechanics.coriolis()
    across = b * C - c * g
    return sp.BlockMatrix(
        [[a * g - c * (C + C.T) + b * C.T * mechanics.divide(C), across.T], [across, b * g]]
    ).as_explicit()


def generate_metric(system: System, name: str, **immersion: Any) -> Derived:
    """Generate `metric` and `output_cost` of `observers.riemannian.metric`."""
    metric = choose_metric(system, name, **immersion)
    cost = cost_source(system, name == "lagrangian", metric.facts.get("units", ()))
    return Derived(HEADER + metric.source(system) + cost, metric.facts)


def generate_table_access(system: System, axes: Sequence[str], constant_inputs: Mapping[str, Any]) -> Derived:
    """Generate `locate`, `output_cost`, and `represent`, which gives a grid point's state and then its λ.

    The facts hold the axes in the table's own order.
    """
    needed = without_constants(system, system.f.col_join(stacked_outputs(system)), constant_inputs)
    refuse_signals(system, needed, "A table follows solutions back in time, so the model")
    names, symmetry = system.description.state_names, system.geometry.symmetry
    reduced = list(symmetry.coordinates) if symmetry else []
    if symmetry and set(axes) == set(reduced):
        _check_size(system, symmetry.scale, "The table's scale")
        order, place, scale = reduced, list(symmetry.coordinates.values()), symmetry.scale
        point = [symmetry.representative.get(symbol, symbol) for symbol in (*system.x, FORGETTING_RATE)]
    elif set(axes) == set(names):
        order, place, scale = list(names), list(system.x), sp.eye(len(names))
        point = [*axis_symbols(len(names)), FORGETTING_RATE]
    else:
        raise SettingsError(
            f"observer.table.grid has {', '.join(axes) or 'no axes'}. Give [low, high, points] for each of "
            + ", or for each of ".join(", ".join(group) for group in (names, reduced) if group)
            + "."
        )
    reads = tuning_reads(system)
    source = (
        function("locate(x, tuning, place, scale)", reads, {"place": place, "scale": scale.T})
        + function(
            "represent(place, tuning, point)", {**reads, "place": axis_symbols(len(order))}, {"point": point}
        )
        + cost_source(system, by_mass=False)
    )
    return Derived(HEADER + source, {"axes": order, "reduced": place != list(system.x)})


def cost_source(system: System, by_mass: bool, units: Sequence[float] = ()) -> str:
    """Return the source of `output_cost`. `by_mass` makes the default δ of positions their kinetic length.

    Otherwise it measures each output in its entry of `units`.
    """
    weights = (1 if unit == 1 else unit**-2 for unit in itertools.chain(units, itertools.repeat(1)))
    geometry, arguments = system.geometry, "x, a, b, tuning, slope, curvature"
    source, dispatch = "", f"\n\ndef output_cost(sensor, {arguments}):\n"
    for index, h in enumerate(system.h):
        a, b = output_symbols(len(h))
        weight = sp.diag(*itertools.islice(weights, len(h)))
        if by_mass and geometry.mechanics and set(h) <= set(geometry.mechanics.positions):
            joints = [geometry.mechanics.positions.index(position) for position in h]
            weight = geometry.mechanics.mass.extract(joints, joints).xreplace(dict(zip(h, b, strict=True)))
        own = geometry.deltas[index]
        delta = sp.Matrix([own]) if own is not None else (a - b).T * weight * (a - b)
        slope = jacobian(delta, tuple(a)).T
        meeting = dict(zip(a, b, strict=True))
        curvature = jacobian(slope, tuple(a)).xreplace(meeting)
        if own is not None:
            _check_delta(system.description.sensors[index].name, slope.xreplace(meeting), curvature)
        # δ passes through `slope`, whose last place is spare, because a generated function returns no number.
        writes = {"slope": [*(geometry.gain * slope), delta[0]], "curvature": geometry.gain * curvature}
        call = f"output_cost_{index}({arguments})"
        source += function(call, {**tuning_reads(system), "a": tuple(a), "b": tuple(b)}, writes, f"slope[{len(h)}]")
        dispatch += f"    if sensor == {index}:\n    " * (index < len(system.h) - 1) + f"    return {call}\n"
    return source + dispatch


def _check_delta(sensor: str, slope: sp.Matrix, curvature: sp.Matrix) -> None:
    """Refuse a δ that plainly breaks (12)."""
    undefined = sp.Matrix([*slope, *curvature]).has(sp.nan, sp.zoo)
    if (
        undefined
        or any(entry.equals(0) is False for entry in slope)
        or any(entry.is_positive is False for entry in curvature.diagonal())
    ):
        raise ModelError(
            f"The delta of sensor '{sensor}' must be smooth, and least where its arguments are equal, with a "
            "positive second derivative there. (a - b)**2 and log(cosh(a - b)) are such; abs(a - b) is not."
        )


def _check_size(system: System, matrix: sp.Matrix, what: str) -> None:
    if matrix.rows != len(system.x):
        raise ModelError(
            f"{what} has {matrix.rows} rows, but with its sensors the model has the states "
            f"{', '.join(system.description.state_names)}. Declare every state first, or use the observer `ekf`."
        )


def _unfit_for_lagrangian(system: System) -> str:
    mechanics = system.geometry.mechanics
    if mechanics is None:
        return f"model '{system.description.name}' does not call model.lagrangian()"
    if others := set(system.x) - {*mechanics.positions, *mechanics.velocities}:
        return f"the state '{min(others, key=str)}' is not in the Lagrangian"
    if unread := set(mechanics.positions) - {value for h in system.h for value in h}:
        return f"no sensor reads the position '{min(unread, key=str)}' itself"
    return ""
