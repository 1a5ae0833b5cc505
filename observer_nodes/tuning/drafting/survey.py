"""What a recording holds: its topics, their rates, and the noise of their numbers."""

import contextlib
import itertools
import math
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from observer_nodes.compiler.link import Array
from observer_nodes.errors import InputError
from observer_nodes.logs import Log
from observer_nodes.logs.tables.csv_topic import CsvTopic
from observer_nodes.messages.bindings import Binding
from observer_nodes.messages.fields import (
    EULER_ANGLES,
    EVERY,
    PRESSURE_ALTITUDE,
    VECTOR_PREFIXES,
    BadMessage,
    short_type_name,
)
from observer_nodes.messages.members import id_text, member_name
from observer_nodes.messages.motion import READINGS
from observer_nodes.messages.px4 import PACKAGE, SENSOR_TOPICS, px4_fields
from observer_nodes.messages.reader import Reader, Reading
from observer_nodes.settings.channels import SensorSettings
from observer_nodes.tuning.drafting.sources import find_source, in_each_member

MAGNETIC_FIELD = tuple(f"magnetic_field.{axis}" for axis in "xyz")
VELOCITY = tuple(f"twist.twist.linear.{axis}" for axis in "xyz")
_STANDARD = (
    *READINGS,
    *MAGNETIC_FIELD,
    "latitude",
    "longitude",
    "altitude",
    "x",
    "y",
    "z",
    *VELOCITY,
    "fluid_pressure",
    PRESSURE_ALTITUDE,
)
_MOST_MESSAGES, _MOST_BULKY, _MOST_FIELDS = 5000, 20, 32  # of each topic
_BULKY = re.compile(r"Image$|PointCloud|Scan$|Grid$|Marker|^Path$|^CameraInfo$|^TFMessage$|^Log$|^Diagnostic")
_BOOKKEEPING = re.compile(r"header\.|layout\.|.*(variance|min_range|max_range|field_of_view|radiation_type)")
_QUATERNION = re.compile(r"(.*(?:orientation|rotation|quaternion)\.)[xyzw]")
_RANGE = re.compile(r"range|dist(?!_bottom)", re.IGNORECASE)  # PX4 so names its estimate of the height above ground
_RECEIVER = re.compile(r"gps|gnss|fix|ublox|navsat|local_position|(^|/)vel(ocity)?$", re.IGNORECASE)
_MAD_TO_STD = 1.4826


@dataclass(frozen=True)
class Signal:
    noise: float  # the standard deviation from sample to sample; NaN with too few samples
    median: float
    varies: bool


@dataclass(frozen=True)
class Survey:
    topic: str
    type: str = ""
    count: int = 0
    rate: float = math.nan  # Hz
    signals: dict[str, Signal] = field(default_factory=dict)  # by field path
    has_covariance: bool = False
    fault: str = ""  # why it cannot be read
    timing: dict[str, Any] = field(default_factory=dict)  # the settings that a table needs for its times
    source: str = ""  # the field that tells its anchors, satellites or landmarks apart, if it has several
    members: tuple[str, ...] = ()  # their ids, the most often heard first
    places: dict[str, list[float]] = field(default_factory=dict)  # by id, if it is a table of anchors
    standard: dict[str, Signal] = field(default_factory=dict)  # a table's columns by their names and units in ROS

    @property
    def is_fix(self) -> bool:
        return {"latitude", "longitude"} <= self.signals.keys()

    @property
    def is_px4(self) -> bool:
        return self.type.startswith(PACKAGE)

    @property
    def twist(self) -> str | None:
        """What precedes `linear.x`, if it has that."""
        return next(
            (prefix for prefix in ("twist.twist.", "twist.", "") if f"{prefix}linear.x" in self.signals), None
        )

    @property
    def is_world_velocity(self) -> bool:
        """Whether it is a receiver's or an autopilot's. Odometry has a pose too, or does not go sideways."""
        sideways = self.signals.get(f"{self.twist}linear.y")
        has_pose = any("position" in path for path in self.signals)
        return bool(sideways and sideways.varies and not has_pose and _RECEIVER.search(self.topic))

    @property
    def is_odometry(self) -> bool:
        return self.twist is not None and not self.is_world_velocity

    @property
    def position(self) -> list[str]:
        """The paths of x and y, and of z unless it is always 0."""
        owner = self.source.partition(EVERY)[0] + f"{EVERY}." if f"{EVERY}." in self.source else ""
        for prefix in (owner + each for each in (*VECTOR_PREFIXES, "anchor.", "anchor_") if each != "vector."):
            if {prefix + "x", prefix + "y"} <= self.signals.keys():
                height = self.signals.get(prefix + "z")
                return [prefix + axis for axis in ("xyz" if height and (height.varies or height.median) else "xy")]
        return []

    def ranges_to(self, places: Mapping[str, list[float]]) -> bool:
        """Whether it has ranges, each with an id, to some of these anchors."""
        is_paired = (EVERY in self.range_path) == (EVERY in self.source)
        return bool(self.range_path and is_paired and places.keys() & set(self.members))

    @property
    def range_path(self) -> str:
        return next((path for path, signal in self.signals.items() if _is_range(path) and signal.varies), "")


