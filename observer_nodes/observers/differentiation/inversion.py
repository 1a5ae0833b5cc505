"""The state as a function of the derivatives of outputs and inputs: equations (2) and (3) of Diop et al.

Kernels get those derivatives as one flat array `d`, by sensor, then order, then column. A sensor's columns
are its outputs, then all inputs, then its given values.
"""

import itertools
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import sympy as sp

from observer_nodes.errors import ModelError, suggest
from observer_nodes.problem import Derived
from observer_nodes.problem.loader import explained, find
from observer_nodes.symbolic.printing import HEADER, check_printable, function
from observer_nodes.symbolic.system import System, jacobian

MAX_ORDER = 4  # higher derivatives of a real signal are noise
Place = tuple[int, int, int]  # sensor, order, column


def derive(system: System, own_map: str = "", folder: Path = Path()) -> Derived:
    """Return the kernels `output_errors` and `closed_form`, and the highest derivative that they read."""
    if own_map:
        solution = _load_map(system, own_map, folder)
        used = sp.Matrix(solution).free_symbols
        order = max(place[1] for place in _places(system, MAX_ORDER) if place[1] == 0 or _symbol(place) in used)
    else:
        order = _least_order(system)
        # One derivative more can turn a root into a ratio, as in the paper's system (4).
        tries = [(k, _solve(system, _equations(system, k))) for k in range(order, min(order + 1, MAX_ORDER) + 1)]
        order, solution = next(((k, found) for k, found in tries if found), (order, []))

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
    formulas = [f"{state} = {value.xreplace(names)}" for state, value in zip(system.x, solution, strict=False)]
    return Derived(source, {"order": order, "equations": list(equations), "formulas": formulas})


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
            values = jacobian(values, tuple(rates)) * sp.Matrix(list(rates.values())) if k < order else values
    return dict(sorted(equations.items(), key=lambda item: item[0][1]))


def _least_order(system: System) -> int:
    """Return the order at which the derivatives determine the state near a generic point."""
    random = np.random.default_rng(0)
    for order in range(min(len(system.x) - 1, MAX_ORDER) + 1):
        J = jacobian(sp.Matrix(list(_equations(system, order).values())), system.x)
        point = {symbol: random.uniform(0.2, 0.9) for symbol in sorted(J.free_symbols, key=str)}
        values = np.array(J.xreplace(point).tolist(), dtype=complex)
        if np.linalg.matrix_rank(np.nan_to_num(values), tol=1e-9) == len(system.x):
            return order
    raise ModelError(
        f"Observer 'differentiation' cannot serve model '{system.description.name}': derivatives of its sensors "
        f"up to order {order} do not determine all states. Add a sensor, or use 'resettable' with its search."
    )


def _solve(system: System, equations: Mapping[Place, sp.Expr]) -> list[sp.Expr]:
    """Return each state as a ratio, if one equation after another is linear in a single new state."""
    known: dict[sp.Symbol, sp.Expr] = {}
    for _ in system.x:
        for equation in equations.values():
            unknown = equation.free_symbols.intersection(system.x) - known.keys()
            if len(unknown) == 1 and equation.is_polynomial(state := unknown.pop()):
                factor = equation.diff(state)
                if not factor.has(state):
                    known[state] = (-equation.subs(state, 0) / factor).xreplace(known)
                    break
        else:
            return []
    return [known[state] for state in system.x]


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
