import numpy as np
import pytest
import scipy.stats
from filterpy.kalman import KalmanFilter
from hypothesis import given
from hypothesis import strategies as st
from support import shipped
from wanderer import DENSITY, SPREAD, STD, TRANSITION, command, wander, write_config, write_csv, write_log

from observer_nodes import load_settings, replay
from observer_nodes.estimator.program import Program
from observer_nodes.logs import Samples
from observer_nodes.problem import Problem
from observer_nodes.settings import Settings
from observer_nodes.settings.writing import write_settings
from observer_nodes.tuning.fitting.search import minimise
from observer_nodes.tuning.fitting.tally import surprise, tally
from observer_nodes.tuning.fitting.variables import Variables
from observer_nodes.tuning.recording import Recording

pytestmark = pytest.mark.xdist_group("wanderer")


def tuned(tmp_path, log, changes, *options):
    sets = [part for key, value in changes.items() for part in ("--set", f"{key}={value}")]
    out = tmp_path / "tuned.yaml"
    assert (
        command("tune", write_config(tmp_path), log, *sets, *options, "--jobs", 1, "--out", out, "--overwrite") == 0
    )
    return load_settings(out)


@pytest.mark.parametrize("size", [1, 2, 5])
def test_the_density_is_scipys(size):
    random = np.random.default_rng(size)
    root, residuals = random.normal(size=(size, size)), 5 * random.standard_cauchy((20, size))
    shape = root @ root.T + np.eye(size)
    density = 0.99 * scipy.stats.multivariate_normal(cov=shape).pdf(residuals)
    density += 0.01 * scipy.stats.multivariate_t(shape=shape, df=1).pdf(residuals)
    nis = np.sum(residuals @ np.linalg.inv(shape) * residuals, axis=1)
    np.testing.assert_allclose(surprise(nis, np.linalg.det(shape), np.full(20, size)), -np.log(density))


def test_the_misfit_follows_filterpys_innovations(tmp_path):
    times, _, readings = wander(300)
    reference, densities = KalmanFilter(2, 1), []
    reference.F, reference.Q, reference.H = TRANSITION, DENSITY**2 * SPREAD, np.array([[1.0, 0.0]])
    reference.R, reference.P = STD**2, np.diag([100.0, 2.0]) ** 2
    for reading in readings:
        reference.update(reading)
        residual, std = reference.y.item(), reference.S.item() ** 0.5
        densities.append(
            0.99 * scipy.stats.norm.pdf(residual, 0, std) + 0.01 * scipy.stats.cauchy.pdf(residual, 0, std)
        )
        reference.predict()
    samples = Samples(np.round(times * 1e9).astype(int), np.zeros(300, int), readings[:, None])
    total = tally(Problem(load_settings(write_config(tmp_path))), Recording("", samples), settle=0.0, start=100)
    assert total.samples == 200 and total.misfit == pytest.approx(-np.mean(np.log(densities[100:])), rel=1e-3)


@given(st.lists(st.floats(-4, 4), min_size=3, max_size=3))
def test_the_search_follows_a_slanting_valley_beside_a_wall(target):
    def costs(points):
        offsets = np.array(points) - target
        valley = np.sum(offsets**2, axis=1) + 10 * (offsets[:, 0] - offsets[:, 1]) ** 2
        return np.where(np.abs(offsets).max(axis=1) > 4.5, np.inf, valley)

    np.testing.assert_allclose(minimise(costs, 3, [], 7.0), target, atol=0.1)


@pytest.mark.parametrize(("factor", "outliers"), [(10, 0.0), (0.1, 0.0), (10, 0.03), (0.1, 0.03)])
def test_known_noise_is_found_from_a_start_that_is_wrong_tenfold(tmp_path, factor, outliers):
    wrong = {"sensors.fix.std": STD * factor, "process_noise.vx": DENSITY / factor}
    gate = {"sensors.fix.gate": 0.99999} if outliers else {}
    found = tuned(tmp_path, write_log(tmp_path / "log", 5000, outliers=outliers), wrong | gate)
    assert found.sensors["fix"].std[0] == pytest.approx(STD, rel=0.06)
    assert found.process_noise == {"vx": pytest.approx(DENSITY, rel=0.16)}  # from log to log it varies by 8 %


def test_tuning_by_error_nears_the_optimal_filter_on_another_log(tmp_path, capsys):
    log, other = write_log(tmp_path / "log", 2000), write_log(tmp_path / "other", 2000, seed=1)
    found = tuned(
        tmp_path, log, {"sensors.fix.std": 2, "process_noise.vx": 0.05}, "--truth", "truth", "--hold-out", other
    )
    error, least = (replay(each, other, truth="truth")["truth"]["rmse"] for each in (found, tmp_path / "line.yaml"))
    assert error < 1.02 * least and found.sensors["fix"].std[0] == pytest.approx(STD, rel=0.15)
    (row,) = [line for line in capsys.readouterr().out.splitlines() if line.startswith("held out  after")]
    claimed, measured = map(float, row.split()[-2:])
    assert measured == pytest.approx(error, rel=0.01) and claimed == pytest.approx(error, rel=0.15)


def test_a_gain_is_fitted_and_a_noise_without_effect_stays(tmp_path):
    log, start = (
        write_log(tmp_path / "log", 2000),
        {"observer.type": "kalman_like", "observer.forgetting_rate": 0.1},
    )
    found = tuned(tmp_path, log, start, "--truth", "truth")
    errors = [
        replay(found.updated({"observer.forgetting_rate": rate}), log, truth="truth")["truth"]["rmse"]
        for rate in [found.observer["forgetting_rate"], *np.geomspace(0.1, 10, 15)]
    ]
    assert errors[0] < 1.01 * min(errors) and found.process_noise == {}


