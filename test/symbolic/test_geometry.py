import numpy as np
import pytest
import sympy as sp
from support import shipped

from observer_nodes import InputError, Model
from observer_nodes.estimator.program import Program
from observer_nodes.problem import Problem
from observer_nodes.settings import Settings

SETTINGS = Settings.from_values({"observer": "riemannian", "sensors.q.std": 1})


def spring(delta=None):
    model = Model()
    q, v = model.states("q v")
    model.lagrangian(q, v, 2, q**2)
    model.measurement("q", q, delta=delta)
    return model, q, v


def test_the_arm_obeys_the_euler_lagrange_equations_of_its_two_rods():
    system = Problem(shipped("two_link_arm")).system
    q, v, (m1, l1, m2, l2, gravity, friction) = sp.Matrix(system.x[:2]), sp.Matrix(system.x[2:]), system.p
    energy, joint = 0, sp.zeros(2, 1)
    for mass, length, angle, spin in (m1, l1, q[0], v[0]), (m2, l2, q[0] + q[1], v[0] + v[1]):
        rod = length * sp.Matrix([sp.sin(angle), -sp.cos(angle)])
        centre, joint = joint + rod / 2, joint + rod
        speed = centre.jacobian(q) * v
        energy += mass * (speed.dot(speed) / 2 + (length * spin) ** 2 / 24 - gravity * centre[1])
    momentum = sp.Matrix([energy]).jacobian(v).T
    imbalance = momentum.jacobian(system.x) * system.f - sp.Matrix([energy]).jacobian(q).T
    imbalance -= sp.Matrix(system.u) - friction * v
    symbols = [*system.x, *system.u, *system.p]
    for numbers in np.random.default_rng(0).uniform(0.3, 3, (3, len(symbols))):
        np.testing.assert_allclose(
            np.array(imbalance.subs(zip(symbols, numbers, strict=True)), float), 0, atol=1e-9
        )


def test_every_part_of_the_geometry_is_in_the_key():
    def key(change, delta=None):
        model, q, v = spring(delta)
        change(model, q, v)
        return Problem(SETTINGS, model).key

    changes = [
        lambda model, q, v: None,
        lambda model, q, v: model.metric("a", [[2, 1], [1, 2]]),
        lambda model, q, v: model.metric("b", [[2, 1], [1, 2]]),
        lambda model, q, v: model.metric("a", [[2, 1], [1, 2.0000000001]]),
        lambda model, q, v: model.gain(1 + q**2),
        lambda model, q, v: model.reduced_coordinates(v - q),
        lambda model, q, v: model.reduced_coordinates(v - q, metric=2),
        lambda model, q, v: model.table_coordinates({"a": q}, lambda a: {q: a, v: 0}, sp.eye(2)),
        lambda model, q, v: model.table_coordinates({"a": q}, lambda a: {q: 0, v: a}, sp.eye(2)),
    ]
    keys = [*map(key, changes), key(changes[0], lambda a, b: sp.cosh(a - b) - 1)]
    assert len(set(keys)) == len(keys)
    assert list(map(key, changes)) == keys[:-1]


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda model, q, v: model.metric("P", [[1, q], [0, 1]]), r"not symmetric.*\[0, 1\]"),
        (lambda model, q, v: model.metric("P", [1, 1]), "2 rows and 2 columns"),
        (lambda model, q, v: model.metric("P", "[[1, 0], [0, 1]]"), "SymPy expression"),
        (lambda model, q, v: model.metric("table", sp.eye(2)), "taken"),
        (lambda model, q, v: model.metric("P", sp.eye(2) * model.input("u")), "uses 'u'"),
        (lambda model, q, v: (model.metric("P", sp.eye(2)), model.unknown("bias")), "has 2 rows.*bias.*ekf"),
        (lambda model, q, v: model.gain(sp.gamma(q)), "cannot be compiled"),
        (lambda model, q, v: model.lagrangian(q, q, 1), "each state once"),
        (lambda model, q, v: model.lagrangian(q, v, 1, forces=[1, 2]), "as many"),
        (lambda model, q, v: model.lagrangian(q, v, 1 + v**2), "cannot depend on a velocity"),
        (lambda model, q, v: model.lagrangian(q, v, 0), "singular"),
        (lambda model, q, v: model.table_coordinates({"a": q}, lambda a: {q: a}, sp.eye(2)), "each state"),
        (lambda model, q, v: model.table_coordinates({"a": q}, lambda a: {q: a, v: v}, sp.eye(2)), "use a state"),
    ],
)
def test_a_mistake_in_the_geometry_is_named(mistake, message):
    with pytest.raises(InputError, match=message):
        model, q, v = spring()
        mistake(model, q, v)
        Program(Problem(SETTINGS, model))


@pytest.mark.parametrize(
    "delta",
    [
        lambda a, b: abs(a - b),
        lambda a, b: (a - b) ** 4,
        lambda a, b: a - b,
        lambda a, b: -((a - b) ** 2),
        lambda a, b: sp.sqrt((a - b) ** 2),
        lambda a, b: sp.Symbol("other") * (a - b) ** 2,
    ],
)
def test_a_delta_without_a_smooth_minimum_is_refused(delta):
    with pytest.raises(InputError, match="delta"):
        Program(Problem(SETTINGS, spring(delta)[0]))
