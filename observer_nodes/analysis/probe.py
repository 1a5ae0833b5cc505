"""Look at a model's expressions at seeded random points of a region.

That decides ranks and dependences, exactly for almost every point, and without simplifying anything.
"""

import itertools
from collections import ChainMap
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from observer_nodes.analysis.box import show_point
from observer_nodes.analysis.outputs import stacked_outputs
from observer_nodes.analysis.region import Region
from observer_nodes.analysis.series import Series, output_gradients
from observer_nodes.compiler.link import Array
from observer_nodes.errors import ModelError
from observer_nodes.problem import Derived
from observer_nodes.symbolic.system import System, jacobian

POINTS = 96
_CANCELLED = 1e-11  # of the terms of a sum: what is left is rounding
_SINGULAR = 1e-9  # the ratio of the least singular value to the largest
_VANISHED = 1e-7  # of a volume's usual size
_SETTLING, _STEPS = 12.0, 40  # time constants of the fastest mode, and the steps that cover them
_ESCAPED = 10.0  # spreads from the centre
_LINES, _STOPS, _ZOOMS = 6, 17, 12  # for each state; on a line; each to an eighth of the last


class Probe:
    """Results have a first axis of points. Points 2k and 2k + 1 differ in the state alone."""

    def __init__(self, system: System, region: Region, states: Array | None = None) -> None:
        self.system, self.region = system, region
        low, high = np.transpose(region.states)
        self._random = np.random.default_rng(0)
        self.states = np.random.default_rng(1).uniform(low, high, (POINTS, len(low))) if states is None else states
        self.inputs = _input_ranges(system, region)
        self.known = {
            **{symbol: [value] for symbol, value in zip(system.p, region.parameters, strict=False)},
            **{symbol: [values] for symbol, values in zip(system.x, self.states.T, strict=True)},
            **{symbol: [self.draw(*ends)] for symbol, ends in zip(system.u, self.inputs, strict=True)},
            **{symbol: [self.draw(-2, 2)] for symbol in system.given},
            system.t: [self.draw(0, 2), 1.0],
        }
        self.series = Series(self.known, dict(zip(system.x, system.f, strict=True)), (len(self.states),))
        # Along a straight line in the direction of each state, the first coefficient is the slope by that state.
        lines = {
            x: [at, way[:, None]]
            for x, at, way in zip(system.x, self.states.T, np.diag(region.spread), strict=True)
        }
        self._slopes = Series(
            ChainMap[Any, Any](lines, {system.t: self.known[system.t][:1]}, self.known), {}, self.states.T.shape
        )

    def draw(self, low: float, high: float) -> Array:
        """Return values of a signal."""
        return np.repeat(self._random.uniform(low, high, len(self.states)), 2)[: len(self.states)]

    def values(self, expressions: sp.Matrix, order: int = 0) -> Array:
        """Return a matrix, or its Taylor coefficient in time while the inputs stand still. NaN where undefined."""
        return _cleaned(self.series.matrix(expressions, order))

    def gradients(self, expressions: Sequence[sp.Expr]) -> Array:
        """Return an array [point, expression, state], with the states in units of their spread."""
        column = sp.Matrix(list(expressions))
        slopes = _cleaned(self._slopes.matrix(column, 1)) + 0 * self._slopes.matrix(column, 0)[0]  # NaN stays
        return slopes[..., 0].transpose(1, 2, 0)

    def rank(self, expressions: Sequence[sp.Expr]) -> int:
        """Return how many of the expressions are independent functions of the state."""
        return int(ranks(self.gradients(expressions)).max())

    def require_defined(self) -> None:
        """Refuse a region in which the model has no slopes, since no rank would mean anything."""
        if not np.isfinite(self.gradients([*self.system.f, *stacked_outputs(self.system)])).all(axis=(1, 2)).any():
            where = show_point(self.system.description.state_names, self.region.centre)
            raise ModelError(
                f"The model has no finite slopes around {where}. Give its states their usual `initial` and `std`."
            )

    def singular_place(self, rows: sp.Matrix) -> str:
        """Say where a Jacobian loses rank on a surface, or return nothing. Lines across the region find that."""
        n, names = len(self.system.x), self.system.description.state_names
        axes, lines = np.repeat(np.arange(n), _LINES), np.arange(n * _LINES)
        points = np.repeat(self.states[lines % len(self.states), None], _STOPS, axis=1)
        (low, high), usual = np.array(self.region.states)[axes].T, np.zeros(len(axes))
        volume = self._volume(rows)
        for zoom in range(_ZOOMS):
            stops = points[lines, :, axes] = np.linspace(low, high, _STOPS, axis=1)
            volumes = volume(points.reshape(-1, n)).reshape(-1, _STOPS)
            usual = usual if zoom else np.median(volumes, axis=1)
            best = volumes.argmin(axis=1)
            low, high = stops[lines, np.maximum(best - 1, 0)], stops[lines, np.minimum(best + 1, _STOPS - 1)]
        found, places = (volumes.min(axis=1) <= _VANISHED * usual) & (usual < np.inf), points[lines, best]
        places = np.where(abs(places) < 1e-6 * self.region.spread, 0.0, places)
        for axis in range(n):
            own = places[axes == axis, axis]
            if found[axes == axis].all() and np.ptp(own) < 1e-4 * self.region.spread[axis]:
                return f"at {show_point([names[axis]], own)}"
        return f"on a surface through {show_point(names, places[found][0])}" if found.any() else ""

    @property
    def pace(self) -> float:
        """The usual rate of the model's fastest mode, or 1 if it has none."""
        F = np.nan_to_num(self.gradients(list(self.system.f))) / self.region.spread[:, None]
        return float(np.median(abs(np.linalg.eigvals(F)).max(axis=1))) or 1.0

    def settled(self) -> Array:
        """Return the states once their fastest modes have faded, as in a running plant. One that escapes stays."""
        x, step = self.states, _SETTLING / _STEPS / self.pace

        def move(states: Array) -> Array:
            return step * self._values_at(self.system.f, states)[:, :, 0]

        for _ in range(_STEPS):  # Kutta's method of order 3
            first = move(x)
            second = move(x + first / 2)
            x = x + (first + 4 * second + move(x - first + 2 * second)) / 6
        is_near = (abs(x - self.region.centre) < _ESCAPED * self.region.spread).all(axis=1, keepdims=True)
        return np.where(is_near, x, self.states)

    def _values_at(self, expressions: sp.Matrix, states: Array) -> Array:
        known = {**self.known, **{x: [values] for x, values in zip(self.system.x, states.T, strict=True)}}
        return Series(known, {}, (len(states),)).matrix(expressions, 0)[0]

    def _volume(self, rows: sp.Matrix) -> Callable[[Array], Array]:
        """Return a function of states that gives |det|, or for more rows than states its like."""
        units = np.nanmedian(np.linalg.norm(self.values(rows) * self.region.spread, axis=2), axis=0)
        scale = self.region.spread / np.where(units > 0, units, 1.0)[:, None]

        def volume(states: Array) -> Array:
            J = self._values_at(rows, states) * scale
            defined = np.asarray(np.isfinite(J).all(axis=(1, 2)))
            singular_values = np.linalg.svd(np.where(defined[:, None, None], J, 0.0), compute_uv=False)
            return np.where(defined, singular_values.prod(axis=1), np.inf)

        return volume


