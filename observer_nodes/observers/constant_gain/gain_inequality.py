"""Solve and verify  P (F − K H) + (F − K H)ᵀ P ≤ −α I  over a box: Theorem 6 of Diop, Fromion and Grizzle.

With Y = P K the inequality is linear in P and Y. It is affine in F and H too, so if it holds at the vertices of a
polytope around their values, that is a proof. Where the polytope fails, points of the box stand in for it.
The solver's word is never taken: each result is checked by its eigenvalues.
"""

import functools
import importlib.util
import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import sympy as sp

from observer_nodes.analysis.box import sample_box
from observer_nodes.analysis.outputs import evaluator, stacked_outputs
from observer_nodes.analysis.probe import Probe, output_slopes
from observer_nodes.analysis.region import Region, affordable_rates
from observer_nodes.analysis.terms import has_step
from observer_nodes.compiler.link import Array
from observer_nodes.errors import ModelError, SettingsError
from observer_nodes.observers.constant_gain.enclosure import vertices
from observer_nodes.problem import Derived
from observer_nodes.symbolic.system import System, jacobian

_CHECK_POINTS = 4000
_FIRST_POINTS, _ADDED_POINTS, _ROUNDS = 32, 16, 12  # the solver gets a few points, and then the worst of the rest
_MARGIN = 1.01  # on the rate, to cover the solver's tolerance
_CONDITION = 1e6  # the most that P may have, with the states in units of the box
_LONGEST_TIME = 1e3  # up to which the time is sampled; a proof covers all of it
_SHARES = (1.0, 0.25, 0.05)  # of the model's pace: the default rates, in the order in which they are tried
_SLOWEST = 1e-3  # of `decay_rate`: a given gain that is slower still counts as unverified
INSTALL = "pip install 'observer_nodes[design]'"


@dataclass(frozen=True)
class _Solution:
    K: Array
    P: Array
    jacobians: Array  # [point, F above H, state]


def has_solver() -> bool:
    return importlib.util.find_spec("cvxpy") is not None


def solve_inequality(
    system: System,
    region: Region,
    box: Sequence[Sequence[float]],
    open_inputs: Sequence[str],
    stds: Sequence[float],
    rate: float,
    gain: Sequence[Sequence[float]] | None,
) -> Derived:
    """Design a gain whose error decays at `rate`, or verify the given one. `open_inputs` have no stated range.

    A `rate` of 0 tries the model's own pace, and then slower ones.
    The facts are `gain`, `P`, the `longest_period`, and the `conclusion` in words.
    Raises ModelError if no gain can be designed.
    """
    if not has_solver():
        raise SettingsError(f"observer.gain is missing, and designing one needs a solver. Give it, or {INSTALL}.")
    h = stacked_outputs(system)
    values = jacobian(system.f.col_join(h), system.x).xreplace(dict(zip(system.p, region.parameters, strict=False)))
    _check_signals(system, values, open_inputs)
    limits, given = np.array(box), None if gain is None else np.array(gain)
    widths = np.diff(limits[: len(system.x)]).ravel()
    solver = _Solver(np.where(widths > 0, widths, 1.0), np.array(stds), given)

    has_steps = has_step(system.f.col_join(h), system.x)
    ranges = {system.t: (0.0, math.inf), **dict(zip(system.x + system.u, box, strict=True))}
    corners = None if has_steps else vertices(values, ranges)
    rates = [rate] if rate else _own_rates(system, region)
    sampled = functools.cache(lambda: _sampled(system, values, limits))
    for target in rates if given is None else [*rates, _SLOWEST * rates[0]]:
        if corners is not None and (found := solver.solve(corners, target)):
            count = f"the {len(corners)} vertices of a polytope that holds the Jacobians over the whole box"
            return _described(
                found, f"Proved at {count}" if len(corners) > 1 else "Proved for these constant Jacobians"
            )
        if found := solver.solve_sampled(sampled(), target):
            caveat = ", and blind to any jump in the model" if has_steps else ""
            return _described(
                found, f"Checked by sampling {_CHECK_POINTS} points of the box, which is not a proof{caveat}"
            )

    if given is not None:
        conclusion = (
            "The gain is NOT verified: no P satisfies the inequality of Theorem 6 with it over observer.box."
        )
        return Derived(
            "", {"gain": gain, "P": None, "conclusion": f"{conclusion} Remove observer.gain to design one."}
        )
    raise ModelError(
        f"The matrix inequality for constant_gain is infeasible: no constant gain makes the error decay at "
        f"{rates[-1]:g}/s at all the points tried in the box. Shrink observer.box, lower observer.decay_rate, "
        "or use the observer ekf or high_gain."
    )


