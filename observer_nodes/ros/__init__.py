"""The ROS 2 nodes: thin, and the only importers of rclpy."""

import importlib.util

from observer_nodes.errors import InputError


def require_ros() -> None:
    """Raise InputError unless rclpy is installed. Call it before importing any other module from here."""
    if not importlib.util.find_spec("rclpy"):
        raise InputError(
            "This needs ROS 2, and rclpy is not installed. Source a ROS 2 installation, or on x86-64 Linux "
            "install the extra: pip install 'observer_nodes[ros]'. `replay` and `simulate` need no ROS."
        )
