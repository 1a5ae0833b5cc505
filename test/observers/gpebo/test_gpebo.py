"""`gpebo` against the paper's equations and claim, over long runs, with outliers, and on real ranges."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import settings as hypothesis_settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from support import SECOND, shipped

from observer_nodes import Estimator
from observer_nodes.logs import SampleStream, open_log
from observer_nodes.numerics.records import Status
from observer_nodes.problem import Problem
from observer_nodes.simulation.loop import run_once

ANCHORS = np.array([[0.0, 0.0], [60.0, 0.0], [0.0, 60.0], [60.0, 50.0]])
QUIET_MOTOR = {"observer.type": "gpebo", "process_noise": {"current": 0.0, "speed": 0.0, "load": 0.0}}


def ranged(estimator, times, seeker, ranges):
    """Feed a pose and a range at each time."""
    values = np.stack([seeker, np.column_stack([ranges, ranges])], axis=1).reshape(-1, 2)
    return estimator.add_batch(np.repeat(np.round(times * SECOND).astype(int), 2), [0, 1] * len(times), values)


def arc(times):
    return 10 * np.column_stack([np.cos(times), np.sin(times)])


def test_it_tends_to_the_papers_equations():
    """The motor is state-affine with A and b that depend on the measured current."""
    gradient_gain, mixing_gain, scale = 30.0, 3e5, np.diag([2.0, 100.0, 0.5])

    def paper(t, joint):
        x, xi, gradient, theta, Phi, Omega = *joint[:12].reshape(4, 3), *joint[12:].reshape(2, 3, 3)
        y = x[0]
        A, b = np.array([[-4, -0.1 * y, 0], [0, -0.2, -100], [0, 0, 0]]), np.array([100, 5 * y**2, 0])
        psi, D = Phi[0], np.eye(3) - Omega
        adjugate = np.array([np.cross(D[:, 1], D[:, 2]), np.cross(D[:, 2], D[:, 0]), np.cross(D[:, 0], D[:, 1])])
        delta = np.linalg.det(D)
        rates = [
            A @ x + b,
            A @ xi + b,
            gradient_gain * psi * (y - xi[0] - psi @ gradient),
            mixing_gain * delta * (adjugate @ gradient - delta * theta),
            A @ Phi,
            -gradient_gain * np.outer(psi, psi) @ Omega,
        ]
        return np.concatenate(rates, axis=None)

    start = np.concatenate([[3, 120, 0.9], [4, 200, 0.5], np.zeros(6), np.eye(3), np.eye(3)], axis=None)
    exact = solve_ivp(paper, (0, 1.5), start, method="DOP853", rtol=1e-11, atol=1e-12, dense_output=True).sol
    end = exact(1.5)
    limit, delta = (
        end[3:6] + end[12:21].reshape(3, 3) @ end[9:12],
        np.linalg.det(np.eye(3) - end[21:].reshape(3, 3)),
    )
    assert 0.01 < abs(limit[2] - 0.9) < 0.39  # on its way, so that the comparison means something

    gaps = []
    for period in (1e-3, 1e-4):
        observer = {"normalise": False, "gradient_gain": gradient_gain * period, "mixing_gain": mixing_gain}
        changes = {**QUIET_MOTOR, "observer": observer, "sensors.current.std": 1.0, "estimator.tolerance": 1e-10}
        estimator, times = Estimator(shipped("series_motor", changes)), np.arange(round(1.5 / period) + 1) * period
        estimator.add(0, "voltage", [50.0])
        last = estimator.add_batch(np.round(times * SECOND).astype(int), "current", exact(times)[0])[-1]
        gaps.append([np.linalg.norm(np.linalg.solve(scale, last["x"] - limit)), abs(last["extras"][0] - delta)])
    np.testing.assert_allclose(np.divide(*gaps), 10, rtol=0.2)


@hypothesis_settings(max_examples=25)
@given(gain=st.floats(-6, 4), mixing=st.floats(-3, 12), normalise=st.booleans(), seed=st.integers(0, 1000))
def test_identity_18_is_exact_and_nothing_grows_for_any_gain_and_period(gain, mixing, normalise, seed):
    observer = {"gradient_gain": 10**gain, "mixing_gain": 10**mixing, "normalise": normalise}
    estimator, random = Estimator(shipped("brief_excitation", {"observer": observer})), np.random.default_rng(seed)
    times, beacon = np.cumsum(10 ** random.uniform(-4, 0.2, 6)), random.uniform(-30, 30, 2)
    ranged(estimator, times, arc(times), np.linalg.norm(arc(times) - beacon, axis=1))

    state = estimator._head["state"]
    fit, theta = state["fit"], np.linalg.solve(state["scale"], np.array([beacon @ beacon, *beacon]) - state["xi"])
    np.testing.assert_allclose((np.eye(3) - fit["Omega"]) @ theta, fit["gradient"], atol=1e-8)
    assert np.linalg.norm(fit["Omega"], 2) <= 1 + 1e-9
    assert np.linalg.norm(fit["theta"] - theta) <= np.linalg.norm(theta) * (1 + 1e-6)


def test_after_brief_excitation_the_error_decays_at_gamma_delta_squared():
    changes = {"observer": {"normalise": False, "gradient_gain": 0.01, "mixing_gain": 5e4}}
    times, beacon = np.arange(200) / 20, np.array([20.0, -15.0])
    seeker, estimator = arc(np.minimum(times, 3)), Estimator(shipped("brief_excitation", changes))
    errors, deltas = [], []
    for part in (slice(0, 100), slice(100, 200)):
        rows = ranged(estimator, times[part], seeker[part], np.linalg.norm(seeker[part] - beacon, axis=1))
        state = estimator._head["state"]
        errors.append(np.linalg.norm((state["xi"] + state["Phi"] @ state["fit"]["theta"])[1:] - beacon))
        deltas.append(rows["extras"][:, 0])
    assert errors[1] / errors[0] == pytest.approx(np.exp(-5e4 * np.sum(deltas[1] ** 2) / 20), rel=1e-3)
    assert errors[1] < 0.01 * errors[0]


def test_the_papers_form_converges_from_a_kilometre_off():
    observer = {"normalise": False, "gradient_gain": 0.01, "mixing_gain": 1e6}
    problem = Problem(shipped("brief_excitation", {"observer": observer, "simulation.sensors.radio.noise": 0.0}))
    assert max(run_once(problem, seed=0, run=index).distance[-1] for index in range(20)) < 1e-3


@pytest.mark.parametrize("distance", [1.0, 1e2, 1e4])
def test_it_converges_from_any_start(distance):
    changes = {"simulation.guess_radius": distance, "simulation.sensors.radio.noise": 0.0}
    for index in range(5):
        run = run_once(Problem(shipped("brief_excitation", changes)), seed=0, run=index)
        assert run.distance[-1] < 1e-4
        assert run.estimates["status"][-1] == Status.TRACKING


@pytest.mark.parametrize("offset", [1e3, 1e5, 5e6])
def test_map_coordinates_far_from_the_origin_do_no_harm(offset):
    times, beacon = np.arange(200) / 20, np.array([20.0, -15.0])
    estimator = Estimator(shipped("brief_excitation", {"initial": {"x": offset, "y": offset}}))
    ranges = np.linalg.norm(arc(times) - beacon, axis=1) + 0.1 * np.random.default_rng(0).normal(size=len(times))
    last = ranged(estimator, times, arc(times) + offset, ranges)[-1]
    np.testing.assert_allclose(last["x"] - offset, beacon, atol=0.1)
    assert last["status"] == Status.TRACKING


def test_it_is_initialising_while_the_data_leave_the_state_open():
    times = np.arange(400) / 20
    seeker = np.column_stack([times, np.maximum(times - 10, 0) ** 2 / 5])  # a line cannot tell left from right
    ranges = np.linalg.norm(seeker - [5, 20], axis=1) + 0.1 * np.random.default_rng(0).normal(size=len(times))
    rows = ranged(Estimator(shipped("brief_excitation")), times, seeker, ranges)
    assert (rows["status"][times <= 10] == Status.INITIALISING).all()
    assert rows["extras"][times <= 10, 0].max() < 1e-6
    assert rows["status"][-1] == Status.TRACKING
    np.testing.assert_allclose(rows["x"][-1], [5, 20], atol=0.1)


def test_its_covariance_is_consistent():
    problem = Problem(shipped("brief_excitation", {"simulation.duration": 4.0}))
    runs = [run_once(problem, seed=2, run=index) for index in range(40)]
    nees = [run.errors[-1] @ np.linalg.solve(run.estimates["P"][-1], run.errors[-1]) for run in runs]
    assert 1.2 < np.mean(nees) < 3.0  # two degrees of freedom


@pytest.mark.parametrize("gate", [1.0, 0.999])
def test_it_survives_gross_outliers_and_a_beacon_that_is_moved(gate):
    changes = {
        "sensors.radio.gate": gate,
        "simulation.duration": 30.0,
        "simulation.inputs.seeker": ["10 * cos(t)", "10 * sin(t)"],
        "simulation.sensors.radio.outliers": 0.1,
        "simulation.jumps.moved": {"time": 15.0, "by": {"x": 20.0}},
    }
    for index in range(5):
        run = run_once(Problem(shipped("brief_excitation", changes)), seed=0, run=index)
        assert max(run.distance[290], run.distance[-1]) < 0.5
        assert run.estimates["resets"][-1] > run.estimates["resets"][290]


@pytest.mark.parametrize(("noise", "bound"), [(0.0, 0.01), (0.1, 0.3)])
def test_a_moving_target_is_still_accurate_after_a_day(noise, bound):
    """The lifted Φ grows as t² here."""
    times = np.arange(2 * 86_400) / 2
    circle = 30 + 20 * np.column_stack([np.cos(0.01 * times), np.sin(0.01 * times)])
    path = circle if noise else np.column_stack([10 + 5e-4 * times, 40 - 3e-4 * times])
    anchors = ANCHORS[np.arange(len(times)) % 4]
    ranges = np.linalg.norm(path - anchors, axis=1) + 0.1 * np.random.default_rng(0).normal(size=len(times))
    settings = {
        "model": "constant_velocity",
        "observer": "gpebo",
        "process_noise": {"vx": noise, "vy": noise},
        "sensors": {"radio": {"std": 0.1, "measurement": {"type": "range", "origin": ["x", "y"]}}},
    }
    rows = Estimator(settings).add_batch(
        np.round(times * SECOND).astype(int), "radio", np.column_stack([ranges, anchors])
    )
    errors = np.linalg.norm(rows["x"][:, :2] - path, axis=1)
    assert errors[100:].max() < 1.5
    assert np.sqrt(np.mean(errors[-7200:] ** 2)) < bound
    assert (rows["status"][200:] == Status.TRACKING).all()


def test_noise_in_the_readings_that_drive_the_dynamics_does_not_build_up():
    changes = {**QUIET_MOTOR, "simulation.jumps.load_step.by.load": 0.0, "simulation.duration": 40.0}
    run = run_once(Problem(shipped("series_motor", changes)), seed=0)
    assert run.distance[1000:].max() < 0.01
    assert run.estimates["resets"][-1] == 0


@pytest.mark.parametrize("beacon", ["0", "1", "5", "6"])
def test_plaza_1_with_no_guess(recordings, beacon):
    surveyed = {
        f"{row[0]:.0f}": row[1:] for row in np.loadtxt(recordings / "plaza1/beacons.csv", delimiter=",", skiprows=1)
    }
    problem = Problem(shipped("beacon_search", {"observer.type": "gpebo"}))
    estimator = Estimator(problem)
    stream = SampleStream(open_log(recordings / "plaza1"), problem.topic_bindings(), {"range": f"range_{beacon}"})
    x, y, scale = estimator.add_batch(*stream.read_all())["x"][-1]
    assert np.linalg.norm([x, y] - surveyed[beacon]) < 0.3
    assert scale == pytest.approx(1.07, abs=0.01)
