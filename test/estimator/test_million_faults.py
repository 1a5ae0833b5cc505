"""A million messages with every kind of fault, from their fields through the bindings into the estimator."""

import gc
import math
import random
import sys
from collections import Counter
from types import SimpleNamespace as Message

import numpy as np

from observer_nodes import Estimator, Status
from observer_nodes.messages.fields import BadMessage, message_getter
from observer_nodes.messages.reader import Reader

SETTINGS = {
    "model": "unicycle",
    "initial": {"x": 10.0, "yaw": math.pi / 2},
    "inputs": {
        "odometry": {"type": "geometry_msgs/msg/TwistStamped"},
        "anchor": {"type": "geometry_msgs/msg/PointStamped"},
    },
    "sensors": {
        "fix": {
            "type": "geometry_msgs/msg/PoseWithCovarianceStamped",
            "std": 0.1,
            "use_covariance": True,
            "gate": 0.999,
        },
        "radio": {"type": "sensor_msgs/msg/Range", "std": 0.1, "gate": 0.999},
        "camera": {"type": "std_msgs/msg/Float64MultiArray", "measurement": "position", "std": 0.1, "gate": 0.999},
    },
    "estimator.tolerance": 1e-4,
}
CHANNELS = ("odometry", "anchor", "fix", "radio", "camera")
TOTAL, LOOP, PERIOD = 1_000_000, 130_000, 4_000_000  # messages in all and in the recording; ns between two
START = 1_700_000_000 * 10**9
ABSURD = (math.nan, math.inf, -math.inf, 1e300, -1e12)


def message(channel, stamp, noise, fault):
    """What a robot on a circle of 10 m, at 1 m/s, sends. `fault` spoils it, where that fault can apply."""
    t = (stamp - START) * 1e-9
    x, y, yaw = 10 * math.cos(t / 10), 10 * math.sin(t / 10), t / 10 + math.pi / 2
    error = 0.1 * noise.gauss(0, 1)
    if fault == "absurd":
        error = noise.choice(ABSURD)
    elif fault == "outlier" and channel != "odometry":
        error = noise.uniform(-20, 20)
    stamp = {"zero stamp": 0, "future": stamp + 10**15, "ancient": stamp - 10**15}.get(fault, stamp)
    header = Message(stamp=Message(sec=stamp // 10**9, nanosec=stamp % 10**9), frame_id="map")
    header.frame_id += "_2" * (fault == "frame")
    if channel == "odometry":
        return Message(header=header, twist=Message(linear=Message(x=1 + error), angular=Message(z=0.1)))
    if channel == "anchor":
        return Message(header=header, point=Message(x=20 + error / 100, y=math.sin(t)))
    if channel == "radio":
        reading = 500.0 if fault == "range" else math.hypot(x - 20, y - math.sin(t)) + error
        return Message(header=header, range=reading, min_range=0.1, max_range=100.0)
    if channel == "camera":
        return Message(data=[x + error] if fault == "length" else [x + error, y])
    size = float(fault != "quaternion")
    orientation = Message(x=0.0, y=0.0, z=size * math.sin(yaw / 2), w=size * math.cos(yaw / 2))
    covariance = [0.0] * 36
    covariance[0] = {"absent": -1.0, "unknown": 0.0, "worthless": sys.float_info.max}.get(fault, 0.01)
    covariance[7], covariance[1], covariance[6] = 0.01, *[1.0 * (fault == "indefinite")] * 2
    pose = Message(position=Message(x=x + error, y=y), orientation=orientation)
    return Message(header=header, pose=Message(pose=pose, covariance=covariance))


FAULTS = (
    *("absurd", "outlier", "range", "quaternion", "length", "frame", "absent", "unknown", "worthless"),
    *("indefinite", "zero stamp", "future", "ancient", "duplicate", "late", "too late"),
)


def traffic():
    """Yield the channel, the message and its time of arrival, without end. The recording loops."""
    noise = random.Random(7)
    while True:
        for index in range(LOOP):
            channel, now = CHANNELS[index % 5], START + index * PERIOD
            spell, within = divmod(index, 10_000)
            if within > 8500 and spell % 7 in (index % 5, 5):  # one channel, or all, is silent for 6 s
                continue
            fault = noise.choice(FAULTS) if noise.random() < 0.05 and index >= 5 else None
            delay = {"late": noise.randrange(500_000_000), "too late": 2_500_000_000}.get(fault, 0)
            sent = message(channel, now - delay * (channel != "camera"), noise, fault)
            yield from [(channel, sent, now)] * (1 + (fault == "duplicate"))


def test_a_million_messages_with_all_faults_mixed():
    estimator, readers, sent, skipped, blocks = Estimator(SETTINGS), {}, Counter(), Counter(), []
    for binding in estimator.program.problem.topic_bindings():
        example = message(binding.channel, START, random.Random(0), None)
        readers[binding.channel] = Reader(binding, "", lambda path, example=example: message_getter(example, path))
    loops, messages, last = -1, traffic(), np.zeros(0, estimator.program.layout.estimate)
    for _ in range(10):
        results = bytearray(last.tobytes())
        for _ in range(TOTAL // 10):
            channel, content, received = next(messages)
            sent[channel] += 1
            loops += received == START
            try:
                stamp, values = readers[channel].read(content, received)
            except BadMessage as bad:
                skipped[channel, bad.reason] += 1
                continue
            for estimate in estimator.add(stamp, channel, values):
                results += bytes(estimate)
        rows = np.frombuffer(results, last.dtype)
        last = rows[-1:].copy()

        for values in (rows["x"], rows["P"], rows["innovation"]["nis"], rows["excitation"]["least"]):
            assert np.isfinite(values).all()
        np.linalg.cholesky(rows["P"])
        assert np.all((np.diff(rows["stamp"]) >= 0) | (np.diff(rows["resets"]) > 0))
        truth = 10 * np.exp(1e-10j * (rows["stamp"] - START))
        errors, tracking = abs(rows["x"][:, :2] @ [1, 1j] - truth), rows["status"] == Status.TRACKING
        # After a silence the gate may shut good samples out for a while. The status must then say so.
        assert len(rows) > 50_000 and tracking.mean() > 0.95
        assert np.quantile(errors[tracking], 0.99) < 0.05 and errors[tracking].max() <= 0.3
        assert abs(rows["x"][:, 2]).max() <= np.pi
        while gc.collect():  # earlier compiles come free in layers
            pass
        blocks.append(sys.getallocatedblocks())

    reasons = Counter()
    for channel, counts in estimator.counts.items():
        counts.update({reason: count for (name, reason), count in skipped.items() if name == channel})
        assert sum(counts.values()) == sent[channel]
        reasons.update(counts)
    print(dict(reasons), f"{loops} loops, allocated blocks {blocks}")
    assert reasons.total() == TOTAL and reasons["used"] > 0.95 * TOTAL and reasons["waiting"] < 10
    expected = "rejected stale_input late future duplicate invalid"
    expected += " malformed out_of_range worthless wrong_frame"
    assert all(reasons[reason] > 100 for reason in expected.split())
    assert last["resets"] == loops
    assert blocks[-1] - min(blocks[1:]) < 1000  # the kernels cannot allocate, so only Python's objects could grow
