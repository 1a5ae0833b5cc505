"""The quadrotor's whole chain over DDS: the simulator, both observers and the planner."""

import importlib.util
import signal

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from PIL import Image
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray
from support import CONFIG

from observer_nodes.ros.common.messages import from_time

# A mark, and not a skip of the module, so that a run which leaves out the long tests reports no skip.
pytestmark = [
    pytest.mark.skipif(not importlib.util.find_spec("rotorpy"), reason="the extra `physics` is not installed"),
    pytest.mark.xdist_group("quadrotor_search"),
]
NEAR = {
    "simulation.truth.x": -10.0,
    "simulation.truth.y": -35.0,
    "simulation.truth_range.x": 1.0,
    "simulation.truth_range.y": 1.0,
}
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def place(pose):
    return np.array([pose.position.x, pose.position.y, pose.position.z])


def test_the_demo_finds_the_target_and_animates_the_flight(ros):
    demo = ros.command("demo", "quadrotor_search", *(f"--set={key}={value}" for key, value in NEAR.items()))
    ros.until(lambda: demo.popen.poll() is not None, patience=600)
    assert demo.wait() == 0 and "reported as found" in demo.output, demo.output
    with Image.open(path := ros.folder / "out" / "demo" / "demo.gif") as animation:
        assert animation.n_frames > 30 and path.stat().st_size < 10**6


def test_the_vehicle_stops_clear_of_the_target_when_the_observer_is_killed(ros):
    values = {"config": CONFIG / "quadrotor_search.yaml", "use_sim_time": "true", **NEAR}
    arguments = ["--ros-args", *(part for key, value in values.items() for part in ("-p", f"{key}:={value}"))]
    flown, truths = ros.listen(PoseStamped, "/simulator/vehicle"), ros.listen(JointState, "/simulator/truth")
    beliefs, reports = (
        ros.listen(Float64MultiArray, "/observer/belief"),
        ros.listen(DiagnosticArray, "/diagnostics"),
    )
    names = ("observer", "navigation", "sensing", "simulator")
    observer, *_ = (ros.python("-m", f"observer_nodes.ros.{name}_node", *arguments) for name in names)
    ros.until(lambda: len(beliefs) > 15, patience=600)
    observer.stop(signal.SIGKILL)
    killed = from_time(flown[-1].header.stamp)
    ros.until(lambda: from_time(flown[-1].header.stamp) > killed + 12e9)

    path = np.array([place(each.pose) for each in flown])
    assert np.linalg.norm(path[-1] - path[-200]) < 3.0, "in 2 s at its top speed it would fly 12 m"
    assert np.linalg.norm(path - truths[0].position[:3], axis=1).min() > 10.0
    pilot = [status for report in reports for status in report.status if status.name == "sensing: pilot"]
    assert {"Sweep: no reading yet.", "Hold: stale estimate."} <= {status.message for status in pilot}


def test_the_launch_file_runs_it_to_a_latched_report(ros, launch):
    truths, process = ros.listen(JointState, "/simulator/truth"), launch("quadrotor")
    ros.until(lambda: "Found the target" in process.output, patience=600)
    found = ros.listen(PoseWithCovarianceStamped, "/sensing/found", LATCHED)
    ros.until(lambda: found and process.popen.poll() is not None)
    assert process.output.count("process has finished cleanly") == 4, process.output
    assert np.linalg.norm(place(found[0].pose.pose) - truths[0].position[:3]) < 4.0
