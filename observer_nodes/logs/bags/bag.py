"""A ROS 2 or ROS 1 bag, of one file or several."""

import contextlib
import itertools
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
from rosbags.serde import SerdeError

from observer_nodes.errors import InputError
from observer_nodes.logs.bags.definitions import MessageType, candidate_types
from observer_nodes.logs.bags.serialized import SerializedSource
from observer_nodes.logs.bags.storage import (
    Metadata,
    open_storage,
    parts_of,
    read_metadata,
    unpacked_batches,
    unpacked_records,
)
from observer_nodes.logs.bags.streams import Storage, Stream
from observer_nodes.logs.batch import Batch, Record
from observer_nodes.logs.log import Log, Topic

_TRIAL_MESSAGES = 20


class Bag(Log):
    """The files are read as they are, so a bag needs no metadata.yaml."""

    def __init__(self, path: Path, files: Sequence[Path]) -> None:
        super().__init__(path)
        metadata = read_metadata(path) if path.is_dir() else Metadata()
        parts = parts_of(path, files, metadata.parts, self.warn) if path.is_dir() else files
        # A metadata.yaml that names none of the files may be another bag's.
        is_listed = any(part.name.removesuffix(".zstd") in metadata.parts for part in parts)
        self._listed_counts = metadata.counts if is_listed else {}
        with contextlib.ExitStack() as cleanup:
            self._files = self._open(parts, cleanup)
            self._cleanup = cleanup.pop_all()
        self._streams: dict[str, list[Stream]] = {}
        for stream in (stream for file in self._files for stream in file.streams):
            self._streams.setdefault(stream.topic, []).append(stream)
        self._types: dict[str, MessageType] = {}

    @property
    def names(self) -> list[str]:
        return sorted(self._streams)

    def topic(self, name: str) -> Topic:
        streams = self._streams[name]
        count = max(sum(stream.count for stream in streams), self._listed_counts.get(name, 0))
        return Topic(name, streams[0].type, count)

    def source(self, name: str, stamps: Mapping[str, str] | None = None) -> SerializedSource:
        return SerializedSource(self._type(name))

    def records(self, names: Sequence[str]) -> Iterator[Record]:
        counts = dict.fromkeys(names, 0)
        for file in self._files:
            for record in unpacked_records(file, set(names)):
                counts[record[1]] += 1
                yield record
        self._check_counts(counts)

    def batches(self, names: Sequence[str], size: int) -> Iterator[Batch]:
        counts = np.zeros(len(names), np.int64)
        for file in self._files:
            for batch in unpacked_batches(file, names, size):
                counts += np.bincount(batch.topics, minlength=len(names))
                yield batch
        self._check_counts(dict(zip(names, counts.tolist(), strict=True)))

    def serialized(self, names: Sequence[str]) -> Iterator[Record]:
        """Do as `records`, with each message in the bytes that a ROS 2 publisher takes."""
        old = {name for name in names if self._streams[name][0].encoding == "ros1"}
        ranges = {name for name in names if self._streams[name][0].type == "sensor_msgs/msg/Range"}
        for received, topic, data in self.records(names):
            if topic in old:
                try:
                    data = self._type(topic).to_cdr(data)
                except SerdeError:
                    self.warn(f"Messages on '{topic}' do not match their type, and are left out.")
                    continue
            if topic in ranges and not self._type(topic).has("variance"):
                data += bytes(4)  # an unknown variance. A subscriber from before Iron reads past it.
            yield received, topic, data

    def close(self) -> None:
        self._cleanup.close()

    def _open(self, files: Sequence[Path], cleanup: contextlib.ExitStack) -> list[Storage]:
        opened, faults = [], []
        for file in files:
            try:
                opened.append(open_storage(file, cleanup, self.warn))
            except InputError as error:
                faults.append((file, error))
        if not opened:
            raise faults[0][1]
        for file, _ in faults:
            self.warn(f"{file} cannot be read. The bag's other parts are used.")
        return opened

    def _check_counts(self, counts: Mapping[str, int]) -> None:
        """Compare what was read with what the bag says of itself, which shows any loss that a reader missed."""
        for name, count in counts.items():
            stated = self.topic(name).count if name in self._streams else 0
            if count < stated:
                self.warn(
                    f"{self.path} counts {stated} messages on '{name}', and {stated - count} of them are missing "
                    "or damaged. Use another copy of the bag, if there is one."
                )
            elif count > stated:
                self.warn(f"{self.path} counts {stated} messages on '{name}', but has {count}. It may be damaged.")

    def _type(self, name: str) -> MessageType:
        if name not in self._types:
            streams = self._streams[name]
            if len(kinds := {stream.type for stream in streams}) > 1:
                raise InputError(
                    f"{self.path}: topic '{name}' mixes the types {' and '.join(sorted(kinds))}. "
                    "Record each on its own topic."
                )
            folder = self.path if self.path.is_dir() else self.path.parent
            candidates = candidate_types(max(streams, key=lambda stream: bool(stream.definition)), folder)
            self._types[name] = candidates[0] if len(candidates) == 1 else self._best_fit(name, candidates)
        return self._types[name]

    def _best_fit(self, name: str, candidates: list[MessageType]) -> MessageType:
        """Without a definition in the bag, the messages' own sizes tell which distribution wrote them."""
        trial = [data for *_, data in itertools.islice(self.records([name]), _TRIAL_MESSAGES)]
        return max(candidates, key=lambda kind: sum(map(SerializedSource(kind).fits, trial)))
