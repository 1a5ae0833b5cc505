"""Many anchors on one topic: each has its own health and lasting error, and its noise can be learnt."""

import numpy as np
import pytest
from support import SECOND, feed, study

from observer_nodes import Estimator, Status, load_settings, replay
from observer_nodes.estimator.health.faults import Fault
from observer_nodes.estimator.members import TABLE_VALUES
from observer_nodes.messages.members import member_code

pytestmark = [pytest.mark.long, pytest.mark.xdist_group("members")]

STD, RATE = 0.1, 50
RANGE = {"type": "range", "origin": ["x", "y"]}
SETTINGS = {
    "model": {"type": "constant_velocity", "dimensions": 2},
    "observer": {"type": "resettable"},
    "process_noise": {"vx": 0.2, "vy": 0.2},
    "sensors": {"radio": {"fields": ["range"], "measurement": RANGE, "std": STD, "source": "id"}},
}


def walk(errors, ids=lambda step: step % 6, overrides=None):
    """A tag goes round a circle, and hears one anchor at a time. Return the estimates, and their errors."""
    steps = np.arange(len(errors))
    tag, anchors = 5 * np.exp(0.1j * steps / RATE), 20 * np.exp(2.4j * ids(steps))
    codes = [member_code(f"anchor {each}") for each in ids(steps)]
    rows = np.c_[np.abs(tag - anchors) + errors, anchors.real, anchors.imag, codes]
    estimator = Estimator(SETTINGS | (overrides or {}))
    estimates = feed(estimator, [(step * SECOND // RATE, "radio", row) for step, row in enumerate(rows)])
    return estimates, np.array([complex(each["x"], each["y"]) for each in estimates]) - tag


def noise(seconds):
    return np.random.default_rng(0).normal(0, STD, seconds * RATE)


def misleading(estimates, errors):
    std = np.sqrt([np.diag(each.covariance)[:2] for each in estimates])
    is_tracking = np.array([each.status == Status.TRACKING for each in estimates])
    return np.mean(is_tracking & (np.abs(np.c_[errors.real, errors.imag]) > 3 * std).any(axis=1))


def test_one_bad_anchor_is_named_set_aside_and_taken_back():
    steps = np.arange(90 * RATE)
    estimates, errors = walk(noise(90) + 2.0 * (steps % 6 == 4) * (steps // (30 * RATE) == 1))
    assert not estimates[29 * RATE].faults and not estimates[-1].faults
    assert "'radio' (source anchor 4) is set aside" in estimates[55 * RATE].faults["radio"]["set_aside"]
    assert np.abs(errors[5 * RATE :]).max() < 3 * STD


def test_the_offsets_of_anchors_do_not_pass_for_white_noise():
    offsets = np.random.default_rng(1).normal(0, STD, 6)
    errors = offsets[np.arange(120 * RATE) % 6] + 0.1 * noise(120)
    slow = {"process_noise": {"vx": 0.03, "vy": 0.03}}
    textbook = walk(errors, overrides=slow | {"estimator.lasting_errors": False})
    assert misleading(*walk(errors, overrides=slow)) < 0.02
    assert np.trace(walk(errors, overrides=slow)[0][-1].covariance) > 2 * np.trace(textbook[0][-1].covariance)


def test_members_come_and_go_beyond_the_size_of_the_table_and_none_is_missed():
    estimates, errors = walk(noise(200), lambda step: step % 6 + step // RATE)
    assert 3 * TABLE_VALUES < 200
    assert {(each.status, bool(each.faults)) for each in estimates[5 * RATE :]} == {(Status.TRACKING, False)}
    assert misleading(estimates, errors) < 0.02


def test_a_newcomer_does_not_inherit_the_fault_of_the_member_that_it_replaces():
    steps = np.arange(120 * RATE)
    estimates, _ = walk(
        noise(120) + 2.0 * (steps % 6 == 4) * (steps // (10 * RATE) == 1),
        lambda step: step % 6 + np.maximum(step // RATE - 19, 0) * 6,
    )
    assert "anchor 4" in estimates[19 * RATE].faults["radio"]["set_aside"]
    assert not any(each.faults for each in estimates[25 * RATE :])


def test_ranges_that_are_often_too_long_are_learnt():
    random = np.random.default_rng(1)
    errors = noise(120) + (random.random(120 * RATE) < 0.4) * random.exponential(1.0, 120 * RATE)
    (estimates, learnt), (_, plain) = (
        walk(errors, overrides={"sensors.radio.learn_noise": is_learnt}) for is_learnt in (True, False)
    )
    clean = walk(noise(120))[1]
    rmse = [np.sqrt(np.mean(np.abs(each[20 * RATE :]) ** 2)) for each in (clean, learnt, plain)]
    assert rmse[1] < 1.6 * rmse[0] and rmse[1] < 0.8 * rmse[2]
    assert {each.status for each in estimates[10 * RATE :]} == {Status.TRACKING}
    assert misleading(estimates, learnt) < 0.03


def test_learning_costs_little_where_the_noise_is_as_stated():
    learnt, plain = (walk(noise(120), overrides={"sensors.radio.learn_noise": each})[1] for each in (True, False))
    assert np.linalg.norm(learnt[20 * RATE :]) < 1.1 * np.linalg.norm(plain[20 * RATE :])


def test_a_landmark_that_is_wrongly_surveyed_is_named_by_its_id():
    run = study("lasting_errors").landmark_robot(0)
    values, positions = run.samples.values.copy(), run.problem.settings.sensors["camera"].landmarks.positions
    seen = {name: (values[:, 2:4] == place).all(axis=1) for name, place in positions.items()}
    wrong = max(seen, key=lambda name: seen[name].sum())
    values[seen[wrong], 0] += 3.0
    estimator = Estimator(run.problem)
    rows = estimator.add_batch(run.samples.stamps, run.samples.channels, values)
    named = estimator.program.legend.members(rows["suspects"], "camera", Fault.SET_ASIDE)
    assert [name for name, _ in named.most_common(1)] == [wrong]


def test_the_published_skewed_ranges(recordings):
    """Eight ranges share each stamp, and only the last of their rows has had them all."""
    recordings.need("skewed_ranges")
    (run,) = study("scoring").plant_runs("skewed_ranges", {"sensors.radio.learn_noise": True}).values()
    score = run.score()
    is_last = np.diff(score.times, append=np.inf) > 0
    assert np.sqrt(np.mean(score.distance[is_last] ** 2)) <= 0.25
    assert score.rmse < 0.3 and score.tracking > 0.99


def test_pseudoranges_in_a_city(recordings):
    recordings.need("city")
    (run,) = study("scoring").plant_runs("city", study("lasting_errors").MEMBERS).values()
    score = run.score()
    assert score.rmse <= 45 and score.misleading <= 0.1 and score.std <= 3 * score.rmse


def test_the_smoother_weighs_by_the_learnt_noise(recordings, tmp_path):
    folder = recordings / "skewed_ranges"
    settings = load_settings(folder / "first.yaml", {"sensors.radio.learn_noise": True})
    summary = replay(settings, folder, tmp_path / "out", truth="truth", smooth=True)
    assert summary["smoothed"]["settled"]
    assert summary["smoothed"]["truth"]["rmse"] < summary["truth"]["rmse"] / 1.5
