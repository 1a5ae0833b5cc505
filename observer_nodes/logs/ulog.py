"""PX4's ULog files, read by pyulog. A topic's second instance is `<topic>_1`, and so on."""

import contextlib
import heapq
import io
import operator
import sys
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from observer_nodes.errors import DependencyError, InputError
from observer_nodes.logs.log import Log, Topic
from observer_nodes.messages.fields import Getter
from observer_nodes.messages.px4 import PACKAGE

_Columns = dict[str, Any]
# Where a log lacks the topic that the autopilot's estimator reads, the sensor's own serves.
_STAND_INS = {
    "vehicle_gps_position": "sensor_gps",
    "vehicle_magnetometer": "sensor_mag",
    "vehicle_air_data": "sensor_baro",
}
_IN_COMBINED = {"vehicle_magnetometer": "magnetometer", "vehicle_air_data": "baro"}  # before PX4 1.8
_NOT_MEASURED = 2**31 - 1  # as a relative stamp
_LEAST_IMU_RATE = 50.0  # Hz. Below it, a logged reading is one of many, and no mean of them.


class _Source:
    def __init__(self, columns: _Columns) -> None:
        self.fields, self._columns = [name for name in columns if "_padding" not in name], columns

    def locate(self, path: str) -> Getter | None:
        return self._columns[path].item if path in self._columns else None

    def decode(self, record: int) -> int:
        return record


class UlogFile(Log):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        log = _parse(path)
        self._types = {}
        self._topics: dict[str, _Columns] = {}
        for data in log.data_list:
            name = f"{data.name}_{data.multi_id}" if data.multi_id else data.name
            self._topics[name], self._types[name] = dict(data.data), data.name
        self._split_combined()
        delay = round(1000 * float(log.initial_parameters.get("EKF2_GPS_DELAY", 0)))
        for columns in (each for each in self._topics.values() if "fix_type" in each):
            if not np.any(columns.get("timestamp_sample", 0)):  # the autopilot then takes this delay off
                columns["timestamp_sample"] = columns["timestamp"].astype(np.int64) - delay
        if log.file_corruption:
            self.warn(f"{path} is damaged, so some of its messages may be missing.")
        if lost := sum(dropout.duration for dropout in log.dropouts):
            self.warn(f"{path}: the autopilot's logger lost {lost / 1000:g} s of all topics. Use a faster SD card.")

    @property
    def names(self) -> list[str]:
        return list(self._topics)

    def topic(self, name: str) -> Topic:
        kind = self._types[name].title().replace("_", "")
        return Topic(name, f"{PACKAGE}msg/{kind}", len(self._topics[name]["timestamp"]))

    def source(self, name: str, stamps: Mapping[str, str] | None = None) -> _Source:
        return _Source(self._topics[name])

    def find(self, name: str, remaps: Mapping[str, str] | None = None, wanted_by: str = "") -> str:
        if name.endswith("vehicle_gps_position") and not (remaps or self.match(name)):
            raise InputError(
                f"{self.path} has no satellite fix. `observer-nodes init` drafts settings for the rest."
            )
        found = super().find(name, remaps, wanted_by)
        columns = self._topics[found]
        gaps = np.diff(columns["timestamp"].astype(np.int64))
        if (
            {"gyro_rad[0]", "delta_angle[0]"} & columns.keys()
            and len(gaps)
            and np.median(gaps) > 1e6 / _LEAST_IMU_RATE
        ):
            self.warn(
                f"The IMU's topic '{found}' was logged at only {1e6 / np.median(gaps):.3g} Hz, too slow to "
                "navigate by. Use sensor_combined, and let the autopilot's SDLOG_PROFILE log it at its full rate."
            )
        return found

    def records(self, names: Sequence[str]) -> Iterator[tuple[int, str, Any]]:
        def of_topic(name: str) -> Iterator[tuple[int, str, Any]]:
            return ((1000 * time, name, row) for row, time in enumerate(self._topics[name]["timestamp"].tolist()))

        return heapq.merge(*map(of_topic, names), key=operator.itemgetter(0))

    def match(self, name: str) -> str | None:
        """The bridge to ROS 2 puts `fmu/out/` before each name."""
        name = name.rpartition("fmu/out/")[2]
        return super().match(name) or super().match(_STAND_INS.get(name, name))

    def _split_combined(self) -> None:
        combined = self._topics.get("sensor_combined", {})
        for name, prefix in _IN_COMBINED.items():
            if (relative := combined.get(f"{prefix}_timestamp_relative")) is not None and name not in self._topics:
                sampled = combined["timestamp"].astype(np.int64) + relative
                rows = np.flatnonzero((np.diff(sampled, prepend=0) != 0) & (relative != _NOT_MEASURED))
                own = {
                    key: column[rows] for key, column in combined.items() if key.startswith((prefix, "timestamp"))
                }
                self._topics[name], self._types[name] = own | {"timestamp_sample": sampled[rows]}, name


def _parse(path: Path) -> Any:
    try:
        import pyulog
    except ImportError:
        raise DependencyError(f"pyulog is not installed, so run: {sys.executable} -m pip install pyulog") from None
    try:
        with contextlib.redirect_stdout(io.StringIO()):  # where it mentions damage, which it also notes
            return pyulog.ULog(str(path))
    except OSError:
        raise
    except Exception as error:  # noqa: BLE001 - its releases raise different kinds for a bad file
        raise InputError(f"{path} is no ULog file, or its start is damaged ({error}).") from None
