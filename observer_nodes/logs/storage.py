"""One file of a bag: MCAP, SQLite or ROS 1, perhaps compressed."""

import contextlib
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from rosbags import rosbag1, rosbag2

from observer_nodes.errors import InputError

Record = tuple[int, str, bytes]  # the time of arrival, the topic and the serialized message
Warn = Callable[[str], None]


@dataclass(frozen=True)
class Stream:
    """One publisher's or one file's share of a topic."""

    topic: str
    type: str
    definition: str  # as .msg or IDL text. Recorders before Iron keep none in SQLite.
    encoding: str  # cdr or ros1
    count: int


class Storage(Protocol):
    streams: list[Stream]

    def records(self, topics: Collection[str]) -> Iterator[Record]:
        """Yield these topics' messages in order of arrival."""


class IndexedFile:
    """A whole file, read by rosbags."""

    def __init__(self, reader: Any, encoding: str) -> None:
        self._reader = reader
        self.streams = [
            Stream(c.topic, c.msgtype, c.msgdef.data, getattr(c.ext, "serialization_format", encoding), c.msgcount)
            for c in reader.connections
        ]

    def records(self, topics: Collection[str]) -> Iterator[Record]:
        if connections := [connection for connection in self._reader.connections if connection.topic in topics]:
            for connection, received, data in self._reader.messages(connections):
                yield received, connection.topic, data


def open_storage(path: Path, cleanup: contextlib.ExitStack, warn: Warn) -> Storage:
    try:
        if path.suffix == ".bag":
            return IndexedFile(cleanup.enter_context(rosbag1.Reader(path)), "ros1")
        return IndexedFile(cleanup.enter_context(rosbag2.Reader(path)), "cdr")
    except (rosbag1.ReaderError, rosbag2.ReaderError) as error:
        raise InputError(f"Cannot read {path}: {error}") from None
