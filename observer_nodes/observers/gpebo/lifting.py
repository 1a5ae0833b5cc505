"""Lift a model to functions z(x) in which it is linear, and find the way back from z to x.

A squared range is linear in the position p and in |p|². The rate of |p|² brings in pᵀv, and its rate |v|².
Where this search ends, the model is state-affine in the functions that it found.
"""

from collections.abc import Callable

import sympy as sp

from observer_nodes.analysis.terms import has_step, is_too_large, separate, shown, terms_of
from observer_nodes.errors import ModelError
from observer_nodes.symbolic.system import Symbols, System, jacobian

MAX_FUNCTIONS = 24
_MAX_TERMS = 16  # in one function; a search that gets there is not going to end
_MAX_NODES = 1500  # in one rate
Combination = dict[sp.Expr, sp.Expr]  # a function of the state → its coefficient, a function of the parameters


class Lifting:
    """A space of functions that holds `outputs` and is closed under the rates `f`."""

    def __init__(
        self, system: System, f: sp.Matrix, outputs: list[sp.Expr], refuse: Callable[[str], ModelError]
    ) -> None:
        self._system, self._f, self._refuse = system, f, refuse
        self._basis: dict[sp.Expr, Combination] = {}  # in reduced echelon form, by pivot
        pending = list(outputs)
        while pending:
            for part in self._split(pending.pop(0))[0].values():
                if added := self._add(part):
                    if len(self._basis) > MAX_FUNCTIONS or len(added) > _MAX_TERMS:
                        raise refuse(f"the rates of the functions it needs do not close, within {MAX_FUNCTIONS}")
                    pending.append(self.rate(_total(added)))
        self.functions = [_total(row) for row in self._basis.values()]

    def rate(self, function: sp.Expr) -> sp.Expr:
        return (jacobian(sp.Matrix([function]), self._system.x) * self._f)[0]

    def rewrite(self, expression: sp.Expr, z: Symbols) -> sp.Expr:
        """Return a member of the space as an affine function of the lifted state."""
        parts, offset = self._split(expression)
        lifted = dict(zip(self._basis, z, strict=True))
        return offset + sum(
            factor * part.get(pivot, 0) * symbol
            for factor, part in parts.items()
            for pivot, symbol in lifted.items()
        )

    def recover(self, z: Symbols) -> list[sp.Expr]:
        """Return each state in terms of z, solving for one at a time."""
        known: dict[sp.Symbol, sp.Expr] = {}
        while unknown := [state for state in self._system.x if state not in known]:
            found = ((state, self._solve(state, unknown, z)) for state in unknown)
            state, value = next((pair for pair in found if pair[1] is not None), (None, None))
            if value is None:
                raise self._refuse(f"the lifted state does not determine {', '.join(map(str, unknown))}")
            known[state] = value.xreplace(known)
        return [known[state] for state in self._system.x]

    def _solve(self, state: sp.Symbol, unknown: list[sp.Symbol], z: Symbols) -> sp.Expr | None:
        shapes = {}
        for function, symbol in zip(self.functions, z, strict=True):
            if function.free_symbols.intersection(unknown) == {state}:
                offset, rest = function.as_independent(state, as_Add=True)
                factor, shape = separate(rest, [state])
                shapes[shape] = (symbol - offset) / factor
        if state in shapes:
            return shapes[state]
        if sp.sin(state) in shapes and sp.cos(state) in shapes:
            return sp.atan2(shapes[sp.sin(state)], shapes[sp.cos(state)])
        initial = self._system.description.states[self._system.x.index(state)].initial
        if state**2 in shapes and initial:  # such as a scale, whose sign the model's default gives
            return sp.sign(initial) * sp.sqrt(shapes[state**2])
        return None

    def _split(self, expression: sp.Expr) -> tuple[dict[sp.Expr, Combination], sp.Expr]:
        """Return the function of the state that each function of the signals multiplies, and the remainder."""
        x, p = self._system.x, self._system.p
        exact = expression.xreplace(
            {number: sp.Rational(repr(float(number))) for number in expression.atoms(sp.Float)}
        )
        if is_too_large([exact], _MAX_NODES):
            raise self._refuse(f"the rates of the functions it needs grow past {_MAX_NODES} operations")
        angles_apart = sp.Add(*terms_of(exact)).replace(_is_small_angle_sum, sp.expand_trig)
        expanded = sp.Add(*terms_of(angles_apart)).replace(
            lambda part: part.is_Pow and part.base.func == sp.sin and part.exp == 2,
            lambda part: 1 - sp.cos(part.base.args[0]) ** 2,
        )
        parts: dict[sp.Expr, Combination] = {}
        offset, signals = sp.S.Zero, {self._system.t, *expanded.free_symbols} - {*x, *p}
        for term in terms_of(expanded):
            rest, of_state = separate(term, x)
            if of_state.free_symbols & signals:
                raise self._refuse(f"{shown(of_state)} ties a state to an input or to the time")
            if has_step(of_state, x):
                raise self._refuse(f"{shown(of_state)} has no derivative where it switches")
            if of_state == 1:
                offset += term
            else:
                coefficient, factor = separate(rest, signals)
                _accumulate(parts.setdefault(factor, {}), {of_state: coefficient}, 1)
        return parts, offset

    def _add(self, row: Combination) -> Combination:
        """Extend the basis by what is new in `row`, and return that."""
        for pivot, member in self._basis.items():
            _accumulate(row, member, -row.get(pivot, 0))
        if row:
            pivot = max(row, key=lambda shape: (row[shape].is_Number, sp.default_sort_key(shape)))
            row = {shape: sp.cancel(coefficient / row[pivot]) for shape, coefficient in row.items()}
            for member in self._basis.values():
                _accumulate(member, row, -member.get(pivot, 0))
            self._basis[pivot] = row
        return row


def _is_small_angle_sum(part: sp.Expr) -> bool:
    """The formula for a large multiple of an angle, as in sin(500 x), has hundreds of terms."""
    return part.func in (sp.sin, sp.cos) and all(
        abs(t.as_coeff_Mul()[0]) <= 4 for t in sp.Add.make_args(part.args[0]) if t.free_symbols
    )


def _accumulate(target: Combination, source: Combination, factor: sp.Expr) -> None:
    if factor != 0:
        for shape, coefficient in source.items():
            target[shape] = sp.cancel(target.get(shape, 0) + factor * coefficient)
            if target[shape] == 0:
                del target[shape]


def _total(combination: Combination) -> sp.Expr:
    return sp.Add(*(coefficient * shape for shape, coefficient in combination.items()))
