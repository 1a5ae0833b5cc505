"""Faults that could pass for lasting errors, and lasting errors that could pass for faults."""

import pytest
from support import study

from observer_nodes import Status
from observer_nodes.numerics.statistics import FALSE_ALARM

scoring, faults = study("scoring"), study("faults")
on_robot = pytest.mark.xdist_group("cases")


@pytest.mark.long
@pytest.mark.xdist_group("uwb_tag")
@pytest.mark.parametrize("lasting", [0.5, 0.9])
def test_an_anchor_whose_stated_error_lasts_is_set_aside_less_often_than_stated(lasting):
    found = faults.uwb_tag(0, 1800, lasting).score().faults
    assert sum(share for (_, fault), share in found.items() if fault == "set_aside") <= FALSE_ALARM


def test_a_wrongly_surveyed_beacon_is_mostly_undone_and_seldom_misleads(recordings):
    recordings.need("plaza1")
    scores = [score for _, score in faults.wrong_surveys("ekf")]
    assert sum(score.rmse < 0.5 for score in scores) >= 0.75 * len(scores)
    assert max(score.misleading for score in scores) < 0.05


def test_an_error_of_the_model_is_not_taken_for_a_slow_fault(recordings):
    recordings.need("uwb_outdoor")
    score = scoring.plant_runs("uwb_outdoor")["nlos_b4"].score()
    assert score.tracking == 1 and not score.faults


@on_robot
@pytest.mark.parametrize("seed", [12, 22])
def test_a_step_is_no_lasting_error_however_large_those_are(seed):
    run = scoring.ground_robot(seed, lasting=0.5).under("ekf")
    assert (
        run.with_fault(channel="fix", kind="biased", size=[3.0, 0.0], start=42.0, duration=20.0).score().misleading
        < 0.05
    )


@on_robot
def test_a_slow_channel_that_runs_ahead_of_the_fast_ones_is_a_clock_fault():
    run = scoring.ground_robot(11, lasting=0.5).under("ekf")
    score = run.with_fault(channel="fix", kind="shifted", size=[1.5], start=41.0, duration=20.0).score()
    assert faults.is_named(run, score, "fix", "shifted") and ("wheels", "clock") in score.faults
    assert score.misleading < 0.05 and score.rows["status"][-1] == Status.TRACKING


@pytest.mark.long
@pytest.mark.xdist_group("uwb_tag")
@pytest.mark.parametrize("seed", [22, 24])
def test_an_anchor_is_missed_if_the_tag_has_passed_the_others_plane_while_it_was_silent(seed):
    run = faults.uwb_tag(seed, lasting=0.5)
    score = run.with_fault(channel="a12", kind="silent", start=40.0 + seed % 10, duration=20.0).score()
    assert ("a12", "silent") in score.faults and score.misleading < 0.05
    assert score.rows["status"][-1] == Status.TRACKING and score.distance[-1] < 1


@on_robot
@pytest.mark.parametrize("seed", range(4))
def test_fixes_that_are_noisier_than_stated_do_not_keep_jumping(seed):
    score = study("lasting_errors").with_fix_errors(seed, 3.0).under("ekf").score()
    assert score.rmse < 0.3 and score.tracking > 0.9
