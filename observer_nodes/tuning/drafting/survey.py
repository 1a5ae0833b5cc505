"""What a recording holds: its topics, their rates, and the noise of their numbers."""

import contextlib
import itertools
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from observer_nodes.compiler.link import Array
from observer_nodes.errors import InputError
from observer_nodes.logs import Log
from observer_nodes.logs.tables.csv_topic import CsvTopic
from observer_nodes.messages.bindings import Binding
from observer_nodes.messages.fields import EULER_ANGLES, BadMessage, short_type_name
from observer_nodes.messages.reader import Reader
from observer_nodes.settings.channels import ChannelSettings

_MOST_MESSAGES, _MOST_BULKY, _MOST_FIELDS = 5000, 20, 32  # of each topic
_BULKY = re.compile(r"Image$|PointCloud|Scan$|Grid$|Marker|^Path$|^CameraInfo$|^TFMessage$|^Log$|^Diagnostic")
_BOOKKEEPING = re.compile(r"header\.|layout\.|.*(variance|min_range|max_range|field_of_view|radiation_type)")
_QUATERNION = re.compile(r"(.*(?:orientation|rotation|quaternion)\.)[xyzw]")
_RANGE = re.compile(r"range|dist", re.IGNORECASE)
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
    places: dict[int, list[float]] = field(default_factory=dict)  # by id, if it is a table of anchors

    @property
    def is_fix(self) -> bool:
        return {"latitude", "longitude"} <= self.signals.keys()

    @property
    def range_path(self) -> str:
        return next((path for path, signal in self.signals.items() if _RANGE.search(path) and signal.varies), "")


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


def _places(log: Log, name: str) -> dict[int, list[float]]:
    """Read a table without times whose columns are id, x, y and z."""
    with contextlib.suppress(InputError):
        log.numbers(name)  # which fails without times
        return {}
    with contextlib.suppress(InputError, BadMessage, ValueError):
        if len(getters := [*filter(None, map(log.source(name).locate, ("id", "x", "y", "z")))]) == 4:
            log.expect(name, period=1.0)
            records = itertools.islice(log.records([name]), _MOST_MESSAGES)
            rows = (log.source(name).decode(record) for *_, record in records)
            return {int(float(getters[0](row))): [float(get(row)) for get in getters[1:]] for row in rows}
    return {}


def _survey_topic(log: Log, name: str, timing: dict[str, Any]) -> Survey:
    topic, source = log.topic(name), log.source(name)
    is_bulky = bool(_BULKY.search(short_type_name(topic.type)))
    readers = {}
    for path in [] if is_bulky else _worth_reading(log.numbers(name)):
        binding = Binding(
            name, ChannelSettings(topic=name, fields=(path,), frame_id="*", stamp=timing.get("stamp", "")), 1, {}
        )
        with contextlib.suppress(InputError):  # a column whose heading is no field path cannot be bound
            readers[path] = Reader(binding, topic.type, source.locate)
    arrivals: list[int] = []
    samples: dict[str, list[tuple[int, float]]] = {path: [] for path in readers}
    for received, _, record in itertools.islice(log.records([name]), _MOST_BULKY if is_bulky else _MOST_MESSAGES):
        try:
            message = source.decode(record) if readers else None
        except BadMessage:  # such as a line of text among the rows, which must not count towards the rate
            continue
        arrivals.append(received)
        for path, reader in readers.items():
            try:
                sample = reader.read(message, received)
            except BadMessage:
                continue
            if sample and abs(sample[1][0]) < 1e100:
                samples[path].append((sample[0] - arrivals[0], sample[1][0]))
    signals = {path: _signal(path, np.array(found)) for path, found in samples.items() if found}
    has_covariance = bool(source.locate("position_covariance[0]"))
    return Survey(name, topic.type, topic.count, _rate(arrivals), signals, has_covariance, timing=timing)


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
    times, first = np.unique(samples[:, 0], return_index=True)
    values = np.unwrap(samples[first, 1]) if path.endswith(EULER_ANGLES) else samples[first, 1]
    return Signal(noise_of(times, values), float(np.median(values)), bool(np.ptp(values) > 0))


def _rate(arrivals: Sequence[int]) -> float:
    """Return the mean rate, leaving out the longest gap: a pause, or a clock being set."""
    gaps = np.sort(np.diff(np.array(arrivals, float)))
    gaps = gaps[:-1] if len(gaps) > 2 else gaps
    return float(1e9 / gaps.mean()) if gaps.sum() > 0 else math.nan
