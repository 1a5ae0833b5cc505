"""Make a rate that jumps with the state, as under dry friction or at an end stop, one that can be integrated.

Where such a rate points at its switch from both sides, the state slides along it (Filippov), and an integrator
would cross to and fro for ever. So each jump becomes a ramp across a thin layer. Inside it the model is stiff, the
implicit integrator takes over, and the Jacobian shows that the state is held.
"""

from collections.abc import Collection

import sympy as sp

_LAYER = 1e-5  # of one plus the switch's level: ten times the integrator's usual tolerance, so that it is resolved
_ROUNDING = 1e-9  # of a coefficient, below which two pieces meet
_INEQUALITIES = (sp.Lt, sp.Le, sp.Gt, sp.Ge)


def softened(rates: sp.Matrix, states: Collection[sp.Symbol]) -> sp.Matrix:
    def soften(part: sp.Expr) -> sp.Expr:
        if isinstance(part, sp.Piecewise):
            return _soften_pieces(part, states)
        level, low = part.args[0], -1 if isinstance(part, sp.sign) else 0
        if not level.has(*states):
            return part
        across = level / _width(level)
        return sp.Piecewise((low, across < -1), (low + (1 - low) * (across + 1) / 2, across < 1), (1, True))

    kinds = (sp.sign, sp.Heaviside, sp.Piecewise)
    return rates.replace(lambda part: isinstance(part, kinds), soften) if rates.has(*kinds) else rates


def _soften_pieces(whole: sp.Piecewise, states: Collection[sp.Symbol]) -> sp.Expr:
    pieces = [tuple(whole.args[-1])]
    for value, condition in reversed(whole.args[:-1]):
        if condition.has(*states) and not _meet(value, pieces[0][0], condition, states):
            share, rest = _share(condition, states), sp.Piecewise(*pieces)
            pieces[:0] = [(value, share >= 1), (rest + (value - rest) * share, share > 0)]
        else:
            pieces.insert(0, (value, condition))
    return sp.Piecewise(*pieces) if len(pieces) > len(whole.args) else whole


def _share(condition: sp.Basic, states: Collection[sp.Symbol]) -> sp.Expr:
    """Return what goes from 0 to 1 across the layer. At the switch itself, the condition keeps its value."""
    if isinstance(condition, sp.And | sp.Or):
        return (sp.Min if isinstance(condition, sp.And) else sp.Max)(
            *(_share(each, states) for each in condition.args)
        )
    if not (isinstance(condition, _INEQUALITIES) and condition.has(*states)):
        return sp.Piecewise((1, condition), (0, True))
    level = condition.gts - condition.lts
    return level / _width(level) + int(isinstance(condition, sp.Le | sp.Ge))


def _width(level: sp.Expr) -> float:
    return _LAYER * (1 + abs(float(level.as_coeff_Add()[0])))


def _meet(value: sp.Expr, other: sp.Expr, condition: sp.Basic, states: Collection[sp.Symbol]) -> bool:
    """Whether two pieces can be shown to be equal at their switch, as those of a table are."""
    if not isinstance(condition, _INEQUALITIES):
        return False
    level = condition.gts - condition.lts
    for state in sorted(level.free_symbols & set(states), key=str):
        if (slope := level.diff(state)).is_number and slope != 0:
            gap = sp.expand((value - other).subs(state, sp.expand(state - level / slope)))
            return all(not size.is_finite or abs(size) < _ROUNDING for size in gap.as_coefficients_dict().values())
    return False
