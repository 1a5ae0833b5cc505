"""The moving setpoint: it follows a path within the limits, and shows where that leads."""

import math
from collections.abc import Sequence

import numpy as np

from observer_nodes.compiler.early import start_kernel
from observer_nodes.compiler.intrinsics import clone_record, copy_record, vector
from observer_nodes.compiler.link import Array, Record, inline, kernel
from observer_nodes.errors import SettingsError, suggest
from observer_nodes.numerics.linalg import copy_vector
from observer_nodes.numerics.records import allocate, record
from observer_nodes.sensing.base import LARGEST, SensingSettings
from observer_nodes.sensing.limits import LIMITS, MOTION, advance, inner_fence, settling_time
from observer_nodes.symbolic.description import POSITION, Input

LEGS = 3
_PREVIEW_ROWS = 25
_NO_SPEED_LIMIT, _NO_ACCELERATION_LIMIT = 1e15, 1e40  # finite, and with a settling time that rounds to nothing
_TURNING_SHARE = 0.9  # of the acceleration that an orbit may use; the rest corrects it

_ORBIT = record(centre=(float, 3), drift=(float, 3), radius=float, rate=float, angle=float, wave=float)
_FLIGHT = record(
    limits=LIMITS,
    motion=MOTION,
    orbiting=int,
    orbit=_ORBIT,
    legs=(float, LEGS, 3),
    leg_time=float,
    elapsed=float,
    horizon=float,
)


@inline
def _orbit_point(orbit: Record, limits: Record, t: float, angle: float, point: Array) -> None:
    """The centre gives way so that the whole orbit fits the fence. A clipped one could stall at the wall."""
    for i in range(3):
        low, high = inner_fence(limits, i)
        inset = orbit.radius if i < 2 else min(orbit.wave, 0.5 * (high - low))
        centre = min(max(orbit.centre[i] + orbit.drift[i] * t, low + inset), high - inset)
        point[i] = centre + inset * (math.cos(angle) if i == 0 else math.sin(i * angle))


@inline
def _follow_orbit(orbit: Record, motion: Record, limits: Record, t: float, dt: float, wanted: Array) -> None:
    here, following, angle = vector(3), vector(3), orbit.angle + orbit.rate * t
    _orbit_point(orbit, limits, t, 0.0, here)
    if math.isnan(angle):
        angle = math.atan2(motion.position[1] - here[1], motion.position[0] - here[0] + orbit.radius)
    _orbit_point(orbit, limits, t, angle, here)
    _orbit_point(orbit, limits, t + dt, angle + orbit.rate * dt, following)
    for i in range(3):
        wanted[i] = (following[i] - here[i]) / dt + (here[i] - motion.position[i]) / settling_time(limits, dt)


@kernel
def _fly(flights: Record, dt: float, preview: Array) -> None:
    """Take one step of `dt`, and go on with a copy to fill the preview."""
    flight, wanted, t = flights[0], vector(3), 0.0
    motion = clone_record(flight.motion)
    for row in range(len(preview)):
        if flight.orbiting:
            _follow_orbit(flight.orbit, motion, flight.limits, t, dt, wanted)
        else:
            copy_vector(flight.legs[min(int((flight.elapsed + t) / flight.leg_time), LEGS - 1)], wanted)
        advance(motion, flight.limits, wanted, dt)
        t += dt
        size = preview.shape[1] // 2
        preview[row, 0] = t
        for i in range(size):
            preview[row, 1 + i], preview[row, 1 + size + i] = motion.position[i], motion.velocity[i]
        if row == 0:
            copy_record(motion, flight.motion)
            dt = max(flight.horizon - dt, dt) / (_PREVIEW_ROWS - 1)