@pytest.mark.parametrize(("start", "warned"), [(0.05, False), (0.002, True)])
def test_a_process_noise_that_swells_is_named(tmp_path, capsys, start, warned):
    tuned(tmp_path, write_log(tmp_path / "log"), {"process_noise.vx": start})
    assert ("grew over 50 times: process_noise.vx" in capsys.readouterr().out) == warned


@pytest.mark.parametrize(("settle", "warned"), [(0, True), (20, False)])
def test_a_start_that_holds_the_error_is_named(tmp_path, capsys, settle, warned):
    times, truth, readings = wander(600)
    readings[:50] += 10  # the sensor is off for its first 5 s
    write_csv(tmp_path / "log" / "fix.csv", stamp=times, value=readings)
    write_csv(tmp_path / "log" / "truth.csv", stamp=times, x=truth)
    tuned(tmp_path, tmp_path / "log", {}, "--truth", "truth", "--settle", settle)
    assert ("give --settle" in capsys.readouterr().out) == warned


def test_the_old_numbers_stay_if_the_held_out_end_of_a_log_shows_no_gain(tmp_path, capsys):
    times, _, readings = wander(1000)
    write_csv(tmp_path / "a" / "fix.csv", stamp=times, value=readings)
    readings[700:] += np.random.default_rng(1).normal(size=300)
    write_csv(tmp_path / "b" / "fix.csv", stamp=times, value=readings)
    first, second = (tuned(tmp_path, tmp_path / name, {"sensors.fix.std": 1}, "--fit", "sensors") for name in "ab")
    assert first.sensors["fix"].std[0] == pytest.approx(STD, rel=0.06) and second.sensors["fix"].std == (1,)
    verdicts = [line for line in capsys.readouterr().out.splitlines() if line.startswith("The new settings")]
    assert ["no better" in verdict for verdict in verdicts] == [False, True]


@pytest.mark.parametrize(
    ("name", "patterns", "keys"),
    [
        ("van_der_pol", [], ["sensors.radio.std", "observer.forgetting_rate"]),
        ("beacon_search", [], ["sensors.radio.std"]),
        ("pendulum", [], ["observer.forgetting_rate"]),
        ("uwb_tag", ["process_noise.v*", "sensors.a3"], ["process_noise.vx", "process_noise.vy", "sensors.a3.std"]),
    ],
)
def test_which_numbers_are_fitted(name, patterns, keys):
    assert [variable.key for variable in Variables(Program(Problem(shipped(name))), patterns).chosen] == keys


@pytest.mark.parametrize("by_error", [False, True])
def test_only_a_fit_by_error_judges_the_noise_of_a_bias(by_error):
    variables = Variables(Program(Problem(shipped("uwb_tag"))), by_error=by_error)
    biases = [f"process_noise.bias_{anchor}" for anchor in (3, 5, 9, 12)]
    fitted = [variable.key for variable in variables.chosen if "bias" in variable.key]
    assert (fitted, variables.unjudged) == ((biases, []) if by_error else ([], biases))


def test_the_likelihood_says_which_noise_it_leaves_alone(tmp_path, capsys):
    ranging = {
        "sensors.fix.measurement": "{type: range, origin: [-1000], bias: drift}",
        "process_noise.drift": 0.01,
    }
    times, _, readings = wander(300)
    write_csv(tmp_path / "log" / "fix.csv", stamp=times, value=1000 + readings)
    assert tuned(tmp_path, tmp_path / "log", ranging).process_noise["drift"] == 0.01
    assert "so they stay: process_noise.drift." in capsys.readouterr().out


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--by", "error"], "needs --truth"),
        (["--fit", "process_noise.x"], "needs a starting value"),
        (["--settle", "100"], "There are 0 estimates to fit on"),
        (["--hold-out", "log"], "both fitted on and held out"),
        (["--out", "line.yaml"], "--overwrite"),
        (["--out", "log"], "give the name of a settings file"),
        (["--out", "line.yaml/a.yaml"], "cannot write"),
    ],
)
def test_bad_input_gets_a_message_and_no_file(tmp_path, monkeypatch, capsys, options, words):
    monkeypatch.chdir(tmp_path)
    assert command("tune", write_config(tmp_path), write_log(tmp_path / "log"), "--jobs", 1, *options) == 2
    assert words in capsys.readouterr().err and not (tmp_path / "tuned.yaml").exists()


SCALARS = (
    st.text(st.characters(codec="utf-8", exclude_characters="\ufffd")) | st.floats(-1e200, 1e200) | st.booleans()
)


@given(SCALARS | st.sampled_from(["y", "No", "1e3", "null", 7, ["x", "y"], [1e-7, 1e22]]), st.text())
def test_a_written_file_reads_back_the_same(tmp_path_factory, value, comment):
    path, settings = tmp_path_factory.getbasetemp() / "any.yaml", Settings.from_values({"model.option": value})
    write_settings(path, settings, [comment], {"model": comment, "model.option": comment})
    assert load_settings(path).values == {"version": 1, "model.option": value}


def test_a_model_file_is_still_found_from_another_folder(tmp_path):
    (tmp_path / "cart.py").touch()
    write_settings(tmp_path / "out" / "a.yaml", Settings.from_values({"model": "cart.py:cart"}, tmp_path), [], {})
    assert load_settings(tmp_path / "out" / "a.yaml").model == {"type": "../cart.py:cart"}
