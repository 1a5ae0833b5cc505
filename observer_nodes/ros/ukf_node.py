"""`ekf_node` under the names of robot_localization's `ukf_node`, and with the unscented filter."""

import sys
from collections.abc import Sequence

from rclpy.node import Node

from observer_nodes.ros.common import process
from observer_nodes.ros.common.executor import LeanExecutor
from observer_nodes.ros.ekf_node import converted_settings
from observer_nodes.ros.observer.node import ObserverNode
from observer_nodes.settings import Settings


def _unscented_settings(node: Node) -> Settings:
    return converted_settings(node, {"observer.type": "ukf"})


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the node until Ctrl-C or SIGTERM, and return the exit status."""
    return process.main(lambda: ObserverNode(_unscented_settings, "ukf_filter_node"), arguments, LeanExecutor)


if __name__ == "__main__":
    sys.exit(main())
