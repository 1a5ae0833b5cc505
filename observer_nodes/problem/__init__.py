"""From settings to a model that kernels can run: find it, join it with its sensors, cache what follows."""

from observer_nodes.problem.problem import Derived, Prior, Problem

__all__ = ["Derived", "Prior", "Problem"]
