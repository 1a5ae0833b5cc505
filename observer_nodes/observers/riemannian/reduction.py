"""The coordinates χ of the reduced-order observer: the model's own, or those of Theorem 2.6.

The theorem is in Sanfelice and Praly, Convergence of Nonlinear Observers on Rⁿ With a Riemannian Metric
(Part II). It follows the gradient of h to the level set y = 0, and takes the point reached as χ.
"""

from typing import Any

import numpy as np
import sympy as sp

from observer_nodes.analysis.outputs import stacked_outputs, varying_signal
from observer_nodes.analysis.probe import Probe
from observer_nodes.analysis.region import Region
from observer_nodes.analysis.terms import shown
from observer_nodes.errors import ModelError
from observer_nodes.observers.riemannian.immersion import weight_symbols
from observer_nodes.observers.riemannian.metric_expressions import Metric, choose_metric, cost_source
from observer_nodes.problem.problem import Derived
from observer_nodes.symbolic.geometry import FORGETTING_RATE
from observer_nodes.symbolic.printing import HEADER, check_printable, function
from observer_nodes.symbolic.system import System, jacobian

_MOST_OPERATIONS = 2000  # in a metric whose gradient is still worth trying to integrate
_WAYS_OUT = "Give them with model.reduced_coordinates(), or use the observer `riemannian`."


def generate_reduction(system: System, name: str, region: Region, **immersion: Any) -> Derived:
    """Generate `split` of the observer, and for `check` the functions of `observers.riemannian.metric`.

    Without the `name` of a metric, the coordinates are the model's own.
    """
    h, geometry = stacked_outputs(system), system.geometry
    if varying_signal(system, h):
        raise ModelError(
            "The observer `reduced_order` takes the outputs as coordinates, so they cannot depend on an input or "
            "on the time. Use the observer `kalman_like` or `ekf`."
        )
    H, unmeasured = jacobian(h, system.x), len(system.x) - len(h)
    probe = Probe(system, region)
    probe.require_defined()
    if unmeasured < 1 or probe.rank(h) < len(h):
        raise ModelError(
            "The observer `reduced_order` needs fewer outputs than states, and none that follows from the others. "
            "Use the observer `riemannian` or `ekf`."
        )
    if name:
        metric = choose_metric(system, name, region=region, **immersion)
        if metric.immersed is not None:
            chi = _chain_coordinates(metric.immersed, metric.facts, len(system.x))
        else:
            chi = splitting_coordinates(system.x, h, metric.matrix, f"the metric '{name}'")
    else:
        assert geometry.unmeasured is not None
        chi, J = geometry.unmeasured, jacobian(geometry.unmeasured, system.x)
        if len(chi) != unmeasured or probe.rank([*h, *chi.subs(FORGETTING_RATE, 1.7)]) < len(system.x):
            raise ModelError(
                f"With these sensors the model needs {unmeasured} reduced coordinates, which together with the "
                f"outputs determine the state. It gives {list(chi)}. Correct them, or use `riemannian`."
            )
        metric = Metric(name, H.T * H + J.T * geometry.unmeasured_metric * J)

    step = sp.Symbol("split.step", real=True)
    values = h.col_join(chi - step * jacobian(chi, system.x) * system.f)
    reads = {**metric.reads(system), "t": system.t, "u": system.u, "step": step}
    writes = {"values": list(values), "J": jacobian(values, system.x)}
    source = function("split(t, x, u, step, tuning, values, J)", reads, writes)
    source += metric.source(system) + cost_source(system, by_mass=False)
    note = f"The reduced coordinates are {', '.join(map(shown, chi))}.".replace("observer.", "")
    return Derived(HEADER + source, {**metric.facts, "notes": [note] * (not metric.weights)})


def _chain_coordinates(z: sp.Matrix, facts: dict[str, Any], states: int) -> sp.Matrix:
    """An immersion that is a change of coordinates has a constant metric in them, so χ is linear in them."""
    if z.rows > states:
        raise ModelError(
            f"Cannot derive reduced coordinates from the metric 'immersion': to show the {states} states all over "
            f"observer.box it takes {z.rows} outputs and derivatives, and those are no coordinates. {_WAYS_OUT}"
        )
    if facts["singular"]:
        raise ModelError(
            f"Cannot derive reduced coordinates from the metric 'immersion': it loses rank {facts['singular']}. "
            f"If the state keeps clear of that, say so in observer.box. {_WAYS_OUT}"
        )
    W, outputs = weight_symbols(facts["order"], 1).matrix, len(facts["units"])
    shift = sp.kronecker_product(W[1:, 1:].LUsolve(W[1:, :1]), sp.eye(outputs))
    return z[outputs:, :] + sp.Matrix(shift) * z[:outputs, :]


