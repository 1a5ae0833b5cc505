"""Take a model's expressions apart into terms, to recognise its structure."""

import itertools
import re
from collections.abc import Iterable

import sympy as sp

from observer_nodes.symbolic.system import System

_LONGEST = 120  # characters of an expression in a message
_MOST_NODES = 6000  # in an expression that a design still differentiates, which makes it several times larger


def terms_of(expression: sp.Expr) -> list[sp.Expr]:
    """Return the terms of the expanded expression, in a fixed order. A denominator stays in one piece."""
    sums = {power.base for power in expression.atoms(sp.Pow) if power.base.is_Add and power.exp.is_negative}
    whole = {base: sp.Dummy(real=True) for base in sums}
    hidden = {
        power: whole[power.base] ** power.exp
        for power in expression.atoms(sp.Pow)
        if power.base in whole and power.exp.is_negative
    }
    terms = sp.Add.make_args(sp.expand(expression.xreplace(hidden)))
    back = {symbol: base for base, symbol in whole.items()}
    return sorted((term.xreplace(back) for term in terms if term != 0), key=sp.default_sort_key)


def separate(term: sp.Expr, symbols: Iterable[sp.Symbol]) -> tuple[sp.Expr, sp.Expr]:
    """Return the factor of a term that is free of `symbols`, and the rest."""
    return sp.factor_terms(term).as_independent(*symbols, as_Add=False)


def outputs_of(system: System) -> list[tuple[int, int, sp.Expr]]:
    """Return each measured value as its sensor's index, its own index, and its expression."""
    return [(sensor, index, value) for sensor, h in enumerate(system.h) for index, value in enumerate(h)]


def shown(expression: sp.Expr) -> str:
    """Return an expression as a message should quote it, without a table's cases or the softening of a length."""
    negligible = {number: sp.S.Zero for number in expression.atoms(sp.Number) if 0 < abs(number) < 1e-17}
    tables = {
        part: sp.Function("piecewise")(*sorted(part.free_symbols, key=str))
        for part in expression.atoms(sp.Piecewise)
    }
    text = sp.sstr(expression.xreplace(negligible | tables), full_prec=False)
    text = re.sub(r"(?<![\w.])\d+\.\d{5,}(e[-+]?\d+)?", lambda number: f"{float(number[0]):.4g}", text)
    return text if len(text) <= _LONGEST else text[:_LONGEST] + "…"


def is_too_large(expressions: Iterable[sp.Expr], nodes: int = _MOST_NODES) -> bool:
    """Whether one has more nodes than this. By default, working on with it or compiling it would take minutes."""
    return any(any(True for _ in itertools.islice(sp.preorder_traversal(e), nodes, None)) for e in expressions)


def has_step(expression: sp.Expr | sp.Matrix, symbols: Iterable[sp.Symbol]) -> bool:
    """Whether the expression may jump with these symbols, which its derivative would not show."""
    return any(step.has(*symbols) for step in expression.atoms(sp.Piecewise, sp.sign, sp.Heaviside))
