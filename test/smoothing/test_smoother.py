"""`replay --smooth` against FilterPy's RTS smoother, and through jumps, outliers, gaps, restarts and bad starts."""

import json

import numpy as np
import pytest
from filterpy.kalman import KalmanFilter
from hypothesis import example, given, settings
from hypothesis import strategies as st
from log_files import RANGE, START, message, typestore, write_bag
from support import CONFIG, shipped, study
from wanderer import DENSITY, PERIOD, SPREAD, STD, TRANSITION, command, wander, write_config, write_csv, write_log

from observer_nodes import load_settings, replay
from observer_nodes.smoothing import smoother

line = pytest.mark.xdist_group("wanderer")
GATES = st.sampled_from([{}, {"sensors.fix.gate": 0.999}])


def table(path):
    return np.genfromtxt(path, delimiter=",", names=True, dtype=None, encoding="utf-8")


def smooth(folder, times, readings, overrides=None, **options):
    """Return the summary, and the rows of both files."""
    write_csv(folder / "log" / "fix.csv", stamp=times, value=readings)
    chosen = load_settings(write_config(folder), overrides)
    summary = replay(chosen, folder / "log", folder / "out", overwrite=True, smooth=True, **options)
    filtered, smoothed = (table(folder / "out" / name) for name in ("estimates.csv", "smoothed.csv"))
    np.testing.assert_array_equal(smoothed["stamp"], filtered["stamp"])
    return summary["smoothed"], filtered, smoothed


def filterpy(readings):
    reference = KalmanFilter(2, 1)
    reference.x, reference.P = np.zeros(2), np.diag([100.0, 2.0]) ** 2
    reference.F, reference.Q, reference.H, reference.R = TRANSITION, DENSITY**2 * SPREAD, np.eye(1, 2), STD**2
    means, covariances = reference.batch_filter(readings, update_first=True)[:2]
    means, covariances = reference.rts_smoother(means, covariances)[:2]
    return means, np.sqrt(np.einsum("kii->ki", covariances))


def assert_same(smoothed, means, stds):
    np.testing.assert_allclose(np.c_[smoothed["x"], smoothed["vx"]], means, atol=1e-7)
    np.testing.assert_allclose(np.c_[smoothed["std_x"], smoothed["std_vx"]], stds, rtol=1e-6)


@line
@pytest.mark.parametrize("block", [4096, 97, 1])
def test_it_is_filterpys_smoother_on_a_linear_system_in_blocks_of_any_size(tmp_path, monkeypatch, block):
    monkeypatch.setattr(smoother, "_MOST_IN_BLOCK", block)
    times, _, readings = wander(1500 if block > 1 else 100)
    result, _, smoothed = smooth(tmp_path, times, readings)
    assert_same(smoothed, *filterpy(readings))
    assert (result["settled"], result["jumps"], result["left_out"]) == (True, [], {"fix": 0})
    assert smoothed.dtype.names == ("stamp", "x", "vx", "std_x", "std_vx")


@line
def test_rows_at_a_rate_bridge_a_gap_as_filterpy_does_without_those_samples(tmp_path):
    times, _, readings = wander(600)
    kept = (np.arange(600) < 200) | (np.arange(600) > 320)
    _, _, smoothed = smooth(tmp_path, times[kept], readings[kept], rate=10)
    means, stds = filterpy([value if is_kept else None for value, is_kept in zip(readings, kept, strict=True)])
    assert_same(smoothed, means[: len(smoothed)], stds[: len(smoothed)])
    assert len(smoothed) >= 599


@line
@pytest.mark.parametrize("gate", [{}, {"sensors.fix.gate": 0.9999}])
def test_outliers_are_left_out_even_where_the_filter_took_them(tmp_path, gate):
    (times, _, clean), readings = wander(800, 1), wander(800, 1, outliers=0.03)[2]
    readings[400:404] = clean[400:404] + 20
    is_gross = np.abs(readings - clean) > 5
    result, _, smoothed = smooth(tmp_path, times, readings, gate)
    means, _ = filterpy([None if gross else value for value, gross in zip(readings, is_gross, strict=True)])
    assert result["left_out"]["fix"] == pytest.approx(is_gross.sum(), abs=1) and not result["jumps"]
    assert np.abs(smoothed["x"] - means[:, 0]).max() < 0.1


@line
@settings(max_examples=12)
@given(seed=st.integers(0, 1000), size=st.floats(8, 1000), gate=GATES)
def test_it_stops_at_a_jump(tmp_path_factory, seed, size, gate):
    times, truth, readings = wander(500, seed)
    step = size * (-1) ** seed * (np.arange(500) >= 250)
    result, _, smoothed = smooth(tmp_path_factory.mktemp("jump"), times, readings + step, gate)
    assert result["jumps"] == pytest.approx([times[250]])
    assert np.abs(smoothed["x"] - truth - step).max() < 3 * STD


