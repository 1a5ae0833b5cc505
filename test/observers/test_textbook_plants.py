"""The automatic designs, on the plants of `studies.textbook`. That study runs them all, and these tests a few."""

import importlib.util
import re

import numpy as np
import pytest
from support import shipped, study

from observer_nodes import Estimator, InputError
from observer_nodes.estimator.program import Program
from observer_nodes.problem import Problem
from observer_nodes.settings import Settings
from observer_nodes.simulation.loop import run_once

PLANTS, try_out = study("textbook.plants").PLANTS, study("textbook.trial").try_out
DESIGNED = ["high_gain", "differentiation", "gpebo", "riemannian", "reduced_order"]
DESIGNED += ["constant_gain"] * bool(importlib.util.find_spec("cvxpy"))


def built(plant, observer):
    return Program(Problem(Settings.from_values(plant.settings(observer)), plant.model())).build


def verdict(plant, observer):
    """Return whether it fits and is singular, and the window or the bandwidth that it chose."""
    try:
        build = built(plant, observer)
    except InputError as refusal:
        assert len(str(refusal)) < 500 and "Piecewise" not in str(refusal)
        return "refused", 1.0
    pace = build.tuning.get("window") or build.tuning.get("forgetting_rate") or 1.0
    return "singular" if re.search("is singular|loses rank", " ".join(build.notes)) else "regular", pace


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", PLANTS)
def test_units_offsets_and_order_change_no_verdict(name):
    plant = PLANTS[name]()
    for observer in DESIGNED:
        (word, pace), (other_word, other_pace) = verdict(plant, observer), verdict(plant.rewritten(2), observer)
        assert word == other_word, observer
        assert 0.45 < pace / other_pace < 2.2, observer
        assert word != "refused" or observer not in ("high_gain", "differentiation")


@pytest.mark.parametrize("rewritten", [False, True])
def test_the_motor_converges_in_either_order_of_its_readings(rewritten):
    plant = PLANTS["synchronous_motor"]()
    plant = plant.rewritten(2) if rewritten else plant
    assert re.search(r"quadrature → [^;]* → ", built(plant, "high_gain").notes[0])
    assert try_out(plant, plant.simulate(10, seed=1), "high_gain")[:2] == (10, 0)


def test_the_high_gain_passes_through_a_singularity_and_says_where():
    plant = PLANTS["lorenz"]()
    runs = plant.simulate(10, seed=1)
    assert "singular at a = 0." in built(plant, "high_gain").notes[1]
    assert np.sum(np.ptp(np.sign(runs.truth[:, :, 0]), axis=1) == 2) >= 8
    assert try_out(plant, runs, {"type": "high_gain", "theta": 5.0})[:2] == (10, 0)


def test_a_bandwidth_above_the_sample_rate_is_held_to_it_and_warned_of():
    plant = PLANTS["duffing"]()
    runs, wide = plant.simulate(10, seed=1), {"type": "riemannian", "box": {"place": [-6.0, 6.0]}}
    usual, held, fast = (try_out(plant, runs, {**wide, "forgetting_rate": rate}) for rate in (0.0, 100.0, 1000.0))
    assert (usual.converged, usual.warning) == (10, "")
    assert fast.error == pytest.approx(held.error, rel=1e-6)
    assert "1e+03 rad/s is above the sample rate of 100 Hz" in fast.warning and "noise moves" in held.warning


def test_a_model_whose_operating_point_is_only_in_the_settings_is_probed_there():
    plant = PLANTS["reactor"]()
    bare = {symbol: state._replace(initial=0.0, std=1.0) for symbol, state in plant.states.items()}
    model = type(plant)(**{**vars(plant), "states": bare}).model()
    settings = {**plant.settings("high_gain"), "initial": {"reactant": 0.5, "kelvin": 330.0}}
    assert "kelvin → reactant*exp" in Program(Problem(Settings.from_values(settings), model)).build.notes[0]


@pytest.mark.parametrize(
    ("name", "observer", "words"),
    [
        ("servo", "high_gain", "θ is held to 1, so this is an EKF"),
        ("lorenz", "differentiation", "holds too few samples"),
    ],
)
def test_a_design_warns_only_of_a_sample_rate_that_is_too_low_for_it(name, observer, words):
    plant = PLANTS[name]()
    build = built(plant, observer)
    assert build.rate_warnings(np.array([plant.hertz])) == []
    assert words in " ".join(build.rate_warnings(np.array([2.0])))


@pytest.mark.parametrize(
    ("name", "state"),
    [
        ("series_motor", "load"),
        ("series_motor_high_gain", "load"),
        ("squared_rate", "x2"),
        ("flexible_joint", "link"),
        ("harmonic_oscillator", "stiffness"),
        ("pendulum", "velocity"),
        ("brief_excitation", "x"),
    ],
)
def test_an_observers_own_state_keeps_within_bounds_that_the_truth_leaves(name, state):
    run = run_once(Problem(shipped(name, {"simulation.duration": 2.0})), seed=0)
    index = run.legend.states.index(state)
    high = run.truth[:, index].min() - 0.1
    estimator = Estimator(shipped(name, {f"bounds.{state}": [high - 3, high]}))
    own = []
    for stamp, channel, values, _ in run.samples:
        estimator.add(stamp, channel, values)
        own.append(estimator._head["state"]["x"][index])
    assert max(own) == high and min(own[10:]) >= high - 3
