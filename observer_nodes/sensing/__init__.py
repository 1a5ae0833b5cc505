"""Excitation planners: how to move a vehicle, or to drive a plant, so that the state can be seen.

A `Pilot` gives setpoints to a vehicle that can fly any way. An `Experiment` gives commands to anything else.
"""

from observer_nodes.errors import SettingsError
from observer_nodes.problem import Problem
from observer_nodes.sensing.base import Belief, SensingSettings
from observer_nodes.sensing.choice import available, is_experiment, settings_by_type
from observer_nodes.sensing.experimenter import Command, Experiment
from observer_nodes.sensing.pilot import Pilot, Setpoint

__all__ = [
    "Belief",
    "Command",
    "Experiment",
    "Pilot",
    "SensingSettings",
    "Setpoint",
    "available",
    "is_experiment",
    "make_planner",
    "settings_by_type",
]


def make_planner(problem: Problem) -> Pilot | Experiment:
    if not problem.settings.sensing:
        raise SettingsError("sensing.type is missing. Add `sensing: {type: circle}`, `gramian` or `experiment`.")
    return Experiment(problem) if is_experiment(problem.settings) else Pilot(problem)
