"""The simulator's ears under an experiment: commands from topics go to the world."""

import numpy as np
from geometry_msgs.msg import Twist
from rclpy.node import Node

from observer_nodes.errors import SettingsError
from observer_nodes.problem import Problem
from observer_nodes.ros.common.inlets import make_inlets
from observer_nodes.ros.common.ports import open_port
from observer_nodes.ros.sensing.bindings import command_bindings, heading_binding
from observer_nodes.ros.sensing.ports import DrivenPorts
from observer_nodes.sensing.base import is_sane
from observer_nodes.simulation.driven import DrivenWorld


class Driver:
    """`commanded` are the inputs that the observer hears from the sensing node. `headings` has the binding that
    adds the vehicle's heading to its pose, if the model's input lacks one."""

    def __init__(self, node: Node, problem: Problem, world: DrivenWorld) -> None:
        self._world, settings, seeker = world, world.settings, world.scene.seeker
        if settings.vehicle and settings.output == "goal":
            raise SettingsError("The simulator has no Nav2 to take goals. Set sensing.output to twist.")
        own, commands = (
            {each.channel: each for each in problem.topic_bindings()},
            command_bindings(problem, settings),
        )
        self.commanded = [each.channel for each in commands if each.topic == own[each.channel].topic]
        lacks_heading = settings.vehicle and seeker and not seeker.angles[-1]
        self.headings = [heading_binding(own[seeker.name])] if seeker and lacks_heading else []
        self._inlets = make_inlets(node, commands, self._follow_input)
        for inlet in self._inlets:
            inlet.open()
        twists = (
            open_port(node, DrivenPorts.twist, problem, self._follow_twist),
            open_port(node, DrivenPorts.twist_stamped, problem, lambda message: self._follow_twist(message.twist)),
        )
        self.topics = [*(inlet.topic for inlet in self._inlets), *(each.topic_name for each in twists if each)]

    @property
    def heading(self) -> float:
        return self._world.heading

    def _follow_input(self, stamp: int, channel: str, values: list[float], received: int) -> None:
        if is_sane(command := np.array(values)):
            self._world.drive_now(channel, command)

    def _follow_twist(self, message: Twist) -> None:
        if is_sane(twist := np.array([message.linear.x, message.linear.y, message.angular.z])):
            self._world.drive({}, twist)
