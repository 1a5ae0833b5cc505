"""The pilot: estimate and pose in, setpoints out, the same in the node and in simulation."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from observer_nodes.compiler.link import Array
from observer_nodes.errors import InputError, SettingsError, suggest
from observer_nodes.numerics.records import Status
from observer_nodes.problem import Problem
from observer_nodes.sensing import circle, gramian
from observer_nodes.sensing.base import LARGEST, Belief, SensingSettings
from observer_nodes.sensing.coverage import Coverage
from observer_nodes.sensing.flight import Flight
from observer_nodes.sensing.margins import Margins
from observer_nodes.sensing.planner import Planner
from observer_nodes.settings.declare import parse_choice
from observer_nodes.symbolic.description import POSITION, Input

DEFAULT = "circle"
FOUND = "found"
_CONFIRMATION = 1_000_000_000  # ns for which the accuracy must hold
_LONGEST_STEP = 2  # periods; a late call must not make the setpoint leap
_SEARCH_PACE = 0.5  # of the top speed
_SEARCH_WAVE = 0.25  # of its radius, up and down: a level search could not tell above from below


def available() -> dict[str, Planner]:
    """Return every planner by name."""
    return {"circle": circle.PLANNER, "gramian": gramian.PLANNER}


@dataclass(frozen=True)
class Setpoint:
    stamp: int
    position: Array
    velocity: Array
    mode: str  # the planner's name, "hold", "sweep", "return", "search" or "rejoin"
    preview: Array  # rows of seconds from `stamp`, then position, then velocity


class Pilot:
    """Decides whether to plan, search or hold. All compiling happens here, and nothing reads a clock.

    `planner` stands in for `sensing.type`. After each step, `reason` says why the planner is not flying, or is
    empty. With `enabled` false the vehicle comes to a hold. `found` is the estimate that met `sensing.accuracy`.
    """

    def __init__(self, problem: Problem, planner: Planner | None = None) -> None:
        values, planners = problem.settings.sensing, available()
        self.type = str(values.get("type", DEFAULT))
        if self.type not in planners:
            raise SettingsError(f"sensing.type = {self.type!r}: no such planner. {suggest(self.type, planners)}")
        planner = planner or planners[self.type]
        self.settings: SensingSettings = parse_choice(
            planner.settings, values, lambda: [other.settings for other in planners.values()], "sensing."
        )
        description, seeker = problem.description, find_seeker(problem, self.settings.seeker)
        for key in ("standoff", "accuracy"):
            if getattr(self.settings, key) and not description.position:
                raise SettingsError(
                    f"sensing.{key} needs a target, and '{description.name}' has no state x, y or z."
                )
        self.seeker = seeker.name
        self.period = round(1e9 / self.settings.rate)
        self.enabled = True
        self.reason = "no pose"

        self._flight = Flight(self.settings, seeker)
        self._guide = planner.build(problem, self.settings, self._flight)
        self._margins = Margins(problem.settings.inputs[seeker.name].drift.std, seeker.size, self.settings.max_lag)
        has_reach = any(sensor.reach for sensor in problem.settings.sensors.values())
        self._coverage = Coverage(problem, self.settings, self._flight) if has_reach else None
        self.listens_to = self._coverage.sensors if self._coverage else ()  # the sensors to call `hear` for
        names = description.state_names
        self._size = len(names)
        # Rows that pick the target's position and velocity from a state, with zeros for what the model lacks.
        wanted = [*POSITION, *("v" + axis for axis in POSITION)]
        self._pick = np.array([[float(name == state) for state in names] for name in wanted])
        self._pick[[2, 5]] *= seeker.size == 3
        self._inputs = np.zeros(problem.sizes.inputs)
        self._places = {s.name: self._inputs[s.offset : s.offset + s.size] for s in description.inputs}
        for name in self._places:
            if value := problem.settings.inputs[name].value:
                self.see_input(name, value)

        self._belief: Belief | None = None
        self._target = np.zeros(6)
        self._target_covariance: Array | None = None
        self._pose = np.zeros(3)
        self._pose_stamp: int | None = None
        self._last: Setpoint | None = None
        self._search: tuple[int, Array] | None = None  # when and where it began
        self.room = 0.0, 0.0  # the widest margin inside the fence, and the distance that is kept from the estimate
        self.start_again()

    def start_again(self) -> None:
        """Forget that the target was found, and what has been swept."""
        self.found: Belief | None = None
        self._accurate_since: int | None = None
        if self._coverage:
            self._coverage.start_again()

    def see_estimate(self, belief: Belief) -> None:
        """Take the newest estimate. One that is not finite is ignored, so that the last one goes stale."""
        if belief.state.shape != (self._size,):
            raise InputError(f"The estimate has {belief.state.size} states, and the planner's model {self._size}.")
        if _is_sane(belief.state):
            usable = belief.covariance is None or np.isfinite(belief.covariance).all()
            self._belief = belief if usable else dataclasses.replace(belief, covariance=None)
            self._target, pick = self._pick @ belief.state, self._pick[:3]
            covariance = self._belief.covariance
            is_sane = covariance is not None and np.abs(covariance).max() <= LARGEST**2
            self._target_covariance = pick @ covariance @ pick.T if is_sane else None
            if self.settings.accuracy and not self.found:
                self._judge_accuracy(belief)

    def see_pose(self, stamp: int, position: ArrayLike, variances: Sequence[float] = ()) -> None:
        """Take the vehicle's newest position, with any stated variances. One that is not finite is ignored."""
        if self.see_input(self.seeker, position):
            self._pose_stamp, self._pose[: self._flight.seeker.size] = stamp, self._places[self.seeker]
            self._margins.see_pose(stamp, self._pose, variances)

    def hear(self, stamp: int, values: Sequence[float]) -> None:
        """Take a reading of one of `listens_to`. The target is in reach then, even if the observer is dead."""
        if self._coverage and self._pose_stamp is not None and all(map(math.isfinite, values)):
            self._coverage.hear(stamp, self._pose)

    def see_input(self, name: str, values: ArrayLike) -> bool:
        """Take another input of the model, which plans then hold constant. Return whether it was usable."""
        place, values = self._places[name], np.asarray(values, dtype=float)
        if values.shape != place.shape:
            raise InputError(f"'{name}' takes {place.size} numbers, and got {values.tolist()}.")
        if usable := _is_sane(values):
            place[:] = values
        return usable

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
        has_pose = _is_fresh(self._pose_stamp, stamp, settings.pose_timeout)
        if self._last is None:
            if not has_pose or math.dist(self._pose, flight.nearest_inside(self._pose)) > settings.max_lag:
                self.reason = "outside the fence" if has_pose else "no pose"
                return None
            flight.start(self._pose)
            self._margins.forget_setpoints()
            elapsed = self.period

        flight.target[:], flight.drift[:] = self._target[:3], self._target[3:]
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
        settings, flight = self.settings, self._flight
        distance = settings.standoff if self._belief else 0.0
        if settings.max_speed:
            flight.keep_inside(self._margins.fence)
            if distance:
                away, reach = flight.position - flight.target, self._coverage.reach if self._coverage else math.inf
                distance = self._margins.standoff(distance, away, self._target_covariance, reach)
        flight.keep_off(distance)
        self.room = max(flight.margin.tolist()), distance

    def _judge_accuracy(self, belief: Belief) -> None:
        covariance = self._target_covariance
        widest = math.inf if covariance is None else np.linalg.eigvalsh(covariance)[-1]
        if belief.status != Status.TRACKING or 9 * widest > self.settings.accuracy**2:
            self._accurate_since = None
        elif self._accurate_since is None or belief.stamp < self._accurate_since:
            self._accurate_since = belief.stamp
        elif belief.stamp - self._accurate_since >= _CONFIRMATION:
            self.found = belief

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
        if self.found:
            return "hold", FOUND
        if self._coverage and self._coverage.is_silent(stamp):
            flight.drift[:] = 0.0
            return self._coverage.steer(stamp, self.room[1])
        if belief is None or not _is_fresh(belief.stamp, stamp, settings.estimate_timeout):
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


def find_seeker(problem: Problem, name: str) -> Input:
    """Return the input that is the vehicle's position. `name` is `sensing.seeker`."""
    inputs = {signal.name: signal for signal in problem.description.inputs}
    varying = [other for other in inputs if not problem.settings.inputs[other].is_constant]
    name = name or (varying[0] if len(varying) == 1 else "")
    if name not in inputs:
        raise SettingsError(
            f"sensing.seeker = {name!r}: name the input that is the vehicle's position. {suggest(name, inputs)}"
        )
    if inputs[name].size not in (2, 3):
        raise SettingsError(f"sensing.seeker = {name!r}: a position has 2 or 3 values, not {inputs[name].size}.")
    return inputs[name]


def _is_sane(values: Array) -> bool:
    return all(abs(value) <= LARGEST for value in values.tolist())


def _is_fresh(seen: int | None, now: int, timeout: float) -> bool:
    """A stamp far in the future is no better than an old one."""
    return seen is not None and abs(now - seen) <= timeout * 1e9
