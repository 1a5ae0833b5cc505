"""Reading a bag in bulk gives just what reading it a message at a time does."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from log_files import POSE, RANGE, START, message, typestore, write_bag

from observer_nodes.logs import SampleStream, open_log, samples
from observer_nodes.logs.bags.bag import Bag
from observer_nodes.logs.batch import Batch, resized
from observer_nodes.messages.bindings import Binding
from observer_nodes.settings import Settings

ODOMETRY, IMU = "nav_msgs/msg/Odometry", "sensor_msgs/msg/Imu"
POSITION = ["pose.pose.position.x", "pose.pose.position.y"]
SETTINGS = Settings.from_values(
    {
        "inputs.pose": {"type": POSE},
        "inputs.drifting": {"topic": "odom", "fields": POSITION, "drift.std": 1.0},
        "sensors.near": {"topic": "range", "std": 1.0, "select": {"field": "radiation_type", "value": 0}},
        "sensors.far": {"topic": "range", "std": 1.0, "select": {"field": "radiation_type", "value": 1}},
        "sensors.odom": {"fields": POSITION, "std": 1.0, "use_covariance": True},
        "sensors.imu": {"fields": ["angular_velocity.z", "linear_acceleration_covariance[4]"], "std": 1.0},
    }
)
SIZES = {"pose": 3, "drifting": 2, "near": 1, "far": 1, "odom": 2, "imu": 2}
ODDITIES = {
    "/range": [
        {"range": 99.0},
        {"range": np.nan},
        {"variance": 1e5},
        {"variance": 0.1},
        {"header.frame_id": "odd"},
    ],
    "/pose": [
        {"pose.orientation.w": 0.0},
        {"header.frame_id": ""},
        {"header.frame_id": "/map"},
        {"header.frame_id": "map_ned"},
    ],
    "/odom": [{"pose.covariance": np.full(36, value)} for value in (np.nan, -1.0, 9.0, 1e6, 0.0)],
    "/imu": [{"angular_velocity_covariance": np.full(9, -1.0)}, {"header.stamp.sec": 0, "header.stamp.nanosec": 0}],
}


def recording(seed, oddness, count=1600):
    random, store, messages, shift = np.random.default_rng(seed), typestore(), [], 0
    for number in range(count):
        value, received = random.random(), START + number * 5 * 10**6
        topic, kind, values = [
            ("/range", RANGE, {"range": 1 + value, "max_range": 9.0, "radiation_type": int(value > 0.3)}),
            ("/pose", POSE, {"pose.position.y": value, "pose.orientation.w": 1.0}),
            (
                "/odom",
                ODOMETRY,
                {POSITION[0]: value, "pose.pose.orientation.w": 1.0, "pose.covariance": value * np.eye(6).ravel()},
            ),
            ("/imu", IMU, {"angular_velocity.z": value, "linear_acceleration_covariance": value * np.arange(9)}),
        ][number % 4]
        shift = int(random.choice([0, 5, -5])) * 10**9 if random.random() < 0.1 * oddness else shift
        content = message(
            store, kind, {"header.frame_id": "map", **values}, received - 10**6 + shift * (topic == "/imu")
        )
        if number > 3 and random.random() < oddness:
            odd = ODDITIES[topic][random.integers(len(ODDITIES[topic]))]
            content = b"\0\1\0\0junk"[: random.integers(9)] or b"?" if value < 0.1 else changed(content, odd)
        messages.append((topic, received, content))
    return messages


def changed(content, values):
    for path, value in values.items():
        *parents, name = path.split(".")
        owner = content
        for parent in parents:
            owner = getattr(owner, parent)
        setattr(owner, name, value)
    return content


def read(path):
    bindings = [Binding(name, each, SIZES[name], {}, context=SETTINGS) for name, each in SETTINGS.channels.items()]
    with open_log(path) as log:
        stream = SampleStream(log, bindings)
        arrays = [part.tobytes() for part in stream.read_all()]
        return arrays, stream.skipped, stream.first_faults, stream.messages_read, log.warnings


def read_both_ways(path):
    """Return the share of messages that were read singly."""
    singly, convert = [], SampleStream._convert
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(samples, "_CHUNK", 400)
        patch.setattr(SampleStream, "_convert", lambda *given: singly.append(convert(*given)) or singly[-1])
        in_bulk = read(path)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Bag, "batches", lambda *_: None)
        assert in_bulk == read(path)
    return sum(singly) / in_bulk[3].total()


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
def test_a_healthy_bag_is_read_in_bulk(tmp_path, storage):
    assert read_both_ways(write_bag(tmp_path / "bag", recording(0, 0.0), typestore(), storage)) < 0.1


@settings(max_examples=25)
@given(seed=st.integers(0, 2**32), oddness=st.sampled_from([0.002, 0.01, 0.03, 0.3]))
def test_odd_messages_among_them_change_nothing(tmp_path_factory, seed, oddness):
    bag = write_bag(tmp_path_factory.mktemp("odd") / "bag", recording(seed, oddness), typestore())
    assert read_both_ways(bag) <= 1


@given(sizes=st.lists(st.integers(0, 50), max_size=12))
def test_batches_are_resized_without_loss(sizes):
    records = [(number, "ab"[number % 2], bytes([number % 256]) * (number % 3)) for number in range(sum(sizes))]
    edges = np.cumsum([0, *sizes])
    batches = list(resized((Batch.of("ab", records[edges[i] : edges[i + 1]]) for i in range(len(sizes))), 16))
    assert [record for batch in batches for record in batch] == records
    assert all(4 <= len(batch) <= 32 for batch in batches[:-1])
