"""The sampled observers against the continuous equations of Sanfelice and Praly, integrated by SciPy."""

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp
from support import SECOND, feed, shipped, simulated_samples

from observer_nodes import Estimator, Model, Outcome
from observer_nodes.problem import Problem
from observer_nodes.settings import Settings
from observer_nodes.simulation.loop import run_once
from observer_nodes.symbolic.geometry import FORGETTING_RATE

ACCURATE = {"rtol": 1e-11, "atol": 1e-12, "method": "DOP853"}
NAMES = ("position", "velocity", "stiffness")
ADAPTIVE = {"observer.type": "reduced_order", "observer.metric": "adaptive"}


def oscillation(t):
    return np.transpose([np.cos(1.5 * t), -1.5 * np.sin(1.5 * t), 2.25 + 0 * t])


def oscillator(guess, overrides=None):
    """The guess is trusted, so that the first sample leaves it where the continuous observer starts."""
    start = {"initial": dict(zip(NAMES, guess, strict=True)), "initial_std": dict.fromkeys(NAMES, 1e-12)}
    return Estimator(shipped("harmonic_oscillator", {**start, "estimator.tolerance": 1e-10, **(overrides or {})}))


def track(estimator, signal, period, duration, channel="position"):
    """Return the times and the estimates."""
    stamps = np.arange(round(duration / period) + 1) * round(period * SECOND)
    estimator.reset()
    rows = estimator.add_batch(stamps, channel, signal(stamps / SECOND))
    assert (rows["outcome"] == Outcome.USED).all()
    return stamps / SECOND, rows["x"]


def position(t):
    return oscillation(t)[..., 0]


def assert_tends_to(expected, estimator, signal, duration):
    errors = [np.abs(track(estimator, signal, period, duration)[1][-1] - expected).max() for period in (1e-3, 1e-4)]
    assert errors[1] < 1e-3
    assert 8 < errors[0] / errors[1] < 12


@pytest.fixture(scope="module")
def metric():
    system = Problem(shipped("harmonic_oscillator")).system
    return sp.lambdify([system.x], system.geometry.metrics["gramian"].subs(FORGETTING_RATE, 8))


@pytest.fixture(scope="module")
def robust():
    """Example 5.1, seen through a curved sensor, with a δ and a gain of its own."""
    model = Model()
    q, v = model.state("q", initial=0.5, std=1e-12), model.state("v", initial=-0.2, std=1e-12)
    model.dynamics({q: v, v: v**2})
    model.measurement("position", sp.sinh(q), delta=lambda a, b: sp.log(sp.cosh(a - b)))
    model.metric("sasaki", sp.exp(-2 * q) * sp.Matrix([[2 + 2 * v + v**2, -1 - v], [-1 - v, 1]]))
    model.gain(1 + v**2)
    return lambda gain: Estimator(
        {"observer": {"type": "riemannian", "gain": gain}, "sensors.position.std": 1}, model
    )


def fading(t):
    return np.sinh(-np.log(1 + t))


def test_riemannian_tends_to_14(metric):
    def observer(t, x):
        return [x[1], -x[2] * x[0], 0] - 2 * 0.5 * np.linalg.inv(metric(x))[0] * (x[0] - position(t))

    guess = [1.1, 0.3, 3.0]
    assert_tends_to(solve_ivp(observer, (0, 0.4), guess, **ACCURATE).y[:, -1], oscillator(guess), position, 0.4)


def test_riemannian_tends_to_9_with_the_models_gain_and_delta(robust):
    def observer(t, x):
        q, v = x
        P = np.exp(-2 * q) * np.array([[2 + 2 * v + v**2, -1 - v], [-1 - v, 1]])
        return [v, v**2] - 2 * (1 + v**2) * np.linalg.solve(P, [np.cosh(q), 0]) * np.tanh(np.sinh(q) - fading(t))

    assert_tends_to(solve_ivp(observer, (0, 1), [0.5, -0.2], **ACCURATE).y[:, -1], robust(2.0), fading, 1)


def test_reduced_order_tends_to_22():
    def observer(t, chi):  # (27), with k = 4 and l = 1
        y = position(t)
        return [-y * (chi[1] - y**2) - 4 * (chi[0] + 4 * y), 2 * y * (chi[0] + 4 * y)]

    chi, y = solve_ivp(observer, (0, 1), [0.3 - 4, 3 + 1], **ACCURATE).y[:, -1], position(1.0)
    assert_tends_to([y, chi[0] + 4 * y, chi[1] - y**2], oscillator([1, 0.3, 3], ADAPTIVE), position, 1)


