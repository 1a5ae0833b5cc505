"""Tables of the metric, against the closed form (41) and the three steps of section III done with SciPy."""

import json

import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from support import CONFIG, feed, shipped, simulated_samples

from observer_nodes import Estimator, InputError, Status, cli
from observer_nodes.estimator.program import Program
from observer_nodes.observers import choose
from observer_nodes.observers.riemannian.detectability import Survey
from observer_nodes.observers.riemannian.full_order import fit_metric
from observer_nodes.observers.riemannian.metric_table import Grid
from observer_nodes.observers.riemannian.tabulate import Tabulator
from observer_nodes.problem import Problem
from observer_nodes.settings import Settings
from observer_nodes.symbolic.geometry import FORGETTING_RATE

GRID = {"observer.table.grid.phase": [-np.pi, np.pi, 201], "observer.table.grid.ratio": [4, 7, 11]}
STATES = {"position": [-1, 1, 3], "velocity": [-1, 1, 3], "stiffness": [1, 4, 2]}
POINT = np.array([0.7, -1.2, 2.5])
PLAIN = {
    "model": "harmonic_oscillator",
    "sensors.position": {"type": "geometry_msgs/msg/PointStamped", "std": 0.01},
}


def design(path, overrides, config="harmonic_oscillator", jobs=1):
    config = CONFIG / f"{config}.yaml" if isinstance(config, str) else config
    changes = [f"--set={key}={value}" for key, value in overrides.items()]
    return cli.main(["design", str(config), "--out", str(path), "--jobs", str(jobs), *changes])


def grid_of(settings):
    chosen = choose(settings)[2]
    return Grid(Problem(settings), chosen.table, chosen.given_rate)


def in_states(**table):
    return Settings.from_values({**PLAIN, "observer": {"type": "riemannian", "table": {"grid": STATES, **table}}})


def survey(settings):
    problem = Problem(settings)
    return Survey(problem, fit_metric(problem, choose(settings)[2]))


def using(path, overrides=None):
    table = {"observer.metric": "table", "observer.table.file": str(path)}
    return shipped("harmonic_oscillator", {**GRID, **table, **(overrides or {})})


def relative_error(P, expected):
    size = np.sqrt(np.diag(expected))
    return np.abs((P - expected) / np.outer(size, size)).max()


def jacobian(x):
    return np.array([[0, 1, 0], [-x[2], 0, -x[0]], [0, 0, 0]])


@pytest.fixture(scope="module")
def exact():
    system = Problem(shipped("harmonic_oscillator")).system
    return sp.lambdify([*system.x, FORGETTING_RATE], system.geometry.metrics["gramian"])


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "new folder" / "metric.npz"
    assert design(path, GRID, jobs=2) == 0
    return path


@pytest.fixture(scope="module")
def tabulated(path):
    return survey(using(path))


def test_the_table_is_41_at_its_points(path, exact):
    grid, (rows, columns) = grid_of(using(path)), np.tril_indices(3)
    for (phase, ratio), row in zip(grid.places(range(grid.size)), grid.load(), strict=True):
        P = np.zeros((3, 3))
        P[rows, columns] = P[columns, rows] = row
        assert relative_error(P, exact(np.cos(phase), np.sin(phase), 1, ratio)) < 1e-6


def test_reduced_coordinates_give_41_at_any_amplitude_and_rate(path, exact):
    phase, frequency, amplitude = np.pi / 100 * 37, 20 / 4.9, 50
    x = np.array([amplitude * np.cos(phase) / frequency, amplitude * np.sin(phase), frequency**2])
    inside, matrices = survey(using(path, {"observer.forgetting_rate": 20})).at(x)
    assert inside
    assert relative_error(matrices[0], exact(*x, 20)) < 1e-6


@given(x=st.tuples(st.floats(-1e3, 1e3), st.floats(-1e3, 1e3), st.floats(-10, 100)))
def test_interpolation_stays_positive_definite_on_and_off_the_table(tabulated, x):
    inside, (P, *_) = tabulated.at(np.array(x))
    assert np.diag(np.linalg.cholesky(P)).min() > 0
    assert inside or not 64 / 49 <= x[2] <= 4
    assert not inside or 1.3 < x[2] < 4.01


@pytest.mark.parametrize(
    ("equation", "rate", "noise"), [("lyapunov", 5, 0), ("riccati", 0, np.diag([1, 1, 30])), ("gramian", 0, 0)]
)
def test_one_pass_gives_what_the_three_steps_do(equation, rate, noise):
    accuracy = {"rtol": 1e-12, "atol": 1e-15, "method": "DOP853"}
    past = solve_ivp(lambda t, x: [x[1], -x[2] * x[0], 0], (0, -2), POINT, dense_output=True, **accuracy).sol

    def forward(t, values):
        P, F = values.reshape(3, 3), jacobian(past(t))
        return (np.diag([1, 0, 0]) - P @ F - F.T @ P - rate * P - np.dot(np.dot(P, noise), P)).ravel()

    expected = solve_ivp(forward, (-2, 0), 1e-12 * np.eye(3).ravel(), **accuracy).y[:, -1].reshape(3, 3)
    settings = in_states(equation=equation, horizon=2, noise={"stiffness": 30})
    assert relative_error(Tabulator(grid_of(settings)).at_state(np.append(POINT, 5))[0], expected) < 1e-7


