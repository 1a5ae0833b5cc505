"""The on-line Gramian against equation (11) of the Kalman-like paper, and the warning that it gives."""

import cart
import numpy as np
import pytest
from cart import at
from scipy.integrate import quad_vec, solve_ivp
from scipy.linalg import expm
from support import feed, shipped

from observer_nodes import Estimator

STATIC = {"parameters": {"stiffness": 0, "damping": 0}}


def assert_describes(estimate, gramian, rtol):
    values, vectors = np.linalg.eigh(gramian)
    assert estimate.excitation == pytest.approx(values[0], rel=rtol)
    assert estimate.condition == pytest.approx(values[-1] / values[0], rel=rtol)
    assert abs(vectors[:, 0] @ list(estimate.weakest_direction.values())) == pytest.approx(1, abs=rtol)


def test_a_linear_system_tends_to_the_integral():
    period, estimator = 0.001, cart.estimator({"estimator.excitation_window": 2.0})
    last = feed(estimator, [(at(step * period), "encoder", [0.0]) for step in range(3001)])[-1]
    intensity = 0.1**2 * period
    integral, _ = quad_vec(lambda age: np.outer(*[expm(-cart.A * age)[0]] * 2) / intensity, 0, 2)
    assert_describes(last, integral, rtol=2e-3)


def test_van_der_pol_gives_the_sum_along_its_path():
    def variational(t, z):
        F = np.array([[0, 1], [-8 * z[0] * z[1] - 1, 4 * (1 - z[0] ** 2)]])
        return [z[1], 4 * (1 - z[0] ** 2) * z[1] - z[0], *(F @ z[2:].reshape(2, 2)).flat]

    t = np.arange(201) / 100
    path = solve_ivp(variational, (0, 2), [0.5, 0.5, 1, 0, 0, 1], t_eval=t, rtol=1e-12, atol=1e-14).y.T
    offsets, Phi = 3 * np.c_[np.cos(4 * t), np.sin(4 * t)], path[:, 2:].reshape(-1, 2, 2)
    overrides = {"initial": {"x": 0.5, "y": 0.5}, "estimator": {"excitation_window": 0.8, "tolerance": 1e-10}}
    samples = [(at(time), "seeker", z[:2] - offset) for time, z, offset in zip(t, path, offsets, strict=True)]
    samples = [sample for pose in samples for sample in (pose, (pose[0], "radio", [9.0]))]
    last = feed(Estimator(shipped("van_der_pol", overrides)), samples)[-1]
    rows = np.array([2 * offsets[k] @ Phi[k] @ np.linalg.inv(Phi[-1]) / 10 for k in range(120, 201)])
    assert_describes(last, rows.T @ rows, rtol=1e-5)


def test_a_fast_stable_mode_does_not_hide_what_is_known():
    """Run backward over this window, the mode at −200/s grows by e¹⁰⁰⁰."""
    estimator = cart.estimator({"parameters": {"stiffness": 0, "damping": 200}, "estimator.tolerance": 1e-8})
    last = feed(estimator, [(at(step / 8), "encoder", [0.0]) for step in range(81)])[-1]
    assert last.excitation == pytest.approx(40 / 0.1**2, rel=0.03)  # the position, from 41 samples
    assert not last.poorly_excited and last.weakest_direction["x"] == pytest.approx(1)


def test_the_warning_names_the_blind_state_after_a_whole_window_and_ends_when_it_is_seen():
    estimator = cart.estimator(STATIC)
    only_speed = [0.0, 0.0, np.inf, 0.0, 0.0, 0.0]
    blind = feed(estimator, [(at(step / 8), "both", only_speed) for step in range(80)])
    assert [e.poorly_excited for e in blind] == [False] * 40 + [True] * 40
    assert blind[0].excitation_warning == "" and "do not determine x: " in blind[-1].excitation_warning
    assert blind[-1].excitation == 0
    assert not feed(estimator, [(at(10 + step / 8), "encoder", [0.0]) for step in range(6)])[-1].poorly_excited


def test_samples_from_before_a_gap_have_left_the_window():
    estimator = cart.estimator({**STATIC, "estimator.max_jump": 100})
    assert feed(estimator, [(at(step / 8), "encoder", [0.0]) for step in range(43)])[-1].excitation > 100
    (after,) = estimator.add(at(20), "encoder", [0.0])
    assert after.poorly_excited and "do not determine vx: " in after.excitation_warning


def test_the_threshold_and_the_window_can_be_retuned():
    estimator = cart.estimator()
    samples = [(at(step / 8), "encoder", [0.0]) for step in range(70)]
    assert not feed(estimator, samples[:50])[-1].poorly_excited
    estimator.retune({"estimator.min_excitation": 1e6})
    assert feed(estimator, samples[50:60])[-1].poorly_excited
    estimator.retune({"estimator.excitation_window": 0})
    assert not feed(estimator, samples[60:])[-1].poorly_excited
