"""Where the vehicle and its targets are among a model's numbers, and what each sensor has in view.

A vehicle's position may be an input or states, and what a sensor looks at may be states or a fixed landmark. So all
are indices into one vector of `values`: the states, the inputs, a heading, a zero, and a landmark for each sensor.
"""

from dataclasses import dataclass

import numpy as np

from observer_nodes.compiler.link import Array
from observer_nodes.errors import SettingsError
from observer_nodes.problem import Problem
from observer_nodes.sensing.base import chosen_states, find_seeker, is_pose
from observer_nodes.sensing.experiment.fences import Fences
from observer_nodes.sensing.experiment.settings import EVERY_STATE, ExperimentSettings
from observer_nodes.sensing.goal import Goal, Subject
from observer_nodes.symbolic.description import Input


@dataclass(frozen=True)
class View:
    """What a sensor with a reach or a field of view looks at."""

    sensor: int
    target: Subject | None  # or else it is a landmark
    place: list[int]
    reach: float
    half_angle: float
    facing: float


class Scene:
    """`eye` and `heading` index the vehicle's pose. `seeker` is the input that holds it, if one does."""

    def __init__(self, problem: Problem, settings: ExperimentSettings) -> None:
        self._problem, self._settings = problem, settings
        self._inputs = inputs = problem.sizes.states
        self.heading = self._own_heading = inputs + problem.sizes.inputs
        self._zero = self.heading + 1
        self._blank = np.zeros(self._zero + 1 + 3 * problem.sizes.sensors)
        self.fences, self.seeker, self.has_heading = Fences(settings), self._find_seeker(), bool(settings.vehicle)
        pose = self._pose_states() if self.seeker is None else []
        if self.seeker:
            pose = list(range(inputs + self.seeker.offset, inputs + self.seeker.offset + self.seeker.size))
        if pose and (self.seeker.angles[-1] if self.seeker else problem.description.states[pose[-1]].angle):
            self.heading, self.has_heading = pose.pop(), True
        self.axes = len(pose)
        self.eye = self.place_of(pose)

        accuracy = settings.accuracy.get(EVERY_STATE, settings.accuracy)
        self.goal = Goal(problem, settings, accuracy, not {*problem.description.position} & {*pose})
        self.views = [view for index in range(problem.sizes.sensors) if (view := self._view_of(index))]
        if self.axes < 2 and (self.fences.polygons or self.views or any(t.standoff for t in self.goal.targets)):
            raise SettingsError(
                "A fence, a stand-off, a reach and a field of view need the vehicle's position. Name its states in "
                "sensing.pose, or set sensing.vehicle."
            )

    def place_of(self, indices: list[int]) -> list[int]:
        """Return three indices. What the vehicle's position lacks counts as zero."""
        return [*indices[: self.axes], self._zero, self._zero, self._zero][:3]

    def values(self, state: Array, inputs: Array, heading: float) -> Array:
        """`heading` counts only where neither the state nor the inputs hold it."""
        values = self._blank.copy()
        values[: self._inputs], values[self._inputs : self._own_heading] = state, inputs
        values[self._own_heading] = heading
        return values

    def outside(self, view: View, values: Array, places: Array) -> Array:
        """Return where each place lies in a view: 0 in its middle, 1 at its edge, and more beyond."""
        away = places - values[self.eye]
        turn = np.arctan2(away[..., 1], away[..., 0]) - values[self.heading] - view.facing
        angle = np.abs((turn + np.pi) % (2 * np.pi) - np.pi)
        return np.maximum(np.linalg.norm(away, axis=-1) / view.reach, angle / view.half_angle)

    def _find_seeker(self) -> Input | None:
        problem, settings = self._problem, self._settings
        if settings.vehicle:
            seeker = find_seeker(problem, settings.seeker)
            if seeker.name in settings.inputs or settings.pose or seeker.drives:
                raise SettingsError(
                    f"sensing.vehicle is for a vehicle whose pose is known, as the input '{seeker.name}'. For "
                    "one that "
                    "is part of the model, remove it, and give the limits of its commands in sensing.inputs."
                )
            return seeker
        if settings.seeker:
            return find_seeker(problem, settings.seeker)
        planned = [signal for signal in problem.description.inputs if signal.name in settings.inputs]
        moved = [signal for signal in planned if is_pose(signal) and not signal.drives]
        return moved[0] if len(moved) == 1 and not settings.pose else None

    def _pose_states(self) -> list[int]:
        description, named = self._problem.description, self._settings.pose
        if named:
            states = chosen_states(self._problem, named, "sensing.pose")
            if len(states) - description.states[states[-1]].angle not in (2, 3):
                raise SettingsError(f"sensing.pose = {list(named)}: give x, y, perhaps z, and then any heading.")
            return states
        if {*description.position} <= {*description.constants}:
            return []
        return description.position + [i for i, name in enumerate(description.state_names) if name == "yaw"]

    def _view_of(self, index: int) -> View | None:
        description = self._problem.description
        sensor = description.sensors[index]
        chosen, key = self._problem.settings.sensors[sensor.name], f"sensors.{sensor.name}"
        if not (chosen.reach or chosen.field_of_view):
            return None
        if chosen.field_of_view and not self.has_heading:
            raise SettingsError(
                f"{key}.field_of_view needs the vehicle's heading. Set sensing.vehicle, or end sensing.pose with a "
                "state that is an angle."
            )
        read = {name for names in sensor.reads for name in names}
        targets = [t for t in self.goal.targets if description.state_names[t.states[0]] in read]
        if len(targets) == 1:
            place = self.place_of(targets[0].states)
        elif not targets and not sensor.given_fields and len(sensor.given_constants) in (2, 3):
            first = self._zero + 1 + 3 * index
            self._blank[first : first + len(sensor.given_constants)] = sensor.given_constants
            place = self.place_of([first, first + 1, first + 2])
        else:
            raise SettingsError(
                f"{key} has a reach or a field of view, so it must read one of sensing.targets, or a landmark "
                "whose "
                "`origin` is given as numbers."
            )
        if targets and 0 < chosen.reach <= targets[0].standoff:
            raise SettingsError(
                f"{key}.reach = {chosen.reach:g} is within the stand-off of {targets[0].standoff:g}, so the "
                "vehicle "
                "could never read the target. Shorten the stand-off."
            )
        half_angle = chosen.field_of_view / 2 if 0 < chosen.field_of_view < 2 * np.pi else np.inf
        return View(index, next(iter(targets), None), place, chosen.reach or np.inf, half_angle, chosen.heading)
