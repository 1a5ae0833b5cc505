"""Rotations in a model. Users write with a matrix of symbols, and its error is a turn about the world's axes.

With R = Exp(δ) R̂, the slope of any expression by δₖ follows from ∂R/∂δₖ = [eₖ]× R, which holds at every attitude.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import sympy as sp


@dataclass(frozen=True)
class Rotation:
    angles: tuple[sp.Symbol, ...]  # the three states that store it
    matrix: sp.ImmutableMatrix
    up: sp.ImmutableMatrix  # a vector in the body's axes that points upward, or zeros

    def entries(self, values: sp.Matrix) -> dict[sp.Symbol, sp.Expr]:
        return dict(zip(self.matrix, values, strict=True))

    def slopes(self) -> list[dict[sp.Symbol, sp.Expr]]:
        """Return for each axis of the error the derivative of each symbol that it moves."""
        _, pitch, yaw = self.angles
        along, across = sp.Matrix([sp.cos(yaw), sp.sin(yaw), 0]), sp.Matrix([-sp.sin(yaw), sp.cos(yaw), 0])
        rates = along / sp.cos(pitch), across, along * sp.tan(pitch) + sp.Matrix([0, 0, 1])
        return [
            self.entries(sp.Matrix.hstack(*(sp.eye(3)[:, axis].cross(self.matrix[:, j]) for j in range(3))))
            | {angle: rate[axis] for angle, rate in zip(self.angles, rates, strict=True)}
            for axis in range(3)
        ]


def is_rotation(value: Any) -> bool:
    return isinstance(value, sp.MatrixBase) and value.shape == (3, 3)


def rotation_matrix(angles: Any) -> sp.Matrix:
    """Return the rotation by roll, pitch and yaw about fixed axes. It takes a frame's vectors to its parent's."""
    roll, pitch, yaw = angles
    return sp.rot_ccw_axis3(yaw) * sp.rot_ccw_axis2(pitch) * sp.rot_ccw_axis1(roll)


def quaternion_matrix(parts: Sequence[sp.Symbol]) -> sp.Matrix:
    x, y, z, w = parts
    return sp.Quaternion(w, x, y, z, norm=1).to_rotation_matrix(homogeneous=False)


def angles_of(R: sp.Matrix) -> list[sp.Expr]:
    """Return roll, pitch and yaw. Roll is what remains once yaw is undone, so together they are right anywhere."""
    yaw = sp.atan2(R[1, 0], R[0, 0], evaluate=False)
    sine, cosine = sp.sin(yaw, evaluate=False), sp.cos(yaw, evaluate=False)
    roll = sp.atan2(sine * R[0, 2] - cosine * R[1, 2], cosine * R[1, 1] - sine * R[0, 1], evaluate=False)
    return [roll, sp.atan2(-R[2, 0], sp.sqrt(R[0, 0] ** 2 + R[1, 0] ** 2), evaluate=False), yaw]


def turn_of(R: sp.Matrix, change: sp.Matrix) -> sp.Matrix:
    """Return the rotation vector, in the outer frame's axes, that a small change of a rotation matrix is."""
    return sp.Matrix([change[row, :].dot(R[column, :]) for row, column in ((2, 1), (0, 2), (1, 0))])
