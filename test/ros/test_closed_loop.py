"""The simulator, the observer and the sensing node as separate processes, and the demo that runs them."""

import csv
import os
import signal
from decimal import Decimal

import numpy as np
import pytest
from geometry_msgs.msg import PoseStamped
from ros_observer import Observer
from rosbags.rosbag2 import Writer
from rosbags.typesys import Stores, get_typestore
from sensor_msgs.msg import JointState, Range
from support import CONFIG, SECOND, shipped
from wanderer import command

from observer_nodes.ros.common.messages import from_time

pytestmark = pytest.mark.xdist_group("closed_loop")
SEARCH = CONFIG / "active_search.yaml"


def record(ros, topics):
    """Return a list that fills with each message's time of arrival, topic and bytes."""
    recorded = []

    def keeper(topic):
        return lambda data, info: recorded.append((info["received_timestamp"], topic, data))

    for topic, kind in topics.items():
        ros.node.create_subscription(kind, topic, keeper(topic), 10_000, raw=True)
    return recorded


def write_bag(path, topics, recorded):
    store = get_typestore(Stores.LATEST)
    names = {topic: f"{kind.__module__.split('.')[0]}/msg/{kind.__name__}" for topic, kind in topics.items()}
    with Writer(path, version=9) as bag:
        connections = {topic: bag.add_connection(topic, name, typestore=store) for topic, name in names.items()}
        for received, topic, data in sorted(recorded):
            bag.write(connections[topic], received, data)


@pytest.mark.parametrize(("name", "duration", "speed"), [("active_search", 30, 2), ("van_der_pol", 4, 1)])
def test_separate_processes_converge_and_a_replay_gives_the_same_estimates(ros, name, duration, speed):
    config, settings = CONFIG / f"{name}.yaml", shipped(name)
    topics = {"/pose": PoseStamped, f"/{settings.sensors['radio'].topic}": Range}
    recorded, truths = record(ros, topics), ros.listen(JointState, "/simulator/truth")
    shared = ["--ros-args", "-p", f"config:={config}", "-p", "use_sim_time:=true"]
    pace = ["-p", f"simulation.duration:={duration}", "-p", f"simulation.real_time_factor:={speed}"]
    simulator = ros.python("-m", "observer_nodes.ros.simulator_node", *shared, *pace)
    every_message = {"inputs.seeker.reliability": "reliable", "sensors.radio.reliability": "reliable"}
    observer = Observer.run(ros, config=config, settings={"use_sim_time": True, **every_message})
    # The simulator waits for the sensing node, so all that listen are there before its first message.
    ros.until(lambda: "Waiting for a publisher" in simulator.output and ros.node.count_publishers("/pose"))
    sensing = ros.python("-m", "observer_nodes.ros.sensing_node", *shared)
    ros.until(lambda: simulator.popen.poll() is not None)
    assert simulator.wait() == 0, simulator.output
    ros.until(lambda: sum(topic == "/pose" for _, topic, _ in recorded) > duration * settings.simulation.rate)
    ros.until(lambda: sum(topic != "/pose" for _, topic, _ in recorded) == len(truths))

    write_bag(ros.folder / "bag", topics, recorded)
    assert command("replay", config, ros.folder / "bag", "--out", ros.folder / "replayed") == 0
    with (ros.folder / "replayed" / "estimates.csv").open() as file:
        rows = list(csv.DictReader(file))
    stamps = [int(Decimal(row["stamp"]) * SECOND) for row in rows]
    ros.until(lambda: observer.stamps[-1] >= stamps[-1])
    assert observer.stamps == stamps
    assert len(stamps) > 0.95 * len(truths)
    np.testing.assert_array_equal(
        observer.states, [[float(row[state]) for state in truths[0].name] for row in rows]
    )

    truth = {from_time(message.header.stamp): message.position for message in truths}
    errors = np.linalg.norm(observer.states - [truth[stamp] for stamp in stamps], axis=1)
    assert errors[-len(errors) // 10 :].max() < settings.simulation.tolerance < errors[0]
    assert (sensing.stop(signal.SIGTERM), observer.process.stop()) == (0, 0)


def has_ended(group):
    try:
        os.killpg(group, 0)
    except ProcessLookupError:
        return True
    return False


def test_the_demo_reports_the_error_and_draws_the_run(ros):
    demo = ros.command("demo")
    assert demo.wait() == 0, demo.output
    assert "simulator, observer, sensing" in demo.output
    assert "It has stayed below" in demo.output
    assert (ros.folder / "out" / "demo" / "demo.png").read_bytes().startswith(b"\x89PNG")
    assert "<svg" in (page := (ros.folder / "out" / "demo" / "report.html").read_text()) or "<img" in page
    assert not ros.node.count_publishers("/range"), "the demo must keep to a domain of its own"


def test_a_demo_that_misses_its_tolerance_says_so(ros):
    demo = ros.command("demo", "--set", "simulation.duration=1", "--set", "simulation.tolerance=1e-6")
    assert demo.wait() == 1, demo.output
    assert "did not settle" in demo.output


def test_a_node_that_refuses_its_settings_ends_the_demo(ros):
    demo = ros.command("demo", "--set", "sensing.max_sped=3")
    assert demo.wait() == 2
    assert "max_speed" in demo.output
    assert "Traceback" not in demo.output


@pytest.mark.parametrize(
    ("send", "number", "when", "status"),
    [
        (os.killpg, signal.SIGINT, "Starting", 130),  # a terminal's Ctrl-C goes to the whole group
        (os.killpg, signal.SIGINT, "Simulating", 130),
        (os.kill, signal.SIGTERM, "Simulating", 130),
        (os.kill, signal.SIGKILL, "Simulating", -signal.SIGKILL),
    ],
)
def test_a_signal_ends_the_demo_and_all_its_nodes(ros, send, number, when, status):
    demo = ros.command("demo", "--set", "simulation.duration=1000", "--set", "simulation.real_time_factor=1")
    ros.until(lambda: when in demo.output)
    send(demo.popen.pid, number)
    assert demo.wait() == status
    ros.until(lambda: has_ended(demo.popen.pid), patience=60)
    assert "Traceback" not in demo.output
