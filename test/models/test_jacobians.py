"""The generated Jacobians of every built-in model and measurement against finite differences."""

import inspect

import numpy as np
import pytest
import sympy as sp
from scipy.spatial.transform import Rotation

from observer_nodes import Model, models
from observer_nodes.analysis.linearisation import Linearisation
from observer_nodes.models import navigation
from observer_nodes.problem import Problem
from observer_nodes.settings import Settings

MOUNT = {"offset": [0.3, -0.1, 0.2], "rotation": [0.2, -0.4, 2.0]}
OPTIONS = {
    "range": {"scale": True, "bias": True, "offset": MOUNT["offset"]},
    "bearing": {"elevation": True},
    "pose": MOUNT,
    "range_bearing": MOUNT,
    "magnetometer": {"rotation": MOUNT["rotation"], "declination": 0.2, "bias": True},
    **{
        name: {"offset": MOUNT["offset"]}
        for name in ("gnss", "velocity", "barometer", "downward_range", "position")
    },
    **{name: {**MOUNT, "askew": True} for name in ("wheel_speed", "no_slip")},
    "twist": {**MOUNT, "use": ["vx", "vy", "vz", "wx", "wy", "wz"]},
    "imu": {**MOUNT, "use": ["roll", "pitch", "yaw", "wx", "wy", "wz", "ax", "ay", "az"], "bias": ["yaw", "wz"]},
}


def problem_of(model):
    values = {f"sensors.{name}": {"std": 1.0} for name in model._measurements}
    values.update({f"inputs.{name}.topic": name for name in model._inputs})
    return Problem(Settings.from_values(values), model)


def assert_jacobians(model):
    problem, random = problem_of(model), np.random.default_rng(0)
    linear, size = Linearisation(problem), problem.sizes.states

    def moved(x, step):
        result = x + step
        for part in (slice(first, first + 3) for first in problem.description.rotations):
            result[part] = (Rotation.from_rotvec(step[part]) * Rotation.from_euler("xyz", x[part])).as_euler("xyz")
        return result

    for _ in range(5):
        x, u = random.uniform(0.2, 1, size), random.uniform(1, 2, problem.sizes.inputs)
        for function in (linear.dynamics, linear.outputs):
            ends = [
                [function(0.3, moved(x, side * step), u)[0] for step in 1e-6 * np.eye(size)] for side in (1, -1)
            ]
            columns = np.subtract(*ends)
            value, found = function(0.3, x, u)[:2]
            for first in problem.description.rotations if function == linear.dynamics else ():
                part = slice(first, first + 3)  # the difference of two turning bodies gains ω × δ
                columns[part, part] += 2e-6 * np.cross(value[part], np.eye(3))
            assert np.isfinite(found).all()
            np.testing.assert_allclose(found, np.transpose(columns) / 2e-6, atol=1e-7 * abs(found).max())
        rate = np.zeros(size)
        problem.bindings["dynamics"](0.3, x, u, problem.model_values()["parameters"], rate)
        np.testing.assert_allclose(rate, linear.dynamics(0.3, x, u)[0], rtol=1e-10)


@pytest.mark.parametrize("name", models.built_in("MODELS"))
def test_a_model(name):
    make = models.built_in("MODELS")[name]
    model = make(dimensions=3) if "dimensions" in inspect.signature(make).parameters else make()
    model.measurement("first_state", next(iter(model._states)))
    assert_jacobians(model)


@pytest.mark.parametrize("name", models.built_in("MEASUREMENTS"))
def test_a_measurement(name):
    model = models.built_in("MODELS")["ground_robot"](dimensions=3, acceleration=True)
    if name in navigation.MEASUREMENTS:
        model = models.built_in("MODELS")["attitude" if name == "gravity" else "inertial"]()
    model._measurements[name] = models.built_in("MEASUREMENTS")[name](model, **OPTIONS.get(name, {}))
    assert_jacobians(model)


def test_every_function_that_a_model_may_use():
    model = Model()
    x, y = model.states("x y")
    model.dynamics({x: sp.sin(model.time) * y, y: x ** sp.Rational(1, 3) + y**x + x**-2.5})
    smooth = [sp.erf, sp.erfc, sp.exp, sp.log, sp.tan, sp.cot, sp.sec, sp.csc, sp.sinc, sp.asin, sp.acos, sp.atan]
    smooth += [sp.sinh, sp.cosh, sp.tanh, sp.asinh, sp.atanh, lambda z: sp.acosh(1 + z)]
    kinked = [sp.Abs(sp.log(x)), x * sp.sign(y - 0.5), x * sp.Heaviside(y - 0.5), sp.Max(x, y), sp.Min(x, y, 0.5)]
    kinked.append(sp.Piecewise((x**2, (y > 0.5) & (x > 0.4)), (sp.atan2(y, x), True)))
    model.measurement("all", [function(x * y) for function in smooth] + kinked)
    assert_jacobians(model)


def test_a_range_and_a_bearing_are_finite_at_zero_distance():
    model = models.built_in("MODELS")["static"]()
    for name in ("range", "bearing"):
        model._measurements[name] = models.built_in("MEASUREMENTS")[name](model)
    y, H = Linearisation(problem_of(model)).outputs(0.0, np.zeros(2), np.zeros(2))
    assert y == pytest.approx([0, 0], abs=1e-8) and np.isfinite(H).all()