def _is_range(path: str) -> bool:
    """The leaf decides, since the list `ranges` may hold each anchor's position too."""
    return bool(_RANGE.search(path.rpartition(f"{EVERY}.")[2]))


def survey(log: Log, stamp: str = "", period: float = 0.0) -> Iterator[Survey]:
    """Yield each topic's survey, from its first few thousand messages. The rest are for tables."""
    for name in log.names:
        try:
            places = {} if stamp or period else _places(log, name)
            yield (
                Survey(name, places=places)
                if places
                else _survey_topic(log, name, _timing(log, name, stamp, period))
            )
        except InputError as error:
            yield Survey(name, fault=str(error))


def noise_of(times: Array, values: Array) -> float:
    """Return the standard deviation of the white noise on a smooth signal, at times that ascend strictly.

    Each value is set against the straight line through its neighbours, and the median ignores outliers.
    """
    if len(values) < 5:
        return math.nan
    weight = (times[2:] - times[1:-1]) / (times[2:] - times[:-2])
    off_line = weight * np.diff(values)[:-1] - (1 - weight) * np.diff(values)[1:]
    sizes = np.abs(off_line) / np.sqrt(1 + weight**2 + (1 - weight) ** 2)
    # Coarsely rounded readings mostly repeat, and then the median sees nothing.
    return float(_MAD_TO_STD * np.median(sizes) or np.sqrt(np.mean(sizes**2)))


def _timing(log: Log, name: str, stamp: str, period: float) -> dict[str, Any]:
    log.expect(name, period=period)
    if not isinstance(source := log.source(name), CsvTopic):
        return {}
    stamp = stamp or source.rising_column()
    if stamp and log.source(name, {stamp: ""}).locate(stamp):
        return {"stamp": stamp}
    return {"period": period} if period else {}


def _places(log: Log, name: str) -> dict[str, list[float]]:
    """Read a table without times whose columns are id, x, y and z."""
    with contextlib.suppress(InputError):
        log.numbers(name)  # which fails without times
        return {}
    with contextlib.suppress(InputError, BadMessage, ValueError):
        if len(getters := [*filter(None, map(log.source(name).locate, ("id", "x", "y", "z")))]) == 4:
            log.expect(name, period=1.0)
            records = itertools.islice(log.records([name]), _MOST_MESSAGES)
            rows = (log.source(name).decode(record) for *_, record in records)
            return {id_text(getters[0](row)): [float(get(row)) for get in getters[1:]] for row in rows}
    return {}


