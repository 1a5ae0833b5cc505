"""What the files of a bag have in common, whatever their format."""

import bisect
import itertools
import operator
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Protocol

Record = tuple[int, str, bytes]  # the time of arrival, the topic and the serialized message
Warn = Callable[[str], None]
_ARRIVAL = operator.itemgetter(0)


@dataclass(frozen=True)
class Stream:
    """One publisher's or one file's share of a topic."""

    topic: str
    type: str
    definition: str  # as .msg or IDL text. Recorders before Iron keep none in SQLite.
    encoding: str  # cdr or ros1
    count: int


class Storage(Protocol):
    """One file of a bag."""

    streams: list[Stream]

    def records(self, topics: Collection[str]) -> Iterator[Record]:
        """Yield these topics' messages in order of arrival."""


class Block(NamedTuple):
    """A part of a file that is read at once."""

    start: int  # the earliest time of arrival in it
    offset: int
    size: int


def in_order(blocks: Sequence[Block], load: Callable[[Block], list[Record]]) -> Iterator[Record]:
    """Yield the blocks' records by time of arrival. Only blocks that overlap in time are in memory together."""

    def runs(blocks: list[Block]) -> Iterator[list[Record]]:
        pending: list[Record] = []
        for block, following in itertools.zip_longest(blocks, blocks[1:]):
            pending += load(block)
            pending.sort(key=_ARRIVAL)
            ready = bisect.bisect_right(pending, following.start, key=_ARRIVAL) if following else len(pending)
            yield pending[:ready]
            del pending[:ready]

    return itertools.chain.from_iterable(runs(sorted(blocks)))


def cut_off(path: Path) -> str:
    return f"{path} is cut off or damaged, as after a crash. Only its whole messages are used."
