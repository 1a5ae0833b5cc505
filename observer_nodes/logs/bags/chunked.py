"""What MCAP files and ROS 1 bags share: messages in chunks, an index after each chunk, and a summary at the end.

A file whose summary and indexes agree is taken at its word until it is read. Any other is searched from end to end.
"""

import abc
import itertools
import zlib
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from observer_nodes.errors import InputError
from observer_nodes.logs.bags.chain import (
    CHANNEL,
    END,
    NO_MESSAGES,
    RECEIVED,
    START,
    Chain,
    Framing,
    Kind,
    Link,
    Messages,
)
from observer_nodes.logs.bags.compression import PLAIN, decompress
from observer_nodes.logs.bags.streams import Stream, Warn, cut_off, nameless
from observer_nodes.logs.batch import Batch, Record

HEAD_BYTES = 4096  # hold the head of any record, whose one field of any length is a topic's name
_PEEK_BYTES = 2**16  # read to find a run of messages outside chunks: many small ones, and little of an image
_LOOSE_BYTES = 2**20  # of messages outside chunks, that make one block
_MOST_PLACES = 3  # of damage that are named. The counts of what is missing cover all.
_NEVER = 2**63 - 1


class Chunk(NamedTuple):
    data: bytes
    method: str  # of compression
    size: int  # once unpacked; 0 if it is not known
    checksum: int  # a CRC-32; 0 if it has none
    is_cut: bool


class _Block(NamedTuple):
    """A part of the file that is read at once: a chunk, or a run of messages outside chunks."""

    offset: int
    end: int
    is_chunk: bool
    is_doubtful: bool = False


