"""Helpers that tests share.

Each distinct model, set of sensors and observer costs a compile of some seconds, and numbers cost none.
So tests reuse the shipped settings where they can, and vary the numbers.
"""

import importlib
import sys
from pathlib import Path

import numpy as np
import pytest

from observer_nodes import load_settings
from observer_nodes.problem import Problem
from observer_nodes.sensing import is_experiment
from observer_nodes.simulation.world import World

ROOT = Path(__file__).resolve().parents[1]
CONFIG = ROOT / "config"
SECOND = 1_000_000_000


def study(name):
    """A module of `studies`."""
    if str(ROOT) not in sys.path:
        sys.path.append(str(ROOT))  # last, so that it does not hide an installed package
    return importlib.import_module(f"studies.{name}")


def shipped(name, overrides=None):
    """The settings of `config/<name>.yaml`."""
    return load_settings(CONFIG / f"{name}.yaml", overrides)


# Each shipped file that has a scenario without outside physics. Its tests share a worker, so that it compiles once.
SCENARIO_NAMES = [
    path.stem
    for path in sorted(CONFIG.glob("*.yaml"))
    if "simulation.duration" in shipped(path.stem).values and shipped(path.stem).simulation.vehicle == "lag"
    if not is_experiment(shipped(path.stem))  # they add no observer, and test/sensing runs them
]
_OFTEN_USED = ("active_search", "beacon_search", "van_der_pol")  # `make test` has time to compile only these


def marks_of(name):
    """The marks of a test that compiles a shipped file."""
    return [pytest.mark.xdist_group(name), *[pytest.mark.long] * (name not in _OFTEN_USED)]


SCENARIOS = [pytest.param(name, marks=marks_of(name)) for name in SCENARIO_NAMES]


def simulated_samples(settings, steps, seed=0):
    """Samples of a scenario, in order of arrival. A seeker flies a fixed path in place of the planner's."""
    if settings.sensing:
        (seeker,) = Problem(settings).description.inputs
        path = ["10 * cos(t)", "10 * sin(t)", "5 + sin(2 * t)"][: seeker.size]
        settings = settings.updated({f"simulation.inputs.{seeker.name}": path})
    world = World(Problem(settings), np.random.default_rng(seed))
    return [sample for _ in range(steps) for sample in world.step()]


def feed(estimator, samples):
    """Add samples one by one, and return all the estimates."""
    return [
        estimate for stamp, channel, values, *_ in samples for estimate in estimator.add(stamp, channel, values)
    ]
