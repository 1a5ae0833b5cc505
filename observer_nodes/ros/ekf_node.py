"""The observer node with the parameters, topics and services of robot_localization's `ekf_node`."""

import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from rclpy.node import Node

from observer_nodes.ros.common import parameters, process
from observer_nodes.ros.common.executor import LeanExecutor
from observer_nodes.ros.observer.drop_in import DropInNode
from observer_nodes.tuning.robot_localization.convert import convert
from observer_nodes.tuning.robot_localization.parameters import Parameters, choose, read_filters
from observer_nodes.tuning.robot_localization.result import Converted


def converted(node: Node, defaults: Mapping[str, Any] | None = None) -> Converted:
    """Convert the file that `config` names, if any, with `defaults` and then the node's parameters on top."""
    values = parameters.overrides(node)
    config, name = values.pop("config", ""), values.pop("filter", "")
    filters, navsat = (
        read_filters(Path(str(config)).expanduser()) if config else ([Parameters(node.get_name(), {})], None)
    )
    chosen = choose(filters, str(name) if config else "")
    result = convert(chosen.updated({**(defaults or {}), **values}), navsat if chosen is filters[0] else None)
    for note in result.notes:
        node.get_logger().info(note)
    return result


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the node until Ctrl-C or SIGTERM, and return the exit status."""
    return process.main(lambda: DropInNode(converted, "ekf_filter_node"), arguments, LeanExecutor)


if __name__ == "__main__":
    sys.exit(main())
