"""Rotations as ROS has them: quaternions (x, y, z, w), and roll, pitch and yaw about fixed axes."""

import math
from collections.abc import Iterable

import numpy as np

from observer_nodes.compiler.link import Array

Quaternion = tuple[float, float, float, float]


def quaternion(roll: float, pitch: float, yaw: float) -> Quaternion:
    about_x = math.sin(roll / 2), 0.0, 0.0, math.cos(roll / 2)
    about_y = 0.0, math.sin(pitch / 2), 0.0, math.cos(pitch / 2)
    return product((0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2)), product(about_y, about_x))


def product(outer: Iterable[float], inner: Iterable[float]) -> Quaternion:
    (a, b, c, d), (x, y, z, w) = outer, inner
    return (
        d * x + a * w + b * z - c * y,
        d * y + b * w + c * x - a * z,
        d * z + c * w + a * y - b * x,
        d * w - a * x - b * y - c * z,
    )


def inverse(rotation: Iterable[float]) -> Quaternion:
    x, y, z, w = rotation
    return -x, -y, -z, w


def matrix(rotation: Iterable[float]) -> Array:
    x, y, z, w = rotation
    return np.array(
        [
            [1 - 2 * (y * y + z * z), 2 * (x * y - z * w), 2 * (x * z + y * w)],
            [2 * (x * y + z * w), 1 - 2 * (x * x + z * z), 2 * (y * z - x * w)],
            [2 * (x * z - y * w), 2 * (y * z + x * w), 1 - 2 * (x * x + y * y)],
        ]
    )