def _own_rates(system: System, region: Region) -> list[float]:
    """The model's pace is the rate at which an error in the unmeasured states moves the readings by their spread.

    Where the readings show all at once, or a state never, it is that of the slowest mode instead.
    """
    slopes = np.array(output_slopes(system, region, orders=len(system.x)).facts["slopes"])
    spreads = np.median(np.linalg.norm(slopes[:, 0], axis=2), axis=0)
    rows = (slopes / np.where(spreads > 0, spreads, 1.0)[:, None]).reshape(len(slopes), -1, len(system.x))
    pace = float(np.median(affordable_rates(rows, np.arange(rows.shape[1]) // len(spreads), 2.0)))
    if not 1e-9 < pace < 1e9:
        modes = abs(np.linalg.eigvals(np.nan_to_num(Probe(system, region).values(jacobian(system.f, system.x)))))
        pace = float(np.median(modes.min(axis=1))) or 1.0
    return [float(f"{pace * share:.2g}") for share in _SHARES]


def _check_signals(system: System, values: sp.Matrix, open_inputs: Sequence[str]) -> None:
    for signal in system.description.inputs:
        if signal.name in open_inputs and values.has(*system.u[signal.offset : signal.offset + signal.size]):
            raise SettingsError(
                f"observer.box.{signal.name} is missing: the model's Jacobians depend on this input. "
                "Give [low, high], or use the observer ekf."
            )
    for sensor, h in zip(system.description.sensors, system.h, strict=True):
        if jacobian(h, system.x).has(*system.given[: len(sensor.given_fields)]):
            raise ModelError(
                f"constant_gain cannot bound the slope of '{sensor.name}', which depends on the message's fields "
                f"{', '.join(sensor.given_fields)}. Give them as numbers, or use the observer ekf."
            )


def _sampled(system: System, values: sp.Matrix, box: Array) -> Array:
    everything = replace(system, x=(*system.x, *system.u, system.t))
    evaluate = evaluator(values, everything, [])
    found = np.array([evaluate(point) for point in sample_box(np.vstack([box, [0, _LONGEST_TIME]]), _CHECK_POINTS)])
    if not np.isfinite(found).all():
        raise ModelError("The model's Jacobians are not finite everywhere in observer.box. Shrink it.")
    return found


def _rates(K: Array, P: Array, jacobians: Array) -> Array:
    """Return the rate at which the error's length in the metric P is sure to decay, at each point."""
    root = np.linalg.cholesky(P).T
    closed = root @ _closed_loop(K, jacobians) @ np.linalg.inv(root)
    return -0.5 * np.linalg.eigvalsh(closed + closed.transpose(0, 2, 1))[:, -1]


def _closed_loop(K: Array, jacobians: Array) -> Array:
    return jacobians[:, : len(K)] - K @ jacobians[:, len(K) :]


class _Solver:
    """Works with the states in units of `widths`, the outputs in units of `stds`, and the time in 1 / rate."""

    def __init__(self, widths: Array, stds: Array, gain: Array | None) -> None:
        self._widths, self._stds, self._gain = widths, stds, gain

    def solve_sampled(self, jacobians: Array, rate: float) -> _Solution | None:
        chosen = np.arange(_FIRST_POINTS)
        for _ in range(_ROUNDS):
            if not (found := self.solve(jacobians[chosen], rate)):
                return None
            rates = _rates(found.K, found.P, jacobians)
            if rates.min() >= rate:
                return _Solution(found.K, found.P, jacobians)
            chosen = np.union1d(chosen, np.argsort(rates)[:_ADDED_POINTS])
        return self.solve(jacobians, rate)

    def solve(self, jacobians: Array, rate: float) -> _Solution | None:
        """Of all the gains that will do, find the one that lets least noise in: the least trace of Kᵀ P K."""
        import cvxpy as cp

        n, widths = len(self._widths), self._widths
        F = jacobians[:, :n] * widths / widths[:, None]
        H = jacobians[:, n:] * widths / self._stds[:, None]
        pace = max(rate, np.abs(np.linalg.eigvals(F)).max())  # these two keep the solver's numbers near 1
        size = np.abs(H).max() or 1.0
        to_gain = pace / size * widths[:, None] / self._stds

        P = cp.Variable((n, n), symmetric=True)
        Y = cp.Variable((n, H.shape[1])) if self._gain is None else P @ (self._gain / to_gain)
        noise = cp.Variable((H.shape[1], H.shape[1]), symmetric=True)
        constraints = [P >> np.eye(n), P << _CONDITION * np.eye(n), cp.bmat([[noise, Y.T], [Y, P]]) >> 0]
        for slope, view in zip(F / pace, H / size, strict=True):
            half = P @ slope - Y @ view + _MARGIN * rate / pace * P
            constraints.append(half + half.T << 0)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about accuracy, which the eigenvalues judge below
            try:
                cp.Problem(cp.Minimize(cp.trace(noise) + 1e-3 * cp.trace(P)), constraints).solve(cp.CLARABEL)
            except cp.SolverError:
                return None
        if P.value is None or np.linalg.eigvalsh(metric := np.asarray(P.value, float))[0] <= 0:
            return None
        gain = np.linalg.solve(metric, np.asarray(Y.value, float)) * to_gain
        found = _Solution(gain, metric / np.outer(widths, widths), jacobians)
        return found if _rates(found.K, found.P, jacobians).min() >= rate else None


def _longest_period(found: _Solution) -> float:
    """Return the sample period up to which the sampled error decays, with the Jacobians frozen at each point."""
    from scipy.linalg import expm  # it comes with the solver

    n, jacobians = len(found.K), found.jacobians[:_FIRST_POINTS]
    F, injection = jacobians[:, :n], found.K @ jacobians[:, n:]
    period = 1e-3 / np.abs(np.linalg.eigvals(F - injection)).max()
    for _ in range(60):
        longer = 1.25 * period
        with np.errstate(all="ignore"):
            step = np.array([expm(-longer * a) @ expm(longer * b) for a, b in zip(injection, F, strict=True)])
        if not (np.isfinite(step).all() and np.abs(np.linalg.eigvals(step)).max() < 1):
            break
        period = longer
    return period


def _described(found: _Solution, how: str) -> Derived:
    period = _longest_period(found)
    conclusion = (
        f"{how}: while state and estimate stay in the box, the error decays at "
        f"{_rates(found.K, found.P, found.jacobians).min():.3g}/s or faster, after an overshoot of at most "
        f"{math.sqrt(np.linalg.cond(found.P)):.3g} times. That is for continuous readings. "
        f"With frozen Jacobians, sample periods up to {period:.2g} s are stable."
    )
    return Derived(
        "", {"gain": found.K.tolist(), "P": found.P.tolist(), "longest_period": period, "conclusion": conclusion}
    )
