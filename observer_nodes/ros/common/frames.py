"""Listen to TF for the frames of a node's channels. This needs tf2_msgs, and not tf2_ros."""

from dataclasses import replace
from typing import Any

from rclpy.node import Node

from observer_nodes.messages.frames.lookup import Frames
from observer_nodes.problem import Problem
from observer_nodes.ros.common.interfaces import ObserverPorts
from observer_nodes.ros.common.messages import from_time
from observer_nodes.ros.common.ports import open_port


class FrameListener:
    """`/tf` is busy and costs time, so it is read only while something needs more than `/tf_static`."""

    def __init__(self, node: Node, problem: Problem) -> None:
        self._node, self._problem = node, problem
        self.frames = Frames(problem.settings, is_coming=self._is_coming)
        self.on_change: Any = None  # called after each message. While it is set, `/tf` is always read.
        self._fixed = open_port(node, ObserverPorts.fixed_frames, problem, lambda each: self._hear(each, True))
        self._moving: Any = None

    def watch(self) -> None:
        """Call it from a timer."""
        is_needed = self._fixed and (self.on_change or self.frames.needs_moving)
        if is_needed and not self._moving:
            port = replace(ObserverPorts.moving_frames, when=())
            self._moving = open_port(self._node, port, self._problem, lambda each: self._hear(each, False))
        elif self._moving and not is_needed:
            self._node.destroy_subscription(self._moving)
            self._moving = None

    def _is_coming(self) -> bool:
        own = self._node.get_name(), self._node.get_namespace()
        return bool(self._fixed) and any(
            (publisher.node_name, publisher.node_namespace) != own
            for port in (ObserverPorts.fixed_frames, ObserverPorts.moving_frames)
            for publisher in self._node.get_publishers_info_by_topic(port.name)
        )

    def _hear(self, message: Any, is_static: bool) -> None:
        for each in message.transforms:
            shift, turn = each.transform.translation, each.transform.rotation
            numbers = shift.x, shift.y, shift.z, turn.x, turn.y, turn.z, turn.w
            self.frames.tree.add(
                each.header.frame_id, each.child_frame_id, from_time(each.header.stamp), numbers, is_static
            )
        if self.on_change:
            self.on_change()
