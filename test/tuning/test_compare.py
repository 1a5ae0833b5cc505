import dataclasses
import json

import numpy as np
import pytest
import scipy.linalg
from support import CONFIG
from wanderer import DENSITY, SPREAD, STD, TRANSITION, command, write_config, write_log

from observer_nodes import observers, replay
from observer_nodes.tuning import compare_entry

pytestmark = pytest.mark.xdist_group("wanderer")
BOTH = ("--observers", "kalman_like,ekf")


def compared(tmp_path, *arguments, config=None):
    assert (
        command("compare", config or write_config(tmp_path), *arguments, "--jobs", 1, "--out", tmp_path / "out")
        == 0
    )
    return json.loads((tmp_path / "out" / "summary.json").read_text())


def test_the_optimal_filter_wins_with_the_figures_that_theory_gives(tmp_path):
    summary = compared(tmp_path, *BOTH, "--runs", 3, "--set", "simulation.duration=300")
    predicted = scipy.linalg.solve_discrete_are(TRANSITION.T, [[1.0], [0.0]], DENSITY**2 * SPREAD, STD**2)[0, 0]
    best = summary["observers"]["ekf"]
    assert list(summary["observers"]) == ["ekf", "kalman_like"] and best["converged"] == 3
    assert best["rmse"] == pytest.approx((1 / predicted + 1 / STD**2) ** -0.5, rel=0.08)
    assert best["innovation_rms"] == pytest.approx(np.sqrt(predicted + STD**2) / STD, rel=0.05)
    assert (best["nis"], best["nees"]) == pytest.approx((1, 1), abs=0.15)


def test_on_logs_the_error_is_the_median_of_replays(tmp_path):
    logs = [write_log(tmp_path / name, seed=seed) for seed, name in enumerate("abc")]
    summary = compared(tmp_path, *logs, *BOTH, "--truth", "truth", "--settle", 5)
    errors = [replay(tmp_path / "line.yaml", log, truth="truth", settle=5)["truth"]["rmse"] for log in logs]
    assert summary["logs"] == ["a", "b", "c"]
    assert summary["observers"]["ekf"]["rmse"] == pytest.approx(np.median(errors))


def test_without_a_truth_the_innovations_rank_them(tmp_path, capsys):
    row = compared(tmp_path, write_log(tmp_path / "log"), *BOTH)["observers"]["ekf"]
    assert (row["rmse"], row["nees"], row["converged"]) == (None, None, 1)
    assert "ekf predicts the samples best" in capsys.readouterr().out


def test_an_observer_that_does_not_fit_is_given_its_reason(tmp_path, capsys):
    summary = compared(
        tmp_path, "--observers", "kalman_like,reduced_order", "--runs", 1, config=CONFIG / "van_der_pol.yaml"
    )
    assert list(summary["observers"]) == ["kalman_like"] and "an input" in summary["unfit"]["reduced_order"]
    assert "reduced_order does not fit" in capsys.readouterr().out


def test_each_observer_is_tuned_before_it_is_ranked(tmp_path, capsys):
    logs = [write_log(tmp_path / name, seed=seed) for seed, name in enumerate("abc")]
    scoring = "--truth", "truth", "--settle", 5, "--observers", "ekf", "--overwrite"
    best, untuned, tuned = (
        compared(tmp_path, *logs, *scoring, *more)["observers"]["ekf"]
        for more in ([], ["--set", "sensors.fix.std=5", "--no-tune"], ["--set", "sensors.fix.std=5"])
    )
    assert best["tuned"] == untuned["tuned"] == {} and untuned["rmse"] > 2 * best["rmse"]
    assert tuned["rmse"] == pytest.approx(best["rmse"], rel=0.05)
    assert "ekf: tuned to --set" in capsys.readouterr().out


def test_on_a_scenario_only_the_observers_own_gains_are_tuned(tmp_path):
    slow = "--observers", "kalman_like", "--runs", 2, "--set", "observer.forgetting_rate=0.05"
    row = compared(tmp_path, *slow, "--set", "simulation.duration=60")["observers"]["kalman_like"]
    assert list(row["tuned"]) == ["observer.forgetting_rate"] and row["rmse"] < STD


def test_the_default_tolerance_is_a_tenth_of_each_states_std(tmp_path):
    config = write_config(tmp_path)
    config.write_text(config.read_text().replace(", tolerance: 0.6", ""))
    options = "--observers", "ekf", "--runs", 2, "--overwrite", "--set", "bounds.x=[-0.5, 0.5]"
    summary = compared(tmp_path, *options, config=config)
    assert summary["tolerance"] == {"x": 0.05} and summary["observers"]["ekf"]["converged"] == 0
    summary = compared(tmp_path, *options, "--set", "simulation.tolerance=100", config=config)
    assert summary["tolerance"] == 100 and summary["observers"]["ekf"]["converged"] == 2


def test_a_design_that_never_ends_is_named_and_refused_and_the_others_go_on(tmp_path, monkeypatch, capsys):
    def endless(problem, settings):
        while True:
            sum(range(1000))

    stuck = dataclasses.replace(observers.available()["kalman_like"], build=endless)
    monkeypatch.setitem(observers.kalman_like.OBSERVERS, "kalman_like", stuck)
    monkeypatch.setattr(compare_entry, "DESIGN_SECONDS", 1.0)
    summary = compared(tmp_path, *BOTH, "--runs", 1)
    assert list(summary["observers"]) == ["ekf"] and "did not finish in 1 s" in summary["unfit"]["kalman_like"]
    assert "kalman_like: designing" in capsys.readouterr().err


def test_by_default_every_observer_is_tried(tmp_path, monkeypatch):
    known = observers.available()
    monkeypatch.setattr(observers, "available", lambda: {name: known[name] for name in ("ekf", "kalman_like")})
    # The EKF's rate of 0 is none for the Kalman-like filter, which then takes its own default.
    summary = compared(tmp_path, "--runs", 1, "--set", "observer.forgetting_rate=0")
    assert summary["observers"].keys() == {"ekf", "kalman_like"}


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--observers", "ekff"], "Did you mean 'ekf'"),
        (["--truth", "truth"], "are for a LOG"),
        (["--set", "observer.iterations=0"], "observer.iterations = 0"),
        (["--set", "initial.w=1", *BOTH], "the model has no 'w'"),
    ],
)
def test_bad_input_gets_a_message(tmp_path, capsys, options, words):
    assert command("compare", write_config(tmp_path), *options, "--jobs", 1) == 2
    assert words in capsys.readouterr().err
