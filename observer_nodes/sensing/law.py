"""What a planner of setpoints is."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from observer_nodes.compiler.link import Array
from observer_nodes.problem import Problem
from observer_nodes.sensing.base import Belief
from observer_nodes.sensing.flight import Flight
from observer_nodes.sensing.goal import Goal


class Guide(Protocol):
    def steer(self, stamp: int, belief: Belief, inputs: Array) -> None:
        """Set the flight's path from `stamp` on. `inputs` is the model's vector u, as last seen."""


@dataclass(frozen=True)
class Law:
    """A planner only proposes a path. The flight applies the limits, so no planner can break them."""

    summary: str
    settings: type  # extends SensingSettings
    build: Callable[[Problem, Any, Flight, Goal], Guide]
