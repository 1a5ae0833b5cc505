"""`tune` where errors last, readings are rounded, clocks differ and the model is wrong."""

import dataclasses

import numpy as np
import pytest
import scipy.signal
from hypothesis import given
from hypothesis import strategies as st
from wanderer import command, write_csv

from observer_nodes import load_settings, replay
from observer_nodes.logs import Samples
from observer_nodes.problem import Problem
from observer_nodes.runs.replay import ReplayOptions
from observer_nodes.simulation.workers import Workers
from observer_nodes.tuning.fitting.gaps import with_gaps
from observer_nodes.tuning.fitting.horizons import Horizons
from observer_nodes.tuning.fitting.readings import resolution
from observer_nodes.tuning.fitting.tally import tally
from observer_nodes.tuning.recording import Recording, read_recordings
from observer_nodes.tuning.tune import tune

pytestmark = pytest.mark.xdist_group("odometer")

MODEL = """from observer_nodes import Model

model = Model("odometer")
x = model.state("x", std=10.0, noise=0.02)
model.dynamics({x: model.input("speed")})
model.measurement("fix", x)
"""
SETTINGS = """model: odometer.py:model
inputs:
  speed: {fields: [value]}
sensors:
  fix: {fields: [value], std: 0.1}
"""


def gauss_markov(random, count, kept):
    """Return a series of unit variance, each of whose values keeps that share of the one before."""
    return scipy.signal.lfilter([(1 - kept**2) ** 0.5], [1, -kept], random.standard_normal(count + 999))[999:]


