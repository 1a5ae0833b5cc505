"""The dipole's field against the law of Biot and Savart."""

import numpy as np
import pytest
from support import shipped

from observer_nodes.errors import InputError
from observer_nodes.problem import Problem
from observer_nodes.simulation.plant import Plant

pytestmark = pytest.mark.uncompiled


def field_of_a_small_loop(moment, offset):
    """In units where μ₀/4π is 1."""
    radius, angles = 1e-3, np.linspace(0, 2 * np.pi, 64, endpoint=False)[:, None]
    first = np.cross(moment, [0.3, -0.5, 0.8])
    first /= np.linalg.norm(first)
    second = np.cross(moment / np.linalg.norm(moment), first)
    lines = offset - radius * (np.cos(angles) * first + np.sin(angles) * second)
    elements = radius * (np.cos(angles) * second - np.sin(angles) * first) * 2 * np.pi / len(angles)
    current = np.linalg.norm(moment) / (np.pi * radius**2)
    return current * np.sum(np.cross(elements, lines) / np.linalg.norm(lines, axis=1)[:, None] ** 3, axis=0)


def test_the_field_is_that_of_a_small_loop_and_finite_at_the_beacon():
    random, problem = np.random.default_rng(0), Problem(shipped("avalanche_search"))
    assert problem.description.state_names == ("x", "y", "z", "moment_x", "moment_y", "moment_z")
    plant = Plant(problem, random)
    for _ in range(20):
        plant.x[:], seeker = random.normal(size=6) * [9, 9, 9, 1, 1, 1], 9 * random.normal(size=3)
        expected = 1000.0 * field_of_a_small_loop(plant.x[3:], seeker - plant.x[:3])
        np.testing.assert_allclose(plant.advance(0.0, 0.0, seeker, np.zeros(3), 0), expected, rtol=1e-4)
    assert np.isfinite(plant.advance(0.0, 0.0, plant.x[:3], np.zeros(3), 0)).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [({"model.dimensions": 2}, "x, y and z"), ({"sensors.receiver.measurement.strength": 0.0}, "above 0")],
)
def test_bad_settings_name_the_fix(change, message):
    with pytest.raises(InputError, match=message):
        Problem(shipped("avalanche_search", change))
