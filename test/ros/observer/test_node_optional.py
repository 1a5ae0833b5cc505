"""What the node does where tf2_msgs is installed, and where the package's own messages are built."""

import numpy as np
import pytest
from geometry_msgs.msg import TransformStamped
from nav_msgs.msg import Odometry
from rclpy.qos import DurabilityPolicy, QoSProfile
from ros_observer import START, Observer, expected, track
from scipy.spatial.transform import Rotation, Slerp
from sensor_msgs.msg import Range
from std_msgs.msg import Header
from support import CONFIG, SECOND

from observer_nodes import Status
from observer_nodes.ros.common.messages import from_time, to_time


@pytest.fixture
def tf_message():
    return pytest.importorskip("tf2_msgs.msg", reason="tf2_msgs is not installed").TFMessage


def transform(parent, child, stamp, position, rotation):
    message = TransformStamped(header=Header(stamp=to_time(stamp), frame_id=parent), child_frame_id=child)
    shift, turn = message.transform.translation, message.transform.rotation
    shift.x, shift.y, shift.z = map(float, position)
    turn.x, turn.y, turn.z, turn.w = map(float, rotation.as_quat())
    return message


def parts(message):
    shift, turn = message.transform.translation, message.transform.rotation
    return np.array([shift.x, shift.y, shift.z]), Rotation.from_quat([turn.x, turn.y, turn.z, turn.w])


def mower(ros, **settings):
    """Start the planar robot, and return it with a function that makes it give an estimate at a stamp."""
    reliable = {f"{key}.reliability": "reliable" for key in ("inputs.odometry", "sensors.beacon_1")}
    observer = Observer.run(ros, config=CONFIG / "plaza_mower.yaml", settings=reliable | settings)
    wheels, radio = ros.publisher(Odometry, "/odom"), ros.publisher(Range, "/range_1")
    driving = Odometry(header=Header(stamp=to_time(START)))
    driving.twist.twist.linear.x, driving.twist.twist.angular.z = 1.0, 0.3
    wheels.publish(driving)
    observer.until_counts("odometry", used=1)

    def correct(stamp):
        radio.publish(Range(header=Header(stamp=to_time(stamp)), range=13.0))
        ros.until(lambda: stamp in observer.stamps)
        return observer.states[-1][:3]

    return observer, correct


def test_the_pose_is_broadcast(ros, tf_message):
    heard = ros.listen(tf_message, "/tf")
    _, correct = mower(ros)
    x, y, yaw = correct(START + SECOND)
    (sent,) = ros.until(lambda: heard)[0].transforms
    assert (sent.header.frame_id, sent.child_frame_id) == ("map", "base_link")
    assert from_time(sent.header.stamp) == START + SECOND
    position, rotation = parts(sent)
    assert list(position) == [x, y, 0]
    assert (rotation * Rotation.from_euler("z", -yaw)).magnitude() == pytest.approx(0, abs=1e-12)


def test_map_to_odom_completes_the_robots_own_odometry(ros, tf_message):
    heard = ros.listen(tf_message, "/tf")
    observer, correct = mower(ros, **{"node.odom_frame_id": "odom"})
    x, y, yaw = correct(START + SECOND // 4)  # before the odometry has reached that time
    observer.until_says("estimate", "/tf has no odometry from 'odom' to 'base_link'")

    mount = np.array([0.2, 0.0, 0.3]), Rotation.from_euler("z", 0.5)
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    static, moving = (
        ros.publisher(tf_message, "/tf_static", latched),
        ros.node.create_publisher(tf_message, "/tf", 9),
    )
    static.publish(tf_message(transforms=[transform("footprint", "base_link", 0, *mount)]))
    ros.until(lambda: moving.get_subscription_count() == 2)
    observer.fresh_report("estimate")
    positions = np.array([[5.0, 6.0, 1.0], [6.0, 5.0, 1.2], [7.0, 3.0, 1.3]])
    turns = Rotation.from_euler("xyz", [[0.1, -0.2, 3.1], [0.1, -0.2, -3.1], [0.0, 0.0, -2.0]])  # through ±π
    for step in range(3):
        odometry = transform("odom", "footprint", START + step * SECOND, positions[step], turns[step])
        moving.publish(tf_message(transforms=[odometry]))

    def corrections():
        return [each for message in heard for each in message.transforms if each.header.frame_id == "map"]

    ros.until(lambda: len(corrections()) == 2)
    assert [(each.child_frame_id, from_time(each.header.stamp) - START) for each in corrections()] == [
        ("odom", SECOND),
        ("odom", 2 * SECOND),
    ]
    (shift, turn), footprint = parts(corrections()[-1]), Slerp([0, 1], turns[:2])(0.25)
    in_odom = 0.75 * positions[0] + 0.25 * positions[1] + footprint.apply(mount[0])
    assert shift + turn.apply(in_odom) == pytest.approx([x, y, in_odom[2]], abs=1e-5)
    tilt = (footprint * mount[1]).as_euler("xyz")[:2]
    assert (turn * footprint * mount[1]).as_euler("xyz") == pytest.approx([*tilt, yaw], abs=1e-5)
    ros.until(lambda: "/tf" not in observer.report("estimate")["message"])


def test_the_packages_own_messages(ros):
    own = pytest.importorskip("observer_nodes.msg", reason="the package's messages are not built")
    assert {status.name: getattr(own.ObserverStatus, status.name) for status in Status} == Status.__members__
    states, reports = (
        ros.listen(own.State, "/observer/estimate"),
        ros.listen(own.ObserverStatus, "/observer/status"),
    )
    observer, samples = Observer.run(ros), track(range(80))
    observer.send([samples[0], *samples], answers=80)
    ros.until(lambda: len(states) == 80 and reports and reports[-1].used[0] == 80)
    state, report, estimate = states[-1], reports[-1], expected(samples)[-1]
    assert (from_time(state.header.stamp), state.header.frame_id) == (estimate.stamp, "map")
    assert (state.names, state.status, state.resets) == (list(estimate.names), Status.TRACKING, 0)
    np.testing.assert_array_equal(state.state, estimate.state)
    np.testing.assert_array_equal(state.covariance, estimate.covariance.ravel())
    assert (report.observer, report.status, report.poorly_excited) == ("ekf", Status.TRACKING, False)
    assert (report.excitation, report.condition) == (estimate.excitation, estimate.condition)
    assert dict(zip(report.names, report.weakest_direction, strict=True)) == estimate.weakest_direction
    assert (report.channels[0], report.dropped[0]) == ("fix", 1)
    assert any("Dropped a message on /fix" in problem for problem in report.problems)
