"""`resettable` away from ranges: under a disturbance, with twins, and on the real arm."""

import cart
import numpy as np
import pytest
import sympy as sp
from support import feed

from observer_nodes import Estimator, Model, Outcome, Status, load_settings
from observer_nodes.logs import SampleStream, open_log
from observer_nodes.observers.resettable.twins import find_twins
from observer_nodes.problem import Problem
from observer_nodes.settings import Settings

FREE = {"parameters": {"stiffness": 0, "damping": 0}, "sensors.encoder.std": 1e-6, "process_noise.vx": 1e-3}
TIMES = np.arange(5000) / 1000
SPEED = np.cumsum(np.where(TIMES % 1 > 0.5, 2.0, -2.0) * (TIMES % 0.5 < 0.05) * (TIMES > 0.4)) / 1000
READINGS = np.cumsum(SPEED) / 1000 + np.random.default_rng(0).normal(0, 1e-6, len(TIMES))


def run(observer, readings, overrides=None):
    estimator = cart.estimator({**FREE, "observer": observer, **(overrides or {})})
    return estimator.add_batch(np.arange(len(readings)) * 10**6, "encoder", readings)


def test_under_pulses_that_the_model_lacks_it_is_as_good_as_the_ekf():
    ours, plain = (
        np.std(run(observer, READINGS)["x"][100:, 1] - SPEED[100:]) for observer in ("resettable", "ekf")
    )
    assert ours < 1.1 * plain


def test_it_leaves_out_a_lone_outlier_unless_the_gate_is_one():
    readings = READINGS[:300] + (np.arange(300) == 200) * 1e-3
    assert run("resettable", readings)["outcome"][200] == Outcome.REJECTED
    ungated = {"sensors.encoder.gate": 1}
    # Equality for ever would be wrong: the outlier throws the filter off, and a fit that leaves it out then wins.
    ours, plain = (run(observer, readings, ungated)[:202] for observer in ("resettable", "ekf"))
    assert ours["outcome"][200] == Outcome.USED
    np.testing.assert_array_equal(ours["x"], plain["x"])


def test_a_direction_that_nothing_sees_does_not_keep_it_from_tracking():
    estimator = cart.estimator({**FREE, "observer": "resettable", "initial_std.x": 100})
    estimates = feed(estimator, [(cart.at(step / 50), "both", [0, 1, 1e20, 0, 0, 0]) for step in range(100)])
    assert estimates[-1].status == Status.TRACKING and estimates[-1].covariance[0, 0] > 99**2


def twins_of(model, size):
    return find_twins(
        Problem(Settings.from_values({"inputs.rate.value": [0] * 3, "sensors.down.std": [1] * size}), model)
    )


@pytest.mark.parametrize("reads_a_part", [False, True])
def test_a_quaternion_and_its_negative_are_twins_unless_a_sensor_tells_them_apart(reads_a_part):
    model = Model()
    q = sp.Quaternion(model.state("w", initial=1), *model.states("a b c"))
    rate = q * sp.Quaternion(0, *model.input("rate", 3)) / 2
    model.dynamics(dict(zip(q.args, rate.args, strict=True)))
    model.measurement("down", [q.b * q.d - q.a * q.c, q.c * q.d + q.a * q.b, q.a if reads_a_part else q.a**2])
    assert twins_of(model, 3)[:, 0].tolist() == [[1] * 4, [-1] * 4][: 2 - reads_a_part]


def test_euler_angles_have_one_twin():
    model = Model()
    roll, pitch, yaw = model.states("phi theta psi", angle=True)
    p, q, r = model.input("rate", 3)
    turning = q * sp.sin(roll) + r * sp.cos(roll)
    rates = p + turning * sp.tan(pitch), q * sp.cos(roll) - r * sp.sin(roll), turning / sp.cos(pitch)
    model.dynamics(dict(zip((roll, pitch, yaw), rates, strict=True)))
    model.measurement("down", [sp.sin(pitch), sp.sin(roll) * sp.cos(pitch), sp.cos(yaw) * sp.cos(pitch)])
    assert twins_of(model, 3)[1:].tolist() == [[[1, -1, 1], [np.pi] * 3]]


@pytest.mark.parametrize("guess", [0.0, 2.5, -2.5])
def test_the_real_arms_hidden_elbow_is_found_from_any_guess(recordings, guess):
    """From 2.5 rad, an EKF stays 3 rad off on this run. From 0 its error in the last 4 s is 0.115 rad, which is the
    model's own, so no observer that ends as that EKF can do better."""
    problem = Problem(load_settings(recordings / "arm" / "first.yaml", {"initial.q2": guess}))
    with open_log([recordings / "arm" / "144115"]) as log:
        rows = Estimator(problem).add_batch(*SampleStream(log, problem.topic_bindings()).read_all())
    truth = np.loadtxt(recordings / "arm" / "144115" / "truth.csv", delimiter=",", skiprows=1)[: len(rows), 2]
    assert np.sqrt(np.mean(np.angle(np.exp(1j * (rows["x"][:, 1] - truth)))[-2000:] ** 2)) < 0.12
    assert rows["status"][-1] == Status.TRACKING
