"""The state as a function of the derivatives of outputs and inputs: equations (2) and (3) of Diop et al.

Kernels get those derivatives as one flat array `d`, by sensor, then order, then column. A sensor's columns
are its outputs, then all inputs, then its given values.
"""

import contextlib
import itertools
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import sympy as sp

from observer_nodes.analysis.outputs import stacked_outputs
from observer_nodes.analysis.probe import Probe, ranks
from observer_nodes.analysis.region import Region
from observer_nodes.analysis.terms import is_too_large, shown
from observer_nodes.compiler.link import Array
from observer_nodes.errors import ModelError, suggest
from observer_nodes.observers.differentiation.differentiators import MAX_DEGREE
from observer_nodes.problem import Derived
from observer_nodes.problem.loader import explained, find
from observer_nodes.symbolic.printing import HEADER, check_printable, function
from observer_nodes.symbolic.system import System, jacobian

MAX_ORDER = 4  # higher derivatives of a real signal are noise
Place = tuple[int, int, int]  # sensor, order, column


def derive(system: System, region: Region, own_map: str = "", folder: Path = Path()) -> Derived:
    """Return the kernels `output_errors` and `closed_form`, and the highest derivative that they read.

    The facts `slopes` and `motion` are for `observers.differentiation.window`.
    """
    probe = _probe(system, region)
    if own_map:
        solution = _load_map(system, own_map, folder)
        used = sp.Matrix(solution).free_symbols
        order = max(place[1] for place in _places(system, MAX_ORDER) if place[1] == 0 or _symbol(place) in used)
    else:
        order = _least_order(probe)
        solution = _solve(probe, _equations(system, order))
        if (
            not solution and order < MAX_ORDER
        ):  # one more can turn a root into a ratio, as in the paper's system (4)
            with contextlib.suppress(ModelError):
                solution = _solve(probe, _equations(system, order + 1))
                order += bool(solution)

    equations, d = _equations(system, order), tuple(map(_symbol, _places(system, order)))
    errors, outputs = sp.Matrix(list(equations.values())), tuple(map(_symbol, equations))
    reads = {"t": system.t, "d": d, "p": system.p}
    source = HEADER + function(
        "output_errors(t, x, d, p, errors, J)",
        {**reads, "x": system.x},
        {"errors": list(errors), "J": -jacobian(errors, system.x)},
    )
    writes = {"x": solution, "J": jacobian(sp.Matrix(solution), outputs)} if solution else {}
    source += function("closed_form(t, d, p, x, J)", reads, writes, str(bool(solution)))
    names = {_symbol(place): sp.Symbol(_label(system, place)) for place in _places(system, order)}
    formulas = [f"{x} = {shown(value.xreplace(names))}" for x, value in zip(system.x, solution, strict=False)]
    probe = _probe(system, region, probe.settled())
    slopes, h = probe.gradients(list(errors)), stacked_outputs(system)
    motion = np.concatenate([probe.series.matrix(h, power)[0] for power in range(MAX_DEGREE + 3)], axis=2)
    kept = (ranks(slopes) == ranks(slopes).max()) & np.isfinite(slopes).all(axis=(1, 2))
    facts = {"order": order, "equations": list(equations), "formulas": formulas}
    return Derived(
        source, {**facts, "slopes": slopes[kept].tolist(), "motion": np.nan_to_num(motion[kept]).tolist()}
    )


def _probe(system: System, region: Region, states: Array | None = None) -> Probe:
    """Return a probe that also has values for the derivatives of the inputs and of each sensor's given values."""
    probe, sizes = Probe(system, region, states), system.description.sizes
    probe.require_defined()
    pace = probe.pace
    for place in _places(system, MAX_ORDER):
        sensor, order, column = place
        described, index = system.description.sensors[sensor], column - sizes.outputs
        constant = index - sizes.inputs - len(described.given_fields)
        low, high = probe.inputs[index] if 0 <= index < len(probe.inputs) else (-2.0, 2.0)
        if 0 <= constant < len(described.given_constants):
            low = high = described.given_constants[constant]
        values = (high - low) * pace**order * probe.draw(-0.5, 0.5) if order else probe.draw(low, high)
        probe.known[_symbol(place)] = [values]
    return probe


def _columns(system: System) -> int:
    sizes = system.description.sizes
    return sizes.outputs + sizes.inputs + sizes.given


def _places(system: System, order: int) -> list[Place]:
    return list(np.ndindex(len(system.h), order + 1, _columns(system)))  # type: ignore[arg-type]


def _symbol(place: Place) -> sp.Symbol:
    return sp.Symbol("d[{},{},{}]".format(*place), real=True)


def _label(system: System, place: Place) -> str:
    (sensor, order, column), sizes = place, system.description.sizes
    name = system.description.sensors[sensor].name
    outputs = [name] if sizes.outputs == 1 else [f"{name}[{i}]" for i in range(sizes.outputs)]
    inputs = [str(symbol) for symbol in system.u] or [""]
    return [*outputs, *inputs, *(f"{name}.given[{i}]" for i in range(sizes.given))][column] + "'" * order


