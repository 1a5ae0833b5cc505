"""Times in CSV cells: numbers in some unit, or ISO dates. They are read exactly, never through a float."""

import contextlib
import itertools
import re
import statistics
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta, timezone
from decimal import Decimal

from observer_nodes.errors import InputError
from observer_nodes.messages.stamps import UNITS

RECENT = range(3 * 10**17, 4 * 10**18)  # nanoseconds since 1970 that a wall clock may show: 1979 to 2096
_SLOWEST_DATED = 600  # seconds between rows. A slower pace means a finer unit that counts from boot.
_SLOWEST_UNDATED = 5  # seconds between rows. A slower pace may as well be milliseconds.
_ISO_DATE = re.compile(
    r"(\d{4})[-/](\d\d?)[-/](\d\d?)[T ](\d\d?):(\d\d):(\d\d)(?:[.,](\d+))? ?(?:Z|UTC|([-+])(\d\d):?(\d\d)?)?",
    re.IGNORECASE,
)
_NUMBER = re.compile(r"[-+]?(\d{1,30}\.?\d*|\.\d+)([eE][-+]?\d\d?)?")
_EPOCH = datetime(1970, 1, 1, tzinfo=timezone.utc)

Clock = Callable[[str], int]  # from a cell to nanoseconds. Raises ValueError.


def clock_for(cells: Sequence[str], stated_unit: str, default_unit: str, column: str) -> Clock:
    """Return the reader of a time column, given its first cells. `column` names it in errors."""
    texts = [cell for cell in cells if _NUMBER.fullmatch(cell)]
    if sum(bool(_ISO_DATE.fullmatch(cell)) for cell in cells) > len(texts):
        return _from_date
    if not texts and any(cells):
        raise InputError(
            f"{column}: cannot read the time '{next(filter(None, cells))[:60]}'. "
            "Write times as numbers, or as ISO dates with the year first: 2024-01-31T12:00:00.25Z."
        )
    times = sorted({Decimal(text) for text in texts} - {0})
    if len(times) < len(texts) / 2 and all(re.fullmatch(r"\d(\.\d{1,5})?[eE]\+\d\d", text) for text in texts):
        raise InputError(
            f"{column}: a spreadsheet has rounded the times to {texts[0]}. Export them again with all their digits."
        )
    unit = stated_unit or _evident_unit(times, any("." in text for text in texts), default_unit)
    if not unit:
        raise InputError(
            f"{column}: the times {', '.join(texts[:3])} could be in s, ms, us or ns. "
            "Give --time-unit, or put the unit in the heading, as in time_ms. If another column holds the time, "
            "give that as its channel's `stamp`, or to init as --stamp."
        )
    return in_unit(unit)


def in_unit(unit: str) -> Clock:
    if unit not in UNITS:
        raise InputError(f"'{unit}' is not a unit of time. Choose from: {', '.join(UNITS)}.")
    scale = UNITS[unit]

    def from_number(cell: str) -> int:
        if not _NUMBER.fullmatch(cell):
            raise ValueError(f"'{cell[:60]}' is not a time")
        return round(Decimal(cell) * scale)

    return from_number


def _evident_unit(times: list[Decimal], has_decimals: bool, default: str) -> str:
    """A date since 1970 shows its unit by its size. Other times are seconds if they look like nothing else."""
    if not times:
        return default or "s"
    step = statistics.median([b - a for a, b in itertools.pairwise(times)] or [Decimal(0)])
    for unit, scale in UNITS.items():
        if int(statistics.median(times) * scale) in RECENT and step * scale <= _SLOWEST_DATED * UNITS["s"]:
            return unit
    return default or ("s" if has_decimals and step <= _SLOWEST_UNDATED else "")


def _from_date(cell: str) -> int:
    """A date without a zone is in UTC, so that a file reads the same on every machine."""
    if match := _ISO_DATE.fullmatch(cell):
        *parts, fraction, sign, hours, minutes = match.groups("")
        offset = timedelta(hours=int(hours or 0), minutes=int(minutes or 0)) * (-1 if sign == "-" else 1)
        with contextlib.suppress(ValueError):
            moment = datetime(*map(int, parts), tzinfo=timezone(offset))  # type: ignore[misc,arg-type]
            return (moment - _EPOCH) // timedelta(seconds=1) * UNITS["s"] + int(fraction[:9].ljust(9, "0"))
    raise ValueError(f"'{cell[:60]}' is not a date")
