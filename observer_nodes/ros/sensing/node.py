"""The active sensing node: the observer's belief and the vehicle's pose in, setpoints out."""

import dataclasses
import functools
import time
from collections.abc import Iterator, Sequence
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from rclpy.clock import Clock, ClockType
from rclpy.duration import Duration
from rclpy.node import Node
from std_msgs.msg import Float64MultiArray, Header
from std_srvs.srv import SetBool

from observer_nodes.errors import InputError, SettingsError
from observer_nodes.messages.bindings import Binding
from observer_nodes.messages.fields import covariance_places, message_getter
from observer_nodes.messages.scaling import field_factors
from observer_nodes.problem import Problem
from observer_nodes.ros.common import parameters, process
from observer_nodes.ros.common.executor import LeanExecutor
from observer_nodes.ros.common.inlets import make_inlets
from observer_nodes.ros.common.interfaces import SensingPorts
from observer_nodes.ros.common.messages import decode_belief, diagnosis, message_class
from observer_nodes.ros.common.ports import open_port
from observer_nodes.ros.sensing.markers import markers
from observer_nodes.ros.sensing.setpoints import SetpointMessages, found_message
from observer_nodes.sensing import Belief, Pilot, Setpoint
from observer_nodes.sensing.coverage import SWEEPING
from observer_nodes.sensing.pilot import FOUND
from observer_nodes.settings import Settings
from observer_nodes.settings.channels import Drift
from observer_nodes.settings.declare import leaves
from observer_nodes.terminal import visible

# Channels that no settings file can name
_ALTITUDE, _HEADING, _VARIANCES = "seeker altitude", "seeker heading", "seeker variances"
_MAVROS = "/setpoint_trajectory/local"
_FAREWELL = 0.5  # s for subscribers to confirm the last message
_SHOW_PERIOD = 0.2  # s between previews
_REPORT_PERIOD = 1.0  # s between diagnostics while nothing changes
_GRAVE = ("stale pose", "outside the fence")  # the pilot's reasons that are errors
_USUAL = ("", SWEEPING, FOUND)  # and those that are no warning


