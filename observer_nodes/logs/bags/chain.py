"""Step through records that each state their length, and pick up the thread again after damage.

MCAP files, ROS 1 bags and the chunks in both are such chains. Damage shows where a record does not begin at the end
of the one before. It may have begun inside that one, which is therefore not believed either.
"""

import enum
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from observer_nodes.logs.batch import Integers

Read = Callable[[int, int], bytes]  # from an offset and a size
Messages = Integers  # a column for each message, with these rows:
CHANNEL, RECEIVED, START, END = range(4)  # the last two are offsets of its data
NO_MESSAGES: Messages = np.zeros((4, 0), np.int64)
ENDLESS = 2**40  # bytes: more than any record has, and the size of one that is cut off before it says

_WITNESSES = 2  # records that must follow a place that looks like one. Data seldom mimics three in a row.
_SEARCH_BYTES, _OVERLAP = 2**16, 64  # searched at once, and read beyond that so that no signature is split


class Kind(enum.Enum):
    MESSAGES = enum.auto()  # one, or several in a row
    CHUNK = enum.auto()
    OTHER = enum.auto()
    GAP = enum.auto()  # what is no record
    CUT = enum.auto()  # the beginning of a last record


class Link(NamedTuple):
    kind: Kind
    offset: int
    end: int
    messages: Messages = NO_MESSAGES
    is_doubtful: bool = False  # of a chunk: that damage follows it


class Framing(NamedTuple):
    """How a format lays out its records."""

    measure: Callable[[Read, int], tuple[Kind, int] | None]  # the kind and size of the record at an offset, if any
    gather: Callable[[bytes], Messages]  # the message that these bytes begin with, and those right after it
    signature: re.Pattern[bytes]  # is found in each record that is worth going on from,
    lead: int  # so many bytes after its start


class Chain:
    def __init__(self, framing: Framing, read: Read, size: int, window: int) -> None:
        """`window` is the most bytes to read at once, for a run of messages."""
        self._framing, self._read, self._size, self._window = framing, read, size, window

    def links(self, offset: int = 0) -> Iterator[Link]:
        """Yield the records that can be believed, and the gaps between them. Only a chunk may be incomplete."""
        held: Link | None = None
        while offset != self._size:
            link = self._at(offset)
            if link and (link.end <= self._size or link.kind is Kind.CHUNK):
                if held:
                    yield held
                held = self._extended(link) if link.kind is Kind.MESSAGES else link
                offset = held.end
                continue
            resumed = self._resume(held, offset)
            is_cut = resumed == self._size and (link is not None or offset > self._size)
            if held and is_cut:
                yield held._replace(end=min(held.end, resumed))
            elif held:
                yield from _before_damage(held, resumed)
            yield Link(Kind.CUT if is_cut else Kind.GAP, min(offset, resumed), resumed)
            held, offset = None, resumed
        if held:
            yield held

    def _at(self, offset: int) -> Link | None:
        found = self._framing.measure(self._read, offset) if offset < self._size else None
        return Link(found[0], offset, offset + found[1]) if found else None

    def _extended(self, first: Link) -> Link:
        messages = self._framing.gather(self._read(first.offset, self._window))
        messages[START:] += first.offset
        if messages[END, -1] > self._size:
            messages = messages[:, :-1]
        return Link(Kind.MESSAGES, first.offset, int(messages[END, -1]), messages)

    def _resume(self, held: Link | None, broken: int) -> int:
        """Return where the next record begins. That may be before `broken`, if it was a length that was damaged."""
        start = broken if not held else int(held.messages[START, -1]) if held.kind is Kind.MESSAGES else held.offset
        for offset in self._candidates(start + 1):
            link = self._at(offset)
            is_inside = held and held.kind is Kind.CHUNK and offset < broken  # and so read with that chunk
            if link and (link.kind is Kind.CHUNK or (not is_inside and self._is_witnessed(link))):
                return offset
        return self._size

    def _candidates(self, start: int) -> Iterator[int]:
        for first in range(start, self._size, _SEARCH_BYTES):
            window = self._read(first + self._framing.lead, _SEARCH_BYTES + _OVERLAP)
            places = (found.start() for found in self._framing.signature.finditer(window))
            yield from (first + place for place in places if place < _SEARCH_BYTES)

    def _is_witnessed(self, link: Link) -> bool:
        for _ in range(_WITNESSES):
            if link.end == self._size:
                return True
            if not (following := self._at(link.end)):
                return False
            link = following
        return True


def _before_damage(link: Link, resumed: int) -> Iterator[Link]:
    if link.kind is Kind.CHUNK:
        yield link._replace(end=min(link.end, resumed), is_doubtful=True)
    elif link.messages.shape[1] > 1:
        yield link._replace(end=int(link.messages[END, -2]), messages=link.messages[:, :-1])


def rows_at(content: bytes, offsets: Integers, size: int) -> np.ndarray:
    """Return the `size` bytes at each offset, as the rows of an array."""
    return np.lib.stride_tricks.sliding_window_view(np.frombuffer(content, np.uint8), size)[offsets]
