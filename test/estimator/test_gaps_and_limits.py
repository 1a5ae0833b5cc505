"""Inputs that expire, come late or act late, and readings that are absent in part or saturated."""

import math

import cart
import numpy as np
import pytest
from cart import at, seen
from support import feed

from observer_nodes import Outcome, Status

pytestmark = pytest.mark.xdist_group("cart")
FREE = {"parameters": {"stiffness": 0, "damping": 0}, "process_noise.vx": 0.01}


def pushed(start, end, force=0.5, sensor="encoder"):
    """Ten samples a second of a cart that a steady force has pushed from rest."""
    steps = [(at(t), 0.5 * force * (t - start) ** 2) for t in np.arange(start, end - 1e-9, 0.1)]
    return [sample for stamp, x in steps for sample in ((stamp, "force", [force]), (stamp, sensor, [x]))]


@pytest.mark.parametrize("gap", [40.0, 600.0, 40_000.0])
def test_after_an_outage_the_state_is_a_guess_until_a_sample_comes(gap):
    estimator = cart.estimator(FREE)
    before = feed(estimator, pushed(0, 3))[-1]
    feed(estimator, [(at(2.5 + gap + k / 10), "force", [0.0]) for k in range(7)])
    guess = estimator.estimate()
    assert (guess.status, guess.resets) == (Status.LOST, 1)
    assert guess["x"] == pytest.approx(before["x"], abs=0.6) and np.all(guess.covariance.diagonal() >= 1)
    after = feed(estimator, pushed(3.2 + gap, 8 + gap))[-1]
    assert after.status == Status.TRACKING and after["vx"] == pytest.approx(0.5 * 4.7, abs=0.1)


def test_an_expired_input_does_not_drive_the_state_for_ever():
    """A sensor that says nothing keeps the spans short, so there is no outage."""
    estimator = cart.estimator(FREE | {"sensors.encoder.std": 1e9})
    feed(estimator, pushed(0, 3))
    last = feed(estimator, [(at(t), "encoder", [0.0]) for t in np.arange(3, 1000, 0.5)])[-1]
    assert last.status == Status.DEGRADED and abs(last["x"]) < 20 and abs(last["vx"]) < 3
    assert math.sqrt(last.covariance[0, 0]) > 1000


@pytest.mark.parametrize("interpolation", ["linear", "hold"])
def test_an_input_that_comes_late_is_waited_for_and_is_not_silent(interpolation):
    settings, samples = FREE | {"inputs.force": {"interpolation": interpolation, "timeout": 0.5}}, pushed(0, 20)
    prompt = {each.stamp: each for each in feed(cart.estimator(settings), samples)}
    late = feed(cart.estimator(settings), sorted(samples, key=lambda s: s[0] + at(1.5) * (s[1] == "force")))[-100:]
    assert {each.status for each in late} == {Status.TRACKING}
    assert [each["x"] for each in late] == pytest.approx([prompt[each.stamp]["x"] for each in late], abs=0.02)


def test_a_delayed_input_acts_so_much_later():
    times, forces = np.arange(100) / 10, np.sign(np.sin(np.arange(100) / 7 + 0.1))
    readings = [(at(t), "encoder", [0.1 * t]) for t in times]

    def run(shift, overrides):
        inputs = [(at(t + shift), "force", [force]) for t, force in zip(times, forces, strict=True)]
        estimator = cart.estimator(overrides)
        estimates = feed(estimator, sorted(inputs + readings, key=lambda sample: sample[0]))
        assert seen(estimator.counts["encoder"]) == {"used": 100}
        return [each.state for each in estimates]

    np.testing.assert_allclose(run(0.0, {"inputs.force.delay": 4.05}), run(4.05, {}), atol=1e-9)


def test_the_rest_of_a_sample_is_used_where_one_value_is_nan():
    estimator = cart.estimator()
    (estimate,) = estimator.add(0, "both", [math.nan, 0.6, 0, 0, 0, 0])
    gain = 1 / (1 + 0.3**2)
    assert estimate.state == pytest.approx([0, 0.6 * gain]) and estimate.nis == pytest.approx(0.36 * gain)
    assert estimate.covariance == pytest.approx(np.diag([1, 1 - gain]))
    for values in ([math.nan, 0.6], [math.nan, math.nan], [math.inf, 0.5]):
        assert not estimator.add(0, "both", [*values, 0, 0, 0, 0])
    assert seen(estimator.counts["both"]) == {"used": 1, "duplicate": 1, "invalid": 2}


def swinging(limit, overrides=None):
    """A free swing of 4 m, which the encoder reads only up to `limit`."""
    t = np.arange(2000) / 50
    true = 4 * np.cos(math.sqrt(cart.STIFFNESS) * t + 1.5)
    readings = np.minimum(true + np.random.default_rng(0).normal(0, 0.1, len(t)), limit)
    settings = {"parameters.damping": 0, "process_noise.vx": 0.05, "initial_std.vx": 10, **(overrides or {})}
    rows = cart.estimator(settings).add_batch(np.rint(t * 1e9).astype(int), "encoder", readings)
    return rows[500:], (rows["x"][:, 0] - true)[500:]


@pytest.mark.parametrize(
    ("limit", "overrides"), [(2.5, {}), (2.4567, {"sensors.encoder.saturation": [-9, 2.4567]})]
)
def test_a_reading_at_the_end_of_its_range_is_saturated_and_not_frozen(limit, overrides):
    rows, errors = swinging(limit, overrides)
    assert np.abs(errors).max() < 0.15 and not rows["faults"][:, 2].any()
    assert set(rows["status"]) == {Status.TRACKING} and set(rows["outcome"]) == {Outcome.USED}


def test_a_reading_that_sticks_at_any_other_value_is_still_frozen():
    t = np.arange(200) / 50
    readings = t + np.random.default_rng(0).normal(0, 0.1, len(t))
    readings[100:] = readings[:100].max() + 0.0123
    estimates = feed(cart.estimator(FREE), [(at(s), "encoder", [y]) for s, y in zip(t, readings, strict=True)])
    assert list(estimates[-1].faults["encoder"]) == ["frozen"]
