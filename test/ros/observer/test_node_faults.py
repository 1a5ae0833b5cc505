"""Bad messages, bad stamps and bad connections, through DDS."""

import math
import signal

import numpy as np
import pytest
from geometry_msgs.msg import PointStamped
from nav_msgs.msg import Odometry
from rclpy.qos import qos_profile_sensor_data
from rclpy.serialization import serialize_message
from ros_observer import START, TRACKER, Observer, expected, point, track
from sensor_msgs.msg import Range
from std_msgs.msg import Float64MultiArray, Header, String
from support import SECOND

from observer_nodes import Estimator, load_settings
from observer_nodes.ros.common.messages import to_time

OK, WARN, ERROR = 0, 1, 2
RELIABLE = {f"sensors.{name}.reliability": "reliable" for name in ("array", "sonar", "wheels")}


def wheels(stamp, x, variance=0.0, w=1.0):
    message = Odometry(header=Header(stamp=to_time(stamp)))
    message.pose.pose.position.x, message.pose.pose.orientation.w = x, w
    message.pose.covariance[0] = variance
    return message


def test_bad_values_are_skipped_counted_and_named(ros):
    observer, good = Observer.run(ros, settings=RELIABLE), track(range(4))
    observer.send(good[:2])
    fix, later = ros.publisher(PointStamped, "/fix"), good[2][0]
    for bad in (
        point(later, math.nan, math.nan),
        point(later, y=-math.inf),
        point(later, 1e30),
        point(later, frame_id="odom"),
    ):
        fix.publish(bad)
    sonar = ros.publisher(Range, "/sonar")
    for value in (0.1, 9.0, math.inf):
        sonar.publish(Range(header=Header(stamp=to_time(later)), min_range=0.5, max_range=4.0, range=value))
    ros.publisher(Float64MultiArray, "/array").publish(Float64MultiArray(data=[1.0]))
    odometry = ros.publisher(Odometry, "/wheels")
    odometry.publish(wheels(later, 1.0, w=0.0))

    wanted = {
        "fix": {"invalid": 3, "wrong_frame": 1},
        "sonar": {"out_of_range": 3},
        "array": {"malformed": 1},
        "wheels": {"bad_quaternion": 1},
    }
    for channel, counts in wanted.items():
        observer.until_counts(channel, **counts)
        assert f"Dropped a message on /{channel}" in observer.process.output
    assert "frame_id is 'odom', not 'map'" in observer.process.output
    observer.send(good[2:])
    np.testing.assert_array_equal(observer.states, [estimate.state for estimate in expected(good)])


def test_a_messages_covariance_counts_and_zero_is_unknown(ros):
    observer, library = Observer.run(ros, settings=RELIABLE), Estimator(load_settings(TRACKER))
    odometry = ros.publisher(Odometry, "/wheels")
    odometry.publish(wheels(START, 3.0, variance=4.0))
    odometry.publish(wheels(START + 1, 5.0))
    ros.until(lambda: len(observer.beliefs) == 2)
    library.add(START, "wheels", [3.0, 0.0, 4.0, 0.0, 0.0, 0.1**2])
    library.add(START + 1, "wheels", [5.0, 0.0, 0.1**2, 0.0, 0.0, 0.1**2])
    np.testing.assert_array_equal(observer.states[-1], library.estimate().state)
    assert observer.beliefs[0].data[8] == pytest.approx(1 / (1 / 100**2 + 1 / 4))


def test_odd_stamps_neither_freeze_it_nor_turn_its_output_back(ros):
    observer, good = Observer.run(ros), track(range(30))
    future, ancient = (START + 10**6 * SECOND, [9.0, 9.0]), (SECOND, [9.0, 9.0])
    samples = [*good[:10], good[9], future, *good[10:15], ancient, *good[16:20], good[15], *good[20:]]
    observer.send(samples, answers=30)
    assert observer.stamps == sorted(observer.stamps)
    np.testing.assert_array_equal(observer.states[-1], expected(good)[-1].state)
    observer.until_counts("fix", used=30, duplicate=1, future=1, late=1)


def test_a_zero_stamp_and_a_missing_header_take_the_time_of_arrival(ros):
    observer = Observer.run(ros, settings={**RELIABLE, "estimator.max_jump": 1e3})
    array, before = ros.publisher(Float64MultiArray, "/array"), ros.node.get_clock().now().nanoseconds
    observer.send([(0, [1.0, 1.0])])
    array.publish(Float64MultiArray(data=[1.0, 1.0]))
    ros.until(lambda: len(observer.beliefs) == 2)
    assert before <= observer.stamps[0] < observer.stamps[1] <= ros.node.get_clock().now().nanoseconds


