"""The entry point of the simulator node, for `python -m` and `ros2 run`."""

import sys

from observer_nodes.ros.simulator.node import SimulatorNode, main

__all__ = ["SimulatorNode", "main"]

if __name__ == "__main__":
    sys.exit(main())
