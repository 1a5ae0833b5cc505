"""Field paths, and what is known of the common message types.

A path is as in Python, `pose.position.x` or `data[2]`. `position[elbow]` is the element whose entry in the
sibling list `name` is "elbow". `roll`, `pitch` and `yaw` read a quaternion. `ranges[*]` is every element.
"""

import operator
import re
from collections.abc import Callable, Collection
from typing import Any

from observer_nodes.errors import SettingsError

Getter = Callable[[Any], Any]
Locate = Callable[[str], Getter | None]  # a source's way to read a field path, or None if it has no such field
EULER_ANGLES = ("roll", "pitch", "yaw")
LOCAL_AXES = ("east", "north", "up")  # of a NavSatFix, in metres
PRESSURE_ALTITUDE = "pressure_altitude"  # of a FluidPressure, in metres
ZERO = "zero"  # a field of every message
EVERY = "[*]"
_STEP = re.compile(r"([A-Za-z][A-Za-z0-9_]*)(?:\[([^\[\]]+)\])?(?:\.(?!$)|$)")

_VECTORS = {
    "Point": "",
    "Point32": "",
    "Vector3": "",
    "Pose2D": "",
    "PointStamped": "point.",
    "Vector3Stamped": "vector.",
    "Pose": "position.",
    "PoseStamped": "pose.position.",
    "PoseWithCovarianceStamped": "pose.pose.position.",
    "Odometry": "pose.pose.position.",
    "TransformStamped": "transform.translation.",
    "Twist": "linear.",
    "TwistStamped": "twist.linear.",
    "TwistWithCovarianceStamped": "twist.twist.linear.",
    "MagneticField": "magnetic_field.",
}
POSE_PARTS = {  # the position and the orientation
    "geometry_msgs/msg/Pose": ("position", "orientation"),
    "geometry_msgs/msg/PoseStamped": ("pose.position", "pose.orientation"),
    "geometry_msgs/msg/PoseWithCovarianceStamped": ("pose.pose.position", "pose.pose.orientation"),
    "geometry_msgs/msg/TransformStamped": ("transform.translation", "transform.rotation"),
    "nav_msgs/msg/Odometry": ("pose.pose.position", "pose.pose.orientation"),
}
_SCALARS = {
    "Range": "range",
    "Temperature": "temperature",
    "FluidPressure": "fluid_pressure",
    "Illuminance": "illuminance",
    "RelativeHumidity": "relative_humidity",
    **dict.fromkeys(("Float32", "Float64", "Int16", "Int32", "Int64", "UInt16", "UInt32", "UInt64"), "data"),
}
VECTOR_PREFIXES = tuple(dict.fromkeys(p for p in _VECTORS.values() if "linear" not in p and "magnetic" not in p))
_SIGNS = {
    "twist.twist.": "nav_msgs/msg/Odometry",
    "pose.pose.": "geometry_msgs/msg/PoseWithCovarianceStamped",
    "pose.": "geometry_msgs/msg/PoseStamped",
    "twist.": "geometry_msgs/msg/TwistStamped",
    "point.": "geometry_msgs/msg/PointStamped",
    "vector.": "geometry_msgs/msg/Vector3Stamped",
    "transform.": "geometry_msgs/msg/TransformStamped",
    "position.": "geometry_msgs/msg/Pose",
    "linear.": "geometry_msgs/msg/Twist",
    "angular_velocity.": "sensor_msgs/msg/Imu",
    "linear_acceleration.": "sensor_msgs/msg/Imu",
    "magnetic_field.": "sensor_msgs/msg/MagneticField",
    "fluid_pressure.": "sensor_msgs/msg/FluidPressure",
    "latitude.": "sensor_msgs/msg/NavSatFix",
    "range.": "sensor_msgs/msg/Range",
    "data.": "std_msgs/msg/Float64",
}
_NUMBERS = ("fluid_pressure.", "latitude.", "range.", "data.")
_AXES = {"x": 0, "y": 1, "z": 2, "roll": 0, "pitch": 1, "yaw": 2}


class BadMessage(Exception):
    """A message that must be skipped. `reason` is the name under which it is counted."""

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(detail)
        self.reason = reason


