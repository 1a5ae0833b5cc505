"""Which vector or rotation each of a channel's values is a part of, and where its other parts are."""

import enum
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from observer_nodes.messages.fields import EULER_ANGLES, BadMessage, Getter, Locate
from observer_nodes.messages.frames.derived import quaternion_parts
from observer_nodes.messages.frames.poses import Vector, normalised
from observer_nodes.numerics.rotations import Quaternion, quaternion


class Role(enum.IntEnum):
    POSITION = 0
    ORIENTATION = 1
    WORLD_VELOCITY = 2
    LINEAR = 3  # from here on, in the sensor's own axes
    ANGULAR = 4
    FORCE = 5
    FIELD = 6


_PARENTS = {
    **dict.fromkeys(("position", "point", "translation"), Role.POSITION),
    **dict.fromkeys(("angular", "angular_velocity"), Role.ANGULAR),
    "linear": Role.LINEAR,
    "linear_acceleration": Role.FORCE,
    "magnetic_field": Role.FIELD,
}
_NAMES = {  # for messages of other packages, in order
    "gyro|angular": Role.ANGULAR,
    "accel": Role.FORCE,
    "mag": Role.FIELD,
    "vel|^v[xyz]$": Role.WORLD_VELOCITY,
    "pos|^[xyz]$": Role.POSITION,
}
_AXIS = re.compile(r"(.*[._]|[vwa]?)([xyz])|(.*\[)([012])\]|(.*\.|)(roll|pitch|yaw)")


class Part(NamedTuple):
    role: Role
    axis: int


def siblings(path: str) -> tuple[int, list[str]]:
    """Return the axis that a path names, and the paths of all three. Without an axis, there are none."""
    if not (found := _AXIS.fullmatch(path)):
        return 0, []
    if found[2]:
        return "xyz".index(found[2]), [found[1] + axis for axis in "xyz"]
    if found[4]:
        return int(found[4]), [f"{found[3]}{axis}]" for axis in range(3)]
    return EULER_ANGLES.index(found[6]), [found[5] + angle for angle in EULER_ANGLES]


def usual_part(path: str) -> Part | None:
    """Return what a field of the common message types is."""
    parent, _, leaf = path.rpartition(".")
    if leaf in EULER_ANGLES and parent:
        return Part(Role.ORIENTATION, EULER_ANGLES.index(leaf))
    role = _PARENTS.get(parent.rpartition(".")[2])
    return Part(role, "xyz".index(leaf)) if role is not None and leaf in ("x", "y", "z") else None


def named_part(path: str) -> Part | None:
    """Return what the name of any other field suggests."""
    if path in ("heading", *EULER_ANGLES):
        return Part(Role.ORIENTATION, 2 if path == "heading" else EULER_ANGLES.index(path))
    axis, paths = siblings(path)
    role = next((role for sign, role in _NAMES.items() if re.search(sign, path)), None)
    return Part(role, axis) if paths and role is not None else None


class Quantity:
    """Reads a whole vector or rotation, of which a channel may bind only some parts. The rest may be absent."""

    def __init__(self, bound: dict[int, str], locate: Locate, is_bound: bool = True) -> None:
        """`bound` has paths by axis. Unless the channel binds them, they too may be absent."""
        known = next(
            (paths for axis, path in bound.items() if (paths := siblings(path)[1])[axis:][:1] == [path]), []
        )
        self.paths = [bound.get(axis) or (known[axis] if known else "") for axis in range(3)]
        self._getters = [locate(path) if path else None for path in self.paths]
        self._is_bound = [is_bound and axis in bound for axis in range(3)]
        parent, _, leaf = self.paths[2].rpartition(".")
        self._quaternion = quaternion_parts(parent, locate) if leaf == "yaw" else []

    @property
    def exists(self) -> bool:
        return any(self._getters)

    def vector(self, message: Any) -> Vector:
        x, y, z = (_number(get, message, needed) for get, needed in zip(self._getters, self._is_bound, strict=True))
        return x, y, z

    def rotation(self, message: Any) -> Quaternion | None:
        if self._quaternion:
            return normalised([_number(get, message, False) for get in self._quaternion])
        return quaternion(*self.vector(message))


def beside(paths: Sequence[str], own: str, other: str, locate: Locate) -> Quantity | None:
    """Return the quantity whose paths are these with `other` for `own`, if the message has it."""
    if not (found := next((path.rpartition(own) for path in paths if own in path), None)):
        return None
    quantity = Quantity({2: found[0] + other}, locate, is_bound=False)
    return quantity if quantity.exists else None


def _number(get: Getter | None, message: Any, is_needed: bool) -> float:
    """Sources fill the parts that they do not measure with NaN, and tables leave them blank."""
    try:
        number = float(get(message)) if get else 0.0
    except (BadMessage, ValueError):
        if is_needed:
            raise
        return 0.0
    return number if is_needed or number - number == 0 else 0.0
