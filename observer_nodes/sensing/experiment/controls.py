"""The values that an experiment commands, and their limits. Every command passes here, so no plan can break them.

A vector of controls is the model's inputs u, then a vehicle's twist: its forward speed, its leftward speed and its
turn rate. Those that are not planned have no range, and stay as they were last seen.
"""

import math

import numpy as np

from observer_nodes.compiler.link import Array
from observer_nodes.errors import SettingsError, suggest
from observer_nodes.problem import Problem
from observer_nodes.sensing.experiment.settings import ExperimentSettings, PlannedInput

TWIST = slice(-3, None)
_USUAL_TURN_RATE = 1.0  # rad/s


class Controls:
    """`now` is the last command. `places` has the slice of each input by name. `escape` is the seconds that a
    vehicle needs to stop, or else to turn back."""

    def __init__(self, problem: Problem, settings: ExperimentSettings) -> None:
        size = problem.sizes.inputs + 3
        self.low, self.high, self.safe, self.now = np.zeros((4, size))
        self.rate, self.is_planned = np.full(size, np.inf), np.zeros(size, bool)
        self.places = {s.name: slice(s.offset, s.offset + s.size) for s in problem.description.inputs}
        self.top_speed, self.escape = settings.max_speed, 0.0
        self.curvature = 1 / settings.turning_radius if settings.turning_radius else 0.0  # 0 is no limit
        for name, chosen in settings.inputs.items():
            if name not in self.places:
                raise SettingsError(f"sensing.inputs.{name}: there is no such input. {suggest(name, self.places)}")
            if problem.settings.inputs[name].is_constant:
                raise SettingsError(
                    f"inputs.{name} is a constant, so the observer would not hear of its commands. Give it a "
                    "`topic`."
                )
            self._limit_input(f"sensing.inputs.{name}", self.places[name], chosen)
        if settings.vehicle:
            self._limit_vehicle(settings)
        self.free = np.flatnonzero(self.high > self.low)
        if not len(self.free):
            raise SettingsError("sensing.inputs leaves nothing to plan. Give an input a `high` above its `low`.")
        self.now[:] = self.safe
        for name, place in self.places.items():
            if value := problem.settings.inputs[name].value:
                self.see(place, np.array(value))

    def see(self, place: slice, values: Array) -> None:
        """Take the present values of some controls."""
        self.now[place] = np.where(
            self.is_planned[place], np.clip(values, self.low[place], self.high[place]), values
        )

    def move(self, wanted: Array, dt: float) -> None:
        """Go toward `wanted` for `dt` seconds, as far as the limits allow."""
        wanted = np.where(np.isfinite(wanted), wanted, self.safe).clip(self.low, self.high)
        if (speed := math.hypot(wanted[-3], wanted[-2])) > self.top_speed:
            wanted[-3:-1] *= self.top_speed / speed
        change = (wanted - self.now) * self.is_planned
        lacking = np.maximum(np.abs(change) / (self.rate * dt), 1.0)
        lacking[-3:-1] = max(lacking[-3:-1])  # the velocity changes along a line, which stays within the top speed
        self.now[:] = np.where(self.is_planned & (lacking == 1.0), wanted, self.now + change / lacking)
        if self.curvature:
            tightest = self.curvature * abs(self.now[-3])
            self.now[-1] = min(max(self.now[-1], -tightest), tightest)

    def _limit_input(self, key: str, place: slice, chosen: PlannedInput) -> None:
        size = place.stop - place.start
        for name in ("low", "high", "rate", "safe"):
            values = getattr(chosen, name)
            if len(values) not in (1, size) and (values or name in ("low", "high")):
                raise SettingsError(f"{key}.{name} = {list(values)}: give one number, or one for each of {size}.")
        self.low[place], self.high[place], self.rate[place] = chosen.low, chosen.high, chosen.rate or np.inf
        low, high, self.is_planned[place] = self.low[place], self.high[place], True
        if (low > high).any():
            raise SettingsError(f"{key}.low = {list(chosen.low)} is above its high, {list(chosen.high)}.")
        self.safe[place] = chosen.safe or np.clip(0.0, low, high)
        if ((self.safe[place] < low) | (self.safe[place] > high)).any():
            raise SettingsError(f"{key}.safe = {list(chosen.safe)}: it must lie between `low` and `high`.")

    def _limit_vehicle(self, settings: ExperimentSettings) -> None:
        """A vehicle that cannot stop is safest in its slowest and tightest circle."""
        top, least, acceleration = settings.max_speed, settings.min_speed, settings.max_acceleration
        turn = min(filter(None, [settings.max_turn_rate, top * self.curvature]), default=_USUAL_TURN_RATE)
        sideways = 0.0
        if settings.vehicle == "holonomic":
            least, sideways, acceleration = -top, top, acceleration / math.sqrt(2)
        self.low[TWIST], self.high[TWIST] = (least, -sideways, -turn), (top, sideways, turn)
        self.rate[-3:-1], self.is_planned[TWIST] = acceleration, True
        self.escape = math.pi / turn if least > 0 else top / acceleration
        if least > 0:
            self.safe[TWIST] = least, 0.0, min(turn, least * self.curvature or turn)