@line
@settings(max_examples=12)
@given(seed=st.integers(0, 1000), push=st.floats(3, 60), period=st.floats(1.5, 8), gate=GATES)
@example(seed=75, push=34.3, period=7.4, gate={})  # the observer widens its covariance
@example(seed=751, push=3.9, period=7.9, gate={"sensors.fix.gate": 0.999})  # and only after coasting far
@example(seed=0, push=5.0, period=4.9, gate={"sensors.fix.gate": 0.999})  # its gate shuts for a second
@example(seed=209, push=5.9, period=2.3, gate={"sensors.fix.gate": 0.999})
@example(seed=0, push=11.0, period=2.0, gate={"sensors.fix.gate": 0.999})  # lasting errors hide the onset
@example(seed=0, push=12.0, period=2.0, gate={"sensors.fix.gate": 0.999})  # and the gate shuts as for a step
def test_a_force_that_the_model_lacks_is_not_taken_for_outliers(tmp_path_factory, seed, push, period, gate):
    times, truth, readings = wander(400, seed)
    force = push * np.sign(np.cos(2 * np.pi * (times - 100) / period)) * (np.abs(times - 120) < 10)
    moved = np.cumsum(np.cumsum(force)) * PERIOD**2
    result, _, smoothed = smooth(tmp_path_factory.mktemp("push"), times, readings + moved, gate)
    ours, plain = (np.std(x - truth - moved) for x in (smoothed["x"], filterpy(readings + moved)[0][:, 0]))
    assert ours < 1.2 * plain and result["left_out"]["fix"] < 10 and not result["jumps"]


@line
def test_a_disturbance_gives_the_same_path_across_the_ends_of_blocks(tmp_path, monkeypatch):
    times, _, readings = wander(400, 75)
    readings += 25 * np.clip(times - 110, 0, 6) ** 2 + 300 * np.clip(times - 116, 0, None)
    whole = smooth(tmp_path, times, readings)[2]
    monkeypatch.setattr(smoother, "_MOST_IN_BLOCK", 37)
    np.testing.assert_allclose(smooth(tmp_path, times, readings)[2]["x"], whole["x"], atol=0.01)


@line
def test_a_sure_and_wrong_guess_leaves_no_trace(tmp_path):
    times, truth, readings = wander(300)
    _, filtered, smoothed = smooth(tmp_path, times, readings, {"initial.x": 50.0, "initial_std.x": 0.1})
    assert np.abs(smoothed["x"] - truth).max() < 3 * STD < np.abs(filtered["x"] - truth).max()


@line
def test_late_samples_and_a_clock_that_starts_again_keep_their_rows(tmp_path):
    (times, truth, readings), store = wander(400), typestore()
    order = np.argsort(np.arange(400) + np.random.default_rng(0).uniform(0, 3, 400))
    messages = [
        (
            "/fix",
            START + (400 * lap + place) * 10**8,
            message(store, RANGE, {"range": readings[i] + 90 * lap}, START + i * 10**8),
        )
        for lap in range(2)
        for place, i in enumerate(order.tolist())
    ]
    chosen = load_settings(write_config(tmp_path), {"sensors.fix.fields": ["range"]})
    replay(chosen, write_bag(tmp_path / "bag", messages, store), tmp_path / "out", smooth=True)
    filtered, smoothed = (table(tmp_path / "out" / name) for name in ("estimates.csv", "smoothed.csv"))
    np.testing.assert_array_equal(smoothed["stamp"], filtered["stamp"])
    expected = np.interp(smoothed["stamp"] - START * 1e-9, times - 100, truth) + 90 * (filtered["resets"] > 0)
    assert filtered["resets"].max() == 1 and np.abs(smoothed["x"] - expected).max() < 3 * STD


@line
def test_the_command_scores_draws_and_joins_it(tmp_path, capsys):
    logs = [write_log(tmp_path / name, seed=seed) for seed, name in enumerate("ab")]
    out = tmp_path / "out"
    assert command("replay", write_config(tmp_path), *logs, "--smooth", "--truth", "truth", "--out", out) == 0
    summary = json.loads((out / "a" / "summary.json").read_text())
    assert summary["smoothed"]["truth"]["rmse"] < 0.7 * summary["truth"]["rmse"]
    assert "The smoothed RMSE" in capsys.readouterr().out
    assert "smoothed solid" in (out / "a" / "report.html").read_text()
    assert table(out / "smoothed.csv")["log"].tolist() == ["a"] * 600 + ["b"] * 600
    assert (
        not list(out.glob(".*"))
        and command("replay", write_config(tmp_path), logs[0], "--out", out, "--overwrite") == 0
    )
    assert not (out / "smoothed.csv").exists()


