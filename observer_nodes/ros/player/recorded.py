"""A recording's messages, ready to publish."""

import contextlib
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from sensor_msgs.msg import JointState
from std_msgs.msg import Header

from observer_nodes.errors import InputError
from observer_nodes.logs import Log
from observer_nodes.logs.bags.bag import Bag
from observer_nodes.logs.log import Source
from observer_nodes.messages.bindings import Binding
from observer_nodes.messages.fields import EULER_ANGLES, BadMessage, Getter, full_type_name, message_getter
from observer_nodes.ros.common.messages import field_paths, message_class, to_time
from observer_nodes.ros.common.writer import Writer
from observer_nodes.settings.channels import ChannelSettings


class Recorded:
    """`classes` has the type of each topic that can be played. The others get a warning, unless asked for."""

    def __init__(self, log: Log, topics: Sequence[str], types: Mapping[str, str]) -> None:
        self._log = log
        self._converters: dict[str, Callable[[int, Any], Any]] = {}
        self.classes: dict[str, Any] = {}
        wanted = [log.find(name) for name in topics]
        stated = {log.find(name): full_type_name(kind) for name, kind in types.items()}
        for name in wanted or log.names:
            try:
                self._add(name, stated.get(name, ""))
            except InputError as error:
                if name in wanted or name in stated:
                    raise
                log.warn(f"Leaving out '{name}'. {error}")

    @property
    def count(self) -> int:
        return sum(self._log.topic(name).count for name in self.classes)

    def __iter__(self) -> Iterator[tuple[int, str, Any]]:
        """Yield each message's time of arrival, its topic, and the message or its bytes."""
        if isinstance(self._log, Bag):
            yield from self._log.serialized(list(self.classes))
            return
        for received, name, record in self._log.records(list(self.classes)):
            try:
                yield received, name, self._converters[name](received, record)
            except (BadMessage, ValueError, OverflowError, AssertionError):
                self._log.warn(f"Some rows of '{name}' do not make a message, and are left out.")

    def _add(self, name: str, stated: str) -> None:
        self._log.expect(name, stated)
        kind = stated or self._log.topic(name).type
        found = message_class(kind) if kind else JointState
        if not isinstance(self._log, Bag):
            if not kind:
                self._log.warn(
                    f"'{name}' goes out as a JointState of its columns. --type {name}=TYPE picks another."
                )
            self._converters[name] = _RowConverter(name, self._log.source(name), kind)
        self.classes[name] = found


class _RowConverter:
    """Makes messages of a table's rows. Without a type, they are JointStates named after the columns."""

    def __init__(self, name: str, source: Source, kind: str) -> None:
        self._source, self._writer = source, None
        self._stamp = source.locate("header.stamp") or source.locate("stamp")
        paths = source.fields
        self._texts: dict[str, Getter] = {}
        if kind:
            example = message_class(kind)()
            paths = [
                path for path in dict.fromkeys([*field_paths(example), *paths]) if _holds_number(example, path)
            ]
            texts = (path for path in ("child_frame_id", "name") if hasattr(example, path))
            self._texts = {path: get for path in texts if (get := source.locate(path))}
        self._numbers = {path: get for path in paths if (get := source.locate(path))}
        self._frame = source.locate("header.frame_id")
        if not self._numbers:
            raise InputError(f"'{name}' has no column for a number of {kind or 'any message'}.")
        if kind:
            settings = ChannelSettings(type=kind, fields=tuple(self._numbers))
            self._writer = Writer([Binding(name, settings, len(self._numbers), {})], "")

    def __call__(self, received: int, record: Any) -> Any:
        row = self._source.decode(record)
        stamp = self._stamp(row) if self._stamp else received
        values = [_number(get, row) for get in self._numbers.values()]
        if self._writer:
            message = self._writer.write(stamp, self._writer.channels[0], values)
        else:
            message = JointState(header=Header(stamp=to_time(stamp)), name=list(self._numbers), position=values)
        for path, get in self._texts.items():
            setattr(message, path, get(row))
        if self._frame and hasattr(message, "header"):
            message.header.frame_id = self._frame(row)
        return message


def _holds_number(example: Any, path: str) -> bool:
    parent, dot, leaf = path.rpartition(".")
    if "stamp" in parent.split("."):
        return False
    with contextlib.suppress(InputError):  # a heading need not be a field path
        if get := message_getter(example, path):
            return "[" in path or isinstance(get(example), int | float)
        return leaf in EULER_ANGLES and bool(message_getter(example, f"{parent}{dot}w"))
    return False


def _number(get: Getter, row: Any) -> float:
    """A blank cell is NaN, so that only a subscriber that needs it skips the message."""
    try:
        return float(get(row))
    except (BadMessage, ValueError):
        return math.nan
