"""Taylor coefficients in time of expressions along a solution of x' = f.

They give Lie derivatives of any order as numbers. As symbols, those grow exponentially with the order.
"""

import functools
import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np
import sympy as sp

from observer_nodes.compiler.link import Array
from observer_nodes.symbolic.system import jacobian

_ZERO = np.zeros(2)


class Series:
    """`known` gives each symbol's first coefficients. Those of a state in `rates` follow from its value.

    A coefficient is a pair: its value, and the sum of the magnitudes that went into it. The second tells a
    small value from the rounding error of a cancellation.
    """

    def __init__(self, known: Mapping[sp.Symbol, Sequence[float]], rates: Mapping[sp.Symbol, sp.Expr]) -> None:
        self._known, self._rates = known, rates
        self.coefficient: Callable[[sp.Expr, int], Array] = functools.cache(self._compute)

    def matrix(self, values: sp.Matrix, order: int) -> Array:
        """Return the values, then the magnitudes, of a matrix's coefficients."""
        result = np.zeros((2, *values.shape))
        for (row, column), value in values.todok().items():
            result[:, row, column] = self.coefficient(value, order)
        return result

    def _compute(self, expression: sp.Expr, order: int) -> Array:
        coefficient = self.coefficient
        if expression in self._rates and order:
            return coefficient(self._rates[expression], order - 1) / order
        if expression.is_Symbol or not expression.free_symbols:
            known = self._known[expression] if expression.is_Symbol else [expression]
            return _pair(known[order]) if order < len(known) else _ZERO
        if expression.is_Add:
            return sum((coefficient(term, order) for term in expression.args), _ZERO)
        if expression.is_Mul:
            first, rest = expression.as_two_terms()
            return sum((coefficient(first, k) * coefficient(rest, order - k) for k in range(order + 1)), _ZERO)
        if expression.is_Piecewise:
            now = {symbol: sp.Float(self._known[symbol][0]) for symbol in expression.free_symbols}
            return coefficient(next(value for value, case in expression.args if case.subs(now)), order)
        if order == 0:
            return _pair(expression.func(*(sp.Float(coefficient(part, 0)[0]) for part in expression.args)))
        terms = (  # the chain rule, g(a)' = g′(a) a', one power of t at a time
            k / order * coefficient(part, k) * coefficient(slope, order - k)
            for part, slope in _slopes(expression)
            for k in range(1, order + 1)
        )
        return sum(terms, _ZERO)


def _pair(number: sp.Expr | float) -> Array:
    try:
        value = float(number)
    except TypeError:  # complex, or an infinity without a sign
        value = math.nan
    return np.array([value, abs(value)])


@functools.cache
def _slopes(call: sp.Expr) -> list[tuple[sp.Expr, sp.Expr]]:
    """Return each argument of a function or a power that can vary, with the derivative by it."""
    stand_ins = {part: sp.Dummy(real=True) for part in call.args if part.free_symbols}
    plain = call.func(*(stand_ins.get(part, part) for part in call.args))
    slopes = jacobian(sp.Matrix([plain]), tuple(stand_ins.values())).applyfunc(sp.powsimp)
    return list(zip(stand_ins, slopes.xreplace({new: old for old, new in stand_ins.items()}), strict=True))
