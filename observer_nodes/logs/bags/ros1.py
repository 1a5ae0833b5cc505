"""A ROS 1 bag (http://wiki.ros.org/Bags/Format/2.0): whole, cut off or damaged.

rosbags needs a sound index, and hands over a message whose end is damaged. This reader steps from record to record.
"""

import re
import struct
from collections import Counter
from collections.abc import Collection
from pathlib import Path
from typing import BinaryIO

import numpy as np

from observer_nodes.errors import InputError
from observer_nodes.logs.bags.chain import ENDLESS, Framing, Kind, Link, Messages, Read, rows_at
from observer_nodes.logs.bags.chunked import HEAD_BYTES, Chunk, ChunkedFile
from observer_nodes.logs.bags.streams import Stream, Warn, is_intact
from observer_nodes.messages.fields import full_type_name
from observer_nodes.messages.stamps import SECOND

MAGIC = b"#ROSBAG V2.0\n"
_MESSAGE, _BAG_HEADER, _INDEX, _CHUNK, _CHUNK_INFO, _CONNECTION = (bytes([op]) for op in range(2, 8))
# The fields of each kind of record, with their sizes where those are fixed
_REQUIRED: dict[bytes, dict[bytes, int | None]] = {
    _MESSAGE: {b"conn": 4, b"time": 8},
    _BAG_HEADER: {b"index_pos": 8, b"chunk_count": 4},
    _INDEX: {b"conn": 4, b"count": 4},
    _CHUNK: {b"compression": None, b"size": 4},
    _CHUNK_INFO: {b"chunk_pos": 8, b"start_time": 8, b"end_time": 8, b"count": 4},
    _CONNECTION: {b"conn": 4, b"topic": None},
}
_ENTRY_BYTES = {_INDEX: 12, _CHUNK_INFO: 8}  # for each of their `count`
_Header = dict[bytes, bytes]


class Ros1File(ChunkedFile):
    def __init__(self, path: Path, file: BinaryIO, warn: Warn) -> None:
        self._connections: dict[int, tuple[str, str, str]] = {}
        self._chunk_count: int | None = None  # which the recorder fills in last
        super().__init__(path, file, warn, _FRAMING, len(MAGIC))

    def _needs_whole(self, head: bytes) -> bool:
        return _header(head).get(b"op") in (_CONNECTION, _CHUNK_INFO)

    def _note(self, link: Link, record: bytes, chunk: int | None) -> None:
        header, data = _header(record), _data(record)
        kind, number = header.get(b"op"), _number(header.get(b"conn", b""))
        if kind == _BAG_HEADER:
            if header.get(b"encryptor", b"") not in (b"", b"rosbag/NoEncryptor"):
                raise InputError(f"{self._path} is encrypted. Run rosbag decrypt on it.")
            self._chunk_count = _number(header[b"chunk_count"]) if _number(header[b"index_pos"]) else None
        elif kind == _INDEX and chunk is not None:
            self._indexed.setdefault(chunk, Counter())[number] += _number(header[b"count"])
        elif kind == _CHUNK_INFO:
            self._spans[_number(header[b"chunk_pos"])] = _time(header[b"start_time"]), _time(header[b"end_time"])
            self._stated += Counter(dict(struct.iter_unpack("<II", data)))
        elif kind == _CONNECTION:
            fields = _fields(data) | header
            topic, name, definition = (
                fields.get(key, b"").decode(errors="replace") for key in (b"topic", b"type", b"message_definition")
            )
            if is_intact(topic, name) and "\0" not in definition:
                self._connections[number] = re.sub("/+", "/", topic).rstrip("/"), full_type_name(name), definition

    def _is_closed(self) -> bool:
        return self._chunk_count == len(self._spans)

    def _is_described(self, channels: Collection[int]) -> bool:
        return set(channels) <= self._connections.keys()

    def _describe(self, counts: Counter[int]) -> dict[int, Stream]:
        return {number: Stream(*texts, "ros1", counts[number]) for number, texts in self._connections.items()}

    def _chunk(self, record: bytes) -> Chunk:
        header, data, start = _header(record), _data(record), 4 + _number(record[:4])
        length, method = _number(record[start : start + 4]), header.get(b"compression", b"")
        is_cut = not length or len(data) < length
        return Chunk(data, method.decode(errors="replace"), _number(header.get(b"size", b"")), 0, is_cut)


def _measure(read: Read, offset: int) -> tuple[Kind, int] | None:
    """A record that also states its length in another way must agree with itself."""
    if not 0 < (length := _number(read(offset, 4))) <= HEAD_BYTES - 8:
        return None
    if len(head := read(offset, length + 8)) < length + 8:
        return Kind.OTHER, ENDLESS
    header, size = _header(head), _number(head[-4:])
    if (kind := header.get(b"op", b"")) not in _REQUIRED:
        return None
    if not all(name in header and width in (None, len(header[name])) for name, width in _REQUIRED[kind].items()):
        return None
    if kind in _ENTRY_BYTES and size != _ENTRY_BYTES[kind] * _number(header[b"count"]):
        return None
    if kind != _CHUNK:
        return Kind.MESSAGES if kind == _MESSAGE else Kind.OTHER, len(head) + size
    if header[b"compression"] == b"none" and size != _number(header[b"size"]):
        return None
    return Kind.CHUNK, len(head) + size if size else ENDLESS  # the recorder fills it in when it closes the chunk


def _gather(content: bytes) -> Messages:
    """Writers differ in the order of a header's fields, so a run is of messages with the order of the first."""
    length = _number(content[:4])
    found, read_head, head, offset = [], struct.Struct(f"<I{length}xI").unpack_from, length + 8, 0
    last = len(content) - head
    while offset <= last:
        stated, size = read_head(content, offset)
        if stated != length:
            break
        found.append(offset)
        offset += head + size
    offsets = np.array(found, np.int64)
    heads = rows_at(content, offsets, head)
    channel, time = (content.index(field) + len(field) for field in (b"\x09\0\0\0conn=", b"\x0d\0\0\0time="))
    varying = [*range(channel, channel + 4), *range(time, time + 8), *range(head - 4, head)]
    channels, seconds, nanoseconds, sizes = np.ascontiguousarray(heads[:, varying]).view("<u4").astype(np.int64).T
    messages = np.array([channels, seconds * SECOND + nanoseconds, offsets + head, offsets + head + sizes])
    heads[:, varying] = 0
    is_odd = (heads != heads[0]).any(axis=1)
    return messages[:, : is_odd.argmax()] if is_odd.any() else messages


def _header(record: bytes) -> _Header:
    return _fields(record[4 : 4 + _number(record[:4])])


def _data(record: bytes) -> bytes:
    return record[8 + _number(record[:4]) :]


def _fields(content: bytes) -> _Header:
    """Return none unless they fill the content exactly."""
    fields, offset = {}, 0
    while offset < len(content):
        start, offset = offset + 4, offset + 4 + _number(content[offset : offset + 4])
        name, sign, value = content[start:offset].partition(b"=")
        if not sign or offset > len(content):
            return {}
        fields[name] = value
    return fields


def _number(content: bytes) -> int:
    return int.from_bytes(content, "little")


def _time(content: bytes) -> int:
    return _number(content[:4]) * SECOND + _number(content[4:])


# The name of a header's first field, which follows the header's length and its own
_FIRST_FIELD = re.compile(b"(?:op|ver|%b)=" % b"|".join({name for each in _REQUIRED.values() for name in each}))
_FRAMING = Framing(_measure, _gather, _FIRST_FIELD, 8)
