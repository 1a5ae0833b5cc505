"""Latched topics, lists of readings, frames from TF, and the order of a backlog."""

import sys

import pytest
from geometry_msgs.msg import PointStamped, Pose, PoseArray, TransformStamped
from rclpy.qos import DurabilityPolicy, QoSProfile
from ros_observer import START, Observer, point, track
from std_msgs.msg import Empty, Header
from std_srvs.srv import Trigger
from support import SECOND

from observer_nodes.ros.common.executor import earliest
from observer_nodes.ros.common.messages import to_time

LATCHED = QoSProfile(depth=5, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def test_what_was_latched_is_read_and_nothing_is_read_twice(ros):
    latched, samples = ros.node.create_publisher(PointStamped, "/fix", LATCHED), track(range(6))
    for stamp, position in samples[:3]:
        latched.publish(point(stamp, *position))
    observer = Observer.run(ros)
    observer.until_counts("fix", used=3)
    latched.publish(point(samples[3][0], *samples[3][1]))
    observer.until_counts("fix", used=4)
    observer.send(samples[4:])  # from a second publisher, which is not latched
    observer.until_counts("fix", used=6, duplicate=0)
    ros.call(Trigger, "/observer/reset")
    observer.until_counts("fix", used=10)


def test_each_member_of_a_list_is_a_sample(ros):
    observer = Observer.run(
        ros, settings={"sensors.array.fields": "['poses[*].position.x', 'poses[*].position.y']"}
    )
    poses = [Pose(), Pose()]
    poses[0].position.x, poses[1].position.x = 4.0, 6.0
    array = ros.publisher(PoseArray, "/array")
    ros.until(
        lambda: observer.beliefs, lambda: array.publish(PoseArray(header=Header(stamp=to_time(START)), poses=poses))
    )
    observer.until_counts("array", used=2)
    assert observer.states[-1][0] == pytest.approx(5, abs=1e-3)


def test_a_frame_that_tf_does_not_have_is_named(ros):
    observer = Observer.run(ros, settings={"node.frame_id": "map"})
    ros.publisher(PointStamped, "/fix").publish(point(START, frame_id="camera"))
    assert "'map'" in observer.until_says("fix", "is in the frame 'camera'")["message"]


def test_a_fix_is_placed_by_static_and_moving_transforms(ros):
    kind = pytest.importorskip("tf2_msgs.msg", reason="tf2_msgs is not installed").TFMessage

    def link(parent, child, x):
        transform = TransformStamped(header=Header(stamp=to_time(START), frame_id=parent), child_frame_id=child)
        transform.transform.translation.x = x
        return kind(transforms=[transform])

    static, moving = (
        ros.node.create_publisher(kind, "/tf_static", LATCHED),
        ros.node.create_publisher(kind, "/tf", 9),
    )
    static.publish(link("rail", "camera", 100.0))
    observer = Observer.run(ros, settings={"node.frame_id": "map"})
    fix, stamps = ros.publisher(PointStamped, "/fix"), iter(range(START, START + 10**6 * SECOND, SECOND // 50))

    def publish():
        moving.publish(link("map", "rail", 20.0))
        fix.publish(point(next(stamps), 3.0, frame_id="camera"))

    ros.until(lambda: observer.beliefs and abs(observer.states[-1][0] - 123) < 0.01, publish)
    ros.until(lambda: "frame" not in observer.report("fix")["message"], publish)


@pytest.mark.parametrize(
    ("arrivals", "knows_arrival", "other", "first"),
    [
        ((1, 2), True, point(5), "a"),
        ((0, 0), True, point(5), "b"),
        ((1, 2), False, point(5), "b"),
        ((0, 0), False, Empty(), "a"),
    ],
)
def test_without_times_of_arrival_a_backlog_is_served_by_stamp(arrivals, knows_arrival, other, first):
    infos = [{"received_timestamp": arrival, "source_timestamp": sent} for sent, arrival in enumerate(arrivals, 1)]
    assert earliest({"b": (other, infos[1]), "a": (point(6), infos[0])}, knows_arrival) == first


def test_the_nodes_need_none_of_the_packages_for_recordings(ros):
    code = (
        "import sys, observer_nodes.ros.ekf_node, observer_nodes.ros.sensing_node, observer_nodes.cli.commands.run;"
        "from observer_nodes.dependencies import TOOLS;"
        "sys.exit(' '.join(TOOLS.keys() & sys.modules.keys() - {'scipy', 'backports'}) or 0)"  # numba tries scipy
    )
    process = ros.start(sys.executable, "-c", code)
    assert process.wait() == 0, process.output
