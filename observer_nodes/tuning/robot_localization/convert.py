"""One filter of robot_localization as settings, with notes on all that is changed or left out."""

import math
import re
from dataclasses import dataclass, field
from typing import Any

from observer_nodes.errors import SettingsError
from observer_nodes.tuning.robot_localization.parameters import STATES, Parameters
from observer_nodes.tuning.robot_localization.sensors import PLANAR, Source, read_sources

_POSE_NOISE = dict(zip(STATES[:6], (0.05, 0.05, 0.06, 0.03, 0.03, 0.06), strict=True))  # that project's defaults
_LEAST_VARIANCE = 1e-9  # and its default at the start
_PUSH_NOISE = 3.0  # of an acceleration, as `ground_robot` has it
_SATELLITES = re.compile(r"gps|gnss|navsat|utm", re.IGNORECASE)
_HEADING_STD = 0.1  # rad, of a compass's error that does not average out
_NEEDLESS = re.compile(
    r"debug(_out_file)?|print_diagnostics|clear_params|filter_type|sensor_timeout|transform_timeout|reset_on_time_jump"
    r"|predict_to_current_time|smooth_lagged_data|gravitational_acceleration|\w+_nodelay|qos_overrides\..*"
    r"|start_type_description_service"
)
_UNSCENTED = {"alpha": (0.1, 1.0), "beta": (0.0, math.inf), "kappa": (0.0, 1e6)}  # the range that is taken over
_CONTROL = re.compile(r"(stamped_)?control.*|(ac|de)celeration_(limits|gains)")


@dataclass
class Converted:
    values: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def convert(parameters: Parameters, navsat: Parameters | None = None) -> Converted:
    """With the parameters of a `navsat` transform, the filter's input from that node becomes the fix itself."""
    result, is_planar = Converted(), parameters.flag("two_d_mode")
    sources = read_sources(parameters, is_planar, result.notes)
    if not sources:
        raise SettingsError(
            f"'{parameters.node}' fuses nothing. Give it a sensor, such as odom0 with odom0_config."
        )
    has_push = any(name[0] == "a" for source in sources for name in source.use)
    states = [name for name in (PLANAR if is_planar else STATES) if has_push or name[0] != "a"]
    model = {
        "type": "ground_robot",
        "dimensions": 2 if is_planar else 3,
        **({"acceleration": True} if has_push else {}),
    }
    result.values = {"model": model, "observer": _observer(parameters, result), "initial": {}, "initial_std": {}}
    node = _node(parameters, result)
    found_by_motion = _use_fix(sources, navsat, node, result) if navsat else set()
    seen = {name for source in sources for name in source.use}
    _start(parameters, states, seen | found_by_motion, result)
    _process_noise(parameters, states, result)
    result.values["sensors"] = {source.name: source.values for source in sources}
    estimator = {} if {"x", "y"} <= seen else {"excitation_window": 0.0}
    if (history := abs(parameters.number("history_length"))) > 1:
        estimator["rewind_window"] = history
    result.values |= {"estimator": estimator, "node": node}
    if parameters.flag("use_sim_time"):
        result.values["use_sim_time"] = True
    _list_the_rest(parameters, result)
    result.values = {key: value for key, value in result.values.items() if value}
    return result


def _ours(state: str) -> str:
    return state if state in STATES[:6] else f"body_{state}"


def _observer(parameters: Parameters, result: Converted) -> dict[str, Any]:
    """A file does not say which executable reads it, but its node's name or the sigma points' numbers do."""
    stated = {key: parameters.number(key) for key in _UNSCENTED if key in parameters}
    if not stated and "ukf" not in parameters.node.rpartition("/")[2].lower():
        return {"type": "ekf"}
    points = {key: min(max(value, _UNSCENTED[key][0]), _UNSCENTED[key][1]) for key, value in stated.items()}
    for key in (key for key in stated if points[key] != stated[key]):
        result.notes.append(
            f"{key} is {points[key]:g}, not {stated[key]:g}, to keep the sigma points numerically sound."
        )
    return {"type": "ukf", **({"sigma_points": points} if points else {})}


def _node(parameters: Parameters, result: Converted) -> dict[str, Any]:
    odom, body = parameters.text("odom_frame", "odom"), parameters.text("base_link_frame", "base_link")
    world = parameters.text("world_frame", odom)
    node: dict[str, Any] = {"frame_id": world.lstrip("/"), "child_frame_id": body.lstrip("/")}
    if parameters.is_global and world != odom:
        node["odom_frame_id"] = odom.lstrip("/")
    if not parameters.flag("publish_tf", True):
        node["publish_tf"] = False
    if parameters.flag("disabled_at_startup"):
        node["autostart"] = False
        result.notes.append(
            "disabled_at_startup: a lifecycle transition starts the node, not the service `enable`."
        )
    if (output := parameters.text("base_link_frame_output", body)) != body:
        result.notes.append(f"base_link_frame_output is left out: the estimate is named '{body}', not '{output}'.")
    rate = parameters.number("frequency", 30.0)
    return node | {"rate": rate, "odometry_topic": "odometry/filtered", "initial_pose_topic": "set_pose"}


