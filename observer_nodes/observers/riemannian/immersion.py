"""The map from a state to its outputs and their derivatives, (42) in the paper of Sanfelice and Praly."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from observer_nodes.analysis.box import sample_box
from observer_nodes.analysis.outputs import (
    Constants,
    evaluator,
    refuse_signals,
    stacked_outputs,
    varying_signal,
    without_constants,
)
from observer_nodes.compiler.link import Array
from observer_nodes.errors import ModelError
from observer_nodes.symbolic.system import System, jacobian

MAX_ORDER = 8
_MOST_NODES = 100_000  # in the expression of one derivative; each further one is several times larger
_POINTS = 200
_SINGULAR = 1e-9  # the ratio of the least singular value to the largest


class Weights(NamedTuple):
    symbols: tuple[sp.Symbol, ...]  # row by row
    matrix: sp.Matrix


def weight_symbols(order: int, outputs: int) -> Weights:
    """Return the matrix of (47), in which every output's chain of derivatives has the same weights."""
    one = sp.Matrix(order, order, lambda i, j: sp.Symbol(f"weight[{i},{j}]", real=True))
    symmetric = sp.Matrix(order, order, lambda i, j: one[max(i, j), min(i, j)])
    return Weights(tuple(one), sp.Matrix(sp.kronecker_product(symmetric, sp.eye(outputs))))


def find_immersion(
    system: System, order: int, box: Sequence[Sequence[float]], parameters: Sequence[float], constants: Constants
) -> tuple[sp.Matrix, dict[str, Any]]:
    """Return ∂H/∂x, and as facts its `order` and the least `lipschitz` bound 1/ν of (44) over the box.

    Unless `order` is given, it is the least at which H loses rank on no surface through the box. Solutions
    cross surfaces all the time, but can keep clear of thinner sets, such as an oscillator's point of rest.
    """
    limits = np.array(box)
    generic = sample_box(limits, _POINTS)
    # Singular surfaces are found as changes of sign, or else by trying the likeliest, where a state is zero.
    zeroed = [np.where(np.arange(len(box)) == i, 0.0, generic[-1]) for i, (a, b) in enumerate(box) if a <= 0 <= b]
    points = np.array([*generic[-_POINTS // 2 :], *zeroed])

    subject = "With the metric `immersion`, the outputs and their derivatives"
    f, values = (without_constants(system, part, constants) for part in (system.f, stacked_outputs(system)))
    blocks, best, rank = [], None, 0
    for count in range(1, (order or min(2 * len(system.x), MAX_ORDER)) + 1):
        if best and varying_signal(system, values):
            break
        refuse_signals(system, values, subject)
        blocks.append(jacobian(values, system.x))
        J, values = sp.Matrix.vstack(*blocks), blocks[-1] * f
        samples = _sample(J, system, parameters, points)
        ranks, before = _ranks(samples), rank
        rank = ranks.max(initial=0)
        if rank == J.cols and count >= order:
            folded = J.is_square and len(set(np.sign(np.linalg.det(samples[ranks == rank])))) > 1
            if ranks.min() == rank and not folded:
                best = count, J, values, True
                break
            best = best or (count, J, values, False)
        # A derivative that shows nothing new leaves nothing for later ones to show.
        if before == rank < J.cols or _is_huge(values):
            break
    if best is None:
        raise ModelError(
            f"The outputs and their derivatives, to order {len(blocks)}, do not determine the state of model "
            f"'{system.description.name}'. {'Raise observer.immersion.order' if order else 'Add a sensor'}, "
            "or use the observer `ekf`."
        )
    count, J, following, regular_throughout = best
    lipschitz = _lipschitz(system, J, following, parameters, generic)
    return J, {"order": count, "regular": regular_throughout, "lipschitz": lipschitz}


def _sample(values: sp.Matrix, system: System, parameters: Sequence[float], points: Array) -> Array:
    """Return `values` at those of the points where they are defined."""
    samples = np.array(list(map(evaluator(values, system, parameters), points)))
    return samples[np.isfinite(samples).all(axis=(1, 2))]


def _ranks(samples: Array) -> Any:
    """Rows and columns are scaled first, alike at every point, so that units do not decide."""
    for axis in (1, 2):
        largest = np.abs(samples).max(axis=(0, axis), keepdims=True, initial=0.0)
        samples = samples / np.where(largest > 0, largest, 1.0)
    singular_values = np.linalg.svd(samples, compute_uv=False)
    return (singular_values > _SINGULAR * singular_values[:, :1]).sum(axis=1)


def _is_huge(values: sp.Matrix) -> bool:
    nodes = (node for value in values for node in sp.preorder_traversal(value))
    return any(count == _MOST_NODES for count, _ in enumerate(nodes))


def _lipschitz(
    system: System, J: sp.Matrix, following: sp.Matrix, parameters: Sequence[float], points: Array
) -> float | None:
    """Return the largest |∂(next derivative)/∂x · J⁺|, or None if that depends on a signal."""
    slope = jacobian(following, system.x)
    if varying_signal(system, slope):
        return None
    samples = _sample(J.col_join(slope), system, parameters, points)
    samples = samples[_ranks(samples[:, : J.rows]) == J.cols]
    bounds = np.linalg.norm(samples[:, J.rows :] @ np.linalg.pinv(samples[:, : J.rows]), 2, axis=(1, 2))
    return float(bounds.max(initial=0.0))