def _equations(system: System, order: int) -> dict[Place, sp.Expr]:
    """Return each measured derivative less its Lie derivative, lowest orders first."""
    sizes, equations = system.description.sizes, {}
    for sensor, (h, described) in enumerate(zip(system.h, system.description.sensors, strict=True)):
        columns = {symbol: sizes.outputs + i for i, symbol in enumerate(system.u)}
        columns.update({symbol: sizes.outputs + sizes.inputs + i for i, symbol in enumerate(system.given)})
        signals = {symbol: _symbol((sensor, 0, column)) for symbol, column in columns.items()}
        rates = {system.t: sp.S.One, **dict(zip(system.x, system.f.xreplace(signals), strict=True))}
        for symbol in (*system.u, *system.given[: len(described.given_fields)]):
            chain = [_symbol((sensor, k, columns[symbol])) for k in range(order + 1)]
            rates.update(itertools.pairwise(chain))
        values = h.xreplace(signals)
        for k in range(order + 1):
            equations.update({(sensor, k, i): _symbol((sensor, k, i)) - value for i, value in enumerate(values)})
            if is_too_large(values):
                raise ModelError(
                    f"Observer 'differentiation' would need derivative {k} of '{described.name}', which is too "
                    "large an expression to work with. Add a sensor, or use 'resettable' with its search."
                )
            values = jacobian(values, tuple(rates)) * sp.Matrix(list(rates.values())) if k < order else values
    return dict(sorted(equations.items(), key=lambda item: item[0][1]))


def _least_order(probe: Probe) -> int:
    """Return the order at which the derivatives determine the state near almost every point of the region."""
    system = probe.system
    for order in range(min(len(system.x) - 1, MAX_ORDER) + 1):
        if probe.rank(list(_equations(system, order).values())) == len(system.x):
            return order
    raise ModelError(
        f"Observer 'differentiation' cannot serve model '{system.description.name}': derivatives of its sensors "
        f"up to order {order} do not determine all states. Add a sensor, or use 'resettable' with its search."
    )


def _solve(probe: Probe, equations: Mapping[Place, sp.Expr]) -> list[sp.Expr]:
    """Return each state as a ratio, if one equation after another is linear in a single new state.

    Of those with the lowest derivative, take the one whose divisor keeps furthest from zero.
    """
    states, known = probe.system.x, dict[sp.Symbol, sp.Expr]()
    for _ in states:
        choices = []
        for (_, order, _), equation in equations.items():
            unknown = equation.free_symbols.intersection(states) - known.keys()
            if len(unknown) == 1 and equation.is_polynomial(state := unknown.pop()):
                factor = equation.diff(state)
                least, usual = np.quantile(np.nan_to_num(abs(probe.values(sp.Matrix([factor])))), [0.05, 0.75])
                if usual > 0 and not factor.has(state):
                    choices.append(((order, -least / usual), state, -equation.subs(state, 0) / factor))
        if not choices:
            return []
        _, state, value = min(choices, key=lambda choice: choice[0])
        known[state] = value.xreplace(known)
    return [known[state] for state in states]


def _load_map(system: System, reference: str, folder: Path) -> list[sp.Expr]:
    """Run the user's `function(signal)`, where `signal(name, order, index)` is a sensor's or input's derivative."""
    description = system.description
    starts = {sensor.name: (index, 0, sensor.size) for index, sensor in enumerate(description.sensors)}
    starts.update({s.name: (0, description.sizes.outputs + s.offset, s.size) for s in description.inputs})

    def signal(name: str, order: int = 0, index: int = 0) -> sp.Symbol:
        if name in description.parameters:
            return system.p[list(description.parameters).index(name)]
        if name not in starts:
            raise ModelError(f"No sensor, input or parameter '{name}'. {suggest(name, starts)}")
        sensor, column, size = starts[name]
        if order not in range(MAX_ORDER + 1) or index not in range(size):
            raise ModelError(f"'{name}' has orders 0 to {MAX_ORDER} and indices 0 to {size - 1}.")
        return _symbol((sensor, order, column + index))

    own: Callable[[Any], Any] = find(reference, {}, "observer.map", folder)
    with explained(reference):
        found = {name: sp.sympify(value, strict=True) for name, value in dict(own(signal)).items()}
    if found.keys() != set(description.state_names):
        raise ModelError(
            f"{reference} must return a dictionary with the keys {', '.join(description.state_names)}."
        )
    for name, value in found.items():
        check_printable(value, f"The map's '{name}'")
        if value.free_symbols - {*system.p, *map(_symbol, _places(system, MAX_ORDER))}:
            raise ModelError(f"The map's '{name}' may use only the symbols that its argument returns.")
    return [found[name] for name in description.state_names]
