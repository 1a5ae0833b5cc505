"""The experiment: estimates in, commands out, the same in the node and in simulation."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from observer_nodes.compiler.link import Array
from observer_nodes.errors import InputError
from observer_nodes.estimator.memory import NEVER
from observer_nodes.numerics.records import Status
from observer_nodes.problem import Problem
from observer_nodes.sensing.audit import Audit
from observer_nodes.sensing.base import Belief, is_fresh, is_sane, usable
from observer_nodes.sensing.choice import experiment_settings
from observer_nodes.sensing.coverage import RETURNING, SWEEPING
from observer_nodes.sensing.experiment.controls import TWIST, Controls
from observer_nodes.sensing.experiment.designer import Designer
from observer_nodes.sensing.experiment.lookout import Lookout
from observer_nodes.sensing.experiment.readings import Readings
from observer_nodes.sensing.experiment.scene import Scene, View
from observer_nodes.sensing.experiment.vehicle import Tracker
from observer_nodes.sensing.goal import FOUND

NO_PLAN = "the model cannot be followed"
CRAMPED = "no plan keeps the margins"
_USUAL_TIMEOUT = 2.0  # s
_REMEMBERED = 4096  # commands, for an estimate that is older than they are
_NOTABLE = 0.5  # of a margin


@dataclass(frozen=True)
class Command:
    stamp: int
    inputs: dict[str, Array]  # the planned ones, by name
    twist: Array | None  # a vehicle's forward speed, leftward speed and turn rate
    mode: str  # "experiment", "sweep", "return", "rest" or "hold"


class Experiment:
    """Decides whether to follow a plan or to give the safe values. All compiling happens here, and nothing reads
    a clock.

    `grain` is the step of a simulator, in seconds. After each step, `reason` says what is unusual, or is
    empty. With `enabled` false the controls go to their safe values.
    """

    type = "experiment"

    def __init__(self, problem: Problem, grain: float = 0.0) -> None:
        settings = experiment_settings(problem.settings)
        self.settings, self._problem, self._prior = settings, problem, problem.prior
        self.scene, self.controls = Scene(problem, settings), Controls(problem, settings)
        self.designer = Designer(problem, settings, self.controls, self.scene, grain)
        self.goal, self.timing = self.scene.goal, self.designer.timing
        self.period = round(self.timing.period * 1e9)
        self.enabled, self.reason = True, "no estimate"
        self.listens_to = tuple(problem.settings.sensors)
        self._unseen = [] if settings.vehicle else self.designer.unseen_at_rest()
        self._audit = Audit(problem, self.goal)
        self._readings = Readings(problem, settings.sample_rate)
        self.seeker = self.scene.seeker.name if settings.vehicle and self.scene.seeker else ""
        self.needs_heading = bool(self.seeker and self.scene.seeker and not self.scene.seeker.angles[-1])
        self.warnings: list[str] = []
        self._tracker = Tracker(problem, self.scene, settings, self.controls.escape) if self.seeker else None

        watched: dict[tuple[int, ...], list[View]] = {}
        for view in self.scene.views:
            watched.setdefault(tuple(view.place), []).append(view)
        self._lookouts = [
            Lookout(self.scene, views, self._prior, self.timing.horizon) for views in watched.values()
        ]
        limited = {view.sensor for view in self.scene.views}
        self._unlimited = [sensor for i, sensor in enumerate(problem.description.sensors) if i not in limited]

        self._delay = round(1e9 * max((problem.settings.inputs[name].delay for name in settings.inputs), default=0))
        self._history: deque[tuple[int, list[float]]] = deque(maxlen=_REMEMBERED)  # when inputs began to act
        self._belief: Belief | None = None
        self._believed: int | None = None  # the stamp of the designer's belief, unless a newer estimate has come
        self._origin: int | None = None
        self._last: Command | None = None
        self._planned: int | None = None
        self._mode = "hold"
        self.start_again()

    def start_again(self) -> None:
        """Forget what has been reported, and where the vehicle has looked."""
        self.goal.start_again()
        self._audit.start_again()
        self._reached: int | None = None
        for lookout in self._lookouts:
            lookout.start_again()

    def see_estimate(self, belief: Belief) -> None:
        """Take the newest estimate. One that is not finite is ignored, so that the last one goes stale."""
        if checked := usable(belief, len(self._prior.mean)):
            is_silent = any(self._readings.is_silent(view.sensor, belief.stamp) for view in self.scene.views)
            self.goal.judge(checked, self._audit.agrees, is_silent)
            self._belief, self._believed = self._audit.to_plan_by(checked), None

    def see_input(self, name: str, values: ArrayLike) -> bool:
        """Take an input of the model, which plans hold constant. Return whether it was usable.

        A planned one counts only before the first step, as the value to start from.
        """
        place, values = self.controls.places[name], np.asarray(values, dtype=float)
        if values.shape != (place.stop - place.start,):
            raise InputError(f"'{name}' takes {place.stop - place.start} numbers, and got {values.tolist()}.")
        if (is_usable := is_sane(values)) and not (self._last and name in self.settings.inputs):
            self.controls.see(place, values)
        return is_usable

    def see_pose(
        self, stamp: int, values: ArrayLike, variances: Sequence[float] = (), heading: float = math.nan
    ) -> None:
        """Take the vehicle's newest pose: the values of `seeker`, and its `heading` if those lack one."""
        assert self._tracker
        if self.see_input(self.seeker, values):
            self._tracker.see(stamp, np.asarray(values, dtype=float), heading, variances)
            self._audit.see_inputs(stamp, self.controls.now[:-3])

    def hear(self, stamp: int, sensor: str, values: Sequence[float], taken: int | None = None) -> None:
        """Take a reading that has come at `stamp`, and was `taken` then or earlier."""
        self._audit.hear(stamp if taken is None else taken, sensor, values)
        if all(map(math.isfinite, values)):
            index = self._readings.hear(stamp, sensor)
            for lookout in self._lookouts:
                if any(view.sensor == index for view in lookout.views):
                    lookout.hear()

    def step(self, stamp: int) -> Command:
        """Return the command that is to hold from `stamp` on. Call it once a period."""
        last, timing, controls = self._last, self.timing, self.controls
        if last and 0 <= last.stamp - stamp <= self.period:
            return last
        if not last or stamp < last.stamp:  # time has begun, or begun again
            self._origin, self._planned, self._believed = stamp, None, None
            self._history.clear()
            self._history.append((NEVER, controls.now[:-3].tolist()))
        if reason := self._reason_to_stop(stamp):
            self.reason = reason
            self._rest(stamp)
        elif self._mode in ("hold", "rest") or self._is_due(stamp):
            self._explore(stamp)
        wanted = controls.safe if self._planned is None else self.designer.level_at((stamp - self._planned) * 1e-9)
        elapsed = (stamp - last.stamp) * 1e-9 if last and stamp > last.stamp else timing.period
        controls.move(wanted, min(elapsed, 2 * timing.period))  # a late call must not make a command leap

        now = controls.now.copy()
        if (inputs := now[:-3].tolist()) != self._history[-1][1]:
            self._history.append((stamp + self._delay, inputs))
        if self._tracker:
            self._tracker.expect(stamp, now[TWIST], timing.period)
        else:
            self._audit.see_inputs(stamp + self._delay, now[:-3])
        self._last = self._command(stamp, now, self._mode)
        return self._last

    def safe_command(self, stamp: int) -> Command:
        """Return the safe values themselves, for when no further command will follow."""
        return self._command(stamp, self.controls.safe, "hold")

    def _command(self, stamp: int, controls: Array, mode: str) -> Command:
        planned = {name: controls[self.controls.places[name]] for name in self.settings.inputs}
        return Command(stamp, planned, controls[TWIST] if self._tracker else None, mode)

    @property
    def pose(self) -> Array | None:
        """The vehicle's x, y and heading, as last seen."""
        return self._tracker.pose if self._tracker and self._tracker.stamp is not None else None

    @property
    def path(self) -> Array:
        """Rows of the seconds from the last plan, and the vehicle's x, y, z and heading then."""
        plan = self.designer.plan
        return plan["path"][: 0 if self._planned is None else plan["path_count"]]

    def describe(self) -> list[str]:
        """Say what is to be learnt, and the times that the model has given."""
        names, timing, controls = self._problem.description.state_names, self.timing, self.controls
        wanted = [
            names[index] + (f" to ± {accuracy:g}" if accuracy < math.inf else "")
            for subject in self.goal.subjects
            for index, accuracy in zip(subject.states, subject.accuracy, strict=True)
        ]
        safe = {name: controls.safe[controls.places[name]] for name in self.settings.inputs}
        safe |= {"the twist": controls.safe[TWIST]} if self.seeker else {}
        unseen = ", ".join(names[index] for index in self._unseen)
        return [
            *[f"With the inputs at rest, {unseen} cannot be seen well enough."] * bool(unseen),
            f"To learn: {', '.join(wanted)}." + " No accuracy is set, so it does not end." * (not self.goal.judged),
            f"It plans {timing.horizon:.3g} s ahead every {timing.replan:.3g} s, "
            f"and commands at {1 / timing.period:.3g} Hz.",
            f"Safe values: {'; '.join(f'{name} = {values.tolist()}' for name, values in safe.items())}.",
        ]

    def _reason_to_stop(self, stamp: int) -> str:
        if self._tracker and not self._has_pose(stamp):
            return "no pose" if self._tracker.stamp is None else "stale pose"
        if not self.enabled:
            return "disabled"
        return FOUND if self.goal.is_reached else self._distrust(stamp)

    def _distrust(self, stamp: int) -> str:
        """Return why the estimate is not fit to plan by, or nothing."""
        settings, belief, readings = self.settings, self._belief, self._readings
        # While no sensor has anything in view, the observer has nothing to say.
        due = stamp if self._unlimited else readings.latest
        timeout = settings.estimate_timeout or max(_USUAL_TIMEOUT, readings.shortest_silence)
        if due is not None and not (
            belief and (is_fresh(belief.stamp, due, timeout) or due < belief.stamp <= stamp)
        ):
            return "stale estimate" if belief else "no estimate"
        if self._unlimited and readings.latest is not None and not is_fresh(readings.latest, stamp, timeout):
            return "stale estimate"  # it is only a forecast
        searches = settings.on_lost == "search" or (self._tracker and not settings.on_lost)
        return "lost estimate" if belief and belief.status == Status.LOST and not searches else ""

    def _has_pose(self, stamp: int) -> bool:
        return bool(self._tracker and is_fresh(self._tracker.stamp, stamp, self.settings.pose_timeout))

    def _is_due(self, stamp: int) -> bool:
        return (
            self._planned is None or stamp - self._planned >= (self.timing.replan - 0.5 * self.timing.period) * 1e9
        )

    def _rest(self, stamp: int) -> None:
        """Give the safe values, as nearly as the limits allow where those can still be judged."""
        if self.reason == FOUND and self._reached is None:
            self._reached = stamp
        is_guided = self._can_guide_to_rest(stamp)
        if is_guided and self._mode == "rest" and not self._is_due(stamp):
            return
        self._mode = "rest" if is_guided and self._plan(stamp, is_resting=True) else "hold"
        if self._mode == "hold":
            self._drop_plan()

    def _can_guide_to_rest(self, stamp: int) -> bool:
        """A vehicle that cannot stop circles inside its fence for good. A plant that has finished gets one horizon
        to come to rest within `keep`."""
        if self._tracker:
            return self.settings.min_speed > 0 and self._has_pose(stamp)
        is_ending = self.reason == FOUND and is_fresh(self._reached, stamp, self.timing.horizon)
        return is_ending and not self._distrust(stamp)

    def _drop_plan(self) -> None:
        if self._planned is not None:
            self._planned = None
            self.designer.forget()

    def _explore(self, stamp: int) -> None:
        if not self._plan(stamp, is_resting=False):
            self._mode, self.reason = "hold", NO_PLAN
            self._drop_plan()
        elif self.designer.plan["intrusion"] > _NOTABLE:
            self.reason = CRAMPED
        elif self._mode == "experiment":
            self.reason = "lost estimate" if self._belief and self._belief.status == Status.LOST else ""

    def _plan(self, stamp: int, is_resting: bool) -> bool:
        designer, plan = self.designer, self.designer.plan
        elapsed = 0.0 if self._planned is None else (stamp - self._planned) * 1e-9
        if not self._catch_up(stamp + self._delay):
            return False
        values = self.scene.values(plan["x"], self.controls.now[:-3], 0.0)
        if self._tracker:
            self._tracker.place(stamp, values)
            designer.leave_room(self._tracker.margin)
        plan["is_resting"], self._planned = is_resting, stamp
        plan["has_rivals"] = bool(self._belief and self._belief.status in (Status.INITIALISING, Status.AMBIGUOUS))
        self._look(stamp, elapsed, values, is_resting)
        return designer.improve(elapsed, values)

    def _look(self, stamp: int, elapsed: float, values: Array, is_resting: bool) -> None:
        """Have the plan seek the first target that is wanted and out of view, best one that has been heard."""
        readings, sought, unplaced = self._readings, [], []
        for lookout in self._lookouts:
            target = lookout.view.target
            if target and target.name in self.goal.reports:
                continue
            if all(readings.is_silent(view.sensor, stamp) for view in lookout.views):
                lookout.look(values, elapsed, readings.rates)
                sought.append(lookout)
            if target and not lookout.is_placed and not self._is_always_read(target.states[0]):
                unplaced.append(target.name)
        self.designer.aim(readings.rates, unplaced)
        self._mode, self.designer.plan["place_count"] = "experiment", 0
        if sought and not is_resting:
            lookout = max(sought, key=lambda each: each.is_placed)
            self.designer.look_at(lookout.view.sensor, *lookout.places(values))
            self._mode, self.reason = ("return", RETURNING) if lookout.is_placed else ("sweep", SWEEPING)

    def _is_always_read(self, state: int) -> bool:
        name = self._problem.description.state_names[state]
        return any(name in names for sensor in self._unlimited for names in sensor.reads)

    def _catch_up(self, stamp: int) -> bool:
        """Bring the designer's belief to `stamp`, by the commands that act until then."""
        assert self._origin is not None
        if self._believed is None:
            belief = self._belief or Belief(stamp, self._prior.mean, None, Status.INITIALISING)
            covariance = self._prior.covariance if belief.covariance is None else belief.covariance
            self._believed = min(belief.stamp, stamp)
            self.designer.believe((self._believed - self._origin) * 1e-9, belief.state, covariance)
        past, end = [], stamp
        for began, inputs in reversed(self._history):
            if (start := max(began, self._believed)) < end:
                past.append([(end - start) * 1e-9, *inputs])
                end = start
            if began <= self._believed:
                break
        is_followed = self.designer.catch_up(past[::-1])
        self._believed = stamp if is_followed else None
        return is_followed
