"""Messages against physics and their own pose. The truth is a body on a known path, so nothing is compiled."""

import math

import numpy as np
import pytest
from log_files import START, message, typestore, write_bag
from scipy.spatial.transform import Rotation

from observer_nodes.causes.physics import MessageChecks
from observer_nodes.logs import SampleStream, open_log
from observer_nodes.problem import Problem
from observer_nodes.settings import Settings

IMU, ODOMETRY, G, DEGREE = "sensor_msgs/msg/Imu", "nav_msgs/msg/Odometry", 9.80665, math.pi / 180
ROBOT = {"type": "ground_robot", "dimensions": 3, "acceleration": True}
RATES, FORCES = ["wx", "wy", "wz"], ["ax", "ay", "az"]


class Body:
    """It stands for a while, and then drives on a slope in bends."""

    def __init__(self, duration=40.0, standing=3.0, rate=50):
        self.times = t = np.arange(0, duration, 1 / rate)
        s = np.maximum(t - standing, 0)
        angles = np.column_stack([0.1 * np.sin(0.5 * s), 0.1 * np.sin(0.3 * s), 0.3 * s + np.sin(0.4 * s)])
        self.attitude, self.random = Rotation.from_euler("xyz", angles), np.random.default_rng(0)
        self.velocity = np.outer(np.minimum(s, 1.5), [1, 0, 0])
        self.world_velocity = self.attitude.apply(self.velocity)
        self.position = np.cumsum(self.world_velocity, axis=0) / rate
        steps = (self.attitude[:-1].inv() * self.attitude[1:]).as_rotvec() * rate
        self.spin = np.vstack([steps, steps[-1]])
        self.push = self.attitude.inv().apply(np.gradient(self.world_velocity, t, axis=0))
        self.force = self.push + self.attitude.inv().apply([0, 0, G])

    def noisy(self, values, std):
        return values + self.random.normal(0, std, values.shape)

    def imu(self, force=1.0, spin=1.0):
        return {
            "orientation": self.attitude.as_quat(),
            "angular_velocity": self.noisy(self.spin, 0.01) * spin,
            "linear_acceleration": self.noisy(self.force, 0.3) * force,
        }

    def odometry(self, velocity=None, spin=1.0):
        return {
            "pose.pose.position": self.noisy(self.position, 0.01),
            "pose.pose.orientation": self.attitude.as_quat(),
            "twist.twist.linear": self.noisy(self.velocity, 0.02) if velocity is None else velocity,
            "twist.twist.angular": self.noisy(self.spin, 0.01) * spin,
        }


@pytest.fixture
def body():
    """A new one for each test, so that its noise does not depend on which tests ran before."""
    return Body()


def columns_of(vectors):
    return {
        f"{name}.{a}": column for name, rows in vectors.items() for a, column in zip("xyzw", rows.T, strict=False)
    }


def write(folder, body, vectors):
    columns = {"stamp": 1000 + body.times, **columns_of(vectors)}
    np.savetxt(
        folder / "it.csv", np.column_stack([*columns.values()]), "%.12g", ",", header=",".join(columns), comments=""
    )
    return folder


def check(log, kind, measurement, overrides=None, model=ROBOT):
    sensor = {"type": kind, "measurement": measurement, "std": 1.0}
    inputs = {"inputs.imu.value": [0.0] * 6} if model == "attitude" else {}
    problem = Problem(
        Settings.from_values({"model": model, "sensors.it": sensor, **inputs}).updated(overrides or {})
    )
    with open_log(log) as opened:
        stream = SampleStream(opened, problem.topic_bindings())
        stream.check_messages(problem)
        return stream.read_all().values, stream.causes


def found_and_mended(log, *arguments, **options):
    """Return the one cause, and the values with its settings, which must leave none."""
    (cause,) = check(log, *arguments, **options)[1]
    values, left = check(log, *arguments, cause.settings, **options)
    assert not left
    return cause, values


def imu(use):
    return IMU, {"type": "imu", "use": use}


def twist(use=("vx", "vy", "vz", *RATES)):
    return ODOMETRY, {"type": "twist", "use": list(use)}


def test_healthy_messages_show_nothing(tmp_path, body):
    assert not check(write(tmp_path, body, body.imu()), *imu(RATES + FORCES))[1]
    assert not check(write(tmp_path, body, body.odometry()), *twist())[1]


@pytest.mark.parametrize(
    ("unit", "words"),
    [(G, "reads 1 where gravity gives 9.8: g,"), (G / 1000, "milli-g"), (0.3048, "ft/s²"), (G / 4096, "counts")],
)
def test_an_accelerometers_unit_shows_in_gravity(tmp_path, body, unit, words):
    cause, values = found_and_mended(write(tmp_path, body, body.imu(force=1 / unit)), *imu(FORCES))
    assert words in cause.text
    assert values.mean(axis=0) == pytest.approx(body.force.mean(axis=0), abs=0.1)


