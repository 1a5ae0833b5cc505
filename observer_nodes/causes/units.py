"""The units that drivers are known to send in place of SI ones."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from observer_nodes.messages.frames.quantities import Role

GRAVITY = 9.80665  # m/s²


class Unit(NamedTuple):
    factor: float  # that makes SI of it
    question: str


DEGREES = Unit(math.pi / 180, "degrees, not radians?")
_IN_G = Unit(GRAVITY, "g, not m/s²?")
_RPM, _TURNS = Unit(math.tau / 60, "rpm, not rad/s?"), Unit(math.tau, "turns, not radians?")
_TWICE = Unit(0.5, "a diameter for a radius, or each tick counted twice?")
_HALF = Unit(2.0, "a radius for a diameter, or half of the ticks?")
_KM_H, _FEET = Unit(1 / 3.6, "km/h, not m/s?"), Unit(0.3048, "feet, not metres?")
LENGTHS = (Unit(1e-3, "millimetres, not metres?"), Unit(1e-2, "centimetres, not metres?"), _FEET)
_SPEEDS = (*LENGTHS[:2], _KM_H, _TWICE, _HALF, Unit(0.44704, "mph, not m/s?"), Unit(1852 / 3600, "knots, not m/s?"))
BY_ROLE: dict[Role | None, Sequence[Unit]] = {
    Role.POSITION: LENGTHS,
    Role.ORIENTATION: (DEGREES,),
    Role.WORLD_VELOCITY: _SPEEDS,
    Role.LINEAR: _SPEEDS,
    Role.ANGULAR: (DEGREES, Unit(180 / math.pi, "converted from degrees twice?"), _RPM, _TURNS),
    Role.FORCE: (
        _IN_G,
        Unit(GRAVITY / 1000, "milli-g, not m/s²?"),
        Unit(1 / GRAVITY, "converted from g twice?"),
        Unit(1e-2, "cm/s², not m/s²?"),
        Unit(0.3048, "ft/s², not m/s²?"),
    ),
    Role.FIELD: (
        Unit(1e-3, "millitesla, not tesla?"),
        Unit(1e-4, "gauss, not tesla?"),
        Unit(1e-6, "microtesla, not tesla?"),
        Unit(1e-7, "milligauss, not tesla?"),
        Unit(1e-9, "nanotesla, not tesla?"),
    ),
    None: (  # a value of a user's own model, whose unit is not known
        Unit(1e-3, "a unit that is a thousandth of the model's, as mm or mA?"),
        Unit(1e3, "a unit that is 1000 times the model's?"),
        Unit(1e-2, "a unit that is a hundredth of the model's, as cm or per cent?"),
        Unit(1e2, "a unit that is 100 times the model's?"),
        Unit(0.1, "a unit that is a tenth of the model's?"),
        Unit(10.0, "a unit that is 10 times the model's?"),
    ),
}
PERHAPS_ANGLES = (DEGREES, Unit(180 / math.pi, "radians, not degrees?"), _RPM, *BY_ROLE[None])


def nearest(units: Sequence[Unit], factor: float, within: float) -> Unit | None:
    """Return the unit whose factor is nearest to this one's size, if their ratio is at most `within`."""
    distance, unit = min((abs(math.log(abs(factor) / unit.factor)), unit) for unit in units)
    return unit if distance <= math.log(within) else None


def spell_ratio(factor: float) -> str:
    """Say how large a reading is that needs this factor."""
    ratio = 1 / factor
    digits = 2 if abs(math.log(abs(ratio))) > math.log(2) else 3
    return f"{float(f'{ratio:.{digits}g}'):g} times"
