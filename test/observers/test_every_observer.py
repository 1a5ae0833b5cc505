"""What every observer must do. Each shipped settings file with a scenario goes through all of it."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import settings as hypothesis_settings
from hypothesis import strategies as st
from support import SCENARIO_NAMES, SCENARIOS, SECOND, feed, shipped, simulated_samples

from observer_nodes import Estimator, observers
from observer_nodes.problem import Problem
from observer_nodes.simulation.loop import run_once


@pytest.fixture(params=SCENARIOS, scope="module")
def settings(request):
    return shipped(request.param)


@pytest.fixture(scope="module")
def samples(settings):
    return simulated_samples(settings, steps=300)


def test_every_observer_has_a_shipped_scenario():
    assert {observers.choose(shipped(name))[0] for name in SCENARIO_NAMES} == set(observers.available())


def test_the_scenario_converges(settings):
    run = run_once(Problem(settings), seed=1)
    assert run.time_to_converge is not None, f"final error {run.distance[-1]}"


def test_late_samples_leave_no_trace(settings, samples):
    settings = settings.updated({"estimator.rewind_window": 100.0, "estimator.max_jump": 100.0})
    arrival = np.arange(len(samples)) + np.random.default_rng(0).uniform(0, 8, len(samples))
    in_order, shuffled = Estimator(settings), Estimator(settings)
    feed(in_order, samples)
    stamps = [estimate.stamp for estimate in feed(shuffled, [samples[i] for i in np.argsort(arrival)])]
    assert stamps == sorted(stamps)
    assert shuffled.counts == in_order.counts
    np.testing.assert_array_equal(shuffled.estimate().state, in_order.estimate().state)


def test_a_batch_gives_the_same_as_single_samples(settings, samples):
    batch = Estimator(settings)
    values = np.zeros((len(samples), max(batch.channels.values())))
    for row, sample in zip(values, samples, strict=True):
        row[: len(sample.values)] = sample.values
    channels = [list(batch.channels).index(sample.channel) for sample in samples]
    rows = batch.add_batch([sample.stamp for sample in samples], channels, values)
    singly = feed(Estimator(settings), samples)
    assert len(singly) > 10
    np.testing.assert_array_equal(rows["x"], [estimate.state for estimate in singly])


def test_a_forecast_changes_nothing(settings, samples):
    plain, probed = Estimator(settings), Estimator(settings)
    for sample in samples:
        feed(plain, [sample])
        feed(probed, [sample])
        assert np.isfinite(probed.estimate(sample.stamp + SECOND // 20).state).all()
    np.testing.assert_array_equal(probed.estimate().state, plain.estimate().state)


def test_a_snapshot_resumes_exactly(settings, samples, tmp_path):
    original, resumed = Estimator(settings), Estimator(settings)
    cut = len(samples) // 2
    feed(original, samples[:cut])
    while any(counts["waiting"] for counts in original.counts.values()):
        feed(original, [samples[cut]])
        cut += 1
    original.save(tmp_path / "snapshot.json")
    resumed.restore(tmp_path / "snapshot.json")
    later = [sample for sample in samples[cut:] if sample.stamp > original.estimate().stamp]
    np.testing.assert_array_equal(feed(resumed, later)[-1].state, feed(original, later)[-1].state)


def test_a_reset_forgets_everything(settings, samples):
    estimator = Estimator(settings)
    first = feed(estimator, samples)
    estimator.reset()
    np.testing.assert_array_equal(feed(estimator, samples)[-1].state, first[-1].state)


@hypothesis_settings(max_examples=10)
@given(seed=st.integers(0, 2**32), scale=st.sampled_from([0.0, 1e-9, 1.0, 1e3, 1e8]))
def test_nonsense_never_gives_a_non_finite_estimate(settings, seed, scale):
    estimator, random = Estimator(settings), np.random.default_rng(seed)
    stamps = np.cumsum(10 ** random.uniform(0, 9.3, 60)).astype(np.int64)
    channels = random.integers(len(estimator.channels), size=60)
    rows = estimator.add_batch(stamps, channels, scale * random.normal(size=(60, max(estimator.channels.values()))))
    assert all(np.isfinite(rows[field]).all() for field in ("x", "P", "extras"))
    assert sum(sum(counts.values()) for counts in estimator.counts.values()) == 60


def test_a_covariance_is_symmetric_and_positive_or_absent(settings, samples):
    estimator = Estimator(settings)
    for estimate in feed(estimator, samples):
        if estimator.program.build.has_covariance:
            np.testing.assert_array_equal(estimate.covariance, estimate.covariance.T)
            assert np.diag(np.linalg.cholesky(estimate.covariance)).min() > 0
        else:
            assert estimate.covariance is None


def test_every_setting_has_help():
    for observer in observers.available().values():
        for field in dataclasses.fields(observer.settings):
            assert field.metadata["declaration"].help.endswith("."), field.name
