"""Ordering, interpolation, rewind, bad stamps and status, as docs/timing.md states them."""

import cart
import numpy as np
import pytest
from cart import RIGID, at, seen
from hypothesis import given
from hypothesis import strategies as st
from support import feed

from observer_nodes import InputError, Outcome, Status


def steady(start, end, period=0.1, value=0.0):
    return [(at(t), "encoder", [value]) for t in np.arange(start, end - period / 2, period)]


def test_a_sample_waits_for_its_input_which_is_then_interpolated():
    estimator = cart.estimator(RIGID)
    estimator.add(at(1.0), "marker", [2.0, 0.0])
    assert estimator.add(at(1.25), "gap", [0.0]) == []
    assert seen(estimator.counts["gap"]) == {"waiting": 1}
    (estimate,) = estimator.add(at(2.0), "marker", [6.0, 0.0])
    assert (estimate.stamp, estimate.sensor) == (at(1.25), "gap")
    assert estimate.innovation == pytest.approx([3.0])


def test_an_angle_is_interpolated_the_short_way_round():
    samples = [(0, "marker", [0.0, 3.0]), (at(1), "marker", [0.0, -3.0]), (at(0.5), "gap", [0.0])]
    assert feed(cart.estimator(RIGID), samples)[0].innovation == pytest.approx([np.cos(np.pi) - 1])


def test_a_held_input_is_used_at_once_and_a_late_value_is_put_in_its_place():
    overrides = {"inputs.marker.interpolation": "hold"}
    samples = [(0, "marker", [2.0, 0.0]), (at(0.5), "gap", [0.0]), (at(0.4), "marker", [3.0, 0.0])]
    late, ordered = cart.estimator(overrides), cart.estimator(overrides)
    assert feed(late, samples)[0].innovation == pytest.approx([2.0])
    feed(ordered, sorted(samples))
    np.testing.assert_array_equal(late.estimate().state, ordered.estimate().state)


@pytest.mark.parametrize(("interpolation", "expected"), [("hold", [0.5, 1.0]), ("linear", [0.5 + 2 / 6, 2.0])])
def test_the_dynamics_follow_an_input_between_its_messages(interpolation, expected):
    estimator = cart.estimator({**RIGID, "inputs.force.interpolation": interpolation})
    feed(estimator, [(0, "force", [1.0]), (at(0.3), "encoder", [0.0]), (at(1), "force", [3.0])])
    assert estimator.estimate().state == pytest.approx(expected)


def test_a_silent_input_holds_up_the_other_sensors_only_until_its_timeout():
    estimator = cart.estimator()
    estimates = feed(estimator, [(0, "marker", [0.0, 0.0]), (at(0.05), "gap", [0.0]), *steady(0.1, 2.1)])
    assert estimates == []
    assert len(feed(estimator, steady(2.1, 2.2))) == 21
    assert seen(estimator.counts["gap"]) == {"stale_input": 1}


def test_a_sample_before_its_input_or_in_a_long_gap_of_it_is_skipped():
    estimator = cart.estimator({"estimator.rewind_window": 10})
    feed(estimator, [(at(1), "marker", [0.0, 0.0]), (at(3.5), "marker", [0.0, 0.0])])
    assert feed(estimator, [(at(0.5), "gap", [0.0]), (at(2), "gap", [0.0])]) == []
    assert seen(estimator.counts["gap"]) == {"no_input": 1, "stale_input": 1}


def test_a_latched_input_serves_however_old_it_is():
    estimator = cart.estimator({**RIGID, "inputs.marker.interpolation": "hold"})
    feed(estimator, [*steady(1000, 1040), (at(5), "marker", [2.0, 0.0])])
    assert estimator.add(at(1040), "gap", [0.0])[0].innovation == pytest.approx([2.0])


@given(seed=st.integers(0, 2**32), interpolation=st.sampled_from(["hold", "linear"]))
def test_any_order_of_arrival_within_the_window_gives_the_same_state(seed, interpolation):
    random = np.random.default_rng(seed)
    overrides = {"inputs.force.interpolation": interpolation, "estimator.tolerance": 1e-6}
    ordered, shuffled = cart.estimator(overrides), cart.estimator(overrides)
    widths = {name: width for name, width in ordered.channels.items() if name != "both"}
    samples = [
        (at(step / 20), name, random.normal(size=width))
        for step in range(40)
        for name, width in widths.items()
        if random.random() < 0.6 or step in (0, 39)
    ]
    feed(ordered, samples)
    stamps = [e.stamp for e in feed(shuffled, sorted(samples, key=lambda s: s[0] + random.integers(at(0.9))))]
    assert stamps == sorted(stamps)
    assert shuffled.counts == ordered.counts
    np.testing.assert_array_equal(shuffled.estimate().covariance, ordered.estimate().covariance)
    np.testing.assert_array_equal(shuffled.estimate().state, ordered.estimate().state)


