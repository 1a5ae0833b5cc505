"""The simulator node, and the writer that turns its samples into messages."""

import functools

import numpy as np
import pytest
from geometry_msgs.msg import PoseStamped
from hypothesis import given
from hypothesis import strategies as st
from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import JointState, Range
from support import CONFIG, SECOND, shipped

from observer_nodes import InputError
from observer_nodes.messages.bindings import Binding
from observer_nodes.messages.fields import message_getter
from observer_nodes.messages.reader import Reader
from observer_nodes.problem import Problem
from observer_nodes.ros.common.messages import from_time
from observer_nodes.ros.common.writer import writers
from observer_nodes.settings.channels import InputSettings, Selection
from observer_nodes.simulation.world import World


def simulator(ros, name, *parameters):
    arguments = [part for value in (f"config:={CONFIG / name}.yaml", *parameters) for part in ("-p", value)]
    return ros.python("-m", "observer_nodes.ros.simulator_node", "--ros-args", *arguments)


def binding(channel, kind, fields, **settings):
    return Binding(channel, InputSettings(topic="data", type=kind, fields=fields, **settings), len(fields), {})


def read_back(binding, message):
    message = deserialize_message(serialize_message(message), type(message))
    return Reader(binding, binding.message_type, functools.partial(message_getter, message)).read(message, 7)


def test_on_the_wall_clock_it_publishes_the_samples_of_its_seed(ros):
    ranges, truths = ros.listen(Range, "/range"), ros.listen(JointState, "/simulator/truth")
    poses, before = ros.listen(PoseStamped, "/pose"), ros.node.get_clock().now().nanoseconds
    process = simulator(ros, "beacon_search", "simulation.duration:=2", "simulation.seed:=5")
    settings = shipped("beacon_search")
    world = World(Problem(settings), np.random.default_rng([5, 0]))
    samples = [sample for _ in range(round(2 * settings.simulation.rate)) for sample in world.step()]
    readings = [sample for sample in samples if sample.channel == "radio"]
    ros.until(lambda: len(ranges) == len(truths) == len(readings) and len(poses) + len(ranges) == len(samples))
    assert process.wait() == 0

    start = from_time(poses[0].header.stamp)
    assert before < start < ros.node.get_clock().now().nanoseconds - 2 * SECOND
    assert [from_time(each.header.stamp) - start for each in ranges] == [sample.stamp for sample in readings]
    assert [each.range for each in ranges] == pytest.approx([sample.values[0] for sample in readings])
    assert list(truths[-1].position) == readings[-1].truth.tolist()


def test_the_vehicle_follows_pose_setpoints_and_ignores_those_that_are_not_finite(ros):
    ros.listen(Range, "/range")
    poses, setpoint = ros.listen(PoseStamped, "/pose"), PoseStamped()
    pace = "use_sim_time:=true", "simulation.real_time_factor:=5", "simulation.duration:=10000"
    process = simulator(ros, "active_search", *pace)
    publisher = ros.publisher(PoseStamped, "/sensing/setpoint")
    setpoint.pose.position.x = float("nan")
    ros.until(lambda: "not finite" in process.output and poses, lambda: publisher.publish(setpoint))
    setpoint.pose.position.x = 7.0
    ros.until(lambda: abs(poses[-1].pose.position.x - 7) < 1e-3, lambda: publisher.publish(setpoint))
    assert process.stop() == 0


@pytest.mark.parametrize(
    ("name", "parameters", "complaint"),
    [
        ("beacon_search", ["simulation.real_time_factor:=3"], "needs use_sim_time"),
        ("beacon_search", ["sensors.radio.type:=sensor_msgs/msg/Rnge"], "Did you mean 'Range'"),
        ("uwb_tag", [], "type is missing"),
    ],
)
def test_what_it_cannot_simulate_is_refused(ros, name, parameters, complaint):
    process = simulator(ros, name, *parameters)
    assert process.wait() == 2
    assert complaint in process.output


@pytest.mark.parametrize(
    ("kind", "fields", "settings"),
    [
        ("sensor_msgs/msg/Range", ("range",), {"select": Selection(field="radiation_type", value="1")}),
        ("sensor_msgs/msg/Range", ("range",), {"select": Selection(field="header.frame_id", value="anchor")}),
        ("sensor_msgs/msg/Imu", ("orientation.yaw", "orientation.roll", "orientation.pitch"), {"frame_id": "imu"}),
        ("sensor_msgs/msg/JointState", ("position[elbow]", "position[wrist]", "velocity[wrist]"), {}),
        ("sensor_msgs/msg/TimeReference", ("time_ref.sec",), {}),
        ("sensor_msgs/msg/NavSatFix", ("position_covariance[4]",), {}),
        ("nav_msgs/msg/Path", ("poses[1].pose.position.x",), {}),
        ("std_msgs/msg/Float64MultiArray", ("data[2]", "data[0]"), {}),
    ],
)
@given(values=st.lists(st.floats(-1.5, 1.5), min_size=3, max_size=3), stamp=st.integers(1, 2**31 * SECOND - 1))
def test_a_binding_reads_back_what_was_written(kind, fields, settings, values, stamp):
    bound, values = binding("a", kind, fields, **settings), values[: len(fields)]
    read = read_back(bound, writers([bound], "map")["a"].write(stamp, "a", values))
    expected = [round(value) for value in values] if "Time" in kind else values
    assert read == (7 if "Array" in kind else stamp, pytest.approx(expected, abs=1e-6))


def test_channels_that_share_a_message_fill_in_a_part_each():
    kind = "geometry_msgs/msg/PointStamped"
    first, second = binding("a", kind, ("point.x",)), binding("b", kind, ("point.y",))
    writer = writers([first, second], "map")["a"]
    assert writer.write(10, "a", [1.0]) is writer.write(20, "a", [2.0]) is None
    message = writer.write(20, "b", [3.0])
    assert (read_back(first, message), read_back(second, message)) == ((20, [2.0]), (20, [3.0]))


@pytest.mark.parametrize("field", ["point.w", "point", "header.frame_id"])
def test_a_field_that_holds_no_number_is_refused(field):
    with pytest.raises(InputError, match=r"inputs\.a"):
        writers([binding("a", "geometry_msgs/msg/PointStamped", (field,))], "map")
