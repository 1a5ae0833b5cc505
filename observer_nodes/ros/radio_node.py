"""A radio that reads the range to a beacon, for a simulator that has no such sensor but tells the true poses."""

import math
import sys
from collections.abc import Sequence

import numpy as np
from nav_msgs.msg import Odometry
from rclpy.node import Node
from sensor_msgs.msg import Range

from observer_nodes.errors import SettingsError
from observer_nodes.ros.common import process
from observer_nodes.ros.common.executor import LeanExecutor
from observer_nodes.ros.common.interfaces import RadioPorts
from observer_nodes.ros.common.messages import SECOND, from_time
from observer_nodes.ros.common.ports import open_port


class RadioNode(Node):
    def __init__(self) -> None:
        super().__init__("radio")
        defaults = {"std": 0.2, "rate": 5.0, "seed": 0}
        self._std, rate, seed = (self.declare_parameter(*each).value for each in defaults.items())
        if not (self._std >= 0 and rate > 0 and seed >= 0):
            raise SettingsError(
                f"std, rate and seed are {self._std}, {rate} and {seed}. Give a rate above 0, and nothing below."
            )
        self._period, self._random = SECOND / rate, np.random.default_rng(seed)
        self._beacon: Odometry | None = None
        self._tick: int | None = None
        self._ranges = open_port(self, RadioPorts.range, None)
        open_port(self, RadioPorts.beacon, None, self._see_beacon)
        open_port(self, RadioPorts.rover, None, self._see_rover)

    def _see_beacon(self, beacon: Odometry) -> None:
        self._beacon = beacon

    def _see_rover(self, rover: Odometry) -> None:
        tick = math.floor(from_time(rover.header.stamp) / self._period)
        if self._beacon and tick != self._tick:
            self._tick = tick
            here, there = (each.pose.pose.position for each in (rover, self._beacon))
            distance = math.dist((here.x, here.y, here.z), (there.x, there.y, there.z))
            message = Range(range=abs(distance + self._random.normal(0, self._std)), max_range=math.inf)
            message.header.stamp, message.header.frame_id = rover.header.stamp, rover.child_frame_id
            self._ranges.publish(message)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the node until Ctrl-C or SIGTERM, and return the exit status."""
    return process.main(RadioNode, arguments, LeanExecutor)


if __name__ == "__main__":
    sys.exit(main())