def test_gravity_is_what_the_settings_say(tmp_path, body):
    assert not check(
        write(tmp_path, body, body.imu(force=1 / G)), *imu(FORCES), {"sensors.it.measurement.gravity": 1}
    )[1]


def test_a_driver_that_takes_gravity_out_matters_only_where_it_is_read(tmp_path, body):
    log = write(tmp_path, body, {"linear_acceleration": body.noisy(body.push, 0.03)})
    assert found_and_mended(log, *imu(FORCES))[0].settings == {"sensors.it.measurement.gravity": 0}
    assert not check(log, *imu(["ax", "ay"]))[1]


@pytest.mark.parametrize(("unit", "words"), [(1e-6, "microtesla"), (1e-4, "gauss"), (1e-9, "nanotesla")])
@pytest.mark.parametrize("size", [23e-6, 66e-6])
def test_a_magnetometers_unit_shows_in_the_earths_field(tmp_path, body, unit, words, size):
    field = body.attitude.inv().apply([0, 0.6 * size, -0.8 * size])
    log = write(tmp_path, body, {"magnetic_field": field / unit})
    cause, values = found_and_mended(log, "sensor_msgs/msg/MagneticField", "magnetometer", model="attitude")
    assert f": {words}, not tesla?" in cause.text
    np.testing.assert_allclose(values, field, atol=1e-12)


@pytest.mark.parametrize(
    ("spin", "words"),
    [
        (1 / DEGREE, "reads 57 times"),
        ([1, 1, -1], "(angular_velocity.z) has the opposite sign"),
        (2.0, "reads 2 times"),
    ],
)
def test_a_turn_rate_is_held_against_the_orientation(tmp_path, body, spin, words):
    cause, values = found_and_mended(write(tmp_path, body, body.imu(spin=np.array(spin))), *imu(RATES))
    assert words in cause.text
    np.testing.assert_allclose(values, body.spin, atol=0.06)


def test_a_sign_that_the_user_has_turned_is_left_alone(tmp_path, body):
    """As for an IMU that is upside down, whose rate and orientation agree."""
    assert not check(write(tmp_path, body, body.imu()), *imu(["wz"]), {"sensors.it.scale": -1})[1]


@pytest.mark.parametrize(
    ("fault", "words"), [("world", "world's axes"), (3.6, "km/h"), (-1.0, "opposite sign"), (0.0, "is 0")]
)
def test_a_twist_is_held_against_its_own_pose(tmp_path, body, fault, words):
    velocity = body.world_velocity if fault == "world" else body.velocity * fault
    cause, values = found_and_mended(write(tmp_path, body, body.odometry(velocity)), *twist(["vx", "vy"]))
    assert words in cause.text
    assert values[-1000:].mean(axis=0) == pytest.approx([1.5, 0.0], abs=0.02)


def test_a_velocity_in_the_world_is_not_a_twist(tmp_path, body):
    velocity = ODOMETRY, {"type": "velocity"}
    assert not check(write(tmp_path, body, body.odometry(body.world_velocity)), *velocity)[1]
    cause, _ = found_and_mended(write(tmp_path, body, body.odometry()), *velocity)
    assert cause.settings["sensors.it.measurement.type"] == "twist"


@pytest.mark.parametrize("flaw", ["jumps", "placeholder", "lost", "nan"])
def test_a_flawed_pose_does_not_put_the_blame_on_the_twist(tmp_path, body, flaw):
    vectors = body.odometry()
    if flaw == "jumps":
        vectors["pose.pose.position"] += np.floor(body.times / 4)[:, None] * [3, -2, 0]
    else:
        rotation = {"placeholder": [0, 0, 0, 1.0], "lost": [0.0] * 4, "nan": [math.nan] * 4}[flaw]
        vectors["pose.pose.orientation"] = np.tile(rotation, (len(body.times), 1))
    assert not check(write(tmp_path, body, vectors), *twist())[1]


def test_a_bag_is_checked_with_few_looks_even_after_a_long_wait(tmp_path, monkeypatch):
    body, store, looks, see = Body(duration=500.0, standing=300.0, rate=20), typestore(), [], MessageChecks.see
    columns, stamps = columns_of(body.imu(spin=1 / DEGREE)), (START + (body.times * 1e9).astype(int)).tolist()
    messages = [
        ("/it", stamp, message(store, IMU, {path: column[row] for path, column in columns.items()}, stamp))
        for row, stamp in enumerate(stamps)
    ]
    monkeypatch.setattr(MessageChecks, "see", lambda *given: looks.append(see(*given)))
    (cause,) = check(write_bag(tmp_path / "bag", messages, store), *imu(RATES))[1]
    assert "degrees" in cause.text
    assert len(looks) < len(stamps) / 7
