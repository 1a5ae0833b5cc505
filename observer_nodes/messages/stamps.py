"""Stamps that are bare numbers: their unit, and counters that wrap."""

import numbers
from typing import Any

from observer_nodes.messages.fields import Getter

SECOND = 1_000_000_000
UNITS = {"s": SECOND, "ms": 10**6, "us": 10**3, "ns": 1}  # in nanoseconds
UNSTAMPED = "none"  # in place of a unit, for messages that have no stamp
_SAME_DATE = 3600 * SECOND
_SAME_PACE = 1.5  # as a ratio. Units are a thousand apart, and anything else is a simulator or a fast player.
# In nanoseconds: binary counters in each unit, and clocks that count from the hour, midnight or the GPS week
_PERIODS = [2**bits * unit for bits in (16, 24, 31, 32) for unit in UNITS.values() if 2**bits * unit > 2 * SECOND]
_PERIODS += [seconds * SECOND for seconds in (3600, 86_400, 604_800)]


class InNanoseconds:
    """A source's getter of a time whose unit the source has settled itself."""

    def __init__(self, get: Getter) -> None:
        self.get = get

    def __call__(self, message: Any) -> Any:
        return self.get(message)


def usual_unit(number: Any) -> str:
    return "ns" if isinstance(number, numbers.Integral) else "s"


def nanoseconds(number: Any, unit: str) -> int:
    return int(number) * UNITS[unit] if isinstance(number, numbers.Integral) else round(float(number) * UNITS[unit])


def unit_by_date(stamp: int, unit: str, received: int) -> str:
    """Return the unit that puts a stamp, read in `unit`, on the date of its arrival, if only one does."""
    found = [name for name, size in UNITS.items() if abs(stamp * size // UNITS[unit] - received) < _SAME_DATE]
    return found[0] if len(found) == 1 and received > 1000 * _SAME_DATE else ""


def unit_by_pace(step: int, unit: str, elapsed: int) -> str:
    """Return the unit in which stamps that rose by `step`, read in `unit`, keep up with the time `elapsed`."""
    paces = {name: step * size / UNITS[unit] / elapsed for name, size in UNITS.items()}
    return next((name for name, pace in paces.items() if 1 / _SAME_PACE < pace < _SAME_PACE), unit)


def wrap_period(before: int, after: int, elapsed: int, slack: int) -> int:
    """Return the period of a counter that went from `before` round to `after` in the time `elapsed`, or 0."""
    for period in _PERIODS:
        if -period // 2 <= after < before < period and abs(after + period - before - elapsed) <= slack:
            top = period // 2 if after < 0 else period  # a signed counter turns over half way
            if 0 <= top - before <= elapsed + slack:
                return period
    return 0
