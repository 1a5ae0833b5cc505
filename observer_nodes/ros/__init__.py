"""The ROS 2 nodes: thin, and the only importers of rclpy."""

import importlib.util
import os

from observer_nodes.errors import InputError

# The matrices are tiny, so BLAS threads would only add start-up time and jitter. NumPy reads this on import.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def require_ros() -> None:
    """Raise InputError unless rclpy is installed. Call it before importing any other module from here."""
    if not importlib.util.find_spec("rclpy"):
        raise InputError(
            "This needs ROS 2, and rclpy is not installed. Source a ROS 2 installation, or on x86-64 Linux "
            "run `pip install '.[ros]'` in the checkout. `replay` and `simulate` need no ROS."
        )
