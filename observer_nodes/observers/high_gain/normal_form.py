"""Find coordinates z(x) in which a model has the observability normal form of the high-gain observers.

That form is  z' = A(u) z + b(z, u),  y = C(u) z,  with a chain of coordinates behind each output and b
triangular. `observers.high_gain.chains` proposes the chains. Of those that make b triangular, the best conditioned
over the model's region are taken, so the order of the readings does not matter.
"""

import itertools

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from observer_nodes.analysis.outputs import stacked_outputs
from observer_nodes.analysis.probe import Probe, ranks
from observer_nodes.analysis.region import Region, affordable_rates
from observer_nodes.analysis.terms import outputs_of, shown, terms_of
from observer_nodes.compiler.link import Array
from observer_nodes.errors import ModelError
from observer_nodes.observers.high_gain.chains import Chains, Coordinate, rate_of, reading_of, refusal
from observer_nodes.problem import Derived
from observer_nodes.symbolic.printing import HEADER, function
from observer_nodes.symbolic.system import System, jacobian

_MOST_FORMS = 48  # that are compared
_ZERO = 1e-9  # of a slope, against the terms that it is the sum of
_RESOLUTION = 0.01  # of a reading's spread: the noise at which forms are compared
_SINGULAR_COST = 10.0  # a form that is singular in the region must allow this many times the bandwidth of another
_LEAST_SHEAR, _SHEAR_MARGIN = (
    5.0,
    3.0,
)  # the limit on the shear is at least the first, and the second times its usual


def normal_form(system: System, region: Region) -> Derived:
    """Return `coordinates` and `disturbances` for `observers.high_gain.kernels`, or raise ModelError."""
    probe = Probe(system, region)
    probe.require_defined()
    forms, refusals = [], []
    for found in itertools.islice(Chains(probe).complete(), _MOST_FORMS):
        try:
            weights = _weigh(probe, found)
            output_weights = _weigh_outputs(probe, found, weights)
        except ModelError as error:
            refusals.append(error)
            continue
        forms.append((_bandwidth(probe, found), found, weights, output_weights))
    if not forms:
        raise refusals[0]
    forms.sort(key=lambda form: -form[0])
    places = (
        (probe.singular_place(jacobian(sp.Matrix([c.value for c in form[1]]), system.x)), form)
        for form in forms
        if form[0] * _SINGULAR_COST >= forms[0][0]
    )
    singular, chosen = next(places)
    if singular:
        singular, chosen = next((pair for pair in places if not pair[0]), (singular, chosen))
    _, found, weights, output_weights = chosen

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
    slopes = _regular(probe, found)[0]
    shears = abs(np.linalg.solve(slopes, weights[:, None] * slopes)).max(axis=(1, 2))
    facts = {
        "coordinates": [shown(value) for value in z],
        "chains": [(coordinate.sensor, coordinate.output, coordinate.level) for coordinate in found],
        "weights": weights.tolist(),
        "output_weights": output_weights.tolist(),
        "chain_ends": _chain_ends(system, found),
        "singular": singular,
        "shear_limit": max(_LEAST_SHEAR * max(int(weights.max()), 1), _SHEAR_MARGIN * float(np.median(shears))),
        "inputs": [float(np.mean(ends)) for ends in probe.inputs],
    }
    return Derived(source, facts)


def _regular(probe: Probe, found: list[Coordinate]) -> tuple[Array, NDArray[np.bool_]]:
    """Return ∂z/∂x at the points where it has an inverse, and which those are."""
    J = probe.gradients([coordinate.value for coordinate in found])
    regular = ranks(J) == len(found)
    return J[regular], regular


def _bandwidth(probe: Probe, found: list[Coordinate]) -> float:
    """Return the bandwidth that the form allows at nine points in ten. No unit of a state or a reading enters."""
    J, regular = _regular(probe, found)
    J = np.nan_to_num(J * probe.values(sp.Matrix([coordinate.reach for coordinate in found]))[regular])
    sizes = np.median(np.linalg.norm(J, axis=2), axis=0)
    spreads = {c.chain: size or 1.0 for c, size in zip(found, sizes, strict=True) if c.level == 0}
    noise = _RESOLUTION * np.array([[spreads[c.chain]] for c in found])
    return float(np.quantile(affordable_rates(J / noise, np.array([c.level for c in found]), 0.1), 0.1))


def _dependence(probe: Probe, value: sp.Expr, found: list[Coordinate]) -> tuple[NDArray[np.bool_], ...]:
    """For each coordinate: whether ∂value/∂z is not zero, and whether it varies with the state."""
    J, regular = _regular(probe, found)
    sizes = np.linalg.norm(J, axis=2)
    inverse, gradient = np.linalg.inv(J / sizes[:, :, None]), probe.gradients([value])[regular]
    rounding = _ZERO * abs(gradient).sum(axis=2) * abs(inverse).max(axis=(1, 2))[:, None]
    slopes, blur = np.full((2, len(regular), len(found)), np.nan)
    slopes[regular], blur[regular] = (gradient @ inverse)[:, 0] / sizes, rounding / sizes
    varies = abs(slopes[::2] - slopes[1::2]) > 1e-6 * abs(slopes[::2]) + blur[::2] + blur[1::2]
    return (abs(slopes) > blur).any(axis=0), varies.any(axis=0)


def _weigh(probe: Probe, found: list[Coordinate]) -> NDArray[np.int_]:
    """Return each coordinate's power of θ: its level, plus the least offset of its chain that suits b.

    A rate may depend in any way on coordinates of its own weight or less, and linearly on those of one more.
    """
    rates = [rate_of(probe.system, coordinate.value) for coordinate in found]
    dependences = [_dependence(probe, rate, found) for rate in rates]
    chains = np.array([coordinate.chain for coordinate in found])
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
    term = max(terms_of(rates[row]), key=lambda term: sum(int(a[column]) for a in _dependence(probe, term, found)))
    how = "is not linear in" if _dependence(probe, term, found)[1][column] else "brings in"
    raise refusal(
        f"in the rate of {shown(found[row].value)}, the term {shown(term)} is not triangular: it {how} "
        f"the coordinate {shown(found[column].value)}, which the readings show only by a higher derivative"
    )


def _weigh_outputs(probe: Probe, found: list[Coordinate], weights: NDArray[np.int_]) -> NDArray[np.int_]:
    system = probe.system
    result = np.zeros((len(system.h), system.description.sizes.outputs), dtype=int)
    for (sensor, index, _), h in zip(outputs_of(system), stacked_outputs(system), strict=True):
        present, varies = _dependence(probe, h, found)
        if varies.any():
            raise refusal(f"{reading_of(system, sensor)}, {shown(h)}, is not linear in {_listed(found, varies)}")
        result[sensor, index] = weights[present].max(initial=0)
    return result


def _chain_ends(system: System, found: list[Coordinate]) -> dict[int, list[int]]:
    """For each state that enters at the end of a chain, the indices of the noises that drive it."""
    ends: dict[int, list[int]] = {}
    seen: set[sp.Symbol] = set()
    last = {coordinate.chain: coordinate for coordinate in found}.values()
    for coordinate in found:
        fresh = coordinate.value.free_symbols - seen
        seen |= fresh
        for index, state in enumerate(system.x):
            if coordinate in last and state in fresh:
                ends[index] = [k for k, entry in enumerate(system.G[index, :]) if entry != 0]
    return ends


def _listed(found: list[Coordinate], chosen: NDArray[np.bool_]) -> str:
    return ", ".join(shown(found[index].value) for index in np.flatnonzero(chosen))
