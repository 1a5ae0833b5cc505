"""`replay` and `simulate` on a cold cache: uncompiled to the end, or exactly as on a warm one."""

import json

import numpy as np
import pytest
from cold_start import cold_start, compilers, until
from support import CONFIG
from wanderer import command, write_config, write_log

from observer_nodes.report.metrics import RunMetrics
from observer_nodes.runs import simulate
from observer_nodes.sensing import Pilot

pytestmark = pytest.mark.xdist_group("wanderer")


def files(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def finish_at(monkeypatch, owner, name, finish):
    """Let the compile end when the work has come to this function."""
    function, is_due = getattr(owner, name), [True]

    def hooked(*arguments):
        if is_due and is_due.pop():
            until(compilers)
            finish()
            until(lambda: not compilers())
        return function(*arguments)

    monkeypatch.setattr(owner, name, hooked)
    return is_due


def test_a_replay_that_ends_first_agrees_to_rounding_and_leaves_no_process(tmp_path, caplog):
    replay = "replay", write_config(tmp_path), write_log(tmp_path / "log", 100), "--out"
    assert command(*replay, tmp_path / "warm") == 0
    with cold_start(tmp_path / "cache"):
        assert command(*replay, tmp_path / "cold") == 0
        assert not compilers() and "ended before the compile" in caplog.text
    warm, cold = (np.genfromtxt(tmp_path / each / "estimates.csv", delimiter=",")[1:] for each in ("warm", "cold"))
    np.testing.assert_allclose(cold, warm, rtol=1e-8, atol=1e-12)
    assert len(cold) == 100


def test_a_replay_that_is_overtaken_writes_the_files_of_a_warm_one(tmp_path, monkeypatch, caplog):
    logs = [write_log(tmp_path / name, 100, seed) for seed, name in enumerate("ab")]
    replay = "replay", write_config(tmp_path), *logs, "--smooth", "--bag", "--tum", "--truth", "truth", "--out"
    assert command(*replay, tmp_path / "warm") == 0
    with cold_start(tmp_path / "cache") as finish:
        finish_at(monkeypatch, RunMetrics, "add", finish)
        assert command(*replay, tmp_path / "cold") == 0
    assert "runs uncompiled" in caplog.text and "ended before" not in caplog.text
    assert files(tmp_path / "cold") == files(tmp_path / "warm")


def test_runs_that_were_done_uncompiled_are_done_again_by_the_workers(tmp_path, monkeypatch):
    trials = "simulate", write_config(tmp_path), "--runs", 4, "--jobs", 2, "--out"
    assert command(*trials, tmp_path / "warm") == 0
    with cold_start(tmp_path / "cache") as finish:
        is_due = finish_at(monkeypatch, simulate, "summarise", finish)
        assert command(*trials, tmp_path / "cold") == 0
    assert not is_due and files(tmp_path / "cold") == files(tmp_path / "warm")


@pytest.mark.xdist_group("closed_loop")
def test_a_closed_loop_that_is_overtaken_flies_as_a_warm_one(tmp_path, monkeypatch):
    trials = "simulate", CONFIG / "active_search.yaml", "--runs", 1, "--out"
    assert command(*trials, tmp_path / "warm") == 0
    with cold_start(tmp_path / "cache") as finish:
        finish_at(monkeypatch, Pilot, "see_estimate", finish)
        assert command(*trials, tmp_path / "cold") == 0
    assert files(tmp_path / "cold") == files(tmp_path / "warm")
    assert json.loads((tmp_path / "cold" / "summary.json").read_text())["converged"] == 1
