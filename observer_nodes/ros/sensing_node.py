"""The entry point of the sensing node, for `python -m` and `ros2 run`."""

import sys

from observer_nodes.ros.sensing.node import SensingNode, main

__all__ = ["SensingNode", "main"]

if __name__ == "__main__":
    sys.exit(main())
