"""Where a sensor is on a body, and how both are turned. Axes and angles are those of REP 103."""

import math
from collections.abc import Sequence
from typing import Any

import sympy as sp

from observer_nodes.errors import ModelError
from observer_nodes.messages.fields import EULER_ANGLES
from observer_nodes.symbolic.description import POSITION
from observer_nodes.symbolic.model import Model
from observer_nodes.symbolic.rotations import rotation_matrix

ATTITUDE = EULER_ANGLES


def column(model: Model, names: Sequence[str]) -> sp.Matrix:
    """Return these states, with 0 for each that the model lacks, as a planar one lacks z, roll and pitch."""
    return sp.Matrix([model[name] if name in model else 0 for name in names])  # noqa: SIM401


def body_vector(model: Model, kind: str) -> sp.Matrix:
    """Return the body's velocity ("v"), angular velocity ("w") or the former's rate ("a") in its own axes."""
    return column(model, [f"body_{kind}{axis}" for axis in "xyz"])


def attitude(model: Model) -> sp.Matrix:
    """Return the rotation from the body's axes to the world's."""
    return rotation_matrix(column(model, ATTITUDE)) if model.attitude is None else model.attitude


def spin(model: Model) -> sp.Matrix:
    """Return the body's angular velocity in its own axes."""
    return body_vector(model, "w") if model.attitude is None else model.rate(model.attitude)


def body_velocity(model: Model) -> sp.Matrix:
    """Return the body's velocity in its own axes, from states in either frame."""
    if model.attitude is None or "body_vx" in model:
        return body_vector(model, "v")
    return model.attitude.T * column(model, ("vx", "vy", "vz"))


def mounting(rotation: Sequence[float]) -> sp.Matrix:
    """Return the option `rotation` as the matrix from a sensor's axes to the body's."""
    angles = three_numbers(rotation, "rotation", "roll, pitch and yaw in radians")
    if any(abs(angle) > 6.3 for angle in angles):
        raise ModelError(f"rotation = {rotation!r}: more than a full turn. Give radians, not degrees.")
    return rotation_matrix(angles)


def three_numbers(values: Any, option: str, meaning: str) -> sp.Matrix:
    """Return an option as a column. Numbers that are left off its end are 0."""
    is_list = isinstance(values, list | tuple) and len(values) <= 3
    if not is_list or not all(type(value) in (int, float) and math.isfinite(value) for value in values):
        raise ModelError(f"{option} = {values!r}: expected a list of {meaning}, such as [0.1, 0.0, 0.3].")
    return sp.Matrix([value or 0 for value in [*values, 0, 0, 0][:3]])


def lever_arm(model: Model, offset: Any) -> sp.Matrix:
    """`offset` is numbers, or fields of the message, such as those of its `mounting` in TF."""
    if isinstance(offset, list | tuple) and len(offset) == 3 and all(isinstance(path, str) for path in offset):
        return model.input("offset", 3)
    return three_numbers(offset, "offset", "x, y and z in the body's frame")


def sensor_position(model: Model, offset: Sequence[float] = ()) -> sp.Matrix:
    """Return where a sensor at `offset` in the body's frame is, in the coordinates of `model.position`."""
    arm = lever_arm(model, offset)
    shift = attitude(model) * arm if any(part != 0 for part in arm) else arm
    return model.position + sp.Matrix([shift[i] for i, name in enumerate(POSITION) if name in model])
