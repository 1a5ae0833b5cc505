"""`ekf` and `kalman_like` against FilterPy, closed forms, and the paper's continuous equations."""

import cart
import numpy as np
import pytest
from cart import at
from filterpy.kalman import KalmanFilter
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.stats import chi2
from support import shipped

from observer_nodes import Estimator, Outcome
from observer_nodes.problem import Problem
from observer_nodes.simulation.loop import run_once

TEXTBOOK = {"estimator.lasting_errors": False}


def test_the_ekf_agrees_with_filterpy_at_irregular_times():
    estimator = cart.estimator(TEXTBOOK)
    reference, random = KalmanFilter(2, 2), np.random.default_rng(0)
    reference.x, stamp, force = np.zeros(2), 0, 0.0
    estimator.add(0, "force", [force])
    for _ in range(300):
        step = int(random.integers(at(0.001), at(0.8)))
        stamp += step
        Phi, push, Qd = cart.discretise(step * 1e-9)
        reference.predict(u=np.array([force]), B=push[:, None], F=Phi, Q=Qd)
        root = random.normal(size=(2, 2))
        R = root @ root.T + 0.01 * np.eye(2)
        reading = random.multivariate_normal(reference.x, reference.P + R)
        reference.update(reading, R, np.eye(2))
        (estimate,) = estimator.add(stamp, "both", [*reading, *R.flat])
        np.testing.assert_allclose(estimate.state, reference.x, atol=1e-8)
        np.testing.assert_allclose(estimate.covariance, reference.P, atol=1e-8)
        assert estimate.nis == pytest.approx(reference.mahalanobis**2, rel=1e-6)
        force = random.normal()
        estimator.add(stamp, "force", [force])


def test_the_information_is_the_closed_form_of_lemma_1():
    rate, times = 1.5, np.cumsum(np.random.default_rng(1).integers(at(0.01), at(0.2), 60))
    estimator = cart.estimator({"observer": {"type": "kalman_like", "forgetting_rate": rate}})
    last = estimator.add_batch(times, "encoder", np.zeros(60))[-1]

    def carried(information, stamp):
        age = (times[-1] - stamp) * 1e-9
        return np.exp(-rate * age) * expm(-cart.A * age).T @ information @ expm(-cart.A * age)

    S = carried(np.eye(2), times[0]) + sum(carried(np.diag([0.1**-2, 0]), stamp) for stamp in times)
    np.testing.assert_allclose(np.linalg.inv(last["P"]), S, rtol=1e-7)


@pytest.mark.parametrize(("observer", "noise"), [("ekf", 0.5), ("kalman_like", 0.0)])
def test_the_sampled_form_tends_to_equations_4_and_7(observer, noise):
    rate, intensity, duration = 3.0, 10.0, 1.0

    def seeker(t):
        return 4 * np.array([np.cos(5 * t), np.sin(5 * t)])

    def f(x):
        return np.array([x[1], 4 * (1 - x[0] ** 2) * x[1] - x[0]])

    def equations(t, z):
        truth, x, P = z[:2], z[2:4], z[4:].reshape(2, 2)
        F, H = np.array([[0, 1], [-8 * x[0] * x[1] - 1, 4 * (1 - x[0] ** 2)]]), 2 * (x - seeker(t))
        gain, miss = P @ H / intensity, np.sum((truth - seeker(t)) ** 2) - np.sum((x - seeker(t)) ** 2)
        spread = rate * P + F @ P + P @ F.T + noise**2 * np.eye(2) - np.outer(gain, H @ P)
        return [*f(truth), *(f(x) + gain * miss), *spread.flat]

    start = [0.5, 0.5, 0, 0, 1, 0, 0, 1]
    solution = solve_ivp(equations, (0, duration), start, rtol=1e-11, atol=1e-13, dense_output=True).sol
    errors = []
    for count in (200, 2000, 20000):
        t = np.linspace(0, duration, count + 1)
        overrides = {
            "observer": {"type": observer, "forgetting_rate": rate},
            "process_noise": {"x": 0.5, "y": 0.5},
            "sensors.radio.std": np.sqrt(intensity * count / duration),
            **TEXTBOOK,
        }
        values = np.zeros((count + 1, 2, 2))
        values[:, 0], values[:, 1, 0] = seeker(t).T, np.sum((solution(t)[:2] - seeker(t)) ** 2, axis=0)
        last = Estimator(shipped("van_der_pol", overrides)).add_batch(
            np.repeat(np.round(t * 1e9).astype(int), 2), [0, 1] * (count + 1), values.reshape(-1, 2)
        )[-1]
        errors.append(np.abs([*last["x"], *last["P"].flat] - solution(duration)[2:]).max())
    assert errors[-1] < 1e-3
    np.testing.assert_allclose(np.divide(errors[:-1], errors[1:]), 10, rtol=0.2)  # first order in the period


