"""Look for the cause of a disagreement between the node's messages, in short turns that hold none up for long."""

import time
import traceback
from typing import Any

import numpy as np
from rclpy.clock import Clock, ClockType
from rclpy.node import Node

from observer_nodes.causes.cause import Cause
from observer_nodes.causes.inquiry import Inquiry
from observer_nodes.causes.rerun import Work, finish
from observer_nodes.estimator import Estimate
from observer_nodes.estimator.memory import NEVER, widths
from observer_nodes.estimator.program import Program
from observer_nodes.messages.reader import Reader
from observer_nodes.ros.common.inlets import Intake

# A kernel holds Python's lock, so a thread would gain nothing. A trial gets a turn of 1 ms in every 5.
_TURN, _PERIOD = 0.001, 0.005  # s
_PIECE = 16  # samples between two looks at the time
_BATCH = 128  # samples that are put into arrays at once, unless they take longer than a second to come


class CauseFinder:
    """Append each sample to `samples` and each of their estimates to `estimates`, and call `watch` now and then."""

    def __init__(self, node: Node, program: Program, intake: Intake) -> None:
        problem = program.problem
        self._node, self._intake, self._clock = node, intake, Clock(clock_type=ClockType.STEADY_TIME)
        self._numbers = {name: number for number, name in enumerate(problem.settings.channels)}
        self._width = max(widths(problem))
        self.samples: list[tuple[int, str, list[float]]] = []
        self.estimates: list[Estimate] = []
        self._timer: Any = None
        self._collected = 0.0
        self.start_again(program, is_resumed=False)

    @property
    def causes(self) -> list[Cause]:
        """What the messages themselves show is surer than a trial, and makes one needless."""
        return self._in_messages or [*filter(None, [self._inquiry.cause])]

    @property
    def _in_messages(self) -> list[Cause]:
        return [cause for inlet in self._intake.inlets if inlet.checks for cause in inlet.checks.causes]

    def start_again(self, program: Program, is_resumed: bool) -> None:
        """Forget the samples so far. If `is_resumed`, the estimator does not start as its settings say."""
        self.halt()
        self.samples.clear()
        self.estimates.clear()
        self._inquiry = Inquiry(program, self._readers, _PIECE, is_resumed)

    def halt(self) -> None:
        """Give up any trial."""
        if self._timer:
            self._node.destroy_timer(self._timer)
        self._timer = None

    def watch(self, is_busy: bool) -> None:
        """No trial begins while the node `is_busy`."""
        if len(self.samples) < _BATCH and time.monotonic() < self._collected + 1.0:
            return
        self._collect()
        inquiry = self._inquiry
        if is_busy or self._timer or self._in_messages:
            while inquiry.is_due:
                finish(inquiry.review(is_explained=True))
        elif inquiry.is_due or inquiry.is_worth_a_preview:
            work = inquiry.review(is_explained=False) if inquiry.is_due else inquiry.preview()
            self._timer = self._node.create_timer(_PERIOD, lambda: self._take_turn(work), clock=self._clock)

    def _readers(self) -> list[Reader]:
        return [feed.reader for inlet in self._intake.inlets for feed in inlet.feeds if feed.heard is not None]

    def _collect(self) -> None:
        self._collected = time.monotonic()
        if samples := [sample for sample in self.samples if NEVER < sample[0] < -NEVER]:
            stamps, names, values = zip(*samples, strict=True)
            padded = np.array([row + [0.0] * (self._width - len(row)) for row in values])
            self._inquiry.add_samples(np.array(stamps), np.array([self._numbers[name] for name in names]), padded)
        if self.estimates:
            kind = self.estimates[0].record.dtype
            rows = np.frombuffer(b"".join(map(bytes, self.estimates)), kind)
            self._inquiry.add_rows(rows if rows["sensor"].min() >= 0 else rows[rows["sensor"] >= 0])
        self.samples.clear()
        self.estimates.clear()

    def _take_turn(self, work: Work[None]) -> None:
        if not self._timer:  # another executor may call a timer that has been destroyed
            return
        deadline = time.monotonic() + _TURN
        try:
            for _ in work:
                if time.monotonic() > deadline:
                    self._timer.reset()  # so that messages get their share, however long the turn took
                    return
        except Exception:  # noqa: BLE001 - the estimates do not depend on it, and must go on
            self._node.get_logger().error(f"A trial of mends has failed. {traceback.format_exc()}")
        self.halt()