class SensingNode(Node):
    """Steps the pilot on a timer, not on messages, so that it acts when the estimate or the pose stops coming."""

    def __init__(self, given: Settings | None = None) -> None:
        self._setpoint: Setpoint | None = None  # first, since `destroy_node` also runs if the rest fails
        super().__init__("sensing")
        settings = parameters.node_settings(self, given)
        if not settings.sensing:
            raise SettingsError("sensing.type is missing. Add `sensing: {type: circle}` or `gramian`.")
        self._problem = problem = Problem(settings)
        self._pilot = pilot = Pilot(problem)
        inputs = {each.channel: each for each in problem.topic_bindings() if each.channel in settings.inputs}
        if pilot.seeker not in inputs:
            raise SettingsError(f"inputs.{pilot.seeker}.topic is missing: the planner needs the vehicle's pose.")
        heard = [each for each in problem.topic_bindings() if each.channel in pilot.listens_to]
        self._inlets = make_inlets(
            self, [*_further_bindings(inputs[pilot.seeker]), *inputs.values(), *heard], self._see
        )
        self._feeds = {feed.binding.channel: feed for inlet in self._inlets for feed in inlet.feeds}
        for inlet in self._inlets:
            inlet.open()
        open_port(self, SensingPorts.belief, problem, self._see_belief)
        open_port(self, SensingPorts.enable, problem, self._enable)
        parameters.declare(self, leaves(pilot.settings, "sensing."), _refuse)

        self._poses = open_port(self, SensingPorts.setpoint, problem)
        self._trajectories = open_port(self, SensingPorts.trajectory, problem)
        self._commands = open_port(self, SensingPorts.command, problem)
        self._feeds_mavros = self._trajectories.topic_name.endswith(_MAVROS)
        self._found = open_port(self, SensingPorts.found, problem)
        self._paths = open_port(self, SensingPorts.path, problem)
        self._markers = open_port(self, SensingPorts.markers, problem)
        self._diagnostics = open_port(self, SensingPorts.diagnostics, problem)

        self._seen = {_ALTITUDE: 0.0, _HEADING: 0.0}
        self._held: tuple[float, ...] = ()  # altitude and heading, which no planner changes
        self._stated: list[float] = []  # the variances in the newest message of the pose
        self._belief: Belief | None = None
        self._announced: Belief | None = None
        self._bad_belief, self._reported, self._report_due = "", "", 0.0
        self.create_timer(pilot.period * 1e-9, self._fly)
        self.create_timer(_SHOW_PERIOD, self._show, clock=Clock(clock_type=ClockType.STEADY_TIME))
        self.get_logger().info(f"Active: '{pilot.type}' moves '{pilot.seeker}' by {self._poses.topic_name}.")

    def destroy_node(self) -> None:
        """An autopilot keeps its last setpoint for a while, so that one must not have a velocity."""
        if self._setpoint:
            last = self._messages(self._setpoint).command(is_last=True)
            for publisher in (self._commands, *[self._trajectories] * self._feeds_mavros):
                publisher.publish(last)
                publisher.wait_for_all_acked(Duration(seconds=_FAREWELL))
        super().destroy_node()

    def _see(self, stamp: int, channel: str, values: list[float], received: int) -> None:
        if channel == self._pilot.seeker:
            self._pilot.see_pose(stamp, values, self._stated)
        elif channel == _VARIANCES:
            self._stated = values
        elif channel in self._pilot.listens_to:
            self._pilot.hear(received, values)
        elif channel not in self._seen:
            self._pilot.see_input(channel, values)
        elif abs(values[0]) <= self._problem.settings.estimator.max_value:
            self._seen[channel] = values[0]

    def _see_belief(self, message: Float64MultiArray) -> None:
        try:
            self._belief, self._bad_belief = decode_belief(message, self._problem.description.state_names), ""
            self._pilot.see_estimate(self._belief)
        except InputError as error:
            self._bad_belief = str(error)
        if (found := self._pilot.found) and found is not self._announced:
            self._announced, description = found, self._problem.description
            self._found.publish(found_message(found, description.state_names, self._frame_id))
            place = ", ".join(f"{value:.1f}" for value in found.state[description.position])
            self.get_logger().info(f"Found the target at ({place}), to within {self._pilot.settings.accuracy:g} m.")

    def _enable(self, request: SetBool.Request, response: SetBool.Response) -> SetBool.Response:
        self._pilot.enabled = request.data
        if request.data:
            self._held = ()
            self._pilot.start_again()
        response.success, response.message = True, "Enabled." if request.data else "Disabled: coming to a hold."
        return response

    def _fly(self) -> None:
        self._setpoint = self._pilot.step(self.get_clock().now().nanoseconds)
        if not self._setpoint:
            self._held = ()
            return
        messages = self._messages(self._setpoint)
        _offer(self._poses, messages.pose)
        _offer(self._commands, messages.command)
        _offer(self._trajectories, messages.command if self._feeds_mavros else messages.trajectory)

    def _messages(self, setpoint: Setpoint) -> SetpointMessages:
        altitude, heading = self._held = self._held or (self._seen[_ALTITUDE], self._seen[_HEADING])
        return SetpointMessages(setpoint, self._frame_id, altitude, heading)

    @property
    def _frame_id(self) -> str:
        """That of the vehicle's pose, which the estimate is relative to."""
        return self._feeds[self._pilot.seeker].reader.frame_id or self._problem.settings.node.frame_id

    def _show(self) -> None:
        header = Header(stamp=self.get_clock().now().to_msg(), frame_id=self._frame_id)
        description, standoff = self._problem.description, self._pilot.settings.standoff
        if setpoint := self._setpoint:
            _offer(self._paths, lambda: self._messages(setpoint).path())
        if self._belief and description.position:
            _offer(
                self._markers, functools.partial(markers, header, self._belief, description.state_names, standoff)
            )
        if self._pilot.reason != self._reported or time.monotonic() >= self._report_due:
            self._report_due = time.monotonic() + _REPORT_PERIOD
            self._report(header)

    def _report(self, header: Header) -> None:
        for inlet in self._inlets:
            inlet.survey()
        reason, mode = self._pilot.reason, self._setpoint.mode if self._setpoint else "waiting"
        faults = list(self._faults())
        text = " ".join([f"{mode.capitalize()}: {reason}.", *faults] if reason else faults)
        if reason != self._reported:
            self._reported = reason
            self.get_logger().info(visible(text) or f"Flying '{mode}'.")
        is_grave = faults or reason in _GRAVE
        facts: dict[str, Any] = {
            "planner": self._pilot.type,
            "mode": mode,
            "reason": reason,
            "enabled": self._pilot.enabled,
        }
        facts |= dict(zip(("fence_margin", "standoff_kept"), self._pilot.room, strict=True))
        level = DiagnosticStatus.OK if reason in _USUAL else DiagnosticStatus.WARN
        level = DiagnosticStatus.ERROR if is_grave else level
        status = diagnosis(self, "pilot", level, text, facts)
        self._diagnostics.publish(DiagnosticArray(header=header, status=[status]))

    def _faults(self) -> Iterator[str]:
        """What keeps messages that are published from reaching the pilot."""
        yield from filter(None, [self._bad_belief, *(inlet.fault for inlet in self._inlets)])
        if self._pilot.reason in ("no pose", "stale pose"):
            yield from (f"A pose was skipped: {why}." for why in self._feeds[self._pilot.seeker].details.values())


