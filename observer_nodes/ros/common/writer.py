"""Bindings in reverse: samples into the messages that a binding would read them from."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time

from observer_nodes.errors import SettingsError
from observer_nodes.messages.bindings import Binding
from observer_nodes.messages.fields import EULER_ANGLES, LOCAL_AXES, ZERO, message_getter, split_path
from observer_nodes.messages.frames.geodesy import TangentPlane
from observer_nodes.messages.frames.lookup import Frames
from observer_nodes.messages.motion import VIBRATION
from observer_nodes.messages.reader import Reader
from observer_nodes.messages.scaling import stated_scale, stated_shift
from observer_nodes.numerics.rotations import quaternion
from observer_nodes.ros.common.messages import message_class, to_time

_ON_BODY = ("Imu", "Twist", "MagneticField", "NavSatFix")  # types whose header names the sensor's own frame
_UNWRITTEN = (ZERO, *VIBRATION)  # fields that a reader works out for itself
_MOST_PENDING = 1000  # messages that wait for a part


class Writer:
    """Makes one kind of message. Channels that read the same messages share a writer, and fill in a part each."""

    def __init__(self, bindings: Sequence[Binding], frame_id: str) -> None:
        first = bindings[0]
        self.topic, self.channels = first.topic, [binding.channel for binding in bindings]
        if not (name := next(filter(None, (binding.message_type for binding in bindings)), "")):
            raise SettingsError(f"{first.key}.type is missing. The simulator needs it to publish '{self.topic}'.")
        self.kind = message_class(name)
        self._select = first.settings.select
        if name.rpartition("/")[2].startswith(_ON_BODY) and first.context:
            frame_id = first.context.node.child_frame_id
        self._frame_id = frame_id if first.settings.frame_id in ("", "*") else first.settings.frame_id
        self._paths = {binding.channel: binding.paths(name) for binding in bindings}
        self._scalings = {  # to undo: the shift and the factor of each value, where the settings have any
            each.channel: [*zip(stated_shift(each, paths), stated_scale(each, paths), strict=True)]
            for each, paths in zip(bindings, self._paths.values(), strict=True)
            if each.settings.scale or each.settings.shift
        }
        self._pending: dict[int, dict[str, float]] = {}
        self._every_path = {path for paths in self._paths.values() for path in paths} - {*_UNWRITTEN}
        self._plane = _plane_of(first) if self._every_path & {*LOCAL_AXES} else None

        example = self.kind()
        for binding in bindings:  # a reader names a missing field, just as the observer would
            Reader(binding, name, lambda path: message_getter(example, path))
        stamps = {"header.stamp", "stamp", *(binding.settings.stamp for binding in bindings)} - {"", "received"}
        try:
            self._stamp_kinds = {
                path: type(get(example)) for path in stamps if (get := message_getter(example, path))
            }
            self._fill(1, dict.fromkeys(self._every_path, 0.0))
        except (AssertionError, AttributeError, LookupError, TypeError, ValueError) as error:
            raise SettingsError(
                f"{first.key}: the simulator cannot put its fields in a {name} ({error})."
            ) from None

    def write(self, stamp: int, channel: str, values: Sequence[float]) -> Any:
        """Take a channel's sample. Return the message once it has all its parts, and until then None."""
        fields = self._pending.setdefault(stamp, {})
        if scalings := self._scalings.get(channel):
            own = [(value - shift) / factor for value, (shift, factor) in zip(values, scalings, strict=False)]
            values = [*own, *values[len(own) :]]
        fields.update(zip(self._paths[channel], values, strict=False))  # no covariance: 0 says it is unknown
        for path in _UNWRITTEN:
            fields.pop(path, None)
        if len(fields) == len(self._every_path):
            return self._fill(stamp, self._pending.pop(stamp))
        if len(self._pending) > _MOST_PENDING:  # the oldest one's other part has dropped out
            del self._pending[next(iter(self._pending))]
        return None

    def _fill(self, stamp: int, fields: dict[str, float]) -> Any:
        message = self.kind()
        turns: dict[str, dict[str, float]] = {}
        if hasattr(message, "header"):
            message.header.frame_id = self._frame_id
        for path, kind in self._stamp_kinds.items():
            _assign(message, path, to_time(stamp) if kind is Time else stamp * 1e-9 if kind is float else stamp)
        if self._select.field:
            _assign(message, self._select.field, self._select.value)
        if self._plane:
            place = self._plane.geodetic(*(fields.pop(axis, 0.0) for axis in LOCAL_AXES))
            fields |= dict(zip(("latitude", "longitude", "altitude"), place, strict=True)) | {"status.status": 0}
        for path, value in fields.items():
            parent, _, leaf = path.rpartition(".")
            if leaf in EULER_ANGLES and not message_getter(message, path):
                turns.setdefault(parent, dict.fromkeys(EULER_ANGLES, 0.0))[leaf] = value
            else:
                _assign(message, path, value)
        for parent, angles in turns.items():
            for axis, part in zip("xyzw", quaternion(**angles), strict=True):
                _assign(message, f"{parent}.{axis}".lstrip("."), part)
        return message


def _plane_of(binding: Binding) -> TangentPlane:
    if not (binding.context and binding.context.node.datum):
        raise SettingsError(
            f"{binding.key} is a satellite fix, so the simulator must know where on Earth it is. Set node.datum."
        )
    return Frames(binding.context).plane_at(*binding.context.node.datum)


def writers(bindings: Iterable[Binding], frame_id: str) -> dict[str, Writer]:
    """Return the writer of each channel."""
    groups: dict[Any, list[Binding]] = {}
    for binding in (each for each in bindings if not each.when):  # the simulator sends none of those
        groups.setdefault((binding.topic, binding.settings.select), []).append(binding)
    made = [Writer(group, frame_id) for group in groups.values()]
    return {channel: writer for writer in made for channel in writer.channels}


def _assign(message: Any, path: str, value: Any) -> None:
    """Set a field, in the field's own type. An array grows to hold the element."""
    steps = split_path(path)
    for depth, (name, key) in enumerate(steps, 1):
        owner, message = message, getattr(message, name)
        if key is not None:
            key = key if isinstance(key, int) else _index_of(owner.name, key)
            while len(message) <= key:
                message.append(_new_element(owner, name))
            owner, message = message, message[key]
        if depth == len(steps):
            if key is None:
                setattr(owner, name, _like(message, value))
            else:
                owner[key] = _like(message, value)


def _index_of(names: list[str], name: str) -> int:
    if name not in names:
        names.append(name)
    return names.index(name)


def _new_element(owner: Any, name: str) -> Any:
    kind = owner.get_fields_and_field_types()[name].removeprefix("sequence<").rstrip(">").split(",")[0]
    return message_class(kind.replace("/", "/msg/"))() if "/" in kind else 0  # an array converts it


def _like(old: Any, value: Any) -> Any:
    if isinstance(old, int):
        return type(old)(value if isinstance(value, int) else round(float(value)))
    if isinstance(old, float | np.number):
        return float(value)
    if type(old) is not type(value):  # rclpy does not check, and would crash when it publishes
        raise TypeError(f"a field is a {type(old).__name__}, not a number")
    return value
