"""What the observer node says of itself: `/diagnostics`, `~/status` and the log."""

import math
import time
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from rclpy.node import Node
from std_msgs.msg import Header

from observer_nodes.causes.cause import Cause, cause_of, consequence
from observer_nodes.estimator import Estimate, Estimator
from observer_nodes.numerics.records import Status
from observer_nodes.ros.common.inlets import Feed, Inlet, Intake
from observer_nodes.ros.common.interfaces import ObserverPorts
from observer_nodes.ros.common.messages import diagnosis
from observer_nodes.ros.common.ports import open_port
from observer_nodes.terminal import visible

WARN, ERROR = DiagnosticStatus.WARN, DiagnosticStatus.ERROR
_DISCOVERY = 3.0  # s that publishers get to show up
_LINGER = 5.0  # s for which a drop stays a warning
_LOG_PAUSE = 30.0  # s for which a problem must be gone before the log names it again

_STATUSES = {
    Status.INITIALISING: (WARN, "Initialising: too little data yet."),
    Status.AMBIGUOUS: (WARN, "Ambiguous: several states fit the data so far. More varied motion tells them apart."),
    Status.LOST: (ERROR, "Lost: the data contradict the estimate, or have been absent too long."),
    Status.COASTING: (WARN, "Coasting: there has been no recent correction."),
    Status.DEGRADED: (WARN, "Degraded: a channel is silent, set aside or at odds with the others."),
}
_NO_FAULT = ("used", "waiting", "rejected", "restart", "paused", "first_pose", "no_origin")
_REASONS = {
    "invalid": "a value is not finite, or is beyond estimator.max_value",
    "late": "its stamp is older than estimator.rewind_window allows",
    "future": "its stamp is more than estimator.max_jump ahead of all others",
    "duplicate": "it repeats an earlier one",
    "no_input": "an input that it needs has not come",
    "stale_input": "an input that it needs is older than its timeout",
    "failed": "the observer's step gave no finite result",
    "missed": "the queue was full, or the network lost it",
    "backlog_full": "too many samples were waiting for the compile",
}


class Trouble(NamedTuple):
    kind: str  # the same for as long as it lasts, while numbers in `text` may change
    level: bytes
    text: str


class Look(NamedTuple):
    """What the estimator said of itself at one moment."""

    estimate: Estimate
    counts: dict[str, dict[str, int]]
    is_compiled: bool  # or at least, no compile is outstanding


class _Part(NamedTuple):
    name: str
    problems: list[Trouble]
    values: dict[str, Any]


def _faults(channel: str, faults: Mapping[str, str], causes: Sequence[Cause]) -> Iterator[Trouble]:
    """A cause goes with its own channel, and takes the place of the faults that follow from it."""
    for cause in causes:
        if cause.channel == channel:
            yield Trouble(f"{cause.kind} {cause.settings}", WARN, cause.text)
    explained = {kind: known for kind in faults if (known := cause_of(kind, channel, causes))}
    yield from (Trouble(kind, WARN, text) for kind, text in faults.items() if kind not in explained)
    for cause in list(explained.values())[:1]:
        if cause.channel != channel:
            yield Trouble("consequence", WARN, consequence(channel, cause))


