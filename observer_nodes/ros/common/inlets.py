"""Subscriptions: from the messages on a topic to samples, with every loss counted."""

import functools
import time
from collections import Counter, deque
from collections.abc import Callable, Sequence
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSCompatibility, QoSProfile, ReliabilityPolicy, qos_check_compatible

from observer_nodes.causes.physics import MessageChecks
from observer_nodes.errors import InputError, SettingsError
from observer_nodes.messages.bindings import Binding
from observer_nodes.messages.clocks import Clocks, Sink
from observer_nodes.messages.fields import BadMessage, message_getter
from observer_nodes.messages.frames.lookup import Frames
from observer_nodes.messages.reader import Reader, Reading
from observer_nodes.problem import Problem
from observer_nodes.ros.common.messages import example_of, field_paths, message_class
from observer_nodes.ros.common.process import ros_reason


class Feed:
    """One channel's share of a topic."""

    reader: Reader  # from when the type is known

    def __init__(self, binding: Binding) -> None:
        self.binding = binding
        self.heard: int | None = None  # when its last message came, on the node's clock
        self.skipped: Counter[str] = Counter()  # messages that never reached the estimator, by reason
        self.details: dict[str, str] = {}  # what was wrong with the last one, by reason

    def skip(self, fault: BadMessage) -> None:
        self.skipped[fault.reason] += 1
        self.details[fault.reason] = str(fault)


class Inlet:
    """One subscription, for all the channels that read a topic. Given a `problem`, it checks their physics."""

    def __init__(
        self,
        node: Node,
        topic: str,
        bindings: Sequence[Binding],
        sink: Callable[..., None],
        frames: Frames | None = None,
        problem: Problem | None = None,
    ) -> None:
        self.checks: MessageChecks | None = None
        self._problem = problem
        self.topic, self.feeds, self.paused = topic, [Feed(binding) for binding in bindings], False
        self.publishers = 0
        self.fault = ""  # why messages that are published cannot arrive
        self._node, self._sink, self._frames = node, sink, frames
        self._clock: Any = node.get_clock()
        self._unmapped = bindings[0].topic  # rclpy remaps each name that it is given
        reliable = any(binding.settings.reliability == "reliable" for binding in bindings)
        self._qos = QoSProfile(
            depth=max(binding.settings.queue for binding in bindings),
            reliability=ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT,
        )
        self._subscription: Any = None
        self._latched: Any = None  # a second one, for what was published before the first
        self._sent: deque[int] = deque(
            maxlen=2 * self._qos.depth
        )  # when the latest messages were, to know a repeat
        self._sequence_numbers: dict[bytes, int] = {}
        stated = {binding.message_type: binding.key for binding in bindings if binding.message_type}
        if len(stated) > 1:
            raise SettingsError(f"{' and '.join(stated.values())} give {topic} different types. A topic has one.")
        self._type, self._is_stated = next(iter(stated), ""), bool(stated)
        self._class: Any = None
        if stated:
            try:
                self._class = message_class(self._type)
            except InputError as error:
                raise SettingsError(f"{stated[self._type]}.type = {self._type!r}: {error}") from None
            self._make_readers()

    @property
    def is_open(self) -> bool:
        return self._subscription is not None

    def open(self) -> None:
        """Subscribe, if the type is known."""
        if not self._class or self.is_open:
            return
        try:
            self._subscription = self._node.create_subscription(
                self._class, self._unmapped, self._receive, self._qos
            )
        except RuntimeError as error:  # such as for one of the node's own topics, under another type
            self.fault = f"Cannot subscribe to {self.topic} as {self._type}: {ros_reason(error)}."

    def close(self) -> None:
        if self.is_open:
            self._node.destroy_subscription(self._subscription)
        self._close_latched()
        self._subscription = None
        self._sequence_numbers.clear()

    def start_again(self) -> None:
        """Forget all that has come. What is latched comes again, after the next survey."""
        self._close_latched()
        self._sent.clear()
        self._make_readers()

    def _close_latched(self) -> None:
        if self._latched:
            self._node.destroy_subscription(self._latched)
        self._latched = None

    def _make_readers(self) -> None:
        if self._class:
            example = example_of(self._class)
            locate, available = functools.partial(message_getter, example), list(field_paths(example))
            bindings = [feed.binding.moved_to(self.topic) for feed in self.feeds]
            for feed, binding in zip(self.feeds, bindings, strict=True):
                feed.reader = Reader(binding, self._type, locate, available, self._frames, bindings)
            if self._problem:
                self.checks = MessageChecks(self._problem, [feed.reader for feed in self.feeds])

    def survey(self) -> None:
        """Look at the topic's publishers: take their type if the settings give none, and set `fault`."""
        publishers = self._node.get_publishers_info_by_topic(self._unmapped)
        self.publishers, types = len(publishers), sorted({each.topic_type for each in publishers})
        if len(self._sequence_numbers) > len(publishers) + 1:
            self._sequence_numbers.clear()  # or publishers that come and go would fill memory
        if types and not self._is_stated and self._type not in types:
            self._adopt(types[0])
        if self.is_open:
            self.fault = next(filter(None, map(self._mismatch, publishers)), "")
            self._open_latched([each.qos_profile for each in publishers if each.topic_type == self._type])

    def _open_latched(self, offers: Sequence[QoSProfile]) -> None:
        """A subscription that asks for earlier messages connects only to latched publishers, so it is an extra."""
        latched = [offer for offer in offers if offer.durability == DurabilityPolicy.TRANSIENT_LOCAL]
        if latched and not self._latched:
            is_reliable = all(offer.reliability == ReliabilityPolicy.RELIABLE for offer in latched)
            qos = QoSProfile(
                depth=self._qos.depth,
                reliability=ReliabilityPolicy.RELIABLE if is_reliable else ReliabilityPolicy.BEST_EFFORT,
                durability=DurabilityPolicy.TRANSIENT_LOCAL,
            )
            self._latched = self._node.create_subscription(self._class, self._unmapped, self._take, qos)

    def _adopt(self, message_type: str) -> None:
        self.close()
        self._type = message_type
        try:
            self._class = message_class(message_type)
            self._make_readers()
        except InputError as error:
            self._class, self.fault = None, f"{self.topic} has the type {message_type}. {error}"
        self.open()

    def _mismatch(self, publisher: Any) -> str:
        source, key = f"Node '{publisher.node_name}' publishes {self.topic}", self.feeds[0].binding.key
        if publisher.topic_type != self._type:
            return f"{source} as {publisher.topic_type}, not {self._type}. Correct {key}.type, or the topic."
        compatibility, reason = qos_check_compatible(publisher.qos_profile, self._qos)
        if compatibility == QoSCompatibility.ERROR:
            reason = reason.removeprefix("ERROR: ").strip("; ")
            return f"{source} with incompatible QoS ({reason}). Remove {key}.reliability."
        return ""

    def _receive(self, message: Any, info: Any) -> None:
        self._take(message, info)
        self._count_missed(info)

    def _take(self, message: Any, info: Any) -> None:
        if self._latched and info["source_timestamp"] in self._sent:
            return
        self._sent.append(info["source_timestamp"] or -1)
        # Fast DDS's time of arrival does not include the wait in the queue.
        received = not self._clock.ros_time_is_active and info["received_timestamp"]
        received = received or self._clock.now().nanoseconds
        for feed in self.feeds:
            reader = feed.reader
            readings: Sequence[Reading | BadMessage | None]
            try:
                readings = (
                    reader.read_members(message, received) if reader.is_many else [reader.read(message, received)]
                )
            except BadMessage as bad:
                readings = [bad]
            for reading in filter(None, readings):
                feed.heard = received
                if isinstance(reading, BadMessage):
                    feed.skip(reading)
                elif self.paused:
                    feed.skipped["paused"] += 1
                elif not reading[0]:
                    feed.skip(BadMessage("no_stamp", "it has no stamp, and /clock has not started"))
                else:
                    self._sink(reading[0], feed.binding.channel, reading[1], received, reader.unit)
        if (checks := self.checks) and not checks.quiet_from <= received < checks.quiet_until:
            checks.see(message, received)

    def _count_missed(self, info: Any) -> None:
        """A full queue drops its oldest message without a word, but leaves a gap in the sequence numbers.

        Humble and Cyclone DDS do not give those. Jazzy does not say whose they are, so there they serve for one
        publisher.
        """
        number, publisher = info.get("publication_sequence_number"), info.get("publisher_gid")
        if number is None or (publisher is None and self.publishers > 1):
            self._sequence_numbers.clear()
            return
        key = bytes(publisher["data"]) if publisher else b""
        missed = number - self._sequence_numbers.get(key, number) - 1
        self._sequence_numbers[key] = number
        # The last survey may not have seen a second publisher yet.
        if missed > 0 and (publisher or self._node.count_publishers(self.topic) <= 1):
            for feed in self.feeds:
                feed.skipped["missed"] += missed