def _use_fix(sources: list[Source], navsat: Parameters, node: dict[str, Any], result: Converted) -> set[str]:
    """Return the states that the fix makes known, though nothing may measure them."""
    poses = [each for each in sources if each.type.endswith("Odometry") and {"x", "y"} & set(each.use)]
    if not (fix := next((each for each in poses if _SATELLITES.search(each.topic)), None)):
        result.notes.append(f"'{navsat.node}' is left out: no input of this filter looks like its odometry/gps.")
        return set()
    notes = result.notes
    notes.append(
        f"{fix.name} reads the NavSatFix on gps/fix in place of {fix.topic}, so '{navsat.node}' is not needed. "
        "Correct that topic if a launch file remapped it. x, y and z are east, north and up."
    )
    fix.topic, fix.type = "gps/fix", "sensor_msgs/msg/NavSatFix"
    fix.use = [name for name in fix.use if name in ("x", "y") or (name == "z" and not navsat.flag("zero_altitude"))]
    fix.settings = {"std": 3.0}
    fix.options["offset"] = ["mounting.x", "mounting.y", "mounting.z"]
    if navsat.flag("wait_for_datum") and (datum := navsat.numbers("datum", 2, 3)):
        node["datum"] = datum[:2]
        if any(datum[2:]):
            notes.append(f"The datum's heading of {datum[2]:g} is left out: x points east.")
    else:
        notes.append("The map begins at the first fix. node.datum fixes it to a place.")

    imus = [each for each in sources if each.measurement == "imu"]
    for each in sources:  # a yaw that counts from the start would fight the fixes
        if "yaw" in each.use and each.settings.get("relative") and each.measurement == "imu":
            del each.settings["relative"]
            notes.append(f"{each.name}_relative is left out, since the map is not turned as the robot starts.")
    compass = next((each for each in imus if "yaw" in each.use), None)
    if not compass and imus and not navsat.flag("use_odometry_yaw") and not any("yaw" in s.use for s in sources):
        compass = Source(f"{imus[0].name}_heading", imus[0].topic, imus[0].type, "imu", ["yaw"])
        sources.append(compass)
        notes.append(f"{compass.name} is added, since '{navsat.node}' took the heading from an IMU.")
    if compass:
        error = navsat.number("magnetic_declination_radians") + navsat.number("yaw_offset")
        compass.options["bias"] = ["yaw"]
        result.values["initial"]["yaw_bias"] = round(math.remainder(-error, math.tau), 9) + 0.0
        result.values["initial_std"]["yaw_bias"] = _HEADING_STD
        notes.append("yaw_bias starts at minus the declination and yaw_offset, and the fixes refine it.")
    notes.append(f"The topics, services and UTM frame that '{navsat.node}' offers are left out.")
    return {"yaw"}


def _diagonal(parameters: Parameters, key: str, result: Converted) -> dict[str, float]:
    size = len(STATES)
    entries = parameters.numbers(key, size * size, size)
    diagonal = entries[:: size + 1] if len(entries) > size else entries
    if any(entry < 0 for entry in diagonal):
        raise SettingsError(f"{key} of '{parameters.node}' has a negative variance. Correct it.")
    if sum(map(bool, entries)) > sum(map(bool, diagonal)):
        result.notes.append(f"{key}: the entries off its diagonal are left out.")
    return dict(zip(STATES, diagonal, strict=False))


def _start(parameters: Parameters, states: list[str], seen: set[str], result: Converted) -> None:
    """robot_localization starts from its first measurement, whatever the initial covariance says."""
    initial = dict(zip(STATES, parameters.numbers("initial_state", len(STATES)), strict=False))
    variances = _diagonal(parameters, "initial_estimate_covariance", result)
    seen = seen | {f"v{name}" for name in seen & {"x", "y", "z"}} | ({"wz"} if "yaw" in seen else set())
    for name in states:
        if initial.get(name):
            result.values["initial"][_ours(name)] = initial[name]
        if name not in seen:
            result.values["initial_std"][_ours(name)] = _root(max(variances.get(name, 0.0), _LEAST_VARIANCE))
    if variances and (free := [name for name in states if name in seen]):
        result.notes.append(
            f"initial_estimate_covariance is left out for {', '.join(free)}: the first samples set those."
        )


def _process_noise(parameters: Parameters, states: list[str], result: Converted) -> None:
    variances = _diagonal(parameters, "process_noise_covariance", result)
    if not variances:
        result.notes.append(
            "There is no process_noise_covariance: the velocities have the model's own, larger noise."
        )
    variances = variances or _POSE_NOISE
    noise = {name: _root(variances[name]) for name in states if name in variances}
    if stiff := [name for name in noise if name[0] == "a" and noise[name] < _PUSH_NOISE]:
        result.notes.append(
            f"The process noise of {', '.join(stiff)} is raised to {_PUSH_NOISE:g}. Here an accelerometer also "
            "corrects the tilt, which would take up any vibration that these could not follow."
        )
    noise |= dict.fromkeys(stiff, _PUSH_NOISE)
    result.values["process_noise"] = {_ours(name): density for name, density in noise.items()}


def _root(variance: float) -> float:
    return float(f"{math.sqrt(variance):.6g}")


def _list_the_rest(parameters: Parameters, result: Converted) -> None:
    if parameters.flag("use_control"):
        result.notes.append(
            "use_control is left out, with its limits and gains: commands do not move the estimate."
        )
    unread = {key: value for key, value in parameters.unread.items() if not _CONTROL.fullmatch(key)}
    if needless := [key for key in unread if _NEEDLESS.fullmatch(key)]:
        result.notes.append(f"Not needed here: {', '.join(needless)}.")
    if lacking := [key for key, value in unread.items() if value and key not in needless]:
        result.notes.append(f"Left out, since there is no such setting: {', '.join(lacking)}.")
