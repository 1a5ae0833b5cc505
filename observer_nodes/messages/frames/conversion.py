"""Turn a message's values, and their covariance, into those of the node's body in the node's frame."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from observer_nodes.compiler.link import Array
from observer_nodes.errors import SettingsError
from observer_nodes.messages.bindings import Binding
from observer_nodes.messages.fields import LOCAL_AXES, BadMessage, Locate
from observer_nodes.messages.fields import ZERO as ZERO_FIELD
from observer_nodes.messages.frames.differences import Differences
from observer_nodes.messages.frames.lookup import Frames
from observer_nodes.messages.frames.own_axes import OwnAxes
from observer_nodes.messages.frames.placement import Placement, Places
from observer_nodes.messages.frames.poses import IDENTITY, UNTURNED, ZERO, Pose, Vector, added, cross, turned
from observer_nodes.messages.frames.quantities import Part, Quantity, Role, beside, named_part, usual_part
from observer_nodes.messages.quality import IGNORED, Quality
from observer_nodes.messages.stamps import SECOND
from observer_nodes.numerics import rotations

_IN_PLACE = Places(IDENTITY, IDENTITY)
_SAME_AXIS = 0.95  # the cosine of the angle by which an axis may be turned, and still count as itself
_NEIGHBOURS = {  # what a lever arm needs, bound or not, with how its path follows from a bound one
    Role.ORIENTATION: {"position.": "orientation.yaw", "translation.": "rotation.yaw"},
    Role.POSITION: {"orientation.": "position.z", "rotation.": "translation.z"},
    Role.ANGULAR: {"linear.": "angular.z", "linear_acceleration.": "angular_velocity.z"},
}


def parts_of(binding: Binding, paths: Sequence[str]) -> list[Part | None]:
    """A value is what its path says, or else what its measurement usually reads there."""
    usual, is_stated = binding.meanings, binding.settings.convention in ("ned", "frd")
    parts = [
        None
        if path in (*LOCAL_AXES, ZERO_FIELD)
        else usual_part(path) or usual_part(meaning) or (named_part(path) if is_stated else None)
        for path, meaning in zip(paths, usual, strict=True)
    ]
    if binding.measurement == "velocity":  # a twist, but in the world's axes
        return [part and part._replace(role=Role.WORLD_VELOCITY) for part in parts]
    wanted = [name for name in ("frame_pose", "relative", "differential") if getattr(binding.settings, name)]
    pairs = zip(parts, map(usual_part, usual), strict=True)
    if not (is_stated or wanted) and any(part and meant and part != meant for part, meant in pairs):
        return [None] * len(parts)  # the fields swap axes by hand, and TF must not swap them again
    roles = {part.role for part in parts if part}
    if binding.own_axes and not roles:
        raise SettingsError(f"{binding.key}.own_axes is set, but {', '.join(paths)} has no axes. Remove it.")
    if (is_stated and not roles) or (wanted and not roles & {Role.POSITION, Role.ORIENTATION}):
        raise SettingsError(
            f"{binding.key}.{[*wanted, 'convention'][0]} is set, but {', '.join(paths)} is no part of "
            f"{'a pose' if wanted else 'a pose or of a vector that is known by its name'}. Remove it."
        )
    return parts


class Conversion:
    def __init__(
        self,
        binding: Binding,
        paths: Sequence[str],
        parts: Sequence[Part | None],
        locate: Locate,
        frames: Frames,
        factors: Mapping[str, float],
    ) -> None:
        """`factors` are those by which `locate` scales fields."""
        self._settings, self._parts = binding.settings, parts
        self.placement = Placement(binding, frames)
        bound: dict[Role, dict[int, str]] = {}
        for path, part in zip(paths, parts, strict=True):
            if part:
                bound.setdefault(part.role, {})[part.axis] = path
        self._roles = list(bound)
        self._quantities = {role: Quantity(axes, locate) for role, axes in bound.items()}
        for role, replacements in _NEIGHBOURS.items():
            for own, other in replacements.items():
                if role not in self._quantities and (found := beside(paths, own, other, locate)):
                    self._quantities[role] = found
        self._has_pose = bool({Role.POSITION, Role.ORIENTATION} & bound.keys())
        # An IMU's header names the sensor. That of a pose names the frame that the pose is in.
        self.has_world = bool(
            {Role.POSITION, Role.WORLD_VELOCITY} & self._quantities.keys() and min(bound) <= Role.WORLD_VELOCITY
        )
        self._header, self._child = locate("header.frame_id"), locate("child_frame_id")
        self._is_odometry = binding.message_type.endswith("/Odometry")  # though a table may lack its child frame
        self._is_own_pose = binding.is_sensor or not self.has_world  # an input's may be any other body's
        self._needs_world = self.has_world and not (self._settings.relative or self._settings.differential)
        self._settled: dict[tuple[str, str], Places] = {}
        self._frames, self._start = frames, frames.start
        self._first: Pose | None = None
        self._stamp = 0
        self._places = _IN_PLACE  # the latest
        self._differences = Differences() if self._settings.differential else None
        self._is_plain = not (self._settings.relative or self._differences)
        self._own_axes = OwnAxes(binding, parts, self.has_world) if binding.own_axes else None
        self._noise = None
        if binding.has_covariance:
            every = [path for role in self._roles for path in self._quantities[role].paths]
            self._noise = Quality(every, locate, weighs=True, factors=factors)

    def apply(self, message: Any, stamp: int, received: int, values: list[float]) -> None:
        """Change the values in place, and the covariance at their end if they have one."""
        names = self._frame_names(message)
        places = self._settled.get(names) or self._find(names, stamp, received)
        absent = self._own_axes.absent(places) if self._own_axes else ()
        if places is not _IN_PLACE or not self._is_plain:
            self._move(message, stamp, places, values)
        for index in absent:
            values[index] = math.nan

    def _move(self, message: Any, stamp: int, places: Places, values: list[float]) -> None:
        (world, mount), found = places, {}
        spin = self._read(Role.ANGULAR, message, mount)
        for role in self._roles:
            if role >= Role.WORLD_VELOCITY:
                found[role] = self._read(role, message, world if role == Role.WORLD_VELOCITY else mount)
        if Role.LINEAR in found:
            found[Role.LINEAR] = added(found[Role.LINEAR], cross(spin, mount.position), -1.0)
        if Role.FORCE in found:
            found[Role.FORCE] = added(found[Role.FORCE], cross(spin, cross(spin, mount.position)), -1.0)
        covariance = self._covariance(message)
        if self._has_pose:
            pose, world = self._pose(message, stamp, world, mount)
            found[Role.POSITION] = pose.position
            found[Role.ORIENTATION] = rotations.euler_angles(pose.rotation)
        if covariance is not None:
            covariance = self._turn(covariance, world, mount)
        if self._differences:
            found[Role.POSITION], found[Role.ORIENTATION], noise = self._differences.velocities(
                stamp, pose, self._pose_variances(covariance)
            )
            if covariance is not None:
                covariance = np.diag(np.concatenate([noise[3 * role : 3 * role + 3] for role in self._roles]))
        for index, part in enumerate(self._parts):
            if part:
                values[index] = found[part.role][part.axis]
        if covariance is not None:
            self._write(covariance, values)

    @property
    def keeps_axes(self) -> bool:
        """Whether each value is still mainly the message's own, but for its sign."""
        turns = (rotations.matrix(pose.rotation) for pose in self._places)
        return self._is_plain and all(np.abs(turn.diagonal()).min() > _SAME_AXIS for turn in turns)

    def leaves_alone(self, message: Any) -> bool:
        """Whether `apply` is known to change no message in the frames of this one."""
        is_whole = not self._own_axes or self._own_axes.is_whole_in_place
        return is_whole and self._is_plain and self._settled.get(self._frame_names(message)) is _IN_PLACE

    def _frame_names(self, message: Any) -> tuple[str, str]:
        return self._header(message) if self._header else "", self._child(message) if self._child else ""

    def _find(self, names: tuple[str, str], stamp: int, received: int) -> Places:
        header, child = (name.lstrip("/") for name in names)
        world = header if self._needs_world else ""
        sensor = (
            (child if self._child or self.has_world or self._is_odometry else header) if self._is_own_pose else ""
        )
        places = self.placement.places(world, sensor, header if self.has_world else sensor, stamp, received)
        places = self._places = _IN_PLACE if places == _IN_PLACE else places
        if self.placement.is_settled(world, sensor) and len(self._settled) < 100:
            self._settled[names] = places
        return places

    def _read(self, role: Role, message: Any, frame: Pose) -> Vector:
        return turned(frame.rotation, self._quantities[role].vector(message)) if role in self._quantities else ZERO

    def _pose(self, message: Any, stamp: int, world: Pose, mount: Pose) -> tuple[Pose, Pose]:
        """Return the body's pose, and the whole of the motion that was applied on the world's side."""
        position, orientation = self._quantities.get(Role.POSITION), self._quantities.get(Role.ORIENTATION)
        rotation = orientation.rotation(message) if orientation else None
        pose = Pose(position.vector(message) if position else ZERO, rotation or UNTURNED)
        # Without an orientation, nothing tells which way the lever arm points.
        pose = world @ pose @ mount.inverse() if rotation else Pose((world @ pose).position)
        if not self._settings.relative:
            return pose, world
        has_looped = stamp < self._stamp - SECOND  # as a bag does
        if not self._first or has_looped or self._start is not self._frames.start:
            if not abs(sum(pose.position) + sum(pose.rotation)) < 1e100:
                raise BadMessage("malformed", "its pose is not finite")
            self._start = self._frames.start
            start = IDENTITY if has_looped else self._start if rotation else Pose(self._start.position)
            self._first = start @ pose.inverse()
        self._stamp = stamp
        return self._first @ pose, self._first @ world

    def _covariance(self, message: Any) -> Array | None:
        if not self._noise:
            return None
        size = 3 * len(self._roles)
        return np.array(self._noise.covariance(message)).reshape(size, size).clip(-IGNORED, IGNORED)

    def _turn(self, covariance: Array, world: Pose, mount: Pose) -> Array:
        """A variance that draws on an unknown one is unknown. That of an angle turns as the body's axes do."""
        turn = np.zeros_like(covariance)
        for start, role in zip(range(0, len(turn), 3), self._roles, strict=True):
            frame = world if role in (Role.POSITION, Role.WORLD_VELOCITY) else mount
            turn[start : start + 3, start : start + 3] = rotations.matrix(frame.rotation)
        is_known = turn**2 @ (covariance.diagonal() == 0) < 0.01
        turn *= is_known[:, None]
        return turn @ covariance @ turn.T

    def _pose_variances(self, covariance: Array | None) -> Array:
        variances = np.zeros(6)
        for start, role in zip(range(0, 6, 3), self._roles if covariance is not None else (), strict=False):
            assert covariance is not None
            variances[3 * role : 3 * role + 3] = covariance.diagonal()[start : start + 3]
        return variances

    def _write(self, covariance: Array, values: list[float]) -> None:
        count = len(self._parts)
        rows = [3 * self._roles.index(part.role) + part.axis if part else None for part in self._parts]
        start, entries = len(values) - count**2, covariance.tolist()
        for i, row in enumerate(rows):
            for j, column in enumerate(rows):
                if row is not None and column is not None:
                    values[start + i * count + j] = entries[min(row, column)][max(row, column)]
                elif row is not None or column is not None:
                    values[start + i * count + j] = 0.0
