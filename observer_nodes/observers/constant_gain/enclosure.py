"""Enclose the values of a symbolic matrix over a box in a polytope, by interval arithmetic."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp
from mpmath import iv

from observer_nodes.analysis.terms import terms_of
from observer_nodes.compiler.link import Array

MAX_TERMS = 8  # that vary; each doubles the vertices
Ranges = Mapping[sp.Symbol, Sequence[float]]  # low and high


def vertices(values: sp.Matrix, ranges: Ranges) -> Array | None:
    """Return matrices whose convex hull holds every value, or None if terms are unbounded or too many."""
    factors: dict[sp.Expr, Array] = {}
    for place, entry in values.todok().items():
        for term in terms_of(entry):
            number, shape = term.as_independent(*ranges, as_Add=False)
            factors.setdefault(shape, np.zeros(values.shape))[place] += float(number)
    try:
        limits = [_interval(shape, ranges) for shape in factors]
    except (ArithmeticError, ValueError):
        return None
    ends = [sorted({float(limit.a), float(limit.b)}) for limit in limits]
    if sum(len(pair) > 1 for pair in ends) > MAX_TERMS or not all(map(math.isfinite, itertools.chain(*ends))):
        return None
    return np.tensordot(list(itertools.product(*ends)), list(factors.values()), axes=1)


def _interval(expression: sp.Expr, ranges: Ranges) -> Any:
    if expression.is_number:
        return iv.mpf(float(expression))
    if expression.is_Symbol:
        return iv.mpf(list(ranges[expression]))
    parts = [_interval(part, ranges) for part in expression.args if isinstance(part, sp.Expr)]
    if expression.is_Add:
        return sum(parts)
    if expression.is_Mul:
        return math.prod(parts)
    if expression.is_Pow and expression.exp.is_Integer:
        return parts[0] ** int(expression.exp)
    if expression.is_Pow and parts[0].a > 0:
        return parts[0] ** parts[1]
    name = type(expression).__name__
    if name in ("sin", "cos", "exp") or (name == "log" and parts[0].a > 0):
        return getattr(iv, name)(parts[0])
    if name in ("tanh", "atan", "sinh", "asinh", "erf", "sign", "Heaviside"):  # these only rise
        return iv.mpf([float(expression.func(float(end))) for end in (parts[0].a, parts[0].b)])
    if name == "Abs":
        return abs(parts[0])
    raise ValueError(f"no interval for {name}")
