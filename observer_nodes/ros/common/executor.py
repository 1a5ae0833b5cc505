"""An executor whose cost per message does not grow with a node's services."""

import inspect
from collections.abc import Mapping
from typing import Any

from rclpy.executors import SingleThreadedExecutor
from rclpy.impl.implementation_singleton import rclpy_implementation as _rclpy
from rclpy.node import Node
from rclpy.subscription import Subscription
from rclpy.timer import Timer
from rclpy.utilities import get_rmw_implementation_identifier


def earliest(taken: Mapping[Any, tuple[Any, Any]], knows_arrival: bool) -> Any:
    """Return the key of the message to serve first. Each comes with its info.

    For the time of arrival, Cyclone DDS gives 0 or the time at which the message was taken from the queue.
    """
    times = {key: info["received_timestamp"] * knows_arrival for key, (_, info) in taken.items()}
    if not all(times.values()):
        stamps = {
            key: getattr(getattr(message, "header", None), "stamp", None) for key, (message, _) in taken.items()
        }
        times = {key: stamp.sec * 10**9 + stamp.nanosec if stamp else 0 for key, stamp in stamps.items()}
    if not all(times.values()):
        times = {key: info["source_timestamp"] for key, (_, info) in taken.items()}
    return min(times, key=times.__getitem__)


class LeanExecutor(SingleThreadedExecutor):
    """Serves one node's subscriptions and timers straight from a wait set, and its services through rclpy.

    rclpy's executor walks all of a node's entities in Python, twice for each message, and a lifecycle node has
    some thirty. It also takes topics in turn, so that in a backlog a slow topic runs ahead of a fast one. This
    one serves messages in their order of arrival, or where the middleware does not tell that, of their stamps.

    A subscription's callback with two arguments also gets the message's info, on Humble too. Only the
    callbacks of timers and services may create or destroy entities.
    """

    def add_node(self, node: Node) -> bool:
        self._node: Any = node
        self._knows_arrival = "cyclonedds" not in get_rmw_implementation_identifier()
        self._entities: tuple[list[Any], ...] = ()
        self._taken: dict[Any, tuple[Any, Any]] = {}  # each subscription's oldest message, with its info
        self._handles: list[tuple[Any, Any]] = []
        self._refresh()
        return super().add_node(node)

    def can_execute(self, entity: Any) -> bool:
        return not isinstance(entity, Subscription | Timer) and super().can_execute(entity)

    def spin_once(self, timeout_sec: float | None = None) -> None:
        wait_set, taken = self._wait_set, self._taken
        subscriptions, timers, services = self._entities
        wait_set.clear_entities()
        for add, handle in self._handles:
            add(handle)
        wait_set.wait(0 if taken else -1 if timeout_sec is None else round(timeout_sec * 1e9))

        for index, subscription in enumerate(subscriptions):
            is_ready = subscription not in taken and wait_set.is_ready("subscription", index)
            if is_ready and (found := subscription.handle.take_message(subscription.msg_type, subscription.raw)):
                taken[subscription] = found
        if taken:
            first = earliest(taken, self._knows_arrival) if len(taken) > 1 else next(iter(taken))
            first.callback(*taken.pop(first)[: self._arguments[first]])

        due = wait_set.get_ready_entities("timer")
        for timer in timers if due else ():
            if timer.handle.is_timer_ready():
                timer.handle.call_timer()
                timer.callback()
        requested = services and wait_set.get_ready_entities("service")
        if requested:
            self._serve_request()
        if due or requested:
            self._refresh()

    def _serve_request(self) -> None:
        try:
            super().spin_once(0.0)
        except _rclpy.RCLError as error:  # before Kilted, so does a lifecycle transition that is not allowed
            self._node.get_logger().error(f"A service call failed: {error}")

    def _refresh(self) -> None:
        node = self._node
        entities = tuple(map(list, (node.subscriptions, node.timers, node.services)))
        subscriptions, timers, services = entities
        if entities == self._entities:
            return
        self._entities = entities
        self._taken = {each: found for each, found in self._taken.items() if each in subscriptions}
        self._arguments = {each: len(inspect.signature(each.callback).parameters) for each in subscriptions}
        self._wait_set = wait_set = _rclpy.WaitSet(
            len(subscriptions), 0, len(timers), 0, len(services), 0, node.context.handle
        )
        adders = (wait_set.add_subscription, wait_set.add_timer, wait_set.add_service)
        self._handles = [(add, each.handle) for add, kind in zip(adders, entities, strict=True) for each in kind]
