"""Each channel's health, on a robot with several sensors and on the plainest of plants."""

import cart
import numpy as np
import pytest
from cart import at, seen
from robot import SETTINGS, Drive
from support import feed, shipped, study

from observer_nodes import Estimator, Outcome, Status
from observer_nodes.estimator.health.faults import Fault, describe_fault
from observer_nodes.problem import Problem
from observer_nodes.settings import Settings

pytestmark = pytest.mark.xdist_group("cases")
both = pytest.mark.parametrize("observer", ["ekf", "resettable"])


def spoiled(channel, change, start=40, end=60):
    return lambda t, name, values: change(t, values) if name == channel and start <= t < end else (t, values)


def frozen():
    held = []
    return lambda t, values: (held.append(values), (t, held[0]))[1]


@both
def test_a_healthy_robot_tracks_and_blames_nothing(observer):
    drive = Drive(observer, seconds=600)
    assert set(drive.rows["status"][drive.times > 5]) == {Status.TRACKING}
    assert not drive.rows["faults"].any()
    assert np.sqrt(np.mean(drive.errors[drive.times > 5] ** 2)) < 0.1


@both
@pytest.mark.parametrize(
    ("channel", "change", "faults"),
    [
        ("wheels", lambda: lambda t, values: None, {"wheels": ["silent"]}),
        ("fix", lambda: lambda t, values: None, {"fix": ["silent"]}),
        ("wheels", frozen, {"wheels": ["frozen"]}),
        ("imu", frozen, {"imu": ["frozen"]}),
        ("fix", frozen, {"fix": ["frozen"]}),
        ("fix", lambda: lambda t, values: (t, values + [3, 0]), {"fix": ["jumped"]}),  # noqa: RUF005
        ("wheels", lambda: lambda t, values: (t, values * 2), {"fix": ["contradicted"]}),
    ],
)
def test_a_fault_is_named_and_the_error_is_back_soon_after(observer, channel, change, faults):
    drive = Drive(observer, spoiled(channel, change()))
    assert drive.at(59).status == Status.DEGRADED
    assert drive.faults_at(59) == faults
    assert any(f"'{channel}'" in text for each in drive.at(59).faults.values() for text in each.values())
    assert drive.misleading < 0.05
    assert drive.errors[drive.times > 80].max() < 0.4
    assert drive.at(90).status == Status.TRACKING


@both
def test_a_silent_gyro_is_no_fault_while_the_wheels_give_the_turn_rate(observer):
    drive = Drive(observer, spoiled("imu", lambda t, values: None))
    assert set(drive.rows["status"][drive.times > 5]) == {Status.TRACKING}
    assert (drive.faults_at(50), drive.faults_at(59)) == ({}, {"imu": ["absent"]})


def test_a_sensor_that_is_always_sparse_is_no_fault():
    drive = Drive("ekf", lambda t, name, values: None if name == "fix" and round(t * 2) % 24 else (t, values), 300)
    assert not drive.rows["faults"].any()


@both
@pytest.mark.parametrize("gate", [{}, {"sensors.fix.gate": 0.999}])
def test_a_first_fix_five_thousand_kilometres_away_is_taken(observer, gate):
    drive = Drive(observer, spoiled("fix", lambda t, values: (t, values + 5e6), 0, 99), 10, gate)
    assert np.abs(drive.errors[drive.times > 5] - 5e6).max() < 0.6
    assert drive.at(9).status == Status.TRACKING


@pytest.mark.parametrize("shift", [1.2, 1000.0, -1000.0])
def test_one_bad_clock_is_named_and_neither_restarts_the_filter_nor_shuts_out_the_rest(shift):
    drive = Drive(
        "ekf", spoiled("imu", lambda t, values: (t + shift, values), 20, 99), 40, {"estimator.history": 256}
    )
    last = drive.estimates[-1]
    assert (last.resets, last.status) == (0, Status.DEGRADED)
    assert any("'imu'" in faults.get("clock", "") for faults in last.faults.values())
    assert drive.estimator.counts["wheels"]["used"] >= 990
    assert drive.errors[-1].max() < 1.5


def test_a_time_offset_is_added_to_each_stamp():
    early = Drive(
        "ekf", spoiled("imu", lambda t, values: (t - 7, values), 0, 99), 5, {"sensors.imu.time_offset": 7}
    )
    np.testing.assert_allclose(early.rows["x"], Drive("ekf", seconds=5).rows["x"], atol=1e-6)