def test_the_distance_to_the_truth_decays_at_half_the_margin(metric):
    """With k = 1/4, (40) makes the rate exactly λ/2 near the truth, where the distance is |e| in P."""
    times, states = track(oscillator([1.0001, 0.001, 2.251], {"observer.gain": 0.25}), position, 1e-4, 1)
    truths = oscillation(times[::500])
    distances = [np.sqrt(e @ metric(x) @ e) for x, e in zip(truths, states[::500] - truths, strict=True)]
    np.testing.assert_allclose(np.diff(np.log(distances)) / 0.05, -4, rtol=0.02)


@pytest.mark.parametrize("gain", [0.5, 1e2, 1e6, 1e14])
def test_any_gain_converges(gain, robust):
    times, states = track(oscillator([1.2, 1.0, 4.0], {"observer.gain": gain}), position, 0.02, 6)
    np.testing.assert_allclose(states[-1], oscillation(times[-1]), atol=1e-6)
    _, states = track(robust(4 * gain), fading, 0.02, 20)
    assert states[-1] == pytest.approx([-np.log(21), -1 / 21], abs=0.05 if gain < 1 else 1e-6)


def test_an_endless_gain_follows_the_gradient_to_the_level_set(metric):
    _, states = track(oscillator([1, 0, 2], {"observer.gain": 1e15}), lambda t: 1.1 + 0 * t, 1e-9, 1e-9)
    curve = solve_ivp(
        lambda y, x: np.linalg.inv(metric(x))[0] / np.linalg.inv(metric(x))[0, 0], (1, 1.1), [1, 0, 2], **ACCURATE
    )
    np.testing.assert_allclose(states[-1], curve.y[:, -1], rtol=0.01)


@pytest.mark.parametrize("rate", [10, 1e3, 1e9])
def test_reduced_order_converges_at_any_rate_and_through_the_wrap(rate):
    spinning = {
        "simulation.truth.velocity": 30,
        "simulation.sensors.angle.noise": 0,
        "observer.forgetting_rate": rate,
    }
    run = run_once(Problem(shipped("pendulum", spinning)), seed=0)
    assert np.ptp(run.truth[:, 0]) > 6
    assert run.distance[-1] < 1e-5


def test_reduced_order_takes_the_models_coordinates_and_one_sensor_for_each_joint():
    model = Model()
    q, v = model.states("a b"), model.states("va vb")
    model.lagrangian(q, v, [[2, 1], [1, 2]], q[0] ** 2 + q[1] ** 4)
    model.reduced_coordinates([sp.asinh(v[0] - 5 * q[0]), v[1] - 5 * q[1]])
    model.measurement("first", q[0])
    model.measurement("second", q[1])
    scenario = {
        "duration": 5,
        "truth": {"a": 0.3, "va": -1, "vb": 1},
        "sensors": {"first.noise": 0, "second": {"noise": 0, "rate": 37}},
    }
    settings = Settings.from_values(
        {"observer": "reduced_order", "sensors": {"first.std": 0.01, "second.std": 0.01}, "simulation": scenario}
    )
    assert run_once(Problem(settings, model), seed=0).distance[-1] < 1e-5


def test_the_immersions_metric_converges():
    estimator = oscillator([1, 0.01, 2.3], {"observer.metric": "immersion", "sensors.position.std": 1e-9})
    times, states = track(estimator, position, 1e-3, 2)
    np.testing.assert_allclose(states[-1], oscillation(times[-1]), atol=1e-5)


def test_the_first_sample_sets_the_angles_and_leaves_the_velocities():
    estimator = Estimator(shipped("two_link_arm"))
    estimator.add(0, "torque", [0, 0])
    (estimate,) = estimator.add(0, "angles", [2.5, -3.0])
    np.testing.assert_allclose(estimate.state, [2.5, -3.0, 0, 0], atol=1e-5)
    assert estimate.covariance is None


def test_the_arms_velocities_beat_finite_differences_tenfold():
    settings = shipped("two_link_arm")
    samples = simulated_samples(settings, steps=2000)
    readings = [sample for sample in samples if sample.channel == "angles"]
    truth = np.array([sample.truth[2:] for sample in readings])[1000:]
    differences = np.diff(np.unwrap([sample.values for sample in readings], axis=0), axis=0)[999:] * 500
    estimates = np.array([estimate.state[2:] for estimate in feed(Estimator(settings), samples)])[1000:]
    assert 10 * np.std(estimates - truth) < np.std(differences - truth)


def test_an_oscillator_at_rest_keeps_its_guess():
    _, states = track(oscillator([0, 0, 3]), lambda t: 0 * t, 0.01, 1)
    np.testing.assert_array_equal(states[-1], [0, 0, 3])


def test_gain_and_rate_change_without_a_compile():
    estimator = oscillator([1, 0, 3])
    estimator.retune({"observer.gain": 2.0, "observer.forgetting_rate": 4.0})
    fresh = oscillator([1, 0, 3], {"observer.gain": 2.0, "observer.forgetting_rate": 4.0})
    np.testing.assert_array_equal(track(estimator, position, 0.01, 1)[1], track(fresh, position, 0.01, 1)[1])
