"""Ground robots against SciPy's rotations, the ROS message definitions and real recordings."""

import json

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation
from support import CONFIG, shipped

from observer_nodes import InputError
from observer_nodes.analysis.linearisation import Linearisation
from observer_nodes.cli import main
from observer_nodes.problem import Problem
from observer_nodes.settings import Settings

ROBOT = {"type": "ground_robot", "dimensions": 3, "acceleration": True}
OFFSET, MOUNT, ANCHOR = np.array([0.3, -0.1, 0.2]), [3.0, -0.4, 2.0], [4.0, 5.0, 2.0]
ANGLES, RATES = ["roll", "pitch", "yaw"], ["wx", "wy", "wz"]


def robot(model, **measurements):
    sensors = {name: {"std": 1.0, "measurement": chosen} for name, chosen in measurements.items()}
    return Problem(Settings.from_values({"model": model, "sensors": sensors}))


def test_mounted_sensors_read_the_derivatives_of_their_own_pose():
    mount = {"offset": OFFSET.tolist(), "rotation": MOUNT}
    problem = robot(
        ROBOT,
        pose=mount,
        twist={**mount, "use": ["vx", "vy", "vz", *RATES]},
        imu={**mount, "use": [*ANGLES, *RATES, "ax", "ay", "az"]},
        range={"offset": OFFSET.tolist(), "origin": ANCHOR},
    )
    linear, x, dt, u = Linearisation(problem), np.random.default_rng(0).uniform(-1, 1, 15), 1e-3, np.zeros(1)

    def sensor_pose(t):
        state = solve_ivp(lambda t, x: linear.dynamics(t, x, u)[0], (0, t), x, "DOP853", rtol=1e-13).y[:, -1]
        body = Rotation.from_euler("xyz", state[3:6])
        return state[:3] + body.apply(OFFSET), body * Rotation.from_euler("xyz", MOUNT)

    (before, earlier), (place, turned), (after, later) = map(sensor_pose, (-dt, 1e-15, dt))
    velocity = turned.inv().apply((after - before) / (2 * dt))
    spin = (earlier.inv() * later).as_rotvec() / (2 * dt)
    force = turned.inv().apply((after - 2 * place + before) / dt**2 + [0, 0, 9.80665])
    angles = turned.as_euler("xyz")
    expected = [*place, *angles, *velocity, *spin, *angles, *spin, *force, np.linalg.norm(place - ANCHOR)]
    np.testing.assert_allclose(linear.outputs(0.0, x, u)[0], expected, atol=1e-5)


def test_a_planar_robot_with_its_imu_upside_down_or_on_end_and_an_anchor_above():
    problem = robot(
        "ground_robot",
        flipped={"type": "imu", "rotation": [np.pi, 0, 0], "use": ["yaw", "wz"], "bias": ["wz"]},
        upright={"type": "imu", "rotation": [0, np.pi / 2, 0], "bias": "wx"},
        second={"type": "imu", "bias": "wz"},
        radio={"type": "range", "origin": [3.0, 1.0], "offset": [1.0], "height": 4.0},
    )
    state = {"yaw": np.pi / 2, "body_wz": 0.5, "wz_bias": 0.01, "wz_bias_2": 0.02}
    readings = Linearisation(problem).outputs(0.0, problem.by_state(state, "state"), np.zeros(1))[0]
    assert readings == pytest.approx([np.pi / 2, -0.49, -0.5, 0.52, 5.0])
    assert problem.topic_bindings()[1].paths("sensor_msgs/Imu") == ["angular_velocity.x"]


