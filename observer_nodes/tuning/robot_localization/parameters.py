"""The filters in a parameter file of robot_localization, and their parameters by type."""

import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from observer_nodes.errors import SettingsError, suggest
from observer_nodes.settings import Settings
from observer_nodes.settings.channels import AXES
from observer_nodes.settings.declare import fields_of
from observer_nodes.settings.files import read_blocks

SENSOR = re.compile(r"(odom|pose|twist|imu)(\d+)")
STATES = AXES  # in the order of a `_config`
_LOCAL_OUTPUTS = {"odometry/local", "odometry/filtered"}  # the usual names of the odometry's filter's estimate
_NAVSAT = {
    "magnetic_declination_radians",
    "yaw_offset",
    "zero_altitude",
    "wait_for_datum",
    "use_odometry_yaw",
    "datum",
}


class Parameters:
    """One node's. It remembers which have been read, so that the rest can be listed as left out.

    `own` are those among them that are settings of this package. For the map's filter, `local_topics` are those
    whose poses the file's other filter takes to be in the odometry's frame.
    """

    def __init__(self, node: str, values: Mapping[str, Any], local_topics: frozenset[str] = frozenset()) -> None:
        sections = tuple(f"{name}." for name in fields_of(Settings))
        self.own = {key: value for key, value in values.items() if key.startswith(sections) or key == "observer"}
        self.node, self._values, self._read = node, values, set(self.own)
        self.local_topics = local_topics

    def updated(self, values: Mapping[str, Any]) -> "Parameters":
        return Parameters(self.node, {**self._values, **values}, self.local_topics)

    def __contains__(self, key: str) -> bool:
        return key in self._values

    @property
    def unread(self) -> dict[str, Any]:
        return {key: value for key, value in self._values.items() if key not in self._read}

    @property
    def is_global(self) -> bool:
        return self.text("world_frame", self.text("odom_frame", "odom")) == self.text("map_frame", "map")

    @property
    def topics(self) -> set[str]:
        return {str(value).lstrip("/") for key, value in self._values.items() if SENSOR.fullmatch(key)}

    @property
    def pose_topics(self) -> set[str]:
        """The topics of which it fuses an Odometry's pose as it is."""
        names = (key for key in self._values if (found := SENSOR.fullmatch(key)) and found[1] == "odom")
        peek = Parameters(self.node, self._values)  # so that nothing counts as read
        return {
            peek.text(name).lstrip("/")
            for name in names
            if {"x", "y"} & set(peek.mask(f"{name}_config")) and not peek.flag(f"{name}_differential")
        }

    def text(self, key: str, default: str = "") -> str:
        value = self._take(key, default)
        if not isinstance(value, str) or "$(" in value:
            raise self._wrong(key, "a name. Fill in what a launch file would substitute")
        return value.strip()

    def flag(self, key: str, default: bool = False) -> bool:
        return self._truth(key, self._take(key, default))

    def number(self, key: str, default: float = 0.0) -> float:
        return self._number(key, self._take(key, default))

    def numbers(self, key: str, *lengths: int) -> list[float]:
        """Return a list of one of these lengths, or an empty one if it is not set."""
        values = self._take(key, [])
        if key in self and (not isinstance(values, list) or len(values) not in lengths):
            found = f", not {len(values)}" if isinstance(values, list) else ""
            raise self._wrong(key, f"a list of {' or '.join(map(str, lengths))} numbers{found}")
        return [self._number(key, value) for value in values]

    def mask(self, key: str, names: Sequence[str] = STATES) -> list[str]:
        """Return the names of the states that a `_config` picks."""
        values = self._take(key, [False] * len(names))
        if not isinstance(values, list) or len(values) != len(names):
            found = f", not {len(values)}" if isinstance(values, list) else ""
            raise self._wrong(key, f"{len(names)} values, each true or false{found}. Look for a missing comma")
        return [name for name, value in zip(names, values, strict=True) if self._truth(key, value)]

    def _take(self, key: str, default: Any) -> Any:
        self._read.add(key)
        return self._values.get(key, default)

    def _truth(self, key: str, value: Any) -> bool:
        found = {"true": True, "false": False}.get(value.lower()) if isinstance(value, str) else value
        if found not in (True, False):
            raise self._wrong(key, f"true or false, not {value!r}")
        return bool(found)

    def _number(self, key: str, value: Any) -> float:
        try:
            if not isinstance(value, bool) and math.isfinite(number := float(value)):
                return number
        except (TypeError, ValueError):
            pass
        raise self._wrong(key, f"a number, not {value!r}")

    def _wrong(self, key: str, wanted: str) -> SettingsError:
        return SettingsError(f"{key} of '{self.node}': expected {wanted}.")


def read_filters(path: Path) -> tuple[list[Parameters], Parameters | None]:
    """Return a file's filters, the one in the map's frame first, and its navsat_transform if it has one."""
    blocks = read_blocks(path)
    shared = {key: value for name in ("/**", "/*") for key, value in blocks.get(name, {}).items()}
    named = {name.lstrip("/"): shared | values for name, values in blocks.items() if name not in ("/**", "/*")}
    filters = {name: values for name, values in named.items() if any(map(SENSOR.fullmatch, values))}
    if not filters and any(map(SENSOR.fullmatch, shared)):
        filters = {"ekf_filter_node": shared}
    if not filters:
        raise SettingsError(
            f"{path} has no node with a sensor such as odom0 or imu0. Is it a parameter file of robot_localization?"
        )
    others = (each for each in named.items() if each[0] not in filters)
    navsat = next((Parameters(*each) for each in others if "navsat" in each[0] or _NAVSAT & each[1].keys()), None)
    found = sorted((Parameters(*each) for each in filters.items()), key=lambda each: not each.is_global)
    if found[0].is_global and (local := [each for each in found if not each.is_global]):
        found[0].local_topics = frozenset(_LOCAL_OUTPUTS.union(*(each.pose_topics for each in local)))
    return found, navsat


def choose(filters: list[Parameters], node: str) -> Parameters:
    """Return the filter with this name, with or without its namespace. With no name, the first."""
    found = [each for each in filters if f"/{each.node}".endswith(f"/{node.strip('/')}") or not node]
    if not found:
        raise SettingsError(f"There is no filter '{node}'. {suggest(node, [each.node for each in filters])}")
    return found[0]
