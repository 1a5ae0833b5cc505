"""`ekf_node` under the names of robot_localization's `ukf_node`, and with the unscented filter."""

import sys
from collections.abc import Sequence

from rclpy.node import Node

from observer_nodes.ros.common import process
from observer_nodes.ros.common.executor import LeanExecutor
from observer_nodes.ros.ekf_node import converted
from observer_nodes.ros.observer.drop_in import DropInNode
from observer_nodes.tuning.robot_localization.result import Converted


def _unscented(node: Node) -> Converted:
    return converted(node, {"observer.type": "ukf"})


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the node until Ctrl-C or SIGTERM, and return the exit status."""
    return process.main(lambda: DropInNode(_unscented, "ukf_filter_node"), arguments, LeanExecutor)


if __name__ == "__main__":
    sys.exit(main())
