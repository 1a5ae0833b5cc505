"""A chaotic plant and a relaxation oscillator, whose only sensor falls silent for longer than they stay linear."""

import contextlib
import functools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import study

from observer_nodes import replay
from observer_nodes.estimator.journal import JournalEstimator
from observer_nodes.logs.samples import as_batch
from observer_nodes.problem.problem import Problem
from observer_nodes.settings.schema import Settings
from observer_nodes.smoothing import Smoother

pytestmark = [pytest.mark.long, pytest.mark.xdist_group("smoothed_gaps")]


@functools.cache
def simulated(name):
    plant = study("textbook.plants").PLANTS[name]()
    problem = Problem(Settings.from_values(plant.settings({"type": "ekf"})), plant.model())
    return plant, problem, plant.simulate(5, seed=77)


NO_INPUTS = ((), np.zeros((0, 0)))


def smooth(problem, stamps, readings, wanted, inputs=NO_INPUTS):
    """`inputs` are stamps, and a column for each input."""
    estimator = JournalEstimator(problem)
    with contextlib.ExitStack() as cleanup:
        smoother = Smoother(estimator.program, None, cleanup)
        names = list(problem.settings.inputs)
        samples = [
            (stamp, name, [value])
            for stamp, row in zip(*inputs, strict=True)
            for name, value in zip(names, row, strict=True)
        ]
        samples += [(stamp, "readings", values) for stamp, values in zip(stamps, readings, strict=True)]
        filtered = estimator.add_batch(*as_batch(sorted(samples, key=lambda sample: sample[0]), problem.settings))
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
        # Two deviations: where the early gap ends, the best path knows Lorenz's hidden z only to 0.05.
        assert np.abs(outside[part[is_heard] >= gap[1]]).max() < 0.1
        assert np.abs(error).max() < 5, "even where the gap hides the state, the path stays near the attractor"


@pytest.mark.parametrize("name", ["lorenz", "van_der_pol", "levitation"])
@settings(max_examples=10)
@given(run=st.integers(0, 4), start=st.floats(0.002, 0.7), length=st.floats(0.0, 0.3))
def test_it_is_never_worse_than_the_path_that_it_started_from(name, run, start, length):
    plant, _, runs = simulated(name)
    part, inputs = runs.stamps * 1e-9 / plant.duration, runs.inputs[run]
    is_heard = (part <= start) | (part >= start + length)
    result, filtered, rows = smooth(
        simulated(name)[1],
        runs.stamps[is_heard],
        runs.readings[run][is_heard],
        runs.stamps[is_heard],
        (runs.stamps, inputs),
    )
    assert result["cost"] <= result["first_cost"] and np.isfinite(rows["x"]).all()
    ours, live = (
        np.linalg.norm((each["x"] - runs.truth[run][is_heard]) / plant.spread) for each in (rows, filtered)
    )
    assert ours < 1.1 * live


def test_constants_that_can_be_scaled_together_stay_within_their_priors(recordings, tmp_path):
    case = recordings / "../cases/smoother_unobservable"
    replay(case / "settings.yaml", case / "log", tmp_path, smooth=True)
    rows = np.genfromtxt(tmp_path / "smoothed.csv", delimiter=",", names=True)
    assert all(np.abs(rows[f"k{i}"] - 0.05).max() < 0.1 for i in range(1, 5)) and rows["upper"].max() < 30
