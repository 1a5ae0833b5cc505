"""What the files of a bag have in common, whatever their format."""

import itertools
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np

from observer_nodes.logs.batch import Batch, Record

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
    """One file of a bag."""

    streams: list[Stream]

    def records(self, topics: Collection[str]) -> Iterator[Record]:
        """Yield these topics' messages in order of arrival."""


class Block(NamedTuple):
    """A part of a file that is read at once."""

    start: int  # the earliest time of arrival in it
    offset: int
    size: int


def in_order(blocks: Sequence[Block], load: Callable[[Block], Batch]) -> Iterator[Batch]:
    """Yield the blocks' messages by time of arrival. Only blocks that overlap in time are in memory together."""
    blocks, pending = sorted(blocks), list[Record]()
    for block, following in itertools.zip_longest(blocks, blocks[1:]):
        batch = load(block)
        if pending:
            batch = Batch.of(batch.names, [*pending, *batch])
        batch = batch[np.argsort(batch.received, kind="stable")]
        ready = (
            int(np.searchsorted(batch.received, min(following.start, 2**63 - 1), "right"))
            if following
            else len(batch)
        )
        yield batch[:ready]
        pending = list(batch[ready:])


def cut_off(path: Path) -> str:
    return f"{path} is cut off or damaged, as after a crash. Only its whole messages are used."