class Intake:
    """The inlets of a node, with the judge of their clocks. Raises SettingsError for a bad name, type or field."""

    def __init__(self, node: Node, problem: Problem, sink: Sink, frames: Frames) -> None:
        self._bindings: Sequence[Binding] = problem.topic_bindings()
        self._sink = sink
        self.inlets = [
            Inlet(node, topic, shared, self._add, frames, problem)
            for topic, shared in _by_topic(node, self._bindings).items()
        ]
        self._feeds = {feed.binding.channel: feed for inlet in self.inlets for feed in inlet.feeds}
        self._received = self._idle_since = 0
        self.forget_clocks()

    def forget_clocks(self, bindings: Sequence[Binding] = ()) -> None:
        """Judge the clocks anew, by the settings of `bindings` if any are given."""
        self._bindings = bindings or self._bindings
        self.clocks = Clocks(self._bindings, self._sink, lambda channel, fault: self._feeds[channel].skip(fault))

    def count(self, channel: str, reason: str) -> None:
        """Count a sample that the sink has not passed on."""
        self._feeds[channel].skipped[reason] += 1

    def watch(self) -> None:
        """Let go of held samples although no message comes, and although simulated time may stand still."""
        if self.clocks.is_holding:
            self._idle_since = self._idle_since or time.monotonic_ns()
            self.clocks.advance(self._received + time.monotonic_ns() - self._idle_since)

    def _add(self, stamp: int, channel: str, values: list[float], received: int, unit: str) -> None:
        self._received, self._idle_since = received, 0
        self.clocks.add(stamp, channel, values, received, unit)


def make_inlets(node: Node, bindings: Sequence[Binding], sink: Sink) -> list[Inlet]:
    """Return an inlet for each topic, for a node that takes stamps as they come."""
    return [
        Inlet(node, topic, shared, lambda *sample: sink(*sample[:4]))
        for topic, shared in _by_topic(node, bindings).items()
    ]


def _by_topic(node: Node, bindings: Sequence[Binding]) -> dict[str, list[Binding]]:
    by_topic: dict[str, list[Binding]] = {}
    for binding in bindings:
        try:
            by_topic.setdefault(node.resolve_topic_name(binding.topic), []).append(binding)
        except RuntimeError:
            raise SettingsError(
                f"{binding.key}.topic = {binding.topic!r}: not a ROS name. Use letters, digits, _ and /, "
                "and begin with a letter."
            ) from None
    return by_topic
