"""Measurements of a position, for any model that has one. `origin` is where the seeker or anchor is."""

from collections.abc import Sequence
from typing import Any

import sympy as sp

from observer_nodes.errors import ModelError
from observer_nodes.models.frames import attitude, mounting, sensor_position
from observer_nodes.symbolic.measurement import Measurement
from observer_nodes.symbolic.model import Model

# A length has no derivative at zero. This keeps it finite there, and changes a metre by less than rounding.
_SOFTENING = 1e-9


def length(vector: Any) -> sp.Expr:
    """Return the Euclidean length of a column, with a finite derivative everywhere."""
    return sp.sqrt(vector.dot(vector) + _SOFTENING**2)


def from_origin(model: Model, offset: Sequence[float] = ()) -> sp.Matrix:
    """Return the model's position, or that of a sensor at `offset` on it, relative to the input `origin`."""
    return sensor_position(model, offset) - model.input("origin", len(model.position))


def calibrated(model: Model, distance: sp.Expr, scale: bool | str, bias: bool | str) -> sp.Expr:
    """Return scale · distance + bias. True estimates one for all sensors; a name gives a state of its own."""
    if scale:
        distance *= model.unknown(scale if isinstance(scale, str) else "range_scale", initial=1.0, std=0.1)
    if bias:
        distance += model.unknown(bias if isinstance(bias, str) else "range_bias", std=0.5)
    return distance


def distance(
    model: Model,
    scale: bool | str = False,
    bias: bool | str = False,
    offset: Sequence[float] = (),
    height: float = 0,
) -> Measurement:
    """The distance from `origin`, with the states `range_scale` and `range_bias` if asked for.

    `offset` is the radio's place on the body. For a model without z, `height` is the origin's above the radio.
    """
    if type(height) not in (int, float) or (height and "z" in model):
        raise ModelError(
            f"height = {height!r}: expected a number, and a model without z. With z, it is in `origin`."
        )
    return Measurement(calibrated(model, length(sp.Matrix([*from_origin(model, offset), height])), scale, bias))


def squared_distance(model: Model) -> Measurement:
    """The square of the distance from `origin`."""
    offset = from_origin(model)
    return Measurement(offset.dot(offset))


def bearing(model: Model, elevation: bool = False) -> Measurement:
    """The direction from `origin`, anticlockwise from the x axis, and its `elevation` if asked for."""
    offset = from_origin(model)
    if len(offset) < 2 + elevation:
        raise ModelError(f"A bearing needs the states x and y, and its elevation z. '{model.name}' lacks one.")
    angles = [sp.atan2(offset[1], offset[0] + _SOFTENING**2)]
    if elevation:
        angles.append(sp.atan2(offset[2], length(offset[:2, :])))
    return Measurement(angles, angles=range(len(angles)))


def range_bearing(model: Model, offset: Sequence[float] = (), rotation: Sequence[float] = ()) -> Measurement:
    """The distance to a landmark at `origin`, and its direction anticlockwise from the sensor's own x axis.

    `offset` and `rotation` are the sensor's pose on the body.
    """
    if "yaw" not in model or len(model.position) < 2:
        raise ModelError(f"range_bearing needs the states x, y and yaw, and '{model.name}' lacks one.")
    away = sp.Matrix([*-from_origin(model, offset), 0][:3])
    seen = (attitude(model) * mounting(rotation)).T * away
    return Measurement([length(away), sp.atan2(seen[1], seen[0] + _SOFTENING**2)], angles=[1])


def position(model: Model, offset: Sequence[float] = ()) -> Measurement:
    """The position itself, or that of a sensor at `offset` on the body."""
    return Measurement(sensor_position(model, offset))


MEASUREMENTS = {
    "range": distance,
    "squared_range": squared_distance,
    "bearing": bearing,
    "range_bearing": range_bearing,
    "position": position,
}
