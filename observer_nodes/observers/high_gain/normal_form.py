"""Find coordinates z(x) in which a model has the observability normal form of the high-gain observers.

That form is  z' = A(u) z + b(z, u),  y = C(u) z,  with a chain of coordinates behind each output and b
triangular. A chain grows by the Lie derivative of its last coordinate, less the terms that the coordinates
found so far already determine. So a model that is written in the form keeps its own states.

Ranks and dependences are decided at seeded random points, which is exact for almost every point.
"""

from dataclasses import dataclass

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from observer_nodes.analysis.outputs import stacked_outputs
from observer_nodes.analysis.terms import outputs_of, separate, shown, terms_of
from observer_nodes.errors import ModelError
from observer_nodes.problem import Derived
from observer_nodes.symbolic.printing import HEADER, function
from observer_nodes.symbolic.system import System, jacobian

_SCALES = (1.0, 1.0, 0.2, 3.0)  # of the random points; several, to reach each branch of a Piecewise
_ZERO = 1e-9


@dataclass(frozen=True)
class _Coordinate:
    value: sp.Expr
    sensor: int  # with `output`, the measured value that heads its chain
    output: int
    level: int  # how many derivatives below that value it lies
    reach: sp.Expr  # its factor in that derivative: the product of the paper's a₁ … aₖ


class _Probe:
    """Gradients at pairs of random points. The two of a pair differ in the state alone."""

    def __init__(self, system: System) -> None:
        random, self._x = np.random.default_rng(0), system.x
        self._points = []
        for scale in _SCALES:
            shared = {symbol: scale * random.normal() for symbol in (*system.u, *system.given)}
            shared |= {symbol: random.uniform(0.5, 1.5) for symbol in (system.t, *system.p)}
            self._points += [shared | {symbol: scale * random.normal() for symbol in system.x} for _ in range(2)]
        self._known: dict[sp.Expr, NDArray[np.complex128]] = {}

    def gradients(self, values: list[sp.Expr]) -> NDArray[np.complex128]:
        """Return an array [point, value, state]. It is complex, so that a root or logarithm has a value."""
        for value in set(values) - self._known.keys():
            row = jacobian(sp.Matrix([value]), self._x)
            rows = [row.xreplace({key: sp.Float(at) for key, at in point.items()}) for point in self._points]
            self._known[value] = np.nan_to_num([[complex(entry) for entry in numbers] for numbers in rows])
        return np.stack([self._known[value] for value in values], axis=1)

    def is_new(self, value: sp.Expr, known: list[_Coordinate]) -> bool:
        """Whether `value` depends on the state other than through the known coordinates."""
        rows = self.gradients([*(coordinate.value for coordinate in known), value])
        rows = rows / np.maximum(np.linalg.norm(rows, axis=2, keepdims=True), 1e-300)
        return bool(np.linalg.matrix_rank(rows, tol=_ZERO).max() > len(known))

    def dependence(self, value: sp.Expr, coordinates: list[_Coordinate]) -> tuple[NDArray[np.bool_], ...]:
        """For each coordinate: whether ∂value/∂z is not zero, and whether it varies with the state."""
        J = self.gradients([coordinate.value for coordinate in coordinates])
        slopes = (self.gradients([value]) @ np.linalg.pinv(J))[:, 0] * np.linalg.norm(J, axis=2)
        least = _ZERO * np.abs(slopes).max(axis=1, keepdims=True)
        present = np.abs(slopes) > least
        slopes = slopes * present / np.maximum(np.linalg.norm(J, axis=2), 1e-300)
        varies = np.abs(slopes[::2] - slopes[1::2]) > 1e-6 * np.abs(slopes[::2])
        return present.any(axis=0), varies.any(axis=0)


def normal_form(system: System) -> Derived:
    """Return `coordinates` and `disturbances` for `observers.high_gain.kernels`, or raise ModelError."""
    probe = _Probe(system)
    outputs = [(*place[:2], h) for place, h in zip(outputs_of(system), stacked_outputs(system), strict=True)]
    found = _find_chains(system, probe, outputs)
    weights = _weigh(system, probe, found)
    output_weights = np.zeros((len(system.h), system.description.sizes.outputs), dtype=int)
    for sensor, index, h in outputs:
        present, varies = probe.dependence(h, found)
        if varies.any():
            raise _refusal(f"{_reading(system, sensor)}, {shown(h)}, is not linear in {_listed(found, varies)}")
        output_weights[sensor, index] = weights[present].max(initial=0)

    z = sp.Matrix([coordinate.value for coordinate in found])
    J = jacobian(z, system.x)
    noise = J * system.G
    intensities = [c.reach**2 * noise[k, :].dot(noise[k, :]) for k, c in enumerate(found)]
    reads = {"t": system.t, "x": system.x, "u": system.u, "given": system.given, "p": system.p}
    source = (
        HEADER
        + function("coordinates(x, p, z, J)", {"x": system.x, "p": system.p}, {"z": list(z), "J": J})
        + function(
            "disturbances(t, x, u, given, p, noise, q)", {**reads, "noise": system.noise}, {"q": intensities}
        )
    )
    facts = {
        "coordinates": [shown(value) for value in z],
        "chains": [(coordinate.sensor, coordinate.output, coordinate.level) for coordinate in found],
        "weights": weights.tolist(),
        "output_weights": output_weights.tolist(),
        "chain_ends": _chain_ends(system, found),
    }
    return Derived(source, facts)


