"""The examples of Sanfelice and Praly (Part II), out of the general code. Numbers are that paper's."""

import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st
from support import shipped

from observer_nodes import InputError, Model
from observer_nodes.analysis.region import Region
from observer_nodes.estimator.program import Program
from observer_nodes.observers.riemannian.bandwidth import chain_metric, lyapunov_weights
from observer_nodes.observers.riemannian.immersion import weight_symbols
from observer_nodes.observers.riemannian.immersion_weights import chain_weights
from observer_nodes.observers.riemannian.metric_expressions import choose_metric, sasaki_metric
from observer_nodes.observers.riemannian.reduction import splitting_coordinates
from observer_nodes.problem import Problem
from observer_nodes.settings import Settings
from observer_nodes.symbolic.geometry import FORGETTING_RATE as RATE


def system_of(name, overrides=None):
    return Problem(shipped(name, overrides)).system


def fading_mass():
    return Problem(Settings.from_values({"model": "fading_mass", "sensors.position.std": 1})).system


def lie_derivative(system, P):
    F = system.f.jacobian(system.x)
    return sum((P.diff(x) * f for x, f in zip(system.x, system.f, strict=True)), P * F + F.T * P)


def is_zero(matrix):
    return sp.simplify(matrix).is_zero_matrix


def test_41_solves_40():
    system = system_of("harmonic_oscillator")
    P = choose_metric(system, "gramian").matrix
    assert (lie_derivative(system, P) - sp.diag(1, 0, 0) + RATE * P).applyfunc(sp.cancel).is_zero_matrix


def test_example_2_2_is_weakly_detectable():
    system = system_of("harmonic_oscillator")
    (ell,), k = system.p, RATE / 2
    assert is_zero(
        lie_derivative(system, choose_metric(system, "adaptive").matrix)[1:, 1:] - sp.diag(-4 * ell * k, 0)
    )


def test_example_2_7_gives_the_coordinates_19():
    system = system_of("harmonic_oscillator")
    (x1, x2, x3), (ell,), k = system.x, system.p, RATE / 2
    chi = splitting_coordinates(system.x, system.h[0], choose_metric(system, "adaptive").matrix, "")
    assert is_zero(chi - sp.Matrix([x2 - k * x1, x3 + ell * x1**2]))


@pytest.mark.parametrize(("position", "order"), [([-1, 3], 4), ([0.5, 3], 3)])
def test_examples_4_1_and_4_5_have_order_4_unless_the_position_keeps_off_zero(position, order):
    system = system_of("harmonic_oscillator")
    x1, x2, x3 = system.x
    box = [position, [-2, 2], [1, 4]]
    metric = choose_metric(system, "immersion", order=0, region=Region(box, [], [1.0]), constants={})
    J = sp.Matrix([[1, 0, 0], [0, 1, 0], [-x3, 0, -x1], [0, -x3, -x2]])[:order, :]
    assert metric.facts["order"] == order
    assert (metric.matrix - J.T * weight_symbols(order, 1).matrix * J).expand().is_zero_matrix


@given(order=st.integers(1, 6), rate=st.floats(0.5, 2))
def test_the_default_weights_solve_40_for_a_chain_of_integrators(order, rate):
    identity = np.eye(order)
    P, A = chain_metric(identity[None], identity[None], lyapunov_weights(order), rate)[0], np.eye(order, k=1)
    np.testing.assert_allclose(P @ A + A.T @ P + rate * P, np.diag(identity[0]), atol=1e-8)


def test_a_given_lipschitz_bound_gives_the_weights_of_46():
    overrides = {"observer": {"metric": "immersion", "immersion.lipschitz": 50.0}}
    tuning = Program(Problem(shipped("harmonic_oscillator", overrides))).build.tuning
    P = chain_metric(np.eye(4)[None], np.eye(4)[None], tuning["weights"].reshape(4, 4), tuning["forgetting_rate"])
    np.testing.assert_allclose(P[0], chain_weights(4, 50.0, 8.0).matrix)


@given(order=st.integers(1, 6), lipschitz=st.floats(0.1, 100), least=st.floats(0.1, 100))
def test_the_weights_solve_46(order, lipschitz, least):
    P, bandwidth, q = chain_weights(order, lipschitz, least)
    identity = np.eye(order)
    A, B, C = np.eye(order, k=1), identity[:, -1:], identity[:1]
    left = P @ A + A.T @ P - C.T @ C + 2 * q * identity + lipschitz**2 / q * P @ B @ B.T @ P  # P K = Cᵀ / 2
    powers = bandwidth ** np.arange(order)
    assert np.linalg.eigvalsh(left * np.outer(powers, powers)).max() < 1e-7
    assert np.linalg.eigvalsh(P * np.outer(powers, powers)).min() > 0
    assert least * 0.999 <= bandwidth <= max(least, 4 * order * max(lipschitz, 1)) * 1.001


def test_a_state_that_no_derivative_shows_is_refused_at_once():
    with pytest.raises(InputError, match=r"do not determine.*ekf"):
        Program(Problem(shipped("jackal", {"observer.type": "riemannian"})))


def test_example_5_1():
    system, (a, b, c) = fading_mass(), sp.symbols("a b c", positive=True)
    (q, v), mechanics = system.x, system.geometry.mechanics
    assert list(system.f) == [v, v**2]
    assert list(mechanics.divide(mechanics.christoffel()[0])) == [-1]
    expected = sp.exp(-2 * q) * sp.Matrix([[a + 2 * c * v + b * v**2, -c - b * v], [-c - b * v, b]])
    assert is_zero(sasaki_metric(mechanics, a, b, c) - expected)


