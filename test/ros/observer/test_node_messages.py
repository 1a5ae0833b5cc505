"""The bytes that the node publishes, read back by ROS and compared with SciPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nav_msgs.msg import Odometry
from rclpy.serialization import deserialize_message
from scipy.optimize import approx_fprime
from scipy.spatial.transform import Rotation
from std_msgs.msg import Float64MultiArray

from observer_nodes import InputError, Status
from observer_nodes.estimator.estimate import Estimate, Legend
from observer_nodes.numerics.records import record
from observer_nodes.ros.common.messages import BeliefEncoder, decode_belief, from_time
from observer_nodes.ros.observer.outputs import OdometryEncoder
from observer_nodes.settings.node import NodeSettings

POSE = ["x", "y", "z", "roll", "pitch", "yaw"]
WORLD, BODY, RATES = (
    ["vx", "vy", "vz"],
    ["body_vx", "body_vy", "body_vz"],
    ["body_wx", "body_wy", "body_wz"],
)
STAMPS = st.integers(-(2**31) * 10**9 + 1, 2**31 * 10**9 - 1)


def made_up(names, stamp=1, has_covariance=True):
    """A random estimate of these states, with its legend."""
    size, random = len(names), np.random.default_rng(abs(stamp))
    kind = record(stamp=np.int64, status=int, resets=int, x=(float, size), P=(float, size, size))
    root = random.normal(size=(size, size))
    row = np.array((stamp, Status.AMBIGUOUS, 3, random.uniform(-3, 3, size), root @ root.T), kind)
    legend = Legend(kind, tuple(names), (), (), (), has_covariance)
    return Estimate(row.tobytes(), legend), legend


def xyz(vector):
    return [vector.x, vector.y, vector.z]


@given(
    others=st.lists(st.sampled_from([*POSE[1:], *RATES, "bias"]), unique=True),
    velocity=st.sampled_from([[], WORLD[:2], WORLD, BODY[:1], BODY]),
    has_covariance=st.booleans(),
    frame=st.text("ab/ü", max_size=9),
    stamp=STAMPS,
)
def test_odometry_carries_any_set_of_states(others, velocity, has_covariance, frame, stamp):
    names = [*others, "x", *velocity]
    estimate, legend = made_up(names, stamp, has_covariance)
    encode = OdometryEncoder(legend, NodeSettings(frame_id=frame, child_frame_id=frame * 2))
    encode(made_up(names, 7, has_covariance)[0])  # which must leave nothing behind
    message = deserialize_message(encode(estimate), Odometry)

    def pick(state, wanted):
        return np.array([state[names.index(name)] if name in names else 0.0 for name in wanted])

    def twist(state):
        turned = Rotation.from_euler("xyz", pick(state, POSE[3:])).inv().apply(pick(state, WORLD))
        return np.concatenate([turned + pick(state, BODY), pick(state, RATES)])

    state, turn = estimate.state.copy(), message.pose.pose.orientation
    assert (from_time(message.header.stamp), message.header.frame_id) == (stamp, frame)
    assert message.child_frame_id == frame * 2
    assert xyz(message.pose.pose.position) == list(pick(state, POSE[:3]))
    attitude = Rotation.from_euler("xyz", pick(state, POSE[3:]))
    assert abs(attitude.as_quat() @ [*xyz(turn), turn.w]) == pytest.approx(1)
    assert xyz(message.twist.twist.linear) + xyz(message.twist.twist.angular) == pytest.approx(twist(state))
    covariance = estimate.covariance if has_covariance else np.zeros((len(names),) * 2)
    for part, function in ((message.pose, lambda state: pick(state, POSE)), (message.twist, twist)):
        jacobian = approx_fprime(state, function).reshape(6, -1)
        np.testing.assert_allclose(part.covariance.reshape(6, 6), jacobian @ covariance @ jacobian.T, atol=1e-4)


@given(size=st.integers(1, 12), has_covariance=st.booleans(), stamp=STAMPS)
def test_a_belief_is_exact(size, has_covariance, stamp):
    names = [f"s{index}" for index in range(size)]
    estimate, _ = made_up(names, stamp, has_covariance)
    message = deserialize_message(BeliefEncoder(names, has_covariance)(estimate), Float64MultiArray)
    belief = decode_belief(message, names)
    assert (belief.stamp, belief.status) == (stamp, Status.AMBIGUOUS)
    np.testing.assert_array_equal(belief.state, estimate.state)
    np.testing.assert_array_equal(belief.covariance, estimate.covariance)


@pytest.mark.parametrize(
    ("names", "data", "words"),
    [("yx", [1, 0, 1, 0, 5, 6], "same settings"), ("xy", [1, 0, 1, 0, 5], "cut short"), ("xy", [], "cut short")]
    + [("xy", data, "impossible") for data in ([1, 0, 9, 0, 5, 6], [1, 0, 1, 0, 5, np.nan])],
)
def test_a_foreign_or_damaged_belief_is_refused(names, data, words):
    message = deserialize_message(BeliefEncoder("xy", False)(made_up("xy", 1, False)[0]), Float64MultiArray)
    message.data = [float(value) for value in data]
    with pytest.raises(InputError, match=words):
        decode_belief(message, names)
