"""`scale` and `shift`: messages in a wrong unit give, with them, the samples that right messages give without."""

import math

import numpy as np
import pytest
from log_files import START, message, read, typestore, write_bag
from scipy.spatial.transform import Rotation

from observer_nodes import InputError
from observer_nodes.logs import SampleStream, open_log
from observer_nodes.logs.bags.bag import Bag
from observer_nodes.problem import Problem
from observer_nodes.settings import Settings

IMU, RANGE, G, DEGREE = "sensor_msgs/msg/Imu", "sensor_msgs/msg/Range", 9.80665, math.pi / 180
INERTIAL = {
    "model": {"type": "inertial", "vibration": True},
    "inputs.imu": {"type": IMU},
    "sensors.rest": {"topic": "imu", "type": IMU, "std": 0.01},
}


def imu_bag(path, force_unit=1.0, rate_unit=1.0, yaw=0.3, frame="", count=400):
    """At rest for half of the time, and then swaying."""
    random, store, messages = np.random.default_rng(0), typestore(), []
    turn = np.array([[4.0, 1.0, 0.5], [1.0, 3.0, -1.0], [0.5, -1.0, 2.0]]) * 1e-4
    for number in range(count):
        sway, stamp = math.sin(number / 10) * (2 * number > count), START + number * 10**7
        force = (np.array([0.5 * sway, 0.1, G]) + random.normal(0, 0.02, 3)) / force_unit
        rate = (np.array([0.002, -0.004, 0.003]) + random.normal(0, 0.001, 3)) / rate_unit
        parts = {"linear_acceleration": force, "angular_velocity": rate}
        parts["orientation"] = Rotation.from_euler("z", yaw).as_quat()
        values = {f"{name}.{a}": v for name, part in parts.items() for a, v in zip("xyzw", part, strict=False)}
        values["angular_velocity_covariance"] = (turn / np.outer(*[np.ones(3) * rate_unit] * 2)).ravel()
        values |= {"orientation_covariance": turn.ravel(), "header.frame_id": frame}
        messages.append(("/imu", stamp, message(store, IMU, values, stamp)))
    return write_bag(path, messages, store)


def samples(log, settings, overrides=None, mount=None):
    problem = Problem(Settings.from_values(settings).updated(overrides or {}))
    with open_log(log) as opened:
        stream = SampleStream(opened, problem.topic_bindings())
        if mount:
            stream.frames.tree.add("base", "imu", 0, [0.2, 0.0, 0.1, *mount.as_quat()], True)
        return stream.read_all()


def gyro(use, **settings):
    sensor = {"type": IMU, "measurement": {"type": "imu", "use": use}, "std": 1.0, "use_covariance": True}
    model = {"type": "ground_robot", "dimensions": 3, "acceleration": True}
    return {"model": model, "sensors.imu": sensor | settings, "node.child_frame_id": "base"}


@pytest.mark.parametrize("tail", [[], [1, 1]])
def test_rest_and_vibration_follow_the_scale_of_the_channel_that_has_the_readings(tmp_path, tail):
    right = samples(imu_bag(tmp_path / "right"), INERTIAL)
    wrong = imu_bag(tmp_path / "wrong", G, DEGREE)
    mended = samples(wrong, INERTIAL, {"inputs.imu.scale": [G] * 3 + [DEGREE] * 3 + tail})
    assert 50 < np.count_nonzero(right.channels == 1) < 150
    assert mended.channels.tolist() == right.channels.tolist() != samples(wrong, INERTIAL).channels.tolist()
    np.testing.assert_allclose(mended.values, right.values, atol=1e-10)


@pytest.mark.parametrize("in_bulk", [True, False])
@pytest.mark.parametrize("mount", [None, Rotation.from_euler("xyz", [1.2, 0.3, -0.7])], ids=["plain", "mounted"])
@pytest.mark.parametrize(
    ("use", "unit", "scale"),
    [(["wx", "wy", "wz"], [1.0, -2.0, DEGREE], [1.0, -2.0, DEGREE]), (["wz"], -DEGREE, -DEGREE)],
    ids=["each axis", "one axis of three"],
)
def test_the_covariance_follows_and_tf_turns_what_is_scaled(
    tmp_path, monkeypatch, in_bulk, mount, use, unit, scale
):
    if not in_bulk:
        monkeypatch.setattr(Bag, "batches", lambda *_: None)
    frame = "imu" if mount else "base"
    right = samples(imu_bag(tmp_path / "right", frame=frame), gyro(use), mount=mount)
    wrong = imu_bag(tmp_path / "wrong", rate_unit=np.array(unit), frame=frame)
    np.testing.assert_allclose(samples(wrong, gyro(use, scale=scale), mount=mount).values, right.values, atol=1e-12)


