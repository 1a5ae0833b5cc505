"""Excitation planners: where to move the seeker so that the state can be seen."""

from observer_nodes.sensing.pilot import Belief, Pilot, Setpoint

__all__ = ["Belief", "Pilot", "Setpoint"]
