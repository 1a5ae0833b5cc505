"""Experiments on plants: what they command, what they keep, and what they report."""

import functools
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from support import CONFIG, SECOND, shipped

from observer_nodes import Estimator, InputError, Model, Planner, Status, load_settings
from observer_nodes.cli import main
from observer_nodes.problem import Problem
from observer_nodes.sensing import Belief, Experiment
from observer_nodes.sensing.choice import experiment_settings
from observer_nodes.sensing.experiment.controls import Controls
from observer_nodes.settings import Settings
from observer_nodes.simulation.loop import Loop, finish, run_once

pytestmark = pytest.mark.xdist_group("tank_experiment")
TANKS = CONFIG / "tank_experiment.yaml"
TRUTH = {"upper_outlet": 0.024, "lower_outlet": 0.035, "pump_gain": 0.049}


def tanks(**changes):
    return Problem(shipped("tank_experiment", changes))


shipped_tanks = functools.cache(tanks)


def flow(levels, pump, dt, upper_outlet, lower_outlet, pump_gain):
    """Torricelli's law by SciPy, which shares no code with the package."""

    def rates(_, levels):
        first, second = np.sqrt(np.maximum(levels, 0.0)) * (upper_outlet, lower_outlet)
        return pump_gain * pump - first, first - second

    return solve_ivp(rates, (0, dt), levels, rtol=1e-7, atol=1e-9).y[:, -1]


def test_the_public_planner_learns_the_constants_of_a_users_own_simulator():
    planner, estimator, random = Planner(TANKS), Estimator(TANKS), np.random.default_rng(0)
    levels, stamp, pumps, highest = np.array([0.21, 0.19]), SECOND, [0.0], 0.0
    while not planner.result:
        assert stamp < 600 * SECOND
        pumps.append(planner.step(stamp)["pump"][0])
        estimator.add(stamp, "pump", pumps[-1:])
        levels, stamp = flow(levels, pumps[-1], planner.period / SECOND, **TRUTH), stamp + planner.period
        highest, reading = max(highest, *levels), [levels[1] + 0.005 * random.normal()]
        planner.add(stamp, "level", reading)
        for estimate in estimator.add(stamp, "level", reading):
            planner.see(estimate)
    for name, accuracy in load_settings(TANKS).sensing["accuracy"].items():
        value, std = planner.result[name]
        assert abs(value - TRUTH[name]) < accuracy and 3 * std <= accuracy
    assert 0.3 < highest < 0.6
    assert min(pumps) >= 0 and max(pumps) <= 1 and np.abs(np.diff(pumps)).max() <= 0.5 * 0.5 + 1e-12
    with pytest.raises(InputError, match="Did you mean 'level'"):
        planner.add(stamp, "levl", [0.0])


@pytest.mark.parametrize("changes", [{}, {"inputs.pump.delay": 3.0}, {"simulation.sensors.level.rate": 0.25}])
def test_a_tight_limit_holds_for_a_pump_that_is_stronger_than_guessed(changes):
    changes |= {"sensing.keep.upper": [0.05, 0.35], "simulation.duration": 200.0}
    problem = tanks(**changes, **{"simulation.truth.pump_gain": 0.06, "simulation.truth_range.pump_gain": 0.0})
    run = run_once(problem, seed=0)
    upper = run.truth[:, 0]
    assert 0 < run.flight["keep_margin"] <= min(0.35 - upper.max(), upper.min() - 0.05)
    assert np.ptp(upper) > 0.1


def test_a_plan_allows_for_a_pump_three_deviations_stronger_than_guessed():
    experiment = Experiment(tanks(**{"initial_std.pump_gain": 0.02, "sensing.keep.upper": [-np.inf, 0.4]}))
    pumps, levels = [experiment.designer.level_at(t)[0] for t in np.arange(50.0)], [0.2, 0.2]
    for pump in pumps:
        assert (levels := flow(levels, pump, 1.0, 0.03, 0.03, 0.04 + 3 * 0.02))[0] < 0.4
    assert sum(pumps) > 1


def test_a_delayed_input_acts_that_much_later():
    loop = Loop(tanks(**{"inputs.pump.delay": 3.0, "simulation.duration": 40.0}), seed=0)
    acting = []
    run = finish(loop, lambda loop: acting.append(loop.world.inputs[0]))
    sent = [sample.values[0] for sample in run.samples if sample.channel == "pump"][1:]
    assert max(sent) > 0 and acting[6:] == sent[:-6]


@pytest.mark.parametrize(
    ("reason", "status", "is_enabled"),
    [("stale estimate", None, True), ("lost estimate", Status.LOST, True), ("disabled", Status.TRACKING, False)],
)
def test_the_input_goes_to_its_safe_value_at_its_rate(reason, status, is_enabled):
    problem = tanks(**{"sensing.inputs.pump.safe": 0.05, "sensing.inputs.pump.rate": 0.1, "inputs.pump.value": 0.9})
    experiment, prior, pumps = Experiment(problem), problem.prior, [0.9]
    experiment.see_estimate(Belief(0, prior.mean, prior.covariance, Status.TRACKING))
    experiment.enabled = is_enabled
    for stamp in range(0, 15 * SECOND, experiment.period):
        if status:
            experiment.see_estimate(Belief(stamp, prior.mean, prior.covariance, status))
        pumps.append(experiment.step(stamp).inputs["pump"][0])
    assert (pumps[-1], experiment.reason) == (0.05, reason)
    assert np.abs(np.diff(pumps)).max() <= 0.05 + 1e-12


