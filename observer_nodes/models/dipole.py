"""The magnetic field of an avalanche beacon, or of any other small coil."""

import sympy as sp

from observer_nodes.errors import ModelError
from observer_nodes.models.measurements import from_origin
from observer_nodes.symbolic.measurement import Measurement
from observer_nodes.symbolic.model import Model

_COIL = 1e-3  # metres; the field of a point has no value at the point, and this keeps it finite there


def dipole(model: Model, strength: float = 1.0) -> Measurement:
    """The field at `origin` of a dipole with the unknown moment (`moment_x`, `moment_y`, `moment_z`).

    It is strength · (3 (m·r) r / |r|² − m) / |r|³, along the axes of the position's frame. `strength` is what
    a nominal beacon gives at 1 m broadside, in the sensor's unit, so that |m| is about 1. A vector has none
    of the singular points that two angles would have, and it also covers a weak battery.
    """
    offset = from_origin(model)
    if len(offset) != 3:
        raise ModelError(f"A dipole needs the states x, y and z, and '{model.name}' lacks one. Use 3 dimensions.")
    if isinstance(strength, bool) or not isinstance(strength, int | float) or not 0 < strength < 1e100:
        raise ModelError(f"A dipole's strength = {strength!r}: must be a number above 0.")
    moment = sp.Matrix([model.unknown(f"moment_{axis}", std=0.6) for axis in "xyz"])
    square = offset.dot(offset) + _COIL**2
    return Measurement(strength * (3 * moment.dot(offset) * offset / square - moment) / square**1.5)


MEASUREMENTS = {"dipole": dipole}
