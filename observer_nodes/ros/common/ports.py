"""Make the publishers, subscriptions and services that `interfaces` declares."""

import importlib
from collections.abc import Callable
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from observer_nodes.errors import SettingsError
from observer_nodes.ros.common.interfaces import OPTIONAL_PACKAGES, Port
from observer_nodes.ros.common.messages import message_class, optional_class


def open_port(
    node: Node, port: Port, subject: Any, callback: Callable[..., Any] | None = None, name: str = ""
) -> Any:
    """Return the port's publisher, subscription or service, or None if the node is to do without it.

    `subject` is what the port's conditions ask about. `name` is one from the settings, in place of its own.
    """
    if not port.is_wanted(subject) or not (kind := _class_of(port)):
        return None
    if port.role == "serves":
        return node.create_service(kind, port.name, callback)
    qos = QoSProfile(
        depth=port.queue,
        reliability=ReliabilityPolicy.BEST_EFFORT if port.best_effort else ReliabilityPolicy.RELIABLE,
        durability=DurabilityPolicy.TRANSIENT_LOCAL if port.latched else DurabilityPolicy.VOLATILE,
    )
    try:
        node.resolve_topic_name(name := name or port.name)
    except RuntimeError:
        raise SettingsError(f"'{name}' cannot stand for {port.name}: it is not a ROS name.") from None
    if port.role == "subscribes":
        return node.create_subscription(kind, name, callback, qos)
    return node.create_publisher(kind, name, qos)


def _class_of(port: Port) -> Any:
    if port.role == "serves":
        try:
            return getattr(importlib.import_module(f"{port.package}.srv"), port.type.rpartition("/")[2])
        except ImportError:
            if port.package in OPTIONAL_PACKAGES:
                return None
            raise
    return optional_class(port.type) if port.package in OPTIONAL_PACKAGES else message_class(port.type)
