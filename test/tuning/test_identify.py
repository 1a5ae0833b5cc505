"""`identify` on a spring that SciPy simulates, and on real plants."""

import json

import numpy as np
import pytest
from support import study
from wanderer import command, write_csv

from observer_nodes import InputError, Model, identify, load_settings
from observer_nodes.tuning.identifying.search import Fit, Residuals
from observer_nodes.tuning.identifying.spread import covariance

known = study("identify")
springs = pytest.mark.xdist_group("identify")
MODEL = """from observer_nodes import Model

model = Model("spring")
x, v = model.states("x v")
stiffness, damping = model.parameter("stiffness", 8.0), model.parameter("damping", 0.4)
model.dynamics({x: v, v: model.parameter("gain", 1.0) * model.input("force") - stiffness * x - damping * v})
model.measurement("place", x)
"""


def values(summary):
    return [each["value"] for each in summary["parameters"].values()]


@springs
def test_the_command_fits_several_logs_and_writes_settings_that_run(tmp_path, capsys):
    spring, logs = known.Spring(), [tmp_path / name for name in ("a", "b", "<b>held")]
    for seed, log in enumerate(logs):
        write_csv(log / "rig.csv", **spring.log(seed, 400))
    (tmp_path / "spring.py").write_text(MODEL)
    settings = spring.settings | {
        "model.type": "spring.py:model",
        "inputs.force.topic": "rig",
        "sensors.place.topic": "rig",
    }
    (tmp_path / "spring.yaml").write_text(json.dumps(settings))
    arguments = "identify", tmp_path / "spring.yaml", *logs[:2], "--hold-out", logs[2], "--out", tmp_path / "out"
    assert command(*arguments) == 0
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert values(summary) == pytest.approx([4.0, 0.8, -1.5], rel=0.01)
    assert summary["free_run_rmse"]["place"] < 1.2 * known.STD < 0.1 * summary["free_run_rmse_before"]["place"]
    assert summary["correlations"]["gain"]["gain"] == pytest.approx(1) and not summary["warnings"]
    assert list(load_settings(tmp_path / "out" / "identified.yaml").parameters.values()) == values(summary)
    assert command("replay", tmp_path / "out" / "identified.yaml", logs[2], "--out", tmp_path / "replay") == 0
    assert "&lt;b&gt;held: place" in (tmp_path / "out" / "report.html").read_text()
    assert command(*arguments) == 2 and "--overwrite" in capsys.readouterr().err


@springs
@pytest.mark.parametrize("name", known.SPRINGS)
def test_the_deviations_are_honest(name):
    scores = np.array([known.SPRINGS[name].scores(seed) for seed in range(1000, 1008)])
    assert 0.5 < np.sqrt(np.mean(scores**2)) < 1.6


def test_the_noise_that_a_fit_absorbs_is_put_back():
    """Twenty regressors share a band of forty waves, so the fit absorbs half of the noise there."""
    count, random, stated = 600, np.random.default_rng(0), []
    phases = 2 * np.pi * np.outer(np.arange(count), np.arange(60, 80)) / count
    J = np.hstack([np.sin(phases), np.cos(phases)]) @ random.normal(size=(40, 20))
    for noise in random.normal(size=(100, count)):
        left = Residuals(noise - J @ np.linalg.lstsq(J, noise, rcond=None)[0], J, np.zeros(count, int))
        stated.append(np.trace(covariance(Fit(np.zeros(20), left, np.full(20, 1e3), True, 0.0), 20)))
    assert np.mean(stated) == pytest.approx(np.trace(np.linalg.inv(J.T @ J)), rel=0.15)


@springs
def test_a_fit_that_spoils_the_held_out_logs_says_so():
    spring, other = known.Spring(), known.Spring(stiffness=8.0, damping=0.4, gain=1.0)  # as the model has it
    harmed, helped = (
        identify(spring.settings, spring.log(0), hold_out=each.log(1), model=spring.model())["warnings"]
        for each in (other, spring)
    )
    assert len(harmed) == 1 and "'place' follows the free run worse than before" in harmed[0] and not helped


