"""From latitude, longitude and height above the WGS 84 ellipsoid, as a NavSatFix has them, to metres."""

import math

from observer_nodes.compiler.link import Array
from observer_nodes.messages.frames.poses import Vector, added, scaled
from observer_nodes.numerics import rotations

_RADIUS, _FLATTENING = 6_378_137.0, 1 / 298.257223563
_ECCENTRICITY_SQUARED = _FLATTENING * (2 - _FLATTENING)


class TangentPlane:
    """East, north and up about a datum, which is in degrees and metres.

    A `heading` turns the first two axes by so many radians, from east towards north.
    """

    def __init__(self, latitude: float, longitude: float, altitude: float = 0.0, heading: float = 0.0) -> None:
        self.datum, self.heading = (latitude, longitude, altitude, *[heading] * bool(heading)), heading
        self.altitude, self._origin = altitude, _earth_centred(latitude, longitude, altitude)
        self.last_altitude = altitude  # of a fix, for a point whose own is not known
        north, east = math.radians(latitude), math.radians(longitude)
        eastward = -math.sin(east), math.cos(east), 0.0
        northward = -math.sin(north) * math.cos(east), -math.sin(north) * math.sin(east), math.cos(north)
        self._axes = (
            added(scaled(eastward, math.cos(heading)), northward, math.sin(heading)),
            added(scaled(northward, math.cos(heading)), eastward, -math.sin(heading)),
            (math.cos(north) * math.cos(east), math.cos(north) * math.sin(east), math.sin(north)),
        )

    def coordinate(self, axis: int, latitude: float, longitude: float, altitude: float) -> float:
        x, y, z = added(_earth_centred(latitude, longitude, altitude), self._origin, -1.0)
        a, b, c = self._axes[axis]
        return a * x + b * y + c * z

    def point(self, latitude: float, longitude: float, altitude: float) -> Vector:
        x, y, z = (self.coordinate(axis, latitude, longitude, altitude) for axis in range(3))
        return x, y, z

    @property
    def turn(self) -> Array:
        """The matrix that takes a vector from east, north and up to the plane's axes."""
        return rotations.matrix(rotations.quaternion(0.0, 0.0, -self.heading))

    def up_at(self, east: float, north: float) -> float:
        """Return the `up` at which a point is at the last altitude. The Earth falls away below the plane."""
        return self.last_altitude - self.altitude - (east**2 + north**2) / (2 * _RADIUS)

    def geodetic(self, east: float, north: float, up: float) -> Vector:
        """Return the latitude, longitude and altitude of a point."""
        x, y, z = (
            origin + east * a + north * b + up * c
            for origin, a, b, c in zip(self._origin, *self._axes, strict=True)
        )
        across = math.hypot(x, y)
        latitude = math.atan2(z, across * (1 - _ECCENTRICITY_SQUARED))
        for _ in range(5):  # each round gains a factor of 150
            root = math.sqrt(1 - _ECCENTRICITY_SQUARED * math.sin(latitude) ** 2)
            latitude = math.atan2(z + _ECCENTRICITY_SQUARED * _RADIUS / root * math.sin(latitude), across)
        altitude = across * math.cos(latitude) + z * math.sin(latitude) - _RADIUS * root
        return math.degrees(latitude), math.degrees(math.atan2(y, x)), altitude


def _earth_centred(latitude: float, longitude: float, altitude: float) -> Vector:
    north, east = math.radians(latitude), math.radians(longitude)
    normal = _RADIUS / math.sqrt(1 - _ECCENTRICITY_SQUARED * math.sin(north) ** 2)
    across, along = (normal + altitude) * math.cos(north), normal * (1 - _ECCENTRICITY_SQUARED) + altitude
    return across * math.cos(east), across * math.sin(east), along * math.sin(north)
