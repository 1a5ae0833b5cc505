"""The rank test, Gramians and bounds against closed forms, SciPy and the papers."""

import cart
import numpy as np
import pytest
import sympy as sp
from scipy.integrate import quad_vec
from scipy.linalg import expm, solve_continuous_are
from support import shipped

from observer_nodes import InputError, Model
from observer_nodes.analysis import bounds
from observer_nodes.analysis.directions import spell_direction
from observer_nodes.analysis.gramians import eigenvalue_range, gramians
from observer_nodes.analysis.rank import rank_test
from observer_nodes.analysis.series import Series
from observer_nodes.problem import Problem
from observer_nodes.settings import Settings

RATES = [100, 50, 20]
OUTPUTS = np.array([[1, 0], [1, 0], [0, 1], [1, 0]])
INTENSITY = np.diag(np.array([0.1, 0.2, 0.3, 0.1]) ** 2 / [100, 50, 50, 20])
SEEN = OUTPUTS.T @ np.linalg.inv(INTENSITY) @ OUTPUTS


def system(names, rates, output):
    model = Model()
    states = model.states(names)
    model.dynamics(dict(zip(states, rates(*states), strict=True)))
    model.measurement("y", output(*states))
    return Problem(Settings.from_values({"sensors.y.std": 1}), model)


def blind(found):
    return [spell_direction(direction) for direction in found.blind]


def test_the_series_are_the_lie_derivatives():
    x, y = sp.symbols("x y", real=True)
    rates, point = {x: sp.sin(y) * x, y: sp.sqrt(1 + x**2) - y**2}, {x: 0.7, y: -0.4}
    h = sp.atan2(y, x) + x**y + sp.Piecewise((sp.exp(x * y), x > 0), (0, True))
    series, derivative = Series({symbol: [value] for symbol, value in point.items()}, rates), h
    for order in range(4):
        found = series.matrix(sp.Matrix([h]), order).flat[0] * sp.factorial(order)
        assert found == pytest.approx(float(derivative.subs(point)))
        derivative = sum(derivative.diff(state) * rate for state, rate in rates.items())


def test_a_pendulum_shows_its_length_but_a_spring_only_the_ratio_of_stiffness_to_mass():
    pendulum = rank_test(system("a w g", lambda a, w, g: [w, -g * sp.sin(a), 0], lambda a, w, g: a))
    assert (pendulum.rank, pendulum.derivatives, pendulum.blind) == (3, 2, [])
    spring = system("p v k m", lambda p, v, k, m: [v, -k / m * p, 0, 0], lambda p, v, k, m: p)
    assert blind(rank_test(spring, {"k": 4.0, "m": 3.0})) == ["0.8 k + 0.6 m"]
    assert rank_test(spring, {"p": 0.0, "v": 0.0}).rank == 2  # at rest it shows nothing of either


def test_neither_units_nor_rounding_change_the_rank():
    wide = system("a b c", lambda a, b, c: [1e-9 * b, 1e-7 * c, -1e5 * c], lambda a, b, c: 1e-6 * a)
    assert rank_test(wide).rank == 3
    hidden = system("a b", lambda a, b: [sp.sin(b) ** 2 + sp.cos(b) ** 2, b], lambda a, b: a)
    assert blind(rank_test(hidden)) == ["b"]
    kinked = system("a b", lambda a, b: [sp.Abs(b) * b, sp.Max(a, 0.0)], lambda a, b: a)
    assert rank_test(kinked).rank == 2


def test_a_range_needs_a_moving_seeker():
    problem = Problem(shipped("beacon_search"))
    assert (rank_test(problem).rank, rank_test(problem, moving=False).rank) == (3, 1)


def test_odometry_and_an_imu_cannot_see_the_position():
    assert blind(rank_test(Problem(shipped("jackal")))) == ["x", "y", "z"]


def test_one_anchor_leaves_the_turn_about_it_open():
    radio = {"std": 1, "measurement": {"type": "range", "origin": [0.0, 0.0]}}
    problem = Problem(Settings.from_values({"model": "unicycle", "inputs.odometry.topic": "o", "sensors.a": radio}))
    (turn,) = rank_test(problem, {"x": 3.0, "y": 4.0}).blind
    assert [value / turn["yaw"] for value in turn.values()] == pytest.approx([-4, 3, 1])


def test_the_gramians_of_a_linear_system():
    found = gramians(cart.problem(), 2.0, RATES)
    for gramian, A, weight in [
        (found.observability, cart.A, SEEN),
        (found.determinability, -cart.A, SEEN),
        (found.controllability, cart.A.T, cart.Q),
    ]:
        expected, _ = quad_vec(lambda t, A=A, weight=weight: expm(A * t).T @ weight @ expm(A * t), 0, 2)
        np.testing.assert_allclose(gramian, expected, rtol=1e-6)