def test_a_compass_becomes_a_yaw(tmp_path):
    bag = imu_bag(tmp_path / "bag", yaw=0.3, frame="base", count=60)
    found = samples(bag, gyro(["roll", "yaw"], scale=[1, -1], shift=[0, math.pi / 2])).values
    np.testing.assert_allclose(found, [[0.0, math.pi / 2 - 0.3, 4e-4, -0.5e-4, -0.5e-4, 2e-4]] * 60, atol=1e-12)


def test_a_channels_own_values_take_only_its_own_scale(tmp_path):
    bag = imu_bag(tmp_path / "bag", frame="base", count=1)
    both = gyro(["wz"], scale=10) | {"sensors.other": gyro(["wz"], topic="imu")["sensors.imu"]}
    scaled, other = samples(bag, both).values
    assert scaled.tolist() == pytest.approx([10 * other[0], 100 * other[1]])
    assert other.tolist() == samples(bag, gyro(["wz"])).values[0].tolist()


def test_a_range_is_held_against_its_limits_in_one_unit(tmp_path):
    store, limits = typestore(), {"min_range": 100.0, "max_range": 4000.0}
    messages = [
        ("/range", START + n * 10**7, message(store, RANGE, {"range": value, **limits}, START + n * 10**7))
        for n, value in enumerate([50.0, 1500.0, 5000.0])
    ]
    _, values, skipped, _ = read(write_bag(tmp_path / "bag", messages, store), "range", "range", scale=(0.001,))
    assert (values, skipped) == ([1.5], {"out_of_range": 2})


@pytest.mark.parametrize(
    ("scale", "value", "is_warned"), [(-1.0, -math.pi / 2, False), (DEGREE, DEGREE * math.pi / 2, True)]
)
def test_a_headings_unit_is_converted_first(tmp_path, scale, value, is_warned):
    (tmp_path / "gyro.csv").write_text("time_s,rate (deg/s)\n1,90\n", encoding="utf-8")
    _, values, _, warnings = read(tmp_path, "gyro", "rate", scale=(scale,))
    assert values == pytest.approx([value])
    assert ["a second time" in warning for warning in warnings] == [True] * is_warned


def test_a_scale_answers_the_warning_about_a_unit_that_is_not_converted(tmp_path):
    (tmp_path / "boat.csv").write_text("time_s,speed (knots)\n1,250\n", encoding="utf-8")
    assert "`scale`" in read(tmp_path, "boat", "speed")[3][0]
    assert read(tmp_path, "boat", "speed", scale=(0.001,), shift=(1.0,))[1::2] == ([1.25], [])


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"inputs.imu.scale": [1, 2]}, "inputs.imu.scale = .*one for each of linear_acceleration.x"),
        ({"inputs.imu.shift": [1, 2]}, "inputs.imu.shift = .*give one number"),
        ({"inputs.imu.scale": 0}, "inputs.imu.scale = .*would erase"),
        ({"inputs.imu.scale": [1] * 7 + [2]}, "vibration.rate follows"),
        ({"sensors.rest.scale": 2}, "sensors.rest.scale = .*where those are read"),
    ],
)
def test_a_wrong_scale_is_named(tmp_path, overrides, words):
    with pytest.raises(InputError, match=words):
        samples(imu_bag(tmp_path / "bag", count=1), INERTIAL, overrides)


def test_each_member_of_a_list_is_scaled_and_a_channel_beside_it_is_not(tmp_path):
    (tmp_path / "uwb.csv").write_text("time_s,ranges[0],ranges[1],height\n1,1500,2500,0.5\n", encoding="utf-8")
    ranges = {"topic": "uwb", "fields": ["ranges[*]"], "measurement": {"type": "range", "origin": [0, 0]}, "std": 1}
    sensors = {"all": ranges | {"scale": 0.001}, "one": ranges | {"fields": ["height"]}}
    found = samples(tmp_path, {"model": {"type": "constant_velocity", "dimensions": 2}, "sensors": sensors})
    assert sorted(found.values[:, 0]) == [0.5, 1.5, 2.5]
