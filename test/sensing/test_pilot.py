"""When the pilot plans, searches and holds, and what it says of bad settings."""

import dataclasses

import numpy as np
import pytest
from flying import Bench, lengths
from support import SECOND

from observer_nodes import sensing
from observer_nodes.errors import InputError, SettingsError
from observer_nodes.numerics.records import Status

TARGET = (30, 10, 0)


@pytest.fixture(params=sensing.available())
def bench(request):
    """A vehicle under way."""
    bench = Bench(type=request.param, search_time=30.0)
    bench.fly(3.0, TARGET, np.eye(3))
    assert (bench.last.mode, bench.pilot.reason) == (request.param, "")
    assert lengths(bench.last.velocity) > 2.0
    return bench


def assert_holding(bench, reason):
    assert (bench.last.mode, bench.pilot.reason) == ("hold", reason)
    assert not bench.last.velocity.any()
    assert (bench.last.preview[:, 1:4] == bench.last.position).all()
    bench.check_limits()


@pytest.mark.parametrize("planner", sensing.available())
def test_the_first_setpoint_is_one_step_from_the_real_pose(planner):
    bench = Bench((-17, 4, 22), type=planner)
    assert not len(bench.fly(1.0, TARGET, has_pose=False))
    assert bench.pilot.reason == "no pose"
    assert 0 < lengths(bench.fly(0.0, TARGET)[0] - (-17, 4, 22)) <= 3.0 * 0.05**2 + 1e-12


def test_a_vehicle_just_outside_the_fence_starts_at_its_edge_and_one_far_outside_not_at_all():
    np.testing.assert_array_equal(Bench((1, 2, 0)).fly(0.0), [(1, 2, 3)])
    far = Bench((100, 0, 10))
    assert not len(far.fly(1.0, TARGET))
    assert far.pilot.reason == "outside the fence"


def test_disabling_brakes_in_a_line_and_enabling_resumes(bench):
    bench.pilot.enabled, before = False, bench.last
    bench.fly(3.0, TARGET)
    assert_holding(bench, "disabled")
    braking = before.velocity * lengths(before.velocity) / (2 * 3.0)
    np.testing.assert_allclose(bench.last.position, before.position + braking, atol=0.13)
    bench.fly(2.0, bench.last.position)
    assert_holding(bench, "disabled")
    bench.pilot.enabled = True
    bench.fly(1.0, TARGET)
    assert lengths(bench.last.velocity) > 1.0


@pytest.mark.parametrize("state", [None, (np.nan, 0, 0), (0, 1e200, 0)])
def test_a_stale_or_senseless_estimate_holds(bench, state):
    bench.fly(4.0, state)
    assert_holding(bench, "stale estimate")


def test_a_stale_or_senseless_pose_holds(bench):
    bench.pilot.see_pose(bench.stamp, [np.inf, 0, 0])
    bench.fly(3.0, TARGET, has_pose=False)
    assert_holding(bench, "stale pose")
    bench.pilot.see_pose(bench.stamp + 3600 * SECOND, bench.pose)
    bench.fly(1.0, TARGET, has_pose=False)
    assert_holding(bench, "stale pose")


def test_a_lost_estimate_starts_a_search_that_is_bounded_in_space_and_time(bench):
    origin = bench.last.position
    path = bench.fly(29.0, (-50, -50, 0), status=Status.LOST)
    assert bench.last.mode == "search"
    assert lengths((path - origin)[:, :2]).max() < 10.5
    assert np.linalg.svd(path - path.mean(axis=0), compute_uv=False).min() / np.sqrt(len(path)) > 1.0  # not flat
    bench.fly(4.0, (-50, -50, 0), status=Status.LOST)
    assert_holding(bench, "lost estimate")
    bench.fly(0.0, TARGET)
    assert bench.last.mode == bench.pilot.type


def test_the_fallbacks_can_be_swapped():
    bench = Bench(on_stale="search", on_lost="hold")
    bench.fly(5.0)
    assert (bench.last.mode, bench.pilot.reason) == ("search", "no estimate")
    bench.fly(3.0, TARGET, status=Status.LOST)
    assert_holding(bench, "lost estimate")


def test_the_setpoint_stays_near_a_vehicle_that_does_not_follow(bench):
    path = bench.fly(20.0, TARGET, follows=False)
    assert lengths(path - bench.pose).max() < 5.0 + 5.0**2 / (2 * 3.0) + 0.5  # max_lag, and room to brake
    assert "rejoin" in {setpoint.mode for setpoint in bench.setpoints}
    bench.check_limits()


@pytest.mark.parametrize("gap", [60 * SECOND, -60 * SECOND])
def test_after_a_jump_in_time_the_setpoint_starts_from_the_pose_again(bench, gap):
    bench.stamp, bench.pose = bench.stamp + gap, np.array([-40.0, -40.0, 20.0])
    assert lengths(bench.fly(0.0, TARGET)[0] - (-40, -40, 20)) < 0.01
    assert bench.last.mode == bench.pilot.type


def test_bunched_and_late_calls_do_not_speed_the_setpoint_up(bench):
    before = bench.last
    assert bench.pilot.step(before.stamp) is before
    early = bench.pilot.step(before.stamp + SECOND // 1000)
    assert lengths(early.position - before.position) <= 5.0 * 0.001 + 1e-9
    assert lengths(bench.pilot.step(early.stamp + SECOND // 2).position - early.position) <= 5.0 * 0.1 + 1e-9


@pytest.mark.parametrize(
    ("sensing", "message"),
    [
        ({"type": "gramain"}, "Did you mean 'gramian'"),
        ({"max_sped": 1.0}, "Did you mean 'max_speed'"),
        ({"max_speed": 0.0}, "both above 0, or neither"),
        ({"max_speed": 0.0, "max_acceleration": 0.0}, "plans within the vehicle's limits"),
        ({"max_speed": 0.0, "max_acceleration": 0.0, "on_stale": "search"}, "on_stale = 'search' needs"),
        ({"fence.z": [30.0, 3.0]}, "lowest and then the highest"),
        ({"fence.z": 30.0}, "lowest and then the highest"),
        ({"fence.altitude": [3.0, 30.0]}, "no such axis"),
        ({"seeker": "seekr"}, "Did you mean 'seeker'"),
        ({"states": ["vx"]}, "sensing.states: 'vx' is not known"),
    ],
)
def test_bad_settings_name_the_fix(sensing, message):
    with pytest.raises(SettingsError, match=message):
        Bench(**sensing)


def test_values_of_the_wrong_size_are_refused(bench):
    with pytest.raises(InputError, match="takes 3 numbers"):
        bench.pilot.see_pose(0, [1.0, 2.0])
    with pytest.raises(InputError, match="has 2 states"):
        bench.fly(0.0, (1, 2))


def test_every_planner_extends_the_shared_settings_and_has_help():
    for planner in sensing.available().values():
        assert issubclass(planner.settings, sensing.SensingSettings)
        assert all(
            field.metadata["declaration"].help.endswith(".") for field in dataclasses.fields(planner.settings)
        )
