"""Write estimates as a ROS 2 bag, with the topics that the node `observer` would have published."""

import contextlib
from pathlib import Path
from typing import Any, Final

import numpy as np
from numpy.typing import NDArray
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore

from observer_nodes.errors import InputError
from observer_nodes.estimator import Estimate
from observer_nodes.estimator.odometry import OdometryNumbers
from observer_nodes.estimator.program import Program

_METADATA_VERSION: Final = 8  # the oldest that rosbags writes
_STAMPS = range(2**31 * 10**9)  # that both a header and a bag can hold


class EstimatesBag:
    def __init__(self, path: Path, program: Program, cleanup: contextlib.ExitStack) -> None:
        self._legend, self._frames = program.legend, program.problem.settings.node
        self._store = get_typestore(Stores.ROS2_JAZZY)
        self._bag = cleanup.enter_context(
            Writer(path, version=_METADATA_VERSION, storage_plugin=StoragePlugin.MCAP)
        )
        self._encoders = [(self._connect("/observer/state", "sensor_msgs/msg/JointState"), self._state)]
        if program.problem.description.has_pose:
            self._encoders.append((self._connect("/observer/odometry", "nav_msgs/msg/Odometry"), self._odometry))
            self._odometry_numbers = OdometryNumbers(self._legend)

    def write(self, rows: NDArray[np.void]) -> None:
        for estimate in (Estimate(row.tobytes(), self._legend) for row in rows):
            if estimate.stamp not in _STAMPS:
                raise InputError(f"A ROS stamp cannot hold {estimate.stamp / 1e9:g} s. Leave out --bag.")
            time = self._make("builtin_interfaces/msg/Time", *divmod(estimate.stamp, 10**9))
            header = self._make("std_msgs/msg/Header", time, self._frames.frame_id)
            for connection, encode in self._encoders:
                data = self._store.serialize_cdr(encode(header, estimate), connection.msgtype)
                self._bag.write(connection, estimate.stamp, data)

    def _state(self, header: Any, estimate: Estimate) -> Any:
        empty = np.zeros(0)
        return self._make("sensor_msgs/msg/JointState", header, list(estimate.names), estimate.state, empty, empty)

    def _odometry(self, header: Any, estimate: Estimate) -> Any:
        def part(name: str, *fields: Any) -> Any:
            return self._make(f"geometry_msgs/msg/{name}", *fields)

        numbers = np.zeros(OdometryNumbers.SIZE)
        numbers[6] = 1.0  # orientation.w
        self._odometry_numbers.fill(estimate, numbers)
        pose = part("Pose", part("Point", *numbers[:3]), part("Quaternion", *numbers[3:7]))
        twist = part("Twist", part("Vector3", *numbers[43:46]), part("Vector3", *numbers[46:49]))
        with_covariance = (
            part("PoseWithCovariance", pose, numbers[7:43]),
            part("TwistWithCovariance", twist, numbers[49:]),
        )
        return self._make("nav_msgs/msg/Odometry", header, self._frames.child_frame_id, *with_covariance)

    def _connect(self, topic: str, kind: str) -> Any:
        return self._bag.add_connection(topic, kind, typestore=self._store)

    def _make(self, kind: str, *fields: Any) -> Any:
        return self._store.types[kind](*fields)
