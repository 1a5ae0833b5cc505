"""A world that an experiment drives: some of the plant's inputs follow its commands, or a vehicle does."""

import math
from collections import deque
from collections.abc import Mapping

import numpy as np

from observer_nodes.compiler.link import Array
from observer_nodes.errors import SettingsError
from observer_nodes.problem import Problem
from observer_nodes.sensing.choice import experiment_settings
from observer_nodes.sensing.experiment.controls import TWIST, Controls
from observer_nodes.sensing.experiment.scene import Scene
from observer_nodes.sensing.experiment.vehicle import driven
from observer_nodes.simulation.world import World


class DrivenWorld(World):
    """A command takes effect at the end of the next step. `start` holds the planned inputs' first values.

    The vehicle's speeds follow their commands with `simulation.vehicle_lag`, and the wind carries it along.
    """

    def __init__(self, problem: Problem, random: np.random.Generator) -> None:
        self.settings = settings = experiment_settings(problem.settings)
        self.scene, controls = Scene(problem, settings), Controls(problem, settings)
        scenario, seeker = problem.settings.simulation, self.scene.seeker if settings.vehicle else None
        if scenario.vehicle == "quadrotor" or scenario.gusts or problem.settings.navigation:
            raise SettingsError(
                "The quadrotor, its gusts and `navigation` need setpoints. Set sensing.type: gramian."
            )
        if scenario.wind and not (seeker and len(scenario.wind) in (2, 3)):
            raise SettingsError("simulation.wind needs x and y, and a sensing.vehicle to carry.")
        self._places = {name: controls.places[name] for name in settings.inputs}
        self._commands: dict[str, deque[tuple[int, Array]]] = {}
        self._twist, self._wanted = controls.safe[TWIST].copy(), controls.safe[TWIST].copy()
        self._views = {view.sensor: view for view in self.scene.views}
        self._heading_place = [seeker.offset + seeker.size - 1] if seeker and seeker.angles[-1] else []
        self._first = controls.now
        super().__init__(problem, random, seeker.name if seeker else None, settings.inputs)
        self.start = {name: self.inputs[place].copy() for name, place in self._places.items()}
        self._commands = {name: deque([(0, values)]) for name, values in self.start.items()}
        self.heading = float(self.inputs[self._heading_place].sum())

    @property
    def true_seeker(self) -> Array:
        """Where the vehicle is, be it an input or part of the model."""
        if self.settings.vehicle or self.scene.axes < 2:
            return super().true_seeker
        return self.scene.values(self.truth, self.inputs, 0.0)[self.scene.eye[: self.scene.axes]]

    def drive(self, inputs: Mapping[str, Array], twist: Array | None = None) -> None:
        for name, values in inputs.items():
            self._commands[name].append((self.stamp + self.period, values))
        self._wanted = self._wanted if twist is None else twist

    def drive_now(self, name: str, values: Array) -> None:
        """As `drive`, for an input that others have already been told of."""
        self._commands[name].append((self.stamp, values))
        self.inputs[self._places[name]] = self._inputs_at(self.stamp)[self._places[name]]

    def _inputs_at(self, stamp: int, is_delayed: bool = True) -> Array:
        u = super()._inputs_at(stamp, is_delayed)
        for name, place in self._places.items():
            if commands := self._commands.get(name):
                due = stamp - round(self._problem.settings.inputs[name].delay * 1e9)
                while is_delayed and len(commands) > 1 and commands[1][0] <= due:
                    commands.popleft()
                u[place] = commands[0 if is_delayed else -1][1]
            elif name not in self._scenario.inputs:
                u[place] = self._first[place]
        return u

    def _make_vehicle(self, seeker: str | None) -> None:
        return None

    def _steer(self, following: Array) -> None:
        if self.settings.vehicle:
            dt, lag, first = self.period * 1e-9, self._scenario.vehicle_lag, self._seeker.start
            pose = driven(np.array([*self.seeker[:2], self.heading]), self._twist, dt)
            following[first : first + 2] = pose[:2] + dt * np.array(self._scenario.wind[:2] or 0.0)
            following[self._heading_place] = self.heading = pose[2]
            self._twist = self._wanted + (self._twist - self._wanted) * (math.exp(-dt / lag) if lag else 0.0)

    def _origin_of(self, index: int) -> None:
        return None

    def _is_in_reach(self, index: int) -> bool:
        if not (view := self._views.get(index)):
            return True
        values = self.scene.values(self.truth, self.inputs, self.heading)
        values[self.scene.eye[: self.scene.axes]] = self.true_seeker
        return bool(self.scene.outside(view, values, values[view.place]) <= 1.0)
