"""Look-up tables as expressions: straight between their points, and level beyond their ends."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import sympy as sp

from observer_nodes.errors import ModelError
from observer_nodes.symbolic.arguments import as_expression

MOST_VALUES = 400


def table(name: str, at: Any, points: Any, values: Any, parameter: Callable[[str, float], sp.Symbol]) -> sp.Expr:
    is_pair = isinstance(at, list | tuple | sp.MatrixBase)
    arguments = [as_expression(each, f"What table '{name}' is read at") for each in (at if is_pair else [at])]
    try:
        axes, grid = [np.array(axis, float) for axis in (points if is_pair else [points])], np.array(values, float)
    except (TypeError, ValueError):
        raise ModelError(f"Table '{name}' needs lists of numbers for its points and its values.") from None
    if len(arguments) not in (1, 2) or len(axes) != len(arguments) or any(axis.ndim != 1 for axis in axes):
        raise ModelError(f"Table '{name}' is read at one expression or two. Give a list of points for each.")
    if not all(len(axis) > 1 and np.isfinite(axis).all() and (np.diff(axis) > 0).all() for axis in axes):
        raise ModelError(f"The points of table '{name}' must be two or more finite numbers, each above the last.")
    if grid.shape != (shape := tuple(map(len, axes))):
        raise ModelError(f"Table '{name}' has values of shape {grid.shape}, and its points need {shape}.")
    if math.prod(shape) > MOST_VALUES:
        raise ModelError(
            f"Table '{name}' has {grid.size} values, and the limit is {MOST_VALUES}. Use fewer points."
        )
    weights = [_weights(argument, axis.tolist()) for argument, axis in zip(arguments, axes, strict=True)]

    def part(place: tuple[int, ...]) -> sp.Expr:
        if len(place) == grid.ndim:
            return parameter("_".join([name, *map(str, place)]), grid[place])
        return sp.Add(*(weight * part((*place, i)) for i, weight in enumerate(weights[len(place)])))

    return part(())


def _weights(at: sp.Expr, points: Sequence[float]) -> list[sp.Expr]:
    """Each point's is 1 there, and falls to 0 at its neighbours."""
    ramps = [
        sp.Piecewise((0, at < a), ((at - a) / (b - a), at < b), (1, True)) for a, b in itertools.pairwise(points)
    ]
    return [rise - fall for rise, fall in itertools.pairwise([1, *ramps, 0])]
