"""A user's model file: its mistakes are explained in its own terms, and an edit always takes effect."""

import re

import numpy as np
import pytest

from observer_nodes import InputError
from observer_nodes.analysis.domain import domain_warning
from observer_nodes.analysis.linearisation import Linearisation
from observer_nodes.problem import Problem
from observer_nodes.settings import Settings

PENDULUM = """\
import math
import numpy as np
import sympy as sp
from observer_nodes import Model

def pendulum(gravity=9.81):
    model = Model("pendulum")
    angle, rate = model.states("angle rate")
    model.dynamics({angle: rate, rate: -gravity * sp.sin(angle)})
    model.measurement("encoder", angle)
    return model
"""


@pytest.fixture
def load(tmp_path):
    def load(source, overrides=None):
        (tmp_path / "mine.py").write_text(source)
        values = {"model.type": "mine.py:pendulum", "sensors.encoder.std": 0.1, **(overrides or {})}
        return Problem(Settings.from_values(values, tmp_path))

    return load


def acceleration(problem):
    return Linearisation(problem).dynamics(0.0, np.array([np.pi / 2, 0.0]), np.zeros(1))[0][1]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("sp.sin", "math.sin", "mine.py, line 9: TypeError: Cannot convert expression to float. Use SymPy's"),
        ("sp.sin", "np.sin", "such as sympy.sin"),
        ("sp.sin(angle)", "(1 if angle > 0 else 0)", "Use sympy.Piecewise"),
        ("sp.sin(angle)", "length", "mine.py, line 9: NameError: name 'length'"),
        ("sp.sin(angle)", "sp.Symbol('length')", "The rate of 'rate' uses 'length', which is not this model's"),
        ("sp.sin(angle)", "sp.floor(angle)", "The rate of 'rate' uses floor(angle), which cannot be compiled"),
        ("sp.sin(angle)", "angle / 0", "Look for a division by zero"),
        ("sp.sin(angle)", "sp.Piecewise((1, angle > 0))", "End it with (value, True)"),
        ("sp.sin(angle)", "model.input('torque')", "inputs.torque is missing: the dynamics read it"),
        ("angle: rate, ", "", "State 'angle' has no rate"),
        ("angle: rate", "'angle': rate", "which model.state() did not return"),
        ("angle: rate", "angle: 'rate'", "The rate of 'angle' is 'rate'. It must be a number or"),
        ('"angle rate"', '"angle angle"', "line 8: 'angle' cannot name a state: it already names a state"),
        ('"encoder", angle', '"encoder", 1.0', "Measurement 'encoder' depends on no state"),
        ("    return model\n", "", "ends with `return model`"),
        ("def pendulum", "def pendulm", "defines no 'pendulum'. Did you mean 'pendulm'?"),
        ("gravity=9.81", "gravity", "missing 1 required positional argument: 'gravity'"),
        ("9.81):", "9.81)", "(mine.py, line 6)"),
        ("import math", "import sys; sys.exit(3)", "mine.py, line 1: SystemExit"),
    ],
)
def test_a_mistake_is_explained(load, old, new, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load(PENDULUM.replace(old, new))


def test_an_edit_of_the_file_its_options_or_its_data_is_never_stale(load, tmp_path):
    assert acceleration(load(PENDULUM)) == -9.81
    assert acceleration(load(PENDULUM.replace("9.81", "9.82"))) == -9.82
    assert acceleration(load(PENDULUM, {"model.gravity": 9.810000000000002})) == -9.810000000000002
    assert load(PENDULUM.replace('rate")', 'rate", std=3)')).prior.covariance[0, 0] == 9
    reads_a_file = PENDULUM.replace("9.81", "float(np.loadtxt(__file__ + '.txt'))")
    for gravity in (1.62, 3.71):
        (tmp_path / "mine.py.txt").write_text(str(gravity))
        assert acceleration(load(reads_a_file)) == -gravity


def test_a_state_may_have_the_name_of_anything_in_the_generated_code(load):
    assert acceleration(load(PENDULUM.replace('"angle rate"', '"math lambda"'))) == -9.81


@pytest.mark.parametrize(
    ("force", "angle", "warns"),
    [
        ("sp.sqrt(angle)", 1.0, False),
        ("sp.sqrt(angle)", 0.0, True),
        ("sp.sqrt(angle)", -1.0, True),
        ("1 / angle", 0.0, True),
        ("sp.Max(sp.log(angle), 0)", -1.0, True),
        ("sp.sqrt(sp.Max(angle, 0))", 0.0, False),
        ("sp.sqrt(sp.Max(angle, 0))", -1.0, False),
    ],
)
def test_a_start_where_the_model_has_no_value_or_slope_is_named(load, force, angle, warns):
    warning = domain_warning(load(PENDULUM.replace("sp.sin(angle)", f"({force})")), np.array([angle, 0.0]))
    assert warning.startswith(f"The rate of 'rate', or its slope, is not finite at angle = {angle:g}") == warns
    assert bool(warning) == warns
