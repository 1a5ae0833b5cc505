"""An MCAP file (https://mcap.dev/spec), whole or cut off.

rosbags needs the index at the file's end, which a crash never writes, and takes longer to hand over a message
than all the rest of a replay. This reader steps from record to record instead.
"""

import itertools
import struct
import zlib
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import BinaryIO

import numpy as np

from observer_nodes.logs.bags.compression import decompress
from observer_nodes.logs.bags.streams import Block, Stream, Warn, cut_off, in_order
from observer_nodes.logs.batch import Batch, Record

MAGIC = b"\x89MCAP0\r\n"
_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _MESSAGE_INDEX, _STATISTICS = 2, 3, 4, 5, 6, 7, 11
_HEAD = struct.Struct("<BQ")  # of every record: its kind and its length
_MESSAGE_HEAD = struct.Struct("<BQH4xQ8x")  # and then the channel and the time of arrival
_MESSAGE_FIELDS = np.dtype([("kind", "u1"), ("length", "<i8"), ("channel", "<u2"), ("", "V4"), ("received", "<i8")])
_LENGTH = struct.Struct("<xQ")
_CHUNK_HEAD = struct.Struct("<9xQ8xQI")  # the first time, the size and the checksum of the content
_COUNTS_AT = 42  # in the statistics
_LOOSE_BYTES = 2**20  # of messages outside chunks, that make one block


