"""An observer node named `navigation`, which runs the section of that name in a settings file."""

import sys
from collections.abc import Sequence

from rclpy.node import Node

from observer_nodes.ros.common import parameters, process
from observer_nodes.ros.common.executor import LeanExecutor
from observer_nodes.ros.observer.node import ObserverNode
from observer_nodes.settings import Settings


def main(arguments: Sequence[str] | None = None, settings: Settings | None = None) -> int:
    """Run the node until Ctrl-C or SIGTERM, and return the exit status."""

    def own_settings(node: Node) -> Settings:
        return parameters.node_settings(node, settings).of_navigation()

    return process.main(lambda: ObserverNode(own_settings, "navigation"), arguments, LeanExecutor)


if __name__ == "__main__":
    sys.exit(main())
