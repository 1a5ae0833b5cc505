"""Whether a model has a value and a slope at a state. A root at zero, for one, has no slope."""

import sympy as sp

from observer_nodes.analysis.box import show_point
from observer_nodes.compiler.link import Array
from observer_nodes.problem import Problem
from observer_nodes.symbolic.printing import guarded
from observer_nodes.symbolic.system import jacobian


def domain_warning(problem: Problem, x: Array) -> str:
    """Return a sentence that names a rate or a reading which is not finite at `x` for any input, or nothing."""
    system, description = problem.system, problem.description
    numbers = [*zip(system.x, x, strict=True), *zip(system.p, problem.model_values()["parameters"], strict=False)]
    point = {symbol: sp.Float(value) for symbol, value in numbers}
    parts = {f"The rate of '{name}'": system.f[i, :] for i, name in enumerate(description.state_names)}
    parts |= {f"The reading of '{s.name}'": h for s, h in zip(description.sensors, system.h, strict=True)}
    for subject, values in parts.items():
        if not all(_is_finite(value, point) for value in (*values, *jacobian(values, system.x))):
            return (
                f"{subject}, or its slope, is not finite at {show_point(description.state_names, x)}. "
                "Set `initial` elsewhere, or guard the model, as in sqrt(Max(h, 1e-6))."
            )
    return ""


def _is_finite(value: sp.Expr, point: dict[sp.Symbol, sp.Float]) -> bool:
    try:
        return not guarded(value).xreplace(point).has(sp.nan, sp.zoo, sp.oo, -sp.oo, sp.I)
    except (ArithmeticError, TypeError, ValueError):  # SymPy refuses to compare such a value
        return False
