"""The simulator node: the settings' scenario on the topics that the observer reads, with the truth beside it."""

import dataclasses
import time
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped
from rclpy.clock import Clock, ClockType
from rclpy.duration import Duration
from rclpy.node import Node
from rosgraph_msgs.msg import Clock as ClockMessage
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray, Header
from trajectory_msgs.msg import MultiDOFJointTrajectory

from observer_nodes.compiler.link import Array
from observer_nodes.errors import InputError, SettingsError
from observer_nodes.messages.bindings import Binding
from observer_nodes.problem import Problem
from observer_nodes.ros.common import parameters, process
from observer_nodes.ros.common.executor import LeanExecutor
from observer_nodes.ros.common.inlets import make_inlets
from observer_nodes.ros.common.interfaces import QUEUE, SimulatorPorts
from observer_nodes.ros.common.messages import SECOND, decode_belief, from_time, to_time
from observer_nodes.ros.common.ports import open_port
from observer_nodes.ros.common.writer import Writer, writers
from observer_nodes.ros.sensing.bindings import HEADING
from observer_nodes.ros.sensing.ports import DrivenPorts
from observer_nodes.ros.simulator.driver import Driver
from observer_nodes.sensing.choice import has_accuracy
from observer_nodes.settings import Settings
from observer_nodes.simulation.driven import DrivenWorld
from observer_nodes.simulation.flown import HOLD_TIME, NavigatedWorld, make_world, seeker_of
from observer_nodes.symbolic.description import POSITION

CLOCK_START = SECOND  # a stamp of 0 would mean "none"
_SETTLE = 0.5  # s from finding the other nodes to the start, for them to find this one
_MOST_STEPS = 100  # in one callback, so that a machine that cannot keep pace still hears Ctrl-C
_FAREWELL = 2.0  # s for subscribers to confirm the last messages


