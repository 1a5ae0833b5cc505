"""Messages to samples, as the node and replay both do it."""

import functools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from log_files import POSE, RANGE, START, message, typestore
from scipy.spatial.transform import Rotation

from observer_nodes import InputError
from observer_nodes.messages.bindings import Binding
from observer_nodes.messages.fields import BadMessage, default_fields, message_getter, split_path
from observer_nodes.messages.reader import Reader
from observer_nodes.settings.channels import Selection, SensorSettings

STORE = typestore(Tag="int64 id\nstring label\nbool valid\nfloat64 seconds\nint64 nanoseconds\nfloat64 value")
TAG, IMU, ODOMETRY = "my_msgs/msg/Tag", "sensor_msgs/msg/Imu", "nav_msgs/msg/Odometry"
RECEIVED = 77


def reader(kind, *fields, size=None, own=None, **settings):
    """Return a function from a message's values by path to its sample, or to the reason why it is skipped."""
    binding = Binding(
        "it", SensorSettings(fields=fields, std=(1.0,), **settings), size or len(fields) or 1, own or {}
    )
    read = Reader(binding, kind, functools.partial(message_getter, message(STORE, kind)), ["a", "b"]).read

    def outcome(values=None, stamp=START):
        try:
            sample = read(
                message(STORE, kind, values, stamp if hasattr(message(STORE, kind), "header") else None), RECEIVED
            )
        except BadMessage as fault:
            return fault.reason
        assert sample is None or len(sample[1]) == binding.width
        return sample

    return outcome


def test_the_usual_fields_exist_in_the_real_types():
    kinds = [
        kind
        for kind in STORE.types
        if default_fields(kind, 1)
        and kind.split("/")[0] in ("std_msgs", "geometry_msgs", "sensor_msgs", "nav_msgs")
    ]
    assert len(kinds) > 30
    for kind in kinds:
        assert message_getter(message(STORE, kind), default_fields(kind, 1)[0]), kind
    assert reader(POSE, size=2)({"pose.position.x": 1, "pose.position.y": 2}) == (START, [1, 2])


def test_usual_fields_follow_the_types_name_and_then_the_stated_type():
    stated = SensorSettings(type="sensor_msgs/Range", std=(1.0,))
    assert Binding("it", stated, 1, {}).paths("lab_msgs/msg/Distance") == ["range"]
    assert Binding("it", stated, 1, {}).paths("std_msgs/Float64") == ["data"]
    assert Binding("it", stated, 1, {IMU: ["angular_velocity.z"]}).paths("lab_msgs/Imu") == ["angular_velocity.z"]


@pytest.mark.parametrize(
    ("arguments", "settings", "fault"),
    [
        ((RANGE, "rang"), {}, "sensors.it.fields: topic 'it' has no field 'rang'. It has: a, b."),
        ((RANGE, "range"), {"size": 2}, "expected 2, not 1"),
        ((IMU,), {}, "sensors.it.fields is missing"),
        ((RANGE,), {"stamp": "time"}, "sensors.it.stamp"),
        ((RANGE,), {"select": Selection(field="id", value="1")}, "sensors.it.select.field"),
    ],
)
def test_a_wrong_binding_names_its_key(arguments, settings, fault):
    with pytest.raises(InputError, match=fault):
        reader(*arguments, **settings)


@pytest.mark.parametrize("path", ["", "a.", ".a", "a..b", "a[", "a[]", "a[0][1]", "__class__", "a b", "a()"])
def test_what_is_no_path_is_refused(path):
    with pytest.raises(InputError, match="not a field path"):
        split_path(path)


def test_the_stamp_is_the_headers_a_fields_or_the_time_of_arrival():
    assert (
        reader(RANGE)(stamp=0)[0] == reader(RANGE, stamp="received")()[0] == reader(TAG, "value")()[0] == RECEIVED
    )
    assert reader(TAG, "value", stamp="seconds")({"seconds": np.float32(1.5)})[0] == 1_500_000_000
    assert reader(TAG, "value", stamp="nanoseconds")({"nanoseconds": START})[0] == START
    assert reader(TAG, "value", stamp="seconds")({"seconds": math.nan}) == "malformed"


@pytest.mark.parametrize(
    ("field", "wanted", "taken", "left"),
    [
        ("id", "3", 3, 4),
        ("id", str(2**62), 2**62, 2**62 + 1),
        ("value", "3", 3.0, 3.5),
        ("label", "north", "north", "North"),
        ("label", "nan", "nan", "inf"),
        ("valid", "true", True, False),
    ],
)
def test_select_takes_only_its_own_messages(field, wanted, taken, left):
    read = reader(TAG, "seconds", select=Selection(field=field, value=wanted))
    assert (read({field: taken}), read({field: left})) == ((RECEIVED, [0]), None)


def test_a_range_outside_its_own_limits_is_skipped():
    read, limits = reader(RANGE), {"min_range": 1, "max_range": 5}
    found = [read({**limits, "range": value}) for value in (0.5, 1, 5, 6, math.inf)]
    assert found == ["out_of_range", (START, [1]), (START, [5]), "out_of_range", "out_of_range"]
    assert read({"range": 9}) == (START, [9])
    assert math.isnan(read({**limits, "range": math.nan})[1][0])


