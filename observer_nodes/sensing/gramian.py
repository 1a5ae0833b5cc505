"""Fly where the weakest direction of the predicted information grows fastest.

This answers, with a receding horizon and a real vehicle's limits, the problem with which Bernard, Mimmo and
Marconi close On the Semi-Global Stability of an EK-Like Filter. `lookahead` has the mathematics.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from observer_nodes.analysis.box import sensor_constants
from observer_nodes.compiler.early import start_kernel
from observer_nodes.compiler.link import Array
from observer_nodes.errors import SettingsError
from observer_nodes.numerics.records import Status, allocate
from observer_nodes.problem import Problem
from observer_nodes.sensing.base import Belief, SensingSettings
from observer_nodes.sensing.flight import LEGS, Flight
from observer_nodes.sensing.goal import Goal
from observer_nodes.sensing.law import Law
from observer_nodes.sensing.lookahead import STAGES, improve, layout
from observer_nodes.settings.declare import setting


@dataclass(frozen=True)
class GramianSettings(SensingSettings):
    replan_rate: float = setting(4.0, "Plans a second, at most one for each setpoint.", unit="Hz", low=0.01)
    sample_rate: float = setting(
        10.0, "Samples a second to expect of each sensor. A rough value will do.", unit="Hz", above=0, high=1e6
    )


class Gramian:
    def __init__(self, problem: Problem, settings: GramianSettings, flight: Flight, goal: Goal) -> None:
        if not settings.max_speed:
            raise SettingsError(
                "sensing.type = 'gramian' plans within the vehicle's limits. "
                "Set sensing.max_speed and sensing.max_acceleration."
            )
        self._flight, self._goal, self._fallback = flight, goal, problem.prior.covariance
        self._period, self._horizon, self._leg_time = round(1e9 / settings.replan_rate), settings.horizon, math.inf
        self._origin: int | None = None
        self._planned = 0

        headings = flight.speed * _headings(flight.seeker.size)
        self._plans = allocate(layout(problem.sizes, len(headings)))
        self._plan = plan = self._plans[0]
        plan["model"], plan["headings"], plan["legs"] = problem.model_values(), headings, headings[0]
        plan["seeker"], plan["dimensions"] = flight.seeker.offset, flight.seeker.size
        plan["given"] = sensor_constants(problem)

        plan["reach"] = [
            problem.settings.sensors[each.name].reach or np.inf for each in problem.description.sensors
        ]

        # What a message's other fields will hold cannot be foreseen, so such a sensor is left out.
        sensors = {i: sensor for i, sensor in enumerate(problem.description.sensors) if not sensor.given_fields}
        if not any(flight.seeker.name in sensor.inputs for sensor in sensors.values()):
            raise SettingsError(
                f"sensing.type = 'gramian' needs a sensor whose measurement reads the input '{flight.seeker.name}' "
                "and no further fields of its own message. Check sensing.seeker."
            )
        for index, sensor in sensors.items():
            plan["weight"][index, : sensor.size] = settings.sample_rate / problem.sensor_std(index) ** 2
        label = f"the planner for '{problem.description.name}'"
        self._improve = start_kernel(improve, problem.bindings, [self._plans, flight.records], label)

    def steer(self, stamp: int, belief: Belief, inputs: Array) -> None:
        plan = self._plan
        if self._origin is None or not 0 <= stamp - self._planned < self._period:
            self._origin = belief.stamp if self._origin is None else min(self._origin, belief.stamp)
            self._planned = stamp
            plan["t"], plan["age"] = (belief.stamp - self._origin) * 1e-9, max(stamp - belief.stamp, 0) * 1e-9
            plan["x"], plan["span"]["u"] = belief.state, inputs
            # With no covariance to start from, the Gramian of the horizon alone decides.
            plan["P"] = self._fallback if belief.covariance is None else belief.covariance
            plan["has_rivals"] = belief.status in (Status.INITIALISING, Status.AMBIGUOUS)
            for subject in self._goal.subjects:
                plan["focus"][subject.states] = subject.name not in self._goal.reports
            horizon = max(self._horizon, self._way(belief) / self._flight.speed)
            plan["stage_time"], self._leg_time = horizon / STAGES, horizon / LEGS
            self._improve(self._plans, self._flight.records)
        self._flight.follow(plan["legs"], self._leg_time, (stamp - self._planned) * 1e-9)

    def _way(self, belief: Belief) -> float:
        """Return the distance to the nearest target that is still sought, or to the fence on the way there.

        Most sensors reveal more from near by, and a plan that could not get there would never set out.
        """
        flight, sought = self._flight, [each for each in self._goal.targets if each.name not in self._goal.reports]
        places = [flight.nearest_inside(target.pick(len(belief.state)) @ belief.state) for target in sought]
        return min((math.dist(place, flight.position) for place in places), default=0.0)


def _headings(dimensions: int) -> Array:
    """Return unit vectors along the axes and the main diagonals: 8 in the plane and 14 in space."""
    corners = np.array(list(itertools.product((1.0, -1.0), repeat=dimensions))) / np.sqrt(dimensions)
    headings = np.vstack([corners, np.eye(dimensions), -np.eye(dimensions)])
    return np.pad(headings, [(0, 0), (0, 3 - dimensions)])


LAW = Law("Maximises the weakest direction of the predicted information.", GramianSettings, Gramian)
