"""The simulator node: the settings' scenario on the topics that the observer reads, with the truth beside it."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped
from rclpy.clock import Clock, ClockType
from rclpy.duration import Duration
from rclpy.node import Node
from rosgraph_msgs.msg import Clock as ClockMessage
from sensor_msgs.msg import JointState
from std_msgs.msg import Header
from trajectory_msgs.msg import MultiDOFJointTrajectory

from observer_nodes.compiler.link import Array
from observer_nodes.errors import SettingsError
from observer_nodes.problem import Problem
from observer_nodes.ros.common import parameters, process
from observer_nodes.ros.common.executor import LeanExecutor
from observer_nodes.ros.common.inlets import make_inlets
from observer_nodes.ros.common.interfaces import QUEUE, SimulatorPorts
from observer_nodes.ros.common.messages import SECOND, from_time, to_time
from observer_nodes.ros.common.ports import open_port
from observer_nodes.ros.common.writer import writers
from observer_nodes.sensing.pilot import find_seeker
from observer_nodes.settings import Settings
from observer_nodes.simulation.world import World
from observer_nodes.symbolic.description import POSITION

CLOCK_START = SECOND  # a stamp of 0 would mean "none"
_SETTLE = 0.5  # s from finding the other nodes to the start, for them to find this one
_MOST_STEPS = 100  # in one callback, so that a machine that cannot keep pace still hears Ctrl-C
_FAREWELL = 2.0  # s for subscribers to confirm the last messages


class SimulatorNode(Node):
    """Starts when the other nodes are there, and ends its process after `simulation.duration`."""

    def __init__(self, given: Settings | None = None) -> None:
        super().__init__("simulator")
        self._settings = settings = parameters.node_settings(self, given)
        scenario, problem = settings.simulation, Problem(settings)
        if scenario.real_time_factor != 1 and not settings.use_sim_time:
            raise SettingsError(
                f"simulation.real_time_factor = {scenario.real_time_factor:g} needs use_sim_time: true, "
                "so that the other nodes keep pace."
            )
        bindings = problem.topic_bindings()
        self._writers = writers(bindings, settings.node.frame_id)
        make_inlets(self, bindings, lambda *_: None)  # refuses the names and types that the observer would
        _check_shared_rates(settings, [writer.channels for writer in self._writers.values()])
        by_topic = {writer.topic: writer.kind for writer in self._writers.values()}
        self._channels = {topic: self.create_publisher(kind, topic, QUEUE) for topic, kind in by_topic.items()}
        self._names = problem.description.state_names
        self._truth = open_port(self, SimulatorPorts.truth, problem)
        self._truth_pose = open_port(self, SimulatorPorts.truth_pose, problem)
        self._ticks = open_port(self, SimulatorPorts.clock, problem)

        self._world = World(problem, np.random.default_rng([scenario.seed, 0]), seeker_of(problem))
        self._has_trajectory = False
        followed = (
            open_port(self, SimulatorPorts.trajectory, problem, self._follow_trajectory),
            open_port(self, SimulatorPorts.setpoint, problem, self._follow_pose),
        )
        self._commands = [subscription.topic_name for subscription in followed if subscription]

        self._start, self._last_truth, self._missing, self._found = 0, -1, "", time.monotonic()
        self._steady_clock = Clock(clock_type=ClockType.STEADY_TIME)
        self._timer = self.create_timer(0.1, self._await_others, clock=self._steady_clock)

    def _await_others(self) -> None:
        topics = [self._writers[sensor].topic for sensor in self._settings.sensors]
        missing = [
            f"a subscriber of {self.resolve_topic_name(topic)}" for topic in topics if not self._is_read(topic)
        ]
        if self._commands and not any(map(self.count_publishers, self._commands)):
            missing.append(f"a publisher of {' or '.join(self._commands)}")
        if missing:
            if missing[0] != self._missing:
                self.get_logger().info(f"Waiting for {missing[0]}.")
            self._missing, self._found = missing[0], time.monotonic()
        elif time.monotonic() - self._found > _SETTLE:
            scenario = self._settings.simulation
            self.get_logger().info(f"Simulating {scenario.duration:g} s.")
            self.destroy_timer(self._timer)
            self._start = CLOCK_START if self._ticks else self.get_clock().now().nanoseconds
            period = self._world.period * 1e-9 / scenario.real_time_factor
            self._timer = self.create_timer(period, self._tick, clock=self._steady_clock)

    def _is_read(self, topic: str) -> bool:
        """Hidden nodes, such as that of `ros2 topic echo`, only look on."""
        readers = self.get_subscriptions_info_by_topic(topic)
        return any(not reader.node_name.startswith("_") for reader in readers)

    def _tick(self) -> None:
        """A simulated clock slows down on a busy machine. The wall clock does not wait, so there we catch up."""
        world, end = self._world, round(self._settings.simulation.duration * SECOND)
        behind = self.get_clock().now().nanoseconds - self._start - world.stamp
        for _ in range(1 if self._ticks else min(behind // world.period, _MOST_STEPS)):
            self._step()
            if world.stamp >= end:
                for publisher in (*self._channels.values(), self._truth):
                    publisher.wait_for_all_acked(Duration(seconds=_FAREWELL))
                process.stop()
                return

    def _step(self) -> None:
        samples = self._world.step()
        if self._ticks:
            self._ticks.publish(ClockMessage(clock=to_time(self._start + self._world.stamp)))
        for stamp, channel, values, truth in samples:
            writer = self._writers[channel]
            if truth is not None and stamp != self._last_truth:
                self._last_truth = stamp
                self._publish_truth(self._start + stamp, truth.tolist())
            if (message := writer.write(self._start + stamp, channel, values)) is not None:
                self._channels[writer.topic].publish(message)

    def _publish_truth(self, stamp: int, truth: list[float]) -> None:
        header = Header(stamp=to_time(stamp), frame_id=self._settings.node.frame_id)
        self._truth.publish(JointState(header=header, name=self._names, position=truth))
        if self._truth_pose and self._truth_pose.get_subscription_count():
            message, by_name = PoseStamped(header=header), dict(zip(self._names, truth, strict=True))
            for axis in POSITION:
                setattr(message.pose.position, axis, by_name.get(axis, 0.0))
            self._truth_pose.publish(message)

    def _follow_trajectory(self, message: MultiDOFJointTrajectory) -> None:
        if message.points and (point := message.points[0]).transforms:
            self._has_trajectory, now = True, self._start + self._world.stamp
            due = (from_time(message.header.stamp) or now) + from_time(point.time_from_start)
            velocity = self._vector(point.velocities[0].linear) if point.velocities else None
            self._steer(self._vector(point.transforms[0].translation), velocity, max(due - now, self._world.period))

    def _follow_pose(self, message: PoseStamped) -> None:
        if not self._has_trajectory:
            self._steer(self._vector(message.pose.position), None, None)

    def _steer(self, position: Array, velocity: Array | None, within: int | None) -> None:
        if np.isfinite(position).all() and (velocity is None or np.isfinite(velocity).all()):
            self._world.steer(position, velocity, within)
        else:
            self.get_logger().warning("Ignoring a setpoint that is not finite.", throttle_duration_sec=5.0)

    def _vector(self, message: Any) -> Array:
        return np.array([message.x, message.y, message.z][: len(self._world.seeker)])


def seeker_of(problem: Problem) -> str | None:
    """Return the input that follows setpoints, if there is a planner."""
    sensing = problem.settings.sensing
    return find_seeker(problem, str(sensing.get("seeker", ""))).name if sensing else None


def _check_shared_rates(settings: Settings, groups: Sequence[Sequence[str]]) -> None:
    scenario = settings.simulation
    for channels in groups:
        rates = {getattr(scenario.sensors.get(channel), "rate", 0) or scenario.rate for channel in channels}
        if len(rates) > 1:
            raise SettingsError(
                f"{' and '.join(channels)} come in the same message. Give them one rate in simulation.sensors."
            )


def main(arguments: Sequence[str] | None = None, settings: Settings | None = None) -> int:
    """Run the node to the scenario's end, or until Ctrl-C or SIGTERM, and return the exit status."""
    return process.main(lambda: SimulatorNode(settings), arguments, LeanExecutor)
