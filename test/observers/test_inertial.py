"""The inertial and attitude models, in a simulation that is not ours and on real recordings."""

import numpy as np
import pytest
from support import shipped, study

from observer_nodes import Estimator, Status, replay

navigation = pytest.mark.xdist_group("gnss_inertial")


def test_the_covariance_is_consistent_on_a_flight_that_tumbles_through_both_poles():
    assert study("inertial.tumbling").nees("ekf", 30).mean() == pytest.approx(15, abs=1.5)


@navigation
def test_a_car_comes_through_gaps_in_its_fixes_with_an_honest_covariance(recordings):
    recordings.need("gnss_imu")
    drive = study("inertial.drive")
    errors, stds = drive.gap_errors(drive.problem_of({}))
    assert len(errors) == 17 and np.sqrt(np.mean(np.sum(errors**2, axis=1))) < 3.5
    assert 0.5 < np.sqrt(np.mean((errors / stds) ** 2)) < 1.2


@navigation
def test_a_parked_car_knows_its_place_and_names_its_heading_until_it_moves_off(recordings):
    recordings.need("gnss_imu")
    drive = study("inertial.drive")
    estimator = Estimator(problem := drive.problem_of({}))
    estimator.add_batch(*(part[:6000] for part in drive.read_samples(problem, drive.LOG)))
    parked = estimator.estimate()
    assert np.abs(parked.state[:3]).max() < 0.05 and parked.covariance[8, 8] > 1.5**2
    assert parked.status == Status.TRACKING and "heading" in parked.excitation_warning
    times, distances, misled = np.transpose(drive.find_heading(problem, np.array([0, 100, 310, 430])))
    assert times[0] < 5 and times.max() < 10 and distances.max() < 0.2 and not misled.any()


@navigation
def test_tune_finds_a_quadrotors_clock_offset_and_it_then_tracks(recordings):
    recordings.need("quadrotor")
    offset, run = study("inertial.flights").with_offset("path_23")
    score = run.score()
    assert offset == pytest.approx(-0.65, abs=0.1) and score.rmse < 0.15 and score.tracking > 0.95


def test_a_crazyflie_is_followed_through_its_landing_and_steps_within_a_drift_are_no_fault(recordings):
    for truth in (recordings / "crazyflie").glob("*/truth.csv"):
        score = study("inertial.flights").crazyflie(truth.parent.name).score()
        assert score.rmse < 0.14 and score.misleading < 0.05 and score.tracking > 0.9


@pytest.mark.xdist_group("attitude")
@pytest.mark.parametrize("trial", ["15", "32"])
def test_attitude_beats_vqf_in_quick_motion_and_beside_a_magnet(recordings, trial):
    ours, theirs = study("inertial.attitude").errors(next((recordings / "broad").glob(f"{trial}*.mat")))
    assert ours < theirs


@pytest.mark.xdist_group("attitude")
def test_a_magnet_is_not_taken_for_a_delay(recordings, tmp_path):
    attitude = study("inertial.attitude")
    log = attitude.write_log(tmp_path, attitude.load(next((recordings / "broad").glob("32*.mat"))))
    summary = replay(shipped("attitude"), log)
    assert not summary["causes"] and "'mag' keeps disagreeing" in summary["warnings"][0]