def test_a_late_sample_gives_an_estimate_of_the_present_and_a_later_one_is_counted():
    estimator = cart.estimator()
    feed(estimator, steady(0, 5))
    (estimate,) = estimator.add(at(4.05), "encoder", [1.0])
    assert estimate.stamp == at(4.9) and estimate.innovation == pytest.approx([1.0])
    assert estimator.add(at(3.05), "encoder", [1.0]) == []
    assert seen(estimator.counts["encoder"]) == {"used": 51, "late": 1}


def test_a_sample_older_than_the_history_is_late_even_within_the_window():
    estimator = cart.estimator()
    feed(estimator, [*steady(0, 0.5, period=0.001), (at(0.1005), "encoder", [1.0]), (at(0.4005), "encoder", [1.0])])
    assert seen(estimator.counts["encoder"]) == {"used": 501, "late": 1}


def test_a_duplicate_is_skipped_but_another_reading_at_the_same_stamp_is_used():
    estimator = cart.estimator()
    feed(estimator, [(0, "force", [1.0]), (0, "force", [2.0]), *steady(0, 1), *steady(0.5, 1)])
    feed(estimator, steady(0.9, 1, value=0.1))
    assert seen(estimator.counts["encoder"]) == {"used": 11, "duplicate": 5}
    assert seen(estimator.counts["force"]) == {"used": 1, "duplicate": 1}


@pytest.mark.parametrize("stray", [("encoder", [5.0]), ("force", [5.0]), ("marker", [5.0, 0.0])])
@pytest.mark.parametrize("place", [0, 1, 2, 20])
def test_one_stamp_far_in_the_future_does_not_freeze_the_filter(stray, place):
    samples = steady(0, 4)
    estimator = cart.estimator()
    estimates = feed(estimator, [*samples[:place], (at(1e6), *stray), *samples[place:]])
    assert [e.stamp for e in estimates[-30:]] == [stamp for stamp, *_ in samples[-30:]]
    assert estimates[-1].status == Status.TRACKING and estimates[-1]["x"] == 0
    assert estimates[-1].resets == (place == 0)  # only the very first stamp is taken on trust


def test_a_real_jump_is_accepted_when_the_next_sample_agrees():
    estimator = cart.estimator()
    assert len(feed(estimator, [*steady(0, 1), *steady(100, 101)])) == 20
    assert seen(estimator.counts["encoder"]) == {"used": 20}


def test_one_channel_whose_clock_jumps_does_not_take_the_others_with_it():
    estimator = cart.estimator()
    for stamp, channel, values in steady(0, 2):
        estimator.add(stamp, channel, values)
        estimator.add(stamp + at(1000) * (stamp >= at(1)), "marker", [0.0, 0.0])
    assert seen(estimator.counts["encoder"]) == {"used": 20}
    assert seen(estimator.counts["marker"]) == {"used": 10, "future": 9, "waiting": 1}


def test_a_slow_sensor_is_not_held_once_its_pace_is_known():
    estimator = cart.estimator()
    assert [len(estimator.add(*sample)) for sample in steady(0, 60, period=10)] == [1, 0, 1, 2, 1, 1]


def test_a_looping_recording_restarts_the_estimator():
    estimator, samples = cart.estimator(), steady(10, 15, value=1.0)
    first, second = feed(estimator, samples), feed(estimator, samples)
    assert {e.resets for e in first} == {0} and {e.resets for e in second} == {1}
    assert seen(estimator.counts["encoder"]) == {"used": 96, "late": 4}
    np.testing.assert_array_equal(second[-1].state, feed(cart.estimator(), samples[4:])[-1].state)


def test_a_sensor_whose_clock_is_far_behind_restarts_nothing():
    estimator = cart.estimator()
    feed(estimator, steady(1000, 1001))
    feed(estimator, [(at(step / 100), "gap", [0.0]) for step in range(50)])
    assert seen(estimator.counts["gap"]) == {"late": 50} and estimator.estimate().resets == 0


