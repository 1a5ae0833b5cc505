"""Experiments over DDS: with the simulator and the observer, and against a vehicle that the test plays."""

import signal

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped, Twist, TwistStamped
from nav_msgs.msg import Odometry
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64, Float64MultiArray, MultiArrayDimension
from std_srvs.srv import SetBool
from support import CONFIG, SECOND

from observer_nodes import Status, load_settings

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def start(ros, node, config, *values):
    values = [f"config:={CONFIG / config}.yaml", *values]
    return ros.python(
        "-m", f"observer_nodes.ros.{node}_node", "--ros-args", *(a for v in values for a in ("-p", v))
    )


def close_the_loop(ros, config, speed):
    """Return the result by name, and the true states."""
    results, truths = ros.listen(JointState, "/sensing/result", LATCHED), ros.listen(JointState, "/simulator/truth")
    assert ros.command("check", CONFIG / f"{config}.yaml").wait() == 0
    values = "use_sim_time:=true", f"simulation.real_time_factor:={speed}"
    *_, simulator = (start(ros, node, config, *values) for node in ("observer", "sensing", "simulator"))
    ros.until(lambda: results and simulator.popen.poll() == 0)
    return dict(zip(results[0].name, results[0].position, strict=True)), np.array([t.position for t in truths])


def belief(ros, names, state, status=Status.TRACKING):
    stamp = divmod(ros.node.get_clock().now().nanoseconds, SECOND)
    covariance = np.diag((0.2 * np.array(state)) ** 2)
    message = Float64MultiArray(data=[*map(float, (*stamp, status, 0, *state, *covariance.ravel()))])
    message.layout.dim = [MultiArrayDimension(), MultiArrayDimension(label=names)]
    return message


@pytest.mark.long
@pytest.mark.xdist_group("rover_search")
def test_a_rover_finds_the_beacon_by_twists(ros):
    twists, places = ros.listen(Twist, "/cmd_vel"), ros.listen(PoseStamped, "/simulator/vehicle")
    found = ros.listen(PoseWithCovarianceStamped, "/sensing/found", LATCHED)
    result, truths = close_the_loop(ros, "rover_search", 2.0)
    assert np.hypot(result["x"] - truths[-1, 0], result["y"] - truths[-1, 1]) < 0.25
    assert found[0].pose.pose.position.x == result["x"]
    speeds = np.array([(each.linear.x, each.linear.y, each.angular.z) for each in twists])
    assert (np.abs(speeds).max(axis=0) <= (0.6, 0.0, 1.0)).all() and speeds[:, 0].max() > 0.3
    assert not speeds[-1].any()
    assert max(max(abs(each.pose.position.x), abs(each.pose.position.y)) for each in places) < 8.0


@pytest.mark.long
@pytest.mark.xdist_group("tank_experiment")
def test_the_tanks_constants_are_learnt_and_written(ros):
    result, truths = close_the_loop(ros, "tank_experiment", 15.0)
    written = load_settings(ros.folder / "learnt.yaml")
    for index, name in enumerate(["upper_outlet", "lower_outlet", "pump_gain"], 2):
        assert abs(result[name] - truths[-1, index]) < 4 * result[f"std_{name}"]
        assert written.initial[name] == pytest.approx(result[name], rel=1e-3)
        assert written.initial_std[name] == pytest.approx(result[f"std_{name}"], rel=1e-2)
    assert truths[:, :2].max() < 0.6


@pytest.mark.long
@pytest.mark.xdist_group("tank_experiment")
def test_the_pump_gets_its_safe_value_whenever_no_plan_is_followed(ros):
    commands, reports = ros.listen(Float64, "/pump"), ros.listen(DiagnosticArray, "/diagnostics")
    node = start(ros, "sensing", "tank_experiment", "sensing.inputs.pump.safe:=0.123", "sensing.rate:=20.0")
    beliefs = ros.publisher(Float64MultiArray, "/observer/belief")

    def say(status=Status.TRACKING):
        names = "upper,lower,upper_outlet,lower_outlet,pump_gain"
        beliefs.publish(belief(ros, names, [0.02, 0.02, 0.03, 0.03, 0.04], status))

    def is_safe(reason):
        return commands and reports and reason in reports[-1].status[0].message and commands[-1].data == 0.123

    def is_planned():
        return commands[-1].data != 0.123

    ros.until(lambda: is_safe("no estimate"))
    ros.until(is_planned, say)
    ros.until(lambda: is_safe("stale estimate"))
    ros.until(is_planned, say)
    ros.until(lambda: is_safe("lost estimate"), lambda: say(Status.LOST))
    ros.call(SetBool, "/sensing/enable", data=False)
    ros.until(lambda: is_safe("disabled"), say)
    ros.call(SetBool, "/sensing/enable", data=True)
    ros.until(is_planned, say)
    assert node.stop(signal.SIGTERM) == 0
    ros.until(lambda: commands[-1].data == 0.123)
    assert all(0.0 <= each.data <= 1.0 for each in commands)


@pytest.mark.long
@pytest.mark.xdist_group("rover_search")
@pytest.mark.parametrize("output", ["twist_stamped", "goal"])
def test_the_other_outputs_lead_away_and_then_stop(ros, output):
    heard = ros.listen(*((PoseStamped, "/goal_pose") if output == "goal" else (TwistStamped, "/cmd_vel")))
    start(ros, "sensing", "rover_search", f"sensing.output:={output}")
    poses, beliefs = ros.publisher(Odometry, "/odom"), ros.publisher(Float64MultiArray, "/observer/belief")

    def say():
        pose = Odometry()
        pose.header.stamp, pose.header.frame_id = ros.node.get_clock().now().to_msg(), "field"
        pose.pose.pose.position.x = -3.0
        poses.publish(pose)
        beliefs.publish(belief(ros, "x,y", [4.0, 5.0]))

    def motion():
        last = heard[-1]
        return (
            np.hypot(last.pose.position.x + 3.0, last.pose.position.y) if output == "goal" else last.twist.linear.x
        )

    ros.until(lambda: heard and motion() > 0.3, say)
    assert heard[-1].header.frame_id == ("field" if output == "goal" else "base_link")
    ros.call(SetBool, "/sensing/enable", data=False)
    ros.until(lambda: motion() == 0.0, say)
