"""The pilot: estimate and pose in, setpoints out, the same in the node and in simulation."""

from dataclasses import dataclass

import numpy as np

from observer_nodes.errors import SettingsError, suggest
from observer_nodes.kernels.link import Array
from observer_nodes.kernels.records import Status
from observer_nodes.problem import Problem
from observer_nodes.settings.declare import parse, setting


@dataclass(frozen=True)
class Belief:
    """What a planner needs of an estimate."""

    stamp: int
    state: Array
    covariance: Array | None
    status: Status


@dataclass(frozen=True)
class Setpoint:
    stamp: int
    position: Array
    velocity: Array
    mode: str  # what the pilot is doing, for diagnostics
    preview: Array  # rows of seconds from `stamp`, then position, then velocity


@dataclass(frozen=True)
class SensingSettings:
    type: str = setting("circle", "The planner.", choices=("circle",))
    seeker: str = setting("", "The input that is the vehicle's position. By default the only one.")
    rate: float = setting(20.0, "Setpoints a second.", unit="Hz", above=0, high=1000)
    radius: float = setting(15.0, "The circle's radius r.", unit="m", above=0)
    angular_rate: float = setting(1.0, "The circle's angular rate w.", unit="rad/s")


class Pilot:
    """Flies the law of Bernard, Mimmo and Marconi: u = x̂ − r (cos wt, sin wt)."""

    def __init__(self, problem: Problem) -> None:
        self.settings = parse(SensingSettings, problem.settings.sensing, "sensing.")
        names = [signal.name for signal in problem.description.inputs]
        self.seeker = self.settings.seeker or (names[0] if len(names) == 1 else "")
        if self.seeker not in names:
            raise SettingsError(f"sensing.seeker = {self.seeker!r}: no such input. {suggest(self.seeker, names)}")
        self.period = round(1e9 / self.settings.rate)
        self.enabled = True
        self._position = problem.description.position
        self._belief: Belief | None = None
        self._start: int | None = None

    def see_estimate(self, belief: Belief) -> None:
        self._belief = belief

    def see_pose(self, stamp: int, position: Array) -> None:
        if self._start is None:
            self._start = stamp

    def step(self, stamp: int) -> Setpoint | None:
        """Return where the vehicle should be one period after `stamp`. Call it once a period."""
        if self._belief is None or self._start is None or not self.enabled:
            return None
        radius, rate = self.settings.radius, self.settings.angular_rate
        angle = rate * (stamp + self.period - self._start) * 1e-9
        position = self._belief.state[self._position]
        velocity = np.zeros_like(position)
        position[:2] -= radius * np.array([np.cos(angle), np.sin(angle)])
        velocity[:2] = radius * rate * np.array([np.sin(angle), -np.cos(angle)])
        preview = np.concatenate([[self.period * 1e-9], position, velocity])[None]
        return Setpoint(stamp, position, velocity, "circle", preview)
