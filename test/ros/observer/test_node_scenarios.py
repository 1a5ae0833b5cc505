"""Each shipped scenario's observer runs in the live node, and gives the library's estimates."""

import functools

import numpy as np
import pytest
from rclpy.serialization import deserialize_message, serialize_message
from ros_observer import START, Observer
from support import CONFIG, SCENARIOS, shipped

from observer_nodes import Estimator
from observer_nodes.messages.fields import message_getter
from observer_nodes.messages.reader import Reader
from observer_nodes.problem import Problem
from observer_nodes.ros.common.messages import decode_belief
from observer_nodes.ros.common.writer import writers
from observer_nodes.simulation.flown import seeker_of
from observer_nodes.simulation.world import World

ESTIMATES = 100


def messages(problem):
    """Yield topics and messages. A seeker flies a fixed path in place of the planner's."""
    world = World(problem, np.random.default_rng(0), seeker_of(problem))
    by_channel = writers(problem.topic_bindings(), "map")
    while True:
        t = world.stamp * 1e-9
        if len(world.seeker):
            world.steer(np.array([10 * np.cos(t), 10 * np.sin(t), 5 + np.sin(2 * t)])[: len(world.seeker)])
        for stamp, channel, values, _ in world.step():
            if (message := by_channel[channel].write(START + stamp, channel, values)) is not None:
                yield by_channel[channel].topic, message


def repeatable(bindings):
    """Settings under which no message is lost, and each has a stamp and a type that is installed."""
    overrides = {f"{binding.key}.reliability": "reliable" for binding in bindings}
    for binding in bindings:
        if binding.message_type.partition("/")[0] in ("", "std_msgs"):
            overrides[f"{binding.key}.type"] = "sensor_msgs/msg/JointState"
            overrides[f"{binding.key}.fields"] = [f"position[{binding.channel}_{i}]" for i in range(binding.size)]
            for option, value in getattr(binding.settings, "measurement", {}).items():
                if isinstance(value, list) and value[0] in binding.given_fields:
                    overrides[f"{binding.key}.measurement.{option}"] = [f"position[{field}]" for field in value]
    return overrides


@pytest.mark.parametrize("name", SCENARIOS)
def test_the_live_node_gives_the_librarys_estimates(ros, name):
    overrides = repeatable(Problem(shipped(name)).topic_bindings())
    problem = Problem(shipped(name, overrides))
    library, bindings = Estimator(problem), problem.topic_bindings()
    observer = Observer.run(ros, config=CONFIG / f"{name}.yaml", settings=overrides)
    publishers, readers = {}, []
    for binding in bindings:
        writer = writers(bindings, "map")[binding.channel]
        if binding.topic not in publishers:
            publishers[binding.topic] = ros.publisher(writer.kind, binding.topic)
        readers.append(Reader(binding, binding.message_type, functools.partial(message_getter, writer.kind())))
    for binding in bindings:  # else a first message may have to be sent again, and come after the second
        observer.until_counts(binding.channel, publishers=1)

    estimates = []
    for topic, message in messages(problem):
        publishers[topic].publish(message)
        arrived = deserialize_message(serialize_message(message), type(message))  # rounded to its float32s
        for reader in readers:
            if reader.binding.topic == topic and (sample := reader.read(arrived, 0)):
                estimates += library.add(sample[0], reader.binding.channel, sample[1])
        ros.until(lambda: len(observer.beliefs) == len(estimates))  # noqa: B023
        if len(estimates) >= ESTIMATES:
            break

    for message, estimate in zip(observer.beliefs, estimates, strict=True):
        belief = decode_belief(message, library.names)
        assert (belief.stamp, belief.status) == (estimate.stamp, estimate.status)
        np.testing.assert_array_equal(belief.state, estimate.state)
        np.testing.assert_array_equal(belief.covariance, estimate.covariance)
    report = observer.fresh_report("estimate")
    assert report["observer"] == library.program.observer_name
    assert report.keys() >= estimates[-1].extras.keys()
