"""The active sensing node: the observer's belief and the vehicle's pose in, setpoints or commands out."""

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
from observer_nodes.problem import Problem
from observer_nodes.ros.common import parameters, process
from observer_nodes.ros.common.executor import LeanExecutor
from observer_nodes.ros.common.inlets import make_inlets
from observer_nodes.ros.common.interfaces import SensingPorts
from observer_nodes.ros.common.messages import decode_belief, diagnosis
from observer_nodes.ros.common.ports import open_port
from observer_nodes.ros.sensing.bindings import ALTITUDE, HEADING, VARIANCES, heading_binding, pose_bindings
from observer_nodes.ros.sensing.commands import CommandOutlet
from observer_nodes.ros.sensing.markers import markers
from observer_nodes.ros.sensing.reports import Reports
from observer_nodes.ros.sensing.setpoints import SetpointOutlet
from observer_nodes.sensing import Belief, Experiment, make_planner
from observer_nodes.sensing.coverage import SWEEPING
from observer_nodes.sensing.experimenter import NO_PLAN
from observer_nodes.sensing.goal import FOUND
from observer_nodes.settings import Settings
from observer_nodes.settings.declare import leaves
from observer_nodes.terminal import visible

_FAREWELL = 0.5  # s for subscribers to confirm the last message
_SHOW_PERIOD = 0.2  # s between previews
_REPORT_PERIOD = 1.0  # s between diagnostics while nothing changes
_GRAVE = ("stale pose", "outside the fence", NO_PLAN)  # the planner's reasons that are errors
_USUAL = ("", SWEEPING, FOUND)  # and those that are no warning