def test_the_gramian_of_a_circle_about_a_beacon():
    radio = {"std": 0.5, "measurement": "range"}
    problem = Problem(Settings.from_values({"model": "static", "inputs.seeker.topic": "p", "sensors.a": radio}))
    found = gramians(problem, 2 * np.pi, 10, inputs=lambda t: [5 * np.cos(t), 5 * np.sin(t)])
    np.testing.assert_allclose(found.determinability, np.pi * 10 / 0.5**2 * np.eye(2), atol=1e-6)
    assert eigenvalue_range(gramians(problem, 1, 10, {"x": 3, "y": 4}).determinability) == pytest.approx((0, 40))


def test_gramians_that_cannot_be_found_are_refused():
    with pytest.raises(InputError, match="Take a shorter time"):
        gramians(system("a", lambda a: [-1e4 * a], lambda a: a), 10.0, 10)
    with pytest.raises(InputError, match="one for each of 3 sensors"):
        gramians(cart.problem(), 1.0, [10, 10])


@pytest.mark.parametrize("as_printed", [False, True])
@pytest.mark.parametrize("window", [0.02, 3.0])
def test_lemma_3_encloses_the_solution_of_the_riccati_equation(window, as_printed):
    low, high = bounds.covariance_bounds(gramians(cart.problem(), window, RATES), as_printed)
    least, largest = np.linalg.eigvalsh(solve_continuous_are(cart.A.T, OUTPUTS.T, cart.Q, INTENSITY))
    assert 0 < low <= least and largest <= high < np.inf


def test_lemma_3_as_printed_fails_for_a_double_integrator_and_the_mended_one_holds():
    fix = {"std": 0.01, "measurement": "position"}
    values = {"model": {"type": "constant_velocity", "dimensions": 1}, "process_noise": {"x": 1, "vx": 1}}
    found = gramians(Problem(Settings.from_values({**values, "sensors.a": fix})), 0.1, rates=100)
    largest = np.linalg.eigvalsh(solve_continuous_are(np.eye(2, k=-1), np.eye(2, 1), np.eye(2), 1e-6))[-1]
    assert largest == pytest.approx(1.001)
    assert bounds.covariance_bounds(found, as_printed=True)[1] == pytest.approx(0.1172, rel=1e-3)
    assert bounds.covariance_bounds(found)[1] > largest


def test_lemma_1_encloses_the_information():
    problem, rate, window = cart.problem(), 6.0, 0.2
    constants = bounds.sample_constants(problem, np.array([[-1.0, 1.0]] * 2 + [[0.0, 0.0]] * 3))
    assert (constants.c_f, constants.c_h) == pytest.approx((np.linalg.norm(cart.A, 2), np.sqrt(3)))
    assert (
        constants.kappa_f == constants.kappa_h == bounds.sufficient_forgetting_rate(problem, constants, RATES) == 0
    )
    alpha = eigenvalue_range(gramians(problem, window, RATES).determinability)[0]
    low, high = bounds.information_bounds(problem, constants, RATES, rate, alpha, window)
    steady, _ = quad_vec(lambda t: np.exp(-rate * t) * expm(-cart.A * t).T @ SEEN @ expm(-cart.A * t), 0, 20)
    least, largest = np.linalg.eigvalsh(steady)
    assert least / 5 < low <= least and largest <= high < 10 * largest
    assert bounds.information_bounds(problem, constants, RATES, 4.0, alpha, window)[1] == np.inf


def test_the_constants_of_the_papers_example():
    problem = Problem(shipped("van_der_pol"))
    found = bounds.sample_constants(problem, np.array([[-31.0, 31.0]] * 2 + [[0.0, 0.0]] * 2), ball=True)
    peak = 2 / np.sqrt(3)  # on the unit circle, of the norms of both the Jacobian and the Hessian of x² y
    expected = {"c_f": 4 * 31**2 * peak, "c_h": 62, "kappa_f": 4 * 31 * peak, "kappa_h": 1, "diameter": 62}
    assert vars(found) == pytest.approx(expected, rel=0.02)
    assert bounds.sufficient_forgetting_rate(problem, found, 100) == pytest.approx(2.1 * (143 + 62) * 62, rel=0.02)


def test_an_angle_that_wraps_is_not_taken_for_a_curve():
    box = np.array([[-3.0, 3.0]] * 12)
    assert bounds.sample_constants(Problem(shipped("jackal")), box, count=50).kappa_h == 0


def test_a_forgetting_rate_too_large_for_the_sample_rate_is_warned_of():
    problem = Problem(shipped("van_der_pol"))
    assert bounds.forgetting_warning(problem, 20, 100) == ""
    assert "Keep it below 50" in bounds.forgetting_warning(problem, 8400, 100)
