"""The units that headings state, and the columns that hold an IMU's fields under other names."""

import math
import re
from collections.abc import Callable, Mapping
from typing import NamedTuple

from observer_nodes.logs.tables.csv_headings import ALWAYS_CONVERTED, Heading
from observer_nodes.messages.bindings import Binding

Meaning = Callable[[str], str]  # from a path to the field of a ROS message that a channel takes it for, if any
_DEGREE, _G = math.pi / 180, 9.80665  # in rad and m/s²
_NEAR_ONE_G = 0.1  # A gravity that is set this near to 1 is in g. It is far from that of any planet in m/s².


class _Quantity(NamedTuple):
    fields: str  # a pattern for those of ROS messages that hold it
    units: Mapping[str, float]  # the size of each in SI, as `_spelled` has them
    names: str = ""  # a pattern for what an IMU's export calls it, without the axis; the longest first


_ACCELERATION = _Quantity(
    r"linear_acceleration\.[xyz]",
    {"m/s2": 1, "m/s/s": 1, "ms-2": 1, "g": _G, "mg": _G / 1000, "cm/s2": 0.01, "mm/s2": 0.001, "ft/s2": 0.3048},
    "accelerometer|acceleration|accel|acc|a",  # A phone's "linear acceleration" lacks gravity.
)
_RATE = _Quantity(
    r".*angular(_velocity)?\.[xyz]",
    {"rad/s": 1, "rads-1": 1, "deg/s": _DEGREE, "dps": _DEGREE, "mdps": _DEGREE / 1000, "rpm": math.tau / 60},
    "angularvelocity|angularrate|gyroscope|gyro|rate|gyr|as|g|w",
)
_FIELD = _Quantity(
    r"magnetic_field\.[xyz]",
    {"t": 1, "mt": 1e-3, "ut": 1e-6, "nt": 1e-9, "g": 1e-4, "gauss": 1e-4, "mg": 1e-7, "mgauss": 1e-7},
    "magneticfield|magnetometer|magn|mag|m|h",
)
_ANGLE = _Quantity(r"(.*\.)?(roll|pitch|yaw)", {"deg": _DEGREE})
_SPEED = _Quantity(
    r".*linear\.[xyz]",
    {"cm/s": 0.01, "mm/s": 0.001, "km/h": 1 / 3.6, "kph": 1 / 3.6, "mph": 0.44704, "knots": 1852 / 3600},
)
_LENGTH = _Quantity("(.*_)?range", {"mm": 0.001, "cm": 0.01, "km": 1000, "ft": 0.3048, "in": 0.0254})
_PRESSURE = _Quantity("fluid_pressure", {"hpa": 100, "mbar": 100, "kpa": 1000, "bar": 1e5})
_QUANTITIES = (_ACCELERATION, _RATE, _FIELD, _ANGLE, _SPEED, _LENGTH, _PRESSURE)
_OF_MOTION = {unit: size for each in (_RATE, _ANGLE, _SPEED, _LENGTH) for unit, size in each.units.items()}
_IN_DEGREES = re.compile(r"\b(latitude|longitude|temp|temperature|(lat|lon|lng|long)$)\b")  # as ROS has them too


def size_of(heading: Heading, meaning: str = "") -> float:
    """Return what a column's numbers are multiplied by, for a channel that takes them for the field `meaning`.

    A model may be written for a column's own unit, and `g` may be grams or gauss. So most units need a meaning.
    """
    if heading.note.casefold() in ALWAYS_CONVERTED:
        words = re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", heading.path).casefold())
        is_kept = _spelled(heading.note) == "deg" and _IN_DEGREES.search(" ".join(words))
        return 1.0 if is_kept else _OF_MOTION[_spelled(heading.note)]
    if re.search(r"covariance|(^|\.)variance$", heading.key) and (unit := _spelled(heading.note)).endswith("2"):
        return _OF_MOTION.get(unit[:-1].replace("2/", "/"), 1.0) ** 2
    quantity = _quantity_of(meaning)
    return quantity.units.get(_spelled(heading.note), 1.0) if quantity else 1.0


def is_foreign(heading: Heading) -> bool:
    """Return whether a column holds a motion in a unit that is not SI, and that only a meaning would convert."""
    unit = _spelled(heading.note)
    is_force = re.search(r"acc|^a\.?[xyz]$", heading.key)
    sizes = _ACCELERATION.units if is_force else _OF_MOTION
    return heading.note.casefold() not in ALWAYS_CONVERTED and sizes.get(unit, 1) != 1


def standing_for(path: str, heading: Heading) -> Heading | None:
    """Return a heading as one of the IMU's field `path`, if its name and unit say so: `Gyro X (deg/s)`, `ax_g`."""
    if not (quantity := _quantity_of(path)) or not quantity.names or "angular." in path or path.count(".") > 1:
        return None
    names, axis = f"(?:{quantity.names})", f"{path[-1]}(?:axis)?"
    found = re.fullmatch(rf"(?:imu\.?)?(?:{names}\.?{axis}|{axis}{names})(.*)", heading.key)
    if not found or (found[1] and heading.note):
        return None
    unit = heading.note or found[1].replace(".", "/")
    return Heading(heading.path, unit) if _spelled(unit) in quantity.units else None


def meaning_for(binding: Binding) -> Meaning:
    """Only the built-in models and measurements are known to take SI units, unless their gravity is set to 1."""
    values = binding.context.values if binding.context else {}
    gravities = [value for key, value in values.items() if key.endswith(".gravity") and type(value) in (int, float)]
    is_own = any(":" in str(values.get(key)) for key in ("model.type", f"{binding.key}.measurement.type"))
    if is_own or any(abs(value - 1) < _NEAR_ONE_G for value in gravities):
        return lambda _: ""
    usual = [f"magnetic_field.{axis}" for axis in "xyz"] if binding.measurement == "magnetometer" else None
    stated = dict(zip(binding.settings.fields, usual or binding.meanings, strict=False))
    return lambda path: stated.get(path, path)


def _quantity_of(field: str) -> _Quantity | None:
    return next((each for each in _QUANTITIES if re.fullmatch(each.fields, field)), None)


def _spelled(unit: str) -> str:
    unit = re.sub(r"[ ^*·]", "", unit.casefold()).replace("μ", "u").replace("−", "-")
    return re.sub("sec(ond)?", "s", re.sub("degrees?|°|^o(?=/|$)", "deg", unit))  # NFKC makes an o of º