@springs
def test_a_parameter_keeps_within_its_bounds_and_data_frames_come_back():
    pandas, spring = pytest.importorskip("pandas"), known.Spring()
    summary = identify(
        spring.settings | {"bounds.damping": [0, 0.6]}, pandas.DataFrame(spring.log(0)), model=spring.model()
    )
    assert values(summary)[1] == 0.6 and "damping is at its bound" in summary["warnings"][0]
    assert list(summary["free_runs"]["log 1: place"].columns) == ["time", "reading", "before", "after"]


@springs
def test_what_a_log_does_not_show_is_named_and_left_as_it_was():
    spring = known.Spring(gain=1e-12)
    log = spring.log(0, 300) | {"force": np.zeros(300)}
    summary = identify(spring.settings, log, model=spring.model())
    assert values(summary) == pytest.approx([4.0, 0.8, 1.0], rel=0.1) and values(summary)[2] == pytest.approx(1)
    assert summary["warnings"] == ["The data do not determine a change of gain, so that stays as it was."]


@pytest.mark.long
def test_a_product_of_two_parameters_is_fitted_and_their_ratio_stays():
    spring, model = known.Spring(gain=1.5), Model("product")
    x, v = model.states("x v")
    gain = model.parameter("torque", 2.0) * model.parameter("gear", 0.5)
    model.dynamics({x: v, v: gain * model.input("force") - 4 * x - 0.8 * v})
    model.measurement("place", x)
    summary = identify(spring.settings, spring.log(0), model=model)
    torque, gear = values(summary)
    assert torque * gear == pytest.approx(1.5, rel=0.01) and torque / gear == pytest.approx(4, rel=0.05)
    assert summary["undetermined"] == [pytest.approx({"torque": 1, "gear": -0.25}, rel=0.05)]


@pytest.mark.parametrize(
    ("options", "words"), [({"fit": ["stifness"]}, "stiffness"), ({"hold_out": np.zeros((9, 3))}, "have no names")]
)
@springs
def test_bad_input_is_named(options, words):
    spring = known.Spring()
    with pytest.raises(InputError, match=words):
        identify(spring.settings, spring.log(0, 50), model=spring.model(), **options)


def test_the_cascaded_tanks(recordings):
    recordings.need("tanks")
    assert known.held_out("tanks", "first.yaml", "train")["free_run_rmse"]["level"] <= 0.36


def test_a_real_axis_from_constants_that_are_twice_too_large(recordings):
    recordings.need("emps")
    assert {name: each["value"] for name, each in known.emps().items()} == pytest.approx(known.EMPS, rel=0.03)


@pytest.mark.parametrize(
    ("plant", "file", "run"), [("battery", "first.yaml", "Cycle_1"), ("arm", "both_encoders.yaml", "143339")]
)
def test_constants_from_one_run_serve_the_others(recordings, plant, file, run):
    recordings.need(plant)
    summary = known.held_out(plant, file, run)
    assert sum(summary["free_run_rmse"].values()) < sum(summary["free_run_rmse_before"].values())


def test_a_filter_s_false_minimum_is_not_handed_on_to_the_free_run(recordings):
    recordings.need("battery")
    found = known.held_out("battery", "first.yaml", "Cycle_4")["parameters"]
    assert found["capacity"]["value"] == pytest.approx(2.9, rel=0.1) and found["r2"]["value"] > 0


def test_check_names_a_combination_that_no_log_can_show(recordings, capsys):
    assert command("check", recordings / "../cases/smoother_unobservable/settings.yaml") == 0
    (line,) = [line for line in capsys.readouterr().out.splitlines() if "No sensor sees" in line]
    assert all(name in line for name in ("upper", "k1", "k2", "k4")) and "k3" not in line
