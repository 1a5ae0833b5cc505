"""A message's rates against its own pose: the turn rate against the orientation, the velocity against the position.

Over a window, the integral of the rate must be the change of the pose. Only what most windows agree on counts, so
a pose that jumps, or a heading that a magnet pulls, shows nothing.
"""

import math
from collections import deque
from typing import Any, NamedTuple

from observer_nodes.causes import units
from observer_nodes.causes.cause import rounded
from observer_nodes.causes.physics.check import KEPT, MAJORITY, WINDOW, Check, ReadVector, consensus
from observer_nodes.messages.fields import EULER_ANGLES
from observer_nodes.messages.frames.derived import quaternion_parts
from observer_nodes.messages.frames.poses import ZERO, Pose, Vector, added, normalised, rotation_vector, turned
from observer_nodes.messages.frames.quantities import Quantity, Role
from observer_nodes.numerics.rotations import inverse, product
from observer_nodes.problem import Problem

_LEAST_WINDOWS = 6
_LONGEST_GAP = 1.5  # s between two looks, over which the rate is taken to change linearly
_LEAST_TURN, _LEAST_TRAVEL = 0.05, 0.1  # rad and m in a window, well above a pose's noise
_MAIN_AXIS = 0.6  # of a vector's size, for an axis to be judged by it. At most two have so much.
_AGREEMENT = 1.4  # the ratio within which a rate fits its pose. A filtered pose may well have corrected it by less.
_NEAR_UNIT = 1.1  # the ratio within which a factor is a known unit's
_APART, _CLOSE = 0.5, 0.2  # of a path's length: where two frames' axes put it, and where the right one does


class _Look(NamedTuple):
    stamp: int
    pose: Pose
    rate: Vector


class _RateCheck(Check):
    _POSE = ""  # what the rate is that of

    def __init__(self, vector: ReadVector, problem: Problem, parent: str) -> None:
        """`parent` begins the paths of the pose."""
        super().__init__(vector, problem)
        self._scaling = scaling = vector.reader.scaling
        self._turn = quaternion_parts(f"{parent}orientation", scaling.locate)
        self._position = Quantity({0: f"{parent}position.x"}, scaling.locate, is_bound=False)
        # Whoever has turned a sign of either has a reason, such as a mounting, that the message does not show.
        related = [
            *vector.quantity.paths,
            *self._position.paths,
            *(f"{parent}orientation.{a}" for a in EULER_ANGLES),
        ]
        self._judges_signs = all(scaling.factors.get(path, 1.0) > 0 for path in related)
        self._ratios: list[deque[float]] = [deque(maxlen=KEPT) for _ in range(3)]
        self._first: _Look | None = None
        self._last: _Look | None = None
        self._read = self._moved = ZERO

    def see(self, message: Any, stamp: int) -> None:
        rotation = normalised([float(get(message)) for get in self._turn])
        rate, position = self.vector.quantity.vector(message), self._position.vector(message)
        if not (rotation and math.isfinite(sum(rate) + sum(position))):
            return
        last, look = self._last, _Look(stamp, Pose(position, rotation), rate)
        self._last = look
        if self._first and last and 0 < (period := (stamp - last.stamp) * 1e-9) <= _LONGEST_GAP:
            self._read = added(self._read, added(last.rate, rate), period / 2)
            self._moved = added(self._moved, self._step(last.pose, look.pose))
            if stamp - self._first.stamp < WINDOW:
                return
            self._weigh(self._first.pose, look.pose)
        self._first, self._read, self._moved = look, ZERO, ZERO

    def _step(self, start: Pose, end: Pose) -> Vector:
        """The change, in the body's axes."""
        raise NotImplementedError

    def _weigh(self, start: Pose, end: Pose) -> None:
        """Take in a window."""
        raise NotImplementedError

    def _compare(self, moved: Vector) -> bool:
        """Judge each axis that is read. Return whether one is known to be right, and none to be wrong."""
        for axis in self.vector.axes:
            if all(abs(each[axis]) >= _MAIN_AXIS * math.hypot(*each) for each in (moved, self._read)):
                self._ratios[axis].append(self._read[axis] / moved[axis])
        known = {axis: consensus(self._ratios[axis], _LEAST_WINDOWS) for axis in self.vector.axes}
        ratios = {axis: r if self._judges_signs else abs(r) for axis, r in known.items() if r is not None}
        wrong = {axis: ratio for axis, ratio in ratios.items() if not 1 / _AGREEMENT < ratio < _AGREEMENT}
        self.cause = None
        if wrong:
            self._describe(wrong)
        return bool(ratios) and not wrong

    def _describe(self, wrong: dict[int, float]) -> None:
        axes, ratio, own = [*wrong], next(iter(wrong.values())), f"the change of the same messages' {self._POSE}"
        subject = self.vector.subject(axes)
        if not ratio:
            self._found(
                "scale", f"{subject} is 0 in spite of {own}: does its driver fill it in?", self._from_pose(), axes
            )
        elif 1 / _AGREEMENT < abs(ratio) < _AGREEMENT:
            finding = f"{subject} has the opposite sign of {own}. One of the two is wrong, likelier the rate."
            self._found("sign", finding, self.vector.rescaled(dict.fromkeys(axes, -1.0)), axes)
        else:
            unit = units.nearest(units.BY_ROLE[self.vector.role], 1 / ratio, _NEAR_UNIT)
            size = unit.factor if unit else rounded(1 / abs(ratio), 3)
            factors = {axis: math.copysign(size, wrong.get(axis, 1.0)) for axis in range(3)}
            times = units.spell_ratio(math.copysign(size, ratio))
            finding = f"{self.vector.subject()} reads {times} {own}{f': {unit.question}' if unit else '.'}"
            self._found("scale", finding, self.vector.rescaled(factors))

    def _from_pose(self) -> dict[str, Any]:
        """Return the settings that take the rates from the pose, for the channels that can."""
        lines: dict[str, Any] = {}
        for binding in (reader.binding for reader in self.vector.places):
            if paths := binding.pose_paths("Odometry" if self._position.exists else "Imu"):
                lines[f"{binding.key}.differential"] = True
                lines |= {f"{binding.key}.fields": paths} if binding.settings.fields else {}
        return lines


