"""Where to fly while no sensor has the target in reach: in lanes over the fence, or back to where it was heard."""

import math
from collections import deque

import numpy as np

from observer_nodes.compiler.link import Array
from observer_nodes.errors import SettingsError
from observer_nodes.problem import Problem
from observer_nodes.sensing.base import SensingSettings
from observer_nodes.sensing.flight import Flight
from observer_nodes.sensing.limits import WIDER

SWEEPING, RETURNING, NOTHING_HEARD = "no reading yet", "out of reach", "no reading anywhere in the fence"
KEPT_AWAY = "the stand-off and its margin are beyond the reach"
_OVERLAP = 0.9  # of the width that a lane could cover
_NARROWEST = 0.25  # of the reach, for a lane's half width, however unsure the target's height is
_ARRIVED = 0.05  # of the reach
_REMEMBERED = 50  # places at which the target was heard
_MOST_LANES = 10_000


class Coverage:
    def __init__(self, problem: Problem, settings: SensingSettings, flight: Flight) -> None:
        reaches = {name: sensor.reach for name, sensor in problem.settings.sensors.items() if sensor.reach}
        self.sensors, self.reach, self._flight = tuple(reaches), max(reaches.values()), flight
        key, names = (
            f"sensors.{max(reaches, key=lambda name: reaches[name])}.reach",
            problem.description.state_names,
        )
        if not (settings.max_speed and {"x", "y"} <= settings.fence.keys() and {"x", "y"} <= {*names}):
            raise SettingsError(
                f"{key} makes the planner sweep the fence for the states x and y. Set sensing.max_speed, "
                "sensing.max_acceleration, and sensing.fence for x and y."
            )
        if self.reach <= settings.standoff:
            raise SettingsError(
                f"{key} = {self.reach:g} is within sensing.standoff = {settings.standoff:g}, so the vehicle could "
                "never read the target. Shorten the stand-off."
            )
        if min(flight.high[:2] - flight.low[:2]) > _MOST_LANES * _NARROWEST * self.reach:
            raise SettingsError(f"{key} = {self.reach:g} needs too many lanes for this fence. Is it in metres?")
        self._height, self._depth = 0.0, 0.0  # of the target, and how far it may be from that
        if flight.seeker.size == 3 and "z" in names:
            z = names.index("z")
            self._height, self._depth = problem.prior.mean[z], 2 * math.sqrt(problem.prior.covariance[z, z])
        self._timeout = round(settings.estimate_timeout * 1e9)
        self._heard: int | None = None
        self._along = int(np.argmax((flight.high - flight.low)[:2]))  # lanes follow the fence's longer side
        self.start_again()

    def start_again(self) -> None:
        self._places: deque[Array] = deque(maxlen=_REMEMBERED)
        self._corners: deque[Array] = deque()
        self._lanes = self._most_lanes = 0  # that were laid, and that were ever needed
        self._back_at: int | None = None

    def hear(self, stamp: int, position: Array) -> None:
        self._heard, self._back_at = stamp, None
        self._places.append(position.copy())

    def is_silent(self, stamp: int) -> bool:
        return self._heard is None or abs(stamp - self._heard) > self._timeout

    def steer(self, stamp: int, standoff: float) -> tuple[str, str]:
        """Set the path. Return the mode and the reason for it. `standoff` includes its margin."""
        if self._places and WIDER * standoff > self.reach:  # silence then says nothing of the target
            self._fly_to(np.mean(self._places, axis=0))
            self._back_at = None
            return "return", KEPT_AWAY
        if self._places:
            if self._fly_to(np.mean(self._places, axis=0)) and self._back_at is None:  # a reach is convex
                self._back_at = stamp
            if self._back_at is None or abs(stamp - self._back_at) <= self._timeout:
                return "return", RETURNING
            self._places.clear()  # the target has gone, or it was a stray reading
        self._most_lanes = max(self._most_lanes, self._lanes_needed())
        if (
            not self._corners and self._most_lanes > self._lanes
        ):  # at first, and again if the margins have left gaps
            self._lanes, self._corners = self._most_lanes, self._lay_lanes(self._most_lanes)
        if self._corners and self._fly_to(self._corners[0]):
            self._corners.popleft()
            return "sweep", SWEEPING
        return ("sweep", SWEEPING) if self._corners else ("hold", NOTHING_HEARD)

    def _fly_to(self, point: Array) -> bool:
        """Return whether the setpoint is over it."""
        flight = self._flight
        point = np.clip(point, flight.low + flight.margin, flight.high - flight.margin)
        flight.head_for(point)
        return math.dist(point[:2], flight.position[:2]) < _ARRIVED * self.reach

    def _lanes_needed(self) -> int:
        """The worst place for the target is at the fence, midway between the ends of two lanes."""
        low, high, margin = self._flight.low, self._flight.high, self._flight.margin
        level = min(max(self._height, low[2] + margin[2]), high[2] - margin[2])
        squared = self.reach**2 - (abs(level - self._height) + self._depth) ** 2 - margin[self._along] ** 2
        half_width = max(_OVERLAP * math.sqrt(max(squared, 0.0)), _NARROWEST * self.reach)
        return max(math.ceil((high - low)[1 - self._along] / (2 * half_width)), 1)

    def _lay_lanes(self, count: int) -> deque[Array]:
        """Return the ends of the lanes, as near to the target's height as allowed, from the nearest corner on."""
        low, high, here = self._flight.low, self._flight.high, self._flight.position
        along, across = self._along, 1 - self._along
        lanes = np.linspace(low[across], high[across], 2 * count + 1)[1::2].tolist()
        lanes = lanes if abs(lanes[0] - here[across]) <= abs(lanes[-1] - here[across]) else lanes[::-1]
        ends, corners = sorted((low[along], high[along]), key=lambda end: abs(end - here[along])), deque[Array]()
        for lane in lanes:
            for end in ends:
                corners.append(np.full(3, self._height))
                corners[-1][[along, across]] = end, lane
            ends.reverse()
        return corners