def splitting_coordinates(states: tuple[sp.Symbol, ...], h: sp.Matrix, P: sp.Matrix, what: str) -> sp.Matrix:
    """Return χ(x) such that P has no cross term between y = h(x) and χ, as in (18)."""
    try:
        if sp.count_ops(P) > _MOST_OPERATIONS:
            raise _Unsolved("it is too large")
        outputs, levels, others, x = _output_coordinates(states, h)
        change = jacobian(x, (*outputs, *others))
        changed = change.T * P.xreplace(dict(zip(states, x, strict=True))) * change
        count = len(outputs)
        directions = -changed[count:, count:].LUsolve(changed[count:, :count])
        chi = sp.Matrix(others)
        for index, output in enumerate(outputs):
            along = directions[:, index].xreplace(dict.fromkeys(outputs[:index], sp.S.Zero)).applyfunc(_tidy)
            chi = _flow_to_zero(along, others, output).xreplace(dict(zip(others, chi, strict=True)))
        # Several outputs have such coordinates only if their gradients' flows commute.
        drift = jacobian(chi, outputs) + jacobian(chi, others) * directions
        if chi.has(sp.nan, sp.zoo, sp.I) or not np.abs(_at_random(drift)).max() < 1e-9:
            raise _Unsolved("none exist, or they do not reach the point where the outputs are zero")
        chi = chi.xreplace(dict(zip(outputs, levels, strict=True)))
        check_printable(chi, "A coordinate")
    except (_Unsolved, ModelError) as cause:
        raise ModelError(f"Cannot derive reduced coordinates from {what}: {cause}. {_WAYS_OUT}") from None
    return chi


class _Unsolved(Exception):
    pass


def _output_coordinates(states: tuple[sp.Symbol, ...], h: sp.Matrix) -> tuple[Any, Any, Any, sp.Matrix]:
    """Return symbols y, their values in x, the states that remain, and x in terms of both."""
    levels: list[sp.Expr] = []
    replaced: list[sp.Symbol] = []
    for value in h:
        used = [state for state in states if value.has(state)]
        level = used[0] if len(used) == 1 else value  # a function of one state has that state's level sets
        linear = [state for state in used if state not in replaced and not level.diff(state).has(*states)]
        if not linear:
            raise _Unsolved(f"the output {shown(value)} cannot be solved for a state")
        levels.append(level)
        replaced.append(linear[0])
    outputs = tuple(sp.Symbol(f"output[{i}]", real=True) for i in range(len(h)))
    solutions = sp.solve(list(sp.Matrix(levels) - sp.Matrix(outputs)), replaced, dict=True)
    if len(solutions) != 1 or len(solutions[0]) != len(replaced):
        raise _Unsolved("the outputs cannot be solved for states")
    others = tuple(state for state in states if state not in replaced)
    return outputs, levels, others, sp.Matrix(states).xreplace(solutions[0])


def _flow_to_zero(rates: sp.Matrix, unknowns: tuple[sp.Symbol, ...], time: sp.Symbol) -> sp.Matrix:
    """Follow d unknowns / d time = rates from `time` to 0, if they are linear when taken in some order."""
    now, pending = sp.Dummy("now", real=True), dict(zip(unknowns, rates, strict=True))
    starts = {unknown: sp.Dummy(real=True) for unknown in unknowns}
    paths: dict[sp.Symbol, sp.Expr] = {}

    def integral(integrand: sp.Expr) -> sp.Expr:
        # The general methods that are left out can run for hours.
        found = sp.integrate(sp.expand(integrand), now, heurisch=False, meijerg=False, manual=False, conds="none")
        if found.has(sp.Integral):
            raise _Unsolved("SymPy finds no closed form")
        return found - found.subs(now, time)

    while pending:
        ready = [
            own
            for own, rate in pending.items()
            if not rate.has(*(pending.keys() - {own})) and not _tidy(rate.diff(own)).has(own)
        ]
        if not ready:
            raise _Unsolved("the gradient's equations are coupled or not linear")
        rate = pending.pop(ready[0]).xreplace({time: now}).xreplace(paths)
        growth = sp.exp(integral(_tidy(rate.diff(ready[0]))))
        paths[ready[0]] = growth * (starts[ready[0]] + integral(rate.subs(ready[0], 0) / growth))
    ends = sp.Matrix([paths[unknown] for unknown in unknowns]).subs(now, 0)
    return ends.xreplace({start: unknown for unknown, start in starts.items()}).expand()


def _tidy(expression: sp.Expr) -> sp.Expr:
    return sp.cancel(sp.together(expression))


def _at_random(values: sp.Matrix) -> Any:
    symbols = sorted(values.free_symbols, key=str)
    point = map(sp.Float, np.random.default_rng(0).uniform(0.2, 0.8, len(symbols)))
    return np.array(values.xreplace(dict(zip(symbols, point, strict=True))).evalf(), dtype=complex)
