"""`high_gain` and `adaptive_gain` against the paper's equations, written out by hand for the series motor."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.linalg import solve_continuous_are
from support import SECOND, shipped

from observer_nodes import Estimator, Model, load_settings
from observer_nodes.errors import SettingsError
from observer_nodes.estimator.program import Program
from observer_nodes.numerics.records import Outcome
from observer_nodes.observers.high_gain.adaptive import adapt, urgency
from observer_nodes.problem import Problem
from observer_nodes.runs.replay import ReplayOptions
from observer_nodes.simulation.loop import run_once
from observer_nodes.tuning.recording import read_recordings

VOLTAGE = 50.0
NOISE = np.array([0.002, 0.02, 0.002])
GUESS, GUESS_STD = np.array([3.0, 150.0, 0.2]), np.array([0.2, 10.0, 0.1])


def to_z(x):
    return x[0] * np.array([1.0, x[1], x[2]])


def to_x(z):
    return np.array([z[0], z[1] / z[0], z[2] / z[0]])


def z_jacobian(x):
    return np.array([[1, 0, 0], [x[1], x[0], 0], [x[2], 0, x[0]]])


def z_rate(z):
    current_rate = 2 * VOLTAGE - 4 * z[0] - 0.1 * z[1]
    growth = current_rate / z[0]
    return np.array([current_rate, growth * z[1] + 5 * z[0] ** 3 - 0.2 * z[1] - 100 * z[2], growth * z[2]])


def solve(rate, start, span, **options):
    return solve_ivp(rate, (0, span), start, method="DOP853", rtol=1e-11, atol=1e-12, **options)


def equation_3(joint, theta):
    z, S = joint[:3], joint[3:].reshape(3, 3)
    F = np.column_stack([z_rate(z + 1e-20j * unit).imag * 1e20 for unit in np.eye(3)])
    root = np.diag(theta ** np.arange(3.0)) @ z_jacobian(to_x(z)) * NOISE
    return np.append(z_rate(z), -F.T @ S - S @ F - theta * S @ root @ root.T @ S)


def first_joint():
    root = z_jacobian(GUESS) * GUESS_STD
    return np.append(to_z(GUESS), np.linalg.inv(root @ root.T))


def true_current(t):
    return TRUTH.sol(t)[0]


TRUTH = solve(lambda t, z: z_rate(z), to_z([4.0, 200.0, 0.5]), 1.0, dense_output=True)


def estimates(observer, times, readings, changes):
    names = ("current", "speed", "load")
    start = {
        "initial": dict(zip(names, GUESS, strict=True)),
        "initial_std": dict(zip(names, GUESS_STD, strict=True)),
    }
    settings = shipped(
        "series_motor",
        {"observer.type": observer, "observer.theta": 3.0, "estimator.tolerance": 1e-10, **start, **changes},
    )
    estimator = Estimator(settings)
    estimator.add(0, "voltage", [VOLTAGE])
    return estimator.add_batch(np.round(times * SECOND).astype(int), "current", readings)


@pytest.mark.parametrize("observer", ["high_gain", "adaptive_gain"])
def test_irregular_samples_follow_equations_3_and_4(observer):
    random, window = np.random.default_rng(1), 10
    times = np.append(0, np.cumsum(random.integers(2, 8, 60))) / 1000
    readings = true_current(times) + 0.02 * random.normal(size=len(times))
    rows = estimates(observer, times, readings, {})
    thetas = rows["extras"][:, 0]
    assert thetas.max() > 2.5

    joint, history = first_joint(), []
    for k, reading in enumerate(readings):
        if k:
            theta = thetas[k - 1] if observer == "high_gain" else thetas[k - 1 : k + 1].mean()
            joint = solve(lambda t, joint, theta=theta: equation_3(joint, theta), joint, times[k] - times[k - 1]).y[
                :, -1
            ]
        joint[3] += thetas[k] / 0.02**2
        joint[:3] -= np.linalg.inv(joint[3:].reshape(3, 3))[0] * thetas[k] / 0.02**2 * (joint[0] - reading)
        history.append(joint[:3].copy())
        np.testing.assert_allclose(rows["x"][k], to_x(joint[:3]), rtol=1e-5, atol=1e-5)
        if observer == "adaptive_gain" and k >= window:
            recent = times[k - window : k + 1] - times[k - window]
            predicted = solve(lambda t, z: z_rate(z), history[k - window], recent[-1], t_eval=recent).y[0]
            innovation = np.sum((readings[k - window : k + 1] - predicted) ** 2) / 0.02**2
            assert rows["extras"][k, 1] == pytest.approx(innovation, rel=1e-3)


def test_high_gain_tends_to_the_continuous_filter():
    intensity, theta, span = 1e-3, 3.0, 0.4

    def continuous(t, joint):
        rate = equation_3(joint, theta)
        rate[:3] += np.linalg.inv(joint[3:].reshape(3, 3))[0] * theta / intensity * (true_current(t) - joint[0])
        rate[3] += theta / intensity
        return rate

    limit, gaps = to_x(solve(continuous, first_joint(), span).y[:3, -1]), []
    for period in (1e-3, 1e-4, 1e-5):
        times = np.arange(round(span / period) + 1) * period
        rows = estimates(
            "high_gain", times, true_current(times), {"sensors.current.std": math.sqrt(intensity / period)}
        )
        gaps.append(np.linalg.norm((rows["x"][-1] - limit) / GUESS_STD))
    np.testing.assert_allclose(np.divide(gaps[:-1], gaps[1:]), 10, rtol=0.2)


def follow(theta, innovation, span, knee, rise_time, fall_rate):
    mu = urgency(innovation, 10.0, 20.0)
    return adapt(theta, 2 * knee, mu * span / rise_time, (1 - mu) * fall_rate * span)


LAWS = st.tuples(st.floats(1.01, 100), st.floats(1e-3, 10), st.floats(1e-2, 100))  # θ₁, ΔT and λ
SHARES = st.floats(0, 0.999)  # of the way from 1 to 2θ₁


@given(law=LAWS, share=SHARES, course=st.lists(st.tuples(st.floats(0, 30), st.floats(1e-6, 1e3)), max_size=30))
def test_lemma_7_theta_stays_between_1_and_twice_theta_1(law, share, course):
    theta = 1 + share * (2 * law[0] - 1)
    for innovation, span in course:
        theta = follow(theta, innovation, span, *law)
        assert 1 <= theta < 2 * law[0]


@given(law=LAWS, share=SHARES, innovation=st.floats(0, 30), span=st.floats(1e-6, 1))
def test_lemma_7_the_rate_over_theta_squared_is_bounded_whatever_theta_1(law, share, innovation, span):
    theta, (_, rise_time, fall_rate) = 1 + share * (2 * law[0] - 1), law
    mean_ratio = (1 / theta - 1 / follow(theta, innovation, span, *law)) / span  # as (−1/θ)' = F / θ²
    assert abs(mean_ratio) <= (1 / rise_time + fall_rate / 4) * (1 + 1e-6)


@given(law=LAWS, share=SHARES, innovations=st.lists(st.floats(20, 1e9), min_size=1, max_size=20))
def test_lemma_7_a_high_innovation_brings_theta_1_within_the_rise_time(law, share, innovations):
    theta = 1 + share * (2 * law[0] - 1)
    for innovation in innovations:
        theta = follow(theta, innovation, law[1] / len(innovations), *law)
    assert theta >= law[0]


@given(law=LAWS, share=SHARES, innovation=st.floats(0, 10), span=st.floats(1e-3, 100))
def test_lemma_7_a_low_innovation_takes_theta_back_to_1(law, share, innovation, span):
    excess = share * (2 * law[0] - 1)
    assert follow(1 + excess, innovation, span, *law) == pytest.approx(1 + excess * math.exp(-law[2] * span))


def test_the_sampled_law_tends_to_equation_19():
    def law(t, theta):  # with μ = 0.7, θ₁ = 2, ΔT = 0.5 and λ = 1
        return 0.7 * np.minimum(theta, 4 - theta) ** 2 / 0.5 + 0.3 * (1 - theta)

    limit, gaps = solve(law, [1.0], 1.0).y[0, -1], []
    for steps in (10, 100):
        theta = 1.0
        for _ in range(steps):
            theta = follow(theta, 17.0, 1 / steps, 2.0, 0.5, 1.0)
        gaps.append(abs(theta - limit))
    assert gaps[1] < gaps[0] / 50 < 1e-4


def test_it_recovers_like_the_high_gain_and_rests_like_the_ekf():
    recovery, noise = {}, {}
    for observer in ("ekf", "high_gain", "adaptive_gain"):
        problem = Problem(shipped("series_motor", {"observer.type": observer, "simulation.duration": 8.5}))
        runs = [run_once(problem, seed=3, run=index) for index in range(12)]
        times, errors = runs[0].estimates["stamp"] / SECOND, np.array([run.errors[:, 2] for run in runs])
        recovery[observer] = times[np.abs(errors.mean(axis=0)) > 0.05][-1] - 6
        noise[observer] = errors[:, (times > 4) & (times < 6)].std()
    assert recovery["adaptive_gain"] < 1.5 * recovery["high_gain"] < recovery["ekf"]
    assert noise["adaptive_gain"] < 1.1 * noise["ekf"] < noise["high_gain"] / 3


@pytest.mark.parametrize("period", [0.01, 0.1])
def test_theta_is_held_to_what_the_period_allows(period):
    times = np.arange(round(1 / period) + 1) * period
    rows = estimates("high_gain", times, true_current(times), {"observer.theta": 1000.0})
    intensities = np.array([1, 0.1, 10]) ** 2 * np.sum((z_jacobian(rows["x"][-1]) * NOISE) ** 2, axis=1)
    bandwidth = np.max((intensities / (0.02**2 * period)) ** (1 / np.array([2, 4, 6])))
    assert rows["extras"][-1, 0] == pytest.approx(1 / (bandwidth * period), rel=0.01)


def test_theta_rises_and_falls_where_the_window_outlasts_the_filters_memory():
    changes = {"sensors.current.std": 1e-4, "simulation.process_noise": 1.0, "simulation.duration": 9.0}
    rows = run_once(Problem(shipped("series_motor", changes)), seed=0).estimates
    times, theta = rows["stamp"] / SECOND, rows["extras"][:, 0]
    assert theta[(times > 6) & (times < 6.2)].max() > 2
    assert theta[((times > 3) & (times < 6)) | (times > 7)].mean() < 1.05


def test_it_reacts_to_the_load_steps_of_a_real_axis(recordings):
    problem = Problem(load_settings(recordings / "emps" / "first.yaml", {"observer.type": "adaptive_gain"}))
    logs = {name: [recordings / "emps" / name] for name in ("plain", "pulses")}
    calm, pulsed = (
        Estimator(problem).add_batch(*log.samples)["extras"][1000:, 0]
        for log in read_recordings(problem, logs, ReplayOptions())
    )
    assert np.mean(calm > 2) < 0.03 and np.median(pulsed) < 1.01  # the model also fails where the motion changes
    assert np.all(pulsed[:23_000].reshape(-1, 1000).max(axis=1) > 2.5)  # the load steps twice a second


def test_one_outlier_behind_a_gate_does_not_raise_theta():
    times = np.arange(200) / 200
    readings = true_current(times) + 5.0 * (np.arange(200) == 150)
    changes = {"initial": {"current": 4.0, "speed": 200.0, "load": 0.5}, "sensors.current.gate": 0.999}
    rows = estimates("adaptive_gain", times, readings, changes)
    assert rows["outcome"][150] == Outcome.REJECTED
    assert rows["extras"][:, 0].max() == 1


def test_a_motor_that_starts_at_the_singularity_is_found():
    at_rest = {"current": 0.0, "speed": 0.0, "load": 0.0}
    for observer in ("high_gain", "adaptive_gain"):
        changes = {"observer": {"type": observer, "theta": 3.0}, "initial": at_rest, "simulation.truth": at_rest}
        assert run_once(Problem(shipped("series_motor", changes)), seed=0).time_to_converge is not None


def two_blocks():
    """A chain of two, and a chain of one that its last state drives."""
    model = Model("two_blocks")
    position, speed, heat = model.states("position speed heat", noise=0.1)
    model.dynamics({position: speed, speed: 0, heat: speed**2 - heat})
    model.measurement("both", [position, heat])
    return model


def test_blocks_of_different_length_settle_on_the_scaled_riccati_solution():
    theta, period, speed = 4.0, 1e-4, 0.5
    settings = {"observer": {"type": "high_gain", "theta": theta}, "sensors": {"both": {"std": 10.0}}}
    times = np.arange(100_000) * period
    readings = np.column_stack([speed * times, speed**2 + np.exp(-times)])
    last = Estimator(settings, two_blocks()).add_batch(np.arange(len(times)) * 100_000, "both", readings)[-1]
    np.testing.assert_allclose(last["x"], [speed * times[-1], speed, readings[-1, 1]], atol=1e-4)

    F, H = np.array([[0, 1, 0], [0, 0, 0], [0, 2 * speed, -1]]), np.eye(3)[[0, 2]]
    Q, r = theta * np.diag([1, theta, theta]) ** 2 * 0.1**2, np.diag([1, theta]) ** 2 * 10.0**2 * period / theta
    np.testing.assert_allclose(last["P"] / theta, solve_continuous_are(F.T, H.T, Q, r), rtol=5e-3)


def test_a_chain_without_process_noise_gets_some():
    settings = shipped("flexible_joint", {"observer.type": "high_gain"})
    build = Program(Problem(settings)).build
    np.testing.assert_array_equal(build.tuning["model"]["noise"][:4], [0, 0, 0, 0.2])
    assert "process_noise.link_rate is not set" in build.notes[1]


@pytest.mark.parametrize(
    ("changes", "message"),
    [({"innovation_window": 1}, "at least 2"), ({"high_threshold": 5.0}, "above observer.low_threshold")],
)
def test_settings_that_could_not_work_are_refused(changes, message):
    with pytest.raises(SettingsError, match=message):
        Program(Problem(shipped("series_motor", {"observer": changes})))