def _survey_topic(log: Log, name: str, timing: dict[str, Any]) -> Survey:
    topic, source = log.topic(name), log.source(name)
    is_bulky = bool(_BULKY.search(short_type_name(topic.type)))
    readers = {}
    is_px4 = topic.type.startswith(PACKAGE)
    if is_px4 and name not in filter(None, map(log.match, (f"fmu/out/{each}" for each in SENSOR_TOPICS))):
        return Survey(name, topic.type, topic.count)
    numbers = [] if is_bulky or is_px4 else log.numbers(name)
    id_path = find_source(log, name, numbers, _MOST_MESSAGES)
    wanted = [(path, False) for path in _worth_reading(in_each_member(numbers, id_path))]
    in_si = source.locator(lambda path: path) if isinstance(source, CsvTopic) else lambda _: None
    in_si = px4_fields(source.locate, topic.type).get if is_px4 else in_si
    for path, is_standard in wanted + [(path, True) for path in _STANDARD if in_si(path)]:
        own_id = id_path if EVERY in path or EVERY not in id_path else ""
        stamp = timing.get("stamp", "")
        settings = SensorSettings(topic=name, fields=(path,), std=(1.0,), frame_id="*", stamp=stamp, source=own_id)
        binding = Binding(name, settings, 1, {})
        try:
            readers[path, is_standard] = Reader(binding, topic.type, in_si if is_standard else source.locate)
        except InputError as error:
            log.warn(f"'{path}' of '{name}' is left out. If it is a column, rename it. {error}")
    arrivals: list[int] = []
    samples: dict[tuple[str, bool], list[tuple[int, float, float]]] = {key: [] for key in readers}
    for received, _, record in itertools.islice(log.records([name]), _MOST_BULKY if is_bulky else _MOST_MESSAGES):
        try:
            message = source.decode(record) if readers else None
        except BadMessage:  # such as a line of text among the rows, which must not count towards the rate
            continue
        arrivals.append(received)
        for key, reader in readers.items():
            for time, values in _readings(reader, message, received):
                if abs(values[0]) < 1e100 and math.isfinite(values[-1]):
                    samples[key].append(
                        (time - arrivals[0], values[0], values[-1] if reader.binding.source else 0.0)
                    )
    signals, standard = (
        {
            path: _signal(path, np.array(found))
            for (path, is_standard), found in samples.items()
            if found and is_standard == kind
        }
        for kind in (False, True)
    )
    has_covariance = bool(source.locate("position_covariance[0]") or (is_px4 and in_si("position_covariance")))
    heard = Counter(row[2] for key, reader in readers.items() if reader.binding.source for row in samples[key])
    return Survey(
        name,
        topic.type,
        topic.count,
        _rate(arrivals),
        signals,
        has_covariance,
        timing=timing,
        source=id_path,
        members=tuple(member_name(code) for code, _ in heard.most_common()),
        standard=standard,
    )


def _readings(reader: Reader, message: Any, received: int) -> list[Reading]:
    try:
        found = reader.read_members(message, received) if reader.is_many else [reader.read(message, received)]
    except BadMessage:
        return []
    return [reading for reading in found if isinstance(reading, tuple)]


def _worth_reading(paths: Sequence[str]) -> list[str]:
    """A quaternion is read as roll, pitch and yaw."""
    wanted = []
    for path in paths:
        if quaternion := _QUATERNION.fullmatch(path):
            wanted += [quaternion[1] + angle for angle in EULER_ANGLES]
        elif not _BOOKKEEPING.match(path):
            wanted.append(path)
    return list(dict.fromkeys(wanted))[:_MOST_FIELDS]


def _signal(path: str, samples: Array) -> Signal:
    """Each row has a time, a value and a member. Only the values of one member make a smooth signal."""
    noises, parts = [], []
    for own in (samples[samples[:, 2] == member] for member in np.unique(samples[:, 2])):
        times, first = np.unique(own[:, 0], return_index=True)
        parts.append(np.unwrap(own[first, 1]) if path.endswith(EULER_ANGLES) else own[first, 1])
        noises.append(noise_of(times, parts[-1]))
    values, known = np.concatenate(parts), [noise for noise in noises if not math.isnan(noise)]
    return Signal(float(np.median(known or math.nan)), float(np.median(values)), bool(np.ptp(values) > 0))


def _rate(arrivals: Sequence[int]) -> float:
    """Return the mean rate, leaving out the longest gap: a pause, or a clock being set."""
    gaps = np.sort(np.diff(np.array(arrivals, float)))
    gaps = gaps[:-1] if len(gaps) > 2 else gaps
    return float(1e9 / gaps.mean()) if gaps.sum() > 0 else math.nan
