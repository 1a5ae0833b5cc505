import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import SECOND, shipped

from observer_nodes import Estimator, InputError, Model, Status
from observer_nodes.estimator.program import Program
from observer_nodes.problem import Problem
from observer_nodes.settings import Settings
from observer_nodes.simulation.loop import run_once


def notes(settings, model=None):
    return Program(Problem(settings, model)).build.notes


def run(name, overrides, seed=0):
    return run_once(Problem(shipped(name, overrides)), seed)


def test_the_papers_maps_come_out_of_the_models():
    assert notes(shipped("squared_rate"))[1:] == ("x1 = output", "x2 = -output''/(2*u)")
    assert notes(shipped("quadratic_chain"))[1:] == (
        "x1 = output",
        "x2 = output' - u",
        "x3 = output'' - u'",
        "A sensor without a `gate` gets one that leaves out lone outliers. `gate: 1` turns it off.",
    )


@pytest.mark.parametrize("method", ["savitzky_golay", "mollifier", "finite_difference"])
@pytest.mark.parametrize("x2", [-3.0, 0.4])
def test_each_method_finds_the_state_with_its_sign(method, x2):
    truth = {"simulation.truth.x2": x2, "simulation.truth_radius": 0, "simulation.inputs.u": ["1 + 0.3 * sin(t)"]}
    result = run("squared_rate", {**truth, "observer.method": method, "simulation.duration": 3})
    known = result.estimates["stamp"] > 0.52 * SECOND
    assert set(result.estimates["status"][known]) == {Status.TRACKING}
    assert set(result.estimates["status"][result.estimates["stamp"] < 0.49 * SECOND]) == {Status.INITIALISING}
    assert np.abs(result.errors[known, 1]).mean() < 0.05


def test_a_held_input_does_not_lead_by_half_a_period():
    held = {"inputs.u.interpolation": "hold", "simulation.inputs.u": ["0.1 + 0.1 * t"], "simulation.duration": 1}
    exact = {"simulation.truth.x2": 3.0, "simulation.truth_radius": 0, "simulation.sensors.output.noise": 0}
    result = run("squared_rate", {**held, **exact, "observer.max_error": 1.0, "observer.degree": 4})
    assert abs(result.errors[-1, 1]) < 0.002  # a lead of 5 ms makes it 0.009


def test_it_follows_the_branch_through_the_singularity_and_says_so():
    result = run("squared_rate", {"simulation.truth.x2": -2.5, "simulation.truth_radius": 0})
    stopped = result.estimates["stamp"] > 8.5 * SECOND
    assert result.estimates["extras"][stopped].tolist() == [[0.25, 1.0]] * stopped.sum()
    assert set(result.estimates["status"][stopped]) == {Status.COASTING}
    assert result.estimates["x"][stopped, 1] == pytest.approx(-1.5, abs=0.01)


def test_a_start_at_the_singularity_is_ambiguous_until_the_input_moves():
    truth = {"simulation.truth.x2": -2.0, "simulation.truth_radius": 0, "simulation.inputs.u": ["-(t > 3)"]}
    result = run("squared_rate", {**truth, "simulation.duration": 5})
    before = result.estimates[(result.estimates["stamp"] > SECOND) & (result.estimates["stamp"] < 3 * SECOND)]
    assert set(before["status"]) == {Status.AMBIGUOUS}
    assert np.abs(before["x"][:, 1]) == pytest.approx(2.0, abs=0.01)
    assert result.estimates["status"][-1] == Status.TRACKING
    assert result.distance[-1] < 0.1


def test_a_model_without_a_closed_form_is_solved_numerically():
    model = Model()
    x, v = model.states("x v", std=3.0)
    model.dynamics({x: v, v: -x})
    model.measurement("cubic", x + x**3)
    settings = {"observer": {"type": "differentiation", "window": 0.1, "degree": 4}, "sensors.cubic.std": 1e-4}
    estimator = Estimator(settings, model)
    assert "numerically" in estimator.program.build.notes[1]
    times = np.cumsum(np.random.default_rng(0).uniform(0.001, 0.009, 400))
    truth = solve_ivp(lambda t, s: [s[1], -s[0]], (0, 3), [4, -2], t_eval=times, rtol=1e-11, atol=1e-11).y
    rows = estimator.add_batch(np.round(times * SECOND).astype(int), "cubic", truth[0] + truth[0] ** 3)
    assert rows["status"][-1] == Status.TRACKING
    np.testing.assert_allclose(rows["x"][50:], truth.T[50:], atol=2e-3)


def test_a_users_map_replaces_the_derived_one(tmp_path):
    path = tmp_path / "own.py"
    path.write_text("def root(signal):\n    return {'x1': signal('output'), 'x2': (-signal('output', 1)) ** 0.5}\n")
    found = notes(shipped("squared_rate", {"observer.map": f"{path}:root"}))
    assert "order 1" in found[0]
    assert found[2].startswith("x2 = (-output')**0.5")
    path.write_text("def root(signal):\n    return {'x1': signal('outptu'), 'x2': 0}\n")
    with pytest.raises(InputError, match=r"own.py, line 2.*Did you mean 'output'"):
        notes(shipped("squared_rate", {"observer.map": f"{path}:root"}))


def test_a_model_that_derivatives_cannot_determine_is_refused():
    model = Model("blind")
    seen, hidden = model.states("seen hidden")
    model.dynamics({seen: -seen, hidden: seen})
    model.measurement("probe", seen)
    with pytest.raises(InputError, match=r"'blind'.*do not determine.*resettable"):
        notes(Settings.from_values({"observer": "differentiation", "sensors.probe.std": 1}), model)


def test_the_mollifier_takes_the_best_width():
    program = Program(Problem(shipped("squared_rate", {"observer": {"method": "mollifier", "curvature": 0.5}})))
    assert program.build.tuning["window"] == pytest.approx(7 * np.sqrt(2 / np.sqrt(2 * np.pi) * 0.001 / 0.5))


@pytest.mark.parametrize("seed", range(5))
def test_the_filter_is_reset_from_it_as_soon_as_the_window_is_full(seed):
    """The guess is far off, and the first estimate after the reset is for the present, not the delayed instant."""
    result = run(
        "quadratic_chain", {"simulation.guess_radius": 30.0, "initial_std": {"x1": 1, "x2": 1, "x3": 1}}, seed
    )
    first = np.argmax(result.estimates["status"] == Status.TRACKING)
    assert result.estimates["stamp"][first] / SECOND == pytest.approx(0.7, abs=0.02)
    assert result.distance[first - 1] > 1.0
    assert abs(result.errors[first, 0]) < 0.01
    assert result.distance[-1] < 0.05


def test_the_reset_is_at_the_delayed_instant_however_many_samples_lie_between():
    """The window is full at 0.703 s, with a delay of 700 samples. A reset to the present takes 11 more."""
    wrong = {
        "simulation": {"guess_radius": 30.0, "rate": 2000, "duration": 1.5},
        "initial_std": {"x1": 1, "x2": 1, "x3": 1},
    }
    statuses = run("quadratic_chain", wrong, 0).estimates["status"]
    first = np.argmax(statuses == Status.TRACKING)
    assert first / 2000 == pytest.approx(0.703, abs=0.001)
