"""PX4's sensor topics, offered under the fields and in the units and axes of the common ROS messages.

PX4 has a forward-right-down body in a north-east-down world, and stamps in microseconds. Where its releases differ,
the newer names come first. Altitudes are above sea level, as the autopilot's own is.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any

from observer_nodes.messages.fields import PRESSURE_ALTITUDE, Getter, Locate
from observer_nodes.messages.stamps import InNanoseconds

PACKAGE = "px4_msgs/"
# A measurement that knows one of these types reads a PX4 message by the same fields.
EQUIVALENTS = (
    "sensor_msgs/msg/Imu",
    "sensor_msgs/msg/NavSatFix",
    "geometry_msgs/msg/TwistWithCovarianceStamped",
    "sensor_msgs/msg/MagneticField",
    "sensor_msgs/msg/FluidPressure",
)
SENSOR_TOPICS = ("sensor_combined", "vehicle_gps_position", "vehicle_magnetometer", "vehicle_air_data")

_GAUSS = 1e-4  # T
_SPHERE = 6_371_000.0  # m, the radius of the Earth in PX4's local frame
_FIX_3D = 3  # the least `fix_type` that has a position
_MOST_HECTOPASCALS = 2000.0  # older releases give a barometer's pressure in those
_SIGNS = {"x": 1.0, "y": -1.0, "z": -1.0}
_Part = tuple[str, Getter]


def px4_fields(locate: Locate, message_type: str) -> dict[str, Getter]:
    """Return what a PX4 message offers by ROS's names. Any other message offers nothing."""
    if not (time := locate("timestamp")):
        return {}

    def derived(path: str, function: Callable[..., Any], *sources: str) -> Iterator[_Part]:
        if len(getters := [*filter(None, map(locate, sources))]) == len(sources):
            yield path, lambda message: function(*(float(get(message)) for get in getters))

    def scaled(path: str, source: str, factor: float = 1.0) -> Iterator[_Part]:
        return derived(path, lambda value: factor * value, source)

    def summed(path: str, source: str, sign: float) -> Iterator[_Part]:
        period = f"{source.partition('[')[0]}_dt"
        return derived(path, lambda value, dt: sign * value / (dt * 1e-6) if dt else math.nan, source, period)

    parts: list[_Part] = []
    for i, (axis, sign) in enumerate(_SIGNS.items()):
        parts += scaled(f"linear_acceleration.{axis}", f"accelerometer_m_s2[{i}]", sign)
        parts += summed(f"linear_acceleration.{axis}", f"delta_velocity[{i}]", sign)
        parts += scaled(f"angular_velocity.{axis}", f"gyro_rad[{i}]", sign)
        parts += summed(f"angular_velocity.{axis}", f"delta_angle[{i}]", sign)
        parts += scaled(f"magnetic_field.{axis}", f"magnetometer_ga[{i}]", sign * _GAUSS)
        parts += (
            scaled(f"magnetic_field.{axis}", axis, sign * _GAUSS) if message_type.endswith("/SensorMag") else ()
        )
        parts += scaled(f"twist.twist.linear.{axis}", f"vel_{'end'[i]}_m_s", -1.0 if axis == "z" else 1.0)
    parts += [*scaled("fluid_pressure", "baro_pressure_pa"), *scaled(PRESSURE_ALTITUDE, "baro_alt_meter")]
    if message_type.endswith("/SensorBaro"):
        parts += derived("fluid_pressure", lambda p: 100 * p if p < _MOST_HECTOPASCALS else p, "pressure")
    if locate("fix_type"):
        parts += [*scaled("latitude", "latitude_deg"), *scaled("latitude", "lat", 1e-7)]
        parts += [*scaled("longitude", "longitude_deg"), *scaled("longitude", "lon", 1e-7)]
        parts += [*scaled("altitude", "altitude_msl_m"), *scaled("altitude", "alt", 1e-3)]
        parts += derived("status.status", lambda kind: 0 if kind >= _FIX_3D else -1, "fix_type")
        parts += derived("position_covariance", lambda level, up: _diagonal(level, level, up), "eph", "epv")
        parts += derived("twist.covariance", lambda std: _diagonal(std, std, std, 0, 0, 0), "s_variance_m_s")
    for index, name in enumerate(("latitude", "longitude")):  # of the autopilot's own estimate
        parts += derived(name, lambda *place, i=index: _on_sphere(*place)[i], "ref_lat", "ref_lon", "x", "y")
    parts += derived("altitude", lambda origin, down: origin - down, "ref_alt", "z")
    parts += derived("status.status", lambda placed, valid: placed * valid - 1, "xy_global", "xy_valid")
    if parts:
        sampled = locate("timestamp_sample") or time
        parts.append(("header.stamp", InNanoseconds(lambda message: 1000 * int(sampled(message) or time(message)))))
    return dict(reversed(parts))


def _diagonal(*stds: float) -> list[float]:
    return [std**2 * (i == j) for i, std in enumerate(stds) for j in range(len(stds))]


def _on_sphere(latitude: float, longitude: float, north: float, east: float) -> tuple[float, float]:
    """Undo the azimuthal equidistant projection about a point. Angles are in degrees."""
    arc, course, start = math.hypot(north, east) / _SPHERE, math.atan2(east, north), math.radians(latitude)
    sine = math.cos(arc) * math.sin(start) + math.sin(arc) * math.cos(start) * math.cos(course)
    turn = math.atan2(math.sin(course) * math.sin(arc) * math.cos(start), math.cos(arc) - math.sin(start) * sine)
    return math.degrees(math.asin(sine)), longitude + math.degrees(turn)