def drive(folder, seconds, seed=0, rate=10, std=0.1, drift=0.0, late=0.0, step=0.0):
    """Write a log of a speed at `rate` and of fixes at 5 Hz, whose drift lasts 2 s and whose stamps are `late`."""
    random, times = np.random.default_rng(seed), 100 + np.arange(seconds * rate) / rate
    speed = np.sin(7 * times) + np.sin(0.9 * times)  # the first repeats within the reach of the search
    truth = np.cumsum(np.append(0, speed[:-1]) / rate + 0.02 * random.standard_normal(len(times)) / rate**0.5)
    fixes = truth[:: rate // 5] + std * random.standard_normal(5 * seconds)
    fixes += drift * gauss_markov(random, len(fixes), np.exp(-0.2 / 2))
    write_csv(folder / "speed.csv", stamp=times, value=speed)
    write_csv(
        folder / "fix.csv", stamp=times[:: rate // 5] + late, value=np.round(fixes / step) * step if step else fixes
    )
    write_csv(folder / "truth.csv", stamp=times, x=truth)
    return folder


@pytest.fixture
def config(tmp_path):
    (tmp_path / "odometer.py").write_text(MODEL)
    (tmp_path / "first.yaml").write_text(SETTINGS)
    return tmp_path / "first.yaml"


def tuned(config, log, *options):
    assert command("tune", config, log, *options, "--jobs", 1, "--out", config.with_name("tuned.yaml")) == 0
    return load_settings(config.with_name("tuned.yaml"))


def scores(settings, log, states=()):
    problem = Problem(settings)
    (recording,) = read_recordings(problem, {"": [log]}, ReplayOptions(truth="truth", truth_fields=states))
    return tally(problem, recording, settle=0.0)


@pytest.mark.parametrize("kept", [0.0, 0.5, 0.9])
def test_the_sums_of_a_gauss_markov_series_grow_as_its_closed_form_says(kept):
    found = Horizons.of([gauss_markov(np.random.default_rng(0), 400_000, kept)])
    lengths = 4 ** np.arange(5)
    variances = (1 + kept) / (1 - kept) - 2 * kept * (1 - kept**lengths) / (lengths * (1 - kept) ** 2)
    np.testing.assert_allclose(found.ratios[0, :5], np.sqrt(variances), rtol=0.08)


@given(st.integers(0, 1000), st.integers(0, 3000))
def test_white_noise_does_not_seem_overconfident(seed, count):
    assert Horizons.of([np.random.default_rng(seed).standard_normal(count)]).ratios.max() < 1.1


@given(st.floats(1e-8, 10), st.floats(-100, 100), st.floats(2, 300))
def test_the_step_of_rounded_readings_is_found_and_smooth_ones_have_none(step, zero, spread):
    readings = spread * np.random.default_rng(0).standard_normal(2000)
    assert resolution((np.round(readings) + zero) * step) == pytest.approx(step, rel=1e-6)
    assert resolution(readings * step) == resolution(np.arange(100) * step) == resolution(np.sign(readings)) == 0


def test_gaps_keep_the_inputs_and_the_start_and_come_in_all_lengths():
    stamps = np.repeat(np.arange(4000) * 10**8, 2)
    recording = Recording("", Samples(stamps, np.tile([0, 1], 4000), np.zeros((8000, 1))))
    sparse, start = with_gaps(recording, 1, 1000, {})
    gaps = np.diff(sparse.samples.stamps[sparse.samples.channels == 1]) // 10**8
    assert start == 1000 and np.sum(sparse.samples.channels == 0) == 4000 and set(gaps[:start]) == {1}
    assert set(2 ** np.round(np.log2(gaps[start:]))) - {1} == {2, 4, 8, 16, 32}


def test_after_each_gap_every_member_has_a_sample():
    ids = np.tile([7.0, 3.0, 9.0], 4000)
    samples = Samples(np.repeat(np.arange(4000) * 10**8, 3), np.zeros(12000, int), np.column_stack([0 * ids, ids]))
    sparse, _ = with_gaps(Recording("", samples), 0, 0, {0: [1]})
    kept = sparse.samples.values[:, 1].reshape(-1, 3)
    assert len(kept) < 1000 and (kept == [7, 3, 9]).all()


def test_a_drift_is_added_and_found_and_makes_another_run_honest(config, tmp_path, capsys):
    found = tuned(config, drive(tmp_path / "log", 600, drift=0.3))
    sensor = found.sensors["fix"]
    assert (sensor.std[0], sensor.drift.std[0], sensor.drift.time) == pytest.approx((0.1, 0.3, 2.0), rel=0.3)
    assert "each now has a drift" in capsys.readouterr().out
    other = drive(tmp_path / "other", 600, seed=1, drift=0.3)
    textbook = load_settings(config, {"estimator.lasting_errors": False})
    before, after = scores(textbook, other), scores(found, other)
    assert after.rmse < 0.8 * before.rmse and before.overconfidence(True) > 2.5
    assert after.overconfidence(True) == pytest.approx(1, abs=0.3)


def test_right_numbers_stay(config, tmp_path, capsys):
    assert tuned(config, drive(tmp_path / "log", 200)).values == {"version": 1, **load_settings(config).values}
    assert "The old numbers stay." in capsys.readouterr().out


def test_a_fit_by_error_is_honest_about_an_error_that_no_sample_shows(config, tmp_path):
    log = drive(tmp_path / "log", 200)
    times, truth = np.loadtxt(log / "truth.csv", delimiter=",", skiprows=1).T
    write_csv(log / "truth.csv", stamp=times, x=truth + 0.5)
    after = scores(tuned(config, log, "--truth", "truth"), log)
    assert after.claimed_rmse == pytest.approx(after.rmse, rel=0.2) and after.rmse < 0.52


def test_no_number_depends_on_the_held_out_part(config, tmp_path):
    """The other end is twice as noisy, and rounded. Both ends bear the fit out."""
    found = []
    for name in ("same", "other"):
        log = drive(tmp_path / name, 200)
        times, fixes = np.loadtxt(log / "fix.csv", delimiter=",", skiprows=1).T
        if name == "other":
            fixes[750:] = np.round(fixes[750:] + np.random.default_rng(1).normal(0, 0.17, 250), 1)
        write_csv(log / "fix.csv", stamp=times, value=fixes)
        found.append(tuned(config, log, "--set", "sensors.fix.std=1", "--overwrite").values)
    assert found[0] == found[1] and found[0]["sensors.fix.std"] == pytest.approx(0.1, rel=0.1)


def test_a_fit_that_lets_a_hidden_state_take_up_the_models_error_is_refused(tmp_path, capsys):
    """The sensor reads a level and an offset that is said to be fixed, and in truth swings."""
    lines = ["offset = model.state('offset', std=0.001, noise=1e-4)", "model.dynamics({x: speed, offset: -offset})"]
    source = MODEL.split("model.dynamics")[0].replace('"x"', '"level"') + "speed = model.input('speed')\n"
    (tmp_path / "odometer.py").write_text(source + "\n".join([*lines, "model.measurement('fix', x + offset)"]))
    (tmp_path / "first.yaml").write_text(SETTINGS)
    log = drive(tmp_path / "log", 300, std=0.01)
    times, fixes = np.loadtxt(log / "fix.csv", delimiter=",", skiprows=1).T
    write_csv(log / "fix.csv", stamp=times, value=fixes + 0.14 * np.sin(2 * times))
    found = tuned(tmp_path / "first.yaml", log, "--fit", "sensors,process_noise")
    assert found.values == {"version": 1, **load_settings(tmp_path / "first.yaml").values}
    assert "less certain" in capsys.readouterr().out


def test_std_stays_above_the_rounding_of_the_readings(config, tmp_path, capsys):
    # The process noise that is given would explain all of the rounding.
    log = drive(tmp_path / "log", 100, std=0.0, step=0.05)
    found = tuned(config, log, "--set", "process_noise.x=0.08", "--fit", "sensors")
    assert found.sensors["fix"].std[0] == pytest.approx(0.05 / 12**0.5, rel=0.01)
    assert "as low as the rounding of the readings allows: sensors.fix.std" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("channel", "late"), [("sensors.fix", 0.97), ("sensors.fix", -0.333), ("inputs.speed", -1.0)]
)
def test_a_clock_offset_is_found_and_no_sample_is_lost_to_it(config, tmp_path, channel, late):
    log = drive(tmp_path / "log", 20, rate=400, std=0.02, late=late)
    found = tuned(config, log, "--set", "sensors.fix.std=0.02", "--fit", f"{channel}.time_offset")
    assert found.values[f"{channel}.time_offset"] == pytest.approx(late if "speed" in channel else -late, abs=0.01)
    counts = replay(found, log)["channels"]
    assert counts["speed"]["used"] == 8000 and counts["fix"]["used"] >= 99


def test_all_clocks_cannot_be_fitted_without_a_truth(config, tmp_path, capsys):
    log, out = drive(tmp_path / "log", 20), tmp_path / "tuned.yaml"
    assert command("tune", config, log, "--fit", "*.time_offset", "--out", out) == 2
    assert "Leave one channel's time_offset out" in capsys.readouterr().err and not out.exists()


@pytest.mark.parametrize(
    ("plant", "fitted", "other", "state", "settle"),
    [("battery", "LA92", "Cycle_2", "soc", 300.0), ("emps", "pulses", "plain", "velocity", 1.0)],
)
def test_a_real_plant_comes_to_no_harm(recordings, plant, fitted, other, state, settle):
    """The battery's charge can take up its model's errors, and the encoder of this run has been interpolated."""
    problem = Problem(load_settings(recordings / plant / "first.yaml", {"observer.type": "ekf"}))
    logs = {name: [recordings / plant / name] for name in (fitted, other)}
    first, second = read_recordings(problem, logs, ReplayOptions(truth="truth", truth_fields=[state]))
    blind = dataclasses.replace(first.head(min(1, 20_000 / len(first.samples.stamps))), truth=None)
    found = tune(problem, [blind], workers=Workers(jobs=1))
    assert found.is_fit == (plant == "emps")
    before, after = (tally(problem.retuned(each), second, settle) for each in (problem.settings, found.settings))
    assert after.rmse < 1.02 * before.rmse and after.overconfidence(True) < 2