def test_the_arms_metric_decays_as_section_5_says():
    system = system_of("two_link_arm")
    mechanics = system.geometry.mechanics
    numbers = dict(
        zip([*system.x, *system.u, *system.p], [0.3, 1.1, -2, 3, 1, 2, 2, 0.5, 1, 0.4, 9.8, 0], strict=True)
    )
    unseen = lie_derivative(system, sasaki_metric(mechanics, 5, 2, 3))[2:, 2:] + 2 * 3 * mechanics.mass
    np.testing.assert_allclose(np.array(unseen.xreplace(numbers), float), 0, atol=1e-12)


def test_coordinates_split_a_curved_metric_a_slanted_output_and_several_outputs():
    system = fading_mass()
    x, y, z = states = sp.symbols("x y z", real=True)
    bent = sp.Matrix([x, y, z + x * y + sp.sin(x)]).jacobian(states)
    for symbols, h, P in [
        (system.x, system.h[0], choose_metric(system, "lagrangian").matrix),
        (states, sp.Matrix([x + 2 * y]), sp.Matrix([[2, 0, 1], [0, 3, 0], [1, 0, 1]])),
        (states, sp.Matrix([x, sp.exp(y)]), bent.T * bent),
    ]:
        J = splitting_coordinates(symbols, h, P, "").jacobian(symbols)
        assert is_zero(J * P.inv() * h.jacobian(symbols).T)
        assert sp.simplify(h.jacobian(symbols).col_join(J).det()) != 0


def test_outputs_whose_gradients_do_not_commute_have_no_coordinates():
    x, y, _ = states = sp.symbols("x y z", real=True)
    twisted = sp.Matrix([[1, 0, 0], [0, 1, 0], [y, -x, 1]])
    with pytest.raises(InputError, match="none exist"):
        splitting_coordinates(states, sp.Matrix([x, y]), twisted.T * twisted, "")


def examine(name, overrides):
    program = Program(Problem(shipped(name, overrides)))
    return "\n".join(program.observer.examine(program.problem, program.observer_settings))


def test_check_finds_the_margin_and_the_gain_that_40_implies():
    report = examine("harmonic_oscillator", {"observer.gain": 0.1})
    assert "holds strongly. The margin is 8 1/s" in report
    assert "Warning: observer.gain = 0.1" in report
    assert 0.5 < float(report.split("ρ = ")[1].split(". ")[0]) <= 1  # (40) is (8) with q = λ and ρ = 1


@pytest.mark.parametrize("overrides", [{"observer.metric": "adaptive"}, {"observer.type": "reduced_order"}])
def test_check_finds_examples_2_2_and_2_10_weak(overrides):
    assert "holds weakly" in examine("harmonic_oscillator", overrides)


def test_check_finds_the_immersion_strong_where_noise_does_not_hold_its_bandwidth_down():
    assert "holds strongly" in examine(
        "harmonic_oscillator", {"observer.metric": "immersion", "sensors.position.std": 1e-9}
    )


def test_check_says_where_the_metric_is_none():
    report = examine("harmonic_oscillator", {"observer.box.stiffness": [-30, -17]})
    assert "at 0 points" in report
    assert "not positive definite" in report


def test_check_finds_the_worst_point():
    model = Model()
    x, y = model.states("x y")
    model.dynamics({x: y, y: (3 - (x - 0.7) ** 2) * y})
    model.measurement("x", x)
    model.metric("flat", np.eye(2))
    program = Program(Problem(Settings.from_values({"observer": "riemannian", "sensors.x.std": 1}), model))
    report = "\n".join(program.observer.examine(program.problem, program.observer_settings))
    assert "it fails. The margin is -6 1/s, and the worst point is x = 0.7," in report


REDUCED = {"observer.type": "reduced_order"}
RIEMANNIAN = {"observer.type": "riemannian"}


@pytest.mark.parametrize(
    ("name", "overrides", "message"),
    [
        ("harmonic_oscillator", {"observer.metric": "gramain"}, "Did you mean 'gramian'"),
        ("harmonic_oscillator", {"observer.metric": "lagrangian"}, "does not call model.lagrangian.*ekf"),
        ("harmonic_oscillator", {"observer.metric": "table"}, "observer-nodes design"),
        (
            "harmonic_oscillator",
            {"observer.metric": "immersion", "observer.immersion.order": 2},
            "do not determine",
        ),
        ("harmonic_oscillator", {"observer.box.stifness": [1, 2]}, "Did you mean 'stiffness'"),
        ("harmonic_oscillator", {"observer.box.stiffness": [2, 1]}, r"give \[low, high\]"),
        ("harmonic_oscillator", {**REDUCED, "observer.metric": "gramian"}, "Cannot derive.*'gramian'.*riemannian"),
        ("harmonic_oscillator", {**REDUCED, "observer.metric": "table"}, "riemannian"),
        ("two_link_arm", {**REDUCED, "observer.metric": "lagrangian"}, "Cannot derive.*reduced_coordinates"),
        ("two_link_arm", {"observer.metric": "table"}, "input 'torque'.*ekf"),
        ("series_motor", RIEMANNIAN, "slopes .* cannot depend on the input 'voltage'"),
        ("two_link_arm", {"model.joints": ["elbow"]}, "two joints' names"),
        ("van_der_pol", RIEMANNIAN, "input 'seeker'.*kalman_like"),
        ("van_der_pol", REDUCED, "cannot depend on an input.*kalman_like"),
    ],
)
def test_a_model_outside_the_class_is_refused_with_a_way_out(name, overrides, message):
    with pytest.raises(InputError, match=message):
        Program(Problem(shipped(name, overrides)))
