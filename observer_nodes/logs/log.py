"""What every kind of recording offers."""

import abc
import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from observer_nodes.errors import InputError
from observer_nodes.settings.fields import Getter

_log = logging.getLogger(__name__)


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
    def source(self, name: str, stamps: Sequence[str] = ()) -> Source:
        """Return a new source for a topic. `stamps` are fields that hold a time, besides the usual ones."""

    @abc.abstractmethod
    def records(self, names: Sequence[str]) -> Iterator[tuple[int, str, Any]]:
        """Yield the time of arrival in nanoseconds, the topic and the record, in order of arrival."""

    def close(self) -> None:  # noqa: B027
        """Release files."""

    def find(self, name: str, remaps: Mapping[str, str] | None = None, wanted_by: str = "") -> str:
        """Return the topic that settings mean by `name`. A leading slash makes no difference."""
        remapped = {old.strip("/"): new for old, new in (remaps or {}).items()}.get(name.strip("/"), name)
        if found := self._match(remapped):
            return found
        present = f"It has: {', '.join(self.names)}." if self.names else "It has none at all."
        raise InputError(
            f"{self.path} has no topic '{remapped}'{f' for {wanted_by}' if wanted_by else ''}. {present} "
            f"Rename one with --remap {name}:=TOPIC."
        )

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)
            _log.warning("warning: %s", text)

    def _match(self, name: str) -> str | None:
        if name in self.names:
            return name
        return next((other for other in self.names if other.strip("/") == name.strip("/")), None)

    def __enter__(self) -> "Log":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
