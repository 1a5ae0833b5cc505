"""What every kind of recording offers."""

import abc
import contextlib
import itertools
import logging
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from observer_nodes.errors import InputError
from observer_nodes.logs.batch import Batch
from observer_nodes.messages.fields import BadMessage, Getter
from observer_nodes.terminal import visible

_log = logging.getLogger(__name__)
_MOST_NAMES = 64
_ELEMENT = re.compile(r"([a-z_]+)\[?\d+\]?")  # position[0], or as rostopic writes it, position0


@dataclass(frozen=True)
class Topic:
    name: str
    type: str  # of a CSV file: the common type that its columns suggest, or nothing
    count: int


class Source(Protocol):
    """The fields of one topic's messages. Locate all that are needed, and only then decode."""

    @property
    def fields(self) -> list[str]:
        """The paths of the numbers in a message."""

    def locate(self, path: str) -> Getter | None:
        """Return a function that reads a field from a decoded message, or None if there is no such field."""

    def decode(self, record: Any) -> Any:
        """Return the message in a record of `Log.records`, or raise BadMessage."""


class Log(abc.ABC):
    """A recording. It can be read any number of times. Close it, or use it in a `with` statement."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.warnings: list[str] = []

    @property
    @abc.abstractmethod
    def names(self) -> list[str]:
        """The names of all topics."""

    @abc.abstractmethod
    def topic(self, name: str) -> Topic:
        """Describe one of `names`. Raises InputError for a CSV file that is no table of times and values."""

    @abc.abstractmethod
    def source(self, name: str, stamps: Mapping[str, str] | None = None) -> Source:
        """Return a new source for a topic. `stamps` are fields that hold a time, each with any stated unit."""

    @abc.abstractmethod
    def records(self, names: Sequence[str]) -> Iterator[tuple[int, str, Any]]:
        """Yield the time of arrival in nanoseconds, the topic and the record, in order of arrival."""

    def batches(self, names: Sequence[str], size: int) -> Iterator[Batch] | None:
        """Yield `records` about `size` at a time, if they are bytes. Their sources then have `decode_alike`."""
        return None

    def expect(self, name: str, message_type: str = "", period: float = 0.0) -> None:  # noqa: B027
        """Before a topic is read, say what a table may not show itself: its columns' type, and its rows' period."""

    def close(self) -> None:  # noqa: B027
        """Release files."""

    def find(self, name: str, remaps: Mapping[str, str] | None = None, wanted_by: str = "") -> str:
        """Return the topic that settings mean by `name`. A leading slash makes no difference."""
        remapped = {old.strip("/"): new for old, new in (remaps or {}).items()}.get(name.strip("/"), name)
        if found := self.match(remapped):
            return found
        present = f"It has: {', '.join(self.names)}." if self.names else "It has none at all."
        raise InputError(
            f"{self.path} has no topic '{remapped}'{f' for {wanted_by}' if wanted_by else ''}. {present} "
            f"Rename one with --remap {name}:=TOPIC."
        )

    def element_names(self, topic: str) -> list[str]:
        """Return the list `name` of a topic's first message, as a JointState has one."""
        source, names = self.source(topic), []
        getters = [get for i in range(_MOST_NAMES) if (get := source.locate(f"name[{i}]"))]
        for _, _, record in itertools.islice(self.records([topic]), 1 if getters else 0):
            with contextlib.suppress(BadMessage, AttributeError):  # which is how a bag's list ends
                message = source.decode(record)
                for get in getters:
                    names.append(str(get(message)))
        return names

    def numbers(self, topic: str) -> list[str]:
        """Return the paths of a topic's numbers, with each element that has a name under that name."""
        names = self.element_names(topic)
        found: dict[str, None] = {}
        for path in self.source(topic).fields:
            element = _ELEMENT.fullmatch(path) if names else None
            found |= dict.fromkeys([f"{element[1]}[{name}]" for name in names] if element else [path])
        return list(found)

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)
            _log.warning("warning: %s", visible(text))

    def match(self, name: str) -> str | None:
        if name in self.names:
            return name
        return next((other for other in self.names if other.strip("/") == name.strip("/")), None)

    def __enter__(self) -> "Log":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