@pytest.mark.parametrize("status", [Status.INITIALISING, Status.AMBIGUOUS, Status.DEGRADED, Status.TRACKING])
def test_only_an_observer_that_is_tracking_ends_it(status):
    experiment, state = Experiment(tanks()), np.array([0.2, 0.2, 0.03, 0.03, 0.04])
    for stamp in range(0, 3 * SECOND, experiment.period):
        experiment.see_estimate(Belief(stamp, state, 1e-8 * np.eye(5), status))
    assert experiment.goal.is_reached == (status == Status.TRACKING)


@given(st.lists(st.tuples(st.lists(st.floats(), min_size=4, max_size=4), st.floats(1e-3, 1.0)), max_size=20))
def test_no_plan_can_break_the_limits_of_an_input(wishes):
    controls = Controls(shipped_tanks(), experiment_settings(shipped_tanks().settings))
    for wanted, dt in wishes:
        before = controls.now[0]
        controls.move(np.array(wanted), dt)
        assert 0 <= controls.now[0] <= 1 and abs(controls.now[0] - before) <= 0.5 * dt + 1e-12


def test_the_horizon_follows_the_plants_own_time():
    def horizon(scale):
        constants = {
            "initial": {"upper_outlet": 0.03 * scale, "lower_outlet": 0.03 * scale, "pump_gain": 0.04 * scale}
        }
        return Experiment(tanks(**constants, **{"sensing.inputs.pump.rate": 1e3})).timing.horizon

    assert horizon(0.25) == pytest.approx(16 * horizon(4.0), rel=0.01)


def test_simulate_scores_keep_and_writes_what_was_learnt(tmp_path):
    truth = [
        f"--set=simulation.{kind}.{name}={value * (kind == 'truth')}"
        for name, value in TRUTH.items()
        for kind in ("truth", "truth_range")
    ]
    assert main(["simulate", str(TANKS), "--runs", "1", "--out", str(tmp_path), *truth]) == 0
    (score,) = json.loads((tmp_path / "summary.json").read_text())["scores"]
    assert score["keep_margin"] > 0 and score["found_share"] < 1
    assert load_settings(tmp_path / "learnt.yaml").initial == pytest.approx(TRUTH, abs=0.003)


def test_a_signal_that_is_planned_beforehand_keeps_plants_that_differ_from_the_guess(tmp_path, capsys):
    arguments = ["plan", str(TANKS), "--out", str(path := tmp_path / "signal.csv"), "--duration", "120"]
    assert main(arguments) == 1 and "misses sensing.accuracy" in capsys.readouterr().out
    rows = np.genfromtxt(path, delimiter=",", names=True)
    assert rows["pump"].max() > 0.3 and rows["pump"][-1] == 0 and np.abs(np.diff(rows["pump"])).max() < 0.2501
    levels = np.array([0.22, 0.22])
    for pump in rows["pump"]:
        assert (levels := flow(levels, pump, 0.5, **TRUTH)).max() < 0.6
    assert main(arguments) == 2 and "--overwrite" in capsys.readouterr().err


def test_a_parameter_that_is_named_is_learnt():
    model = Model("heater")
    heat = model.state("heat", std=0.1)
    model.dynamics({heat: model.parameter("gain", 2.0) * model.input("power") - heat})
    model.measurement("probe", heat)
    settings = {
        "sensors": {"probe": {"std": 0.05}},
        "sensing": {
            "type": "experiment",
            "states": ["gain"],
            "accuracy": 0.05,
            "inputs.power": {"low": 0, "high": 1},
        },
        "simulation": {"rate": 20.0, "parameters": {"gain": 2.7}},
    }
    run = run_once(Problem(Settings.from_values(settings), model), seed=0)
    assert run.goal.reports[""].state[-1] == pytest.approx(2.7, abs=0.05)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sensing.inputs.pmup": {"low": 0, "high": 1}}, "Did you mean 'pump'"),
        ({"sensing.inputs.pump.low": 2.0}, "above its high"),
        ({"sensing.inputs.pump.high": 0.0}, "nothing to plan"),
        ({"sensing.inputs.pump.high": [1.0, 2.0]}, "give one number"),
        ({"sensing.inputs.pump.safe": -1.0}, "between `low` and `high`"),
        ({"sensing.keep.uper": [0.0, 1.0]}, "Did you mean 'upper'"),
        ({"sensing.keep.upper": [1.0, 0.0]}, "low < high"),
        ({"sensing.accuracy.gain": 0.1}, "sensing.accuracy: 'gain' is not known"),
        ({"sensing.fence.x": [0.0, 1.0]}, "need the vehicle's position"),
        ({"inputs.pump": {"topic": "", "value": 0.3}}, "Give it a `topic`"),
        ({"sensing.type": "gramian"}, "Set the type 'experiment'"),
    ],
)
def test_bad_settings_name_the_fix(changes, message):
    with pytest.raises(InputError, match=message):
        Planner(shipped("tank_experiment", changes))
