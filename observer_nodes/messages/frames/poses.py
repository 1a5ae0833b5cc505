"""Rigid motions in plain floats, which for one at a time are several times faster than arrays."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from observer_nodes.numerics.rotations import Quaternion, inverse, product, quaternion

Vector = tuple[float, float, float]
ZERO: Vector = (0.0, 0.0, 0.0)
UNTURNED: Quaternion = (0.0, 0.0, 0.0, 1.0)


class Pose(NamedTuple):
    """Where a frame is in its parent. It takes the frame's coordinates to the parent's."""

    position: Vector = ZERO
    rotation: Quaternion = UNTURNED

    @classmethod
    def from_numbers(cls, numbers: Sequence[float]) -> "Pose":
        """Take x, y, z, roll, pitch and yaw."""
        x, y, z, *angles = numbers
        return cls((x, y, z), quaternion(*angles))

    def __matmul__(self, inner: "Pose") -> "Pose":
        shift = turned(self.rotation, inner.position)
        return Pose(added(self.position, shift), product(self.rotation, inner.rotation))

    def inverse(self) -> "Pose":
        back = inverse(self.rotation)
        return Pose(scaled(turned(back, self.position), -1.0), back)

    def towards(self, other: "Pose", part: float) -> "Pose":
        """Return the pose that is this `part` of the way to another."""
        step = rotation_vector(product(inverse(self.rotation), other.rotation))
        position = added(scaled(self.position, 1 - part), other.position, part)
        return Pose(position, product(self.rotation, rotation_by(scaled(step, part))))


IDENTITY = Pose()


def added(first: Vector, second: Vector, factor: float = 1.0) -> Vector:
    return first[0] + factor * second[0], first[1] + factor * second[1], first[2] + factor * second[2]


def scaled(vector: Vector, factor: float) -> Vector:
    return factor * vector[0], factor * vector[1], factor * vector[2]


def cross(first: Vector, second: Vector) -> Vector:
    (a, b, c), (x, y, z) = first, second
    return b * z - c * y, c * x - a * z, a * y - b * x


def turned(rotation: Quaternion, vector: Vector) -> Vector:
    axis = rotation[:3]
    twice = scaled(cross(axis, vector), 2.0)
    return added(added(vector, twice, rotation[3]), cross(axis, twice))


def normalised(parts: Sequence[float]) -> Quaternion | None:
    """Return a quaternion of length 1, or None if these four numbers are no rotation."""
    (x, y, z, w), length = parts, math.hypot(*parts)
    return (x / length, y / length, z / length, w / length) if 1e-3 < length < math.inf else None


def rotation_vector(rotation: Quaternion) -> Vector:
    """Return the axis times the angle, the short way round."""
    sine, cosine = math.hypot(*rotation[:3]), rotation[3]
    return scaled(rotation[:3], math.copysign(2 * math.atan2(sine, abs(cosine)) / sine, cosine) if sine else 0.0)


def rotation_by(vector: Vector) -> Quaternion:
    angle = math.hypot(*vector)
    return (*scaled(vector, math.sin(angle / 2) / angle), math.cos(angle / 2)) if angle else UNTURNED
