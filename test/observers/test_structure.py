"""Recognising the normal form and the state-affine form. Nothing here compiles."""

import numpy as np
import pytest
import sympy as sp
from support import shipped

from observer_nodes import Model
from observer_nodes.analysis.region import Region
from observer_nodes.compiler.link import load_source
from observer_nodes.errors import ModelError
from observer_nodes.observers.gpebo.state_affine import state_affine
from observer_nodes.observers.high_gain.normal_form import normal_form
from observer_nodes.problem.loader import load_system
from observer_nodes.settings import Settings

a, b, c, u, t = sp.symbols("a b c u t", real=True)


def system_of(rates, outputs):
    model = Model()
    states = model.states("a b c"[: 2 * len(rates)])
    model.input("u")
    model.dynamics(dict(zip(states, rates, strict=True)))
    model.measurement("y", outputs)
    inputs = {"u": {"topic": "u"}} if sp.Matrix([*rates, *outputs]).has(u) else {}
    return load_system(Settings.from_values({"sensors": {"y": {"std": 1}}, "inputs": inputs}), model)


def form_of(system):
    states = [[0.1, 2.0]] * len(system.x)
    return normal_form(system, Region(states, [None] * len(system.u), list(system.description.parameters.values())))


@pytest.mark.parametrize(
    ("rates", "outputs", "coordinates", "weights"),
    [
        ([(2 + sp.sin(u)) * b + a**3, c + a * b * u, sp.sin(c)], [2 * a + u], ["a", "b", "c"], [0, 1, 2]),
        ([-a * c, a + b, b * t], [c], ["c", "b", "a"], [0, 1, 2]),
        ([b + u * b, 0], [a], ["a", "b"], [0, 1]),
        ([b**3 + b, -a], [a], ["a", "b*(b**2 + 1)"], [0, 1]),
        ([a * (1 - b), b * (a - 1)], [sp.log(a)], ["log(a)", "b"], [0, 1]),
        ([b, 0, -c], [a, c], ["a", "c", "b"], [0, 0, 1]),
        ([b, 0, b**2], [a, c], ["a", "c", "b"], [0, 1, 1]),
        ([b, 0], [a, 3 * a], ["a", "b"], [0, 1]),
    ],
)
def test_normal_forms(rates, outputs, coordinates, weights):
    facts = form_of(system_of(rates, outputs)).facts
    assert (facts["coordinates"], facts["weights"]) == (coordinates, weights)


def test_the_motor_gets_the_coordinates_of_the_literature():
    facts = form_of(load_system(shipped("series_motor"))).facts
    assert facts["coordinates"] == ["current", "current*speed", "current*load"]


@pytest.mark.parametrize(
    ("rates", "outputs", "message"),
    [
        ([b + u * c, c, 0], [a], r"rate of a, the term c\*u is not triangular"),
        ([b + u * b**3, 0], [a], r"the term b\*\*3\*u is not triangular"),
        ([sp.sin(b + u), 0], [a], r"the term sin\(b \+ u\) ties a state to an input"),
        ([-a, a], [a], "do not reveal b"),
        ([b, 0], [a, a**2], r"a\*\*2, is not linear in a"),
    ],
)
def test_no_normal_form(rates, outputs, message):
    with pytest.raises(ModelError, match=message + ".*ekf"):
        form_of(system_of(rates, outputs))


def test_a_measured_state_may_enter_in_any_way():
    facts = state_affine(system_of([b * sp.cos(t), sp.sin(a) * b + u * a**3], [2 * a + 1])).facts
    assert (facts["lifted"], facts["held"]) == (False, [True])
    assert state_affine(system_of([b, u - a], [a])).facts["held"] == [False]


@pytest.mark.parametrize(
    ("rates", "outputs", "message"),
    [
        ([b, -(b**3)], [a], r"rate of b has the term -b\*\*3"),
        ([b, -sp.sign(b)], [a], r"rate of b has the term -sign\(b\)"),
        ([b, -sp.tanh(500 * b) - sp.sin(500 * a * b)], [a], "rate of b has the term"),
        ([0, 0], [sp.sin(a * u) + b], r"reading of 'y' has the term sin\(a\*u\)"),
        ([0, 0], [sp.sqrt((a - u) ** 2 + 1) + b], "term b that is added to a range"),
        ([0, 0], [a**2, b], "does not determine a"),
    ],
)
def test_not_state_affine(rates, outputs, message):
    with pytest.raises(ModelError, match=message + ".*ekf"):
        state_affine(system_of(rates, outputs))


@pytest.mark.parametrize(
    ("model", "options", "size"),
    [
        ("static", {}, 3),
        ("static", {"scale": True}, 4),
        ("constant_velocity", {"scale": True}, 8),
        ("constant_acceleration", {}, 11),
        ("unicycle", {}, 7),
    ],
)
def test_a_lifted_range_model_is_exact(model, options, size):
    values = {
        "model": model,
        "sensors": {"radio": {"std": 1, "measurement": {"type": "range", "origin": ["x", "y"], **options}}},
        "inputs": {"odometry": {"topic": "odom"}} if model == "unicycle" else {},
    }
    system = load_system(Settings.from_values(values))
    form, random, sizes = state_affine(system), np.random.default_rng(0), system.description.sizes
    functions = load_source(form.source)
    assert len(form.facts["functions"]) == size

    x, inputs, anchor = (random.uniform(0.5, 2.5, count) for count in (sizes.states, sizes.inputs + 1, 2))
    p = np.ones(100)
    point = dict(zip(system.x, x, strict=True)) | dict(zip(system.u, inputs, strict=False))
    point |= dict(zip(system.given, anchor, strict=True)) | dict.fromkeys(system.p, 1)
    z, J, rate, back, output = (
        np.zeros(size),
        np.zeros((size, len(x))),
        np.zeros(size),
        np.zeros(len(x)),
        np.zeros(1),
    )
    reading = float(system.h[0][0].subs(point))
    functions["lift"](x, p, z, J)
    functions["unlift"](z, p, back)
    functions["dynamics"](0.0, z, inputs, p, rate)
    functions["measure"](0, 0.0, z, inputs, [*anchor, reading], p, output, np.zeros((1, size)))
    np.testing.assert_allclose(back, x)
    np.testing.assert_allclose(rate, J @ np.array(system.f.subs(point), dtype=float).ravel(), atol=1e-12)
    assert output[0] == pytest.approx(reading**2)
