"""The shipped arm, live: joints by name in, velocities by name out."""

import numpy as np
import pytest
from ros_observer import START, Observer
from sensor_msgs.msg import JointState
from support import CONFIG, shipped, simulated_samples

from observer_nodes.ros.common.messages import from_time, to_time

pytestmark = pytest.mark.uncompiled


def test_the_arm_reads_joints_by_name_and_publishes_their_velocities(ros):
    samples = simulated_samples(shipped("two_link_arm"), steps=400)
    states = ros.listen(JointState, "/observer/state")
    # Best effort loses what is sent before the node, too, has seen the match.
    lossless = {"sensors.angles.queue": 1000, "sensors.angles.reliability": "reliable"}
    Observer.run(ros, config=CONFIG / "two_link_arm.yaml", settings=lossless)
    publisher = ros.publisher(JointState, "/joint_states")
    ros.until(lambda: ros.node.count_publishers("/observer/state"))
    for torque, angles in zip(samples[::2], samples[1::2], strict=True):
        message = JointState(name=["gripper", "elbow", "shoulder"])
        message.header.stamp = to_time(START + angles.stamp)
        message.position, message.effort = [0.0, *angles.values[::-1]], [0.0, *torque.values[::-1]]
        publisher.publish(message)
    ros.until(lambda: states and from_time(states[-1].header.stamp) == START + angles.stamp)
    published = dict(zip(states[-1].name, states[-1].position, strict=True))
    velocities = [published["shoulder_velocity"], published["elbow_velocity"]]
    np.testing.assert_allclose(velocities, angles.truth[2:], atol=0.1)
    assert np.abs(angles.truth[2:]).max() > 0.5
