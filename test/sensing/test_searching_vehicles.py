"""Experiments with vehicles: their limits, their fences, their fields of view, and several targets."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.path import Path
from support import ROOT, SECOND, shipped

from observer_nodes import InputError, Planner, Status, load_settings
from observer_nodes.compiler.link import kernel
from observer_nodes.compiler.uncompiled import interpret
from observer_nodes.numerics.records import allocate
from observer_nodes.problem import Problem
from observer_nodes.sensing import Belief, Experiment, Pilot
from observer_nodes.sensing.choice import experiment_settings
from observer_nodes.sensing.experiment.fences import FENCES, Fences, room_of_step
from observer_nodes.simulation.loop import Loop, finish, run_once

pytestmark = pytest.mark.xdist_group("rover_search")
STUDY = ROOT / "studies" / "experiments"
FIELD = [[-8.0, -8.0], [8.0, -8.0], [8.0, 3.0], [1.0, 2.0], [0.0, 8.0], [-8.0, 8.0]]
SHED = [[2.0, -1.0], [4.0, -1.0], [4.0, 1.0], [2.0, 1.0]]


def rover(changes=()):
    return Problem(shipped("rover_search", dict(changes)))


@kernel
def room_of(fences, start, end):
    return room_of_step(fences[0], start, end)


def drive(problem, seed=0):
    """Return the run, and the twist that was commanded at each step."""
    loop, twists = Loop(problem, seed), []
    run = finish(loop, lambda loop: twists.append(loop.pilot.controls.now[-3:].copy()))
    return run, np.array(twists)


@given(st.floats(-10, 10), st.floats(-10, 10))
def test_the_room_from_polygons_is_that_of_their_sampled_edges(x, y):
    fences = Fences(experiment_settings(shipped("rover_search", {"sensing.fence.polygon": FIELD})))
    (room,) = fences.room(point := np.array([[x, y]]))
    fences.write((stored := allocate(FENCES))[0])
    assert interpret(room_of, {})(stored, point[0], point[0]) == pytest.approx(room)
    is_allowed = Path(FIELD).contains_point((x, y)) and not Path(SHED).contains_point((x, y))
    assert abs(room) < 1e-9 or (room > 0) == is_allowed
    edges = [
        np.linspace(a, b, 2000) for each in (FIELD, SHED) for a, b in zip(each, each[1:] + each[:1], strict=True)
    ]
    assert not is_allowed or room == pytest.approx(
        np.linalg.norm(np.vstack(edges) - point, axis=1).min(), abs=0.005
    )


def test_a_step_cannot_jump_a_zone():
    Fences(experiment_settings(shipped("rover_search"))).write((stored := allocate(FENCES))[0])
    assert interpret(room_of, {})(stored, np.array([1.0, 0.0]), np.array([5.0, 0.0])) < 0


@pytest.mark.long
@pytest.mark.parametrize(
    "vehicle",
    [
        {"vehicle": "differential"},
        {"vehicle": "holonomic"},
        {"vehicle": "car", "turning_radius": 1.0},
        {"vehicle": "fixed_wing", "turning_radius": 0.8, "min_speed": 0.4},
    ],
    ids=lambda vehicle: vehicle["vehicle"],
)
def test_each_vehicle_finds_a_beacon_behind_the_shed_within_its_own_limits(vehicle):
    truth = {"simulation.truth": {"x": 6.5, "y": 0.0}, "simulation.truth_range": {"x": 0.0, "y": 0.0}}
    run, twists = drive(rover({"sensing": vehicle, "simulation.inputs.seeker": [-2.0, 0.0], **truth}))
    assert run.flight["found_share"] < 1 and run.flight["fence_margin"] > 0 and run.flight["standoff_margin"] > 0
    assert not Path(SHED).contains_points(run.seeker).any()
    speeds = np.hypot(twists[:, 0], twists[:, 1])
    assert vehicle.get("min_speed", 0) <= speeds.min() and speeds.max() <= 0.6 + 1e-9
    assert np.abs(np.diff(speeds)).max() <= 1.0 / 20 + 1e-9
    assert (np.abs(twists[:, 2]) * vehicle.get("turning_radius", 0) <= speeds + 1e-9).all()
    assert twists[:, 1].any() == (vehicle["vehicle"] == "holonomic")


@pytest.mark.long
def test_a_fixed_wing_that_is_disabled_circles_inside_the_fence():
    wing = {"vehicle": "fixed_wing", "turning_radius": 1.0, "min_speed": 0.5, "accuracy": 0.0}
    loop = Loop(rover({"sensing": wing, "simulation": {"inputs.seeker": [5.0, 6.5], "wind": [0.02, 0.01]}}), 0)
    loop.pilot.enabled = False
    run = finish(loop)
    assert run.flight["fence_margin"] > 0 and np.linalg.norm(np.diff(run.seeker, axis=0), axis=1).sum() > 25


@pytest.mark.long
def test_a_sensor_that_looks_to_the_left_is_turned_to_a_target_out_of_its_reach():
    view = {
        "sensors.radio": {"field_of_view": 1.2, "heading": np.pi / 2, "reach": 5.0},
        "simulation.duration": 200.0,
    }
    truth = {"simulation.truth": {"x": -5.0, "y": -5.0}, "simulation.truth_range": {"x": 0.0, "y": 0.0}}
    loop, seen = Loop(rover(view | truth | {"simulation.sensors.radio.delay": 0.0}), 0), []

    def watch(loop):
        if any(sample.channel == "radio" for sample in loop.arrived):
            away = complex(*(loop.world.truth - loop.world.seeker))
            seen.append(away * np.exp(-1j * (loop.world.heading + np.pi / 2)))

    assert finish(loop, watch).flight["found_share"] < 1
    assert np.abs(seen).max() < 5.1 and np.abs(np.angle(seen)).max() < 0.7


@pytest.mark.long
def test_without_a_fresh_pose_the_vehicle_brakes():
    experiment = Experiment(rover())
    for stamp in range(0, 6 * SECOND, experiment.period):
        experiment.see_estimate(Belief(stamp, np.array([-5.0, 5.0]), np.eye(2), Status.TRACKING))
        if stamp < 3 * SECOND:
            experiment.see_pose(stamp, [0.0, 0.0], heading=2.0)
        twist = experiment.step(stamp).twist
        assert stamp != 3 * SECOND or twist.any()
    assert experiment.reason == "stale pose" and not twist.any()


@pytest.mark.long
def test_a_confident_estimate_that_the_readings_do_not_single_out_is_not_reported():
    """Ranges from along a line fit a target's mirror image as well, whatever the observer's covariance says."""
    target = np.array([2.0, 5.0])

    def is_reported(path, estimate):
        pilot = Pilot(
            Problem(shipped("beacon_search", {"sensors.radio.measurement.scale": False, "sensing": limits}))
        )
        for index, place in enumerate(path):
            pilot.hear(stamp := index * SECOND // 10, "radio", [np.linalg.norm(place - target)])
            pilot.see_pose(stamp, place)
        for later in (stamp, stamp + SECOND):
            pilot.see_estimate(Belief(later, estimate, 1e-3 * np.eye(2), Status.TRACKING))
        return pilot.goal.is_reached

    limits = {"type": "circle", "accuracy": 3.0}
    line, angles = np.linspace((-10, 0), (10, 0), 100), np.linspace(0, 6, 100)
    circle = 10 * np.c_[np.cos(angles), np.sin(angles)]
    assert is_reported(circle, target)
    assert not is_reported(circle, np.array([2.0, 8.5]))
    assert not is_reported(line, target)


@pytest.mark.long
@pytest.mark.parametrize("changes", [{}, {"sensing.vehicle": "differential"}], ids=["setpoints", "twists"])
def test_each_of_three_beacons_has_its_own_stand_off_and_report(changes):
    run = run_once(Problem(load_settings(STUDY / "beacons.yaml", changes)), seed=2)
    for index, (name, standoff) in enumerate(zip("abc", (3.0, 3.0, 5.0), strict=True)):
        place = slice(2 * index, 2 * index + 2)
        assert np.linalg.norm(run.goal.reports[name].state[place] - run.truth[-1, place]) < 0.5
        assert np.linalg.norm(run.seeker - run.truth[-1, place], axis=1).min() > standoff
    assert len({report.stamp for report in run.goal.reports.values()}) > 1


@pytest.mark.long
def test_a_heading_among_the_seekers_values_is_not_flown_as_a_height():
    planner = Planner(STUDY / "heading.yaml")
    planner.add(SECOND, "pose", [1.0, 2.0, 2.5])
    np.testing.assert_array_equal(planner.step(SECOND)["position"], [1.0, 2.0])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sensing.vehicle": "car"}, "needs sensing.turning_radius"),
        ({"sensing.vehicle": "fixed_wing"}, "needs sensing.min_speed"),
        ({"sensing.vehicle": "rover"}, "not allowed"),
        ({"sensing.min_speed": 0.1}, "Is it a fixed_wing"),
        ({"sensing.max_speed": 0.0}, "needs sensing.max_speed"),
        ({"sensing.type": "circle"}, "needs the type 'experiment'"),
        ({"sensing.keep_out.shed": [0.0, 1.0, 2.0]}, "three or more corners"),
        ({"sensing.targets.tag.position": ["x"]}, "two or three states"),
        ({"sensors.radio.reach": 0.4}, "Shorten the stand-off"),
        ({"sensors.radio.field_of_view": 70.0}, "at most 6.3"),
    ],
)
def test_bad_settings_name_the_fix(changes, message):
    with pytest.raises(InputError, match=message):
        Planner(shipped("rover_search", changes))


@pytest.mark.parametrize(("rate", "count"), [(2.0, 1), (20.0, 0)])
def test_setpoints_that_are_too_slow_for_px4_are_warned_of(rate, count):
    assert len(Pilot(Problem(shipped("active_search", {"sensing.rate": rate}))).warnings) == count