@pytest.mark.parametrize("qos", [qos_profile_sensor_data, 10], ids=["best_effort", "reliable"])
def test_both_kinds_of_publisher_connect_by_default(ros, qos):
    observer = Observer.run(ros)
    array = ros.publisher(Float64MultiArray, "/array", qos)
    ros.until(lambda: observer.beliefs, lambda: array.publish(Float64MultiArray(data=[7.0, 8.0])))
    assert observer.states[0][:2] == pytest.approx([7, 8], abs=1e-3)


def test_each_kind_of_bad_connection_is_diagnosed(ros):
    observer = Observer.run(ros, settings={"sensors.wheels.type": "nav_msgs/msg/Odometry"})
    best_effort = ros.node.create_publisher(PointStamped, "/fix", qos_profile_sensor_data)
    ros.node.create_publisher(String, "/wheels", 1)
    wrong = ros.node.create_publisher(String, "/sonar", 1)
    assert observer.until_says("fix", "'bench' publishes /fix with incompatible QoS")["level"] == ERROR
    assert observer.until_says("wheels", "as std_msgs/msg/String, not nav_msgs/msg/Odometry")["level"] == ERROR
    assert observer.until_says("sonar", "has no field 'range'")["level"] == ERROR
    assert observer.until_says("array", "Nothing publishes /array")["level"] == WARN
    assert all(words in observer.process.output for words in ("QoS", "not nav_msgs", "Nothing publishes /array"))

    ros.node.destroy_publisher(best_effort)
    ros.node.destroy_publisher(wrong)
    del wrong  # DDS allows one type on a topic in a process
    ros.publisher(Range, "/sonar")
    observer.until_says("sonar", "/sonar has a publisher, but no message has come")
    observer.send(track([0]))
    observer.until_counts("fix", level=OK, used=1)


def test_one_of_its_own_topics_under_another_type_is_diagnosed(ros):
    observer = Observer.run(ros, "--remap", "fix:=/observer/odometry")
    assert observer.until_says("fix", "/observer/odometry as ")["level"] == ERROR


def test_overload_drops_the_oldest_and_counts_them(ros):
    observer, samples = Observer.run(ros, settings={"sensors.fix.queue": 10}), track(range(1))
    observer.send(samples)
    flood = [(START + step * 1000, [0.0, 0.0]) for step in range(1, 901)]
    observer.process.popen.send_signal(signal.SIGSTOP)
    observer.send(flood, answers=0)
    observer.process.popen.send_signal(signal.SIGCONT)
    ros.until(lambda: observer.stamps[-1] == flood[-1][0])
    report = observer.until_counts("fix", missed=901 - len(observer.beliefs), used=len(observer.beliefs))
    assert report["missed"] > 0
    assert "the queue was full" in observer.process.output


def test_two_publishers_on_a_topic_are_not_taken_for_a_loss(ros):
    observer, samples = Observer.run(ros), track(range(12))
    observer.send(samples[:8])
    second = ros.publisher(PointStamped, "/fix")
    observer.until_counts("fix", publishers=2)
    for step in (8, 10):
        second.publish(point(samples[step][0], *samples[step][1]))
        observer.send([samples[step + 1]], answers=2)
    assert "missed" not in observer.until_counts("fix", used=12)


def test_bytes_that_are_no_message_do_not_stop_it(ros):
    """So it is with a Range from Humble, or with any type that the two sides define differently."""
    observer = Observer.run(ros)
    ros.publisher(PointStamped, "/fix").publish(serialize_message(point(START))[:-9])
    observer.send(track(range(2)))
    assert observer.stamps == [stamp for stamp, _ in track(range(2))]


def test_poor_excitation_is_reported_by_state(ros):
    observer = Observer.run(ros, settings={"estimator.min_excitation": 1e9})
    observer.send(track(range(80)))
    estimate = expected(track(range(80)), {"estimator.min_excitation": 1e9})[-1]
    report = observer.until_says("estimate", estimate.excitation_warning)
    assert (report["level"], report["poorly_excited"]) == (WARN, "True")
    assert float(report["excitation"]) == pytest.approx(estimate.excitation, rel=1e-5)
    assert report["weakest_state"] in estimate.excitation_warning