def noisy_runs(runs, steps, overrides=None):
    """Yield the truth and the estimates of runs whose noise is just what the filter assumes."""
    random, estimator = np.random.default_rng(2), cart.estimator({"estimator.tolerance": 1e-6, **(overrides or {})})
    Phi, _, Qd = cart.discretise(0.1)
    truth = np.empty((steps, runs, 2))
    truth[0] = random.normal(size=(runs, 2))
    for step in range(1, steps):
        truth[step] = truth[step - 1] @ Phi.T + random.multivariate_normal([0, 0], Qd, runs)
    for path in truth.swapaxes(0, 1):
        estimator.reset()
        readings = np.pad(path + [0.2, 0.3] * random.normal(size=path.shape), [(0, 0), (0, 4)])
        yield path, estimator.add_batch(np.arange(steps) * at(0.1), "both", readings)


def test_the_normalised_error_is_chi_squared():
    runs = 500
    nees = [
        np.einsum("ti,tij,tj->t", rows["x"] - truth, np.linalg.inv(rows["P"]), rows["x"] - truth)
        for truth, rows in noisy_runs(runs, 100)
    ]
    low, high = np.array(chi2.interval(0.95, 2 * runs)) / runs
    by_step = np.mean(nees, axis=0)
    assert np.mean((low < by_step) & (by_step < high)) >= 0.88
    assert by_step.mean() == pytest.approx(2, abs=0.04)


def test_the_gate_passes_good_samples_with_its_probability():
    rows = np.concatenate([rows for _, rows in noisy_runs(500, 100, {"sensors.both.gate": 0.99})])
    rejected = rows["outcome"] == Outcome.REJECTED
    np.testing.assert_array_equal(rejected, rows["innovation"]["nis"] > chi2.ppf(0.99, 2))
    assert rejected.mean() == pytest.approx(0.01, abs=0.002)


@pytest.mark.parametrize("observer", ["ekf", "kalman_like"])
def test_the_covariance_stays_positive_definite_and_bounded_over_a_million_steps(observer):
    """The seeker circles for the first half, and then stands still on the target's unstable equilibrium."""
    overrides = {"observer.type": observer, "process_noise.y": 0.1, "estimator.excitation_window": 0}
    estimator, chunk = Estimator(shipped("van_der_pol", overrides)), 50_000
    for start in range(0, 1_000_000, chunk):
        steps = np.arange(start, start + chunk)
        values = np.zeros((chunk, 2, 2))
        radius = 15.0 * (start < 500_000)
        values[:, 0] = radius * np.c_[np.cos(0.3 * steps), np.sin(0.3 * steps)]
        values[:, 1, 0] = np.sum(values[:, 0] ** 2, axis=1)
        rows = estimator.add_batch(np.repeat(steps * at(0.01), 2), np.tile([0, 1], chunk), values.reshape(-1, 2))
        assert len(rows) == chunk and (rows["outcome"] == Outcome.USED).all()
        np.testing.assert_array_equal(rows["P"], rows["P"].swapaxes(1, 2))
        np.linalg.cholesky(rows["P"])
        assert rows["P"].max() <= 1e4**2 * (1 + 1e-12)
    assert rows["P"][-1].max() == pytest.approx(1e4**2)


def test_a_wide_fast_circle_always_converges_and_a_small_slow_one_does_not():
    """The paper's 200 runs, each only until its outcome is clear."""

    def converged(radius, rate):
        overrides = {"sensing": {"radius": radius, "angular_rate": rate}, "simulation.duration": 1.5}
        problem = Problem(shipped("van_der_pol", overrides))
        return sum(run_once(problem, 0, run).time_to_converge is not None for run in range(200))

    assert converged(15, 30) == 200
    assert converged(5, 10) <= 190