def test_an_observer_without_a_covariance_is_refused_with_the_fix(tmp_path, capsys):
    write_csv(tmp_path / "log" / "joint_states.csv", stamp=[1.0, 2.0], angle=[0.0, 0.1])
    arguments = "--set", "sensors.angle.fields=[angle]", "--smooth", "--out", tmp_path / "out"
    assert command("replay", CONFIG / "pendulum.yaml", tmp_path / "log", *arguments) == 2
    assert "observer.type=resettable" in capsys.readouterr().err


@pytest.mark.long
@pytest.mark.xdist_group("beacon_search")
def test_the_time_before_a_mirror_image_was_ruled_out_is_filled_in(tmp_path):
    times, beacon = np.arange(400) / 10, np.array([12.0, -25.0])
    seeker = np.c_[np.minimum(times, 20), np.maximum(times - 20, 0)]
    ranges = np.linalg.norm(seeker - beacon, axis=1) + np.random.default_rng(0).normal(0, 0.3, 400)
    write_csv(
        tmp_path / "log" / "pose.csv",
        stamp=times + 1,
        **{"pose.position.x": seeker[:, 0], "pose.position.y": seeker[:, 1]},
    )
    write_csv(tmp_path / "log" / "range.csv", stamp=times + 1, range=ranges)
    problem = shipped("beacon_search", {"initial.y": 25.0, "sensors.radio.std": 0.3})
    result = replay(problem, tmp_path / "log", tmp_path / "out", smooth=True)
    filtered, smoothed = (table(tmp_path / "out" / name) for name in ("estimates.csv", "smoothed.csv"))
    assert np.abs(filtered["y"] - beacon[1]).max() > 40 and not result["smoothed"]["jumps"]
    assert np.abs(smoothed["y"] - beacon[1]).max() < 3 * smoothed["std_y"].min() < 3


@pytest.mark.xdist_group("uwb_tag")
def test_it_betters_the_filter_on_the_uwb_runs(recordings):
    filtered, smoothed = np.mean(
        [study("smoothing").uwb_errors(run) for run in (recordings / "uwb_outdoor").glob("*_*")], axis=0
    )
    assert (smoothed <= 0.85 * filtered).all()


@pytest.mark.long
@pytest.mark.parametrize("changes", [{}, {"process_noise.load": 0.5}, {"sensors.position.gate": 0.999}])
@pytest.mark.xdist_group("emps")
def test_it_follows_a_real_axis_through_pulses_of_load(recordings, changes):
    recordings.need("emps")
    chosen, log = load_settings(recordings / "emps" / "first.yaml", changes), recordings / "emps" / "pulses"
    summary = replay(chosen, log, truth="truth", truth_fields=["velocity"], settle=1.0, smooth=True)
    assert summary["smoothed"]["truth"]["rmse"] < 0.5 * summary["truth"]["rmse"]


@pytest.mark.long
@pytest.mark.xdist_group("attitude")
def test_what_the_observer_let_go_is_free_to_change(recordings):
    """A magnet is attached to the body, and the observer estimates the magnetometer's bias afresh."""
    filtered, smoothed = study("smoothing").attitude_errors(next((recordings / "broad").glob("32_*.mat")))
    assert smoothed < filtered


@pytest.mark.long
@pytest.mark.xdist_group("uwb_drone")
def test_an_unknown_heading_does_not_keep_it_from_filling_in_the_start(recordings):
    recordings.need("crazyflie")
    log = min((recordings / "crazyflie").rglob("truth.csv")).parent
    summary = replay(shipped("uwb_drone"), log, truth="truth", settle=5.0, smooth=True)
    assert summary["smoothed"]["settled"] and summary["smoothed"]["truth"]["rmse"] < 0.9 * summary["truth"]["rmse"]


@pytest.mark.xdist_group("gnss_inertial")
def test_it_carries_a_car_through_the_gaps_in_its_fixes(recordings):
    recordings.need("gnss_imu")
    errors, stds = study("smoothing").drive_errors()["smoothed"]
    assert np.linalg.norm(errors, axis=1).max() < 0.5 and 0.2 < np.sqrt(np.mean((errors / stds) ** 2)) < 1.5


@line
def test_hindsight_does_not_average_out_an_error_that_lasts(tmp_path):
    times, truth, _ = wander(6000)
    readings = truth + STD * study("lasting_errors").gauss_markov(np.random.default_rng(0), truth.shape, 150)
    (_, _, ours), (_, _, textbook) = (
        smooth(tmp_path, times, readings, {"estimator.lasting_errors": each}) for each in (True, False)
    )
    np.testing.assert_array_equal(ours["x"], textbook["x"])
    errors = np.abs(ours["x"] - truth)
    assert np.mean(errors > 3 * ours["std_x"]) < 0.02 and np.mean(errors > 3 * textbook["std_x"]) > 0.15
    assert np.median(ours["std_x"]) < 1.5 * STD
