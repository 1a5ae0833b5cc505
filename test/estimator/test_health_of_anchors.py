"""Like sensors that can outvote each other, an outage, and an observer without a covariance."""

import numpy as np
import pytest
from support import SECOND, feed, shipped, simulated_samples

from observer_nodes import Estimator, Status

ANCHORS = np.array([[2.6, -0.9, 2.0], [-2.6, 0.9, 2.0], [-1.8, 0.9, 0.5], [-2.6, -0.9, 2.0]])
TIMES, WHICH = np.arange(3200) / 40, np.arange(3200) % 4
TRACK = np.column_stack([5 + 10 * np.cos(TIMES / 10), 10 * np.sin(TIMES / 10), np.ones_like(TIMES)])
RANGES = np.linalg.norm(TRACK - ANCHORS[WHICH], axis=1) + np.random.default_rng(0).normal(0, 0.08, len(TIMES))
DURING = (TIMES >= 20) & (TIMES < 42)
tag_tests = pytest.mark.xdist_group("uwb_tag")


def follow(ranges, kept=slice(None)):
    """Return the rows, their errors, and whether each misleads."""
    values, stamps = np.column_stack([ranges, ANCHORS[WHICH]]), np.round(TIMES * SECOND).astype(int)
    rows = Estimator(shipped("uwb_tag", {"estimator.max_jump": 99})).add_batch(
        stamps[kept], WHICH[kept], values[kept]
    )
    errors = np.abs(rows["x"][:, :2] - TRACK[kept, :2])
    outside = (errors > 3 * np.sqrt(rows["P"][:, [0, 1], [0, 1]]) + 0.2).any(axis=1)
    return rows, errors.max(axis=1), outside & (rows["status"] == Status.TRACKING)


@tag_tests
@pytest.mark.parametrize("anchor", range(4))
@pytest.mark.parametrize("kind", ["biased", "frozen"])
def test_a_bad_anchor_is_named_left_out_and_taken_back(anchor, kind):
    bad = DURING & (anchor == WHICH)
    rows, errors, misleads = follow(np.where(bad, RANGES + 2 if kind == "biased" else RANGES[bad][0], RANGES))
    assert np.flatnonzero(rows["faults"][40 * 41]).tolist() == [anchor]
    assert rows["status"][[40 * 41, -1]].tolist() == [Status.DEGRADED, Status.TRACKING]
    assert rows["resets"][-1] == 0 and not misleads.any()
    assert errors[200:].max() < 2.5 and errors[40 * 62 :].max() < 0.8


@tag_tests
def test_a_short_silence_of_one_anchor_in_four_is_no_fault():
    rows, _, _ = follow(RANGES, ~(DURING & (TIMES < 30) & (WHICH == 2)))
    assert set(rows["status"][200:]) == {Status.TRACKING} and not rows["faults"].any()


@tag_tests
def test_after_an_outage_it_searches_before_it_tracks():
    rows, errors, misleads = follow(RANGES, ~DURING)
    assert rows["status"][800] != Status.TRACKING and not misleads.any()
    assert set(rows["status"][900:]) == {Status.TRACKING} and errors[900:].max() < 1
    assert not rows["faults"].any()


@pytest.mark.xdist_group("flexible_joint")
def test_an_observer_without_a_covariance_is_lost_when_its_residuals_belie_the_std():
    settings = shipped("flexible_joint")
    samples, ((name, sensor),) = simulated_samples(settings, 1500), settings.sensors.items()
    assert feed(Estimator(settings), samples)[-1].status == Status.TRACKING
    assert (
        feed(Estimator(settings.updated({f"sensors.{name}.std": sensor.std[0] / 50})), samples)[-1].status
        == Status.LOST
    )


NOT_ISOLATED = pytest.mark.xfail(
    strict=True, reason="a known limit: one spare range does not say whose drift it is"
)


@tag_tests
@pytest.mark.parametrize("anchor", [pytest.param(0, marks=NOT_ISOLATED), 1, 2, 3])
def test_an_anchor_that_drifts_off_slowly_does_not_pass_for_a_lasting_error(anchor):
    rows, errors, _ = follow(RANGES + (anchor == WHICH) * np.clip(TIMES - 10, 0, 40) / 20)
    assert np.flatnonzero(rows["faults"][-400:].any(axis=0)).tolist() == [anchor]
    assert rows["status"][-1] == Status.DEGRADED and errors[-400:].max() < 1.5
