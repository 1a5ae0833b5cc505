"""A ROS 2 or ROS 1 bag, of one file or several."""

import contextlib
import itertools
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from rosbags.serde import SerdeError

from observer_nodes.errors import InputError
from observer_nodes.logs.bags.definitions import MessageType, candidate_types
from observer_nodes.logs.bags.serialized import SerializedSource
from observer_nodes.logs.bags.storage import open_storage, parts_of, unpacked_batches, unpacked_records
from observer_nodes.logs.bags.streams import Storage, Stream
from observer_nodes.logs.batch import Batch, Record
from observer_nodes.logs.log import Log, Topic

_TRIAL_MESSAGES = 20


class Bag(Log):
    """The files are read as they are, so a bag needs no metadata.yaml."""

    def __init__(self, path: Path, files: Sequence[Path]) -> None:
        super().__init__(path)
        with contextlib.ExitStack() as cleanup:
            self._files = self._open(parts_of(path, files, self.warn) if path.is_dir() else files, cleanup)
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
        return Topic(name, streams[0].type, sum(stream.count for stream in streams))

    def source(self, name: str, stamps: Mapping[str, str] | None = None) -> SerializedSource:
        return SerializedSource(self._type(name))

    def records(self, names: Sequence[str]) -> Iterator[Record]:
        return itertools.chain.from_iterable(unpacked_records(file, set(names)) for file in self._files)

    def batches(self, names: Sequence[str], size: int) -> Iterator[Batch]:
        return itertools.chain.from_iterable(unpacked_batches(file, names, size) for file in self._files)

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
        """A crash may leave next to nothing of the last part."""
        opened = []
        for file in files:
            try:
                opened.append(open_storage(file, cleanup, self.warn))
            except InputError:
                if not opened:
                    raise
                self.warn(f"{file} cannot be read. The bag's other parts are used.")
        return opened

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