@pytest.mark.parametrize(("setting", "passes"), [("", [1, 1, 0]), ("/odom", [0, 0, 1]), ("*", [1, 1, 1])])
def test_a_changed_frame_is_skipped(setting, passes):
    read = reader(RANGE, frame_id=setting)
    found = [read({"header.frame_id": frame}) for frame in ("/map", "map", "odom")]
    assert found == [(START, [0]) if passed else "wrong_frame" for passed in passes]


@given(
    st.tuples(st.floats(-3.1, 3.1), st.floats(-1.5, 1.5), st.floats(-3.1, 3.1)), st.sampled_from([1, -1, 0.1, 7])
)
def test_angles_come_from_a_quaternion_of_any_length(angles, length):
    quaternion = length * Rotation.from_euler("xyz", angles).as_quat()
    read = reader(IMU, "orientation.roll", "orientation.pitch", "orientation.yaw")
    _, found = read({f"orientation.{axis}": part for axis, part in zip("xyzw", quaternion, strict=True)})
    np.testing.assert_allclose(found, angles, atol=1e-9)
    assert read() == read({"orientation.w": math.nan}) == "bad_quaternion"


def test_elements_are_picked_by_index_or_by_name():
    read = reader("sensor_msgs/msg/JointState", "position[elbow]", "position[0]")
    assert read({"name": ["wrist", "elbow"], "position": [1, 2]}) == (START, [2, 1])
    assert read({"name": ["wrist", "elbow"], "position": [1]}) == read({"position": [1, 2]}) == "malformed"


def test_covariance_comes_from_each_values_own_place():
    read = reader(
        ODOMETRY, "twist.twist.angular.z", "pose.pose.position.y", "twist.twist.linear.x", use_covariance=True
    )
    _, values = read({"pose.covariance": 100.0 + np.arange(36), "twist.covariance": 1.0 + np.arange(36)})
    assert values[3:] == [36, 0, 31, 0, 107, 0, 6, 0, 1]
    assert reader(RANGE, use_covariance=True)({"range": 2, "variance": 0.25})[1] == [2, 0.25]
    assert reader(POSE, size=2, use_covariance=True)()[1][2:] == [0] * 4


def test_a_covariance_of_minus_one_marks_only_its_own_values_absent():
    values = {"orientation.w": 1, "orientation_covariance": np.array([-1.0] + [0] * 8)}
    assert reader(IMU, "orientation.yaw")(values) == "absent"
    assert reader(IMU, "angular_velocity.z")(values) == (START, [0])


def test_outside_an_imu_minus_one_and_nan_mean_unknown():
    unknown = np.array([-1.0] + [0] * 35)
    read = reader(ODOMETRY, "twist.twist.linear.x", "twist.twist.angular.z", use_covariance=True)
    assert read({"twist.covariance": unknown})[1] == [0] * 6
    partly = np.diag([math.nan, 1, 1, 1, 1, 4]) + 0.5
    assert read({"twist.covariance": partly.ravel()})[1][2:] == [0, 0, 0, 4.5]
    compass = reader("sensor_msgs/msg/MagneticField", size=3)
    assert compass({"magnetic_field_covariance": unknown[:9]}) == (START, [0, 0, 0])


@pytest.mark.parametrize(
    ("messages", "weighs", "kept"),
    [
        ([(1, 0.01), (0, 9999), (1, 0.01)], False, [1, 0, 1]),
        ([(0, 9999), (1, 0.01)], True, [0, 1]),  # lost from the start
        ([(1, 0), (0, 0)], False, [1, 0]),
        ([(1, 0.01), (1, 1e6)], False, [1, 0]),
        ([(1, 0.01), (1, 1e6)], True, [1, 1]),  # it gets no weight
        ([(0, 0.01), (0, 0.01)], False, [1, 1]),  # a source of positions alone
        ([(1, 1e6), (1, 1e6)], False, [1, 1]),
        ([(1, 1e-9), (1, 1e3)], False, [1, 1]),  # wheels that stand, then turn
    ],
)
def test_a_source_that_says_it_is_lost_is_believed(messages, weighs, kept):
    read = reader(ODOMETRY, size=2, use_covariance=weighs)
    found = [
        read({"pose.pose.orientation.w": w, "pose.covariance": np.diag([variance] * 2 + [1e6] * 4).ravel()})
        for w, variance in messages
    ]
    assert [outcome != "worthless" for outcome in found] == kept


def test_a_receiver_without_a_fix_is_not_believed():
    read = reader("sensor_msgs/msg/NavSatFix", "latitude", "longitude")
    assert (read({"status.status": -1}), read({"status.status": 0})) == ("no_fix", (START, [0, 0]))


def test_an_imu_without_an_orientation_still_gives_its_turn_rate():
    read = reader(IMU, "orientation.yaw", "angular_velocity.z", use_covariance=True)
    _, values = read({"orientation_covariance": np.array([-1.0] + [0] * 8), "angular_velocity.z": 0.5})
    assert values == [0, 0.5, 1e12, 0, 0, 0]
