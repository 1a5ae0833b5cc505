"""Simulated time, silence, loops and fixed-rate output."""

import time

import numpy as np
import pytest
from geometry_msgs.msg import PointStamped
from ros_observer import START, TRACKER, Observer, expected, point, track
from rosgraph_msgs.msg import Clock
from support import SECOND, feed

from observer_nodes import Estimator, Status, load_settings
from observer_nodes.ros.common.messages import to_time

SIMULATED = {"use_sim_time": "true", "estimator.coast_after": 2.0, "estimator.coast_limit": 10.0}


@pytest.fixture
def set_clock(ros):
    publisher = ros.node.create_publisher(Clock, "/clock", 1)

    def set_clock(observer, now):
        ros.until(lambda: observer.clock == now, lambda: publisher.publish(Clock(clock=to_time(now))))

    return set_clock


def test_silence_coasts_by_the_simulators_clock_and_recovers(ros, set_clock):
    observer = Observer.run(ros, settings=SIMULATED)
    observer.send([(0, [0.0, 0.0])], answers=0)
    observer.until_counts("fix", no_stamp=1)
    observer.until_says("estimate", "/clock is silent")

    set_clock(observer, START + SECOND)
    observer.send(track(range(11)))
    observer.until_counts("estimate", status="tracking")
    # The simulator stands still for longer than `coast_after`, and that is no silence.
    assert [observer.fresh_report("estimate")["status"] for _ in range(3)] == ["tracking"] * 3

    set_clock(observer, START + 5 * SECOND)
    assert observer.until_counts("estimate", status="coasting")["level"] == 1
    observer.until_says("fix", "/fix has had no message for 4.0 s")
    set_clock(observer, START + 20 * SECOND)
    assert observer.until_counts("estimate", status="lost")["level"] == 2

    observer.send(track(range(200, 203)))
    assert observer.until_counts("estimate", status="tracking")["resets"] == 0
    assert observer.states[-1][:2] == pytest.approx([20.2, -40.4], abs=0.1)


def test_a_looping_bag_resets_it(ros):
    observer, lap = Observer.run(ros), track(range(40))
    observer.send(lap)
    observer.send(lap, answers=0)
    ros.until(lambda: observer.stamps.count(lap[-1][0]) == 2)
    second = observer.resets.index(1)
    assert second == 40
    assert observer.stamps[second:] == sorted(observer.stamps[second:])
    kept = [sample for sample in lap if sample[0] >= observer.stamps[second]]
    np.testing.assert_array_equal(observer.states[-1], expected(kept)[-1].state)
    observer.until_counts("estimate", resets=1)


def test_fixed_rate_output_is_predicted_to_now_and_coasts_within_bounds(ros, set_clock):
    observer, samples = Observer.run(ros, settings={**SIMULATED, "node.rate": 10}), track(range(20))
    set_clock(observer, samples[-1][0])
    observer.send(samples, answers=0)
    observer.until_counts("fix", used=20)
    assert not observer.beliefs  # the clock stands still

    library = Estimator(load_settings(TRACKER, {"estimator.coast_limit": 10.0}))
    feed(library, [(stamp, "fix", position) for stamp, position in samples])
    times = [START + seconds * SECOND for seconds in (3, 8, 100, 1000)]
    for now in times:
        set_clock(observer, now)
    ros.until(lambda: len(observer.beliefs) == 4)
    assert observer.stamps == times
    np.testing.assert_array_equal(observer.states, [library.estimate(now).state for now in times])
    assert observer.states[:, 0] == pytest.approx([3, 8, 11.9, 11.9], abs=0.05)
    assert [belief.data[2] for belief in observer.beliefs] == [Status.TRACKING, Status.COASTING, *[Status.LOST] * 2]


def test_fixed_rate_output_on_the_wrong_clock_is_diagnosed(ros):
    observer = Observer.run(ros, settings={"node.rate": 50})
    observer.send(track([0]), answers=5)
    assert np.all(np.diff(observer.stamps) > 0)
    observer.until_says("estimate", "Check use_sim_time")


def test_a_clock_that_is_ahead_is_named_and_shuts_out_no_other(ros):
    observer = Observer.run(ros)
    good, bad = ros.publisher(PointStamped, "/fix"), ros.publisher(PointStamped, "/array")

    def publish():
        good.publish(point(time.time_ns()))
        bad.publish(point(time.time_ns() + 100 * SECOND))

    report = observer.until_says("array", "The clock of sensors.array", publish)
    assert "s ahead" in report["message"]
    ros.until(lambda: observer.report("array")["used"] > 60, publish)
    assert (observer.report("fix")["late"], observer.report("estimate")["resets"]) == (0, 0)
    assert "clock" not in observer.report("fix")["message"]
    assert max(observer.stamps) < time.time_ns() + SECOND
