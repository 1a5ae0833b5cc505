"""Retuning, setting the state, and snapshots."""

import json
from pathlib import Path

import cart
import numpy as np
import pytest
from cart import at, seen
from support import feed, shipped

from observer_nodes import Estimator, InputError, Status
from observer_nodes.estimator.program import Program

SAMPLES = [(at(step / 10), "encoder", [np.sin(step / 10)]) for step in range(40)]
VERSION_1 = Path(__file__).with_name("snapshot_version_1.json")


def test_retuning_gives_what_starting_with_those_settings_gives():
    changes = {
        "sensors.encoder.std": 0.5,
        "sensors.encoder.gate": 0.9,
        "process_noise.x": 0.2,
        "parameters.damping": 1.0,
        "observer.forgetting_rate": 0.5,
    }
    retuned = cart.estimator()
    retuned.retune(changes)
    result = feed(retuned, SAMPLES)[-1].state
    np.testing.assert_array_equal(result, feed(cart.estimator(changes), SAMPLES)[-1].state)
    assert np.abs(result - feed(cart.estimator(), SAMPLES)[-1].state).max() > 0.01


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"sensors.encoder.std": -1}, "must be above 0"),
        ({"sensors.both.std": [1, 2, 3]}, "one for each of the 2 values"),
        ({"parameters.dampin": 1}, "Did you mean 'damping'"),
        ({"initial.x": 1}, "initial.x cannot change"),
        ({"estimator.history": 64}, "estimator.history cannot change"),
        ({"sensors.gap.use_covariance": True}, "use_covariance cannot change"),
        ({"observer.type": "kalman_like"}, "observer.type cannot change"),
        ({"sensors.other.std": 1}, "cannot change"),
    ],
)
def test_a_refused_retune_changes_nothing(change, message):
    estimator = cart.estimator()
    with pytest.raises(InputError, match=message):
        estimator.retune({"process_noise.x": 9.0, **change})
    np.testing.assert_array_equal(feed(estimator, SAMPLES)[-1].state, feed(cart.estimator(), SAMPLES)[-1].state)


def test_setting_a_state_keeps_the_others_and_no_late_sample_undoes_it():
    estimator = cart.estimator()
    before = feed(estimator, SAMPLES)[-1]
    estimator.set_state({"x": 7.0}, {"x": 0.5})
    assert estimator.add(at(3.55), "encoder", [0.0]) == []
    after = estimator.estimate()
    assert (after.stamp, after.resets, after["x"], after["vx"]) == (before.stamp, 1, 7.0, before["vx"])
    np.testing.assert_array_equal(after.covariance, np.diag([0.25, before.covariance[1, 1]]))


def test_a_state_set_before_the_first_sample_is_the_start():
    estimator = cart.estimator()
    estimator.set_state({"x": 7.0})
    np.testing.assert_array_equal(
        feed(estimator, SAMPLES)[-1].state, feed(cart.estimator({"initial.x": 7.0}), SAMPLES)[-1].state
    )


def test_a_reset_accounts_for_the_samples_that_were_waiting():
    estimator = cart.estimator()
    feed(estimator, [(0, "gap", [0.0]), (at(1e5), "encoder", [0.0])])
    estimator.reset()
    assert seen(estimator.counts["gap"]) == seen(estimator.counts["encoder"]) == {"restart": 1}


def test_a_snapshot_keeps_the_inputs_and_another_observer_can_start_from_it(tmp_path):
    original = cart.estimator()
    feed(original, [(0, "force", [3.0]), *SAMPLES])
    original.save(tmp_path / "state.json")
    for observer in ("ekf", "kalman_like"):
        resumed = cart.estimator({"observer.type": observer})
        resumed.restore(tmp_path / "state.json")
        np.testing.assert_array_equal(resumed.estimate().covariance, original.estimate().covariance)
        assert resumed.estimate(at(5)).state == pytest.approx(original.estimate(at(5)).state, abs=1e-8)


def test_a_snapshot_from_the_future_gives_way_to_the_samples(tmp_path):
    original, resumed = cart.estimator(), cart.estimator()
    original.add(at(1000), "encoder", [0.0])
    original.save(tmp_path / "state.json")
    resumed.restore(tmp_path / "state.json")
    last = feed(resumed, SAMPLES)[-1]
    assert (last.stamp, last.resets, last.status) == (SAMPLES[-1][0], 1, Status.TRACKING)


def test_a_version_1_snapshot_is_still_read():
    estimator, saved = cart.estimator(), json.loads(VERSION_1.read_text())
    estimator.restore(VERSION_1)
    estimate = estimator.estimate()
    assert saved["version"] == 1 and estimate.stamp == at(3.9)
    assert (estimate.state.tolist(), estimate.covariance.tolist()) == (saved["state"], saved["covariance"])
    assert len(estimator.add(at(4), "encoder", [0.0])) == 1


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda text: "", "damaged"),
        (lambda text: text[: len(text) // 2], "damaged"),
        (lambda text: "[1, 2]", "damaged"),
        (lambda text: text.replace('"resets": 0', '"resets": 1'), "damaged"),
        (lambda text: text.replace('"version": 1', '"version": 99'), "Upgrade"),
    ],
)
def test_a_bad_snapshot_is_refused_and_the_state_stands(spoil, message, tmp_path):
    estimator = cart.estimator()
    before = feed(estimator, SAMPLES)[-1]
    (tmp_path / "state.json").write_text(spoil(VERSION_1.read_text()))
    with pytest.raises(InputError, match=message):
        estimator.restore(tmp_path / "state.json")
    np.testing.assert_array_equal(estimator.estimate().state, before.state)


def test_a_snapshot_of_other_states_or_in_a_missing_folder_is_refused(tmp_path):
    estimator = Estimator(shipped("van_der_pol"))
    with pytest.raises(InputError, match="has the states x, vx, and this model x, y"):
        estimator.restore(VERSION_1)
    with pytest.raises(InputError, match="Cannot write the snapshot"):
        estimator.save(tmp_path / "absent" / "state.json")


@pytest.mark.uncompiled
def test_a_ground_robots_snapshot_opens_in_one_with_other_rates(tmp_path):
    sensors = {"fix": {"measurement": {"type": "pose", "use": ["x", "y"]}, "std": 0.2}}
    old, new = (
        Estimator({"model": {"type": "ground_robot", **options}, "sensors": sensors})
        for options in ({}, {"acceleration": True, "still": ["vy"]})
    )
    before = feed(old, [(at(step), "fix", [step, 2.0]) for step in range(3)])[-1]
    old.save(tmp_path / "state.json")
    new.restore(tmp_path / "state.json")
    after = new.estimate()
    assert [after[name] for name in ("x", "body_vx", "body_ax")] == [before["x"], before["body_vx"], 0.0]
    np.testing.assert_array_equal(after.covariance[:4, :4], before.covariance[:4, :4])


def test_the_history_and_use_covariance_need_no_compile():
    program = cart.estimator().program
    for change in ({"estimator.history": 1000}, {"sensors.both.use_covariance": False}):
        assert Program(cart.problem(change)).has_same_code(program)