class Flight:
    """Vectors have three values, also in the plane. `target` and its velocity `drift` can be written to."""

    def __init__(self, settings: SensingSettings, seeker: Input) -> None:
        self.seeker = seeker
        self.records = allocate(_FLIGHT)
        self._flight = flight = self.records[0]
        flight["horizon"] = settings.horizon
        limits, motion = flight["limits"], flight["motion"]
        self.speed = limits["speed"] = settings.max_speed or _NO_SPEED_LIMIT
        self._acceleration = limits["acceleration"] = settings.max_acceleration or _NO_ACCELERATION_LIMIT
        self.low, self.high = limits["low"], limits["high"] = _fence(settings, seeker.size)
        self.margin = limits["margin"]
        self.keep_inside(np.zeros(3))
        self.position, self.velocity = motion["position"], motion["velocity"]
        self.target, self.drift = motion["target"], motion["drift"]
        self._standoff, self._orbit = self.records["motion"]["standoff"], self.records["orbit"]
        self._fly = start_kernel(_fly, {}, [self.records, 0.0, np.zeros((1, 1))], "the flight limits")
        self.brake()

    def nearest_inside(self, position: Array) -> Array:
        return np.clip(position, self.low, self.high)

    def start(self, position: Array) -> None:
        """Put the setpoint at rest, as near to `position` as the fence allows."""
        self.position[:], self.velocity[:] = self.nearest_inside(position), 0.0

    def keep_inside(self, margins: Array) -> None:
        """Keep so far inside the fence on each axis from now on, or in its middle where it is too narrow."""
        halves = (self.high - self.low) / 2
        self.margin[:] = np.minimum(margins, halves)
        self._widest = float(min((halves - self.margin)[:2].tolist()))

    def keep_off(self, distance: float, others: Sequence[Sequence[float]] = ()) -> None:
        """Keep this far from `target` from now on. `others` are further targets: x, y, z and a distance."""
        limits = self._flight["limits"]
        self._standoff[0], limits["other_count"] = distance, len(others)
        if others:
            limits["others"][: len(others)] = others

    def orbit(
        self, centre: Array, radius: float, rate: float, *, drift: Array, angle: float = math.nan, wave: float = 0.0
    ) -> None:
        """Circle a centre that moves at `drift`, no wider than the fence and no faster than the limits allow.

        Without an `angle` to be at now, the setpoint joins the circle at its nearest point. It rises and
        falls by `wave` twice a turn.
        """
        if radius := min(radius, self._widest):
            fastest = min(self.speed / radius, math.sqrt(_TURNING_SHARE * self._acceleration / radius))
            rate = math.copysign(min(abs(rate), fastest), rate)
        self._flight["orbiting"], self._orbit[0] = True, (centre, drift, radius, rate, angle, wave)

    def head_for(self, point: Array) -> None:
        self.orbit(point, 0.0, 0.0, drift=np.zeros(3))

    def follow(self, velocities: Array, leg_time: float, elapsed: float = 0.0) -> None:
        """Fly each of LEGS velocities for `leg_time`, from `elapsed` on. One velocity stands for all."""
        flight = self._flight
        flight["orbiting"], flight["legs"] = False, velocities
        flight["leg_time"], flight["elapsed"] = leg_time, elapsed

    def brake(self) -> None:
        """Stop in a straight line and stay there, wherever the target goes."""
        self.keep_off(0.0)
        self.follow(np.zeros(3), math.inf)

    def advance(self, dt: float) -> Array:
        """Move the setpoint. Return rows of time, position and velocity: this step, then those likely to follow."""
        preview = np.empty((_PREVIEW_ROWS, 1 + 2 * self.seeker.size))
        self._fly(self.records, dt, preview)
        return preview


def _fence(settings: SensingSettings, dimensions: int) -> tuple[Array, Array]:
    axes, bounds = POSITION[:dimensions], np.zeros((3, 2))
    bounds[:dimensions] = -LARGEST, LARGEST
    for axis, pair in settings.fence.items():
        key = f"sensing.fence.{axis} = {list(pair)}"
        if axis not in axes:
            raise SettingsError(f"{key}: the seeker has no such axis. {suggest(axis, axes)}")
        if len(pair) != 2 or pair[0] > pair[1]:
            raise SettingsError(f"{key}: give the lowest and then the highest value, such as [2.0, 30.0].")
        bounds[axes.index(axis)] = pair
    return bounds[:, 0], bounds[:, 1]