def orientation_fields() -> dict[str, list[str]]:
    """Return the paths of roll, pitch and yaw in each common type of message that has a rotation."""
    owners = {kind: parts[1] + "." for kind, parts in POSE_PARTS.items()}
    owners |= {
        "sensor_msgs/msg/Imu": "orientation.",
        "geometry_msgs/msg/QuaternionStamped": "quaternion.",
        "geometry_msgs/msg/Quaternion": "",
    }
    return {kind: [owner + angle for angle in EULER_ANGLES] for kind, owner in owners.items()}


def full_type_name(name: str) -> str:
    """Return `package/msg/Type`, also for the ROS 1 spelling `package/Type`."""
    return name.replace("/", "/msg/") if name.count("/") == 1 else name


def short_type_name(name: str) -> str:
    return name.rsplit("/", 1)[-1]


def likely_type(paths: Collection[str]) -> str:
    """Return the common message type that these fields suggest, or nothing."""
    names = [path.casefold() for path in paths]
    for sign, kind in _SIGNS.items():
        # A lone column `position` or `linear` is a number, and no part of a Pose or a Twist.
        if any(name + "." == sign if sign in _NUMBERS else name.startswith(sign) for name in names):
            return kind
    return ""


def default_fields(message_type: str, size: int) -> list[str] | None:
    """Return the paths of `size` values in a common message type, if it has so many."""
    name = short_type_name(message_type)
    if name in _VECTORS and 1 <= size <= 3:
        return [_VECTORS[name] + axis for axis in "xyz"[:size]]
    if name == "NavSatFix" and 2 <= size <= 3:
        return list(LOCAL_AXES[:size])
    if name.endswith("MultiArray"):
        return [f"data[{index}]" for index in range(size)]
    return [_SCALARS[name]] if name in _SCALARS and size == 1 else None


def covariance_places(path: str) -> list[tuple[str, int, int]]:
    """Return where ROS messages keep a field's covariance: each a path, the matrix's size and the field's row."""
    *parents, leaf = path.split(".")
    if path in LOCAL_AXES:
        return [("position_covariance", 3, LOCAL_AXES.index(path))]
    if leaf not in _AXES or not parents:
        return [(".".join([*parents, "variance"]), 0, 0)]
    is_element = parents[-1].endswith("]")  # as in points[0].x, which has no name to add to
    places = [] if is_element else [(".".join(parents) + "_covariance", 3, _AXES[leaf])]
    if len(parents) >= 2 and parents[-2] in ("pose", "twist"):
        row = _AXES[leaf] + 3 * (parents[-1] in ("orientation", "angular"))
        places.append((".".join([*parents[:-2], "covariance"]), 6, row))
    return places


def split_path(path: str) -> list[tuple[str, int | str | None]]:
    """Return each step of a path: an attribute, and the index or name in brackets after it."""
    steps = list(_STEP.finditer(path))
    if not path or "".join(step[0] for step in steps) != path:
        raise SettingsError(
            f"'{path}' is not a field path. Write it as pose.position.x, data[2] or position[elbow]."
        )
    return [(name, int(key) if key and key.isdecimal() else key) for name, key in (s.groups() for s in steps)]


def message_getter(example: Any, path: str) -> Getter | None:
    """Return a function that reads `path` from messages like `example`, or None if they have no such field.

    The function raises LookupError or ValueError for a message whose array lacks the element.
    """
    steps = split_path(path)
    if EVERY in path:
        return _list_getter(example, path)

    def get(message: Any) -> Any:
        return _follow(message, steps)

    try:
        get(example)
    except (AttributeError, TypeError):
        return None
    except (LookupError, ValueError):
        pass  # this message's array is short, and the next one's may not be
    return get if "[" in path else operator.attrgetter(path)


def _list_getter(example: Any, path: str) -> Getter | None:
    """Only an example whose list has an element shows what the elements lack."""
    outer, _, inner = path.partition(EVERY)
    whole = message_getter(example, outer)
    if not whole or EVERY in inner:
        return None
    if not inner:
        return whole
    if not message_getter(example, f"{outer}[0]{inner}"):
        return None
    steps = split_path(inner.lstrip("."))
    return lambda message: [_follow(element, steps) for element in whole(message)]


def _follow(message: Any, steps: list[tuple[str, int | str | None]]) -> Any:
    for name, key in steps:
        owner, message = message, getattr(message, name)
        if key is not None:
            message = message[key if isinstance(key, int) else list(owner.name).index(key)]
    return message
