"""What a stream of IMU messages shows of the motion, offered as further fields of each message."""

import math
from collections.abc import Sequence
from typing import Any

from observer_nodes.messages.fields import Getter

READINGS = tuple(f"{part}.{axis}" for part in ("linear_acceleration", "angular_velocity") for axis in "xyz")
# The density of the white noise that would make the readings as rough as they are
VIBRATION = ("vibration.force", "vibration.rate")
MEAN_RATES = tuple(f"mean.angular_velocity.{axis}" for axis in "xyz")
AT_REST = "at_rest"
FIELDS = (*VIBRATION, *MEAN_RATES, AT_REST)

_QUICK, _SLOW, _ROUGHNESS = 0.1, 0.5, 0.3  # s, the times over which means are taken
# At rest, the quick means stay this near the slow ones for so long, and the slow rate could be a bias.
_STILL_FORCE, _STILL_RATE, _STILL_TIME, _MOST_BIAS = 0.12, 0.012, 1.0, 0.05
_LONGEST_GAP = 0.5  # s
_RARE = 0.1  # of the readings may be repeats, for those to be slips of the driver


class Motion:
    """`values` are those of FIELDS at the last message that it has seen.

    A driver that polls an IMU sometimes sends a reading twice. That adds a part of a vibration which nothing
    cancels. So `instead` then holds the recent means, to use for such a message's READINGS.
    """

    def __init__(self, getters: Sequence[Getter]) -> None:
        self._getters = getters
        self._stamp: int | None = None
        self._restart([0.0] * 6)
        self.values = [0.0] * len(FIELDS)
        self.instead: list[float] | None = None

    def _restart(self, reading: list[float]) -> None:
        self._last = self._before = reading
        self._quick, self._slow = list(reading), list(reading)
        self._count, self._period, self._still_for, self._variances = 0, 0.0, 0.0, [0.0, 0.0]
        self._repeats = 0.0

    def see(self, message: Any, stamp: int) -> None:
        reading = [float(get(message)) for get in self._getters]
        self.instead = None
        if stamp == self._stamp or not abs(sum(reading)) < 1e6:
            return
        period, self._stamp = math.inf if self._stamp is None else (stamp - self._stamp) * 1e-9, stamp
        if not 0 < period < _LONGEST_GAP:
            self._restart(reading)
            self.values[-1] = 0.0
            return
        self._count += 1
        quick, slow, rough = (
            max(period / (period + time), 1 / self._count) for time in (_QUICK, _SLOW, _ROUGHNESS)
        )
        is_repeat = reading == self._last
        self._repeats += slow * (is_repeat - self._repeats)
        if is_repeat and reading != self._before and self._repeats < _RARE:
            self.instead = list(self._quick)
        self._period += rough * (period - self._period)
        kinks, sways = [0.0, 0.0], [0.0, 0.0]
        for i, value in enumerate(reading):
            kinks[i // 3] += (value - 2 * self._last[i] + self._before[i]) ** 2
            self._quick[i] += quick * (value - self._quick[i])
            self._slow[i] += slow * (value - self._slow[i])
            sways[i // 3] += (self._quick[i] - self._slow[i]) ** 2
        self._before, self._last = self._last, reading
        for part in range(2):  # a second difference has 6 times the variance, and there are 3 axes
            self._variances[part] += rough * (kinks[part] / 18 - self._variances[part])

        rates = self._slow[3:]
        is_still = sways[0] < _STILL_FORCE**2 and sways[1] < _STILL_RATE**2 and math.hypot(*rates) < _MOST_BIAS
        self._still_for = self._still_for + period if is_still else 0.0
        densities = [math.sqrt(variance * self._period) for variance in self._variances]
        self.values = [*densities, *rates, float(self._still_for >= _STILL_TIME)]
