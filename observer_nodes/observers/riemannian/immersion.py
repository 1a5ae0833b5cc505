"""The map from a state to its outputs and their derivatives, (42) in the paper of Sanfelice and Praly."""

from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from observer_nodes.analysis.box import sample_box
from observer_nodes.analysis.outputs import (
    Constants,
    refuse_signals,
    stacked_outputs,
    varying_signal,
    without_constants,
)
from observer_nodes.analysis.probe import Probe, ranks
from observer_nodes.analysis.region import Region
from observer_nodes.analysis.terms import is_too_large
from observer_nodes.errors import ModelError
from observer_nodes.symbolic.geometry import FORGETTING_RATE
from observer_nodes.symbolic.system import System, jacobian

MAX_ORDER = 8
_POINTS = 200


class Immersion(NamedTuple):
    values: sp.Matrix  # by order and then by output, less any terms without a state
    slopes: sp.Matrix  # J
    units: list[float]  # by which each output has been divided
    facts: dict[str, Any]


class Weights(NamedTuple):
    symbols: tuple[sp.Symbol, ...]  # row by row
    matrix: sp.Matrix


def weight_symbols(order: int, outputs: int) -> Weights:
    """Return the matrix of (47), in which every output's chain has the same weights. The symbols are for λ = 1."""
    one = sp.Matrix(order, order, lambda i, j: sp.Symbol(f"weight[{i},{j}]", real=True))
    symmetric = sp.Matrix(order, order, lambda i, j: one[max(i, j), min(i, j)] / FORGETTING_RATE ** (i + j + 1))
    return Weights(tuple(one), sp.Matrix(sp.kronecker_product(symmetric, sp.eye(outputs))))


def find_immersion(system: System, order: int, region: Region, constants: Constants) -> Immersion:
    """The facts are the `order`, where it is `singular`, and J and its rate at points of the region.

    Unless `order` is given, it is the least at which J loses rank on no surface through the region. Solutions
    cross surfaces all the time, but can keep clear of thinner sets, such as an oscillator's point of rest.
    """
    probe, n = Probe(system, region, sample_box(np.array(region.states), _POINTS)[::-1]), len(system.x)
    probe.require_defined()
    f, h = (without_constants(system, part, constants) for part in (system.f, stacked_outputs(system)))
    derivatives, blocks, best, rank = [h], [], None, 0
    for count in range(1, (order or min(2 * n, MAX_ORDER)) + 1):
        if best and is_too_large(derivatives[-1]):
            break
        if is_too_large(derivatives[-1]):
            raise ModelError(
                f"The metric `immersion` would need derivative {count - 1} of the outputs, which is too large an "
                "expression to work with. Add a sensor, or use the observer `ekf`."
            )
        blocks.append(jacobian(derivatives[-1], system.x))
        if best and varying_signal(system, blocks[-1]):
            break
        refuse_signals(system, blocks[-1], "With the metric `immersion`, the slopes of the outputs' derivatives")
        J, before = sp.Matrix.vstack(*blocks), rank
        rank = ranks(probe.values(J) * region.spread).max()
        if rank == n and count >= order:
            singular = probe.singular_place(J)
            best = best if best and singular else (count, J, singular)
            if not singular:
                break
        if before == rank < n:  # a derivative that shows nothing new leaves nothing for later ones to show
            break
        derivatives.append(blocks[-1] * f)
    if best is None:
        raise ModelError(
            f"The outputs and their derivatives, to order {len(blocks)}, do not determine the state of model "
            f"'{system.description.name}'. {'Raise observer.immersion.order' if order else 'Add a sensor'}, "
            "or use the observer `ekf`."
        )

    count, J, singular = best
    slopes = probe.values(J)
    rates = probe.values(J, order=1) + slopes @ probe.values(jacobian(f, system.x))
    kept = np.isfinite(rates).all(axis=(1, 2)) & (ranks(slopes * region.spread) == n)
    slopes, rates, units = slopes[kept] * region.spread, rates[kept] * region.spread, [1.0] * len(h)
    if J.rows > n and len(h) > 1 and not any(system.geometry.deltas):  # or their units would decide who counts
        units = [
            float(f"{size or 1:.1g}") for size in np.median(np.linalg.norm(slopes[:, : len(h)], axis=2), axis=0)
        ]
    facts = {"order": count, "singular": singular, "units": units, "inputs": probe.inputs}
    facts |= {"slopes": slopes.tolist(), "rates": rates.tolist()}
    signals = dict.fromkeys((system.t, *system.u, *system.given), sp.S.One)
    return Immersion(sp.Matrix.vstack(*derivatives[:count]).xreplace(signals), J, units, facts)
