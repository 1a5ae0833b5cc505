"""What the headings of a CSV file mean, as rostopic, PlotJuggler and people write them."""

import re
import unicodedata
from typing import NamedTuple

# In order of preference, as `key_of` spells them. The last kind gives way to a stamp: `T` may be a temperature.
ARRIVALS = ("%time", "__time", "rosbagtimestamp", "bagtime", "logtime", "received", "timestamp", "time")
STAMPS = ("header.stamp", "stamp")
_OTHER_TIMES = re.compile(r"t|ts|date|epoch|elapsed|seconds|[^.]*(time|stamp)")
STAMP_PARTS = (("sec", "nanosec"), ("secs", "nsecs"), ("sec", "nsec"))

_UNITS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), "s"),
    **dict.fromkeys(("ms", "msec", "millis", "milliseconds"), "ms"),
    **dict.fromkeys(("us", "μs", "usec", "micros", "microseconds"), "us"),
    **dict.fromkeys(("ns", "nsec", "nanos", "nanoseconds"), "ns"),
}
# Any other unit is converted only for a channel that is known to take SI: see `csv_units.size_of`.
ALWAYS_CONVERTED = ("mm", "cm", "km", "ft", "in", "deg", "°", "deg/s", "°/s", "cm/s", "mm/s", "km/h", "mph", "rpm")
_OWN_UNITS = {"%time": "ns", "__time": "s", "rosbagtimestamp": "ns", "seconds": "s"}
_NOTE = re.compile(r"(.+?)\s*[(\[]([^\d()\[\]][^()\[\]]*)[)\]]")
_NAMED_ELEMENT = re.compile(r"\w\[\w+\]$")  # as in position[elbow]
_SUFFIX = re.compile(r"(.+?)(?:[ _]in)?[ _]([^ _]+)")
_INVISIBLE = str.maketrans("", "", "\ufeff\u200b")


class Heading(NamedTuple):
    path: str  # a field path, in the file's own case
    note: str  # what stood in brackets after it, or the unit at the end of a time's name

    @property
    def key(self) -> str:
        return key_of(self.path)

    @property
    def field(self) -> str:
        """The path as settings can spell it."""
        return re.sub(r"[ -]+(?![^\[]*\])", "_", self.path)

    @property
    def is_time(self) -> bool:
        return self.key in ARRIVALS + STAMPS or bool(_OTHER_TIMES.fullmatch(self.key))

    @property
    def time_unit(self) -> str:
        """s, ms, us or ns. Nothing if the heading does not say."""
        return _UNITS.get(self.note.casefold()) or _OWN_UNITS.get(self.key) or _unit_in_name(self.path)


def key_of(path: str) -> str:
    """Return a spelling in which `Data[0]`, `data.0` and `data0` agree, and `min_range` and `Min Range` do."""
    return re.sub(r"[\[\] -]|\.(?=\d)|(?<=[^_])_", "", path.casefold())


def _unit_in_name(name: str) -> str:
    suffix = _SUFFIX.fullmatch(name)
    return _UNITS.get(suffix[2].casefold(), "") if suffix else ""


def parse_heading(text: str) -> Heading:
    text = unicodedata.normalize("NFKC", text).translate(_INVISIBLE).strip().lstrip("# ")
    noted = _NOTE.fullmatch(text)
    is_element = (
        noted
        and _NAMED_ELEMENT.search(text)
        and noted[2].casefold() not in (*_UNITS, *ALWAYS_CONVERTED, "m", "rad")
    )
    text, note = noted.groups() if noted and not is_element else (text, "")
    path = re.sub(r"(?i)^field\.", "", text.replace("/", ".").strip("."))
    suffix = _SUFFIX.fullmatch(path)
    if suffix and _unit_in_name(path) and Heading(suffix[1], "").is_time:
        return Heading(suffix[1], suffix[2])
    return Heading(path, note.strip())


def is_time_heading(text: str) -> bool:
    heading = parse_heading(text)
    return heading.is_time or heading.key.rpartition(".")[0] in STAMPS or heading.key in ("sec", "secs")
