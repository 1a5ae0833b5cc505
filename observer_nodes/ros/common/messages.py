"""Message types by name, diagnostics, messages as ready bytes, and the `~/belief` message.

`~/belief` is a whole estimate in a standard type, std_msgs/Float64MultiArray. Its first four numbers are the
stamp's seconds and nanoseconds, the status and the count of resets. A matrix follows, whose columns are the
states: its first row is the estimate, and the others, if there are any, are the covariance.
"""

import importlib
import struct
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from builtin_interfaces.msg import Time
from diagnostic_msgs.msg import DiagnosticStatus, KeyValue
from rclpy.node import Node
from rclpy.serialization import serialize_message
from std_msgs.msg import Float64MultiArray, MultiArrayDimension

from observer_nodes.errors import InputError, suggest
from observer_nodes.numerics.records import Status

if TYPE_CHECKING:
    from observer_nodes.estimator import Estimate
    from observer_nodes.sensing import Belief

SECOND = 1_000_000_000
_STAMP = struct.Struct("=iI")
_LATEST = 2**31 * SECOND - 1  # that a ROS stamp can hold
_BELIEF_HEAD = 4

# What an example message holds where its `Template` is to put the stamp and the first number.
STAMP_MARK = Time(sec=0x5A00C3A5, nanosec=0x1B00E7D1)
NUMBER_MARK = 1.2345678987654321e-300


def message_class(name: str) -> Any:
    """Return the class of `package/msg/Type`."""
    package, _, kind = name.partition("/msg/")
    if not (package.isidentifier() and kind.isidentifier()):
        raise InputError(f"'{name}' is not a message type. Write it as sensor_msgs/msg/Range.")
    try:
        module = importlib.import_module(f"{package}.msg")
    except ImportError:
        raise InputError(f"The package of {name} is not installed. Source the workspace that has it.") from None
    known = [each for each in dir(module) if each[0].isupper()]
    if kind not in known:
        raise InputError(f"{package} has no message {kind}. {suggest(kind, known)}")
    return getattr(module, kind)


def optional_class(name: str) -> Any:
    """Return the class of a message type that a node can do without, or None."""
    try:
        return message_class(name)
    except InputError:
        return None


def example_of(kind: Any, depth: int = 3) -> Any:
    """Return a message in which each list of messages has an element, so that its fields can be seen."""
    message = kind()
    for name, field in message.get_fields_and_field_types().items() if depth else ():
        inner = field.removeprefix("sequence<").rstrip(">").split(",")[0]
        if "/" in inner and "[" not in inner:
            element = example_of(message_class(inner.replace("/", "/msg/")), depth - 1)
            setattr(message, name, element if inner == field else [element])
    return message


def field_paths(message: Any, prefix: str = "") -> Iterator[str]:
    """Yield the path of each field that is not itself a message."""
    for name in message.get_fields_and_field_types():
        value = getattr(message, name)
        if hasattr(value, "get_fields_and_field_types"):
            yield from field_paths(value, f"{prefix}{name}.")
        else:
            yield prefix + name


def diagnosis(node: Node, part: str, level: bytes, text: str, facts: Mapping[str, Any]) -> DiagnosticStatus:
    """Return the entry of `/diagnostics` for one part of a node."""
    name = node.get_fully_qualified_name().lstrip("/")
    values = [
        KeyValue(key=key, value=f"{value:.6g}" if isinstance(value, float) else str(value))
        for key, value in facts.items()
    ]
    return DiagnosticStatus(
        level=level, name=f"{name}: {part}", message=text or "OK", hardware_id=name, values=values
    )


def to_time(stamp: int) -> Time:
    seconds, nanoseconds = _split(stamp)
    return Time(sec=seconds, nanosec=nanoseconds)


def from_time(time: Time) -> int:
    return time.sec * SECOND + time.nanosec


class Template:
    """A serialised message in which a stamp and one run of numbers change, and nothing else.

    Publishing bytes takes a fraction of the time of filling and converting a message object. ROS serialises
    the `example`, so the layout is always the installed type's own.
    """

    def __init__(self, example: Any, count: int) -> None:
        self._bytes = bytearray(serialize_message(example))
        self._stamp_at = self._bytes.find(_STAMP.pack(STAMP_MARK.sec, STAMP_MARK.nanosec))
        self.numbers = np.frombuffer(self._bytes, float, count, self._bytes.rindex(struct.pack("=d", NUMBER_MARK)))
        self.numbers[0] = 0.0

    def stamped(self, stamp: int) -> bytes:
        _STAMP.pack_into(self._bytes, self._stamp_at, *_split(stamp))
        return bytes(self._bytes)

    def __bytes__(self) -> bytes:
        return bytes(self._bytes)


class BeliefEncoder:
    """Turns estimates into serialised `~/belief` messages."""

    def __init__(self, names: Sequence[str], has_covariance: bool) -> None:
        self._size = size = len(names)
        rows = 1 + size * has_covariance
        example = Float64MultiArray(data=[NUMBER_MARK] + [0.0] * (_BELIEF_HEAD + rows * size - 1))
        example.layout.data_offset = _BELIEF_HEAD
        example.layout.dim = [
            MultiArrayDimension(label="state, then covariance", size=rows, stride=rows * size),
            MultiArrayDimension(label=",".join(names), size=size, stride=size),
        ]
        self._template = Template(example, len(example.data))

    def __call__(self, estimate: "Estimate") -> bytes:
        numbers, end = self._template.numbers, _BELIEF_HEAD + self._size
        numbers[:_BELIEF_HEAD] = (*divmod(estimate.stamp, SECOND), estimate.status, estimate.resets)
        numbers[_BELIEF_HEAD:end] = estimate.state
        if (covariance := estimate.covariance) is not None:
            numbers[end:] = covariance.ravel()
        return bytes(self._template)


def decode_belief(message: Float64MultiArray, names: Sequence[str]) -> "Belief":
    """Return what a `~/belief` message says. Raise InputError unless it is a sound one of these states."""
    from observer_nodes.sensing import Belief  # the observer node need not load the planners

    size, data, dimensions = len(names), np.array(message.data), message.layout.dim
    if len(dimensions) != 2 or dimensions[1].label != ",".join(names):
        raise InputError(f"The belief is not of the states {', '.join(names)}. Give both nodes the same settings.")
    is_whole = len(data) - _BELIEF_HEAD in (size, size + size * size) and np.isfinite(data).all()
    if not is_whole or data[2] not in list(Status):
        raise InputError("The belief is cut short or holds impossible values. Is it an observer's?")
    rows = data[_BELIEF_HEAD:].reshape(-1, size)
    stamp = int(data[0]) * SECOND + int(data[1])
    return Belief(stamp, rows[0], rows[1:] if len(rows) > 1 else None, Status(int(data[2])))


def _split(stamp: int) -> tuple[int, int]:
    return divmod(min(max(stamp, -_LATEST), _LATEST), SECOND)