class SensingNode(Node):
    """Steps the planner on a timer, not on messages, so that it acts when the estimate or the pose stops coming."""

    def __init__(self, given: Settings | None = None) -> None:
        self._is_ready = False  # first, since `destroy_node` also runs if the rest fails
        super().__init__("sensing")
        settings = parameters.node_settings(self, given)
        self._problem = problem = Problem(settings)
        self._planner = planner = make_planner(problem)
        self._outlet = (
            CommandOutlet(self, problem, planner)
            if isinstance(planner, Experiment)
            else SetpointOutlet(self, problem, planner)
        )
        self._inlets = make_inlets(self, list(self._bindings()), self._see)
        self._feeds = {feed.binding.channel: feed for inlet in self._inlets for feed in inlet.feeds}
        for inlet in self._inlets:
            inlet.open()
        open_port(self, SensingPorts.belief, problem, self._see_belief)
        open_port(self, SensingPorts.enable, problem, self._enable)
        parameters.declare(self, leaves(planner.settings, "sensing."), _refuse)
        self._reports = Reports(self, problem, planner)
        self._paths = open_port(self, SensingPorts.path, problem)
        self._markers = open_port(self, SensingPorts.markers, problem)
        self._diagnostics = open_port(self, SensingPorts.diagnostics, problem)

        self._seen = {ALTITUDE: 0.0, HEADING: 0.0}
        self._stated: list[float] = []  # the variances in the newest message of the pose
        self._belief: Belief | None = None
        self._bad_belief, self._reported, self._report_due = "", "", 0.0
        self.create_timer(planner.period * 1e-9, self._step)
        self.create_timer(_SHOW_PERIOD, self._show, clock=Clock(clock_type=ClockType.STEADY_TIME))
        self._is_ready = True
        moved = planner.seeker or problem.description.name
        self.get_logger().info(f"Active: '{planner.type}' moves '{moved}' by {self._outlet.topics}.")
        for line in planner.describe():
            self.get_logger().info(line)
        for line in planner.warnings:
            self.get_logger().warning(line)

    def destroy_node(self) -> None:
        if self._is_ready:
            self._outlet.stop()
            for publisher in self._outlet.publishers:
                publisher.wait_for_all_acked(Duration(seconds=_FAREWELL))
        super().destroy_node()

    def _bindings(self) -> Iterator[Binding]:
        """Yield what the planner reads. The rest of a pose comes before its position, which completes it."""
        planner, settings = self._planner, self._problem.settings
        bindings = {each.channel: each for each in self._problem.topic_bindings()}
        if planner.seeker:
            if planner.seeker not in bindings:
                raise SettingsError(
                    f"inputs.{planner.seeker}.topic is missing: the planner needs the vehicle's pose."
                )
            if isinstance(planner, Experiment) and planner.needs_heading:
                heading_binding(bindings[planner.seeker])
            yield from pose_bindings(bindings[planner.seeker])
        planned = planner.settings.inputs if isinstance(planner, Experiment) else ()
        for name, binding in bindings.items():
            if name in planner.listens_to or (name in settings.inputs and name not in planned):
                yield binding

    def _see(self, stamp: int, channel: str, values: list[float], received: int) -> None:
        if channel == self._planner.seeker:
            self._planner.see_pose(stamp, values, self._stated, self._seen[HEADING])
        elif channel == VARIANCES:
            self._stated = values
        elif channel in self._planner.listens_to:
            self._planner.hear(received, channel, values, stamp)
        elif channel not in self._seen:
            self._planner.see_input(channel, values)
        elif abs(values[0]) <= self._problem.settings.estimator.max_value:
            self._seen[channel] = values[0]

    def _see_belief(self, message: Float64MultiArray) -> None:
        try:
            self._belief, self._bad_belief = decode_belief(message, self._problem.description.state_names), ""
            self._planner.see_estimate(self._belief)
        except InputError as error:
            self._bad_belief = str(error)
        self._reports.announce(self._frame_id)

    def _enable(self, request: SetBool.Request, response: SetBool.Response) -> SetBool.Response:
        self._planner.enabled = request.data
        if request.data:
            self._outlet.start_again()
            self._planner.start_again()
        response.success, response.message = True, "Enabled." if request.data else "Disabled: coming to a hold."
        return response

    def _step(self) -> None:
        self._outlet.step(self.get_clock().now().nanoseconds, self._frame_id, self._seen)

    @property
    def _frame_id(self) -> str:
        """That of the vehicle's pose, which the estimate is relative to."""
        seeker = self._feeds.get(self._planner.seeker)
        return (seeker and seeker.reader.frame_id) or self._problem.settings.node.frame_id

    def _show(self) -> None:
        header, targets = (
            Header(stamp=self.get_clock().now().to_msg(), frame_id=self._frame_id),
            self._planner.goal.targets,
        )
        if self._paths.get_subscription_count() and (path := self._outlet.path()):
            self._paths.publish(path)
        if self._belief and targets and self._markers.get_subscription_count():
            self._markers.publish(markers(header, self._belief, targets))
        if self._planner.reason != self._reported or time.monotonic() >= self._report_due:
            self._report_due = time.monotonic() + _REPORT_PERIOD
            self._report(header)

    def _report(self, header: Header) -> None:
        for inlet in self._inlets:
            inlet.survey()
        planner, mode, faults = self._planner, self._outlet.mode, list(self._faults())
        reason = planner.reason
        text = " ".join([f"{mode.capitalize()}: {reason}.", *faults] if reason else faults)
        if reason != self._reported:
            self._reported = reason
            self.get_logger().info(visible(text) or f"Following '{mode}'.")
        facts: dict[str, Any] = {
            "planner": planner.type,
            "mode": mode,
            "reason": reason,
            "enabled": planner.enabled,
        }
        if self._belief and (covariance := self._belief.covariance) is not None and planner.goal.judged:
            facts["shortfall"] = max(subject.shortfall(covariance) for subject in planner.goal.judged)
        level = DiagnosticStatus.OK if reason in _USUAL else DiagnosticStatus.WARN
        level = DiagnosticStatus.ERROR if faults or reason in _GRAVE else level
        status = diagnosis(self, "pilot", level, text, facts | self._outlet.facts)
        self._diagnostics.publish(DiagnosticArray(header=header, status=[status]))

    def _faults(self) -> Iterator[str]:
        """What keeps messages that are published from reaching the planner."""
        yield from filter(None, [self._bad_belief, *(inlet.fault for inlet in self._inlets)])
        if self._planner.reason in ("no pose", "stale pose"):
            yield from (f"A pose was skipped: {why}." for why in self._feeds[self._planner.seeker].details.values())


def _refuse(changes: dict[str, Any]) -> None:
    raise SettingsError(f"{min(changes)} cannot change in flight. Restart the node with the new value.")


def main(arguments: Sequence[str] | None = None, settings: Settings | None = None) -> int:
    """Run the node until Ctrl-C or SIGTERM, and return the exit status."""
    return process.main(lambda: SensingNode(settings), arguments, LeanExecutor)
