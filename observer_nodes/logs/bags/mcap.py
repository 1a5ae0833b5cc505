"""An MCAP file (https://mcap.dev/spec): whole, cut off or damaged.

rosbags needs the index at the file's end, which a crash never writes, and takes longer to hand over a message
than all the rest of a replay. This reader steps from record to record instead.
"""

import re
import struct
from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np

from observer_nodes.logs.bags.chain import ENDLESS, Framing, Kind, Link, Messages, Read, rows_at
from observer_nodes.logs.bags.chunked import Chunk, ChunkedFile
from observer_nodes.logs.bags.streams import Stream, Warn, is_intact

MAGIC = b"\x89MCAP0\r\n"
_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _MESSAGE_INDEX, _STATISTICS = 2, 3, 4, 5, 6, 7, 11
_HEAD = struct.Struct("<BQ")  # of every record: its kind and its length
_MESSAGE_HEAD = np.dtype(
    [("kind", "u1"), ("length", "<i8"), ("channel", "<u2"), ("", "V4"), ("received", "<i8"), ("", "V8")]
)
_CHUNK_HEAD = struct.Struct("<9xqqQI")  # the first and last time, and the size and checksum of the content
_CHUNK_HEAD_BYTES = 128  # which leaves room for any method's name
_INDEX_HEAD = struct.Struct("<9xHI")  # the channel, and the bytes of its entries
_INDEX_ENTRY_BYTES = 16
_FOOTER_LENGTH, _LEAST_MESSAGE_LENGTH = 20, _MESSAGE_HEAD.itemsize - _HEAD.size
_COUNTS_AT = 42  # in the statistics


class McapFile(ChunkedFile):
    def __init__(self, path: Path, file: BinaryIO, warn: Warn) -> None:
        self._schemas: dict[int, tuple[str, str]] = {}
        self._channels: dict[int, tuple[int, str, str]] = {}
        self._has_footer = False
        super().__init__(path, file, warn, _FRAMING, len(MAGIC))

    def _needs_whole(self, head: bytes) -> bool:
        return head[0] in (_SCHEMA, _CHANNEL, _STATISTICS)

    def _note(self, link: Link, record: bytes, chunk: int | None) -> None:
        kind, body = record[0], record[_HEAD.size :]
        number = int.from_bytes(body[:2], "little")
        if kind == _CHUNK and len(record) >= _CHUNK_HEAD.size:
            self._spans[link.offset] = _CHUNK_HEAD.unpack_from(record)[:2]
        elif kind == _MESSAGE_INDEX and chunk is not None:
            count = _INDEX_HEAD.unpack_from(record)[1] // _INDEX_ENTRY_BYTES
            self._indexed.setdefault(chunk, Counter())[number] += count
        elif kind == _SCHEMA:
            name, language, definition = _texts(body, 2, 3)
            if is_intact(name) and ("\0" not in definition or not language.startswith("ros")):
                self._schemas[number] = name, definition
        elif kind == _CHANNEL:
            topic, encoding = _texts(body, 4, 2)
            if is_intact(topic):
                self._channels[number] = int.from_bytes(body[2:4], "little"), topic, encoding
        elif kind == _STATISTICS:
            pairs, _ = _sized(body, _COUNTS_AT)
            counts = Counter(dict(struct.iter_unpack("<HQ", pairs[: len(pairs) // 10 * 10])))
            if counts.total() == int.from_bytes(body[:8], "little"):
                self._stated = +counts
        elif kind == _FOOTER:
            self._has_footer = record.endswith(MAGIC)

    def _is_closed(self) -> bool:
        return self._has_footer

    def _is_described(self, channels: Collection[int]) -> bool:
        schemas = {schema for schema, *_ in self._channels.values() if schema}
        return set(channels) <= self._channels.keys() and schemas <= self._schemas.keys()

    def _describe(self, counts: Counter[int]) -> dict[int, Stream]:
        return {
            channel: Stream(topic, *self._schemas.get(schema, ("", "")), encoding, counts[channel])
            for channel, (schema, topic, encoding) in self._channels.items()
        }

    def _chunk(self, record: bytes) -> Chunk:
        method, start = _sized(record, _CHUNK_HEAD.size)
        length = int.from_bytes(record[start : start + 8], "little")
        data = record[start + 8 : start + 8 + length]
        *_, size, checksum = _CHUNK_HEAD.unpack_from(record.ljust(_CHUNK_HEAD.size, b"\0"))
        return Chunk(data, method.decode(errors="replace"), size, checksum, len(data) < length)


def _measure(read: Read, offset: int) -> tuple[Kind, int] | None:
    """A record that also states its length in another way must agree with itself."""
    head = read(offset, _CHUNK_HEAD_BYTES)
    if len(head) < _HEAD.size:
        return (Kind.OTHER, ENDLESS) if head[0] else None
    kind, length = _HEAD.unpack_from(head)
    size = _HEAD.size + length
    if not kind or not 0 < length < ENDLESS:
        return None
    if kind == _MESSAGE:
        return (Kind.MESSAGES, size) if length >= _LEAST_MESSAGE_LENGTH else None
    if kind == _CHUNK:
        if len(head) < min(size, _CHUNK_HEAD_BYTES):
            return Kind.OTHER, ENDLESS
        _, start = _sized(head, _CHUNK_HEAD.size)
        stated = int.from_bytes(head[start : start + 8], "little")
        return (Kind.CHUNK, size) if start + 8 <= len(head) and start + 8 + stated == size else None
    if kind == _MESSAGE_INDEX:
        is_sound = len(head) >= _INDEX_HEAD.size and _INDEX_HEAD.size + _INDEX_HEAD.unpack_from(head)[1] == size
        return (Kind.OTHER, size) if is_sound else None
    if kind == _FOOTER:
        return (Kind.OTHER, size + len(MAGIC)) if length == _FOOTER_LENGTH else None
    return Kind.OTHER, size


def _gather(content: bytes) -> Messages:
    found, read_head, head, offset = [], _HEAD.unpack_from, _HEAD.size, 0
    last = len(content) - _MESSAGE_HEAD.itemsize
    while offset <= last:
        kind, length = read_head(content, offset)
        if kind != _MESSAGE:
            break
        found.append(offset)
        offset += head + length
    offsets = np.array(found, np.int64)
    heads = rows_at(content, offsets, _MESSAGE_HEAD.itemsize).view(_MESSAGE_HEAD)[:, 0]
    lengths = heads["length"]
    messages = np.array(
        [heads["channel"], heads["received"], offsets + _MESSAGE_HEAD.itemsize, offsets + head + lengths], np.int64
    )
    is_odd = (lengths < _LEAST_MESSAGE_LENGTH) | (lengths >= ENDLESS)
    return messages[:, : is_odd.argmax()] if is_odd.any() else messages


def _sized(content: bytes, offset: int) -> tuple[bytes, int]:
    """Return the bytes that follow their length, and where they end."""
    end = offset + 4 + int.from_bytes(content[offset : offset + 4], "little")
    return content[offset + 4 : end], end


def _texts(content: bytes, offset: int, count: int) -> Iterator[str]:
    for _ in range(count):
        text, offset = _sized(content, offset)
        yield text.decode(errors="replace")


# A kind of record from the footer to the statistics, and a length below 4 GiB
_FRAMING = Framing(_measure, _gather, re.compile(rb"[\x02-\x0b](?=.{4}\0{4})", re.DOTALL), 0)
