"""Keeps the plan: fills the kernels' record from the settings, and has it improved from each new belief."""

import dataclasses
import math
from collections.abc import Collection, Sequence

import numpy as np

from observer_nodes.analysis.box import sensor_constants
from observer_nodes.compiler.early import start_kernel
from observer_nodes.compiler.link import Array
from observer_nodes.errors import SettingsError
from observer_nodes.numerics.records import allocate
from observer_nodes.problem import Problem
from observer_nodes.sensing.base import LARGEST, chosen_states
from observer_nodes.sensing.experiment.controls import Controls
from observer_nodes.sensing.experiment.plan import LEGS, PAST, layout
from observer_nodes.sensing.experiment.readings import USUAL_RATE
from observer_nodes.sensing.experiment.scene import Scene
from observer_nodes.sensing.experiment.search import improve
from observer_nodes.sensing.experiment.settings import ExperimentSettings
from observer_nodes.sensing.experiment.timing import USUAL_PERIOD, choose_timing, half_range
from observer_nodes.sensing.goal import DEVIATIONS

_SPARE = 0.02  # of a limit's range, for what the model and the steps of a rollout leave out
_LATENCY = 0.5  # s for which a vehicle may go on at its top speed before a command takes hold
_TOLERANCE, _MOST_STEPS = 1e-4, 200  # of the integrator, in one step of a rollout
_OPENING_SEARCHES = 10
_PLANNING_TIME = 0.06  # of the time between plans, and of no more than a slow command period
_OVERRUN = 1.25  # of that, since a search ends only after the trial that has used it up