@pytest.mark.parametrize(
    ("kind", "paths"),
    [
        ("nav_msgs/Odometry", "twist.twist.linear.x twist.twist.linear.y twist.twist.angular.z"),
        ("geometry_msgs/Twist", "linear.x linear.y angular.z"),
        ("geometry_msgs/TwistStamped", "twist.linear.x twist.linear.y twist.angular.z"),
        ("sensor_msgs/Imu", "angular_velocity.z"),
        ("geometry_msgs/Pose", "position.x position.y orientation.yaw"),
        ("geometry_msgs/PoseStamped", "pose.position.x pose.position.y pose.orientation.yaw"),
        (
            "geometry_msgs/PoseWithCovarianceStamped",
            "pose.pose.position.x pose.pose.position.y pose.pose.orientation.yaw",
        ),
    ],
)
def test_a_type_is_enough_to_choose_measurement_and_fields(kind, paths):
    problem = Problem(Settings.from_values({"model": "ground_robot", "sensors.a": {"type": kind, "std": 1}}))
    assert problem.topic_bindings()[0].paths() == paths.split()


@pytest.mark.parametrize(
    ("model", "measurement", "message"),
    [
        ("ground_robot", {"type": "imu", "use": ["yw"]}, "Did you mean 'yaw'"),
        ("ground_robot", {"type": "imu", "use": ["wz", "wz"]}, "twice"),
        ("ground_robot", {"type": "imu", "use": ["roll"]}, "dimensions: 3"),
        ("ground_robot", {"type": "imu", "use": ["ax"]}, "model.acceleration"),
        ("ground_robot", {"type": "imu", "bias": ["yaw"]}, "Choose from: wz"),
        ("ground_robot", {"type": "imu", "rotation": [180, 0, 0]}, "not degrees"),
        ("ground_robot", {"type": "imu", "rotation": [0, 1.57, 0], "use": ["yaw"]}, "singular"),
        ("ground_robot", {"type": "pose", "offset": "0.1 0 0"}, r"sensors\.a\.measurement: offset = .* a list"),
        ("static", {"type": "twist"}, "ground_robot has body velocities"),
        (ROBOT, {"type": "range", "origin": ANCHOR, "height": 2.0}, "without z"),
    ],
)
def test_a_wrong_option_is_explained(model, measurement, message):
    with pytest.raises(InputError, match=message):
        robot(model, a=measurement)


def test_the_noise_of_a_unicycle_lies_along_its_heading():
    problem = Problem(shipped("plaza_mower", {"process_noise": {"x": 0, "y": 0, "speed": 2, "turn_rate": 3}}))
    f, _, Q = Linearisation(problem).dynamics(0.0, np.array([0, 0, np.pi / 2, 1]), np.array([1.5, 0.25]))
    assert f == pytest.approx([0, 1.5, 0.25, 0])
    np.testing.assert_allclose(Q, np.diag([0, 4, 9, 0]), atol=1e-15)


def replay(name, log, out, *more):
    assert main(["replay", str(CONFIG / f"{name}.yaml"), str(log), "--out", str(out), *more]) == 0
    return np.genfromtxt(out / "estimates.csv", delimiter=",", names=True, usecols=range(7))


def test_the_jackal_ends_where_robot_localization_expects(recordings, tmp_path):
    rows = replay("jackal", recordings / "jackal.bag", tmp_path)
    assert np.linalg.norm(np.subtract(rows[["x", "y", "z"]][-1].tolist(), [1.0206, 3.4292, 0.7419])) < 0.1383
    assert abs(rows["yaw"]).max() <= np.pi and np.ptp(rows["yaw"]) > 6
    assert json.loads((tmp_path / "summary.json").read_text())["final"]["status"] == "tracking"


def test_the_plaza_mower_is_localised(recordings, tmp_path):
    rows = replay("plaza_mower", recordings / "plaza1", tmp_path)
    stamp, *truth = np.loadtxt(recordings / "plaza1" / "pose.csv", delimiter=",", skiprows=1).T
    errors = [rows[name] - np.interp(rows["stamp"], stamp, axis) for name, axis in zip("xy", truth, strict=True)]
    assert len(rows) == 3529
    assert np.sqrt(np.mean(np.hypot(*errors) ** 2)) <= 0.34
    assert rows["range_scale"][-1] == pytest.approx(1.07, abs=0.005)