class McapFile:
    def __init__(self, path: Path, file: BinaryIO, warn: Warn) -> None:
        self._path, self._file, self._warn = path, file, warn
        self._schemas: dict[int, tuple[str, str]] = {}
        self._channels: dict[int, tuple[int, str, str]] = {}
        self._counts: Counter[int] = Counter()
        self._blocks: list[Block] = []
        self._indexed: dict[Block, set[int]] = {}  # the channels in a chunk, where the file says
        if not self._survey():
            warn(cut_off(path))
            self._counts.clear()
            self._indexed.clear()
        schemas = {schema for schema, *_ in self._channels.values() if schema}
        if not self._counts or self._counts.keys() - self._channels.keys() or schemas - self._schemas.keys():
            self._counts.clear()
            for block in self._blocks:
                self._take_stock(self._content(block))
        self.streams = [
            Stream(topic, *self._schemas.get(schema, ("", "")), encoding, self._counts[channel])
            for channel, (schema, topic, encoding) in self._channels.items()
        ]

    def records(self, topics: Collection[str]) -> Iterator[Record]:
        return itertools.chain.from_iterable(self.batches(list(topics)))

    def batches(self, topics: Sequence[str]) -> Iterator[Batch]:
        wanted = {
            channel: topics.index(topic) for channel, (_, topic, _) in self._channels.items() if topic in topics
        }
        blocks = [block for block in self._blocks if not wanted.keys().isdisjoint(self._indexed.get(block, wanted))]
        return in_order(blocks, lambda block: _messages(self._content(block), topics, wanted))

    def _survey(self) -> bool:
        """Find the blocks, and read the records outside them. Return whether the file is whole."""
        offset, end, loose = len(MAGIC), self._file.seek(0, 2), False
        while len(head := self._read(offset, _MESSAGE_HEAD.size)) >= _HEAD.size + 8:
            kind, length = _HEAD.unpack_from(head)
            size = min(_HEAD.size + length, end - offset)
            if kind == _CHUNK:
                self._blocks.append(Block(int.from_bytes(head[9:17], "little"), offset, size))
            elif kind in (0, _FOOTER) or size < _HEAD.size + length:
                return kind == _FOOTER and self._read(offset + size, len(MAGIC)) == MAGIC
            elif kind == _MESSAGE and len(head) == _MESSAGE_HEAD.size:
                block = Block(_MESSAGE_HEAD.unpack(head)[3], offset, size)
                if loose and self._blocks[-1].size < _LOOSE_BYTES:
                    last = self._blocks.pop()
                    block = Block(min(last.start, block.start), last.offset, last.size + size)
                self._blocks.append(block)
            elif kind == _MESSAGE_INDEX and self._blocks:
                self._indexed.setdefault(self._blocks[-1], set()).add(int.from_bytes(head[9:11], "little"))
            elif kind in (_SCHEMA, _CHANNEL, _STATISTICS):
                self._take_stock(self._read(offset, size))
            offset, loose = offset + size, kind == _MESSAGE
        return False

    def _take_stock(self, content: bytes) -> None:
        """Note the schemas, channels and numbers of messages in a run of records."""
        offset = 0
        while offset + _HEAD.size < len(content):
            kind, length = _HEAD.unpack_from(content, offset)
            start, offset = offset + _HEAD.size, offset + _HEAD.size + length
            if not kind or offset > len(content):
                return
            number = int.from_bytes(content[start : start + 2], "little")
            if kind == _MESSAGE:
                self._counts[number] += 1
            elif kind == _SCHEMA:
                name, _, definition = _texts(content, start + 2, 3)
                self._schemas[number] = name, definition
            elif kind == _CHANNEL:
                topic, encoding = _texts(content, start + 4, 2)
                self._channels[number] = int.from_bytes(content[start + 2 : start + 4], "little"), topic, encoding
            elif kind == _STATISTICS:
                pairs, _ = _sized(content, start + _COUNTS_AT)
                self._counts = Counter(dict(struct.iter_unpack("<HQ", pairs[: len(pairs) // 10 * 10])))

    def _content(self, block: Block) -> bytes:
        record = self._read(block.offset, block.size)
        if record[0] != _CHUNK:
            return record
        method, start = _sized(record, _CHUNK_HEAD.size)
        if start + 8 > len(record):
            return b""
        _, size, checksum = _CHUNK_HEAD.unpack_from(record)
        length = int.from_bytes(record[start : start + 8], "little")
        content = decompress(record[start + 8 : start + 8 + length], method.decode(errors="replace"), size)
        is_cut = len(record) < _HEAD.size + _HEAD.unpack_from(record)[1]
        if is_cut or (len(content) == size and (not checksum or zlib.crc32(content) == checksum)):
            return content
        self._warn(f"{self._path} has a damaged chunk at byte {block.offset}. Its messages are left out.")
        return b""

    def _read(self, offset: int, size: int) -> bytes:
        self._file.seek(offset)
        return self._file.read(size)


def _messages(content: bytes, names: Sequence[str], wanted: Mapping[int, int]) -> Batch:
    """`wanted` gives each channel's index in `names`."""
    found, read_length, head, offset, last = (
        [],
        _LENGTH.unpack_from,
        _HEAD.size,
        0,
        len(content) - _MESSAGE_HEAD.size,
    )
    while offset <= last:
        found.append(offset)
        offset += head + read_length(content, offset)[0]
    offsets = np.array(found[: -1 if offset > len(content) else None], np.int64)
    if not len(offsets):
        return Batch.of(names, [])
    windows = np.lib.stride_tricks.sliding_window_view(np.frombuffer(content, np.uint8), _MESSAGE_FIELDS.itemsize)
    heads, topics = windows[offsets].view(_MESSAGE_FIELDS)[:, 0], np.full(len(offsets), -1)
    for channel, topic in wanted.items():
        topics[heads["channel"] == channel] = topic
    starts, ends = offsets + _MESSAGE_HEAD.size, offsets + head + heads["length"]
    batch = Batch(names, content, heads["received"], topics, starts, np.maximum(ends, starts))
    return batch[np.flatnonzero((heads["kind"] == _MESSAGE) & (topics >= 0))]


def _sized(content: bytes, offset: int) -> tuple[bytes, int]:
    """Return the bytes that follow their length, and where they end."""
    end = offset + 4 + int.from_bytes(content[offset : offset + 4], "little")
    return content[offset + 4 : end], end


def _texts(content: bytes, offset: int, count: int) -> Iterator[str]:
    for _ in range(count):
        text, offset = _sized(content, offset)
        yield text.decode(errors="replace")
