"""Circle the estimate.

Without limits this is the law of Bernard, Mimmo and Marconi, On the Semi-Global Stability of an EK-Like
Filter: u = x̂ − r (cos wt, sin wt). A limited vehicle could not keep up with that clock when the estimate
moves, so it joins the circle at its nearest point.
"""

import math
from dataclasses import dataclass

import numpy as np

from observer_nodes.compiler.link import Array
from observer_nodes.errors import SettingsError
from observer_nodes.problem import Problem
from observer_nodes.sensing.base import Belief, SensingSettings
from observer_nodes.sensing.flight import Flight
from observer_nodes.sensing.goal import Goal
from observer_nodes.sensing.law import Law
from observer_nodes.settings.declare import setting


@dataclass(frozen=True)
class CircleSettings(SensingSettings):
    radius: float = setting(15.0, "The circle's radius r.", unit="m", above=0, high=1e6)
    angular_rate: float = setting(
        1.0, "Its angular rate w, anticlockwise. The limits may lower it.", unit="rad/s", low=-1e4, high=1e4
    )
    height: float = setting(
        5.0, "In 3-D, its height above the estimate. Level with it, a range says nothing of z.", unit="m"
    )


class Circle:
    def __init__(self, problem: Problem, settings: CircleSettings, flight: Flight, goal: Goal) -> None:
        if [target.states for target in goal.targets] != [problem.description.position] or len(
            goal.targets[0].states
        ) < 2:
            raise SettingsError(
                "sensing.type = 'circle' circles one target, at the states x and y. Name them so, or use 'gramian'."
            )
        self._settings, self._flight = settings, flight
        self._above = np.array([0.0, 0.0, settings.height])
        self._start: int | None = None

    def steer(self, stamp: int, belief: Belief, inputs: Array) -> None:
        settings, flight = self._settings, self._flight
        if self._start is None:
            self._start = stamp
        angle = math.nan if settings.max_speed else math.pi + settings.angular_rate * (stamp - self._start) * 1e-9
        flight.orbit(
            flight.target + self._above, settings.radius, settings.angular_rate, drift=flight.drift, angle=angle
        )


LAW = Law("Circles the estimate, as in the Kalman-like paper.", CircleSettings, Circle)
