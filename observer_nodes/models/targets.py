"""Targets whose motion is not known: chains of integrators, with noise on the last."""

import sympy as sp

from observer_nodes.errors import ModelError
from observer_nodes.messages.fields import POSE_PARTS
from observer_nodes.symbolic.measurement import Measurement
from observer_nodes.symbolic.model import Model

_SOFTENING = 1e-18  # m; it keeps the slope of a direction finite at the camera itself


def static(dimensions: int = 2) -> Model:
    """A target that stays where it is: x, y and, in 3 dimensions, z."""
    return _chain("static", dimensions, {"": 100.0}, noise=0.0)


def constant_velocity(dimensions: int = 2) -> Model:
    """A target whose velocity (vx, vy, vz) wanders."""
    return _chain("constant_velocity", dimensions, {"": 100.0, "v": 2.0}, noise=0.5)


def constant_acceleration(dimensions: int = 2) -> Model:
    """A target whose acceleration (ax, ay, az) wanders."""
    return _chain("constant_acceleration", dimensions, {"": 100.0, "v": 2.0, "a": 1.0}, noise=0.5)


def camera(model: Model, heading: float = 0.0) -> Measurement:
    """The target's direction, anticlockwise from a camera at `heading` on a vehicle at `pose`: x, y and yaw."""
    fields = {kind: [f"{place}.x", f"{place}.y", f"{turn}.yaw"] for kind, (place, turn) in POSE_PARTS.items()}
    x, y, yaw = model.input("pose", 3, angles=[2], fields=fields)
    return Measurement(sp.atan2(model["y"] - y, model["x"] - x + _SOFTENING) - yaw - heading, angles=[0])


def _chain(name: str, dimensions: int, std_by_prefix: dict[str, float], noise: float) -> Model:
    if dimensions not in (1, 2, 3):
        raise ModelError(f"model.dimensions = {dimensions!r}: must be 1, 2 or 3.")
    model = Model(name)
    last = list(std_by_prefix)[-1]
    levels = [
        [model.state(prefix + axis, std=std, noise=noise * (prefix == last)) for axis in "xyz"[: int(dimensions)]]
        for prefix, std in std_by_prefix.items()
    ]
    for states, rates in zip(levels, [*levels[1:], [0, 0, 0]], strict=True):
        model.dynamics(dict(zip(states, rates, strict=False)))
    return model


MODELS = {
    "static": static,
    "constant_velocity": constant_velocity,
    "constant_acceleration": constant_acceleration,
}
MEASUREMENTS = {"camera": camera}
