"""Faults that a scenario gives its channels, and a plant that differs from its model."""

import cart
import numpy as np
import pytest

from observer_nodes import InputError
from observer_nodes.simulation.world import World

pytestmark = pytest.mark.uncompiled


def readings(**simulation):
    scenario = {"rate": 10, "truth.x": 1.0, "inputs.marker": [0, 0], "process_noise": 0, "sensors.encoder.noise": 0}
    world = World(cart.problem({"simulation": scenario | simulation}), np.random.default_rng(0))
    return np.array(
        [[s.stamp * 1e-9, *s.values] for _ in range(40) for s in world.step() if s.channel == "encoder"]
    )


def with_fault(kind, **details):
    return readings(
        **{"faults.test": {"channel": "encoder", "kind": kind, "start": 0.95, "duration": 1, **details}}
    )


def test_each_kind_changes_its_own_spell_and_nothing_else():
    healthy = readings()
    during = (healthy[:, :1] > 0.95) & (healthy[:, :1] < 1.95)
    assert with_fault("silent") == pytest.approx(healthy[~during[:, 0]])
    assert with_fault("biased", size=3) == pytest.approx(healthy + during * [0, 3])
    assert with_fault("scaled", size=-2) == pytest.approx(healthy * np.where(during, [1, -2], 1))
    assert with_fault("shifted", size=-0.25) == pytest.approx(healthy + during * [-0.25, 0])
    assert with_fault("frozen")[:, 1] == pytest.approx(np.where(during[:, 0], healthy[10, 1], healthy[:, 1]))


def test_the_plant_runs_on_the_true_parameters():
    t, x = readings(parameters={"stiffness": 9, "damping": 0}).T
    assert x == pytest.approx(np.cos(3 * t), abs=1e-6)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: with_fault("biased"), "takes 1 number"),
        (lambda: with_fault("silent", channel="encodr"), "Did you mean 'encoder'"),
        (lambda: readings(parameters={"stifness": 1}), "Did you mean 'stiffness'"),
    ],
)
def test_a_wrong_fault_is_explained(call, message):
    with pytest.raises(InputError, match=message):
        call()
