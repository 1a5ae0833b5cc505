"""A rotation in a user's own model: as a state, a reading and an input, from the filter to the files."""

import csv

import numpy as np
import pytest
import sympy as sp
from scipy.spatial.transform import Rotation, Slerp
from support import SECOND, shipped
from wanderer import command, write_csv

from observer_nodes import Estimator, Model, load_settings, observers
from observer_nodes.analysis.gramians import gramians
from observer_nodes.errors import ModelError
from observer_nodes.estimator.odometry import OdometryNumbers
from observer_nodes.estimator.program import Program
from observer_nodes.problem import Problem
from observer_nodes.settings import Settings
from observer_nodes.simulation.loop import run_once

pytestmark = pytest.mark.xdist_group("satellite")

MODEL = """import sympy as sp
from observer_nodes import Model

model = Model("satellite")
place = sp.Matrix(model.states("x y z", std=1.0))
R = model.rotation(noise=1e-3)
model.dynamics({R: model.input("gyro", 3), **dict.fromkeys(place, 0)})
model.measurement("camera", model.input("gimbal", rotation=True).T * R)
model.measurement("radio", (place + R[:, 0] - model.input("seeker", 3)).norm())
"""
SETTINGS = """model: satellite.py:model
observer: {type: kalman_like, forgetting_rate: 0.05}
initial: {x: 5.0}
inputs:
  gyro: {value: [0.0, 1.0, 0.0]}
  gimbal: {type: geometry_msgs/msg/QuaternionStamped}
  seeker: {value: [0.0, 0.0, 10.0], topic: seeker, type: geometry_msgs/msg/PoseStamped}
sensors:
  camera: {type: geometry_msgs/msg/QuaternionStamped, std: 0.01}
  radio: {type: sensor_msgs/msg/Range, std: 0.05}
"""


@pytest.fixture
def config(tmp_path):
    (tmp_path / "satellite.py").write_text(MODEL)
    (tmp_path / "satellite.yaml").write_text(SETTINGS)
    return tmp_path / "satellite.yaml"


def true_attitude(times):
    """It loops through both poles."""
    return Rotation.from_euler("z", 2.5) * Rotation.from_rotvec(np.outer(times, [0, 1, 0]))


def write_rotations(path, times, rotations, prefix):
    signs = np.random.default_rng(0).choice([-1, 1], (len(times), 1))
    parts = (signs * rotations.as_quat()).T
    write_csv(path, stamp=100 + times, **{prefix + axis: part for axis, part in zip("xyzw", parts, strict=True)})


def test_a_replay_through_both_poles_interpolates_scores_and_writes_rotations(config, tmp_path, capsys):
    log, knots, times = tmp_path / "log", np.arange(11.0), np.arange(0.013, 10, 0.05)
    gimbal = Rotation.random(len(knots), 1)
    write_rotations(log / "gimbal.csv", knots, gimbal, "quaternion.")
    write_rotations(
        log / "camera.csv", times, Slerp(knots, gimbal)(times).inv() * true_attitude(times), "quaternion."
    )
    write_rotations(log / "truth.csv", knots, true_attitude(knots), "q")
    write_csv(log / "radio.csv", stamp=[100.0], range=[11.0])
    write_csv(
        log / "seeker.csv", stamp=[99.0], **{f"pose.position.{axis}": [10.0 * (axis == "z")] for axis in "xyz"}
    )
    options = ["--truth=truth", "--truth-fields=roll,pitch,yaw", "--settle=1", "--max-rmse=1e-4", "--tum"]
    assert command("replay", config, log, "--out", tmp_path / "out", *options) == 0, capsys.readouterr().out
    with (tmp_path / "out" / "estimates.csv").open() as file:
        rows = np.array(
            [[row[key] for key in ("stamp", "qx", "qy", "qz", "qw")] for row in csv.DictReader(file)], float
        )
    for table in (rows[20:], np.loadtxt(tmp_path / "out" / "trajectory.tum")[20:]):
        assert (Rotation.from_quat(table[:, -4:]) * true_attitude(table[:, 0] - 100).inv()).magnitude().max() < 1e-3


def test_a_snapshot_and_the_odometry_hold_the_rotation_at_the_pole(config, tmp_path):
    estimator, restored, numbers = Estimator(config), Estimator(config), np.zeros(OdometryNumbers.SIZE)
    estimator.set_state({"yaw": 2.5}, dict.fromkeys(("roll", "pitch", "yaw"), 0.01))
    estimator.add(0, "gimbal", [0, 0, 0])
    estimator.add(0, "camera", [0, 0, 2.5])
    estimator.save(tmp_path / "state.json")
    restored.restore(tmp_path / "state.json")
    estimate = restored.estimate(round(np.pi / 2 * SECOND))
    OdometryNumbers(restored.program.legend).fill(estimate, numbers)
    for quaternion in (estimate.quaternion, numbers[3:7]):
        assert (Rotation.from_quat(quaternion) * true_attitude([np.pi / 2]).inv()).magnitude() < 1e-5
    turn_variances = numbers[7:43].reshape(6, 6)[3:, 3:]
    np.testing.assert_allclose(turn_variances, np.eye(3) * 0.01**2 / 2 * np.exp(0.05 * np.pi / 2), atol=1e-9)


def test_a_simulated_seeker_finds_a_tumbling_target(config):
    scenario = {
        "duration": 15.0,
        "rate": 20.0,
        "truth": {"x": 5.5, "y": 0.5, "yaw": 2.5},
        "inputs": {"gimbal": ["t", "2 * t", "0.5"], "seeker": [0.0, 0.0, 10.0]},
        "scored": ["x", "y", "z", "roll", "pitch", "yaw"],
    }
    flying = {"type": "gramian", "max_speed": 5.0, "max_acceleration": 3.0, "standoff": 3.0, "seeker": "seeker"}
    run = run_once(Problem(load_settings(config, {"simulation": scenario, "sensing": flying})), seed=0)
    assert run.distance[-100:].max() < 0.1 and np.ptp(run.seeker, axis=0).max() > 5
    assert np.abs(run.truth[:, 4]).max() > 1.5 and np.abs(run.errors[20:, 3:]).max() < 0.02


def test_the_gramian_of_a_watched_direction_is_its_closed_form():
    model = Model()
    R = model.rotation()
    model.dynamics({R: [0, 1, 0]})
    model.measurement("star", R.T * sp.Matrix([1, 0, 0]))
    found = gramians(Problem(Settings.from_values({"sensors.star.std": 0.1}), model), 2 * np.pi, 10.0)
    np.testing.assert_allclose(found.observability, np.diag([0, 1, 1]) * 2 * np.pi * 10 / 0.1**2, atol=1e-6)


@pytest.mark.parametrize("name", sorted(set(observers.available()) - {"ekf", "kalman_like", "resettable", "ukf"}))
def test_the_other_observers_refuse_it(name):
    with pytest.raises(ModelError, match=f"'{name}' needs .* has a rotation. Use ekf"):
        Program(Problem(shipped("attitude", {"observer.type": name})))
