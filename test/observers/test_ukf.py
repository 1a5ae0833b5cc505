"""`ukf` against FilterPy's unscented filter, closed forms, and a flight that tumbles."""

import numpy as np
import pytest
import sympy as sp
from filterpy.kalman import MerweScaledSigmaPoints, UnscentedKalmanFilter
from scipy.integrate import solve_ivp
from support import SECOND, shipped, study

from observer_nodes import Estimator, Model, Outcome

NOISE, STD = 0.3, 0.2


def hill():
    """A state whose rate and reading both bend, and a random walk, whose noise has an exact integral."""
    model = Model("hill")
    x, y = model.state("x", initial=2.0, std=0.4), model.state("y", initial=1.0, std=0.5, noise=NOISE)
    model.dynamics({x: sp.sin(x) - 0.3 * sp.sqrt(x), y: 0})
    model.measurement("both", [sp.sqrt(x) * y, x + y**2])
    return model


def estimator(**more):
    settings = {"observer.type": "ukf", "sensors.both.std": STD, "estimator.tolerance": 1e-12}
    return Estimator(settings | more, hill())


def reading(state):
    return np.array([np.sqrt(state[0]) * state[1], state[0] + state[1] ** 2])


def moved(state, dt):
    rate = lambda t, x: np.sin(x) - 0.3 * np.sqrt(x)  # noqa: E731
    return np.array([solve_ivp(rate, (0, dt), state[:1], rtol=1e-12, atol=1e-12).y[0, -1], state[1]])


@pytest.mark.uncompiled
@pytest.mark.parametrize(("alpha", "beta", "kappa"), [(1.0, 2.0, 0.0), (0.3, 2.0, 1.0), (0.8, 0.0, 0.5)])
def test_it_agrees_with_filterpy_at_irregular_times(alpha, beta, kappa):
    ours = estimator(**{"observer.sigma_points": {"alpha": alpha, "beta": beta, "kappa": kappa}})
    points = MerweScaledSigmaPoints(2, alpha, beta, kappa)
    theirs = UnscentedKalmanFilter(2, 2, None, reading, moved, points)
    theirs.x, theirs.P, theirs.R = np.array([2.0, 1.0]), np.diag([0.4, 0.5]) ** 2, STD**2 * np.eye(2)
    random, truth, stamp = np.random.default_rng(0), np.array([1.7, 1.3]), 0
    for step in range(30):
        if step:
            dt = int(random.integers(SECOND // 50, SECOND // 3))
            stamp, truth = (
                stamp + dt,
                moved(truth, dt / SECOND) + np.array([0, NOISE * np.sqrt(dt / SECOND) * random.normal()]),
            )
            theirs.Q = np.diag([0, NOISE**2 * dt / SECOND])
            theirs.predict(dt / SECOND)
        theirs.sigmas_f = points.sigma_points(
            theirs.x, theirs.P
        )  # FilterPy's own would leave out the process noise
        theirs.update(sample := reading(truth) + random.normal(0, STD, 2))
        (estimate,) = ours.add(stamp, "both", sample)
        np.testing.assert_allclose(estimate.state, theirs.x, atol=1e-8)
        np.testing.assert_allclose(estimate.covariance, theirs.P, atol=1e-8)
        assert estimate.nis == pytest.approx(theirs.mahalanobis**2, rel=1e-6)


@pytest.mark.uncompiled
def test_it_foresees_the_mean_of_a_square_which_an_ekf_does_not():
    (estimate,) = estimator().add(0, "both", [0.0, 0.0])
    assert -estimate.innovation[1] == pytest.approx(2.0 + 1.0**2 + 0.5**2)


@pytest.mark.uncompiled
@pytest.mark.parametrize("more", [{}, {"bounds.x": [0.0, 10.0]}])
def test_points_keep_to_where_the_model_has_a_value(more):
    ours = estimator(initial={"x": 0.1}, initial_std={"x": 1.0}, **more, **{"estimator.lasting_errors": False})
    truth = np.array([0.5, 1.0])
    for step in range(40):
        (estimate,) = ours.add(step * SECOND // 10, "both", reading(truth))
        assert estimate.outcome == Outcome.USED
        truth = moved(truth, 0.1)
    assert abs(estimate["x"] - truth[0]) < 3 * np.sqrt(estimate.covariance[0, 0]) < 0.5


@pytest.mark.uncompiled
def test_an_unknown_angle_is_found_on_either_side_of_the_wrap():
    for angle in (-3.1, 0.5, 3.1):
        ours = Estimator(shipped("unscented_pendulum", {"initial_std.angle": 10.0}))
        assert ours.add(0, "angle", [angle])[0]["angle"] == pytest.approx(angle, abs=1e-3)


@pytest.mark.long
def test_the_covariance_is_consistent_on_a_flight_that_tumbles_through_both_poles():
    assert study("inertial.tumbling").nees("ukf", 12).mean() == pytest.approx(15, abs=2.5)
