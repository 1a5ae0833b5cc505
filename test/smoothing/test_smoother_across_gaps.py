"""A chaotic plant and a relaxation oscillator, whose only sensor falls silent for longer than they stay linear."""

import contextlib
import functools

import numpy as np
import pytest
from support import study

from observer_nodes.estimator.journal import JournalEstimator
from observer_nodes.problem.problem import Problem
from observer_nodes.settings.schema import Settings
from observer_nodes.smoothing import Smoother

pytestmark = [pytest.mark.long, pytest.mark.xdist_group("smoothed_gaps")]


@functools.cache
def simulated(name):
    plant = study("textbook.plants").PLANTS[name]()
    problem = Problem(Settings.from_values(plant.settings({"type": "ekf"})), plant.model())
    return plant, problem, plant.simulate(5, seed=77)


def smooth(problem, stamps, readings, wanted):
    estimator = JournalEstimator(problem)
    with contextlib.ExitStack() as cleanup:
        smoother = Smoother(estimator.program, None, cleanup)
        filtered = estimator.add_batch(stamps, np.zeros(len(stamps), int), readings)
        rows = np.zeros(len(wanted), filtered.dtype)
        rows["stamp"] = wanted
        smoother.collection.want(rows)
        smoother.collection.add(estimator.take_entries(is_last=True), estimator.restarts)
        return smoother.solve(), filtered, np.concatenate(list(smoother.rows()))


@pytest.mark.parametrize("has_rows_inside", [False, True])
@pytest.mark.parametrize("gap", [(0.5, 0.58), (0.4, 0.75), (0.003, 0.15)], ids=["short", "long", "early"])
@pytest.mark.parametrize("name", ["lorenz", "van_der_pol"])
def test_a_gap_spoils_neither_side(name, gap, has_rows_inside):
    plant, problem, runs = simulated(name)
    part = runs.stamps * 1e-9 / plant.duration
    is_heard = (part <= gap[0]) | (part >= gap[1])
    is_wanted = is_heard | has_rows_inside
    is_hidden = has_rows_inside and name == "lorenz" and gap[0] < 0.1  # seven samples cannot predict chaos
    for truth, readings in zip(runs.truth, runs.readings, strict=True):
        result, filtered, rows = smooth(problem, runs.stamps[is_heard], readings[is_heard], runs.stamps[is_wanted])
        error = (rows["x"] - truth[is_wanted]) / plant.spread
        live = (filtered["x"] - truth[is_heard]) / plant.spread
        outside = error[is_heard[is_wanted]]
        assert (result["settled"] or is_hidden) and not result["jumps"]
        assert np.linalg.norm(outside) < 0.7 * np.linalg.norm(live)
        assert np.abs(outside[part[is_heard] >= gap[1]]).max() < 0.05
        assert np.abs(error).max() < 5, "even where the gap hides the state, the path stays near the attractor"
