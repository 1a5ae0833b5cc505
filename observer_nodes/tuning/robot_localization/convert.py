"""One filter of robot_localization as settings, with notes on all that is changed or left out."""

import math
import re
from typing import Any

from observer_nodes.errors import SettingsError
from observer_nodes.settings.schema import flatten
from observer_nodes.tuning.robot_localization.navsat import use_fix
from observer_nodes.tuning.robot_localization.noise import set_process_noise, set_start
from observer_nodes.tuning.robot_localization.parameters import STATES, Parameters
from observer_nodes.tuning.robot_localization.result import Converted
from observer_nodes.tuning.robot_localization.sensors import PLANAR, RATES, read_sources

_NEEDLESS = re.compile(
    r"debug(_out_file)?|print_diagnostics|clear_params|filter_type|sensor_timeout|transform_timeout|reset_on_time_jump"
    r"|predict_to_current_time|smooth_lagged_data|gravitational_acceleration|\w+_nodelay|qos_overrides\..*"
    r"|start_type_description_service|publish_acceleration"
)
_UNSCENTED = {"alpha": (0.1, 1.0), "beta": (0.0, math.inf), "kappa": (0.0, 1e6)}  # the range that is taken over
_CONTROL = re.compile(r"(stamped_)?control.*|(ac|de)celeration_(limits|gains)")
_TWIST = STATES[6:12]
_SECTIONS = ("model", "observer", "parameters", "initial", "initial_std", "initial_correlation", "process_noise")


def convert(parameters: Parameters, navsat: Parameters | None = None) -> Converted:
    """With the parameters of a `navsat` transform, the filter's input from that node becomes the fix itself.

    The values are by dotted key. Settings of this package among the parameters go on top.
    """
    result, is_planar = Converted(), parameters.flag("two_d_mode")
    sources = read_sources(parameters, is_planar, result.remarks)
    if not sources:
        raise SettingsError(
            f"'{parameters.node}' fuses nothing. Give it a sensor, such as odom0 with odom0_config."
        )
    values = result.values
    values |= {section: {} for section in (*_SECTIONS, "process_correlation", "inputs", "sensors", "estimator")}
    values["model"] = {"type": "ground_robot", "dimensions": 2 if is_planar else 3, "acceleration": True}
    values["observer"], values["node"] = _observer(parameters, result), _node(parameters, result)
    defined, found_by_motion = use_fix(sources, parameters, navsat, result) if navsat else (set(), set())
    seen = {name for source in sources for name in source.use}

    states = list(PLANAR if is_planar else STATES)
    commanded = _use_control(parameters, states, seen, result)
    states = _without_unseen(states, seen | commanded, result)
    set_start(parameters, states, (seen | found_by_motion) - defined, result)
    set_process_noise(parameters, states, seen, result)
    values["sensors"] = {source.name: source.values for source in sources}
    for name in (source.name for source in sources if source.may_skid and not source.threshold):
        if (key := f"sensors.{name}.learn_noise") not in parameters:
            values["sensors"][name]["learn_noise"] = True
            result.differ(f"The noise of {name} is learnt, so wheels that skid count less.", {key: False})
    if not {"x", "y"} <= seen:
        values["estimator"]["excitation_window"] = 0.0
    if (history := abs(parameters.number("history_length"))) > 1:
        values["estimator"]["rewind_window"] = history
    if parameters.flag("use_sim_time"):
        values["use_sim_time"] = True
    _list_the_rest(parameters, result)
    own = flatten(parameters.own)
    if own.get("node.origin") == "start_pose":  # `use_fix` has made of it what these sensors call for
        del own["node.origin"]
    result.values = flatten(values) | own
    return result


def _observer(parameters: Parameters, result: Converted) -> dict[str, Any]:
    """A file does not say which executable reads it, but its node's name or the sigma points' numbers do."""
    stated = {key: parameters.number(key) for key in _UNSCENTED if key in parameters}
    if not stated and "ukf" not in parameters.node.rpartition("/")[2].lower():
        return {"type": "ekf"}
    points = {key: min(max(value, _UNSCENTED[key][0]), _UNSCENTED[key][1]) for key, value in stated.items()}
    for key in (key for key in stated if points[key] != stated[key]):
        result.remarks.append(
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
    if offset := parameters.number("transform_time_offset"):
        node["transform_time_offset"] = offset
    if parameters.flag("disabled_at_startup"):
        node["autostart"] = False
    if (output := parameters.text("base_link_frame_output", body)) != body:
        result.remarks.append(
            f"base_link_frame_output is left out: the estimate is named '{body}', not '{output}'."
        )
    rate = parameters.number("frequency", 30.0)
    return node | {"rate": rate, "odometry_topic": "odometry/filtered", "initial_pose_topic": "set_pose"}


def _use_control(parameters: Parameters, states: list[str], seen: set[str], result: Converted) -> set[str]:
    """Return the velocities that follow `cmd_vel`. As there, one whose acceleration is measured does not."""
    if not parameters.flag("use_control"):
        return set()
    picked = parameters.mask("control_config", _TWIST)
    if not (
        names := [name for name in picked if name in states and name.replace("v", "a") not in seen - {*_TWIST}]
    ):
        result.remarks.append("use_control is left out: control_config picks no velocity that it could move.")
        return set()
    for part in ("limit", "gain"):
        speeding = parameters.numbers(f"acceleration_{part}s", len(_TWIST)) or [1.0] * len(_TWIST)
        braking = parameters.numbers(f"deceleration_{part}s", len(_TWIST)) or speeding
        for kind, numbers in (("acceleration", speeding), ("deceleration", braking)):
            result.values["parameters"] |= {f"{name}_{kind}_{part}": numbers[_TWIST.index(name)] for name in names}
    if (timeout := parameters.number("control_timeout")) <= 0:
        timeout = 0.2
        result.differ(
            f"There is no control_timeout, so a command holds for {timeout:g} s, and does not lapse at once.",
            {"control_timeout": 1e-9},
        )
    result.values["model"]["commanded"] = names
    command = {"topic": "cmd_vel", "value": [0.0] * len(names), "timeout": timeout, "lapses": True}
    result.values["inputs"]["command"] = command
    return set(names)


def _without_unseen(states: list[str], seen: set[str], result: Converted) -> list[str]:
    """A velocity that nothing sees stays at 0 in robot_localization. Here an accelerometer would move it."""
    seen = seen | {RATES[name] for name in seen & RATES.keys()}
    if {"x", "y"} & seen:  # which show any motion in the plane, and by its direction the turn
        seen |= {"vx", "vy", "wz"}
    if "ax" in seen:
        seen |= {"vx"}
    if still := [name for name in _TWIST if name in states and name not in seen]:
        result.values["model"]["still"] = still
        result.remarks.append(f"No sensor sees {', '.join(still)}, so model.still holds that at 0.")
    return [name for name in states if name not in still]


def _list_the_rest(parameters: Parameters, result: Converted) -> None:
    unread = {key: value for key, value in parameters.unread.items() if not _CONTROL.fullmatch(key)}
    if needless := [key for key in unread if _NEEDLESS.fullmatch(key)]:
        result.remarks.append(f"Not needed here: {', '.join(needless)}.")
    if lacking := [key for key, value in unread.items() if value and key not in needless]:
        result.remarks.append(f"Left out, since there is no such setting: {', '.join(lacking)}.")