def _find_chains(system: System, probe: _Probe, outputs: list[tuple[int, int, sp.Expr]]) -> list[_Coordinate]:
    """Grow all chains together, level by level, so that none is longer than it must be."""
    found: list[_Coordinate] = []
    for sensor, index, h in outputs:
        if probe.is_new(h, found):
            terms = [term for term in terms_of(h) if term.has(*system.x)]
            value, factor = _isolate(system, terms, _reading(system, sensor))
            found.append(_Coordinate(value, sensor, index, 0, factor))
    for last in found:  # which grows meanwhile
        if len(found) == len(system.x):
            break
        rate = _rate(system, last.value)
        if probe.is_new(rate, found):
            terms = [term for term in terms_of(rate) if probe.is_new(term, found)]
            value, factor = _isolate(system, terms, f"the rate of {shown(last.value)}")
            if probe.is_new(value, found):
                found.append(_Coordinate(value, last.sensor, last.output, last.level + 1, last.reach * factor))
    if len(found) < len(system.x):
        hidden = ", ".join(str(state) for state in system.x if probe.is_new(state, found))
        raise _refusal(f"the outputs and their derivatives do not reveal {hidden} for every input")
    return found


def _isolate(system: System, terms: list[sp.Expr], where: str) -> tuple[sp.Expr, sp.Expr]:
    """Return φ(x) and a(u) such that the terms hold a(u) φ(x). Of several, take the one without an input."""
    groups: dict[sp.Expr, sp.Expr] = {}
    for term in terms:
        of_state, of_input = separate(term, (system.t, *system.u, *system.given))
        if of_input.has(*system.x):
            raise _refusal(f"in {where}, the term {shown(term)} ties a state to an input or to the time")
        groups[of_input] = groups.get(of_input, 0) + of_state
    _, value = separate(groups.get(sp.S.One, next(iter(groups.values()))), system.x)
    ratios = {of_input: sp.factor_terms(of_state) / value for of_input, of_state in groups.items()}
    return value, sp.Add(*(of_input * ratio for of_input, ratio in ratios.items() if not ratio.has(*system.x)))


def _weigh(system: System, probe: _Probe, found: list[_Coordinate]) -> NDArray[np.int_]:
    """Return each coordinate's power of θ: its level, plus the least offset of its chain that suits b.

    A rate may depend in any way on coordinates of its own weight or less, and linearly on those of one more.
    """
    rates = [_rate(system, coordinate.value) for coordinate in found]
    dependences = [probe.dependence(rate, found) for rate in rates]
    chains = np.array([(coordinate.sensor, coordinate.output) for coordinate in found])
    weights = np.array([coordinate.level for coordinate in found])
    for _ in range(len(found) + 1):  # Bellman and Ford: more rounds than this mean that no offsets exist
        broken = None
        for row, (present, varies) in enumerate(dependences):
            excess = present * (weights - weights[row] - 1 + varies)
            if excess.max() > 0:
                weights[(chains == chains[row]).all(axis=1)] += excess.max()
                broken = broken or (row, int(excess.argmax()))
        if broken is None:
            return weights
    assert broken is not None
    row, column = broken
    term = max(terms_of(rates[row]), key=lambda term: sum(int(a[column]) for a in probe.dependence(term, found)))
    raise _refusal(
        f"in the rate of {shown(found[row].value)}, the term {shown(term)} is not triangular: "
        f"it depends on {shown(found[column].value)}, which lies further from the outputs"
    )


def _chain_ends(system: System, found: list[_Coordinate]) -> dict[int, list[int]]:
    """For each state that enters at the end of a chain, the indices of the noises that drive it."""
    ends: dict[int, list[int]] = {}
    seen: set[sp.Symbol] = set()
    last = {(coordinate.sensor, coordinate.output): coordinate for coordinate in found}.values()
    for coordinate in found:
        fresh = coordinate.value.free_symbols - seen
        seen |= fresh
        for index, state in enumerate(system.x):
            if coordinate in last and state in fresh:
                ends[index] = [k for k, entry in enumerate(system.G[index, :]) if entry != 0]
    return ends


def _rate(system: System, value: sp.Expr) -> sp.Expr:
    return (jacobian(sp.Matrix([value]), system.x) * system.f)[0]


def _reading(system: System, sensor: int) -> str:
    return f"the reading of '{system.description.sensors[sensor].name}'"


def _listed(found: list[_Coordinate], chosen: NDArray[np.bool_]) -> str:
    return ", ".join(shown(found[index].value) for index in np.flatnonzero(chosen))


def _refusal(reason: str) -> ModelError:
    return ModelError(
        f"The high-gain observers need a model with an observability normal form, and this one has none: {reason}. "
        "The observers ekf and resettable take any model."
    )