class SimulatorNode(Node):
    """Starts when the other nodes are there, and ends its process after `simulation.duration`, or the search."""

    def __init__(self, given: Settings | None = None) -> None:
        super().__init__("simulator")
        self._settings = settings = parameters.node_settings(self, given)
        scenario, problem = settings.simulation, Problem(settings)
        if scenario.real_time_factor != 1 and not settings.use_sim_time:
            raise SettingsError(
                f"simulation.real_time_factor = {scenario.real_time_factor:g} needs use_sim_time: true, "
                "so that the other nodes keep pace."
            )
        self._world = world = make_world(problem, np.random.default_rng([scenario.seed, 0]))
        self._navigated = world if isinstance(world, NavigatedWorld) else None
        self._driver = Driver(self, problem, world) if isinstance(world, DrivenWorld) else None
        others = self._driver.commanded if self._driver else [seeker_of(problem)] if self._navigated else []
        self._writers = self._make_writers(problem, others, self._driver.headings if self._driver else [])
        self._carried_writers = self._make_writers(self._navigated.navigation) if self._navigated else {}
        by_topic = {each.topic: each.kind for each in (*self._writers.values(), *self._carried_writers.values())}
        self._channels = {topic: self.create_publisher(kind, topic, QUEUE) for topic, kind in by_topic.items()}
        self._names = problem.description.state_names
        self._truth = open_port(self, SimulatorPorts.truth, problem)
        self._truth_pose = open_port(self, SimulatorPorts.truth_pose, problem)
        self._ticks = open_port(self, SimulatorPorts.clock, problem)
        self._vehicle = open_port(self, SimulatorPorts.vehicle, problem)
        self._end = round(scenario.duration * SECOND)
        open_port(self, SimulatorPorts.found, problem, self._end_soon)
        open_port(self, DrivenPorts.result, problem, self._end_soon)
        open_port(self, SimulatorPorts.navigation, problem, self._believe)

        self._has_trajectory = False
        if self._driver:
            self._commands = self._driver.topics
        else:
            followed = (
                open_port(self, SimulatorPorts.trajectory, problem, self._follow_trajectory),
                open_port(self, SimulatorPorts.setpoint, problem, self._follow_pose),
            )
            self._commands = [subscription.topic_name for subscription in followed if subscription]

        self._start, self._last_truth, self._missing, self._found = 0, -1, "", time.monotonic()
        self._steady_clock = Clock(clock_type=ClockType.STEADY_TIME)
        self._timer = self.create_timer(0.1, self._await_others, clock=self._steady_clock)

    def _make_writers(
        self, problem: Problem, others: Collection[str | None] = (), further: Sequence[Binding] = ()
    ) -> dict[str, Writer]:
        """`others` are inputs that another node publishes."""
        bindings = [*(binding for binding in problem.topic_bindings() if binding.channel not in others), *further]
        made = writers(bindings, problem.settings.node.frame_id)
        make_inlets(self, bindings, lambda *_: None)  # refuses the names and types that the observer would
        _check_shared_rates(problem.settings, [writer.channels for writer in made.values()])
        return made

    def _await_others(self) -> None:
        topics = [writer.topic for channel, writer in self._writers.items() if channel in self._settings.sensors]
        topics += [writer.topic for writer in self._carried_writers.values()]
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
            self.get_logger().info(f"Simulating {'up to ' * has_accuracy(self._settings)}{scenario.duration:g} s.")
            self.destroy_timer(self._timer)
            self._start = CLOCK_START if self._ticks else self.get_clock().now().nanoseconds
            period = self._world.period * 1e-9 / scenario.real_time_factor
            self._timer = self.create_timer(period, self._tick, clock=self._steady_clock)

    def _is_read(self, topic: str) -> bool:
        """Hidden nodes, such as that of `ros2 topic echo`, only look on, and so does the planner."""
        readers = self.get_subscriptions_info_by_topic(topic)
        return any(not reader.node_name.startswith("_") and reader.node_name != "sensing" for reader in readers)

    def _tick(self) -> None:
        """A simulated clock slows down on a busy machine. The wall clock does not wait, so there we catch up."""
        world = self._world
        behind = self.get_clock().now().nanoseconds - self._start - world.stamp
        for _ in range(1 if self._ticks else min(behind // world.period, _MOST_STEPS)):
            self._step()
            if world.stamp >= self._end:
                for publisher in (*self._channels.values(), self._truth):
                    publisher.wait_for_all_acked(Duration(seconds=_FAREWELL))
                process.stop()
                return

    def _step(self) -> None:
        samples = self._world.step()
        if self._ticks:
            self._ticks.publish(ClockMessage(clock=to_time(self._start + self._world.stamp)))
        for stamp, channel, values, _ in self._navigated.carried if self._navigated else ():
            self._send(self._carried_writers[channel], stamp, channel, values)
        for stamp, channel, values, truth in samples:
            if truth is not None and stamp != self._last_truth:
                self._last_truth = stamp
                self._publish_truth(self._start + stamp, truth.tolist())
            if writer := self._writers.get(channel):
                if self._driver and HEADING in writer.channels:
                    writer.write(self._start + stamp, HEADING, [self._driver.heading])
                self._send(writer, stamp, channel, values)
        if self._vehicle and self._vehicle.get_subscription_count():
            self._vehicle.publish(self._pose(self._start + self._world.stamp, self._world.true_seeker.tolist()))

    def _send(self, writer: Writer, stamp: int, channel: str, values: list[float]) -> None:
        if (message := writer.write(self._start + stamp, channel, values)) is not None:
            self._channels[writer.topic].publish(message)

    def _pose(self, stamp: int, position: Sequence[float]) -> PoseStamped:
        message = PoseStamped(header=Header(stamp=to_time(stamp), frame_id=self._settings.node.frame_id))
        for axis, value in zip(POSITION, position, strict=False):
            setattr(message.pose.position, axis, value)
        return message

    def _believe(self, message: Float64MultiArray) -> None:
        assert self._navigated
        try:
            belief = decode_belief(message, self._navigated.navigation.description.state_names)
        except InputError as error:
            self.get_logger().warning(str(error), throttle_duration_sec=5.0)
            return
        self._navigated.believe(dataclasses.replace(belief, stamp=belief.stamp - self._start))

    def _end_soon(self, _: Any) -> None:
        self._end = min(self._end, self._world.stamp + HOLD_TIME)

    def _publish_truth(self, stamp: int, truth: list[float]) -> None:
        header = Header(stamp=to_time(stamp), frame_id=self._settings.node.frame_id)
        self._truth.publish(JointState(header=header, name=self._names, position=truth))
        if self._truth_pose and self._truth_pose.get_subscription_count():
            by_name = dict(zip(self._names, truth, strict=True))
            self._truth_pose.publish(self._pose(stamp, [by_name.get(axis, 0.0) for axis in POSITION]))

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
