"""The observer node: an estimator between subscriptions and publishers, with a lifecycle."""

import functools
import time
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.lifecycle import LifecycleNode, LifecycleState, TransitionCallbackReturn

from observer_nodes.errors import InputError
from observer_nodes.estimator import Estimate, Estimator
from observer_nodes.estimator.odometry import POSE, pose_of
from observer_nodes.estimator.origin import NO_ORIGIN, Origin
from observer_nodes.estimator.program import Program
from observer_nodes.problem import Problem
from observer_nodes.ros.common import parameters, process
from observer_nodes.ros.common.executor import LeanExecutor
from observer_nodes.ros.common.frames import FrameListener
from observer_nodes.ros.common.inlets import Intake
from observer_nodes.ros.observer import backlog
from observer_nodes.ros.observer.backlog import Backlog, Job
from observer_nodes.ros.observer.causes import CauseFinder
from observer_nodes.ros.observer.controls import Controls
from observer_nodes.ros.observer.health import ERROR, WARN, Health, Look, Trouble
from observer_nodes.ros.observer.outputs import Outputs
from observer_nodes.ros.observer.snapshots import Snapshots
from observer_nodes.settings import Settings
from observer_nodes.settings.declare import leaves

_WATCH_PERIOD = 0.1  # s between looks at the status, and for topics whose type is not yet known
_REPORT_PERIOD = 1.0  # s between reports while the status stays the same