def test_silence_leads_to_bounded_coasting_and_then_to_recovery():
    estimator = cart.estimator({**RIGID, "initial.vx": 1.0})
    assert estimator.estimate().status == Status.INITIALISING
    estimator.add(0, "encoder", [0.0])
    forecasts = [estimator.estimate(at(seconds)) for seconds in (1, 3, 40, 1e6)]
    assert [f.status for f in forecasts] == [Status.TRACKING, Status.COASTING, Status.LOST, Status.LOST]
    assert [f["x"] for f in forecasts] == pytest.approx([1, 3, 30, 30])
    samples = [(at(t), "encoder", [t]) for t in (100.0, 100.1)]
    assert feed(estimator, samples)[-1].status == Status.TRACKING


def test_samples_that_keep_contradicting_the_estimate_make_it_lost():
    estimator = cart.estimator({"sensors.encoder.gate": 0.999})
    feed(estimator, steady(0, 1))
    estimates = feed(estimator, steady(1, 1.2, period=0.01, value=50.0))
    assert {e.outcome for e in estimates} == {Outcome.REJECTED}
    assert [e.status for e in estimates] == [Status.TRACKING] * 13 + [Status.LOST] * 7
    assert feed(estimator, steady(1.2, 3))[-1].status == Status.TRACKING


def test_a_prediction_that_fails_keeps_the_last_good_state_and_says_so():
    estimator = cart.estimator({"estimator.max_steps": 2, "initial.x": 1.0})
    before, after = feed(estimator, [(0, "encoder", [1.0]), (at(2), "encoder", [1.0])])
    assert (after.outcome, after.status) == (Outcome.FAILED, Status.LOST)
    np.testing.assert_array_equal(after.state, before.state)


@pytest.mark.parametrize(
    ("stamp", "values"),
    [
        (0, [np.nan, np.nan, 0, 0, 0, 0]),
        (0, [0, -np.inf, 0, 0, 0, 0]),
        (0, [2e9, 0, 0, 0, 0, 0]),
        (0, [0, 0, np.nan, 0, 0, 1]),
        (0, [0, 0, 1e-3, 5e-3, 5e-3, 1e-3]),
        (2**70, [0] * 6),
        (-(2**63), [0] * 6),
    ],
)
def test_an_absurd_sample_is_counted_and_changes_nothing(stamp, values):
    estimator = cart.estimator()
    assert estimator.add(stamp, "both", values) == []
    assert seen(estimator.counts["both"]) == {"invalid": 1}
    assert estimator.estimate().status == Status.INITIALISING


@pytest.mark.parametrize("huge", [1e12, np.finfo(float).max, np.inf])
def test_a_huge_variance_means_worthless_and_zero_means_unknown(huge):
    (estimate,) = cart.estimator().add(0, "both", [1.0, 1.0, 0.0, 0.0, 0.0, huge])
    assert estimate.state == pytest.approx([1 / (1 + 0.2**2), 0], abs=1e-9)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda e: e.add(1.5, "encoder", [0.0]), "whole nanoseconds"),
        (lambda e: e.estimate(1.5), "whole nanoseconds"),
        (lambda e: e.add(0, "encodr", [0.0]), "Did you mean 'encoder'"),
        (lambda e: e.add(0, "marker", [0.0]), "takes 2 numbers"),
        (lambda e: e.add(0, "encoder", ["a"]), "takes 1 numbers"),
        (lambda e: e.add_batch([0.5], "encoder", [0.0]), "whole nanoseconds"),
        (lambda e: e.add_batch([0, 1], [2, 2, 2], [0.0, 0.0]), "for each stamp"),
        (lambda e: e.add_batch([0, 1], [2, 9], [0.0, 0.0]), "for each stamp"),
        (lambda e: e.add_batch([0, 1], "marker", [0.0, 0.0]), "2 rows of 2"),
        (lambda e: e.set_state({"X": 1.0}), "Did you mean 'x'"),
        (lambda e: e.set_state({"x": np.nan}), "finite"),
        (lambda e: e.set_state({"x": 1.0}, {"x": 0.0}), "above 0"),
    ],
)
def test_a_wrong_call_is_explained(call, message):
    with pytest.raises(InputError, match=message):
        call(cart.estimator())
