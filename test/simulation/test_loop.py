"""The closed loop, and how a run is scored."""

import numpy as np
import pytest
from support import shipped

from observer_nodes.problem import Problem
from observer_nodes.simulation.loop import run_once, time_to_converge


@pytest.mark.parametrize(
    ("errors", "expected"),
    [
        ([0] * 11, 0.0),
        ([9, 0, 9, 1, 0, 0, 0, 0, 0, 0, 0], 3.0),
        ([0, 0, 0, 0, np.nan, 0, 0, 0, 0, 0, 0], 5.0),
        ([9] * 9 + [0, 0], 9.0),
        ([9] * 10 + [0], None),
        ([0] * 10 + [9], None),
        ([], None),
    ],
)
def test_a_run_converges_when_it_enters_the_tolerance_for_good(errors, expected):
    assert time_to_converge(np.arange(float(len(errors))), np.array(errors), 1.0, 10.0) == expected


def test_a_run_depends_on_its_seed_and_number_alone():
    problem = Problem(shipped("van_der_pol", {"simulation.duration": 0.5}))
    first, other, again = (run_once(problem, 3, run) for run in (0, 1, 0))
    np.testing.assert_array_equal(first.estimates["x"], again.estimates["x"])
    assert (first.truth[0] != other.truth[0]).all()


def test_a_sensor_that_never_arrives_gives_an_empty_run_and_a_vehicle_that_holds():
    run = run_once(Problem(shipped("active_search", {"simulation.sensors.radio.dropouts": 1.0})), 0)
    assert run.time_to_converge is None and not len(run.estimates)
    assert (run.seeker == (0, 0, 10)).all()


@pytest.mark.parametrize("planner", ["circle", "gramian"])
@pytest.mark.parametrize("rate", [7.0, 20.0])
def test_the_lagging_vehicle_finds_the_target_within_its_limits(planner, rate):
    run = run_once(Problem(shipped("active_search", {"sensing": {"type": planner, "rate": rate}})), 0)
    assert run.time_to_converge < 25.0
    overshoot = 0.3**2 * 3.0  # lag² · acceleration
    assert np.linalg.norm(np.diff(run.seeker, axis=0), axis=1).max() * 20 < 5.0 + 0.3 * 3.0
    assert run.seeker[:, 2].min() > 3.0 - overshoot
    assert np.linalg.norm(run.seeker - run.truth[-1], axis=1)[-100:].min() > 5.0 - overshoot


def test_a_vehicle_finds_a_target_that_has_been_moved():
    moved = {"jumps.moved": {"time": 15.0, "by": {"x": -20.0, "y": 20.0}}, "duration": 45.0, "truth_range.x": 10.0}
    run = run_once(Problem(shipped("active_search", {"simulation": moved})), 0)
    assert 15.0 < run.time_to_converge < 35.0
