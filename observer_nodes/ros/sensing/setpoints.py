"""A pilot's setpoints as messages."""

from typing import Any

from builtin_interfaces.msg import Duration
from geometry_msgs.msg import Point, Pose, PoseStamped, Quaternion, Transform, Twist, Vector3
from nav_msgs.msg import Path
from rclpy.node import Node
from std_msgs.msg import Header
from trajectory_msgs.msg import MultiDOFJointTrajectory, MultiDOFJointTrajectoryPoint

from observer_nodes.numerics.rotations import quaternion
from observer_nodes.problem import Problem
from observer_nodes.ros.common.interfaces import SensingPorts
from observer_nodes.ros.common.messages import SECOND, to_time
from observer_nodes.ros.common.ports import open_port
from observer_nodes.ros.sensing.bindings import ALTITUDE, HEADING
from observer_nodes.sensing import Pilot, Setpoint

_MAVROS = "/setpoint_trajectory/local"
_MAVROS_WAIT = 2_000_000  # ns: no delay that matters, and a timer that costs next to nothing


class SetpointOutlet:
    """Steps a pilot, and publishes its setpoints."""

    def __init__(self, node: Node, problem: Problem, pilot: Pilot) -> None:
        self._pilot = pilot
        self._poses = open_port(node, SensingPorts.setpoint, problem)
        self._trajectories = open_port(node, SensingPorts.trajectory, problem)
        self._commands = open_port(node, SensingPorts.command, problem)
        self._feeds_mavros = self._trajectories.topic_name.endswith(_MAVROS)
        self.publishers = [self._commands, *[self._trajectories] * self._feeds_mavros]  # of the last message
        self.topics = self._poses.topic_name
        self.mode = "waiting"
        self._messages: SetpointMessages | None = None
        self._held: tuple[float, float] | None = None  # altitude and heading, which no planner changes

    @property
    def facts(self) -> dict[str, Any]:
        return dict(zip(("fence_margin", "standoff_kept"), self._pilot.room, strict=True))

    def start_again(self) -> None:
        self._held = None

    def step(self, stamp: int, frame_id: str, seen: dict[str, float]) -> None:
        if not (setpoint := self._pilot.step(stamp)):
            self.mode, self._messages, self._held = "waiting", None, None
            return
        self.mode, self._held = setpoint.mode, self._held or (seen[ALTITUDE], seen[HEADING])
        self._messages = messages = SetpointMessages(setpoint, frame_id, *self._held)
        trajectory = messages.command if self._feeds_mavros else messages.trajectory
        for publisher, make in (
            (self._poses, messages.pose),
            (self._commands, messages.command),
            (self._trajectories, trajectory),
        ):
            if publisher.get_subscription_count():
                publisher.publish(make())

    def stop(self) -> None:
        """An autopilot keeps its last setpoint for a while, so that one must not have a velocity."""
        for publisher in self.publishers if self._messages else ():
            assert self._messages
            publisher.publish(self._messages.command(is_last=True))

    def path(self) -> Path | None:
        return self._messages.path() if self._messages else None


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
        """One point, which is the only kind of trajectory that MAVROS flies as it is meant.

        Its plugin waits for the first point's `time_from_start`, and after sending each point waits for that
        point's again. It would jump to a second point at once, and play out a plan long after this node had died.
        That wait is the period of a timer which goes on until the next message, so with 0 it would keep a core
        busy. It must also end well before the next message, which restarts it.
        """
        message = self.trajectory(1)
        message.points[0].time_from_start = Duration(
            nanosec=min(_MAVROS_WAIT, (self._stamps[0] - self._stamp) // 5)
        )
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
