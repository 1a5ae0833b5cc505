"""Switching rates, look-up tables and derived outputs, against closed forms and SciPy."""

import math

import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import RegularGridInterpolator

from observer_nodes import Estimator, InputError, Model, replay
from observer_nodes.symbolic.switches import softened

pytestmark = pytest.mark.uncompiled
BLIND = {
    "inputs": {"push": {"topic": "push"}},
    "sensors": {"tacho": {"std": 1e6}},
    "observer": "ekf",
    "estimator.max_jump": 99,
}
V = sp.Symbol("speed", real=True)
FRICTIONS = [sp.sign(V), 2 * sp.Heaviside(V) - 1, sp.Piecewise((1, V > 0), (-1, True))]


def slider(friction):
    model = Model("slider")
    place, speed = model.state("place"), model.state("speed", noise=0.01)
    model.dynamics({place: speed, speed: model.input("push") - 10 * friction})
    model.measurement("tacho", speed)
    model.output("power", speed * model.input("push"))
    return model


@pytest.mark.parametrize("friction", FRICTIONS, ids=["sign", "step", "pieces"])
def test_dry_friction_stops_a_mass_holds_it_and_lets_it_go(friction):
    estimator = Estimator(BLIND | {"initial.speed": 2.0}, slider(friction))
    estimator.add(0, "push", [5.0])
    (held,) = estimator.add(10**9, "tacho", [0.0])
    assert held.state == pytest.approx([2**2 / (2 * 5), 0], abs=1e-4)
    assert held.covariance[1, 1] < 1e-6, "whatever its speed was, it now stands"
    estimator.add(10**9, "push", [-14.0])
    assert estimator.add(2 * 10**9, "tacho", [0.0])[0].state == pytest.approx([0.4 - 2, -4], abs=1e-4)


def test_a_tank_that_overflows_stays_at_its_rim():
    model = Model("tank")
    level, push = model.state("level"), model.input("push")
    model.dynamics({level: sp.Piecewise((0, (level >= 3) & (push > 0)), (push, True))})
    model.measurement("tacho", level)
    estimator = Estimator(BLIND, model)
    estimator.add(0, "push", [1.0])
    assert estimator.add(10**10, "tacho", [0.0])[0]["level"] == pytest.approx(3, rel=1e-4)
    estimator.add(10**10, "push", [-1.0])
    assert estimator.add(11 * 10**9, "tacho", [0.0])[0]["level"] == pytest.approx(2, rel=1e-4)


def test_pieces_that_meet_and_switches_on_inputs_stay_as_they_are():
    push = sp.Symbol("push", real=True)
    rates = sp.Matrix(
        [sp.Piecewise((sp.sqrt(V), V > 0), (0, True)), sp.sign(push), sp.Piecewise((V, V < 1), (2 * V - 1, True))]
    )
    assert softened(rates, [V]) == rates


POINTS, VALUES = ([0.0, 1.0, 2.5], [-1.0, 0.5, 1.0, 4.0]), np.arange(12.0).reshape(3, 4) ** 1.5
MAP = Model()
AT = MAP.states("a b")
TABLES = sp.lambdify(
    AT,
    sp.Matrix([MAP.table("line", AT[0], POINTS[0], VALUES[:, 0]), MAP.table("map", AT, POINTS, VALUES)]).subs(
        MAP._parameters
    ),
)


@given(st.floats(-2, 6), st.floats(-2, 6))
def test_a_table_is_scipys_between_its_points_and_level_beyond(a, b):
    inside = np.clip([a, b], [0, -1], [2.5, 4])
    expected = [np.interp(a, POINTS[0], VALUES[:, 0]), RegularGridInterpolator(POINTS, VALUES)(inside)[0]]
    assert TABLES(a, b).ravel() == pytest.approx(expected, abs=1e-9)


def test_a_tables_values_change_while_it_runs():
    model = Model("cell")
    model.measurement("volts", model.table("curve", model.unknown("charge", initial=0.25), [0, 1], [3.0, 4.0]))
    estimator = Estimator({"sensors.volts.std": 1e6, "observer": "ekf"}, model)
    assert estimator.add(0, "volts", [0.0])[0].innovation == pytest.approx([-3.25])
    estimator.retune({"parameters.curve_1": 5.0})
    assert estimator.add(1, "volts", [0.0])[0].innovation == pytest.approx([-3.5])


@pytest.mark.parametrize(
    ("points", "values", "words"),
    [
        ([0, 0], [1, 2], "each above the last"),
        ([0, 1], [1, 2, 3], "shape"),
        ([0, "x"], [1, 2], "lists of numbers"),
        (range(500), range(500), "limit is 400"),
    ],
)
def test_a_bad_table_is_refused(points, values, words):
    model = Model()
    with pytest.raises(InputError, match=words):
        model.table("curve", model.state("x"), points, values)


def test_an_output_is_written_with_its_deviation():
    log = {"time_s": [0.0, 0.1, 0.2], "push": [30.0] * 3, "speed": [1.0, 3.0, 5.0]}
    settings = {
        "inputs.push.fields": ["push"],
        "sensors.tacho": {"fields": ["speed"], "std": 0.1},
        "observer": "ekf",
    }
    rows = replay(settings, log, model=slider(FRICTIONS[0]))["estimates"]
    assert rows["speed"][-1] == pytest.approx(5, abs=0.05) and math.isfinite(rows["std_speed"][-1])
    np.testing.assert_allclose([rows["power"], rows["std_power"]], [30 * rows["speed"], 30 * rows["std_speed"]])
