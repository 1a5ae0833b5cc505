"""Fields that no message has, and that follow from those that it does have."""

import math
from collections.abc import Sequence
from typing import Any

from observer_nodes.messages import motion
from observer_nodes.messages.fields import (
    EULER_ANGLES,
    LOCAL_AXES,
    PRESSURE_ALTITUDE,
    ZERO,
    BadMessage,
    Getter,
    Locate,
)
from observer_nodes.messages.frames.lookup import Frames
from observer_nodes.messages.frames.poses import normalised, turned
from observer_nodes.numerics.rotations import euler_angles, inverse

MOUNTING = ("mounting.x", "mounting.y", "mounting.z")
GRAVITY_FREE = "gravity_free."  # before the path of an Imu's field
_GRAVITY = (0.0, 0.0, 9.80665)


def quaternion_parts(parent: str, locate: Locate) -> list[Getter]:
    """Return the getters of x, y, z and w, or none. PX4's `q` is an array with w first, and tables have `qx`."""
    spellings = [[f"{parent}.{axis}".lstrip(".") for axis in "xyzw"]]
    spellings += {"q": [[f"q[{i}]" for i in (1, 2, 3, 0)]], "": [[f"q{axis}" for axis in "xyzw"]]}.get(parent, [])
    for paths in spellings:
        if len(parts := [part for path in paths if (part := locate(path))]) == 4:
            return parts
    return []


class DerivedFields:
    """Adds a quaternion's angles, a NavSatFix's metres, a pressure's altitude, an IMU's motion, and `mounting`.

    An IMU's acceleration also comes `gravity_free`.
    """

    def __init__(self, locate: Locate, frames: Frames) -> None:
        self._locate, self._frames = locate, frames
        self.stamp = self.received = 0  # of the message that is being read
        self.unplaced = ""  # a frame whose mounting was wanted, and that TF does not have
        self.motion: motion.Motion | None = None  # where a field needs it, it must see every message

    def __call__(self, path: str) -> Getter | None:
        if (getter := self._locate(path)) and self.motion and path in motion.READINGS:
            seen, place = self.motion, motion.READINGS.index(path)
            return lambda message: seen.instead[place] if seen.instead else getter(message)
        if getter:
            return getter
        if path.startswith(GRAVITY_FREE):
            return self._gravity_free(path.removeprefix(GRAVITY_FREE))
        parent, _, leaf = path.rpartition(".")
        if leaf in EULER_ANGLES and (parts := quaternion_parts(parent, self._locate)):
            return lambda message: _angle(leaf, [float(part(message)) for part in parts])
        if path in LOCAL_AXES and (north := self._locate("latitude")) and (east := self._locate("longitude")):
            getters = [north, east, self._locate("altitude") or (lambda _: math.nan)]
            return lambda message: self._local(LOCAL_AXES.index(path), getters, message)
        if path in MOUNTING:
            frame = self._locate("child_frame_id") or self._locate("header.frame_id") or (lambda _: "")
            return lambda message: self._mounting(frame(message).lstrip("/"))[MOUNTING.index(path)]
        if path == PRESSURE_ALTITUDE and (pressure := self._locate("fluid_pressure")):
            return lambda message: _altitude(float(pressure(message)))
        if path in motion.FIELDS and len(getters := [*filter(None, map(self._locate, motion.READINGS))]) == 6:
            watch = self.motion = self.motion or motion.Motion(getters)
            index = motion.FIELDS.index(path)
            return lambda _: watch.values[index]
        return (lambda _: 0.0) if path == ZERO else None

    def _gravity_free(self, path: str) -> Getter | None:
        """Gravity is taken out by the message's own orientation. Without one, the reading stays as it is."""
        read, parts = self(path), quaternion_parts("orientation", self._locate)
        if not (read and parts and path.startswith("linear_acceleration.")):
            return read
        axis, covariance = "xyz".index(path[-1]), self._locate("orientation_covariance")

        def get(message: Any) -> float:
            is_absent = covariance and float(covariance(message)[0]) == -1.0
            rotation = None if is_absent else normalised([float(part(message)) for part in parts])
            return float(read(message)) - (turned(inverse(rotation), _GRAVITY)[axis] if rotation else 0.0)

        return get

    def _local(self, axis: int, getters: Sequence[Getter], message: Any) -> float:
        latitude, longitude = float(getters[0](message)), float(getters[1](message))
        if not (abs(latitude) <= 90 and abs(longitude) <= 360) or latitude == longitude == 0:
            raise BadMessage("no_fix", f"its latitude and longitude are {latitude:g} and {longitude:g}")
        try:
            altitude = float(getters[2](message))
        except BadMessage:  # a blank cell
            altitude = math.nan
        has_altitude = abs(altitude) < 1e8
        if axis == 2 and not has_altitude:
            return math.nan
        plane = self._frames.plane or self._frames.plane_at(latitude, longitude, altitude if has_altitude else 0.0)
        self._frames.plane = plane
        plane.last_altitude = altitude if has_altitude else plane.last_altitude
        return plane.coordinate(axis, latitude, longitude, plane.last_altitude)

    def _mounting(self, frame: str) -> Sequence[float]:
        mount = self._frames.on_body(frame or self._frames.body, self.stamp, self.received)
        self.unplaced = "" if mount else frame
        return mount.position if mount else (0.0, 0.0, 0.0)


def _altitude(pressure: float) -> float:
    """By the International Standard Atmosphere's lowest layer."""
    if not 2e3 < pressure < 2e5:
        raise BadMessage("out_of_range", f"its pressure is {pressure:g}, and that of air is about 100000 Pa")
    return 44330.77 * (1 - (pressure / 101325) ** 0.190263)


def _angle(name: str, quaternion: list[float]) -> float:
    if not 1e-6 < sum(part * part for part in quaternion) < math.inf:
        raise BadMessage("bad_quaternion", "its quaternion has zero length or is not finite")
    return euler_angles(quaternion)[EULER_ANGLES.index(name)]
