"""What the pilot says as ROS messages: a setpoint in its several forms, and a target that is found."""

from collections.abc import Sequence

import numpy as np
from builtin_interfaces.msg import Duration
from geometry_msgs.msg import (
    Point,
    Pose,
    PoseStamped,
    PoseWithCovarianceStamped,
    Quaternion,
    Transform,
    Twist,
    Vector3,
)
from nav_msgs.msg import Path
from std_msgs.msg import Header
from trajectory_msgs.msg import MultiDOFJointTrajectory, MultiDOFJointTrajectoryPoint

from observer_nodes.messages.quality import IGNORED
from observer_nodes.numerics.rotations import quaternion
from observer_nodes.ros.common.messages import SECOND, to_time
from observer_nodes.sensing import Belief, Setpoint
from observer_nodes.symbolic.description import POSITION


def found_message(belief: Belief, names: Sequence[str], frame_id: str) -> PoseWithCovarianceStamped:
    """Nothing is known of the target's orientation, and its variances say so."""
    assert belief.covariance is not None
    pick = np.array([[float(name == axis) for name in names] for axis in POSITION])
    message, covariance = PoseWithCovarianceStamped(), np.diag([0.0] * 3 + [IGNORED] * 3)
    message.header = Header(stamp=to_time(belief.stamp), frame_id=frame_id)
    message.pose.pose.position = Point(**dict(zip(POSITION, (pick @ belief.state).tolist(), strict=True)))
    covariance[:3, :3] = pick @ belief.covariance @ pick.T
    message.pose.covariance = covariance.ravel()
    return message


class SetpointMessages:
    """A setpoint and its preview in space. `altitude` completes a planar one, and `heading` is the yaw."""

    def __init__(self, setpoint: Setpoint, frame_id: str, altitude: float, heading: float) -> None:
        size, rows = len(setpoint.position), setpoint.preview.tolist()
        self._stamp, self._frame_id = setpoint.stamp, frame_id
        self._stamps = [setpoint.stamp + round(row[0] * SECOND) for row in rows]
        self._positions = [dict(zip("xyz", [*row[1 : 1 + size], altitude], strict=False)) for row in rows]
        self._velocities = [dict(zip("xyz", row[1 + size :], strict=False)) for row in rows]
        self._rotation = Quaternion(**dict(zip("xyzw", quaternion(0.0, 0.0, heading), strict=True)))

    def pose(self) -> PoseStamped:
        return self._pose(self._stamp, self._positions[0])

    def path(self) -> Path:
        return Path(header=self._header(self._stamp), poses=list(map(self._pose, self._stamps, self._positions)))

    def command(self, is_last: bool = False) -> MultiDOFJointTrajectory:
        """One point that is due at once, which is the only kind of trajectory that MAVROS flies as it is meant.

        Its plugin waits for the first point's `time_from_start`, and after sending each point waits for that
        point's again. It would jump to a second point at once, and play out a plan long after this node had died.
        """
        message = self.trajectory(1)
        if is_last:
            message.points[0].velocities[0] = Twist()
        return message

    def trajectory(self, count: int | None = None) -> MultiDOFJointTrajectory:
        """It starts when its first point is due."""
        points = []
        for stamp, position, velocity in zip(self._stamps[:count], self._positions, self._velocities, strict=False):
            seconds, nanoseconds = divmod(stamp - self._stamps[0], SECOND)
            point = MultiDOFJointTrajectoryPoint(
                transforms=[Transform(translation=Vector3(**position), rotation=self._rotation)],
                velocities=[Twist(linear=Vector3(**velocity))],
                time_from_start=Duration(sec=seconds, nanosec=nanoseconds),
            )
            points.append(point)
        return MultiDOFJointTrajectory(header=self._header(self._stamps[0]), joint_names=["seeker"], points=points)

    def _pose(self, stamp: int, position: dict[str, float]) -> PoseStamped:
        pose = Pose(position=Point(**position), orientation=self._rotation)
        return PoseStamped(header=self._header(stamp), pose=pose)

    def _header(self, stamp: int) -> Header:
        return Header(stamp=to_time(stamp), frame_id=self._frame_id)
