"""The entry point of the observer node, for `python -m` and `ros2 run`."""

import sys

from observer_nodes.ros.observer.node import ObserverNode, main

__all__ = ["ObserverNode", "main"]

if __name__ == "__main__":
    sys.exit(main())
