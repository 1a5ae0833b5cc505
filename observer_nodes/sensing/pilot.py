"""The pilot: estimate and pose in, setpoints out, the same in the node and in simulation."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from observer_nodes.compiler.link import Array
from observer_nodes.errors import InputError, SettingsError
from observer_nodes.numerics.records import Status
from observer_nodes.problem import Problem
from observer_nodes.sensing.audit import Audit
from observer_nodes.sensing.base import Belief, axes_of, find_seeker, is_fresh, is_sane, usable
from observer_nodes.sensing.choice import available, setpoint_settings, type_of
from observer_nodes.sensing.coverage import Coverage
from observer_nodes.sensing.flight import Flight
from observer_nodes.sensing.goal import FOUND, Goal, Subject
from observer_nodes.sensing.law import Law
from observer_nodes.sensing.margins import Margins
from observer_nodes.symbolic.description import POSITION

_OFFBOARD_RATE = 2.0  # Hz
_LONGEST_STEP = 2  # periods; a late call must not make the setpoint leap
_SEARCH_PACE = 0.5  # of the top speed
_SEARCH_WAVE = 0.25  # of its radius, up and down: a level search could not tell above from below


@dataclass(frozen=True)
class Setpoint:
    stamp: int
    position: Array
    velocity: Array
    mode: str  # the planner's name, "hold", "sweep", "return", "search" or "rejoin"
    preview: Array  # rows of seconds from `stamp`, then position, then velocity


class Pilot:
    """Decides whether to plan, search or hold. All compiling happens here, and nothing reads a clock.

    `law` stands in for `sensing.type`. After each step, `reason` says why the planner is not flying, or is
    empty. With `enabled` false the vehicle comes to a hold. A heading among the seeker's values is left as it is.
    """

    def __init__(self, problem: Problem, law: Law | None = None) -> None:
        self.type = type_of(problem.settings)
        law = law or available()[self.type]
        self.settings = setpoint_settings(problem.settings, law.settings)
        description, seeker = problem.description, find_seeker(problem, self.settings.seeker)
        seeker = dataclasses.replace(seeker, angles=seeker.angles[: axes_of(seeker)])
        self.goal = Goal(problem, self.settings, self.settings.accuracy, seeks_position=True)
        if self.goal.targets:  # the accuracy is in metres, so it is not of any further `states`
            self.goal.judged = [target for target in self.goal.targets if target.has_accuracy]
        self.seeker = seeker.name
        self.period = round(1e9 / self.settings.rate)
        self.enabled = True
        self.reason = "no pose"

        self._flight = Flight(self.settings, seeker)
        self._guide = law.build(problem, self.settings, self._flight, self.goal)
        drift = problem.settings.inputs[seeker.name].drift.std[: seeker.size]
        self._margins = Margins(drift, seeker.size, self.settings.max_lag)
        has_reach = any(sensor.reach for sensor in problem.settings.sensors.values())
        if has_reach and self.settings.targets:
            raise SettingsError(
                "A sensor's `reach` with sensing.targets needs a sensing.vehicle, such as holonomic."
            )
        self._coverage = Coverage(problem, self.settings, self._flight) if has_reach else None
        self._audit = Audit(problem, self.goal)
        limited = self._coverage.sensors if self._coverage else ()
        self.listens_to = tuple(problem.settings.sensors) if self._audit.is_active else limited  # to `hear`
        self._size = problem.sizes.states
        self._picks = [_pick(description.state_names, target, seeker.size) for target in self.goal.targets]
        self._inputs = np.zeros(problem.sizes.inputs)
        self._places = {s.name: self._inputs[s.offset : s.offset + s.size] for s in description.inputs}
        for name in self._places:
            if value := problem.settings.inputs[name].value:
                self.see_input(name, value)

        self._belief: Belief | None = None
        self._pose = np.zeros(3)
        self._pose_stamp: int | None = None
        self._last: Setpoint | None = None
        self._search: tuple[int, Array] | None = None  # when and where it began
        self.room = 0.0, 0.0  # the widest margin inside the fence, and the distance that is kept from the estimate
        self.start_again()

    @property
    def found(self) -> Belief | None:
        """The estimate that met the last of the accuracies, once all have been met."""
        return [*self.goal.reports.values()][-1] if self.goal.is_reached else None

    @property
    def warnings(self) -> list[str]:
        if self.settings.rate > _OFFBOARD_RATE:
            return []
        return [
            f"sensing.rate = {self.settings.rate:g}: PX4 leaves its offboard mode unless setpoints come at "
            f"over {_OFFBOARD_RATE:g} Hz."
        ]

    def describe(self) -> list[str]:
        return []

    def start_again(self) -> None:
        """Forget that the target was found, and what has been swept."""
        self.goal.start_again()
        self._audit.start_again()
        if self._coverage:
            self._coverage.start_again()

    def see_estimate(self, belief: Belief) -> None:
        """Take the newest estimate. One that is not finite is ignored, so that the last one goes stale."""
        if checked := usable(belief, self._size):
            self.goal.judge(checked, self._audit.agrees)
            self._belief = self._audit.to_plan_by(checked)

    def see_pose(
        self, stamp: int, position: ArrayLike, variances: Sequence[float] = (), heading: float = math.nan
    ) -> None:
        """Take the vehicle's newest position, with any stated variances. One that is not finite is ignored."""
        if self.see_input(self.seeker, position):
            size = self._flight.seeker.size
            self._pose_stamp, self._pose[:size] = stamp, self._places[self.seeker][:size]
            self._margins.see_pose(stamp, self._pose, variances[:size])
            self._audit.see_inputs(stamp, self._inputs)

    def hear(self, stamp: int, sensor: str, values: Sequence[float], taken: int | None = None) -> None:
        """Take a reading that has come at `stamp`, and was `taken` then or earlier. Its target is in reach, even if
        the observer is dead."""
        self._audit.hear(stamp if taken is None else taken, sensor, values)
        is_placed = self._pose_stamp is not None and all(map(math.isfinite, values))
        if self._coverage and sensor in self._coverage.sensors and is_placed:
            self._coverage.hear(stamp, self._pose)

    def see_input(self, name: str, values: ArrayLike) -> bool:
        """Take another input of the model, which plans then hold constant. Return whether it was usable."""
        place, values = self._places[name], np.asarray(values, dtype=float)
        if values.shape != place.shape:
            raise InputError(f"'{name}' takes {place.size} numbers, and got {values.tolist()}.")
        if is_usable := is_sane(values):
            place[:] = values
        return is_usable

    def step(self, stamp: int) -> Setpoint | None:
        """Return where the vehicle should be one period after `stamp`. Call it once a period.

        There is no setpoint until a fresh pose in or near the fence gives a place to start from.
        """
        settings, flight = self.settings, self._flight
        elapsed = stamp - self._last.stamp if self._last else self.period
        if abs(elapsed) > _LONGEST_STEP * self.period + settings.pose_timeout * 1e9:
            self._last = self._search = None  # the stream broke off, so the vehicle may be anywhere
        elif elapsed <= 0:
            return self._last
        has_pose = is_fresh(self._pose_stamp, stamp, settings.pose_timeout)
        if self._last is None:
            if not has_pose or math.dist(self._pose, flight.nearest_inside(self._pose)) > settings.max_lag:
                self.reason = "outside the fence" if has_pose else "no pose"
                return None
            flight.start(self._pose)
            self._margins.forget_setpoints()
            elapsed = self.period

        self._leave_room()
        mode, self.reason = self._steer(stamp, has_pose)
        if mode == "hold":
            flight.brake()
        preview, size = flight.advance(min(elapsed, _LONGEST_STEP * self.period) * 1e-9), flight.seeker.size
        self._last = Setpoint(stamp, preview[0, 1 : 1 + size], preview[0, 1 + size :], mode, preview)
        if self.enabled and mode != "rejoin":
            self._margins.expect(stamp + self.period, flight.position, flight.velocity)
        else:
            self._margins.forget_setpoints()
        return self._last

    def _leave_room(self) -> None:
        """Without limits the setpoint leaps, so no vehicle could be judged by how it follows."""
        flight, belief, kept = self._flight, self._belief, []
        if self.settings.max_speed:
            flight.keep_inside(self._margins.fence)
        for target, pick in zip(self.goal.targets, self._picks, strict=True) if belief else ():
            assert belief
            motion, distance = pick @ belief.state, target.standoff
            away, reach = flight.position - motion[:3], self._coverage.reach if self._coverage else math.inf
            if distance and self.settings.max_speed:
                covariance = None if belief.covariance is None else pick[:3] @ belief.covariance @ pick[:3].T
                distance = self._margins.standoff(distance, away, covariance, reach)
            kept.append((math.hypot(*away.tolist()) - distance, distance, motion.tolist()))
        (_, distance, nearest), *others = sorted(kept) or [(0.0, 0.0, [0.0] * 6)]
        flight.target[:], flight.drift[:] = nearest[:3], nearest[3:]
        flight.keep_off(distance, [[*place[:3], least] for _, least, place in others])
        self.room = max(flight.margin.tolist()), distance

    def _steer(self, stamp: int, has_pose: bool) -> tuple[str, str]:
        """Set the path, unless it is to hold. Return the mode and the reason for it."""
        settings, flight, belief = self.settings, self._flight, self._belief
        if not has_pose:
            return "hold", "stale pose"
        if settings.max_speed and math.dist(self._pose, flight.position) > settings.max_lag:
            flight.head_for(self._pose)
            return "rejoin", "the vehicle is not following"
        if not self.enabled:
            self._search = None
            return "hold", "disabled"
        if self.goal.is_reached:
            return "hold", FOUND
        if self._coverage and self._coverage.is_silent(stamp):
            flight.drift[:] = 0.0
            return self._coverage.steer(stamp, self.room[1])
        if belief is None or not is_fresh(belief.stamp, stamp, settings.estimate_timeout):
            flight.drift[:] = 0.0
            return self._fall_back(stamp, settings.on_stale), "stale estimate" if belief else "no estimate"
        # Without limits there is no speed to search at, and the paper's circle is its own search.
        if belief.status == Status.LOST and (settings.max_speed or settings.on_lost == "hold"):
            return self._fall_back(stamp, settings.on_lost), "lost estimate"
        self._search = None
        self._guide.steer(stamp, belief, self._inputs)
        return self.type, "degraded estimate" if belief.status == Status.DEGRADED else ""

    def _fall_back(self, stamp: int, action: str) -> str:
        if action == "hold":
            return "hold"
        began, centre = self._search = self._search or (stamp, self._flight.position.copy())
        if stamp - began >= self.settings.search_time * 1e9:
            return "hold"
        radius = self.settings.search_radius
        self._flight.orbit(
            centre,
            radius,
            _SEARCH_PACE * self._flight.speed / radius,
            drift=np.zeros(3),
            wave=_SEARCH_WAVE * radius,
        )
        return "search"


def _pick(names: Sequence[str], target: Subject, axes: int) -> Array:
    """Return rows that pick a target's position and velocity from a state, with zeros for what it lacks."""
    own = [names[index] for index in target.states]
    position = list(POSITION) if {*own} <= {*POSITION} else [*own, ""][:3]
    position[axes:] = [""] * (3 - axes)
    return np.array(
        [
            [float(name == state) for state in names]
            for name in [*position, *("v" + p if p else "" for p in position)]
        ]
    )
