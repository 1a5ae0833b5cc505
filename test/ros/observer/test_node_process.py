"""Starting and stopping the observer node, and the ways to give it settings."""

import os
import shutil
import signal

import numpy as np
import pytest
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState, GetState
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import GetParameters
from ros_observer import TRACKER, Observer, expected, track
from sensor_msgs.msg import JointState

from observer_nodes.ros.common.messages import from_time

NODE = ("-m", "observer_nodes.ros.observer_node", "--ros-args")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_it_publishes_the_librarys_estimates_and_ends_cleanly(ros, number):
    odometry, joints = ros.listen(Odometry, "/observer/odometry"), ros.listen(JointState, "/observer/state")
    observer, samples = Observer.run(ros), track(range(20))
    observer.send(samples)
    ros.until(lambda: len(odometry) == len(joints) == 20)
    for estimate, moving, named in zip(expected(samples), odometry, joints, strict=True):
        assert from_time(moving.header.stamp) == from_time(named.header.stamp) == estimate.stamp
        assert dict(zip(named.name, named.position, strict=True)) == {n: estimate[n] for n in estimate.names}
        assert (moving.pose.pose.position.y, moving.twist.twist.linear.x) == (estimate["y"], estimate["vx"])
        assert moving.pose.covariance[7] == estimate.covariance[1, 1]
    assert (moving.header.frame_id, moving.child_frame_id) == ("map", "target")
    assert observer.process.stop(number) == 0
    assert "Traceback" not in observer.process.output


def test_ctrl_c_during_the_compile_ends_cleanly(ros, tmp_path):
    process = ros.command("run", TRACKER, env={"OBSERVER_NODES_CACHE": str(tmp_path / "cache")})
    ros.until(lambda: "Compiling" in process.output)
    assert process.stop() == 0
    assert "Traceback" not in process.output


def test_ctrl_c_that_meets_a_callback_from_c_ends_cleanly(ros):
    program = (
        "import ctypes, signal, sys, rclpy; from observer_nodes.ros.common import process; "
        "callback = ctypes.CFUNCTYPE(None)(lambda: signal.raise_signal(signal.SIGINT)); "
        "sys.exit(process.main(lambda: callback() or rclpy.create_node('late'), []))"
    )
    process = ros.python("-c", program)
    assert (process.wait(), process.output) == (0, "")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["-p", "observer.type:=ekff"], ["observer.type", "'ekff'", "Did you mean 'ekf'"]),
        (["-p", "node.rat:=5"], ["node.rat = 5", "Did you mean 'rate'"]),
        (["-p", "sensors.fix.type:=geometry_msgs/PointStamp"], ["sensors.fix.type", "Did you mean 'PointStamped'"]),
        (["-p", "sensors.fix.fields:=[point.x, point.w]"], ["sensors.fix.fields", "'point.w'", "point.z"]),
        (["-p", "sensors.fix.topic:=gps-fix"], ["sensors.fix.topic = 'gps-fix'", "not a ROS name"]),
        (["-p", "node.child_frame_id:=map"], ["node.frame_id", "different names"]),
        (["-p", "use_sim_time:=1"], ["use_sim_time", "BOOL"]),
        (["-r", "fix:=no such"], ["ROS cannot start"]),
        (["--frobnicate"], ["--frobnicate"]),
    ],
)
def test_a_wrong_setting_stops_start_up(ros, arguments, words):
    process = ros.python(*NODE, "-p", f"config:={TRACKER}", *arguments)
    assert process.wait() == 2, process.output
    assert all(word in process.output for word in words), process.output
    assert "Traceback" not in process.output


def test_a_wrong_setting_is_named_even_if_ros_dies_while_it_shuts_down(ros):
    program = (
        "import os; from observer_nodes.ros import observer_node as node; "
        "node.ObserverNode.destroy_node = lambda _: os._exit(9); exit(node.main())"
    )
    process = ros.python("-c", program, "--ros-args", "-p", f"config:={TRACKER}", "-p", "node.rat:=5")
    assert process.wait() in (2, 9)  # before Kilted, shutting down destroys no node
    assert "Did you mean 'rate'" in process.output


