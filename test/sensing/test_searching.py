"""A search from out of reach to its end, and the room that is left for a vehicle that is not where it should be."""

import numpy as np
import pytest
from flying import Bench, lengths
from hypothesis import given, settings
from hypothesis import strategies as st
from support import SECOND

from observer_nodes.errors import SettingsError
from observer_nodes.numerics.records import Status
from observer_nodes.sensing import Belief

REACH = {"sensors.radio.reach": 30.0, "initial_std.z": 1.0}


@settings(max_examples=15)
@given(
    width=st.floats(10, 160),
    depth=st.floats(10, 160),
    reach=st.floats(18, 60),
    drift=st.floats(0.01, 1.5),
    start=st.tuples(st.floats(0, 1), st.floats(0, 1)),
)
def test_the_sweep_brings_every_place_in_the_fence_within_reach_and_then_holds(width, depth, reach, drift, start):
    bench = Bench(
        (start[0] * width, start[1] * depth, 10),
        more=REACH | {"sensors.radio.reach": reach},
        rate=5.0,
        **{"fence.x": [0, width], "fence.y": [0, depth]},
    )
    see_pose = bench.pilot.see_pose
    bench.pilot.see_pose = lambda stamp, pose: see_pose(stamp, pose, [drift**2] * 3)
    while not bench.setpoints or bench.last.mode == "sweep":
        bench.fly(10.0)
    assert (bench.last.mode, bench.pilot.reason) == ("hold", "no reading anywhere in the fence")
    places = np.stack(np.meshgrid(np.linspace(0, width, 25), np.linspace(0, depth, 25), [-2.0]), -1).reshape(
        -1, 1, 3
    )
    assert lengths(places - [each.position for each in bench.setpoints]).min(axis=1).max() < reach
    bench.check_limits()


def test_a_reading_ends_the_sweep_even_if_the_observer_is_dead():
    bench = Bench(more=REACH)
    bench.fly(5.0)
    bench.pilot.hear(bench.stamp, "radio", [np.inf])
    bench.fly(0.1)
    assert bench.last.mode == "sweep"
    for _ in range(30):
        bench.pilot.hear(bench.stamp, "radio", [29.0])
        bench.fly(0.1)
    assert (bench.last.mode, bench.pilot.reason, bench.last.velocity.any()) == ("hold", "no estimate", False)


def test_out_of_reach_it_goes_back_to_where_it_heard_the_target_and_then_sweeps_on():
    bench = Bench(more=REACH)
    heard = bench.fly(6.0)[-1]
    bench.pilot.hear(bench.stamp, "radio", [29.0])
    bench.fly(2.2, (50, 50, 0), np.eye(3))
    assert (bench.last.mode, bench.pilot.reason) == ("return", "out of reach")
    path = bench.fly(15.0)
    assert lengths(path - heard)[40:].min() < 2.0 and bench.last.mode == "sweep"


def test_a_vague_estimate_does_not_keep_the_vehicle_out_of_reach():
    bench, target = Bench(more=REACH, type="circle", radius=1.0, height=0.0, standoff=16.0), (45, 0, 10)
    for _ in range(200):
        bench.pilot.hear(bench.stamp, "radio", [29.0])
        bench.fly(0.1, target, 1e4 * np.eye(3))
    assert 16.0 < lengths(bench.last.position - target) < 0.9 * 30.0


def test_it_says_so_if_the_margins_keep_it_out_of_reach_and_does_not_give_the_target_up():
    bench, target = Bench(more=REACH, standoff=25.0), (30, 0, 0)
    bench.fly(0.1)
    bench.pilot.hear(bench.stamp, "radio", [29.0])
    blown(bench, 20.0, target, lambda _: 0.0, [1.0] * 3)
    assert (bench.last.mode, bench.pilot.reason) == ("return", "the stand-off and its margin are beyond the reach")
    assert lengths(bench.last.position - target) > 29.0


def test_no_plan_counts_on_readings_from_beyond_the_reach():
    """Flying across the line of sight would show the most, but it leads out of reach."""

    def farthest(more):
        bench, target = Bench((0, 0, 5), more=more, standoff=0.0, horizon=12.0), np.array([26.0, 0, 0])
        bench.fly(0.0)
        bench.pilot.hear(bench.stamp, "radio", [26.0])
        bench.fly(0.3, target, np.diag([1e-4, 100, 1e-4]))
        return lengths(bench.last.preview[:, 1:4] - target).max()

    assert farthest(REACH) < 30.0 < farthest({})


