"""An experiment's commands as messages: the plant's inputs, and a vehicle's twist or goal."""

import math
from typing import Any

import numpy as np
from geometry_msgs.msg import Point, Pose, PoseStamped, Quaternion, Twist, TwistStamped, Vector3
from nav_msgs.msg import Path
from rclpy.node import Node
from std_msgs.msg import Header

from observer_nodes.compiler.link import Array
from observer_nodes.numerics.rotations import quaternion
from observer_nodes.problem import Problem
from observer_nodes.ros.common.interfaces import QUEUE
from observer_nodes.ros.common.messages import SECOND, to_time
from observer_nodes.ros.common.ports import open_port
from observer_nodes.ros.common.writer import writers
from observer_nodes.ros.sensing.bindings import command_bindings
from observer_nodes.ros.sensing.ports import ExperimentPorts
from observer_nodes.sensing import Command, Experiment

_BODY = "base_link"  # by REP 105; `node.child_frame_id` is the target's
_GOAL_PERIOD = 0.15  # of the horizon between goals; each lies twice that far along the plan


class CommandOutlet:
    """Steps an experiment, and publishes what it commands."""

    def __init__(self, node: Node, problem: Problem, experiment: Experiment) -> None:
        self._experiment = experiment
        self._writers = writers(command_bindings(problem, experiment.settings), problem.settings.node.frame_id)
        kinds = {writer.topic: writer.kind for writer in self._writers.values()}
        self._inputs = {topic: node.create_publisher(kind, topic, QUEUE) for topic, kind in kinds.items()}
        ports = ExperimentPorts.twist, ExperimentPorts.twist_stamped, ExperimentPorts.goal
        self._twists, self._stamped, self._goals = (open_port(node, port, problem) for port in ports)
        self.publishers = [*self._inputs.values(), *filter(None, [self._twists, self._stamped, self._goals])]
        self.topics = ", ".join(publisher.topic_name for publisher in self.publishers)
        self._command: Command | None = None
        self._frame_id, self._goal_due, self._has_goal = "", 0, False

    @property
    def mode(self) -> str:
        return self._command.mode if self._command else "waiting"

    @property
    def facts(self) -> dict[str, Any]:
        experiment = self._experiment
        return {"horizon": experiment.timing.horizon, "intrusion": float(experiment.designer.plan["intrusion"])}

    def start_again(self) -> None:
        self._goal_due = 0

    def step(self, stamp: int, frame_id: str, seen: dict[str, float]) -> None:
        self._frame_id = frame_id
        self._publish(self._experiment.step(stamp))

    def stop(self) -> None:
        """An actuator keeps its last command, so that one must be safe."""
        if self._command:
            self._publish(self._experiment.safe_command(self._command.stamp + self._experiment.period))

    def path(self) -> Path | None:
        rows, command = self._experiment.path, self._command
        if not command or self._experiment.scene.axes < 2:
            return None
        return Path(header=self._header(command.stamp), poses=[self._pose(command.stamp, row[1:]) for row in rows])

    def _publish(self, command: Command) -> None:
        self._command = command
        for name, values in command.inputs.items():
            writer = self._writers[name]
            if (message := writer.write(command.stamp, name, values.tolist())) is not None:
                self._inputs[writer.topic].publish(message)
        if command.twist is None:
            return
        forward, left, turn = command.twist.tolist()
        twist = Twist(linear=Vector3(x=forward, y=left), angular=Vector3(z=turn))
        if self._twists:
            self._twists.publish(twist)
        elif self._stamped:
            header = Header(stamp=to_time(command.stamp), frame_id=_BODY)
            self._stamped.publish(TwistStamped(header=header, twist=twist))
        else:
            self._send_goal(command)

    def _send_goal(self, command: Command) -> None:
        """Each new goal makes Nav2 plan afresh, so they come seldom. The last is where the vehicle is."""
        experiment, period = self._experiment, _GOAL_PERIOD * self._experiment.timing.horizon
        if command.mode == "hold":
            if self._has_goal and (here := experiment.pose) is not None:
                self._goals.publish(self._pose(command.stamp, np.insert(here, 2, 0.0)))
            self._has_goal = False
        elif not (self._has_goal and 0 < self._goal_due - command.stamp <= period * SECOND):
            rows = experiment.path
            self._goals.publish(self._pose(command.stamp, rows[np.abs(rows[:, 0] - 2 * period).argmin(), 1:]))
            self._has_goal, self._goal_due = True, command.stamp + math.floor(period * SECOND)

    def _pose(self, stamp: int, values: Array) -> PoseStamped:
        x, y, z, heading = values.tolist()
        rotation = Quaternion(**dict(zip("xyzw", quaternion(0.0, 0.0, heading), strict=True)))
        return PoseStamped(
            header=self._header(stamp), pose=Pose(position=Point(x=x, y=y, z=z), orientation=rotation)
        )

    def _header(self, stamp: int) -> Header:
        return Header(stamp=to_time(stamp), frame_id=self._frame_id)
