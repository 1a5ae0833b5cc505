"""navsat_transform as settings: the map's filter reads the fix itself.

That node lays the Earth under the map once. With a datum, the map begins there, and its x axis has the datum's
heading. Without one, the first fix is where the filter then has the antenna, and the compass is read once to tell
which way the filter's yaw points.
"""

import math
import re

from observer_nodes.messages.fields import LOCAL_AXES, ZERO
from observer_nodes.messages.frames.derived import MOUNTING
from observer_nodes.tuning.robot_localization.parameters import STATES, Parameters
from observer_nodes.tuning.robot_localization.result import Converted
from observer_nodes.tuning.robot_localization.sensors import Source

_SATELLITES = re.compile(r"gps|gnss|navsat|utm", re.IGNORECASE)
HEADING_STD = 0.1  # rad, of a compass's error that does not average out
_FIX_STD = 3.0  # m, of a receiver that does not state its error
_LEAST_READING = 1.0  # s of a compass that is read once, which outlasts the samples that a reset of time costs


def use_fix(
    sources: list[Source], parameters: Parameters, navsat: Parameters, result: Converted
) -> tuple[set[str], set[str]]:
    """Return the states that the start defines though a sensor sees them, and those that motion makes known."""
    poses = [
        each for each in sources if each.type.endswith("Odometry") and {"x", "y"} & set(each.use) & set(each.picked)
    ]
    if not (fix := next((each for each in poses if _SATELLITES.search(each.topic)), None)):
        result.remarks.append(
            f"'{navsat.node}' is left out: this filter fuses no position that looks like its odometry/gps."
        )
        return set(), set()
    result.remarks.append(
        f"{fix.name} reads the NavSatFix on gps/fix in place of {fix.topic}, so '{navsat.node}' is not needed. "
        "Correct that topic if a launch file remapped it. There is no frame `utm`."
    )
    result.has_zero_altitude = navsat.flag("zero_altitude")
    _read_fix(fix, result.has_zero_altitude)
    result.compass_error = navsat.number("magnetic_declination_radians") + navsat.number("yaw_offset")
    others = [each for each in sources if each is not fix]
    compass = next((each for each in others if each.measurement == "imu" and "yaw" in each.use), None)
    if navsat.flag("wait_for_datum") and (datum := navsat.numbers("datum", 2, 3)):
        result.values["node"]["datum"] = datum[:2]
        _set_heading(sum(datum[2:]) + result.compass_error, result)
        _allow_for_bias(compass, 0.0, result)
        return set(), {"yaw"}

    result.values["node"]["origin"] = "start"
    posed = {name for each in others if each.measurement == "pose" for name in each.use}
    imu = next((each for each in others if each.measurement == "imu" and not navsat.flag("use_odometry_yaw")), None)
    has_true_yaw = compass and not compass.settings.get("relative")
    unread = None if has_true_yaw else imu  # which the node would read once
    defined = set(fix.use) - posed
    can_point_east = (has_true_yaw or unread) and not posed & {"x", "y", "yaw"}  # another pose has its own axes
    if can_point_east and parameters.own.get("node.origin") != "start_pose":
        if result.compass_error or unread:
            result.differ(
                "The map's x axis points east. In robot_localization it points as the filter's yaw of 0 does.",
                {"node.origin": "start_pose"},
            )
        if compass:
            compass.settings.pop("relative", None)
        _allow_for_bias(
            compass or (unread and _add_compass(sources, unread, navsat)), -result.compass_error, result
        )
        return defined, set()

    _set_heading(result.compass_error, result)
    if unread:
        _add_compass(sources, unread, navsat).options["bias"] = ["yaw"]
        result.values["node"]["origin"] = "start_pose"
    else:
        _allow_for_bias(compass, 0.0, result)
    return defined if compass or "yaw" in posed else defined | {"yaw"}, set()


def _read_fix(fix: Source, has_zero_altitude: bool) -> None:
    fix.topic, fix.type = "gps/fix", "sensor_msgs/msg/NavSatFix"
    fix.use = [name for name in STATES[:3] if name in fix.picked and name in fix.use]
    fix.picked, fix.settings, fix.options = [], {"std": _FIX_STD}, {"offset": list(MOUNTING)}
    if has_zero_altitude and fix.use == ["x", "y", "z"]:
        fix.settings["fields"] = [*LOCAL_AXES[:2], ZERO]


def _add_compass(sources: list[Source], imu: Source, navsat: Parameters) -> Source:
    compass = Source(f"{imu.name}_heading", imu.topic, imu.type, "imu", ["yaw"])
    compass.settings["use_for"] = max(navsat.number("delay"), _LEAST_READING)
    sources.append(compass)
    return compass


def _allow_for_bias(compass: Source | None, usual: float, result: Converted) -> None:
    if compass:
        compass.options["bias"] = ["yaw"]
        result.values["initial"]["yaw_bias"], result.values["initial_std"]["yaw_bias"] = _angle(usual), HEADING_STD
        result.remarks.append(f"The fixes refine the heading of {compass.name}, through the state yaw_bias.")


def _set_heading(heading: float, result: Converted) -> None:
    if _angle(heading):
        result.values["node"]["heading"] = _angle(heading)


def _angle(radians: float) -> float:
    return round(math.remainder(radians, math.tau), 9) + 0.0
