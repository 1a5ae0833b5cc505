"""The planner for a user's own loop."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from observer_nodes.compiler.link import Array
from observer_nodes.errors import InputError, suggest
from observer_nodes.problem import Problem
from observer_nodes.sensing import Belief, Experiment, Pilot, make_planner
from observer_nodes.sensing.learnt import learnt
from observer_nodes.settings import Settings, as_settings

if TYPE_CHECKING:
    from observer_nodes.estimator import Estimate
    from observer_nodes.symbolic.model import Model


class Planner:
    """Runs the planner of the section `sensing` beside an `Estimator`, as the sensing node does. Not thread-safe.

    `settings` and `model` are as for `Estimator`. All compiling happens here, and nothing reads a clock.
    """

    def __init__(self, settings: str | Path | Mapping[str, Any] | Settings, model: "Model | None" = None) -> None:
        self._problem = problem = Problem(as_settings(settings), model)
        self._planner = make_planner(problem)

    @property
    def period(self) -> int:
        """The nanoseconds from one `step` to the next."""
        return self._planner.period

    @property
    def reason(self) -> str:
        """Why the last step did not simply follow a plan, as in the node's diagnostics, or else nothing."""
        return self._planner.reason

    @property
    def result(self) -> dict[str, tuple[float, float]] | None:
        """Once all have met `sensing.accuracy`, each state's value and standard deviation. Until then None."""
        goal = self._planner.goal
        return {name: (value, std) for name, value, std in learnt(self._problem, goal)} if goal.is_reached else None

    def add(
        self, stamp: int, channel: str, values: Sequence[float] | NDArray[Any], heading: float | None = None
    ) -> None:
        """Take a sample, as `Estimator.add` does. A vehicle's pose needs its `heading`, unless it holds one."""
        planner, settings, values = self._planner, self._problem.settings, np.ravel(values).tolist()
        if channel not in settings.channels:
            raise InputError(f"No input or sensor '{channel}'. {suggest(str(channel), settings.channels)}")
        if channel in settings.sensors:
            planner.hear(stamp, channel, values)
        elif channel != planner.seeker:
            planner.see_input(channel, values)
        elif heading is None and isinstance(planner, Experiment) and planner.needs_heading:
            raise InputError(f"'{channel}' holds no heading, and the vehicle has one. Give it as `heading`.")
        else:
            planner.see_pose(stamp, values, heading=math.nan if heading is None else heading)

    def see(self, estimate: "Estimate") -> None:
        """Take the estimator's newest estimate."""
        self._planner.see_estimate(Belief(estimate.stamp, estimate.state, estimate.covariance, estimate.status))

    def step(self, stamp: int) -> dict[str, Array]:
        """Return what to command from `stamp` on, by name.

        That is each of `sensing.inputs`, and for a `sensing.vehicle` its `twist`: forward speed, leftward speed and
        turn rate. `gramian` and `circle` give the `position` and `velocity` to have a period later, once they have
        a pose.
        """
        if isinstance(self._planner, Pilot):
            setpoint = self._planner.step(stamp)
            return {"position": setpoint.position, "velocity": setpoint.velocity} if setpoint else {}
        command = self._planner.step(stamp)
        return command.inputs | ({} if command.twist is None else {"twist": command.twist})
