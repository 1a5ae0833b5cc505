"""The observer node: an estimator between subscriptions and publishers, with a lifecycle."""

import time
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.lifecycle import LifecycleNode, LifecycleState, TransitionCallbackReturn

from observer_nodes.errors import InputError
from observer_nodes.estimator import Estimate, Estimator
from observer_nodes.estimator.program import Program
from observer_nodes.problem import Problem
from observer_nodes.ros.common import parameters, process
from observer_nodes.ros.common.executor import LeanExecutor
from observer_nodes.ros.common.frames import FrameListener
from observer_nodes.ros.common.inlets import Intake
from observer_nodes.ros.observer.controls import Controls
from observer_nodes.ros.observer.health import ERROR, WARN, Health, Trouble
from observer_nodes.ros.observer.outputs import Outputs
from observer_nodes.ros.observer.snapshots import Snapshots
from observer_nodes.settings import Settings
from observer_nodes.settings.declare import leaves

_WATCH_PERIOD = 0.1  # s between looks at the status, and for topics whose type is not yet known
_REPORT_PERIOD = 1.0  # s between reports while the status stays the same


class ObserverNode(LifecycleNode):
    """Validates and compiles when it is made, so no transition is slow and none finds a wrong setting."""

    def __init__(self, given: Settings | Callable[[Any], Settings] | None = None, name: str = "observer") -> None:
        self._active_timers: list[Any] = []  # first, since `destroy_node` also runs if the rest fails
        super().__init__(name)
        problem = Problem(parameters.node_settings(self, given))
        self._settings = problem.settings.node
        # Names, types and fields are checked before the compile, and discovery goes on during it.
        self._listener = FrameListener(self, problem)
        self._intake = Intake(self, problem.topic_bindings(), self._add, self._listener.frames)
        self._inlets = self._intake.inlets
        self._outputs = Outputs(self, Program(problem), self._listener)
        self._estimator = Estimator(problem)
        self._health = Health(self, self._estimator, self._intake)
        self._snapshots = Snapshots(self._estimator, self._listener.frames) if self._settings.snapshot else None
        Controls(self, problem, self)
        parameters.declare(self, _parameters(self._estimator.program), self._retune)

        self._steady_clock = Clock(clock_type=ClockType.STEADY_TIME)  # a paused simulator does not stop it
        self._paused = self._has_state = False
        self._lag: int | None = None  # of the last estimate's stamp behind the node's clock
        self._published = (-1, 0)  # the resets and the stamp of the last forecast
        self._reported: tuple[Any, ...] = ()
        self._report_due = 0.0
        if self._settings.autostart:
            self._restore()  # here, an error stops start-up with its message
            self.trigger_configure()
            if self.trigger_activate() != TransitionCallbackReturn.SUCCESS:
                raise RuntimeError("The node could not activate. The log says why.")

    def on_configure(self, state: LifecycleState) -> TransitionCallbackReturn:
        return self._transition(self._restore)

    def on_activate(self, state: LifecycleState) -> TransitionCallbackReturn:
        return self._transition(self._activate)

    def on_deactivate(self, state: LifecycleState) -> TransitionCallbackReturn:
        return self._transition(self._halt)

    def on_cleanup(self, state: LifecycleState) -> TransitionCallbackReturn:
        return self._transition(self._forget)

    def on_shutdown(self, state: LifecycleState) -> TransitionCallbackReturn:
        return self._transition(self._halt)

    def destroy_node(self) -> None:
        self._halt()
        super().destroy_node()

    def reset(self) -> None:
        self._forget()
        if self._snapshots:
            self._snapshots.discard()
        self.get_logger().info("Reset: starting again from the settings.")

    def pause(self, paused: bool) -> None:
        self._paused = paused
        for inlet in self._inlets:
            inlet.paused = paused
        self._report_due = 0.0

    def set_state(self, values: Mapping[str, float], std: Mapping[str, float]) -> None:
        self._estimator.set_state(values, std)
        self._has_state = True
        self.get_logger().info(f"The state is set: {self._estimator.estimate()}.")

    def _retune(self, changes: Mapping[str, Any]) -> None:
        self._estimator.retune(changes)
        if any(key.endswith((".time_offset", ".rewind_window")) for key in changes):
            self._intake.forget_clocks(self._estimator.program.problem.topic_bindings())

    def _add(self, stamp: int, channel: str, values: list[float], received: int) -> None:
        for estimate in self._estimator.add(stamp, channel, values):
            if not self._settings.rate:
                self._outputs.publish(estimate)
            self._lag = received - estimate.stamp
        self._has_state = True

    def _publish_forecast(self) -> None:
        if self._has_state and not self._paused:
            estimate = self._estimator.estimate(self.get_clock().now().nanoseconds)
            if (estimate.resets, estimate.stamp) > self._published:
                self._published = estimate.resets, estimate.stamp
                self._outputs.publish(estimate)

    def _watch(self) -> None:
        self._intake.watch()
        self._listener.watch()
        is_due = time.monotonic() >= self._report_due
        for inlet in self._inlets:
            if is_due or not inlet.is_open:
                inlet.survey()
        estimate = self._present()
        condition = estimate.resets, estimate.status, estimate.poorly_excited, estimate.faults
        if is_due or condition != self._reported:
            self._reported = condition
            self._report_due = time.monotonic() + _REPORT_PERIOD
            self._health.report(estimate, self._paused, list(self._troubles()))

    def _present(self) -> Estimate:
        """The estimate now, by the samples' own clock: an offset from ours is no reason to be coasting."""
        now = self.get_clock().now().nanoseconds
        return self._estimator.estimate(None if self._lag is None else now - self._lag)

    def _troubles(self) -> Iterator[Trouble]:
        lag = (self._lag or 0) * 1e-9
        if self._settings.rate and abs(lag) > self._estimator.settings.estimator.coast_after:
            text = f"Stamps are {lag:.1f} s behind the clock that node.rate predicts to. Check use_sim_time."
            yield Trouble("lag", WARN, text)
        if self._outputs.problem:
            yield Trouble("tf", WARN, self._outputs.problem)
        if self._snapshots and self._snapshots.problem:
            yield Trouble("snapshot", ERROR, self._snapshots.problem)

    def _transition(self, action: Callable[[], None]) -> TransitionCallbackReturn:
        try:
            action()
        except Exception as error:  # noqa: BLE001 - rclpy would swallow it without a word
            self.get_logger().error(str(error) if isinstance(error, InputError) else traceback.format_exc())
            return TransitionCallbackReturn.FAILURE
        return TransitionCallbackReturn.SUCCESS

    def _activate(self) -> None:
        for inlet in self._inlets:
            inlet.open()
            inlet.survey()
        self._health.start()
        timers = [(_WATCH_PERIOD, self._watch, self._steady_clock)]
        if self._settings.rate:
            timers.append((1 / self._settings.rate, self._publish_forecast, self.get_clock()))
        if self._snapshots:
            timers.append((self._settings.snapshot_period, self._save, self._steady_clock))
        self._active_timers = [self.create_timer(period, call, clock=clock) for period, call, clock in timers]
        program, topics = self._estimator.program, ", ".join(inlet.topic for inlet in self._inlets)
        self.get_logger().info(
            f"Active: '{program.observer_name}' estimates {', '.join(program.legend.states)} from {topics}."
        )

    def _restore(self) -> None:
        if self._snapshots and not self._has_state and self._snapshots.restore():
            self._has_state, self._lag = True, 0
            self.get_logger().info(f"Going on from {self._snapshots.path}: {self._estimator.estimate()}.")

    def _save(self) -> None:
        if self._snapshots and self._has_state:
            self._snapshots.save()

    def _halt(self) -> None:
        if not self._active_timers:
            return
        for inlet in self._inlets:
            inlet.close()
        self._outputs.silence()
        if self._snapshots and self._has_state:
            self._snapshots.save_now()
        while self._active_timers:
            self.destroy_timer(self._active_timers.pop())

    def _forget(self) -> None:
        self._estimator.reset()
        self._has_state, self._lag = False, None
        self._outputs.silence()
        self._intake.forget_clocks()
        self._listener.frames.forget()
        for inlet in self._inlets:
            inlet.start_again()


def _parameters(program: Program) -> list[Any]:
    """The settings that this node reads, with the model's defaults, so that those too can be tuned."""
    settings, description = program.problem.settings, program.problem.description
    defaults = {f"parameters.{name}": value for name, value in description.parameters.items()}
    defaults |= {f"process_noise.{name}": value for name, value in description.noises.items()}
    complete = Settings.from_values(defaults | settings.values)
    found = [*leaves(complete), *leaves(program.observer_settings, "observer.")]
    return [leaf for leaf in found if not leaf[0].startswith(("sensing.", "navigation.", "simulation."))]


def main(arguments: Sequence[str] | None = None, settings: Settings | None = None) -> int:
    """Run the node until Ctrl-C or SIGTERM, and return the exit status."""
    return process.main(lambda: ObserverNode(settings), arguments, LeanExecutor)
