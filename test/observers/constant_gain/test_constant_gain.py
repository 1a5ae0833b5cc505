"""`constant_gain`: its sampled form against the continuous one, and its design against Theorem 6 by hand."""

import dataclasses
import itertools

import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from support import SECOND, shipped

from observer_nodes import Estimator, Model, observers
from observer_nodes.errors import ModelError, SettingsError
from observer_nodes.estimator.program import Program
from observer_nodes.observers.constant_gain import gain_inequality
from observer_nodes.observers.constant_gain.enclosure import vertices
from observer_nodes.observers.constant_gain.observer import examine, inequality
from observer_nodes.problem import Problem
from observer_nodes.settings import Settings

needs_solver = pytest.mark.skipif(not gain_inequality.has_solver(), reason="the extra `design` is not installed")
K = np.array([9.921, 62.53, 9.808, 6.874])  # as shipped


def joint_rate(x):
    spring = 2.0 * (x[2] - x[0])
    return np.array([x[1], (spring - 0.05 * x[1]) / 0.04, x[3], -(spring + 0.6 * np.sin(x[2])) / 0.1])


def joint_jacobian(link):
    return np.array([[0, 1, 0, 0], [-50, -1.25, 50, 0], [0, 0, 0, 1], [20, 0, -20 - 6 * np.cos(link), 0]])


def joint_estimates(times, readings, changes=None):
    estimator = Estimator(shipped("flexible_joint", changes))
    estimator.add(0, "torque", [0.0])
    return estimator.add_batch(np.round(times * SECOND).astype(int), "encoder", readings)["x"]


def posed(settings, model=None, **changes):
    return Problem(settings, model), dataclasses.replace(observers.choose(settings)[2], **changes)


def scalar_case(rate, output, **observer):
    model = Model()
    state = model.state("a")
    model.dynamics({state: rate(state, model)})
    model.measurement("y", output(state))
    inputs = {name: {"topic": name} for name in model._inputs}
    values = {"observer": {"type": "constant_gain", **observer}, "sensors": {"y": {"std": 1}}, "inputs": inputs}
    return posed(Settings.from_values(values), model)


def test_it_tends_to_the_continuous_observer():
    def both(t, joint):
        return np.append(joint_rate(joint[:4]), joint_rate(joint[4:]) + K * (joint[0] - joint[4]))

    exact = solve_ivp(both, (0, 1), [1, 0, -1, 2, 0, 0, 0, 0], rtol=1e-11, atol=1e-12, dense_output=True).sol
    gaps = []
    for count in (100, 1000, 10_000):
        times = np.linspace(0, 1, count + 1)
        gaps.append(np.linalg.norm(joint_estimates(times, exact(times)[0])[-1] - exact(1.0)[4:]))
    np.testing.assert_allclose(np.divide(gaps[:-1], gaps[1:]), 10, rtol=0.1)


@pytest.mark.parametrize("period", [1e-5, 0.05, 2.0])
def test_a_correction_is_the_exact_solution_and_never_overshoots(period):
    estimate = joint_estimates(np.array([0, period]), [0.0, 1.0])[-1]
    np.testing.assert_allclose(estimate, -np.expm1(-K[0] * period) * K / K[0], rtol=1e-8)


@needs_solver
@pytest.mark.parametrize("changes", [{}, {"gain": {}, "decay_rate": 5.0}])
def test_a_given_and_a_designed_gain_satisfy_theorem_6(changes):
    problem, settings = posed(shipped("flexible_joint"), **changes)
    facts = inequality(problem, settings)
    assert facts["conclusion"].startswith("Proved at the 2 vertices")
    P, gain = np.array(facts["P"]), np.array(facts["gain"])
    assert np.linalg.eigvalsh(P).min() > 0
    for link in np.linspace(0, np.pi, 20):
        half = P @ (joint_jacobian(link) - gain @ np.eye(4)[:1])
        assert np.linalg.eigvalsh(half + half.T + 2 * changes.get("decay_rate", 0) * P).max() < 0


@needs_solver
def test_the_least_gain_of_a_scalar_system_is_found():
    """For a' = a³ + u a the slope is at most 3 · 2² + 5, so K must exceed that by the rate."""
    box = {"a": [-1, 2], "u": [-9, 5]}
    problem, settings = scalar_case(
        lambda a, model: a**3 + model.input("u") * a, lambda a: a, box=box, decay_rate=1.0
    )
    assert inequality(problem, settings)["gain"] == [[pytest.approx(18, rel=1e-3)]]
    assert "Designed gain: {a: [18.01" in Program(problem).build.notes[0]
    with pytest.raises(SettingsError, match=r"observer\.box\.u is missing"):
        inequality(problem, dataclasses.replace(settings, box={}))


@needs_solver
def test_an_output_whose_slope_changes_sign_is_infeasible():
    with pytest.raises(ModelError, match=r"infeasible.*ekf"):
        Program(scalar_case(lambda a, model: a, lambda a: a**2)[0])


@needs_solver
@pytest.mark.parametrize(
    "output", [lambda a: a**3 / 3 - a**2 + 1.5 * a, lambda a: a + sp.sign(a)], ids=["loose intervals", "a jump"]
)
def test_a_check_by_sampling_says_so(output):
    conclusion = inequality(*scalar_case(lambda a, model: a, output))["conclusion"]
    assert "by sampling" in conclusion and "not a proof" in conclusion


@needs_solver
def test_a_gain_that_does_not_work_is_not_verified():
    (conclusion,) = examine(*posed(shipped("flexible_joint"), gain={"motor": (-1.0,)}))
    assert "NOT verified" in conclusion


def test_without_the_solver_a_gain_runs_unverified_and_none_is_designed(monkeypatch):
    monkeypatch.setattr(gain_inequality, "has_solver", lambda: False)
    assert "not verified" in examine(*posed(shipped("flexible_joint")))[0]
    with pytest.raises(SettingsError, match=r"observer_nodes\[design\]"):
        inequality(*posed(shipped("flexible_joint"), gain={}, decay_rate=1.2345))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"gain.moter": [1.0]}, "Did you mean 'motor'"),
        ({"gain.link": [1, 2]}, "each of the 1"),
        ({"box.link": [1]}, "low, high"),
    ],
)
def test_slips_are_named(changes, message):
    with pytest.raises(SettingsError, match=message):
        Program(Problem(shipped("flexible_joint", {"observer": changes})))


@given(lows=st.tuples(st.floats(-3, 3), st.floats(-3, 3)), width=st.floats(0, 4))
def test_the_polytope_holds_every_value(lows, width):
    a, b = sp.symbols("a b", real=True)
    value = sp.sin(a * b) - 2 * sp.tanh(a) ** 2 + sp.exp(b) / (1 + a**2) + sp.Abs(a) * sp.sqrt(b**2 + 1)
    corners = vertices(sp.Matrix([value]), {a: (lows[0], lows[0] + width), b: (lows[1], lows[1] + width)})
    for point in itertools.product(*(np.linspace(low, low + width, 3) for low in lows)):
        assert corners.min() - 1e-9 <= value.xreplace(dict(zip((a, b), point, strict=True))) <= corners.max() + 1e-9


def test_an_unbounded_term_has_no_polytope():
    a = sp.Symbol("a", real=True)
    assert vertices(sp.Matrix([1 / a]), {a: (-1, 1)}) is None
