"""Settings as ROS parameters: read at start-up, described, and changed while a node runs."""

import contextlib
import itertools
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.node import Node
from rclpy.parameter import Parameter

from observer_nodes.errors import InputError, SettingsError
from observer_nodes.settings import Settings, load_settings
from observer_nodes.settings.declare import Declaration
from observer_nodes.settings.files import read_values
from observer_nodes.settings.schema import ROS_OWN

_SIM_TIME = "use_sim_time"  # rclpy declares and serves this one


def node_settings(node: Node, given: Settings | Callable[[Node], Settings] | None = None) -> Settings:
    """Return a node's settings, and put its clock on `/clock` if they say so.

    They are those `given`, or those of the file that the parameter `config` names, with the node's other ROS
    parameters laid over them. `--params-file` alone will do too. A function that is `given` does all that itself.
    """
    values = overrides(node)
    config = values.pop("config", "")
    if callable(given):
        settings = given(node)
    elif given:
        settings = given.updated(values)
    elif config:
        settings = load_settings(Path(str(config)).expanduser(), values)
    else:
        settings = _from_parameter_files(values)
    if settings.use_sim_time:
        node.set_parameters([Parameter(_SIM_TIME, value=True)])
    return settings


def overrides(node: Node) -> dict[str, Any]:
    """rclpy has no public way to see parameters before they are declared, and their names are the user's."""
    found = node._parameter_overrides.items()
    return {key: _plain(parameter.value) for key, parameter in found if not key.startswith(ROS_OWN)}


def declare(
    node: Node, leaves: Iterable[tuple[str, Any, Any, Declaration]], retune: Callable[[dict[str, Any]], None]
) -> None:
    """Declare settings, as `settings.declare.leaves` gives them. Only the tunable ones can be set.

    `retune` takes changes by dotted key. It must apply them all, or raise InputError and apply none.
    """
    parameters = {
        key: (key, _for_ros(value), _describe(declaration))
        for key, value, _, declaration in leaves
        if key != _SIM_TIME and (value != () or declaration.tunable)
    }
    node.declare_parameters("", list(parameters.values()), ignore_override=True)

    # Humble has no callback after a change, so this one both validates and applies.
    def on_set(changed: list[Parameter]) -> SetParametersResult:
        try:
            if changes := {each.name: _plain(each.value) for each in changed if each.name in parameters}:
                retune(changes)
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    node.add_on_set_parameters_callback(on_set)


def _from_parameter_files(values: dict[str, Any]) -> Settings:
    """As in the commands, relative paths start at the model's file, and it may be keyed by any node's name."""
    files = [Path(path) for flag, path in itertools.pairwise(sys.argv) if flag == "--params-file"]
    for path in reversed(files):
        with contextlib.suppress(SettingsError):  # ROS has read it, so it is some other node's
            if "model.type" not in read_values(path):
                continue
            break
    else:
        if not values.keys() - {_SIM_TIME}:
            raise SettingsError("There are no settings. Give `--ros-args -p config:=FILE` or `--params-file FILE`.")
        return Settings.from_values(values)
    if values.keys() & {"model", "model.type"}:
        return Settings.from_values(values, path.parent)
    return load_settings(path, values)


def _describe(declaration: Declaration) -> ParameterDescriptor:
    return ParameterDescriptor(
        description=declaration.help + (f" In {declaration.unit}." if declaration.unit else ""),
        additional_constraints=declaration.allowed,
        read_only=not declaration.tunable,
        dynamic_typing=True,  # so that 1 will do for 1.0, and 0.5 for [0.5]
    )


def _plain(value: Any) -> Any:
    """rclpy gives lists of numbers as `array.array`."""
    return value.tolist() if hasattr(value, "tolist") else value


def _for_ros(value: Any) -> Any:
    """ROS has no empty or mixed list, and no integer beyond 64 bits."""
    if not isinstance(value, list | tuple):
        return float(value) if isinstance(value, int) and abs(value) >= 2**63 else value
    if all(isinstance(item, int | float) and not isinstance(item, bool) for item in value):
        return [float(item) for item in value] or None
    return [str(item) for item in value]
