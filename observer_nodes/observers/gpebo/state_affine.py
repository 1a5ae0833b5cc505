"""Write a model as  z' = A(u, y, t) z + b(u, y, t),  y = C(u, t) z + d(u, t),  the class of `gpebo`.

Three things can bring it there: a measured state is replaced by its reading wherever it enters nonlinearly,
a reading that holds a square root is squared, and the state is lifted.
"""

import dataclasses

import sympy as sp

from observer_nodes.analysis.terms import has_step, outputs_of, shown, terms_of
from observer_nodes.errors import ModelError
from observer_nodes.observers.gpebo.lifting import Lifting
from observer_nodes.problem import Derived
from observer_nodes.symbolic.generate import model_source
from observer_nodes.symbolic.printing import function
from observer_nodes.symbolic.system import Symbols, System, jacobian


def state_affine(system: System) -> Derived:
    """Return the lifted model's kernels with `lift` and `unlift`, or raise ModelError.

    Its `u` is the model's and then each sensor's last reading, and its `given` ends with the present one.
    Its `p` is the model's, then the estimate, its standard deviations, and the readings' noise densities.
    """
    sizes = system.description.sizes
    readings, held = _symbols("reading", sizes.outputs), _symbols("held", sizes.sensors * sizes.outputs)
    f = _with_readings(system, held)
    squared = [[_squared(system, value, readings[i]) for i, value in enumerate(h)] for h in system.h]
    outputs = [
        [value if square is None else square for value, square in zip(h, squares, strict=True)]
        for h, squares in zip(system.h, squared, strict=True)
    ]
    culprit = _nonlinear_term(system, f, outputs)

    def refuse(reason: str) -> ModelError:
        return ModelError(
            f"gpebo needs a model that is affine in its unmeasured states, but {culprit}, and lifting fails: "
            f"{reason}. The observers ekf and resettable take any model."
        )

    if culprit:
        lifting = Lifting(system, f, [value for h in outputs for value in h], refuse)
        z = _symbols("z", len(lifting.functions))
        functions, recovered = sp.Matrix(lifting.functions), lifting.recover(z)
        rates = sp.Matrix([lifting.rewrite(lifting.rate(value), z) for value in functions])
        outputs = [[lifting.rewrite(value, z) for value in h] for h in outputs]
    else:
        z, functions, recovered, rates = system.x, sp.Matrix(system.x), list(system.x), f

    J = jacobian(functions, system.x)
    estimate, stds = _symbols("estimate", sizes.states), _symbols("std", sizes.states)
    densities = _symbols("density", len(held))
    lifted = dataclasses.replace(
        system,
        x=z,
        u=_padded(system.u, sizes.inputs) + held,
        p=_padded(system.p, sizes.parameters) + estimate + stds + densities,
        given=_padded(system.given, sizes.given) + readings,
        f=rates,
        G=_noise(system, J * system.G.row_join(jacobian(f, held) * sp.diag(*densities)), estimate, stds),
        h=tuple(map(sp.Matrix, outputs)),
    )
    source = (
        model_source(lifted)
        + function("lift(x, p, z, J)", {"x": system.x, "p": system.p}, {"z": list(functions), "J": J})
        + function("unlift(z, p, x)", {"z": z, "p": system.p}, {"x": recovered})
    )
    facts = {
        "lifted": bool(culprit),
        "functions": [shown(value) for value in functions],
        "squared": [[i < len(row) and row[i] is not None for i in range(sizes.outputs)] for row in squared],
        "held": [f.has(symbol) for symbol in held],
    }
    return Derived(source, facts)


def _with_readings(system: System, held: Symbols) -> sp.Matrix:
    """Return f with readings in place of the measured states, in the terms that this makes affine."""
    measured: dict[sp.Symbol, sp.Expr] = {}
    for sensor, index, h in outputs_of(system):
        h = h.xreplace(measured)
        slopes = jacobian(sp.Matrix([h]), system.x)
        if _is_affine(h, system.x) and not h.has(*system.given) and slopes.free_symbols <= set(system.p):
            for state, slope in zip(system.x, slopes, strict=True):
                if slope != 0:
                    value = (
                        held[sensor * system.description.sizes.outputs + index] - h.xreplace({state: sp.S.Zero})
                    ) / slope
                    measured = {
                        **{key: old.xreplace({state: value}) for key, old in measured.items()},
                        state: value,
                    }
                    break

    def replaced(term: sp.Expr) -> sp.Expr:
        if _is_affine(term, system.x):
            return term
        candidate = sp.Add(*terms_of(term.xreplace(measured)))
        return candidate if _is_affine(candidate, system.x) else term

    return system.f.applyfunc(
        lambda rate: rate if _is_affine(rate, system.x) else sp.Add(*map(replaced, terms_of(rate)))
    )


def _squared(system: System, h: sp.Expr, reading: sp.Symbol) -> sp.Expr | None:
    """For y = c √q + a, return what y² equals without the root: c² q + 2 a y − a². Otherwise None."""
    roots = [power for power in h.atoms(sp.Pow) if power.exp == sp.S.Half and power.has(*system.x)]
    if len(roots) != 1:
        return None
    root = sp.Dummy(real=True)
    plain = h.xreplace({roots[0]: root})
    if not _is_affine(plain, (root,)):
        return None
    offset = plain.xreplace({root: sp.S.Zero})
    if offset.has(*system.x):  # y would be a regressor for y², and a = y with q = 0 fits any data
        raise ModelError(
            f"gpebo cannot estimate the term {shown(offset)} that is added to a range: after squaring, it would "
            "pass for the whole range. Remove the measurement's `bias`, or use the observer resettable or ekf."
        )
    return plain.diff(root) ** 2 * roots[0].base + 2 * offset * reading - offset**2


def _nonlinear_term(system: System, f: sp.Matrix, outputs: list[list[sp.Expr]]) -> str:
    """Say where the model is not affine in its states, or return nothing if it is."""
    places = [(f"the rate of {state}", rate, rate) for state, rate in zip(system.x, f, strict=True)]
    for sensor, index, h in outputs_of(system):
        places.append((f"the reading of '{system.description.sensors[sensor].name}'", outputs[sensor][index], h))
    for place, expression, written in places:
        if not _is_affine(expression, system.x):
            term = next((term for term in terms_of(written) if not _is_affine(term, system.x)), written)
            return f"{place} has the term {shown(term)}"
    return ""


def _is_affine(expression: sp.Expr, x: Symbols) -> bool:
    slopes = (jacobian(sp.Matrix([expression]), (state,)) for state in x)
    return not has_step(expression, x) and not any(slope.has(*x) for slope in slopes)


def _noise(system: System, G: sp.Matrix, estimate: Symbols, stds: Symbols) -> sp.Matrix:
    """Return G at the estimate, with further columns for the part that the estimate's own error hides."""
    spread = [G.diff(state) * std for state, std in zip(system.x, stds, strict=True) if G.has(state)]
    joined = sp.Matrix.hstack(G, *spread).replace(sp.DiracDelta, lambda *_: sp.S.Zero)
    used = [column for column in range(joined.cols) if joined[:, column].todok()]
    return joined[:, used].xreplace(dict(zip(system.x, estimate, strict=True)))


def _symbols(name: str, count: int) -> Symbols:
    return tuple(sp.Symbol(f"{name}.{index}", real=True) for index in range(count))


def _padded(symbols: Symbols, size: int) -> Symbols:
    """Records have no empty arrays, so what follows these symbols starts at `size`."""
    return symbols + tuple(sp.Dummy() for _ in range(size - len(symbols)))