class Designer:
    """`plan` is the record. Set its belief, `catch_up` with the commands since, and `improve` it."""

    def __init__(
        self, problem: Problem, settings: ExperimentSettings, controls: Controls, scene: Scene, grain: float
    ) -> None:
        self._problem, self._controls, self._scene = problem, controls, scene
        self._plans, self._random = allocate(layout(problem.sizes)), np.random.default_rng(0)
        self.plan = plan = self._plans[0]
        plan["model"], plan["given"] = problem.model_values(), sensor_constants(problem)
        plan["model"]["tolerance"], plan["model"]["max_steps"] = _TOLERANCE, _MOST_STEPS
        for name in ("low", "high", "rate", "safe", "top_speed", "curvature"):
            plan[name] = getattr(controls, name)
        plan["free"][: len(controls.free)], plan["free_count"] = controls.free, len(controls.free)
        self._set_scene(settings)
        self._set_keep(settings)
        self._weights = np.zeros_like(plan["weight"])
        for index, sensor in enumerate(problem.description.sensors):
            if not sensor.given_fields:  # what a message's other fields will hold cannot be foreseen
                self._weights[index, : sensor.size] = problem.sensor_std(index) ** -2.0
        if not self._weights.any():
            raise SettingsError("An experiment needs a sensor that takes no further fields from its own message.")

        self._improve = start_kernel(
            improve, problem.bindings, [self._plans], f"the experiment on '{problem.description.name}'"
        )
        self.timing = timing = choose_timing(problem, settings, controls, scene, self._response, grain)
        for name in {field.name for field in dataclasses.fields(timing)} - {"replan"}:
            plan[name] = getattr(timing, name)
        self._budget = round(
            _PLANNING_TIME
            * min(timing.replan, max(timing.period, USUAL_PERIOD), 2 * USUAL_PERIOD)
            / _evaluation_time(problem)
        )
        self.forget()
        if not settings.vehicle:
            self._open(settings)

    def _open(self, settings: ExperimentSettings) -> None:
        """A first plan has no earlier ones to build on, so make those now. If they take long, plan less often."""
        prior, timing, work = self._problem.prior, self.timing, 0
        self.aim(np.full(len(self._weights), settings.sample_rate or USUAL_RATE), ())
        self.believe(0.0, prior.mean, prior.covariance)
        for _ in range(_OPENING_SEARCHES):
            self.improve(0.0, self._scene.values(prior.mean, self._controls.now[:-3], 0.0))
            work = max(work, int(self.plan["model"]["evaluations"]))
        needed = work * _evaluation_time(self._problem) / (_OVERRUN * _PLANNING_TIME)
        replan = max(timing.replan, timing.period * math.ceil(needed / timing.period))
        self.timing, self.plan["reaction"] = (
            dataclasses.replace(timing, replan=replan),
            max(timing.reaction, 2 * replan),
        )

    def forget(self) -> None:
        """Start from the plan that holds the safe values."""
        self.plan["durations"], self.plan["levels"] = self.timing.horizon, self._controls.safe

    def believe(self, t: float, state: Array, covariance: Array) -> None:
        plan = self.plan
        plan["t"], plan["x"], plan["P"], plan["spread"] = t, state, covariance, covariance

    def catch_up(self, past: Sequence[Sequence[float]]) -> bool:
        """Move the belief over rows of a duration and the inputs. Return whether the model could be followed."""
        plan = self.plan
        plan["budget"] = 0
        for first in range(0, len(past), PAST):
            rows = past[first : first + PAST]
            plan["past"][: len(rows)], plan["past_count"] = rows, len(rows)
            if self._improve(self._plans) == math.inf:
                plan["past_count"] = 0
                return False
        return bool(np.isfinite(plan["x"]).all() and np.isfinite(plan["P"]).all())

    def aim(self, rates: Array, unplaced: Collection[str]) -> None:
        """Set what is still to be learnt. The targets that are `unplaced` have no estimate to plan by."""
        plan, scene = self.plan, self._scene
        plan["weight"], plan["scales"] = self._weights * rates[:, None], self._scales
        for subject in scene.goal.subjects:
            if subject.name in scene.goal.reports or subject.name in unplaced:
                plan["scales"][subject.states] = 0.0
        for index, target in enumerate(scene.goal.targets):
            plan["standoffs"][index] = 0.0 if target.name in unplaced else target.standoff
        for view in scene.views:
            if view.target and view.target.name in unplaced:
                plan["weight"][view.sensor] = 0.0

    def look_at(self, sensor: int, places: Array, chances: Array) -> None:
        plan, count = self.plan, len(places)
        plan["looker"], plan["place_count"], plan["places"][:count], plan["chances"][:count] = (
            sensor,
            count,
            places,
            chances,
        )

    def leave_room(self, margin: float) -> None:
        """Keep a vehicle this much further from its fence and its targets."""
        self.plan["spare"] = self._spare + margin if self._spare else 0.0

    def improve(self, elapsed: float, values: Array) -> bool:
        """Drop the first `elapsed` seconds of the plan, and improve the rest. Return whether there is a plan."""
        plan = self.plan
        ends, first = np.cumsum(plan["durations"]) - elapsed, self._leg_at(elapsed)
        order = np.minimum(np.arange(LEGS) + first, LEGS - 1)
        plan["durations"], plan["levels"] = plan["durations"][order], plan["levels"][order]
        plan["durations"][0] = max(ends[first], self.timing.period)
        plan["now"], plan["values"], plan["budget"] = self._controls.now, values, self._budget
        self._random.random(out=plan["draws"])
        return bool(self._improve(self._plans) < math.inf)

    def unseen_at_rest(self) -> list[int]:
        """Return the states to learn that a horizon with the safe values would leave short of their accuracy, or
        without one, less than halved in deviation. It spoils the belief."""
        plan, prior, timing, controls = self.plan, self._problem.prior, self.timing, self._controls
        inputs = np.where(controls.is_planned, controls.safe, controls.now)[:-3]
        self.believe(0.0, prior.mean, prior.covariance)
        plan["values"], plan["is_offline"] = self._scene.values(prior.mean, inputs, 0.0), True
        self.catch_up([[timing.stage, *inputs]] * round(timing.horizon / timing.stage))
        plan["is_offline"], left, first = False, np.sqrt(plan["P"].diagonal()), np.sqrt(prior.covariance.diagonal())
        return [
            index
            for subject in self._scene.goal.subjects
            for index, accuracy in zip(subject.states, subject.accuracy, strict=True)
            if not left[index] <= (accuracy / DEVIATIONS if accuracy < np.inf else first[index] / 2)
        ]

    def level_at(self, elapsed: float) -> Array:
        return self.plan["levels"][self._leg_at(elapsed)]

    def _leg_at(self, elapsed: float) -> int:
        ends = self.plan["durations"].cumsum()
        return min(int(ends.searchsorted(elapsed + 0.5 * self.timing.period)), LEGS - 1)

    def _response(self, state: Array, inputs: Array, duration: float) -> Array | None:
        self.believe(0.0, state, np.zeros_like(self.plan["P"]))
        return self.plan["x"].copy() if self.catch_up([[duration, *inputs]]) else None

    def _set_scene(self, settings: ExperimentSettings) -> None:
        plan, scene, prior = self.plan, self._scene, self._problem.prior
        plan["eye"], plan["heading"], plan["reach"], plan["half_angle"] = scene.eye, scene.heading, np.inf, np.inf
        for view in scene.views:
            plan["seen"][view.sensor] = view.place
            for name in ("reach", "half_angle", "facing"):
                plan[name][view.sensor] = getattr(view, name)
        self._scales = np.zeros(len(prior.mean))
        for index, subject in enumerate(scene.goal.subjects):
            first = np.sqrt(prior.covariance.diagonal()[subject.states])  # without an accuracy, all shrink alike
            first = np.full_like(first, first.max()) if subject.is_target else first
            self._scales[subject.states] = np.where(
                subject.accuracy < np.inf, DEVIATIONS / subject.accuracy, 1 / first
            )
            plan["subject"][subject.states], plan["floors"][index] = index, subject.has_accuracy
        plan["subjects"] = len(scene.goal.subjects)

        scene.fences.write(plan["fences"])
        sizes = [
            size for corners, _ in scene.fences.polygons for size in np.ptp(corners, axis=0) if 0 < size < LARGEST
        ]
        for index, target in enumerate(scene.goal.targets):
            # Doubt must not keep the vehicle out of reach, or a vague estimate would stay vague.
            reach = min((view.reach for view in scene.views if view.target is target), default=np.inf)
            plan["targets"][index] = scene.place_of(target.states)
            plan["most_doubt"][index] = min(target.standoff, 0.5 * (reach - target.standoff))
            sizes += [2 * target.standoff] if target.standoff else []
        self._spare = _SPARE * max(sizes, default=0.0)
        if settings.vehicle:
            self._spare = _LATENCY * settings.max_speed
            plan["braking"] = 0.0 if settings.min_speed > 0 else 0.5 / self._controls.rate[-3]
        self.leave_room(0.0)

    def _set_keep(self, settings: ExperimentSettings) -> None:
        for name, (low, high) in settings.keep.items():
            (index,) = chosen_states(self._problem, [name], "sensing.keep")
            self.plan["keep_low"][index], self.plan["keep_high"][index] = low, high
            self.plan["keep_spare"][index] = _SPARE * 2 * half_range(self._problem, index, low, high)


def _evaluation_time(problem: Problem) -> float:
    """Return the seconds that one evaluation of the model and its covariance takes on a desktop core."""
    states = problem.sizes.states
    return 1e-9 * (60 + 4.0 * states**2 + 0.1 * states**3 + 0.01 * problem.code_size)
