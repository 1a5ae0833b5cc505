"""Excitation planners: where to move the seeker so that the state can be seen."""

from observer_nodes.sensing.base import Belief, SensingSettings
from observer_nodes.sensing.pilot import Pilot, Setpoint, available

__all__ = ["Belief", "Pilot", "SensingSettings", "Setpoint", "available"]