def _offer(publisher: Any, make: Any) -> None:
    if publisher.get_subscription_count():
        publisher.publish(make())


def _further_bindings(seeker: Binding) -> Iterator[Binding]:
    """Yield bindings of the vehicle's altitude, heading and variances, as far as its messages have them."""
    if not seeker.message_type:
        raise SettingsError(f"{seeker.key}.type is missing. The sensing node needs it to read the vehicle's pose.")
    example, parents = message_class(seeker.message_type)(), seeker.paths()[0].split(".")[:-1]
    wanted = [(_ALTITUDE, [*parents, "z"], [*parents, "z"])]
    for name in ("orientation", "rotation"):
        wanted.append((_HEADING, [*parents[:-1], name, "yaw"], [*parents[:-1], name, "w"]))
    found = {
        channel: [".".join(path)]
        for channel, path, evidence in wanted
        if message_getter(example, ".".join(evidence))
    }
    factors = field_factors(seeker, seeker.paths())
    variances = {
        f"{place}[{row * (size + 1)}]": factors.get(path, 1.0) ** 2
        for path in seeker.paths()
        for place, size, row in covariance_places(path)
        if size and "[" not in path and message_getter(example, place)
    }
    if len(variances) == seeker.size:
        found[_VARIANCES] = list(variances)
    for channel, paths in found.items():
        changes: dict[str, Any] = {"topic": seeker.topic, "fields": tuple(paths), "drift": Drift(), "shift": ()}
        changes["scale"] = tuple((factors | variances).get(path, 1.0) for path in paths)
        if channel == _VARIANCES:  # they are bare numbers, to which no frame applies
            changes |= {"convention": "auto", "frame_pose": (), "relative": False}
        yield Binding(channel, dataclasses.replace(seeker.settings, **changes), len(paths), {})


def _refuse(changes: dict[str, Any]) -> None:
    raise SettingsError(f"{min(changes)} cannot change in flight. Restart the node with the new value.")


def main(arguments: Sequence[str] | None = None, settings: Settings | None = None) -> int:
    """Run the node until Ctrl-C or SIGTERM, and return the exit status."""
    return process.main(lambda: SensingNode(settings), arguments, LeanExecutor)