class ChunkedFile(abc.ABC):
    """A format's `_note` fills in the attributes that `__init__` begins with."""

    def __init__(self, path: Path, file: BinaryIO, warn: Warn, framing: Framing, start: int) -> None:
        self._stated: Counter[int] = Counter()  # messages by channel, as the summary has them
        self._indexed: dict[int, Counter[int]] = {}  # the same by the offset of a chunk, as its index has them
        self._spans: dict[int, tuple[int, int]] = {}  # the first and last time of arrival, by the same offset
        self._path, self._file, self._warn, self._framing = path, file, warn, framing
        self._blocks: list[_Block] = []
        self._places: set[int] = set()
        self._firsts: dict[int, int] = {}  # the first time of arrival that was seen in a block, by its offset
        found, is_whole = self._survey(start)
        indexed = sum(self._indexed.values(), Counter[int]())
        is_spanned = all(block.offset in self._spans for block in self._blocks if block.is_chunk)
        is_agreed = self._stated == indexed + found or not self._indexed
        if not (is_whole and is_spanned and is_agreed and self._stated and self._is_described(self._stated)):
            self._indexed.clear()
            found = self._search()
        counts = self._stated | indexed | found
        self._streams = self._describe(counts)
        self.streams = list(self._streams.values())
        if strays := sum(count for channel, count in found.items() if channel not in self._streams):
            warn(nameless(path, strays))

    def records(self, topics: Collection[str]) -> Iterator[Record]:
        return itertools.chain.from_iterable(self.batches(list(topics)))

    def batches(self, topics: Sequence[str]) -> Iterator[Batch]:
        """Yield messages by time of arrival. Only blocks that overlap in time are in memory together."""
        wanted = {
            number: topics.index(each.topic) for number, each in self._streams.items() if each.topic in topics
        }
        blocks = sorted(
            (self._first_time(block), block)
            for block in self._blocks
            if not wanted.keys().isdisjoint(self._indexed.get(block.offset, wanted))
        )
        pending: list[Record] = []
        for (_, block), (following, _) in itertools.pairwise([*blocks, (_NEVER, _Block(0, 0, False))]):
            batch = _batch(*self._load(block), topics, wanted)
            if pending:
                batch = Batch.of(topics, [*pending, *batch])
            batch = batch[np.argsort(batch.received, kind="stable")]
            ready = int(np.searchsorted(batch.received, following, "right"))
            yield batch[:ready]
            pending = list(batch[ready:])

    @abc.abstractmethod
    def _note(self, link: Link, record: bytes, chunk: int | None) -> None:
        """Take in the start of a chunk, or a record that is no message. `chunk` is the offset of the latest one."""

    @abc.abstractmethod
    def _needs_whole(self, head: bytes) -> bool:
        """Return whether `_note` needs more of a record than these, its first HEAD_BYTES."""

    @abc.abstractmethod
    def _is_closed(self) -> bool:
        """Return whether the records so far end as a recorder ends a file."""

    @abc.abstractmethod
    def _is_described(self, channels: Collection[int]) -> bool:
        """Return whether the topics and types of these channels are known."""

    @abc.abstractmethod
    def _describe(self, counts: Counter[int]) -> dict[int, Stream]:
        """Return the streams by channel."""

    @abc.abstractmethod
    def _chunk(self, record: bytes) -> Chunk:
        """Take a chunk's record apart."""

    def _survey(self, start: int) -> tuple[Counter[int], bool]:
        """Find the blocks. Return the counts of the messages outside chunks, and whether the file seems whole."""
        loose, gaps, chunk, is_cut = Counter[int](), [], None, False
        for link in Chain(self._framing, self._read, self._file.seek(0, 2), _PEEK_BYTES).links(start):
            if link.kind is Kind.MESSAGES:
                self._add_loose(link)
                loose += _counts(link.messages)
            elif link.kind is Kind.GAP:
                gaps.append(link.offset)
                chunk = None
            elif link.kind is Kind.CUT:
                is_cut = True
            else:
                if link.kind is Kind.CHUNK:
                    self._blocks.append(_Block(chunk := link.offset, link.end, True, link.is_doubtful))
                record = self._read(link.offset, min(size := link.end - link.offset, HEAD_BYTES))
                self._note(link, self._read(link.offset, size) if self._needs_whole(record) else record, chunk)
        if is_cut := is_cut or not self._is_closed():
            self._warn(cut_off(self._path))
        for offset in gaps:
            self._report(offset, f"is damaged at byte {offset}. The whole messages on both sides are used.")
        return loose, not (is_cut or gaps)

    def _add_loose(self, run: Link) -> None:
        start, last = run.offset, self._blocks[-1] if self._blocks else None
        if last and not last.is_chunk and last.end == start and last.end - last.offset < _LOOSE_BYTES:
            start = self._blocks.pop().offset
        self._blocks.append(_Block(start, run.end, False))
        self._firsts[start] = min(self._firsts.get(start, _NEVER), int(run.messages[RECEIVED].min()))

    def _search(self) -> Counter[int]:
        """Read every block, for the definitions in it and to count its messages."""
        counts = Counter[int]()
        for block in self._blocks:
            _, messages = self._load(block, is_noting=True)
            self._firsts[block.offset] = int(messages[RECEIVED].min(initial=_NEVER))
            counts += _counts(messages)
        return counts

    def _first_time(self, block: _Block) -> int:
        return self._firsts[block.offset] if block.offset in self._firsts else self._spans[block.offset][0]

    def _load(self, block: _Block, is_noting: bool = False) -> tuple[bytes, Messages]:
        """Return a block's content, and those of its messages that can be believed."""
        record = self._read(block.offset, block.end - block.offset)
        chunk = self._chunk(record) if block.is_chunk else Chunk(record, "", len(record), 0, False)
        try:
            content = decompress(chunk.data, chunk.method, chunk.size)
        except InputError as error:  # which damage to the chunk's head causes too
            self._report(block.offset, f"has a chunk at byte {block.offset} that is left out. {error}")
            return b"", NO_MESSAGES
        chain = Chain(self._framing, lambda start, size: content[start : start + size], len(content), len(content))
        links = list(chain.links())
        is_broken = any(each.kind is Kind.GAP or (each.kind is Kind.CUT and not chunk.is_cut) for each in links)
        is_checked = bool(chunk.checksum) and zlib.crc32(content) == chunk.checksum
        is_wrong = not chunk.is_cut and (len(content) != chunk.size or bool(chunk.checksum and not is_checked))
        # Damage spreads as a chunk is unpacked, and a checksum does not say where it is.
        if (is_wrong and not is_broken) or (is_broken and chunk.method not in PLAIN):
            self._report(block.offset, f"has a damaged chunk at byte {block.offset}. Its messages are left out.")
            return b"", NO_MESSAGES
        for link in (link for link in links if is_noting and link.kind is Kind.OTHER):
            self._note(link, content[link.offset : link.end], None)
        messages = np.concatenate([link.messages for link in links] or [NO_MESSAGES], axis=1)
        if block.is_doubtful and chunk.method in PLAIN and not is_checked:
            messages = messages[:, messages[END] < len(content)]
        if not is_checked and (strays := self._strays(block, messages)).any():
            messages, is_broken = messages[:, ~strays], True
        if is_broken:
            self._report(block.offset, f"has a damaged chunk at byte {block.offset}. Its whole messages are used.")
        return content, messages

    def _strays(self, block: _Block, messages: Messages) -> np.ndarray:
        """Return which arrived outside their chunk's span. If most did, it is the span that is wrong."""
        first, last = self._spans.get(block.offset, (0, _NEVER))
        strays = (messages[RECEIVED] < first) | (messages[RECEIVED] > last)
        return strays if 2 * np.count_nonzero(strays) < len(strays) else messages[RECEIVED] < 0

    def _report(self, offset: int, text: str) -> None:
        if len(self._places) < _MOST_PLACES or offset in self._places:
            self._places.add(offset)
            self._warn(f"{self._path} {text}")
        else:
            self._warn(f"{self._path} is damaged in further places too.")

    def _read(self, offset: int, size: int) -> bytes:
        self._file.seek(offset)
        return self._file.read(size)


def _counts(messages: Messages) -> Counter[int]:
    channels, counts = np.unique(messages[CHANNEL], return_counts=True)
    return Counter(dict(zip(channels.tolist(), counts.tolist(), strict=True)))


def _batch(content: bytes, messages: Messages, names: Sequence[str], wanted: Mapping[int, int]) -> Batch:
    """`wanted` gives each channel's index in `names`."""
    topics = np.full(messages.shape[1], -1)
    for channel, topic in wanted.items():
        topics[messages[CHANNEL] == channel] = topic
    batch = Batch(names, content, messages[RECEIVED], topics, messages[START], messages[END])
    return batch[np.flatnonzero(topics >= 0)]
