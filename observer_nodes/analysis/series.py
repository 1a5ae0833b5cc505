"""Taylor coefficients in time of expressions along a solution of x' = f.

They give Lie derivatives of any order as numbers. As symbols, those grow exponentially with the order.
"""

import functools
import itertools
import math
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp

from observer_nodes.compiler.link import Array
from observer_nodes.symbolic.printing import guarded
from observer_nodes.symbolic.system import System, jacobian

_COMPARISONS = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal, "==": np.equal}
_FAST: dict[str, Any] = {"Pow": np.power, "atan": np.arctan, "Abs": np.abs}
_FAST |= {name: getattr(np, name) for name in ("sin", "cos", "tan", "exp", "log", "tanh", "sign")}


class Series:
    """`known` gives each symbol's first coefficients. Those of a state in `rates` follow from its value.

    A coefficient is a pair: its value, and the sum of the magnitudes that went into it. The second tells a
    small value from the rounding error of a cancellation. Each is an array of `shape`, for many points at once.
    """

    def __init__(
        self,
        known: Mapping[sp.Symbol, Sequence[Any]],
        rates: Mapping[sp.Symbol, sp.Expr],
        shape: tuple[int, ...] = (),
    ) -> None:
        self._known, self._rates, self._zero = known, rates, np.zeros((2, *shape))
        self._coefficient: Callable[[sp.Expr, int], Array] = functools.cache(self._compute)

    def matrix(self, values: sp.Matrix, order: int) -> Array:
        """Return the values, then the magnitudes, of a matrix's coefficients. They are NaN where not defined."""
        result = np.zeros((*self._zero.shape, *values.shape))
        with np.errstate(all="ignore"):
            for (row, column), value in values.todok().items():
                result[..., row, column] = self._coefficient(_guarded(value), order)
        return np.where(np.isfinite(result), result, np.nan)

    def _compute(self, expression: sp.Expr, order: int) -> Array:
        coefficient, zero = self._coefficient, self._zero
        if expression in self._rates and order:
            return coefficient(self._rates[expression], order - 1) / order
        if expression.is_Symbol or expression.is_number:
            known = self._known[expression] if expression.is_Symbol else [_real(expression)]
            return self._pair(known[order]) if order < len(known) else zero
        if expression.is_Add:
            return sum((coefficient(term, order) for term in expression.args), zero)
        if expression.is_Mul:
            first, rest = expression.as_two_terms()
            return sum((coefficient(first, k) * coefficient(rest, order - k) for k in range(order + 1)), zero)
        if expression.is_Piecewise:
            cases = [self._holds(case) for _, case in expression.args]
            return np.select(cases, [coefficient(value, order) for value, _ in expression.args], np.nan)
        if order == 0:
            return self._pair(_apply(expression.func, *(coefficient(part, 0)[0] for part in expression.args)))
        terms = (  # the chain rule, g(a)' = g′(a) a', one power of t at a time
            k / order * _product(coefficient(part, k), coefficient(slope, order - k))
            for part, slope in _slopes(expression)
            for k in range(1, order + 1)
        )
        return sum(terms, zero)

    def _pair(self, value: Any) -> Array:
        value = value + self._zero[0]
        return np.array([value, abs(value)])

    def _holds(self, case: Any) -> Any:
        if case.is_Relational:
            sides = (self._coefficient(side, 0)[0] for side in case.args)
            return _COMPARISONS.get(case.rel_op, np.not_equal)(*sides)
        if isinstance(case, sp.And | sp.Or):
            return functools.reduce(
                operator.and_ if case.func == sp.And else operator.or_, map(self._holds, case.args)
            )
        return self._holds(case.to_nnf(simplify=False)) if case.args else np.full(self._zero.shape[1:], bool(case))


def output_gradients(series: Series, system: System, h: sp.Matrix) -> Iterator[Array]:
    """Yield the gradient of each Taylor coefficient of h by the first state: the coefficients of H(t) Φ(t)."""
    dynamics, outputs = jacobian(system.f, system.x), jacobian(h, system.x)
    F, H, Phi = [], [], [np.eye(len(system.x))]
    for order in itertools.count():
        H.append(series.matrix(outputs, order))
        yield np.sum([H[k] @ Phi[order - k] for k in range(order + 1)], axis=0)
        F.append(series.matrix(dynamics, order))
        Phi.append(np.mean([F[k] @ Phi[order - k] for k in range(order + 1)], axis=0))


_guarded = functools.lru_cache(4096)(guarded)


def _product(change: Array, slope: Array) -> Array:
    """What stands still changes nothing, even under an infinite slope, as a clamped root has."""
    return np.where(change[1] == 0, 0.0, change * slope)


def _apply(function: Any, *arguments: Array) -> Array:
    if function in (sp.Max, sp.Min):
        return functools.reduce(np.maximum if function == sp.Max else np.minimum, arguments)
    if function == sp.Heaviside:
        return np.heaviside(arguments[0], 0.5)

    def slow(*numbers: float) -> float:
        return _real(function(*map(sp.Float, numbers))) if np.isfinite(numbers).all() else math.nan

    return (_FAST.get(function.__name__) or np.vectorize(slow, otypes=[float]))(*arguments)


def _real(number: sp.Expr) -> float:
    try:
        return float(number)
    except TypeError:  # complex, or an infinity without a sign
        return math.nan


@functools.cache
def _slopes(call: sp.Expr) -> list[tuple[sp.Expr, sp.Expr]]:
    """Return each argument of a function or a power that can vary, with the derivative by it."""
    stand_ins = {part: sp.Dummy(real=True) for part in call.args if part.free_symbols}
    plain = call.func(*(stand_ins.get(part, part) for part in call.args))
    slopes = jacobian(sp.Matrix([plain]), tuple(stand_ins.values())).applyfunc(sp.powsimp)
    return list(zip(stand_ins, slopes.xreplace({new: old for old, new in stand_ins.items()}), strict=True))
