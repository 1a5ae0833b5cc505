"""A ROS 1 bag (http://wiki.ros.org/Bags/Format/2.0): rosbags reads a whole one, and a scan one that is cut off."""

import contextlib
import io
import itertools
import struct
from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import BinaryIO

from rosbags import rosbag1

from observer_nodes.errors import InputError
from observer_nodes.logs.bags.compression import decompress
from observer_nodes.logs.bags.streams import Block, Storage, Stream, Warn, cut_off, in_order
from observer_nodes.logs.batch import Batch, Record
from observer_nodes.messages.fields import full_type_name

MAGIC = b"#ROSBAG V2.0\n"
_MESSAGE, _CHUNK, _CONNECTION = b"\2", b"\5", b"\7"
_Header = dict[bytes, bytes]
# What rosbags and the decompressors raise on damaged bytes
_DAMAGE = (rosbag1.ReaderError, AssertionError, LookupError, ValueError, RuntimeError, OSError, struct.error)


def open_ros1(path: Path, file: Path, cleanup: contextlib.ExitStack, warn: Warn) -> Storage:
    """`file` is `path`, or its unpacked copy."""
    try:
        return _IndexedFile(path, cleanup.enter_context(rosbag1.Reader(file)))
    except _DAMAGE as error:
        if "encrypt" in str(error):
            raise InputError(f"{path} is encrypted. Run rosbag decrypt on it.") from None
    warn(cut_off(path))
    return _ScannedFile(cleanup.enter_context(file.open("rb")))


class _IndexedFile:
    def __init__(self, path: Path, reader: rosbag1.Reader) -> None:
        self._path, self._reader = path, reader
        self.streams = [Stream(c.topic, c.msgtype, c.msgdef.data, "ros1", c.msgcount) for c in reader.connections]

    def records(self, topics: Collection[str]) -> Iterator[Record]:
        connections = [connection for connection in self._reader.connections if connection.topic in topics]
        try:
            for connection, received, data in self._reader.messages(connections) if connections else ():
                yield received, connection.topic, data
        except _DAMAGE as error:
            raise InputError(f"{self._path} is damaged ({error}). Run rosbag reindex on a copy.") from None


class _ScannedFile:
    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._blocks: list[Block] = []
        connections, counts = {}, Counter[bytes]()
        for header, offset, size in _entries(file, len(MAGIC)):
            if header.get(b"op") != _CHUNK:
                continue
            block, times = Block(0, offset, size), []
            for inner, data in self._content(block):
                if inner.get(b"op") == _CONNECTION:
                    connections[inner[b"conn"]] = {**_fields(data), **inner}
                elif inner.get(b"op") == _MESSAGE:
                    counts[inner[b"conn"]] += 1
                    times.append(_time(inner))
            self._blocks.append(block._replace(start=min(times, default=0)))
        self._streams = {
            number: Stream(
                _text(fields, b"topic"),
                full_type_name(_text(fields, b"type")),
                _text(fields, b"message_definition"),
                "ros1",
                counts[number],
            )
            for number, fields in connections.items()
        }
        self.streams = list(self._streams.values())

    def records(self, topics: Collection[str]) -> Iterator[Record]:
        wanted = {number: stream.topic for number, stream in self._streams.items() if stream.topic in topics}

        def load(block: Block) -> Batch:
            messages = (entry for entry in self._content(block) if entry[0].get(b"op") == _MESSAGE)
            found = [
                (_time(head), wanted[head[b"conn"]], data) for head, data in messages if head[b"conn"] in wanted
            ]
            return Batch.of(list(topics), found)

        return itertools.chain.from_iterable(in_order(self._blocks, load))

    def _content(self, block: Block) -> Iterator[tuple[_Header, bytes]]:
        self._file.seek(block.offset)
        record = io.BytesIO(self._file.read(block.size))
        header, _ = _fields(_sized(record)), record.read(4)
        size = int.from_bytes(header.get(b"size", b""), "little")
        content = io.BytesIO(decompress(record.read(), _text(header, b"compression"), size or 2**26))
        for inner, offset, length in _entries(content, 0):
            content.seek(offset)
            _sized(content)
            if b"conn" in inner and offset + length <= len(content.getbuffer()):
                yield inner, _sized(content)


def _entries(file: BinaryIO, offset: int) -> Iterator[tuple[_Header, int, int]]:
    """Yield each record's header, offset and size. The last may reach past the end."""
    end = file.seek(0, 2)
    while True:
        file.seek(offset)
        header, length = _fields(_sized(file)), file.read(4)
        if not header or len(length) < 4:
            return
        size = int.from_bytes(length, "little")
        # The recorder fills in a chunk's length when it closes the chunk.
        following = end if header.get(b"op") == _CHUNK and not size else file.tell() + size
        yield header, offset, following - offset
        offset = following


def _sized(file: BinaryIO) -> bytes:
    return file.read(int.from_bytes(file.read(4), "little"))


def _fields(content: bytes) -> _Header:
    file = io.BytesIO(content)
    return {name: value for name, _, value in (field.partition(b"=") for field in iter(lambda: _sized(file), b""))}


def _text(header: _Header, name: bytes) -> str:
    return header.get(name, b"").decode(errors="replace")


def _time(header: _Header) -> int:
    time = header.get(b"time", b"")
    return int.from_bytes(time[:4], "little") * 1_000_000_000 + int.from_bytes(time[4:], "little")
