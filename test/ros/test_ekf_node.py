"""robot_localization's own parameter file, under its node's names and under the real `ros2 launch`."""

import math
import os
import signal

import pytest
import yaml
from geometry_msgs.msg import TransformStamped
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import GetParameters
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import Imu

pytestmark = pytest.mark.xdist_group("cases")

FILTER = {
    "two_d_mode": True,
    "frequency": 20.0,
    "odom0": "wheels",
    "odom0_config": [index in (6, 7, 11) for index in range(15)],
    "imu0": "imu",
    "imu0_config": [index in (5, 11) for index in range(15)],
}


def parameter_file(ros, **nodes):
    path = ros.folder / "ekf.yaml"
    path.write_text(yaml.safe_dump({name: {"ros__parameters": values} for name, values in nodes.items()}))
    return path


def drive(ros, topic):
    """Go straight on with an IMU that reads a yaw of 0.5, until the estimate has moved. Return the last one."""
    estimates = ros.listen(Odometry, topic)
    wheels, imu = ros.publisher(Odometry, "/wheels"), ros.publisher(Imu, "/imu")

    def publish():
        odometry, turn = Odometry(child_frame_id="base_link"), Imu()
        odometry.header.stamp = turn.header.stamp = ros.node.get_clock().now().to_msg()
        odometry.twist.twist.linear.x, turn.header.frame_id = 1.0, "imu_link"
        turn.orientation.z, turn.orientation.w = math.sin(0.25), math.cos(0.25)
        wheels.publish(odometry)
        imu.publish(turn)

    ros.until(lambda: estimates and estimates[-1].pose.pose.position.x > 2, publish)
    return estimates[-1]


def yaw(odometry):
    return 2 * math.atan2(odometry.pose.pose.orientation.z, odometry.pose.pose.orientation.w)


def test_the_node_takes_that_projects_parameters_and_a_lifecycle_manager(ros):
    arguments = [
        "--params-file",
        parameter_file(ros, local=FILTER),
        "-r",
        "__node:=local",
        "-p",
        "node.autostart:=false",
    ]
    ros.python("-m", "observer_nodes.ros.ekf_node", "--ros-args", *arguments, "-r", "odometry/filtered:=mine")
    for step in (Transition.TRANSITION_CONFIGURE, Transition.TRANSITION_ACTIVATE):
        assert ros.call(ChangeState, "/local/change_state", transition=Transition(id=step)).success
    estimate = drive(ros, "/mine")
    assert (estimate.header.frame_id, estimate.child_frame_id) == ("odom", "base_link")
    assert yaw(estimate) == pytest.approx(0.5, abs=0.01)
    assert ros.node.count_subscribers("/set_pose") == 1


def test_the_executable_ukf_node_runs_the_unscented_filter_under_any_name(ros, prefix):
    arguments = "--params-file", parameter_file(ros, local=FILTER), "-r", "__node:=local"
    ros.start(prefix / "lib/observer_nodes/ukf_node", "--ros-args", *arguments)
    assert yaw(drive(ros, "/odometry/filtered")) == pytest.approx(0.5, abs=0.01)
    (observer,) = ros.call(GetParameters, "/local/get_parameters", names=["observer.type"]).values
    assert observer.string_value == "ukf"


def test_the_launch_file_runs_both_filters_with_the_mounting_from_tf(ros, launch):
    messages = pytest.importorskip("tf2_msgs.msg", reason="tf2_msgs is not installed")
    mount = TransformStamped(child_frame_id="imu_link")
    mount.header.frame_id = "base_link"
    mount.transform.rotation.z, mount.transform.rotation.w = math.sin(0.1), math.cos(0.1)
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    static = ros.node.create_publisher(messages.TFMessage, "/tf_static", latched)
    static.publish(messages.TFMessage(transforms=[mount]))
    heard = ros.listen(messages.TFMessage, "/tf")
    process = launch("ekf", f"config:={parameter_file(ros, near=FILTER, far={**FILTER, 'world_frame': 'map'})}")
    ros.until(lambda: process.output.count("Active") == 2)
    local, estimate = ros.listen(Odometry, "/odometry/local"), drive(ros, "/odometry/filtered")
    assert (estimate.header.frame_id, local[-1].header.frame_id) == ("map", "odom")
    assert yaw(estimate) == pytest.approx(0.3, abs=0.01)
    links = {(each.header.frame_id, each.child_frame_id) for message in heard for each in message.transforms}
    assert links == {("map", "odom"), ("odom", "base_link")}
    os.killpg(process.popen.pid, signal.SIGINT)
    assert process.wait() == 0
