"""A setpoint as ROS messages: a pose, a trajectory with velocities, and a path to look at."""

from builtin_interfaces.msg import Duration
from geometry_msgs.msg import Point, Pose, PoseStamped, Quaternion, Transform, Twist, Vector3
from nav_msgs.msg import Path
from std_msgs.msg import Header
from trajectory_msgs.msg import MultiDOFJointTrajectory, MultiDOFJointTrajectoryPoint

from observer_nodes.numerics.rotations import quaternion
from observer_nodes.ros.common.messages import SECOND, to_time
from observer_nodes.sensing import Setpoint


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

    def trajectory(self) -> MultiDOFJointTrajectory:
        """It starts when its first point is due. MAVROS would wait out a later first point, and start the wait
        anew with each message, so that it might never send one."""
        points = []
        for stamp, position, velocity in zip(self._stamps, self._positions, self._velocities, strict=True):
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