def ranks(rows: Array) -> NDArray[np.int_]:
    """Return the rank at each point, whatever the units, and 0 where a value is not finite."""
    rows = np.where(np.isfinite(rows).all(axis=(1, 2), keepdims=True), rows, 0.0)
    for axis in (2, 1):
        rows = rows / np.maximum(abs(rows).max(axis=axis, keepdims=True), 1e-300)
    singular_values = np.linalg.svd(rows, compute_uv=False)
    return (singular_values > _SINGULAR * singular_values[:, :1]).sum(axis=1)


def output_slopes(system: System, region: Region, orders: int) -> Derived:
    """Give as `slopes` the gradients [point, order, reading, state] of the readings' first derivatives."""
    probe = Probe(system, region)
    probe.require_defined()
    found = itertools.islice(output_gradients(probe.series, system, stacked_outputs(system)), orders)
    factorials = np.cumprod([1, *range(1, orders)])[:, None, None]
    slopes = np.stack(list(map(_cleaned, found)), axis=1) * factorials * region.spread
    return Derived("", {"slopes": slopes[np.isfinite(slopes).all(axis=(1, 2, 3))].tolist()})


def _cleaned(pair: Array) -> Array:
    values, magnitudes = pair
    return np.where(magnitudes < 1e150, np.where(abs(values) > _CANCELLED * magnitudes, values, 0.0), np.nan)


def _input_ranges(system: System, region: Region) -> list[Sequence[float]]:
    """Return low and high for each value of the inputs.

    A model says nothing of their size. They are taken about the values that best hold the region's centre still,
    and far enough to each side to move the rates as much as the states' spread does.
    """
    is_open = np.array([ends is None for ends in region.inputs], dtype=bool)
    u = np.array([1.0 if ends is None else np.mean(ends) for ends in region.inputs])
    if not is_open.any():
        return [ends for ends in region.inputs if ends]
    n, symbols = len(system.x), (system.t, *system.x, *system.u, *system.p)
    table, reach = system.f.row_join(jacobian(system.f, (*system.x, *system.u))), np.ones(len(u))
    trial, least = u, np.inf
    for _ in range(8):  # Gauss-Newton
        known = {
            s: [value] for s, value in zip(symbols, [1.0, *region.centre, *trial, *region.parameters], strict=False)
        }
        values = Series(known, {}).matrix(table, 0)[0] / region.spread[:, None]
        f, F, B = values[:, 0], values[:, 1 : n + 1] * region.spread, values[:, n + 1 :] * is_open
        if not (np.isfinite(values).all() and np.linalg.norm(f) < least):
            break
        u, least, sizes = trial, float(np.linalg.norm(f)), np.maximum(np.linalg.norm(B, axis=0), 1e-150)
        reach = np.linalg.norm(F, axis=1) @ abs(B) / sizes**2
        trial = u - np.linalg.lstsq(B / sizes, f, rcond=None)[0] / sizes
    reach = np.where(reach > 0, reach, 1.0)
    return [ends or [float(at - by), float(at + by)] for ends, at, by in zip(region.inputs, u, reach, strict=True)]
