"""A simulated ground robot with three sensors at different rates, which is carried off, or whose wheels slip."""

import contextlib
import dataclasses

import numpy as np
import pytest
from support import study

from observer_nodes.estimator.journal import JournalEstimator
from observer_nodes.smoothing import Smoother

pytestmark = [pytest.mark.long, pytest.mark.xdist_group("smoothed_robot")]
scoring = study("scoring")


def scores(run):
    """Return the filter's score, the smoother's, and the times of the jumps."""
    estimator = JournalEstimator(run.problem)
    with contextlib.ExitStack() as cleanup:
        smoother, rows = Smoother(estimator.program, None, cleanup), estimator.add_batch(*run.samples)
        smoother.collection.want(rows)
        smoother.collection.add(estimator.take_entries(is_last=True), estimator.restarts)
        jumps = smoother.solve()["jumps"]
        return scoring.Score(run, rows), scoring.Score(run, np.concatenate(list(smoother.rows()))), jumps


@pytest.mark.parametrize("seed", [20, 21])
@pytest.mark.parametrize("distance", [4.0, 50.0])
def test_the_jump_is_where_the_robot_was_moved_and_not_where_the_observer_followed(seed, distance):
    run = scoring.ground_robot(seed).under("ekf")
    run = run.with_fault(channel="fix", kind="biased", start=50.0, duration=100.0, size=[distance, 0.0])
    truth = run.truth + np.outer(run.truth[:, 0] >= 50, [0, distance, 0])
    _, smoothed, jumps = scores(dataclasses.replace(run, truth=truth))
    assert jumps == pytest.approx([49.75], abs=0.3), "between the two fixes"
    assert smoothed.distance[np.abs(smoothed.times - 49.75) > 0.3].max() < 0.4


@pytest.mark.parametrize("seed", [20, 21])
def test_slipping_wheels_leave_it_no_worse_than_the_filter(seed):
    run = scoring.ground_robot(seed).under("ekf")
    slipping = run.with_fault(channel="wheels", kind="biased", start=40.0, duration=20.0, size=[0.4, 0.0, 0.0])
    filtered, smoothed, _ = scores(slipping)
    assert smoothed.rmse < filtered.rmse


@pytest.mark.parametrize("seed", [23, 24])
def test_it_keeps_to_the_fixes_while_the_wheels_spin(seed):
    run = scoring.ground_robot(seed).under("ekf")
    spinning = run.with_fault(channel="wheels", kind="biased", start=40.0, duration=20.0, size=[1.0, 0.0, 0.0])
    filtered, smoothed, jumps = scores(spinning)
    assert smoothed.rmse < 0.5 * filtered.rmse and not jumps