@pytest.mark.parametrize(
    ("std", "status", "is_found"), [(0.3, "TRACKING", True), (0.4, "TRACKING", False), (0.1, "AMBIGUOUS", False)]
)
def test_the_target_is_found_at_the_stated_accuracy(std, status, is_found):
    bench, covariance = Bench(accuracy=1.0), np.diag([0.01, std, 0.01]) ** 2
    bench.fly(0.9, (30, 10, 0), covariance, Status[status])
    assert not bench.pilot.found
    bench.fly(3.0, (30, 10, 0), covariance, Status[status])
    bench.fly(1.0, (20, 10, 0), np.eye(3))
    assert (bench.pilot.reason == "found") == is_found == (not bench.last.velocity.any())
    assert not is_found or bench.pilot.found.state[0] == 30
    bench.pilot.start_again()
    bench.fly(1.0, (20, 10, 0), np.eye(3))
    assert bench.last.mode == "gramian"


def blown(bench, seconds, target, offset, variances=(), covariance=None):
    """Return the positions of a vehicle that is pushed off its setpoints."""
    path = []
    for _ in range(round(seconds * 20)):
        path.append((bench.last.position if bench.setpoints else bench.pose) + offset(bench.stamp / SECOND % 1000))
        bench.pilot.see_estimate(Belief(bench.stamp, np.array(target, float), covariance, Status.TRACKING))
        bench.pilot.see_pose(bench.stamp, path[-1], variances)
        bench.setpoints.append(bench.pilot.step(bench.stamp))
        bench.stamp += bench.pilot.period
    return np.array(path)


def test_a_vehicle_in_gusts_keeps_the_fence_and_the_standoff():
    def gust(t):
        return 1.5 * np.sin([t, 0.7 * t, 1.3 * t])

    bench = Bench(type="circle", radius=1.0, height=0.0)
    assert 55 < blown(bench, 60.0, (500, 0, -100), gust)[:, 0].max() < 60, "it goes near the fence, and not over"
    path = blown(bench, 60.0, (20, 0, 0), gust)
    assert lengths(path - (20, 0, 0)).min() > 5.0 and path[:, 2].min() > 3.0
    bench.check_limits()


@pytest.mark.parametrize(
    ("variances", "covariance", "fence", "standoff"),
    [
        ((), None, 0.0, 5.0),
        ((0.25,) * 3, None, 2.0, 7.0),
        ((0.09,) * 3, 0.16 * np.eye(3), 1.2, 7.0),
        ((), 1e4 * np.eye(3), 0.0, 10.0),
        ((1e6, -1.0, np.nan), None, 0.0, 5.0),
    ],
)
def test_the_margins_are_four_deviations_of_the_pose_and_the_target(variances, covariance, fence, standoff):
    bench = Bench()
    blown(bench, 0.5, (40, 0, 0), lambda _: 0.0, variances, covariance)
    assert bench.pilot.room == pytest.approx((fence, standoff))


def test_a_pose_that_jumps_does_not_shut_the_fence():
    bench = Bench(type="circle", radius=10.0)
    blown(bench, 2.0, (20, 0, 0), lambda _: 0.0)
    blown(bench, 0.05, (20, 0, 0), lambda _: np.array([50.0, 0, 0]))
    assert bench.pilot.room[0] == pytest.approx(1.5 * bench.pilot.settings.max_lag)


def test_a_margin_that_overtakes_the_setpoint_brings_it_back_within_its_limits():
    bench = Bench((58, 0, 4), type="circle", radius=1.0)
    blown(bench, 3.0, (500, 0, -100), lambda _: 0.0)
    path = blown(bench, 15.0, (500, 0, -100), lambda _: 0.0, (4.0, 4.0, 100.0))
    assert path[-100:, 0].max() < 52.1 and path[-1, 2] == pytest.approx(16.5, abs=0.1)
    bench.check_limits()


@pytest.mark.parametrize(
    ("config", "more", "words"),
    [
        ("van_der_pol", {"sensors.radio.reach": 30.0}, "sensing.fence for x and y"),
        ("active_search", {"sensors.radio.reach": 4.0}, "could never read the target"),
        ("active_search", {"sensors.radio.reach": 0.001, "sensing.standoff": 0.0}, "too many lanes"),
    ],
)
def test_a_reach_that_cannot_be_swept_is_refused(config, more, words):
    with pytest.raises(SettingsError, match=words):
        Bench(config=config, more=more)


@pytest.mark.parametrize("states", [["x"], ["x", "y", "vx", "vy"]])
def test_the_accuracy_is_of_the_position_whichever_states_are_planned_for(states):
    bench = Bench((0, 0), "moving_search", accuracy=1.0, states=states)
    bench.fly(2.0, (30, 10, 0, 0), np.diag([0.01, 4.0, 4.0, 4.0]))
    assert not bench.pilot.found
    bench.fly(2.0, (30, 10, 0, 0), np.diag([0.01, 0.01, 4.0, 4.0]))
    assert bench.pilot.found
