"""Services, `initialpose`, tuning and snapshots."""

import json
import math
import signal

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from rcl_interfaces.srv import DescribeParameters, GetParameters, SetParametersAtomically
from rclpy.parameter import Parameter
from ros_observer import TRACKER, Observer, expected, set_parameter, track
from std_srvs.srv import SetBool, Trigger
from support import feed

from observer_nodes import Estimator, load_settings


def set_state(ros, values):
    parameters = [Parameter(name, value=value).to_parameter_msg() for name, value in values.items()]
    return ros.call(SetParametersAtomically, "/observer/set_state", parameters=parameters).result


def assert_agree(observer, library, samples):
    observer.send(samples)
    estimates = feed(library, [(stamp, "fix", position) for stamp, position in samples])
    np.testing.assert_array_equal(observer.states[-1], estimates[-1].state)


def test_pause_and_reset(ros):
    observer, samples = Observer.run(ros), track(range(9))
    observer.send(samples[:3])
    assert ros.call(SetBool, "/observer/pause", data=True).success
    observer.send(samples[3:6], answers=0)
    observer.until_counts("fix", paused=3, used=3)
    observer.until_says("estimate", "Paused")
    ros.call(SetBool, "/observer/pause", data=False)
    observer.send(samples[6:])
    np.testing.assert_array_equal(observer.states[-1], expected(samples[:3] + samples[6:])[-1].state)

    assert ros.call(Trigger, "/observer/reset").success
    observer.until_counts("estimate", status="initialising", resets=1)
    observer.send(samples[:3])
    np.testing.assert_array_equal(observer.states[-3:], observer.states[:3])


def test_setting_the_state_by_service_and_from_rviz(ros):
    observer, library = Observer.run(ros), Estimator(load_settings(TRACKER))
    assert_agree(observer, library, track(range(3)))
    assert "Did you mean 'vx'" in set_state(ros, {"vxx": 1.0}).reason
    assert "finite" in set_state(ros, {"x": math.nan}).reason
    assert "not a number" in set_state(ros, {"x": "far"}).reason
    assert set_state(ros, {"x": 30, "vy": 1.5, "std.x": 0.01}).successful
    library.set_state({"x": 30, "vy": 1.5}, {"x": 0.01})
    assert_agree(observer, library, track([3]))

    rviz, pose = ros.publisher(PoseWithCovarianceStamped, "/initialpose"), PoseWithCovarianceStamped()
    pose.header.frame_id, pose.pose.pose.position.x, pose.pose.pose.position.y = "odom", -5.0, 6.0
    pose.pose.covariance[[0, 7, 35]] = 0.25, 0.25, 0.07
    rviz.publish(pose)
    ros.until(lambda: "Its frame is 'odom', not 'map'" in observer.process.output)
    pose.header.frame_id = "map"
    rviz.publish(pose)
    observer.until_counts("estimate", resets=2)
    library.set_state({"x": -5, "y": 6}, {"x": 0.5, "y": 0.5})
    assert_agree(observer, library, track([4]))


def test_tuning_is_validated_and_needs_no_compile(ros):
    observer, library = Observer.run(ros), Estimator(load_settings(TRACKER))
    started = len(observer.process.output)
    assert_agree(observer, library, track(range(3)))
    refused = {
        "sensors.fix.std": -1.0,
        "sensors.fix.gate": "wide",
        "observer.type": "kalman_like",
        "node.rate": 5.0,
    }
    reasons = [set_parameter(ros, name, value).reason for name, value in refused.items()]
    for reason, words in zip(reasons, ["above 0", "expected a number", "read-only", "read-only"], strict=True):
        assert words in reason
    assert not set_parameter(ros, "sensors.fix.std", [1.0, 2.0, 3.0]).successful
    assert not set_parameter(ros, "sensors.fix.std", None).successful

    changes = {"sensors.fix.std": [1.0, 2.0], "process_noise.vx": 3, "observer.iterations": 2}
    assert all(set_parameter(ros, name, value).successful for name, value in changes.items())
    library.retune(changes)
    assert_agree(observer, library, track(range(3, 6)))
    assert "Compiling" not in observer.process.output[started:]
    assert (
        ros.call(GetParameters, "/observer/get_parameters", names=["process_noise.vx"]).values[0].integer_value == 3
    )
    (described,) = ros.call(DescribeParameters, "/observer/describe_parameters", names=["node.rate"]).descriptors
    assert described.read_only
    assert "In Hz" in described.description


def test_a_snapshot_survives_kill_9_and_a_reset_discards_it(ros, tmp_path):
    path, samples = tmp_path / "state" / "tracker.json", track(range(30))
    settings = {"node.snapshot": path, "node.snapshot_period": 0.01}  # so it dies while writing, often
    observer = Observer.run(ros, settings=settings)
    observer.send(samples[:10])
    ros.until(lambda: path.exists() and json.loads(path.read_text())["stamp"] == samples[9][0])
    assert observer.process.stop(signal.SIGKILL) == -signal.SIGKILL
    path.with_name(f".{path.name}.0123.partial").write_text("{")

    def restart(name, part):
        renames = ["--remap", f"fix:={name}", "--ros-args", "-r", f"__node:={name}"]
        observer = Observer.run(ros, *renames, settings={"node.snapshot": path}, name=f"/{name}")
        observer.send(samples[part], f"/{name}")
        np.testing.assert_array_equal(observer.states[-1], expected(samples[: part.stop])[-1].state)
        return observer

    assert restart("after_kill", slice(10, 20)).process.stop(signal.SIGTERM) == 0  # which writes a last one
    assert list(path.parent.iterdir()) == [path]
    restart("after_stop", slice(20, 30))
    ros.call(Trigger, "/after_stop/reset")
    ros.until(lambda: not path.exists())


@pytest.mark.parametrize(
    ("content", "words"),
    [("my notes", "is not a snapshot"), ('{"format": "observer_nodes snapshot", "version": 99}', "Upgrade")],
)
def test_a_file_that_is_no_snapshot_stops_start_up_and_is_kept(ros, tmp_path, content, words):
    path = tmp_path / "notes.txt"
    path.write_text(content)
    process = ros.command("run", TRACKER, "--set", f"node.snapshot={path}")
    assert process.wait() == 2
    assert words in process.output
    assert path.read_text() == content


def test_a_snapshot_that_cannot_be_written_is_diagnosed_and_does_not_stop_it(ros, tmp_path):
    path = tmp_path / "card" / "tracker.json"
    observer = Observer.run(ros, settings={"node.snapshot": path, "node.snapshot_period": 0.1})
    path.parent.rmdir()
    observer.send(track([0]))
    assert observer.until_says("estimate", "Cannot write the snapshot")["level"] == 2
    path.parent.mkdir()
    ros.until(lambda: "snapshot" not in observer.report("estimate")["message"])
    assert path.exists()
