"""The observer node with the parameters and topics of robot_localization's `ekf_node`."""

import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from rclpy.node import Node

from observer_nodes.ros.common import parameters, process
from observer_nodes.ros.common.executor import LeanExecutor
from observer_nodes.ros.observer.node import ObserverNode
from observer_nodes.settings import Settings
from observer_nodes.settings.declare import fields_of
from observer_nodes.tuning.robot_localization.convert import convert
from observer_nodes.tuning.robot_localization.parameters import Parameters, choose, read_filters


def converted_settings(node: Node, changes: Mapping[str, Any] | None = None) -> Settings:
    """Convert the node's parameters, or the file that `config` names. Then apply `changes` and our own settings."""
    values = parameters.overrides(node)
    config, name = values.pop("config", ""), values.pop("filter", "")
    own: dict[str, Any] = {
        key: values.pop(key) for key in list(values) if key.partition(".")[0] in fields_of(Settings)
    }
    if config:
        filters, navsat = read_filters(Path(str(config)).expanduser())
        chosen = choose(filters, str(name))
        result = convert(chosen, navsat if chosen is filters[0] else None)
    else:
        result = convert(Parameters(node.get_name(), values))
    for note in result.notes:
        node.get_logger().info(note)
    return Settings.from_values(result.values).updated({**(changes or {}), **own})


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the node until Ctrl-C or SIGTERM, and return the exit status."""
    return process.main(lambda: ObserverNode(converted_settings, "ekf_filter_node"), arguments, LeanExecutor)


if __name__ == "__main__":
    sys.exit(main())
