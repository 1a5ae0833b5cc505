"""Read a bag's plain messages a field at a time, which is several times as fast as a message at a time.

A message is plain if it would become a sample as it stands, and change nothing that its reader or its clock
remembers but counts. Every other message takes the usual road, in its turn. So the samples are the same either way.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from observer_nodes.logs.batch import Batch, Integers
from observer_nodes.messages.clocks import Clocks
from observer_nodes.messages.fields import BadMessage
from observer_nodes.messages.reader import MALFORMED, Columns, Reader

Routes = Mapping[str, tuple[Any, Sequence[tuple[str, Reader]]]]  # by topic: its source, and each channel's reader
_MOST_KINDS = 12  # of layout on one topic, in one batch
_LEAST_RUN = 24  # plain messages in a row, on average, for arrays to be worth their overhead


class _Group(NamedTuple):
    """The plain messages of one kind, as one channel reads them."""

    channel: str
    reader: Reader
    places: Integers  # in the batch
    columns: Columns


class Plan:
    """Which of a batch's messages are plain as the readers and clocks now stand, and their samples in order.

    `numbers` gives each channel's number, and `width` the length of a row of values.
    """

    def __init__(
        self, batch: Batch, routes: Routes, clocks: Clocks, numbers: Mapping[str, int], width: int
    ) -> None:
        self._batch, self._routes, self._clocks, self._numbers = batch, routes, clocks, numbers
        self._memory, self._is_plain = self._remembered(), np.zeros(len(batch), bool)
        self._groups: list[_Group] = []
        for topic, name in enumerate(batch.names):
            source, feeds = routes[name]
            if all(reader.reads_columns and clocks.plain_leads(channel) for channel, reader in feeds):
                self._read_topic(np.flatnonzero(batch.topics == topic), source, feeds)
        edges = np.flatnonzero(np.diff(self._is_plain, prepend=False, append=False)).reshape(-1, 2)
        self.runs: list[list[int]] = edges.tolist() if self._is_plain.sum() >= _LEAST_RUN * len(edges) else []
        if self.runs:
            self._gather(width)

    @property
    def holds(self) -> bool:
        """Whether the other messages have so far taught the readers and clocks nothing that bears on these."""
        return self._remembered() == self._memory

    def take(self, start: int, end: int, unselected: Counter[str]) -> tuple[Integers, Integers, Any]:
        """Return the stamps, channel numbers and values of a run, and count it as read."""
        for channel, reader, places, columns in self._groups:
            selected = columns.is_selected[slice(*np.searchsorted(places, (start, end)))]
            count = int(np.count_nonzero(selected))
            reader.count_plain(columns.frame, count)
            unselected[channel] += len(selected) - count
        rows = slice(*np.searchsorted(self._places, (start, end)))
        stamps, channels, places = self._stamps[rows], self._channels[rows], self._places[rows]
        for channel, number in self._numbers.items():
            if len(own := np.flatnonzero(channels == number)):
                arrivals = self._batch.received[places[own[-2:]]].tolist()
                self._clocks.count_plain(channel, len(own), int(stamps[own[-1]]), arrivals)
        return stamps, channels, self._values[rows]

    def _remembered(self) -> list[object]:
        feeds = (feed for _, feeds in self._routes.values() for feed in feeds)
        return [(reader.memory, self._clocks.plain_leads(channel)) for channel, reader in feeds]

    def _read_topic(self, places: Integers, source: Any, feeds: Sequence[tuple[str, Reader]]) -> None:
        batch = self._batch
        content, sizes = np.frombuffer(batch.content, np.uint8), batch.ends - batch.starts
        for _ in range(_MOST_KINDS):
            if not len(places):
                return
            size = int(sizes[places[0]])
            is_taken = sizes[places] == size
            rows = np.lib.stride_tricks.sliding_window_view(content, size)[batch.starts[places[is_taken]]]
            try:
                is_alike, message = source.decode_alike(rows)
                is_taken[is_taken] = is_alike
                if message is not None:
                    self._read_kind(places[is_taken], message, feeds)
            except (BadMessage, *MALFORMED):  # the usual road will say what is wrong
                is_taken[1:] = False
            places = places[~is_taken]

    def _read_kind(self, places: Integers, message: Any, feeds: Sequence[tuple[str, Reader]]) -> None:
        received, is_plain, found = self._batch.received[places], np.ones(len(places), bool), []
        for channel, reader in feeds:
            columns, limits = reader.read_columns(message, received), self._clocks.plain_leads(channel)
            if columns is None or limits is None:
                return
            leads = columns.stamps - received
            is_plain &= columns.is_plain & ((limits[0] <= leads) & (leads <= limits[1]) | ~columns.is_selected)
            found.append(_Group(channel, reader, places, columns))
        self._is_plain[places] = is_plain
        self._groups += found

    def _gather(self, width: int) -> None:
        chosen = [self._is_plain[group.places] & group.columns.is_selected for group in self._groups]
        places = np.concatenate([group.places[kept] for group, kept in zip(self._groups, chosen, strict=True)])
        order = np.argsort(places, kind="stable")  # within a message, the channels stay in their order
        self._places, targets, first = places[order], np.argsort(order), 0
        self._stamps, self._channels = np.zeros((2, len(places)), np.int64)
        self._values = np.zeros((len(places), width))
        for (channel, _, _, columns), kept in zip(self._groups, chosen, strict=True):
            rows = targets[first : (first := first + int(kept.sum()))]
            self._stamps[rows], self._channels[rows] = columns.stamps[kept], self._numbers[channel]
            self._values[rows, : len(columns.values)] = columns.values.T[kept]
