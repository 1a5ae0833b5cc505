"""The live node names a cause, and its estimates stay those of the library."""

import math

import numpy as np
import pytest
from geometry_msgs.msg import PointStamped
from ros_observer import START, TRACKER, Observer, point
from support import SECOND, feed

from observer_nodes import Estimator, load_settings
from observer_nodes.problem import Problem
from observer_nodes.ros.common.writer import writers


def two_sensors(count, factor):
    """Both see a target on a circle, and the second reads `factor` times the truth."""
    random, samples = np.random.default_rng(0), []
    for step in range(count):
        true = 5 * np.array([math.cos(step / 100), math.sin(step / 100)])
        reading = (true + random.normal(0, 0.1, 2)) * (factor if step % 2 else 1)
        samples.append((START + step * SECOND // 20, "array" if step % 2 else "fix", reading.tolist()))
    return samples


def send(observer, samples):
    for stamp, channel, values in samples:
        observer.send([(stamp, values)], f"/{channel}")


ARRAY = {"sensors.array.type": "geometry_msgs/msg/PointStamped", "sensors.array.stamp": "header.stamp"}


def test_a_trial_names_the_unit_and_changes_no_estimate(ros):
    observer, samples = Observer.run(ros, settings=ARRAY), two_sensors(340, 1000.0)
    send(observer, samples)
    message = observer.until_says("array", "millimetres, not metres?")["message"]
    assert "`sensors.array.scale: 0.001`" in message and "calibration" not in message
    assert "Look for a disturbance" not in observer.report("fix")["message"]
    right = feed(Estimator(load_settings(TRACKER, ARRAY)), samples)
    assert observer.states.tolist() == [estimate.state.tolist() for estimate in right]


def test_scale_applies_to_live_messages(ros):
    observer = Observer.run(ros, settings={"sensors.fix.scale": "[0.001, -1]", "sensors.fix.shift": 2})
    observer.send([(START + step * SECOND // 10, [3000.0, 4.0]) for step in range(20)])
    assert observer.states[-1, :2] == pytest.approx([5.0, -2.0], abs=0.01)


def test_the_simulator_sends_what_scale_makes_right():
    problem = Problem(load_settings(TRACKER, {"sensors.fix.scale": [0.001, -1], "sensors.fix.shift": 2}))
    sent = writers(problem.topic_bindings()[:1], "map")["fix"].write(START, "fix", [5.0, -2.0])
    assert isinstance(sent, PointStamped) and sent == point(START, 3000.0, 4.0)


@pytest.mark.xdist_group("cases")
@pytest.mark.parametrize(
    ("case", "channel", "words"),
    [("twist_in_world_axes", "odom0", "in the world's axes"), ("gyro_sign_flipped", "imu0", "opposite sign")],
)
def test_the_diagnostics_name_a_cases_cause(ros, recordings, case, channel, words):
    folder = recordings / f"../cases/{case}"
    observer = Observer.run(ros, config=folder / "settings.yaml", settings={"use_sim_time": "true"})
    player = ros.command("play", folder / "log", "--rate", 4, "--wait", 200, "--type", "imu=sensor_msgs/msg/Imu")
    assert observer.until_says(channel, words)["level"] == 1
    assert player.wait() == 0
