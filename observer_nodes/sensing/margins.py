"""How much room the setpoint must leave, so that the fence and the stand-off hold for the real vehicle."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from observer_nodes.compiler.link import Array
from observer_nodes.messages.quality import HUGE
from observer_nodes.sensing.limits import WIDER

DEVIATIONS = 4.0  # a vehicle may fly along a limit for minutes, and three would be crossed now and then
_SPARE = 1.5  # times the largest tracking error, since the next gust may be the worst
_MEMORY = 60.0  # s, over which that error is forgotten
_WELL_WITHIN = 0.85  # of a reach
_KEPT = 256  # setpoints, for poses that come late


class Margins:
    """The tracking error is the distance between the vehicle's pose and the setpoint that was due at its stamp.

    `drift` is the deviation of that pose's own error, for as long as its messages state none. A distance beyond
    `most` is no gust, but a pose that has jumped or a vehicle that does not follow, and counts as `most`.
    """

    def __init__(self, drift: Sequence[float], size: int, most: float) -> None:
        self._usual, self._most = np.zeros(3), most
        self._usual[:size] = np.square(drift or 0.0)
        self._variances, self.tracking_error = self._usual, 0.0
        self._setpoints: deque[tuple[int, Array, Array]] = deque(maxlen=_KEPT)
        self._seen = 0

    def expect(self, due: int, position: Array, velocity: Array) -> None:
        self._setpoints.append((due, position.copy(), velocity.copy()))

    def forget_setpoints(self) -> None:
        """The vehicle was not meant to follow them."""
        self._setpoints.clear()

    def see_pose(self, stamp: int, position: Array, variances: Sequence[float] = ()) -> None:
        self._variances = self._usual.copy()
        for axis, variance in enumerate(variances):
            if 0 < variance < HUGE:
                self._variances[axis] = variance
        self.tracking_error *= math.exp(-abs(stamp - self._seen) * 1e-9 / _MEMORY)
        self._seen = stamp
        while len(self._setpoints) > 1 and self._setpoints[0][0] < stamp:
            self._setpoints.popleft()
        if self._setpoints and abs(early := (self._setpoints[0][0] - stamp) * 1e-9) < 1.0:
            _, goal, velocity = self._setpoints[0]
            error = min(math.dist(position, goal - velocity * early), self._most)
            self.tracking_error = max(self.tracking_error, error)

    @property
    def fence(self) -> Array:
        return _SPARE * self.tracking_error + DEVIATIONS * np.sqrt(self._variances)

    def standoff(self, least: float, away: Array, covariance: Array | None, reach: float) -> float:
        """Return the distance to keep from the estimate. `away` leads from there to the setpoint.

        Doubt about the target at most doubles `least`, only stops the setpoint from coming nearer, and does not
        keep it out of the sensor's `reach`. Otherwise a vague estimate would stay vague, for want of readings.
        """
        distance = math.hypot(*away.tolist())
        line = away / distance if distance else np.ones(3) / math.sqrt(3)
        own = float(line**2 @ self._variances)
        target = 0.0 if covariance is None else max(float(line @ covariance @ line), 0.0)
        firm = least + _SPARE * self.tracking_error + DEVIATIONS * math.sqrt(own)
        further = min(DEVIATIONS * (math.sqrt(own + target) - math.sqrt(own)), least)
        return min(max(min(distance, _WELL_WITHIN * reach) / WIDER, firm), firm + further)