def test_the_riccati_table_solves_33():
    grid = grid_of(in_states(equation="riccati", noise={"stiffness": 30}))
    tabulator = Tabulator(grid)
    for x in grid.places([0, 3, 7, 17]):
        nudge, F = 1e-3 * np.array([x[1], -x[2] * x[0], 0]), jacobian(x)
        P, ahead, behind = (tabulator.at_place(place)[0] for place in (x, x + nudge, x - nudge))
        lie = (ahead - behind) / 2e-3 + P @ F + F.T @ P
        np.testing.assert_allclose(lie, np.diag([1, 0, 0]) - P @ np.diag([1, 1, 30]) @ P, atol=1e-5)


def test_tabulated_gains_follow_the_exact_one(path):
    settings = shipped("harmonic_oscillator", {"simulation.sensors.position.noise": 0})
    samples = simulated_samples(settings, steps=500)
    choices = settings, using(path), using(path, {"observer.table.interpolation": "nearest"})
    exact, linear, nearest = (np.array([e.state for e in feed(Estimator(c), samples)]) for c in choices)
    for states in exact, linear, nearest:
        np.testing.assert_allclose(states[-1], samples[-1].truth, atol=1e-5)
    assert 0 < np.abs(linear - exact).max() < np.abs(nearest - exact).max() < 0.2


def test_leaving_the_table_is_reported_until_the_estimate_is_back(path):
    settings = using(path, {"initial": {"velocity": 0.5, "stiffness": 6}})
    estimates = feed(Estimator(settings), simulated_samples(settings, steps=500))
    assert (estimates[1].status, estimates[1].extras) == (Status.LOST, {"off_table": 1})
    assert (estimates[-1].status, estimates[-1].extras) == (Status.TRACKING, {"off_table": 0})


def test_a_grid_in_the_states_warns_of_the_point_of_rest(tmp_path, capsys, exact):
    settings = in_states(file=str(tmp_path / "metric.npz"))
    (tmp_path / "plain.yaml").write_text(json.dumps({"/**": {"ros__parameters": settings.values}}))
    assert design(tmp_path / "metric.npz", {}, tmp_path / "plain.yaml") == 0
    assert (
        "at 2 of them the outputs do not show the whole state, as at position = 0, velocity = 0"
        in capsys.readouterr().out
    )
    assert relative_error(survey(settings).at(np.array([1.0, -1.0, 4.0]))[1][0], exact(1, -1, 4, 5)) < 1e-6
    with pytest.raises(InputError, match="forgetting_rate"):
        grid_of(settings.updated({"observer.forgetting_rate": 6})).load()


@pytest.mark.parametrize(
    ("config", "overrides", "message"),
    [
        ("harmonic_oscillator", {"observer.table.grid.ratio": [4, 7, 1e200]}, "too large for memory"),
        ("harmonic_oscillator", {"observer.table.grid.ratio": [7, 4, 10]}, "low below high"),
        ("harmonic_oscillator", {"observer.table.grid.other": [4, 7, 10]}, "or for each of phase, ratio"),
        ("harmonic_oscillator", {"observer.table.equation": "gramian"}, "horizon is missing"),
        ("harmonic_oscillator", {"observer.table.equation": "riccati"}, "coordinates do not hold"),
        ("pendulum", {}, "uses no table"),
    ],
)
def test_design_refuses_and_keeps_the_old_file(tmp_path, capsys, config, overrides, message):
    (tmp_path / "old.npz").write_text("old")
    assert design(tmp_path / "old.npz", overrides, config) == 2
    assert message in capsys.readouterr().err
    assert (tmp_path / "old.npz").read_text() == "old"


def test_a_solution_without_a_past_and_a_metric_without_a_limit_are_reported():
    observer = {"type": "riemannian", "table.grid": {"position": [0, 1, 2], "velocity": [-2, 2, 2]}}
    grid = grid_of(Settings.from_values({"model": "fading_mass", "sensors.position.std": 1, "observer": observer}))
    with pytest.raises(InputError, match=r"position = 0, velocity = -2 escapes after 0\.5 s"):
        Tabulator(grid).at_place(grid.places(0))
    with pytest.raises(InputError, match="has not settled"):  # errors grow back in time faster than λ forgets
        Tabulator(grid_of(in_states())).at_place(np.array([0.0, 0.0, -9.0]))


def rewritten(path, folder, **changes):
    with np.load(path) as arrays:
        np.savez(folder / "changed.npz", **{**arrays, **changes})
    return folder / "changed.npz"


def test_a_table_is_refused_unless_it_is_sound_and_this_models(path, tmp_path):
    def refused(file, message, overrides=None):
        with pytest.raises(InputError, match=message):
            Program(Problem(using(file, overrides)))

    with np.load(path, allow_pickle=False) as arrays:
        header, metric = json.loads(arrays["header"].tobytes()), arrays["metric"]
    refused(path, "has grid", {"observer.table.grid.ratio": [4, 8, 11]})
    refused(path, "other dynamics, sensors", {"sensors.second": {"std": 1}})
    refused(tmp_path / "absent.npz", "no such file")
    refused(CONFIG / "pendulum.yaml", "not a table")
    (tmp_path / "cut.npz").write_bytes(path.read_bytes()[:5000])
    refused(tmp_path / "cut.npz", "not a table")
    refused(rewritten(path, tmp_path, metric=np.array([print], dtype=object)), "not a table")
    refused(rewritten(path, tmp_path, metric=metric[1:]), "damaged")
    later = np.frombuffer(json.dumps({**header, "version": 2}).encode(), np.uint8)
    refused(rewritten(path, tmp_path, header=later), "version 2. Upgrade")