@pytest.mark.parametrize(
    ("flags", "key"),
    [(["-p", "config:={}"], "/**"), (["--params-file", "{}"], "/**"), (["--params-file", "{}"], "ekf_node")],
)
def test_ros_parameters_read_as_the_commands_read_the_file(ros, tmp_path, flags, key):
    folder = tmp_path / "elsewhere"
    folder.mkdir()
    (folder / "mine.py").write_text("from observer_nodes.models.targets import constant_velocity as target\n")
    config = folder / "mine.yaml"
    config.write_text(TRACKER.read_text().replace("constant_velocity", '"mine.py:target"').replace("/**", key))
    process = ros.python(*NODE, *(flag.format(config) for flag in flags), "-p", "sensors.fix.std:=2")
    observer, samples = Observer(ros, process).ready(), track(range(5))
    observer.send(samples)
    np.testing.assert_array_equal(observer.states[-1], expected(samples, {"sensors.fix.std": 2})[-1].state)


def test_namespaces_names_and_remapping(ros):
    arguments = ["--remap", "fix:=gps", "--remap", "gps:=not_twice", "--remap", "~/odometry:=filtered"]
    odometry = ros.listen(Odometry, "/robot/filtered")
    renames = ["--ros-args", "-r", "__ns:=/robot", "-r", "__node:=tracker"]
    observer = Observer.run(ros, *arguments, *renames, name="/robot/tracker")
    observer.send(track(range(3)), "/robot/gps")
    ros.until(lambda: len(odometry) == 3)
    assert observer.until_counts("fix", used=3, publishers=1)["topic"] == "/robot/gps"


def test_a_lifecycle_manager_can_drive_it(ros):
    def change(transition):
        assert ros.call(ChangeState, "/observer/change_state", transition=Transition(id=transition)).success
        return ros.call(GetState, "/observer/get_state").current_state.label

    observer = Observer(ros, ros.command("run", TRACKER, "--set", "node.autostart=false"))
    assert ros.call(GetState, "/observer/get_state").current_state.label == "unconfigured"
    assert ros.call(GetParameters, "/observer/get_parameters", names=["initial.y"]).values[0].double_value == 2
    assert change(Transition.TRANSITION_CONFIGURE) == "inactive"
    samples = track(range(6))
    for part in (samples[:3], samples[3:]):
        ros.until(lambda: not ros.node.count_subscribers("/fix"))
        assert change(Transition.TRANSITION_ACTIVATE) == "active"
        observer.fresh_report("fix")
        observer.send(part)
        assert change(Transition.TRANSITION_DEACTIVATE) == "inactive"
    np.testing.assert_array_equal(observer.states[-1], expected(samples)[-1].state)

    assert change(Transition.TRANSITION_CLEANUP) == "unconfigured"
    change(Transition.TRANSITION_CONFIGURE)
    change(Transition.TRANSITION_ACTIVATE)
    observer.fresh_report("fix")
    observer.send(samples[:1])
    np.testing.assert_array_equal(observer.states[-1], observer.states[0])
    assert change(Transition.TRANSITION_ACTIVE_SHUTDOWN) == "finalized"
    assert observer.process.stop() == 0


def test_two_nodes_start_at_once_on_a_cold_then_a_corrupt_and_read_only_cache(ros, tmp_path):
    cache, config = tmp_path / "cache", tmp_path / "small.yaml"
    config.write_text(
        "model: {type: static, dimensions: 1}\nobserver: ekf\ninitial_std: {x: 1}\nsensors:\n"
        "  fix: {type: geometry_msgs/PointStamped, measurement: position, std: 1, reliability: reliable}"
    )

    def start_two(stage, *prefix):
        observers = []
        for name in (f"/{stage}_a", f"/{stage}_b"):
            rename = ["--remap", f"fix:={name}/fix", "--ros-args", "-r", f"__node:={name[1:]}"]
            process = ros.command("run", config, *rename, prefix=prefix, env={"OBSERVER_NODES_CACHE": str(cache)})
            observers.append(Observer(ros, process, name))
        for observer in observers:
            observer.ready().send([(1, [4.0])], f"{observer.name}/fix")
            assert observer.states[0] == pytest.approx([2.0])  # halfway from the guess, which is as sure
            assert observer.process.stop() == 0
        return "".join(observer.process.output for observer in observers)

    assert "Compiling" in start_two("cold")
    assert "Compiling" not in start_two("warm")
    for entry in cache.iterdir():
        entry.write_bytes(entry.read_bytes()[:-100] + bytes(50))
    # Root ignores permissions, but not in a user namespace of its own.
    unprivileged = ["unshare", "--user"] if os.geteuid() == 0 else []
    if unprivileged and not (shutil.which("unshare") and ros.start(*unprivileged, "true").wait() == 0):
        pytest.skip("root can write any folder, and `unshare` is not allowed here")
    cache.chmod(0o555)
    try:
        assert start_two("corrupt", *unprivileged).count("Cannot write the cache") >= 2
    finally:
        cache.chmod(0o755)