def pushed(stamps):
    """A free mass under a unit force, which is published at these stamps."""
    estimator = cart.estimator(cart.RIGID | {"estimator.coast_after": 999, "estimator.coast_limit": 999})
    feed(estimator, [(at(t), "force", [1.0]) for t in stamps])
    return estimator.estimate(at(stamps[-1] + 10))


def test_an_input_that_was_periodic_expires_and_the_covariance_covers_its_stopping():
    estimate = pushed(np.arange(20) / 10)
    assert (estimate.status, list(estimate.faults["force"])) == (Status.DEGRADED, ["silent"])
    assert estimate.state[1] == pytest.approx(1.9), "the speed when the force was last heard of"
    assert estimate.covariance[1, 1] == pytest.approx((0.7 * 10) ** 2 + 10**2), "it may as well have gone on"


@pytest.mark.parametrize(
    "stamps", [[0], [0, 0.1, 3, 3.2, 9, 9.5, 30, 31], np.arange(8) * 20.0], ids=["once", "changes", "slow"]
)
def test_any_other_input_holds(stamps):
    estimate = pushed(stamps)
    assert (estimate.status, estimate.faults) == (Status.TRACKING, {})
    assert estimate.covariance[1, 1] < 1e-9


def test_a_gate_gives_way_to_a_lasting_step_and_not_to_a_burst():
    estimator = cart.estimator({**cart.RIGID, "initial_std": {"x": 1.0, "vx": 1e-9}, "sensors.encoder.gate": 0.999})
    readings = np.r_[np.zeros(50), np.full(10, 5.0), np.zeros(50), np.full(50, 5.0)]
    readings += np.random.default_rng(0).normal(0, 0.1, len(readings))
    estimates = feed(estimator, [(at(step / 10), "encoder", [y]) for step, y in enumerate(readings)])
    assert max(abs(each["x"]) for each in estimates[20:128]) < 0.1
    assert estimates[-1]["x"] == pytest.approx(5, abs=0.1)
    assert {each.outcome for each in estimates[135:]} == {Outcome.USED}
    assert 29 <= seen(estimator.counts["encoder"])["rejected"] <= 32


def test_correlated_errors_widen_the_covariance_until_it_holds_and_name_the_setting():
    random, errors, ratios = np.random.default_rng(0), np.zeros(600), []
    for _ in range(30):
        for step in range(1, len(errors)):
            errors[step] = 0.9 * errors[step - 1] + random.normal(0, 0.2 * np.sqrt(1 - 0.81))
        estimator = cart.estimator({**cart.RIGID, "initial_std": {"x": 1.0, "vx": 1e-9}})
        estimates = feed(estimator, [(at(step / 100), "encoder", [y]) for step, y in enumerate(errors)])
        ratios.append(estimates[-1]["x"] ** 2 / estimates[-1].covariance[0, 0])
    assert 1 / 5**2 < np.mean(ratios) < 1  # it is taken to last longer than it does; the textbook's ratio is 76
    assert any(
        "sensors.encoder.drift" in each.faults.get("encoder", {}).get("correlated", "") for each in estimates
    )


@pytest.mark.parametrize(("samples", "named_at"), [(1, 17), (2, 4), (7, 7)])
def test_a_sensor_that_dies_young_is_silent(samples, named_at):
    drive = Drive("ekf", spoiled("fix", lambda t, values: None, samples / 2), 20)
    assert (drive.at(named_at).status, drive.faults_at(named_at)) == (Status.DEGRADED, {"fix": ["silent"]})


def test_a_sensor_that_never_speaks_is_named_and_is_welcome_later():
    drive = Drive("ekf", spoiled("fix", lambda t, values: None, 0, 20), 30)
    assert [drive.faults_at(t) for t in (14, 16, 29)] == [{}, {"fix": ["absent"]}, {}]


@pytest.mark.parametrize("size", [10.0, 400.0, -1e6])
@pytest.mark.parametrize("count", [1, 2])
def test_an_absurd_speed_is_left_out_although_no_other_sensor_sees_the_speed(size, count):
    absurd = spoiled("wheels", lambda t, values: (t, np.add(values, [size, 0, 0])), 10, 10 + 0.04 * count)
    drive = Drive("ekf", absurd, 15)
    assert drive.estimator.counts["wheels"]["rejected"] >= count
    assert drive.errors[drive.times > 5].max() < 0.4 and drive.at(14).status == Status.TRACKING


