"""The observer node's services, and RViz's `initialpose`. All use standard types."""

import math
from collections.abc import Mapping
from typing import Any, Protocol

from geometry_msgs.msg import PoseWithCovarianceStamped
from rcl_interfaces.msg import ParameterType
from rclpy.node import Node

from observer_nodes.errors import InputError
from observer_nodes.estimator.odometry import POSE, places
from observer_nodes.numerics.rotations import euler_angles
from observer_nodes.problem import Problem
from observer_nodes.ros.common.interfaces import ObserverPorts
from observer_nodes.ros.common.ports import open_port

_STD = "std."


class Controlled(Protocol):
    def reset(self) -> None: ...
    def pause(self, paused: bool) -> None: ...
    def set_state(self, values: Mapping[str, float], std: Mapping[str, float]) -> None: ...


class Controls:
    def __init__(self, node: Node, problem: Problem, target: Controlled) -> None:
        self._target, self._logger = target, node.get_logger()
        self._frame_id = problem.settings.node.frame_id
        self._places = places(POSE, problem.description.state_names)
        open_port(node, ObserverPorts.reset, problem, self._reset)
        open_port(node, ObserverPorts.pause, problem, self._pause)
        open_port(node, ObserverPorts.set_state, problem, self._set_state)
        open_port(
            node, ObserverPorts.initial_pose, problem, self.set_pose, problem.settings.node.initial_pose_topic
        )

    def _reset(self, _: Any, response: Any) -> Any:
        self._target.reset()
        response.success, response.message = True, "Starting again from the settings."
        return response

    def _pause(self, request: Any, response: Any) -> Any:
        self._target.pause(request.data)
        response.success, response.message = True, "Paused." if request.data else "Running."
        return response

    def _set_state(self, request: Any, response: Any) -> Any:
        try:
            numbers = {each.name: _number(each) for each in request.parameters}
            if not numbers:
                raise InputError(f"Give states by name, and standard deviations as {_STD}NAME.")
            std = {name.removeprefix(_STD): numbers.pop(name) for name in list(numbers) if name.startswith(_STD)}
            self._target.set_state(numbers, std)
            response.result.successful = True
        except InputError as error:
            response.result.reason = str(error)
        return response

    def set_pose(self, message: PoseWithCovarianceStamped) -> None:
        """RViz gives variances for x, y and yaw only, and the rest must not be set to its zeros."""
        shift, turn = message.pose.pose.position, message.pose.pose.orientation
        rotation, variances = (turn.x, turn.y, turn.z, turn.w), message.pose.covariance[::7].tolist()
        chosen = [place for place in self._places if variances[place] or not any(variances)]
        try:
            if message.header.frame_id.lstrip("/") not in ("", self._frame_id):
                raise InputError(f"Its frame is '{message.header.frame_id}', not '{self._frame_id}'.")
            if not chosen or not all(variances[place] >= 0 for place in chosen):
                raise InputError("Give a variance above 0 for each part that is to be set.")
            pose = [shift.x, shift.y, shift.z]
            if max(chosen) >= len(pose):
                if not 1e-3 < math.hypot(*rotation) < 1e3:
                    raise InputError("Its quaternion is not of length 1.")
                pose += euler_angles(rotation)
            std = {POSE[place]: math.sqrt(variances[place]) for place in chosen if variances[place]}
            self._target.set_state({POSE[place]: pose[place] for place in chosen}, std)
        except InputError as error:
            self._logger.warning(f"Ignored a message on initialpose. {error}")


def _number(parameter: Any) -> float:
    if parameter.value.type == ParameterType.PARAMETER_INTEGER:
        return float(parameter.value.integer_value)
    if parameter.value.type != ParameterType.PARAMETER_DOUBLE:
        raise InputError(f"'{parameter.name}' is not a number. Give its value as {{type: 3, double_value: 1.5}}.")
    return parameter.value.double_value
