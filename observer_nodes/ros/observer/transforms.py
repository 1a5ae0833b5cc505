"""Broadcast the estimated pose on `/tf`. This needs tf2_msgs, and not tf2_ros."""

from collections import deque
from typing import Any

from geometry_msgs.msg import TransformStamped

from observer_nodes.estimator import Estimate
from observer_nodes.estimator.odometry import POSE, places
from observer_nodes.messages.frames.poses import Pose
from observer_nodes.messages.frames.tree import HISTORY
from observer_nodes.numerics import rotations
from observer_nodes.numerics.records import Status
from observer_nodes.problem import Problem
from observer_nodes.ros.common.frames import FrameListener
from observer_nodes.ros.common.messages import NUMBER_MARK, SECOND, STAMP_MARK, Template


class Broadcaster:
    """Sends `frame_id` → `child_frame_id`."""

    problem = ""

    def __init__(self, publisher: Any, problem: Problem, child: str) -> None:
        example, settings = TransformStamped(child_frame_id=child), problem.settings.node
        example.header.stamp, example.header.frame_id = STAMP_MARK, settings.frame_id
        example.transform.translation.x = NUMBER_MARK
        self._template = Template(publisher.msg_type(transforms=[example]), 7)
        self._publisher = publisher
        self._places = places(POSE, problem.description.state_names)
        self._offset = round(settings.transform_time_offset * SECOND)
        self._sent: int | None = None

    def see(self, estimate: Estimate) -> None:
        # A transform has no covariance with which to say that it means nothing yet.
        if self._publisher.get_subscription_count() and estimate.status != Status.INITIALISING:
            self._send(estimate.stamp, *self._pose(estimate, [0.0] * 6))

    def _pose(self, estimate: Estimate, defaults: list[float]) -> Pose:
        state = estimate.state.tolist()
        pose = [state[self._places[i]] if i in self._places else default for i, default in enumerate(defaults)]
        return Pose.from_numbers(pose)

    def _send(self, stamp: int, position: Any, rotation: rotations.Quaternion) -> None:
        if stamp != self._sent:  # tf2 would ignore it, with a warning
            self._sent = stamp
            self._template.numbers[:] = (*position, *rotation)
            self._publisher.publish(self._template.stamped(stamp + self._offset))


class OdomBroadcaster(Broadcaster):
    """Sends `frame_id` → `odom_frame_id`, for a robot whose odometry sends the rest.

    The correction comes from the estimate and the odometry at the same instant. It goes out again with each
    of the odometry's stamps, so the whole chain is known up to the present without dating it ahead.
    """

    def __init__(self, listener: FrameListener, publisher: Any, problem: Problem) -> None:
        settings = problem.settings.node
        super().__init__(publisher, problem, settings.odom_frame_id)
        self._odom, self._robot = settings.odom_frame_id, settings.child_frame_id
        self._tree = listener.frames.tree
        self._waiting: deque[Estimate] = deque(maxlen=HISTORY)  # for the odometry to reach their stamps
        self._correction: Pose | None = None
        self._resets = 0
        listener.on_change = self._update
        listener.watch()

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

    def _update(self) -> None:
        path = self._tree.path(self._robot, self._odom)
        moving = [link.history for link in path.up if not link.is_static] if path and not path.down else []
        if not path or not moving:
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
            self._correction = self._correct(estimate, path.at(estimate.stamp))
        if self._correction:
            self._send(latest, *self._correction)

    def _correct(self, estimate: Estimate, odometry: Pose) -> Pose:
        # What the model does not estimate, such as a planar one's height and tilt, stays as the odometry has it.
        angles = rotations.euler_angles(odometry.rotation)
        return self._pose(estimate, [*odometry.position, *angles]) @ odometry.inverse()
