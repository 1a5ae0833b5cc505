"""Rotations as ROS has them: quaternions (x, y, z, w), and roll, pitch and yaw about fixed axes.

A rotation is stored as its three angles, which lose nothing at any attitude. Only their rates are singular, at a
pitch of ±90°, so no arithmetic is done on them: a change is a rotation vector in the world's axes. The kernels here
also run as plain Python.
"""

import math
from collections.abc import Iterable

import numpy as np

from observer_nodes.compiler.link import Array, inline, kernel
from observer_nodes.numerics.linalg import wrap

Quaternion = tuple[float, float, float, float]
Triple = tuple[float, float, float]


@kernel
def quaternion(roll: float, pitch: float, yaw: float) -> Quaternion:
    sr, sp, sy = math.sin(0.5 * roll), math.sin(0.5 * pitch), math.sin(0.5 * yaw)
    cr, cp, cy = math.cos(0.5 * roll), math.cos(0.5 * pitch), math.cos(0.5 * yaw)
    return (
        sr * cp * cy - cr * sp * sy,
        cr * sp * cy + sr * cp * sy,
        cr * cp * sy - sr * sp * cy,
        cr * cp * cy + sr * sp * sy,
    )


@kernel
def euler_angles(rotation: Iterable[float]) -> Triple:
    """Return roll, pitch and yaw of a quaternion of any length but zero.

    Near a pitch of ±90° only the sum or the difference of roll and yaw counts, so those are what is computed.
    """
    x, y, z, w = rotation
    half_sum, half_difference = math.atan2(z + x, w - y), math.atan2(z - x, w + y)
    cosine = math.sqrt(((w + y) ** 2 + (z - x) ** 2) * ((w - y) ** 2 + (z + x) ** 2))
    pitch = math.atan2(2.0 * (w * y - z * x), cosine)
    return wrap(half_sum - half_difference), pitch, wrap(half_sum + half_difference)


@inline
def product(outer: Iterable[float], inner: Iterable[float]) -> Quaternion:
    (a, b, c, d), (x, y, z, w) = outer, inner
    return (
        d * x + a * w + b * z - c * y,
        d * y + b * w + c * x - a * z,
        d * z + c * w + a * y - b * x,
        d * w - a * x - b * y - c * z,
    )


@inline
def inverse(rotation: Iterable[float]) -> Quaternion:
    x, y, z, w = rotation
    return -x, -y, -z, w


@inline
def exponential(x: float, y: float, z: float) -> Quaternion:
    """Return the rotation about this vector by its length."""
    squared = x * x + y * y + z * z
    if squared < 2.5e-3:
        scale = 0.5 - squared * (1 / 48 - squared * (1 / 3840))
        w = 1.0 - squared * (1 / 8 - squared * (1 / 384 - squared * (1 / 46080)))
    else:
        angle = math.sqrt(squared)
        scale, w = math.sin(0.5 * angle) / angle, math.cos(0.5 * angle)
    return scale * x, scale * y, scale * z, w


@inline
def logarithm(rotation: Iterable[float]) -> Triple:
    """Return the shortest rotation vector of a unit quaternion."""
    x, y, z, w = rotation
    sine = math.sqrt(x * x + y * y + z * z)
    scale = math.copysign(2.0 * math.atan2(sine, abs(w)) / sine if sine > 1e-150 else 2.0, w)
    return scale * x, scale * y, scale * z


@kernel
def turn(start: Array, first: int, x: float, y: float, z: float, result: Array) -> None:
    """Set the angles from `first` on in `result` to those of `start`, turned by a rotation vector."""
    turned = product(exponential(x, y, z), quaternion(start[first], start[first + 1], start[first + 2]))
    result[first], result[first + 1], result[first + 2] = euler_angles(turned)


@kernel
def turn_between(start: Array, end: Array, first: int) -> Triple:
    """Return the rotation vector that takes the angles from `first` on in `start` to those in `end`."""
    back = inverse(quaternion(start[first], start[first + 1], start[first + 2]))
    return logarithm(product(quaternion(end[first], end[first + 1], end[first + 2]), back))


@inline
def to_vector_rate(so_far: Array, first: int, rate: Array) -> None:
    """Change an angular velocity into the rate of the rotation vector `so_far`. It is exact to the fifth order."""
    x, y, z = so_far[first], so_far[first + 1], so_far[first + 2]
    a, b, c = rate[first], rate[first + 1], rate[first + 2]
    u, v, w = y * c - z * b, z * a - x * c, x * b - y * a
    weight = 1 / 12 + (x * x + y * y + z * z) / 720
    rate[first] = a - 0.5 * u + weight * (y * w - z * v)
    rate[first + 1] = b - 0.5 * v + weight * (z * u - x * w)
    rate[first + 2] = c - 0.5 * w + weight * (x * v - y * u)


def matrix(rotation: Iterable[float]) -> Array:
    x, y, z, w = rotation
    return np.array(
        [
            [1 - 2 * (y * y + z * z), 2 * (x * y - z * w), 2 * (x * z + y * w)],
            [2 * (x * y + z * w), 1 - 2 * (x * x + z * z), 2 * (y * z - x * w)],
            [2 * (x * z - y * w), 2 * (y * z + x * w), 1 - 2 * (x * x + y * y)],
        ]
    )


def quaternions(angles: Array) -> Array:
    """`quaternion` for many rotations, each along the last axis."""
    roll, pitch, yaw = np.moveaxis(0.5 * angles, -1, 0)
    about_x, about_y = (np.sin(roll), 0.0, 0.0, np.cos(roll)), (0.0, np.sin(pitch), 0.0, np.cos(pitch))
    return np.stack(product((0.0, 0.0, np.sin(yaw), np.cos(yaw)), product(about_y, about_x)), axis=-1)


def turns_between(starts: Array, ends: Array) -> Array:
    """`turn_between` for many rotations, each along the last axis."""
    start, end = (np.moveaxis(quaternions(angles), -1, 0) for angles in (starts, ends))
    *axis, w = product(end, inverse(start))
    sine = np.maximum(np.linalg.norm(axis, axis=0), 1e-150)
    return np.moveaxis(np.array(axis) * np.copysign(2 * np.arctan2(sine, np.abs(w)) / sine, w), 0, -1)


def turned(starts: Array, vectors: Array) -> Array:
    """`turn` for many rotations, each along the last axis."""
    half = 0.5 * np.linalg.norm(vectors, axis=-1)
    change = *(np.moveaxis(vectors, -1, 0) * 0.5 * np.sinc(half / np.pi)), np.cos(half)
    x, y, z, w = product(change, np.moveaxis(quaternions(starts), -1, 0))
    plus, minus = (w - y) + 1j * np.add(z, x), (w + y) + 1j * np.subtract(z, x)
    half_sum, half_difference = np.angle(plus), np.angle(minus)
    pitch = np.arctan2(2 * (w * y - z * x), np.abs(plus * minus))
    angles = np.stack([half_sum - half_difference, pitch, half_sum + half_difference], axis=-1)
    return np.angle(np.exp(1j * angles))