def test_a_gate_of_one_lets_even_an_absurd_sample_in():
    estimator = cart.estimator({"sensors.encoder.gate": 1})
    rows = estimator.add_batch(np.arange(60) * at(0.1), "encoder", np.r_[np.zeros(59), 1e3])
    assert rows["outcome"][-1] == Outcome.USED


@pytest.mark.parametrize(("repeats", "left_out"), [(5, 0), (6, 1), (9, 4)])
def test_a_noisy_reading_is_frozen_from_its_sixth_repeat(repeats, left_out):
    readings = np.random.default_rng(0).normal(0, 0.1, 200)
    readings[150 : 151 + repeats] = 0.05
    rows = cart.estimator().add_batch(np.arange(200) * at(0.01), "encoder", readings)
    assert np.sum(rows["outcome"][140:170] == Outcome.REJECTED) == left_out


@pytest.mark.xdist_group("beacon_search")
@pytest.mark.parametrize("count", [1, 200])
def test_an_estimate_that_was_still_in_doubt_is_lost_after_the_coast_limit(count):
    estimator = Estimator(shipped("beacon_search"))
    seeker, radio = estimator.channels
    feed(estimator, [(at(step / 5), seeker, [0, 0]) for step in range(200)])
    assert estimator.estimate(at(40)).status == Status.INITIALISING  # it has had nothing to lose
    for step in range(200, 200 + count):
        feed(
            estimator,
            [(at(step / 5), seeker, [step / 5 - 60, 0]), (at(step / 5), radio, [np.hypot(step / 5 - 60, 20)])],
        )
    last = estimator.estimate()
    assert last.status == (Status.AMBIGUOUS if count > 1 else Status.INITIALISING)
    assert [estimator.estimate(last.stamp + at(t)).status for t in (29, 31)] == [last.status, Status.LOST]


def test_peers_measure_the_same_of_the_same_states():
    uses = {"a": ["vx", "vy"], "b": ["wz"], "c": ["vx", "vy"], "d": ["vx"]}
    sensors = {name: {"measurement": {"type": "twist", "use": use}, "std": 0.1} for name, use in uses.items()}
    robot = Problem(Settings.from_values({**SETTINGS, "sensors": sensors})).description
    assert [np.flatnonzero(robot.peers(sensor)).tolist() for sensor in robot.sensors] == [[2], [], [0], []]
    tag = Problem(shipped("uwb_tag")).description  # whose anchors each have a bias of their own
    assert tag.peers(tag.sensors[0]) == [False, True, True, True]


@pytest.mark.parametrize("has_wheels", [False, True])
def test_only_a_vehicle_with_odometry_is_told_of_wheel_slip(has_wheels):
    sentence = describe_fault(Fault.CONTRADICTED, "level", [], ["level"], has_wheels=has_wheels)
    assert ("slip" in sentence) == has_wheels and "disturbance" in sentence


@pytest.mark.uncompiled
def test_a_second_sample_is_not_absurd_for_differing_from_the_first():
    estimator = cart.estimator()
    estimator.add(0, "force", [0.0])
    estimator.add(0, "both", [0.5, 0.0, 1e-4, 0.0, 0.0, 1e-4])
    (estimate,) = estimator.add(0, "both", [1.5, 0.0, 1e-4, 0.0, 0.0, 1e-4])
    assert estimate.outcome == Outcome.USED and estimate.state[0] == pytest.approx(1.0, abs=1e-3)


@both
def test_a_jump_of_the_fixes_does_not_turn_the_heading(observer):
    drive = Drive(observer, spoiled("fix", lambda t, values: (t, np.add(values, [50, 0])), end=120), seconds=60)
    heading = np.angle(np.exp(1j * (drive.rows["x"][:, 2] - drive.times / 10)))
    assert np.abs(heading[drive.times > 30]).max() < 0.3
    assert drive.errors[-1] == pytest.approx([50, 0], abs=0.5)


@pytest.mark.parametrize("fault", [{"kind": "frozen"}, {"kind": "scaled", "size": [3.28]}])
def test_a_fault_does_not_make_a_lasting_error_seem_fresh(fault):
    run = study("scoring").ground_robot(1, lasting=0.5).under("ekf")
    healthy, after, textbook = (
        np.trace(each.score().rows["P"][-1, :2, :2])
        for each in (
            run,
            run.with_fault(channel="fix", start=40.0, duration=20.0, **fault),
            run.using({"estimator.lasting_errors": False}),
        )
    )
    assert after > 0.5 * healthy > textbook