class TurnRateCheck(_RateCheck):
    _POSE = "orientation"
    _agreed = 0  # windows

    @classmethod
    def of(cls, vector: ReadVector, problem: Problem) -> Check | None:
        parent = _pose_beside(vector) if vector.role == Role.ANGULAR else None
        return check if parent is not None and (check := cls(vector, problem, parent))._turn else None

    def _step(self, start: Pose, end: Pose) -> Vector:
        return rotation_vector(product(inverse(start.rotation), end.rotation))

    def _weigh(self, start: Pose, end: Pose) -> None:
        if math.hypot(*self._moved) >= _LEAST_TURN:
            self._agreed += self._compare(self._moved)
            has_all = all(len(self._ratios[axis]) >= _LEAST_WINDOWS for axis in self.vector.axes)
            self.has_passed = not self.cause and self._agreed >= (1 if has_all else KEPT)


class VelocityCheck(_RateCheck):
    _POSE = "position"

    def __init__(self, vector: ReadVector, problem: Problem, parent: str) -> None:
        super().__init__(vector, problem, parent)
        self._in_other_axes: deque[bool] = deque(maxlen=KEPT)  # for each window that can tell
        self._has_turned = False  # or else the orientation may be a placeholder
        binding = vector.reader.binding
        # A user's own model may well take a whole velocity in the world's axes.
        kind = binding.measurement if binding.is_sensor else problem.settings.model.get("type", ":")
        self._knows_axes = len(vector.axes) == 1 or kind in ("twist", "velocity", "unicycle")

    @classmethod
    def of(cls, vector: ReadVector, problem: Problem) -> Check | None:
        if not (parent := _pose_beside(vector) if vector.role in (Role.LINEAR, Role.WORLD_VELOCITY) else None):
            return None
        return check if (check := cls(vector, problem, parent))._turn and check._position.exists else None

    def _step(self, start: Pose, end: Pose) -> Vector:
        travel = added(end.position, start.position, -1.0)
        first, second = (turned(inverse(pose.rotation), travel) for pose in (start, end))
        return added(added(ZERO, first, 0.5), second, 0.5)

    def _weigh(self, start: Pose, end: Pose) -> None:
        in_world, is_world = added(end.position, start.position, -1.0), self.vector.role == Role.WORLD_VELOCITY
        self._has_turned |= start.rotation != end.rotation or abs(end.rotation[3]) != 1
        if (length := math.hypot(*in_world)) < _LEAST_TRAVEL or not (self._has_turned or is_world):
            return
        expected, other = (in_world, self._moved) if is_world else (self._moved, in_world)
        if math.dist(expected, other) > _APART * length:
            fits, fits_other = (math.dist(self._read, each) < _CLOSE * length for each in (expected, other))
            self._in_other_axes += [fits_other] * (fits or fits_other)
        votes = self._in_other_axes
        if len(votes) < _LEAST_WINDOWS or sum(votes) < MAJORITY * len(votes):
            self.has_passed = self._compare(expected) and len(votes) >= _LEAST_WINDOWS
        elif not self._knows_axes:
            self.cause, self.has_passed = None, True
        elif is_world:
            finding = "fits the same messages' pose only in the body's axes, and `velocity` takes the world's."
            use = [f"v{'xyz'[axis]}" for axis in self.vector.axes]
            keys = [f"{reader.binding.key}.measurement" for reader in self.vector.places]
            mend = {f"{key}.{name}": value for key in keys for name, value in (("type", "twist"), ("use", use))}
            self._found("axes", f"{self.vector.subject()} {finding}", mend)
        else:
            finding = (
                "does not fit the same messages' pose: it is in the world's axes, and a twist must be in the "
                f"body's. Its driver is wrong{', but the pose can give the twist' if self._from_pose() else ''}."
            )
            self._found("axes", f"{self.vector.subject()} {finding}", self._from_pose())


def _pose_beside(vector: ReadVector) -> str | None:
    """Return how the paths of the pose begin, in an Imu or an Odometry."""
    path = vector.quantity.paths[vector.axes[0]]
    if path.startswith("angular_velocity."):
        return ""
    return "pose.pose." if path.startswith("twist.twist.") else None
