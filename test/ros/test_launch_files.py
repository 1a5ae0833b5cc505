"""The colcon-built package: its executables, and its launch files under the real `ros2 launch`."""

import os
import signal
from pathlib import Path

import numpy as np
import pytest
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import JointState
from support import CONFIG, ROOT

import observer_nodes

pytestmark = pytest.mark.xdist_group("closed_loop")


def place(odometry):
    position = odometry.pose.pose.position
    return np.array([position.x, position.y, position.z])


def test_the_tests_run_on_the_installed_package_which_is_complete(prefix):
    assert prefix in Path(observer_nodes.__file__).parents
    assert f"<version>{observer_nodes.__version__}</version>" in (ROOT / "package.xml").read_text()
    for source in (*CONFIG.glob("*.*"), *(ROOT / "launch").glob("*.py")):
        assert (prefix / "share/observer_nodes" / source.relative_to(ROOT)).read_bytes() == source.read_bytes()


@pytest.mark.parametrize("name", ["observer", "navigation", "sensing", "simulator"])
def test_each_node_has_an_executable(ros, prefix, name):
    node = ros.start(prefix / "lib/observer_nodes" / name)
    assert node.wait() == 2
    assert "There are no settings" in node.output


def test_the_demo_converges_and_ends_by_itself(ros, launch):
    estimates, truths = ros.listen(Odometry, "/observer/odometry"), ros.listen(PoseStamped, "/simulator/truth_pose")
    process = launch("demo")
    ros.until(lambda: process.popen.poll() is not None)
    assert process.wait() == 0
    assert process.output.count("process has finished cleanly") == 3, process.output
    truth = truths[-1].pose.position
    assert np.linalg.norm(place(estimates[-1]) - [truth.x, truth.y, truth.z]) < 0.5


def test_the_robots_nodes_start_in_a_namespace_and_end_on_ctrl_c(ros, launch):
    mavros = "/mavros/setpoint_trajectory/local"
    arguments = "namespace:=drone", "sensing:=true", f"command_topic:={mavros}"
    process = launch("observer", f"config:={CONFIG}/active_search.yaml", *arguments)
    ros.until(lambda: ros.node.count_publishers(mavros) and ros.node.count_publishers("/drone/sensing/setpoint"))
    ros.until(lambda: process.output.count("Active") == 2)
    ros.until(lambda: ros.node.count_subscribers("/drone/pose") == 2)
    ros.until(lambda: ros.node.count_publishers("/drone/observer/belief"))
    ros.until(lambda: ros.node.count_subscribers("/drone/observer/belief"))
    os.killpg(process.popen.pid, signal.SIGINT)
    assert process.wait() == 0
    assert process.output.count("process has finished cleanly") == 2, process.output


@pytest.mark.long
def test_an_experiment_runs_to_the_written_constants(ros, launch):
    truths, process = ros.listen(JointState, "/simulator/truth"), launch("experiment")
    ros.until(lambda: process.popen.poll() is not None)
    assert process.output.count("process has finished cleanly") == 3, process.output
    assert "pump_gain, lower_outlet cannot be seen" in process.output
    learnt = observer_nodes.load_settings(ros.folder / "learnt.yaml").initial
    truth = dict(zip(truths[-1].name, truths[-1].position, strict=True))
    assert learnt == pytest.approx({name: truth[name] for name in learnt}, abs=0.003) and len(learnt) == 3


def test_the_observer_runs_on_a_recording_to_its_end(ros, launch):
    beacon, angles = np.array([1.0, 29.0]), np.linspace(0, 12, 200)
    times, seeker = 100 + angles, beacon + np.c_[20 * np.cos(angles), 10 * np.sin(angles)]
    (log := ros.folder / "log").mkdir()
    for topic, columns, values in [
        ("pose", "pose.position.x,pose.position.y", seeker),
        ("range", "range", np.linalg.norm(seeker - beacon, axis=1)),
    ]:
        np.savetxt(log / f"{topic}.csv", np.c_[times, values], "%.6f", ",", header=f"time,{columns}", comments="")
    estimates = ros.listen(Odometry, "/observer/odometry")
    process = launch("bag", f"config:={CONFIG}/beacon_search.yaml", f"bag:={log}", "rate:=3")
    ros.until(lambda: process.popen.poll() is not None)
    assert process.output.count("process has finished cleanly") == 2, process.output
    assert estimates[-1].header.stamp.sec == 112
    assert np.linalg.norm(place(estimates[-1])[:2] - beacon) < 0.2
