"""Many serialized messages at once, as arrays."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

Record = tuple[int, str, bytes]  # the time of arrival, the topic and the serialized message
Integers = NDArray[np.int64]


@dataclass(frozen=True)
class Batch:
    """Message i is `content[starts[i]:ends[i]]`, on the topic `names[topics[i]]`."""

    names: Sequence[str]
    content: bytes
    received: Integers
    topics: Integers
    starts: Integers
    ends: Integers

    @classmethod
    def of(cls, names: Sequence[str], records: Sequence[Record]) -> "Batch":
        received, topics, messages = zip(*records, strict=True) if records else ((), (), ())
        sizes, numbers = np.array([*map(len, messages)], np.int64), {name: i for i, name in enumerate(names)}
        ends, indices = np.cumsum(sizes), np.array([*map(numbers.get, topics)], np.int64)
        return cls(names, b"".join(messages), np.array(received, np.int64), indices, ends - sizes, ends)

    def __len__(self) -> int:
        return len(self.received)

    def __getitem__(self, which: slice | Integers) -> "Batch":
        arrays = {name: getattr(self, name)[which] for name in ("received", "topics", "starts", "ends")}
        return replace(self, **arrays)

    def __iter__(self) -> Iterator[Record]:
        names, content = self.names, self.content
        columns = (column.tolist() for column in (self.received, self.topics, self.starts, self.ends))
        return (
            (received, names[topic], content[start:end])
            for received, topic, start, end in zip(*columns, strict=True)
        )


def batched(names: Sequence[str], records: Iterable[Record], size: int) -> Iterator[Batch]:
    records = iter(records)
    while part := list(itertools.islice(records, size)):
        yield Batch.of(names, part)


def resized(batches: Iterable[Batch], size: int) -> Iterator[Batch]:
    """Yield the same messages in batches of a quarter of `size` up to twice it, but for the last."""
    waiting: list[Record] = []
    for batch in batches:
        if waiting or 4 * len(batch) < size:
            lacking = size - len(waiting)
            waiting += batch[:lacking]
            if len(waiting) < size:
                continue
            yield Batch.of(batch.names, waiting)
            batch, waiting = batch[lacking:], []
            if 4 * len(batch) < size:
                waiting += batch
                continue
        edges = np.linspace(0, len(batch), max(len(batch) // size, 1) + 1).astype(int).tolist()
        yield from (batch[start:end] for start, end in itertools.pairwise(edges))
    if waiting:
        yield Batch.of(batch.names, waiting)
