"""Estimates between samples and through gaps."""

import csv

import numpy as np
import pytest
from support import SECOND
from wanderer import command, write_config, write_csv

from observer_nodes import Estimator, replay

pytestmark = pytest.mark.xdist_group("wanderer")
TIMES = np.arange(400) / 10
KEPT = (TIMES <= 20) | (TIMES >= 30)


@pytest.fixture
def log(tmp_path):
    """The point moves at 1 m/s, and stops when its fixes do."""
    truth = np.minimum(TIMES, 20)
    write_csv(tmp_path / "log" / "truth.csv", stamp=100 + TIMES, x=truth)
    noisy = truth + np.random.default_rng(0).normal(0, 0.01, len(TIMES))
    write_csv(tmp_path / "log" / "fix.csv", stamp=100 + TIMES[KEPT], value=noisy[KEPT])
    return tmp_path / "log"


def test_rows_come_at_the_rate_and_coast_through_a_gap(tmp_path, log):
    assert command("replay", write_config(tmp_path), log, "--rate", 4, "--out", tmp_path / "out") == 0
    with (tmp_path / "out" / "estimates.csv").open() as file:
        rows = {float(row["stamp"]): row for row in csv.DictReader(file)}
    assert list(rows) == (100 + np.arange(160) / 4).tolist()
    assert (float(rows[129]["x"]), rows[129]["status"]) == (pytest.approx(29, abs=0.2), "coasting")
    assert (rows[110.25]["status"], rows[110.25]["sensor"], rows[110.25]["outcome"]) == ("tracking", "", "")


@pytest.mark.parametrize("rate", [0, 10])
def test_the_error_in_a_gap_counts(tmp_path, log, rate):
    truth = replay(write_config(tmp_path), log, truth="truth", rate=rate)["truth"]
    assert truth["rmse"] == pytest.approx(np.sqrt(1000 / 3 / 40), rel=0.06) and truth["max_error"] > 9.5


def test_each_forecast_is_the_one_that_a_node_would_make_however_many_there_are(tmp_path):
    stamps, values = np.array([0, 1, 2, 3, 4]) * SECOND, np.array([0.0, 1.0, 2.5, 3.0, 4.0])
    batch, single = Estimator(write_config(tmp_path)), Estimator(write_config(tmp_path))
    parts = list(batch.add_and_forecast(stamps, "fix", values, SECOND // 2500))
    rows = np.concatenate(parts)
    assert len(parts) == 3 and (np.sum(rows["sensor"] < 0), np.sum(rows["sensor"] == 0)) == (10_000, 5)
    for row in rows[(rows["sensor"] == 0) | (np.arange(len(rows)) % 97 == 0)]:
        stamp = int(row["stamp"])
        (same,) = (
            single.add(stamp, "fix", [values[stamp // SECOND]]) if row["sensor"] == 0 else [single.estimate(stamp)]
        )
        assert row["x"].tolist() == same.state.tolist() and row["P"].tolist() == same.covariance.tolist()


def test_a_stray_stamp_and_a_clock_that_is_set_bring_no_flood_of_rows(tmp_path):
    seconds = np.r_[0:10, 500, 10:20, 10**6 : 10**6 + 10]
    parts = Estimator(write_config(tmp_path)).add_and_forecast(seconds * SECOND, "fix", 0 * seconds, SECOND)
    rows = np.concatenate(list(parts))
    assert (rows["stamp"][rows["sensor"] < 0] // SECOND).tolist() == [*range(19), *range(10**6, 10**6 + 9)]
