"""The simulated world against closed forms, and its faults against their stated rates."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import SECOND, shipped

from observer_nodes.errors import ModelError, SettingsError
from observer_nodes.problem import Problem
from observer_nodes.simulation.world import World, draw_from_ball

TRUTH = np.array([3.0, 4.0, 0.0])
CLEAN = {
    "truth": {"x": 3.0, "y": 4.0, "z": 0.0},
    "truth_range": {"x": 0.0, "y": 0.0, "z": 0.0},
    "inputs.seeker": ["2 * t", "0", "12"],
    "sensors.radio": {"rate": 20.0, "noise": 0.0, "delay": 0.0, "dropouts": 0.0, "outliers": 0.0},
}


def make_world(changes=None, seed=0, seeker=None):
    settings = shipped("active_search", {"simulation": CLEAN}).updated({"simulation": changes or {}})
    return World(Problem(settings), np.random.default_rng(seed), seeker)


def readings(world, steps):
    """Rows of stamp in seconds, arrival in seconds, and error against the true range."""
    rows = [
        (sample.stamp / SECOND, world.stamp / SECOND, sample.values[0])
        for _ in range(steps)
        for sample in world.step()
        if sample.channel == "radio"
    ]
    stamps, arrivals, values = np.array(rows).T
    return stamps, arrivals, values - np.sqrt((2 * stamps - 3) ** 2 + 4**2 + 12**2)


@pytest.mark.parametrize("rate", [7.0, 20.0, 53.0])
def test_a_clean_sensor_reads_the_true_range_at_its_own_rate(rate):
    stamps, _, errors = readings(make_world({"sensors.radio.rate": rate}), 100)
    np.testing.assert_allclose(np.diff(stamps), 1 / rate, atol=1e-8)
    assert stamps[0] == 0 and stamps[-1] > 5 - 1.001 / rate
    np.testing.assert_allclose(errors, 0, atol=1e-9)


def test_noise_is_a_multiple_of_the_sensors_std():
    errors = readings(make_world({"sensors.radio.noise": 2.0}), 3000)[2]
    assert errors.std() == pytest.approx(2 * 0.3, rel=0.05) and abs(errors.mean()) < 0.04


def test_a_delayed_sample_arrives_late_with_its_old_stamp_and_value():
    stamps, arrivals, errors = readings(make_world({"sensors.radio.delay": 0.42}), 100)
    np.testing.assert_allclose(arrivals - stamps, 0.45)  # the first step that ends after the delay
    np.testing.assert_allclose(errors, 0, atol=1e-9)


def test_dropouts_and_outliers_come_at_their_rates():
    faults = {"dropouts": 0.3, "outliers": 0.1, "outlier_size": 50.0}
    errors = readings(make_world({"sensors.radio": faults}), 6000)[2]
    gross = errors[abs(errors) > 1e-6]
    assert len(errors) / 6000 == pytest.approx(0.7, abs=0.02)
    assert len(gross) / len(errors) == pytest.approx(0.1, abs=0.015)
    assert gross.std() == pytest.approx(50 * 0.3, rel=0.1)


def test_resolution_rounds_readings():
    world = make_world({"sensors.radio.resolution": 0.25})
    values = {sample.values[0] for _ in range(60) for sample in world.step() if sample.channel == "radio"}
    assert values == {12.75, 13.0}


def test_the_truth_jumps_when_told():
    world = make_world({"jumps.moved": {"time": 1.0, "by": {"y": 30.0}}})
    ys = {sample.stamp: sample.truth[1] for _ in range(40) for sample in world.step() if sample.truth is not None}
    assert all(y == (34.0 if stamp > SECOND else 4.0) for stamp, y in ys.items())


def test_the_truth_is_drawn_as_the_settings_say():
    problem = Problem(shipped("active_search", {"simulation": CLEAN}))
    problem = problem.retuned(problem.settings.updated({"simulation": {"truth_range.x": 6.0, "truth_std.y": 2.0}}))
    offsets = np.array([World(problem, np.random.default_rng(seed)).truth for seed in range(300)]) - TRUTH
    assert 5.8 < abs(offsets[:, 0]).max() <= 6.0
    np.testing.assert_allclose(offsets.std(axis=0), [6 / np.sqrt(3), 2, 0], rtol=0.12)


def test_a_draw_from_a_ball_is_uniform():
    random = np.random.default_rng(0)
    radii = np.array([np.linalg.norm(draw_from_ball(random, 3, 2.0)) for _ in range(4000)])
    assert radii.max() <= 2.0 and np.mean(radii < 1.0) == pytest.approx(1 / 8, abs=0.015)


def test_the_plant_follows_its_dynamics():
    start = {"truth": {"x": 2.0, "y": 0.5}, "truth_radius": 0.0, "inputs.seeker": [0.0, 0.0]}
    world = World(Problem(shipped("van_der_pol", {"simulation": start})), np.random.default_rng(0))
    for _ in range(500):
        world.step()
    exact = solve_ivp(
        lambda t, s: [s[1], 4 * (1 - s[0] ** 2) * s[1] - s[0]], (0, 5), [2, 0.5], rtol=1e-11, atol=1e-11
    )
    np.testing.assert_allclose(world.truth, exact.y[:, -1], atol=1e-6)


def test_process_noise_wanders_by_its_density():
    problem = Problem(shipped("active_search", {"simulation": CLEAN, "process_noise.x": 0.4}))
    world = World(problem, np.random.default_rng(0))
    xs = [world.truth[0] for _ in range(3000) if world.step()]
    assert np.diff(xs).std() == pytest.approx(0.4 * np.sqrt(0.05), rel=0.05)


def test_a_steered_seeker_starts_at_its_formulas_and_then_follows_setpoints_alone():
    world = make_world({"vehicle_lag": 0.0, "inputs.seeker": ["1 + sqrt(-t)", "2", "3"]}, seeker="seeker")
    world.step()
    np.testing.assert_array_equal(world.seeker, [1, 2, 3])
    world.steer(np.array([2.0, 2.0, 3.0]), np.array([10.0, 0.0, 0.0]), within=SECOND // 10)
    sent = [sample.values[0] for _ in range(3) for sample in world.step() if sample.channel == "seeker"]
    assert sent == pytest.approx([1.5, 2.0, 2.0])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sensors.raido.rate": 1.0}, "Did you mean 'radio'"),
        ({"inputs.seker": [0.0]}, "Did you mean 'seeker'"),
        ({"inputs.seeker": [0.0, 0.0]}, "give 3 formula"),
        ({"truth_range.w": 1.0}, "has no 'w'"),
        ({"scored": ["w"]}, "simulation.scored"),
        ({"sensors.radio.given": [1.0]}, "give a number for each"),
    ],
)
def test_bad_settings_name_the_fix(changes, message):
    with pytest.raises(SettingsError, match=message):
        make_world(changes)


def test_a_state_that_escapes_is_an_error():
    start = {"truth.x": 1e200, "inputs.seeker": [0.0, 0.0]}
    with pytest.raises(ModelError, match="escapes"):
        World(Problem(shipped("van_der_pol", {"simulation": start})), np.random.default_rng(0)).step()
