"""The player node: a recording on its topics, with `/clock`."""

import time
from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.duration import Duration
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from rosgraph_msgs.msg import Clock as ClockMessage
from tqdm import tqdm

from observer_nodes.errors import InputError
from observer_nodes.logs import Log
from observer_nodes.ros.common import process
from observer_nodes.ros.common.interfaces import PlayerPorts
from observer_nodes.ros.common.messages import SECOND, to_time
from observer_nodes.ros.common.ports import open_port
from observer_nodes.ros.player.recorded import Recorded

_QUEUE = 1000
_CLOCK_PERIOD = 0.01  # s, the longest between two ticks
# Seconds without a new subscriber before the start. Nodes that look for a topic's type come later, and one that
# missed our first announcements finds us at the next, which Fast DDS sends after 3 s.
_SETTLE = 3.5
_SLACK = 0.1  # s. After a longer stall the rest plays later, since a burst would overflow the subscribers.
_FAREWELL = 2.0  # s for subscribers to confirm the last messages


class PlayerNode(Node):
    """Waits up to `wait` seconds for a subscriber, plays at `rate` times real time, and ends its process."""

    def __init__(self, log: Log, recorded: Recorded, rate: float, wait: float, loop: bool) -> None:
        super().__init__("player")
        self._recorded, self._rate, self._loop = recorded, rate, loop
        self._outlets: dict[str, Any] = {}
        for name in list(recorded.classes):
            try:
                self._outlets[name] = self._offer(name)
            except RuntimeError:
                del recorded.classes[name]
                log.warn(f"Leaving out '{name}'. It is not a ROS name, or another type has the same topic.")
        self._messages = iter(recorded)
        if not (first := next(self._messages, None)):
            raise InputError(f"{log.path} has no message that can be played.")
        self._next, self._first, self._now = first, first[0], -1
        # A simulator's recording has its own clock, which is the one that its stamps follow.
        self._ticks = open_port(self, PlayerPorts.clock, [outlet.topic_name for outlet in self._outlets.values()])

        self._subscribers, self._origin = 0, time.monotonic() + wait  # when the first message is due
        self._steady_clock = Clock(clock_type=ClockType.STEADY_TIME)
        self._timer = self.create_timer(0.05, self._await_subscribers, clock=self._steady_clock)

    def _offer(self, name: str) -> Any:
        qos = QoSProfile(depth=_QUEUE)
        if self.resolve_topic_name(name).endswith("/tf_static"):
            qos.durability = DurabilityPolicy.TRANSIENT_LOCAL
        return self.create_publisher(self._recorded.classes[name], name, qos)

    def _await_subscribers(self) -> None:
        self._tick(self._first)
        # A node listens to the clock long before it is ready.
        count = sum(each.get_subscription_count() for each in self._outlets.values() if each.topic_name != "/clock")
        if count > self._subscribers:
            self._subscribers, self._origin = count, time.monotonic() + _SETTLE
        if time.monotonic() >= self._origin:
            topics = ", ".join(outlet.topic_name for outlet in self._outlets.values())
            self.get_logger().info(f"Playing {topics}, to {count} subscription(s).")
            self._progress = tqdm(total=self._recorded.count, unit="msg", delay=1, disable=None)
            self._origin = time.monotonic()
            self.destroy_timer(self._timer)
            self._timer = self.create_timer(1e-6, self._play, clock=self._steady_clock)  # `_play` keeps the pace

    def _play(self) -> None:
        received, name, message = self._next
        early = self._origin + (received - self._first) / (SECOND * self._rate) - time.monotonic()
        if early > _CLOCK_PERIOD:
            self._tick(received - round(early * self._rate * SECOND))
            time.sleep(_CLOCK_PERIOD)
            return
        time.sleep(max(early, 0.0))
        if early < -_SLACK:
            self._origin -= early
        if received > self._now:
            self._tick(received)
        self._outlets[name].publish(message)
        self._progress.update()
        if following := next(self._messages, None):
            self._next = following
        elif self._loop:
            self._messages = iter(self._recorded)
            self._next, self._now, self._origin = next(self._messages), -1, time.monotonic() + _CLOCK_PERIOD
            self._progress.reset()
        else:
            self._progress.close()
            for outlet in self._outlets.values():
                outlet.wait_for_all_acked(Duration(seconds=_FAREWELL))
            process.stop()

    def _tick(self, now: int) -> None:
        self._now = max(self._now, now)
        if self._ticks and self._now >= 0:  # rclpy has no negative time
            self._ticks.publish(ClockMessage(clock=to_time(self._now)))
