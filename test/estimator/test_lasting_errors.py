"""The covariance that allows for lasting errors: against closed forms, and on robots and recordings."""

from dataclasses import replace

import cart
import numpy as np
import pytest
from cart import at
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm
from support import shipped, study

from observer_nodes import Estimator
from observer_nodes.estimator.lasting.memory import delay_columns, first_columns
from observer_nodes.problem import Problem
from observer_nodes.simulation.loop import run_once

TEXTBOOK = {"estimator.lasting_errors": False}
STILL = {**cart.RIGID, "initial_std": {"x": 10.0, "vx": 1e-9}}
STD = cart.SETTINGS["sensors.encoder.std"]
on_cart = pytest.mark.xdist_group("cases")
on_landmarks = pytest.mark.xdist_group("landmarks")
robots = study("lasting_errors")


def encoded(readings, overrides=STILL):
    return cart.estimator(overrides).add_batch(np.arange(len(readings)) * at(0.01), "encoder", readings)


@on_cart
@settings(max_examples=10)
@given(st.integers(0, 1000))
def test_on_a_linear_plant_the_sensitivity_is_what_an_offset_does_to_the_estimate(seed):
    random = np.random.default_rng(seed)
    stamps, is_force = np.cumsum(random.integers(at(0.005), at(0.02), 200)), np.arange(200) % 2 == 0
    values = np.where(is_force, 0.1, 0.0) + random.normal(0, 0.01, 200)

    def run(force, encoder):
        estimator = cart.estimator()
        names = list(estimator.channels)
        channels = np.where(is_force, names.index("force"), names.index("encoder"))
        shifted = np.where(is_force, values * force[1] + force[0], values + encoder)
        return estimator.add_batch(stamps, channels, shifted)["x"][-1], estimator._head["lasting"]["sensitivity"]

    (x, B), columns = run((0, 1), 0), first_columns(cart.problem())
    np.testing.assert_allclose(run((0, 1), STD)[0] - x, B[:, columns[0]], rtol=1e-6)
    np.testing.assert_allclose(run((0.1, 1), 0)[0] - x, 0.1 * B[:, 0], rtol=0.02)
    np.testing.assert_allclose(run((0, 2), 0)[0] - x, B[:, columns[0] // 2], rtol=0.02)


@on_cart
@pytest.mark.parametrize("delay", [0.002, -0.01])
def test_on_a_linear_plant_the_sensitivity_is_what_a_delay_does_to_the_estimate(delay):
    times = np.arange(300) / 100

    def run(late):
        """The cart swings freely, and starts where the filter thinks."""
        estimator = cart.estimator({"initial.x": 1.0})
        readings = [expm(cart.A * (t - late))[0, 0] for t in times]
        rows = estimator.add_batch(np.arange(300) * at(0.01), "encoder", readings)
        return rows["x"][-1], estimator._head["lasting"]["sensitivity"][:, delay_columns(cart.problem())[0]]

    x, sensitivity = run(0.0)
    np.testing.assert_allclose(run(delay)[0] - x, delay * sensitivity, rtol=0.03)


def test_peers_share_a_delay_and_have_none_without_another_clock_or_beside_the_models_own():
    assert delay_columns(Problem(shipped("gnss_inertial"))) == [-1] * 2
    assert delay_columns(Problem(shipped("uwb_tag"))) == [-1] * 4
    mower = Problem(shipped("plaza_mower"))
    assert delay_columns(mower) == [first_columns(mower)[-1]] * 4


@pytest.mark.xdist_group("cases")
def test_the_covariance_covers_fixes_that_are_always_a_little_late():
    runs = [study("lasting_errors").with_late_fixes(seed, 0.3, 120.0).under("ekf") for seed in range(8)]
    scores = [run.score() for run in runs]
    assert max(score.misleading for score in scores) < 0.05 and min(score.tracking for score in scores) > 0.9
    assert np.median([score.std / score.rmse for score in scores]) < 3


@on_cart
def test_a_stated_error_that_never_changes_does_not_average_out_but_in_the_textbook():
    readings = STD + np.random.default_rng(0).normal(0, STD / 100, 3000)
    ours, textbook = encoded(readings), encoded(readings, STILL | TEXTBOOK)
    np.testing.assert_array_equal(ours["x"], textbook["x"])
    assert textbook["P"][-1, 0, 0] == pytest.approx(STD**2 / 3000, rel=1e-3)
    assert np.all((ours["P"][100:, 0, 0] > STD**2 / 4) & (ours["P"][100:, 0, 0] < 1.1 * STD**2))


@on_cart
def test_white_noise_averages_out_as_in_the_textbook():
    random = np.random.default_rng(0)
    ratios = [encoded(random.normal(0, STD, 1000))["P"][:, 0, 0] * np.arange(1, 1001) / STD**2 for _ in range(30)]
    assert np.median(ratios) == pytest.approx(1, abs=1e-3) and np.mean(np.greater(ratios, 1.2**2)) < 0.05


@on_cart
@pytest.mark.parametrize("scale", [1, 16])
def test_a_sensor_that_is_noisier_than_its_messages_say_gets_the_variance_of_its_mean(scale):
    random, stated = np.random.default_rng(0), np.diag([0.05, 1.0]) ** 2
    values = np.c_[random.normal(0, [0.2, 1.0], (2000, 2)), np.tile(stated.ravel(), (2000, 1))]
    estimator = cart.estimator(STILL | {"sensors.both": {"covariance_scale": scale, "gate": 1}})
    rows = estimator.add_batch(np.arange(2000) * at(0.01), "both", values)
    assert np.sqrt(rows["P"][-1, 0, 0]) == pytest.approx(0.2 / np.sqrt(2000), rel=0.25)


@on_cart
def test_the_covariance_does_not_shrink_when_the_sensor_is_lost():
    estimator = cart.estimator(STILL)
    readings = STD * robots.gauss_markov(np.random.default_rng(0), (1000,), 300)
    last = estimator.add_batch(np.arange(1000) * at(0.01), "encoder", readings)[-1]
    later = estimator.add_batch(
        at(10) + np.arange(5000) * at(0.01), "both", np.tile([0, 0, 1e6, 0, 0, 1e6], (5000, 1))
    )
    assert last["P"][0, 0] > 0.2 * STD**2
    assert later["P"][:, 0, 0].min() > 0.99 * last["P"][0, 0]


@pytest.mark.xdist_group("active_search")
@pytest.mark.parametrize("run", range(3))
def test_a_planner_does_not_find_a_target_more_finely_than_its_ranges_offset_allows(run):
    """The stated 0.3 m is nearly all an offset. Most of it has gone into the estimate before the search ends."""
    offset = {"channel": "radio", "kind": "biased", "size": [0.3]}
    ranges = {"simulation.sensors.radio.noise": 0.1, "simulation.faults.offset": offset}

    def flight(accuracy, overrides):
        problem = Problem(shipped("active_search", ranges | overrides | {"sensing.accuracy": accuracy}))
        return run_once(problem, 0, run).flight

    assert flight(0.5, {})["time_to_find"] is None
    assert flight(0.5, TEXTBOOK)["found_deviations"] > 5
    assert flight(1.5, {})["found_deviations"] == pytest.approx(1, abs=0.3)


@pytest.mark.long
@on_landmarks
@pytest.mark.parametrize("errors", [{}, {"scales": (1.05, 0.95)}, {"biases": (0.03, 0.01)}], ids=str)
def test_a_robot_among_landmarks_is_honest_whatever_its_odometry_hides(errors):
    runs = [robots.landmark_robot(seed, **errors) for seed in range(20, 24)]
    scores = [run.score() for run in runs]
    assert np.mean([score.misleading for score in scores]) < 0.02
    assert np.mean([score.tracking for score in scores]) > 0.9
    assert np.median([score.std / score.rmse for score in scores]) < 3
    assert not errors or np.mean([run.using(TEXTBOOK).score().misleading for run in runs]) > 0.1


@pytest.mark.long
@on_landmarks
def test_wheels_that_stand_still_add_nothing():
    run = robots.landmark_robot(0, scales=(1.05, 0.95), biases=(0.03, 0.01), duration=200)
    added = []
    for overrides in ({}, TEXTBOOK):
        estimator = Estimator(run.using(overrides).problem)
        estimator.add_batch(*run.samples)
        estimator.add_batch(at(200) + np.arange(20) * at(0.05), "odometry", np.zeros((20, 2)))
        stopped = estimator.estimate().covariance
        estimator.add_batch(at(201) + np.arange(400) * at(0.05), "odometry", np.zeros((400, 2)))
        added.append(np.trace(estimator.estimate().covariance - stopped))
    assert added[0] == pytest.approx(added[1], rel=1e-6)


@pytest.mark.long
@on_cart
@pytest.mark.parametrize("observer", ["ekf", "ukf", "resettable"])
def test_fixes_whose_stated_error_lasts_do_not_mislead(observer):
    run = robots.with_fix_errors(20, 0.1, 1.0, 150).using({"observer.type": observer})
    if observer == "ukf":
        run = replace(run.under("ekf"), settle=30.0).using({"observer.type": "ukf"})
    score = run.score()
    assert score.misleading < 0.02 < 0.3 < run.using(TEXTBOOK).score().misleading
    assert score.std < 3 * score.rmse and score.tracking > 0.9


@pytest.mark.parametrize(
    ("plant", "most_misleading", "vaguest"),
    [("battery", 0.02, 5), ("crazyflie", 0.02, 3), ("uwb_outdoor", 0.02, 3), ("plaza1", 0.02, 3), ("arm", 0.1, 3)],
)
def test_recordings_with_their_first_settings_neither_mislead_nor_are_vague(
    recordings, plant, most_misleading, vaguest
):
    recordings.need(plant)
    scores = [run.score() for run in study("scoring").plant_runs(plant).values()]
    assert max(score.misleading for score in scores) <= most_misleading
    assert min(score.tracking for score in scores) >= 0.9
    assert np.median([score.std / score.rmse for score in scores]) <= vaguest


def test_a_receiver_in_a_city_that_understates_its_error_misleads_little(recordings):
    recordings.need("city")
    (run,) = study("scoring").plant_runs("city", file_name="fixes.yaml").values()
    score = run.score()
    assert score.misleading <= 0.1 and score.tracking >= 0.8 and score.std <= 3 * score.rmse
