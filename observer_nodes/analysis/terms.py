"""Take a model's expressions apart into terms, to recognise its structure."""

from collections.abc import Iterable

import sympy as sp

from observer_nodes.symbolic.system import System

_LONGEST = 120  # characters of an expression in a message


def terms_of(expression: sp.Expr) -> list[sp.Expr]:
    """Return the terms of the expanded expression, in a fixed order."""
    return sorted((term for term in sp.Add.make_args(sp.expand(expression)) if term != 0), key=sp.default_sort_key)


def separate(term: sp.Expr, symbols: Iterable[sp.Symbol]) -> tuple[sp.Expr, sp.Expr]:
    """Return the factor of a term that is free of `symbols`, and the rest."""
    return sp.factor_terms(term).as_independent(*symbols, as_Add=False)


def outputs_of(system: System) -> list[tuple[int, int, sp.Expr]]:
    """Return each measured value as its sensor's index, its own index, and its expression."""
    return [(sensor, index, value) for sensor, h in enumerate(system.h) for index, value in enumerate(h)]


def shown(expression: sp.Expr) -> str:
    """Return an expression as a message should quote it, without the softening of a length."""
    negligible = {number: sp.S.Zero for number in expression.atoms(sp.Number) if 0 < abs(number) < 1e-17}
    text = sp.sstr(expression.xreplace(negligible), full_prec=False)
    return text if len(text) <= _LONGEST else text[:_LONGEST] + "…"


def has_step(expression: sp.Expr | sp.Matrix, symbols: Iterable[sp.Symbol]) -> bool:
    """Whether the expression may jump with these symbols, which its derivative would not show."""
    return any(step.has(*symbols) for step in expression.atoms(sp.Piecewise, sp.sign, sp.Heaviside))