class ObserverNode(LifecycleNode):
    """Validates when it is made and compiles aside, so no transition is slow and none finds a wrong setting."""

    def __init__(self, given: Settings | Callable[[Any], Settings] | None = None, name: str = "observer") -> None:
        self._active_timers: list[Any] = []  # first, since `destroy_node` also runs if the rest fails
        self._backlog: Backlog | None = None  # only from a cold start until machine code has caught up
        super().__init__(name)
        self._problem = problem = Problem(parameters.node_settings(self, given))
        self._settings = problem.settings.node
        # Names, types and fields are checked before any compile begins.
        self._listener = FrameListener(self, problem)
        self._intake = Intake(self, problem, self._add, self._listener.frames)
        self._inlets = self._intake.inlets
        self._outputs = Outputs(self, Program(problem), self._listener)
        self._estimator = Estimator(problem, start_at_once=True)
        self._finder = CauseFinder(self, self._estimator.program, self._intake)
        self._last_look = self._look(None)
        self._backlog = None if self._last_look.is_compiled else Backlog()
        self._health = Health(self, self._estimator, self._intake)
        self._snapshots = Snapshots(self._estimator, self._listener.frames) if self._settings.snapshot else None
        self._controls = Controls(self, problem, self)
        self._origin = Origin(problem) if self._listener.frames.is_provisional else None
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
        self._close_backlog()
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
        def work() -> Estimate:
            self._estimator.set_state(values, std)
            return self._estimator.estimate()

        self._estimator.check_state(values, std)
        self._do(Job(work, lambda state: self.get_logger().info(f"The state is set: {state}."), is_command=True))
        self._has_state = True
        self._finder.start_again(self._estimator.program, is_resumed=True)
        if values.keys() & POSE:
            known = self._last_look.estimate if self._backlog else self._estimator.estimate()
            self._listener.frames.start = pose_of(known, values)

    def _retune(self, changes: Mapping[str, Any]) -> None:
        problem = self._problem.retuned(self._problem.settings.updated(changes))
        if self._backlog:  # the answer is due now, and the estimator may not have had the changes before these yet
            self._estimator.check_retune(changes)
            Program(problem)
        self._do(Job(lambda: self._estimator.retune(changes), self._note_retuning, is_command=True))
        self._problem = problem
        if any(key.endswith((".time_offset", ".rewind_window")) for key in changes):
            self._intake.forget_clocks(problem.topic_bindings())

    def _note_retuning(self, _: None) -> None:
        self._finder.start_again(self._estimator.program, is_resumed=self._has_state)

    def _do(self, job: Job) -> None:
        """Do it now, or in its turn behind the samples that wait."""
        if self._backlog and not (job.is_command and self._backlog.is_idle):
            self._backlog.put(job)
        else:
            job.then(job.work())

    def _add(self, stamp: int, channel: str, values: list[float], received: int) -> None:
        self._has_state = True
        if self._origin and self._listener.frames.is_provisional and channel in self._origin.fixes:
            self._do(self._placing(self._origin, stamp, channel, values, received))
            return
        self._finder.samples.append((stamp, channel, values))
        if not self._backlog:
            self._release(received, self._estimator.add(stamp, channel, values))
            return
        work = functools.partial(self._estimator.add, stamp, channel, tuple(values))
        if not self._backlog.put(Job(work, functools.partial(self._release, received), channel)):
            self._intake.count(channel, "backlog_full")

    def _placing(self, origin: Origin, stamp: int, channel: str, values: list[float], received: int) -> Job:
        """For a fix that was read before the frame had its place on the Earth."""
        frames, provisional = self._listener.frames, self._listener.frames.plane

        def work() -> tuple[list[float] | None, list[Estimate]]:
            assert provisional
            moved = origin.moved(self._estimator, provisional, stamp, channel, values)
            return moved, self._estimator.add(stamp, channel, moved) if moved else []

        def then(result: tuple[list[float] | None, list[Estimate]]) -> None:
            moved, estimates = result
            if not (moved and origin.plane):
                self._intake.count(channel, NO_ORIGIN)
                return
            if frames.is_provisional:
                frames.place(origin.plane)
            self._finder.samples.append((stamp, channel, moved))
            self._release(received, estimates)

        return Job(work, then, channel)

    def _release(self, received: int, estimates: list[Estimate]) -> None:
        for estimate in estimates:
            if not self._settings.rate:
                self._outputs.publish(estimate)
            if received:  # which is 0 until the first `/clock`
                self._lag = received - estimate.stamp
        self._finder.estimates += estimates

    def _forecast(self) -> None:
        if self._has_state and not self._paused:
            now = self.get_clock().now().nanoseconds
            self._do(Job(lambda: self._estimator.estimate(now), self._publish_forecast))

    def _publish_forecast(self, estimate: Estimate) -> None:
        if (estimate.resets, estimate.stamp) > self._published:
            self._published = estimate.resets, estimate.stamp
            self._outputs.publish(estimate)

    def _serve_backlog(self) -> None:
        if not (self._backlog and self._active_timers):  # another executor may call a timer that has been destroyed
            return
        self._backlog.serve()
        self._active_timers[-1].reset()  # so that messages get their share, however long the publishing took
        if self._last_look.is_compiled and not self._backlog.delay:
            self._backlog.finish()
            self._close_backlog()
            self.destroy_timer(self._active_timers.pop())
            self.get_logger().info("Running on machine code, with no sample waiting.")

    def _clear_backlog(self, reason: str) -> None:
        for job in self._backlog.finish(lambda job: job.is_command) if self._backlog else ():
            if job.channel:
                self._intake.count(job.channel, reason)

    def _close_backlog(self) -> None:
        if self._backlog:
            self._backlog.close()
        self._backlog = None

    def _watch(self) -> None:
        self._intake.watch()
        self._listener.watch()
        self._finder.watch(is_busy=bool(self._backlog))
        is_due = time.monotonic() >= self._report_due
        for inlet in self._inlets:
            if is_due or not inlet.is_open:
                inlet.survey()
        waiting, delay = (self._backlog.samples, self._backlog.delay) if self._backlog else (0, 0.0)
        # By the samples' own clock: neither an offset from ours nor a backlog is a reason to be coasting.
        present = None if self._lag is None or delay else self.get_clock().now().nanoseconds - self._lag
        if self._backlog:
            self._backlog.put_first(Job(lambda: self._look(present), self._see))
        else:
            self._see(self._look(present))
        estimate = self._last_look.estimate
        condition = estimate.resets, estimate.status, estimate.poorly_excited, estimate.faults, waiting > 0
        if is_due or condition != self._reported:
            self._reported = condition
            self._report_due = time.monotonic() + _REPORT_PERIOD
            self._health.report(self._last_look, waiting, self._paused, list(self._troubles()), self._finder.causes)

    def _look(self, stamp: int | None) -> Look:
        is_compiled = self._estimator.wait_until_compiled(0.0)
        return Look(self._estimator.estimate(stamp), self._estimator.counts, is_compiled)

    def _see(self, look: Look) -> None:
        self._last_look = look

    def _troubles(self) -> Iterator[Trouble]:
        lag = (self._lag or 0) * 1e-9
        if self._settings.rate and abs(lag) > self._estimator.settings.estimator.coast_after:
            text = f"Stamps are {lag:.1f} s behind the clock that node.rate predicts to. Check use_sim_time."
            yield Trouble("lag", WARN, text)
        if self._backlog and self._backlog.samples and (delay := self._backlog.delay):
            text = (
                f"Estimates are {delay:.1f} s late, since the observer began uncompiled. {self._backlog.samples} "
                f"samples wait, of at most {backlog.LIMIT}, and machine code will catch up. To start on machine "
                "code, run `observer-nodes check` first."
            )
            yield Trouble("backlog", WARN, text)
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
            timers.append((1 / self._settings.rate, self._forecast, self.get_clock()))
        if self._snapshots:
            timers.append((self._settings.snapshot_period, self._save, self._steady_clock))
        if self._backlog:  # the last, where `_serve_backlog` finds it
            timers.append((backlog.PERIOD, self._serve_backlog, self._steady_clock))
        self._active_timers = [self.create_timer(period, call, clock=clock) for period, call, clock in timers]
        program, topics = self._estimator.program, ", ".join(inlet.topic for inlet in self._inlets)
        self.get_logger().info(
            f"Active: '{program.observer_name}' estimates {', '.join(program.legend.states)} from {topics}."
        )

    def _restore(self) -> None:
        if self._snapshots and not self._has_state and self._snapshots.restore():
            self._has_state, self._lag = True, 0
            self._finder.start_again(self._estimator.program, is_resumed=True)
            self.get_logger().info(f"Going on from {self._snapshots.path}: {self._estimator.estimate()}.")

    def _save(self) -> None:
        if (snapshots := self._snapshots) and self._has_state:
            self._do(Job(snapshots.content, snapshots.save))

    def _halt(self) -> None:
        if not self._active_timers:
            return
        for inlet in self._inlets:
            inlet.close()
        self._clear_backlog("paused")
        self._finder.halt()
        self._outputs.silence()
        if self._snapshots and self._has_state:
            self._snapshots.save_now()
        while self._active_timers:
            self.destroy_timer(self._active_timers.pop())

    def _forget(self) -> None:
        self._clear_backlog("restart")
        self._estimator.reset()
        self._has_state, self._lag = False, None
        self._finder.start_again(self._estimator.program, is_resumed=False)
        self._outputs.silence()
        self._intake.forget_clocks()
        self._listener.frames.forget()
        self._origin = self._origin and Origin(self._problem)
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
