"""A world whose seeker is a quadrotor, which may have to find its own position too."""

import numpy as np

from observer_nodes.compiler.link import Array
from observer_nodes.errors import InputError, SettingsError
from observer_nodes.numerics.records import Status
from observer_nodes.problem import Problem
from observer_nodes.sensing import Belief, is_experiment
from observer_nodes.sensing.base import find_seeker
from observer_nodes.settings import Settings
from observer_nodes.simulation.carried import MOTION, CarriedWorld
from observer_nodes.simulation.driven import DrivenWorld
from observer_nodes.simulation.quadrotor import Quadrotor
from observer_nodes.simulation.vehicle import Follower
from observer_nodes.simulation.world import Sample, World

HOLD_TIME = 3_000_000_000  # ns for which a run goes on after the target is found


def seeker_of(problem: Problem) -> str | None:
    """Return the input that follows setpoints or twists, if there is one."""
    sensing = problem.settings.sensing
    is_moved = sensing and (sensing.get("vehicle") or not is_experiment(problem.settings))
    return find_seeker(problem, str(sensing.get("seeker", ""))).name if is_moved else None


def make_world(problem: Problem, random: np.random.Generator) -> World:
    if is_experiment(problem.settings):
        return DrivenWorld(problem, random)
    scenario, seeker = problem.settings.simulation, seeker_of(problem)
    if scenario.vehicle == "quadrotor":
        return (NavigatedWorld if problem.settings.navigation else FlownWorld)(problem, random, seeker)
    if scenario.gusts or any(scenario.wind):
        raise SettingsError(
            "Only the quadrotor feels simulation.wind and gusts. Set simulation.vehicle: quadrotor."
        )
    if problem.settings.navigation:
        raise SettingsError("Only the quadrotor has an IMU for `navigation`. Set simulation.vehicle: quadrotor.")
    return World(problem, random, seeker)


def navigation_problem(settings: Settings) -> Problem:
    """Its world keeps step with the quadrotor's."""
    own = settings.of_navigation().updated({"simulation.rate": settings.simulation.rate})
    try:
        return Problem(own)
    except InputError as error:
        raise type(error)(f"In `navigation`: {error}") from None


class FlownWorld(World):
    def _make_vehicle(self, seeker: str | None) -> Follower:
        self._quadrotor = Quadrotor(self.seeker, self._scenario, self._random)
        return self._quadrotor


class NavigatedWorld(FlownWorld):
    """It does not publish the seeker's input. After each step, `carried` holds the samples for the observer of
    `navigation`, whose estimates are that input, and which `believe` hands to the vehicle's controller."""

    def _make_vehicle(self, seeker: str | None) -> Follower:
        vehicle = super()._make_vehicle(seeker)
        self.navigation = navigation_problem(self._problem.settings)
        self._sensors = CarriedWorld(
            self.navigation, self._quadrotor, np.random.default_rng(self._random.integers(2**63))
        )
        self.motion = [self.navigation.description.state_names.index(name) for name in MOTION]
        self.carried: list[Sample] = []
        self._published.pop(seeker or "", None)
        self._plant.silence(self._seeker_drift)
        return vehicle

    def believe(self, belief: Belief) -> None:
        if belief.status != Status.INITIALISING:
            motion = belief.state[self.motion]
            self._quadrotor.believe(belief.stamp, motion[:3], motion[3:])

    def _move(self, vehicle: Follower) -> Array:
        position, self.carried = vehicle.advance(self.period), self._sensors.step()
        if not self._seeker_drift:
            return position
        self.truth[self._seeker_drift] = self._quadrotor.error
        return position + self._quadrotor.error