class Health:
    def __init__(self, node: Node, estimator: Estimator, intake: Intake) -> None:
        self._node, self._estimator, self._intake = node, estimator, intake
        self._diagnostics = open_port(node, ObserverPorts.diagnostics, estimator.program.problem)
        self._status = open_port(node, ObserverPorts.status, estimator.program.problem)
        self._drops: dict[tuple[str, str], tuple[int, float]] = {}  # each count, and when it last rose
        self._last_seen: dict[tuple[str, str], float] = {}
        self._started = time.monotonic()

    def start(self) -> None:
        self._started = time.monotonic()

    def report(
        self, look: Look, backlog: int, paused: bool, others: Sequence[Trouble], causes: Sequence[Cause]
    ) -> None:
        """Publish the present state of things. `others` are problems that only the node knows of."""
        now, estimate = self._node.get_clock().now(), look.estimate
        problems = [Trouble("paused", WARN, "Paused.")] if paused else []
        if estimate.status in _STATUSES:
            problems.append(Trouble(estimate.status.name, *_STATUSES[estimate.status]))
        if estimate.poorly_excited:
            problems.append(Trouble("excitation", WARN, estimate.excitation_warning))
        if not now.nanoseconds and self._has_waited:
            problems.append(Trouble("clock", WARN, "use_sim_time is set, but /clock is silent."))
        start = {"compiling": not look.is_compiled, "backlog": backlog}
        parts = [_Part("estimate", [*problems, *others], self._facts(estimate) | start)]
        faults = estimate.faults
        for inlet in self._intake.inlets:
            for feed in inlet.feeds:
                tally = Counter(look.counts[feed.binding.channel])
                tally.update(feed.skipped)
                found = [*self._silence(inlet, feed, now.nanoseconds), *self._dropping(inlet, feed, tally)]
                found += self._mending(feed)
                found += _faults(feed.binding.channel, faults.get(feed.binding.channel, {}), causes)
                facts = {"topic": inlet.topic, "publishers": inlet.publishers, **tally}
                parts.append(_Part(feed.binding.channel, found, facts))

        self._log(parts)
        header = Header(stamp=now.to_msg())
        if self._diagnostics.get_subscription_count():
            self._diagnostics.publish(DiagnosticArray(header=header, status=list(map(self._diagnose, parts))))
        if self._status and self._status.get_subscription_count():
            self._status.publish(self._summarise(header, estimate, paused, parts))

    @property
    def _has_waited(self) -> bool:
        return time.monotonic() - self._started > _DISCOVERY

    def _facts(self, estimate: Estimate) -> dict[str, Any]:
        facts: dict[str, Any] = {
            "observer": self._estimator.program.observer_name,
            "status": estimate.status.name.lower(),
            "resets": estimate.resets,
        }
        if estimate.condition:
            direction = estimate.weakest_direction
            facts |= {"excitation": estimate.excitation, "condition": estimate.condition}
            facts["poorly_excited"] = estimate.poorly_excited
            facts["weakest_state"] = max(direction, key=lambda name: abs(direction[name]))
            facts["weakest_direction"] = ", ".join(f"{name} {part:.2f}" for name, part in direction.items())
        return facts | estimate.extras

    def _silence(self, inlet: Inlet, feed: Feed, now: int) -> Iterator[Trouble]:
        settings, key = feed.binding.settings, feed.binding.key
        tuned = self._estimator.settings
        source = tuned.inputs.get(feed.binding.channel)
        limit = source.timeout if source else tuned.estimator.coast_after
        wanted = f" with {settings.select.field} = {settings.select.value}" if settings.select.field else ""
        if inlet.fault:
            yield Trouble(inlet.fault, ERROR, inlet.fault)
        elif not self._has_waited or feed.binding.may_be_silent or (feed.binding.use_for and feed.heard):
            return
        elif feed.heard is None and not inlet.publishers:
            yield Trouble("absent", WARN, f"Nothing publishes {inlet.topic}. Check {key}.topic, and remapping.")
        elif feed.heard is None:
            yield Trouble("silent", WARN, f"{inlet.topic} has a publisher, but no message{wanted} has come.")
        elif (silence := (now - feed.heard) * 1e-9) > limit:
            yield Trouble("silent", WARN, f"{inlet.topic} has had no message{wanted} for {silence:.1f} s.")

    def _mending(self, feed: Feed) -> Iterator[Trouble]:
        if feed.heard is None:
            return
        for kind, fault in self._intake.clocks.faults(feed.binding.channel):
            if (feed.heard - fault.seen) * 1e-9 < _LINGER:
                yield Trouble(kind, WARN, fault.text)
        for kind, text in feed.reader.remarks.items():
            yield Trouble(kind, WARN, text)

    def _dropping(self, inlet: Inlet, feed: Feed, tally: Mapping[str, int]) -> Iterator[Trouble]:
        for reason, count in tally.items():
            if count and reason not in _NO_FAULT:
                key = feed.binding.channel, reason
                before, risen = self._drops.get(key, (0, -math.inf))
                self._drops[key] = count, time.monotonic() if count > before else risen
                if time.monotonic() - self._drops[key][1] < _LINGER:
                    why = feed.details.get(reason) or _REASONS.get(reason, reason)
                    yield Trouble(reason, WARN, f"Dropped a message on {inlet.topic}: {why} ({count} so far).")

    def _log(self, parts: Sequence[_Part]) -> None:
        now, logger = time.monotonic(), self._node.get_logger()
        self._last_seen = {key: seen for key, seen in self._last_seen.items() if now - seen < _LOG_PAUSE}
        for part in parts:
            for problem in part.problems:
                is_new = (part.name, problem.kind) not in self._last_seen
                self._last_seen[part.name, problem.kind] = now
                if is_new and problem.level == ERROR:
                    logger.error(visible(problem.text))
                elif is_new and problem.kind != Status.INITIALISING.name:  # as every start is
                    logger.warning(visible(problem.text))

    def _diagnose(self, part: _Part) -> DiagnosticStatus:
        level = max((problem.level for problem in part.problems), default=DiagnosticStatus.OK)
        return diagnosis(self._node, part.name, level, " ".join(each.text for each in part.problems), part.values)

    def _summarise(self, header: Header, estimate: Estimate, paused: bool, parts: Sequence[_Part]) -> Any:
        channels = parts[1:]
        not_dropped = ("topic", "publishers", "used", "waiting")
        return self._status.msg_type(
            header=header,
            observer=self._estimator.program.observer_name,
            status=int(estimate.status),
            paused=paused,
            resets=estimate.resets,
            problems=[problem.text for part in parts for problem in part.problems],
            excitation=estimate.excitation,
            condition=estimate.condition,
            poorly_excited=estimate.poorly_excited,
            names=estimate.names,
            weakest_direction=list(estimate.weakest_direction.values()),
            extra_names=list(estimate.extras),
            extras=list(estimate.extras.values()),
            channels=[part.name for part in channels],
            used=[part.values["used"] for part in channels],
            dropped=[sum(n for key, n in part.values.items() if key not in not_dropped) for part in channels],
        )
