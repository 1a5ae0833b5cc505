"""`simulate`, and the same results on one core, on several and on a cluster."""

import json
import math
import socket
import sys

import pytest
from wanderer import command, write_config, write_log

from observer_nodes.simulation import workers

pytestmark = pytest.mark.xdist_group("wanderer")


def local_cluster(**options):
    distributed = pytest.importorskip("distributed", reason="the extra `cluster` is not installed")
    unseen = {"dashboard_address": "127.0.0.1:0", "dashboard": False}
    return distributed.LocalCluster(
        host="127.0.0.1", protocol="tcp", dashboard_address=None, scheduler_kwargs=unseen, **options
    )


@pytest.fixture(scope="module")
def scheduler():
    with local_cluster(n_workers=2, threads_per_worker=2) as cluster:
        yield cluster.scheduler_address


@pytest.fixture(params=["cores", "cluster"])
def elsewhere(request):
    return ["--jobs", 2] if request.param == "cores" else ["--scheduler", request.getfixturevalue("scheduler")]


def results(tmp_path, name, *arguments):
    out = tmp_path / "out"
    assert command(name, write_config(tmp_path), *arguments, "--out", out, "--overwrite") == 0
    return json.loads((out / "summary.json").read_text()), (out / "report.html").read_bytes()


def test_simulate_gives_the_same_anywhere(tmp_path, elsewhere):
    here = results(tmp_path, "simulate", "--runs", 6, "--seed", 3, "--jobs", 1)
    assert results(tmp_path, "simulate", "--runs", 6, "--seed", 3, *elsewhere) == here
    assert len({score["final_error"] for score in here[0]["scores"]}) == 6
    assert results(tmp_path, "simulate", "--runs", 6, "--seed", 4, "--jobs", 1)[0]["scores"] != here[0]["scores"]


def test_compare_gives_the_same_anywhere_but_for_the_time(tmp_path, elsewhere):
    options = ["--runs", 3, "--observers", "ekf,kalman_like"]
    here, there = (results(tmp_path, "compare", *options, *where)[0] for where in (["--jobs", 1], elsewhere))
    assert all(row.pop("time_per_sample") >= 0 for each in (here, there) for row in each["observers"].values())
    assert here == there


def test_tune_gives_the_same_anywhere(tmp_path, elsewhere):
    config, log = write_config(tmp_path), write_log(tmp_path / "log")
    for name, where in (("here.yaml", ["--jobs", 1]), ("there.yaml", elsewhere)):
        options = ["--set", "sensors.fix.std=1", "--fit", "sensors", "--out", tmp_path / name]
        assert command("tune", config, log, *options, *where) == 0
    assert (tmp_path / "here.yaml").read_text() == (tmp_path / "there.yaml").read_text()
    assert "# was 1" in (tmp_path / "here.yaml").read_text()


def test_bad_settings_that_a_worker_finds_give_a_message(tmp_path, elsewhere, capsys):
    assert command("simulate", write_config(tmp_path), "--set", "simulation.truth.w=1", *elsewhere) == 2
    assert "the model has no 'w'" in capsys.readouterr().err


def test_a_port_without_a_scheduler_gives_a_message(tmp_path, capsys, monkeypatch):
    pytest.importorskip("distributed", reason="the extra `cluster` is not installed")
    monkeypatch.setattr(workers, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{held.getsockname()[1]}"
        assert command("simulate", write_config(tmp_path), "--scheduler", address, "--out", tmp_path / "out") == 2
    assert "Give the address that `dask scheduler` prints" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_a_cluster_without_workers_gives_a_message(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(workers, "_WORKER_SECONDS", 0.2)
    with local_cluster(n_workers=0) as cluster:
        assert command("simulate", write_config(tmp_path), "--scheduler", cluster.scheduler_address) == 2
    assert "has no workers" in capsys.readouterr().err


def test_without_dask_the_message_names_the_extra(tmp_path, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert command("simulate", write_config(tmp_path), "--scheduler", "never used") == 2
    assert '".[cluster]"' in capsys.readouterr().err


def test_too_few_converged_runs_exit_with_1(tmp_path):
    options = ["--runs", 10, "--jobs", 1, "--set", "simulation.tolerance=0.2"]
    summary, _ = results(tmp_path, "simulate", *options)
    assert 0 < summary["converged"] < 10 and summary["passed"] is None
    share = summary["converged"] / 10
    for least, status in ((share, 0), (math.nextafter(share, 1), 1)):
        assert command("simulate", tmp_path / "line.yaml", *options, "--min-converged", least) == status


@pytest.mark.parametrize(("seed", "stored"), [(2**64 - 1, 2**64 - 1), (2**127, str(2**127))])
def test_the_summary_keeps_a_long_seed(tmp_path, seed, stored):
    assert results(tmp_path, "simulate", "--runs", 1, "--seed", seed)[0]["seed"] == stored


def test_a_scenario_without_samples_still_reports(tmp_path):
    summary, page = results(tmp_path, "simulate", "--runs", 2, "--set", "simulation.sensors.fix.dropouts=1")
    assert summary["converged"] == 0 and b"gave no estimate" in page


def test_earlier_results_are_kept_unless_asked(tmp_path, capsys):
    before = results(tmp_path, "simulate", "--runs", 1)[1]
    assert command("simulate", tmp_path / "line.yaml", "--runs", 2, "--out", tmp_path / "out") == 2
    assert "--overwrite" in capsys.readouterr().err and (tmp_path / "out" / "report.html").read_bytes() == before
