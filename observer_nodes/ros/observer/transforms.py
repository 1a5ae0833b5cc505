"""Broadcast the estimated pose on `/tf`. This needs tf2_msgs, and not tf2_ros."""

import bisect
import math
from collections import deque
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from geometry_msgs.msg import TransformStamped
from rclpy.node import Node

from observer_nodes.compiler.link import Array
from observer_nodes.estimator import Estimate
from observer_nodes.estimator.odometry import POSE, places
from observer_nodes.messages.fields import EULER_ANGLES, euler_angle
from observer_nodes.numerics import rotations
from observer_nodes.numerics.records import Status
from observer_nodes.problem import Problem
from observer_nodes.ros.common.interfaces import ObserverPorts
from observer_nodes.ros.common.messages import NUMBER_MARK, SECOND, STAMP_MARK, Template, from_time
from observer_nodes.ros.common.ports import open_port

_HISTORY = 1000  # transforms kept of each link
_MAX_LINKS = 32  # between the robot and its odometry frame. More are a loop.


class Broadcaster:
    """Sends `frame_id` → `child_frame_id`."""

    problem = ""

    def __init__(self, publisher: Any, names: Sequence[str], frames: tuple[str, str]) -> None:
        example = TransformStamped(child_frame_id=frames[1])
        example.header.stamp, example.header.frame_id = STAMP_MARK, frames[0]
        example.transform.translation.x = NUMBER_MARK
        self._template = Template(publisher.msg_type(transforms=[example]), 7)
        self._publisher = publisher
        self._places = places(POSE, names)
        self._sent: int | None = None

    def see(self, estimate: Estimate) -> None:
        # A transform has no covariance with which to say that it means nothing yet.
        if self._publisher.get_subscription_count() and estimate.status != Status.INITIALISING:
            self._send(estimate.stamp, *self._pose(estimate, [0.0] * 6))

    def _pose(self, estimate: Estimate, defaults: list[float]) -> tuple[list[float], rotations.Quaternion]:
        state = estimate.state.tolist()
        pose = [state[self._places[i]] if i in self._places else default for i, default in enumerate(defaults)]
        return pose[:3], rotations.quaternion(*pose[3:])

    def _send(self, stamp: int, position: Any, rotation: rotations.Quaternion) -> None:
        if stamp != self._sent:  # tf2 would ignore it, with a warning
            self._sent = stamp
            self._template.numbers[:] = (*position, *rotation)
            self._publisher.publish(self._template.stamped(stamp))


class _Link(NamedTuple):
    parent: str
    is_static: bool
    history: deque[tuple[int, Array]]  # stamps, with position and quaternion


class OdomBroadcaster(Broadcaster):
    """Sends `frame_id` → `odom_frame_id`, for a robot whose odometry sends the rest.

    The correction comes from the estimate and the odometry at the same instant. It goes out again with each
    of the odometry's stamps, so the whole chain is known up to the present and nothing is dated ahead.
    """

    def __init__(self, node: Node, publisher: Any, problem: Problem) -> None:
        settings = problem.settings.node
        super().__init__(publisher, problem.description.state_names, (settings.frame_id, settings.odom_frame_id))
        self._odom, self._robot = settings.odom_frame_id, settings.child_frame_id
        self._links: dict[str, _Link] = {}
        self._waiting: deque[Estimate] = deque(maxlen=_HISTORY)  # for the odometry to reach their stamps
        self._correction: tuple[Array, rotations.Quaternion] | None = None
        self._resets = 0
        open_port(node, ObserverPorts.moving_frames, problem, lambda message: self._hear(message, False))
        open_port(node, ObserverPorts.fixed_frames, problem, lambda message: self._hear(message, True))

    def see(self, estimate: Estimate) -> None:
        if estimate.resets != self._resets:
            self._resets = estimate.resets
            self._waiting.clear()
        if estimate.status != Status.INITIALISING:
            self._waiting.append(estimate)
            self._update()

    def silence(self) -> None:
        """Send nothing until the next estimate."""
        self._waiting.clear()
        self._correction, self.problem = None, ""

    def _hear(self, message: Any, is_static: bool) -> None:
        for each in message.transforms:
            child, parent = each.child_frame_id.lstrip("/"), each.header.frame_id.lstrip("/")
            if not is_static and child not in self._frames():
                continue
            stamp, shift, turn = from_time(each.header.stamp), each.transform.translation, each.transform.rotation
            values = np.array([shift.x, shift.y, shift.z, turn.x, turn.y, turn.z, turn.w])
            if not (np.abs(values).max() < 1e12 and 0.5 < np.linalg.norm(values[3:]) < 2):
                continue
            link = self._links.get(child)
            if is_static or not link or link[:2] != (parent, False) or stamp < link.history[-1][0] - SECOND:
                self._links[child] = _Link(parent, is_static, deque([(stamp, values)], _HISTORY))
            elif stamp > link.history[-1][0]:
                link.history.append((stamp, values))
            self._update()

    def _frames(self) -> Iterator[str]:
        """The robot's frame and those above it, as far as they are known, short of the odometry's."""
        frame = self._robot
        for _ in range(_MAX_LINKS):
            if frame == self._odom:
                return
            yield frame
            if frame not in self._links:
                return
            frame = self._links[frame].parent

    def _update(self) -> None:
        chain = [self._links[frame] for frame in self._frames() if frame in self._links]
        moving = [link.history for link in chain if not link.is_static]
        if not moving or chain[-1].parent != self._odom:
            if self._waiting:
                self.problem = f"/tf has no odometry from '{self._odom}' to '{self._robot}'. Check both names."
            return
        earliest, latest = max(each[0][0] for each in moving), min(each[-1][0] for each in moving)
        estimate = None
        while self._waiting and self._waiting[0].stamp <= latest:
            estimate = self._waiting.popleft()
        apart = self._waiting[-1].stamp - latest if self._waiting else earliest - estimate.stamp if estimate else 0
        self.problem = "The odometry on /tf is more than 1 s from the estimate's time." if apart > SECOND else ""
        if estimate and estimate.stamp >= earliest:
            self._correction = self._correct(estimate, chain)
        if self._correction:
            self._send(latest, *self._correction)

    def _correct(self, estimate: Estimate, chain: list[_Link]) -> tuple[Array, rotations.Quaternion]:
        position, rotation = np.zeros(3), (0.0, 0.0, 0.0, 1.0)
        for link in chain:
            values = _interpolate(link.history, estimate.stamp)
            position = values[:3] + rotations.matrix(values[3:]) @ position
            rotation = rotations.product(values[3:], rotation)
        # What the model does not estimate, such as a planar one's height and tilt, stays as the odometry has it.
        angles = [euler_angle(name, *rotation) for name in EULER_ANGLES]
        true_position, true_rotation = self._pose(estimate, [*position, *angles])
        turn = rotations.product(true_rotation, rotations.inverse(rotation))
        return true_position - rotations.matrix(turn) @ position, turn


def _interpolate(history: deque[tuple[int, Array]], stamp: int) -> Array:
    index = min(bisect.bisect_left(history, stamp, key=lambda entry: entry[0]), len(history) - 1)
    (start, before), (end, after) = history[max(index - 1, 0)], history[index]
    weight = (stamp - start) / (end - start) if end > start else 1.0
    sign = math.copysign(1.0, before[3:] @ after[3:])  # q and −q are one rotation
    values = (1 - weight) * before * ([1.0] * 3 + [sign] * 4) + weight * after
    values[3:] /= np.linalg.norm(values[3:])
    return values
