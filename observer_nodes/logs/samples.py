"""From a recording's messages, through the bindings, to arrays of samples."""

import bisect
import contextlib
import itertools
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from observer_nodes.causes.cause import Cause
from observer_nodes.causes.physics import MessageChecks
from observer_nodes.errors import InputError
from observer_nodes.estimator import Estimator
from observer_nodes.estimator.origin import NO_ORIGIN, Origin, fixes_of
from observer_nodes.logs.batch import Batch
from observer_nodes.logs.bulk import Plan
from observer_nodes.logs.holes import Holes
from observer_nodes.logs.log import Log, Source
from observer_nodes.logs.tables.csv_topic import CsvTopic
from observer_nodes.logs.tables.csv_units import meaning_for
from observer_nodes.logs.transforms import RecordedFrames
from observer_nodes.messages.bindings import Binding
from observer_nodes.messages.clocks import Clocks
from observer_nodes.messages.fields import BadMessage
from observer_nodes.messages.reader import Reader
from observer_nodes.problem import Problem
from observer_nodes.settings import Settings

NOT_SELECTED = "not_selected"
UNREADABLE = "unreadable"  # a message that the log counts, and has lost
_CHUNK = 4096  # messages: enough to hide the cost of a batch, and few enough to stay in the processor's cache
_LEAST_WAIT, _LONGEST_WAIT = 128, 65536  # messages to read singly, after a plan for reading in bulk has failed


class Samples(NamedTuple):
    """Samples in order of arrival, as `Estimator.add_batch(*samples)` takes them."""

    stamps: NDArray[np.int64]
    channels: NDArray[np.int64]
    values: NDArray[np.float64]  # padded with zeros on the right


def as_batch(samples: Sequence[Sequence[Any]], settings: Settings) -> Samples:
    """Return samples, each a stamp, a channel's name and values, as `Estimator.add_batch` takes them."""
    numbers = {name: number for number, name in enumerate(settings.channels)}
    values = np.zeros((len(samples), max((len(sample[2]) for sample in samples), default=1)))
    for row, sample in zip(values, samples, strict=True):
        row[: len(sample[2])] = sample[2]
    stamps, channels = [sample[0] for sample in samples], [numbers[sample[1]] for sample in samples]
    return Samples(np.array(stamps, np.int64), np.array(channels, np.int64), values)


class SampleStream:
    """The samples that `bindings` find in a log. Making one checks every topic and field.

    `channels` gives the samples' channel numbers: it is `Estimator.channels`, or by default the bindings'.
    Unless it is `quiet`, the log is warned of their clocks and frames.
    """

    def __init__(
        self,
        log: Log,
        bindings: Sequence[Binding],
        remaps: Mapping[str, str] | None = None,
        channels: Sequence[str] | Mapping[str, int] = (),
        quiet: bool = False,
        finds_origin: bool = True,
    ) -> None:
        self.log, self._quiet = log, quiet
        bindings = [each for each in bindings if not each.may_be_silent or self._is_recorded(each, remaps)]
        names = {binding.channel: log.find(binding.topic, remaps, binding.key) for binding in bindings}
        stamps: dict[str, dict[str, str]] = {name: {} for name in names.values()}
        for binding in bindings:
            log.expect(
                names[binding.channel],
                binding.message_type,
                binding.settings.period or common_period(binding.context),
            )
            stamps[names[binding.channel]][binding.settings.stamp] = binding.settings.stamp_unit
        sources = {name: log.source(name, units) for name, units in stamps.items()}
        self.topics = {channel: log.topic(name) for channel, name in names.items()}
        self.skipped: dict[str, Counter[str]] = {channel: Counter() for channel in self.topics}
        self.first_faults: dict[tuple[str, str], str] = {}  # by channel and reason
        self.messages_read: Counter[str] = Counter()  # by topic
        self._width = max((binding.width for binding in bindings), default=1)
        numbers = list(channels or self.topics)
        self._columns = {
            binding.channel: (numbers.index(binding.channel), [0.0] * (self._width - binding.width))
            for binding in bindings
        }
        self._recorded = RecordedFrames(log, next((each.context for each in bindings), None), remaps)
        self.frames = self._recorded.frames
        self.members: Counter[str] = Counter()  # by channel: the readings beyond one for each message
        self._routes: dict[str, tuple[Source, list[tuple[str, Reader]]]] = {}
        for name, source in sources.items():
            shared = [binding.moved_to(name) for binding in bindings if names[binding.channel] == name]
            self._routes[name] = source, [(each.channel, self._reader(each, source, shared)) for each in shared]
        self._clocks = Clocks(bindings, self._keep, self._skip)
        self._stamps: list[int] = []
        self._numbers: list[int] = []
        self._values: list[float] = []
        self._parts: list[Samples] = []  # of the present chunk, before those three
        self._singly, self._wait = 0, _LEAST_WAIT
        self._holes = Holes()
        self._checks: dict[str, MessageChecks] = {}  # by topic
        self._early_fixes = dict.fromkeys(fixes_of(bindings), 0)  # by channel, how many came before the origin
        if self.frames.is_provisional and self._early_fixes and finds_origin:
            self._find_origin(bindings, remaps)

    @property
    def message_count(self) -> int:
        """How many messages the log says that it has on the bound topics."""
        return sum(topic.count for topic in set(self.topics.values()))

    @property
    def readers(self) -> list[Reader]:
        return [reader for _, feeds in self._routes.values() for _, reader in feeds]

    @property
    def causes(self) -> list[Cause]:
        """What `check_messages` has found so far."""
        return [cause for checks in self._checks.values() for cause in checks.causes]

    @property
    def is_checking(self) -> bool:
        """Whether a check of the messages has yet to pass."""
        return any(checks.quiet_until < math.inf for checks in self._checks.values())

    def check_messages(self, problem: Problem) -> None:
        """Have the messages checked against physics and themselves, as they are read."""
        for name, (_, feeds) in self._routes.items():
            self._checks[name] = MessageChecks(problem, [reader for _, reader in feeds])

    def chunks(self) -> Iterator[Samples]:
        """Read the log, once, in parts of a bounded size."""
        names = list(self._routes)
        if (batches := self.log.batches(names, _CHUNK)) is not None:
            for batch in batches:
                self._convert_batch(batch)
                self._check_batch(batch)
                yield self._take_chunk()
        else:
            records = self.log.records(names)
            while part := list(itertools.islice(records, _CHUNK)):
                self._convert(part)
                self._check_records(part)
                if len(part) == _CHUNK:
                    yield self._take_chunk()
        self._finish()
        last = self._take_chunk()
        if self._holes.count and not self._quiet:
            self.log.warn(self._holes.describe())
        yield last

    def read_all(self) -> Samples:
        return Samples(*map(np.concatenate, zip(*self.chunks(), strict=True)))

    def _is_recorded(self, binding: Binding, remaps: Mapping[str, str] | None) -> bool:
        try:
            return bool(self.log.find(binding.topic, remaps, binding.key))
        except InputError:
            self.log.warn(f"The recording has no '{binding.topic}', so {binding.key} keeps its `value`.")
            return False

    def _find_origin(self, bindings: Sequence[Binding], remaps: Mapping[str, str] | None) -> None:
        """Run the estimator as far as the fix that places the frame, as the node would."""
        assert bindings[0].context
        problem = Problem(bindings[0].context)
        origin, estimator, names = Origin(problem), Estimator(problem), list(problem.settings.channels)
        ahead = SampleStream(self.log, bindings, remaps, names, quiet=True, finds_origin=False)
        for chunk in ahead.chunks():
            done = 0
            for row in np.flatnonzero(
                np.isin(chunk.channels, [names.index(name) for name in origin.fixes])
            ).tolist():
                estimator.add_batch(*(part[done:row] for part in chunk))
                done, channel = row + 1, names[chunk.channels[row]]
                assert ahead.frames.plane
                origin.moved(estimator, ahead.frames.plane, int(chunk.stamps[row]), channel, chunk.values[row])
                if origin.plane:
                    self.frames.place(origin.plane)
                    return
                self._early_fixes[channel] += 1
            estimator.add_batch(*(part[done:] for part in chunk))

    def _reader(self, binding: Binding, source: Source, others: Sequence[Binding]) -> Reader:
        found = self.topics[binding.channel].type
        meaning = meaning_for(binding)
        locate = source.locator(meaning) if isinstance(source, CsvTopic) else source.locate
        reader = Reader(binding, found, locate, source.fields, self.frames, others)
        if isinstance(source, CsvTopic):
            for path in reader.paths:
                if text := source.unit_warning(path, meaning(path), reader.scaling.factors.get(path, 1.0)):
                    self.log.warn(text)
        if binding.stated_paths and reader.paths != binding.stated_paths:
            self.log.warn(
                f"{binding.key} expects a {binding.message_type}, but '{binding.topic}' holds a {found}, so it "
                f"reads {', '.join(reader.paths)}. If that is right, say so in {binding.key}.fields."
            )
        return reader

    def _check_records(self, records: Iterable[tuple[int, str, Any]]) -> None:
        if waiting := {name: checks for name, checks in self._checks.items() if checks.quiet_until < math.inf}:
            for received, topic, record in records:
                if (checks := waiting.get(topic)) and not checks.quiet_from <= received < checks.quiet_until:
                    with contextlib.suppress(BadMessage):
                        checks.see(self._routes[topic][0].decode(record), received)

    def _check_batch(self, batch: Batch) -> None:
        """Do the same, and pass over the messages in a check's quiet times at once."""
        for name, checks in self._checks.items():
            if checks.quiet_until < math.inf and name in batch.names:
                own = batch[np.flatnonzero(batch.topics == batch.names.index(name))]
                times, index = own.received.tolist(), 0
                while index < len(times):
                    if not checks.quiet_from <= times[index] < checks.quiet_until:
                        self._check_records(own[index : index + 1])
                    index = bisect.bisect_left(times, checks.quiet_until, index + 1)

    def _end_part(self) -> None:
        values = np.array(self._values).reshape(-1, self._width)
        self._parts.append(Samples(_as_stamps(self._stamps), np.array(self._numbers, np.int64), values))
        self._stamps, self._numbers, self._values = [], [], []

    def _take_chunk(self) -> Samples:
        self._end_part()
        parts, self._parts = self._parts, []
        chunk = Samples(*map(np.concatenate, zip(*parts, strict=True)))
        self._holes.add(chunk.stamps)
        return chunk

    def _convert_batch(self, batch: Batch) -> None:
        """A plan that does not reach the batch's end is tried again ever more rarely."""
        while len(batch):
            if self._singly:
                done = self._convert(batch[: self._singly])
                self._singly -= done
            elif (done := self._convert_in_bulk(batch)) < len(batch):
                self._singly, self._wait = self._wait, min(2 * self._wait, _LONGEST_WAIT)
            else:
                self._wait = _LEAST_WAIT
            batch = batch[done:]

    def _convert_in_bulk(self, batch: Batch) -> int:
        """Return how many of the messages are done."""
        numbers, done, unselected = (
            {channel: number for channel, (number, _) in self._columns.items()},
            0,
            Counter[str](),
        )
        plan = Plan(batch, self._routes, self._clocks, numbers, self._width)
        for start, end in plan.runs:
            done += self._convert(batch[done:start])
            if not plan.holds:
                break
            self._end_part()
            self._parts.append(Samples(*plan.take(start, end, unselected)))
            counts, done = np.bincount(batch.topics[start:end]).tolist(), end
            self.messages_read += Counter(dict(zip(batch.names, counts, strict=False)))
        else:
            done += self._convert(batch[done:]) if plan.runs else 0
        for channel, count in (+unselected).items():
            self.skipped[channel][NOT_SELECTED] += count
        return done

    def _convert(self, records: Iterable[tuple[int, str, Any]]) -> int:
        """Read messages singly, and return their number."""
        topics, add = [], self._clocks.add
        for received, topic, record in records:
            topics.append(topic)
            source, feeds = self._routes[topic]
            try:
                message = source.decode(record)
            except BadMessage as fault:
                for channel, _ in feeds:
                    self._skip(channel, fault)
                continue
            for channel, reader in feeds:
                if reader.is_many:
                    self._convert_members(channel, reader, message, received)
                    continue
                try:
                    sample = reader.read(message, received)
                except BadMessage as fault:
                    self._skip(channel, fault)
                    continue
                if sample is None:
                    self.skipped[channel][NOT_SELECTED] += 1
                else:
                    add(sample[0], channel, sample[1], received, reader.unit)
        self.messages_read.update(topics)
        return len(topics)

    def _convert_members(self, channel: str, reader: Reader, message: Any, received: int) -> None:
        readings = reader.read_members(message, received)
        self.members[channel] += len(readings) - 1
        for reading in readings:
            if isinstance(reading, BadMessage):
                self._skip(channel, reading)
            elif reading is None:
                self.skipped[channel][NOT_SELECTED] += 1
            else:
                self._clocks.add(reading[0], channel, reading[1], received, reader.unit)

    def _keep(self, stamp: int, channel: str, values: list[float], received: int) -> None:
        if self._early_fixes.get(channel):
            self._early_fixes[channel] -= 1
            self.skipped[channel][NO_ORIGIN] += 1
            return
        number, padding = self._columns[channel]
        self._stamps.append(stamp)
        self._numbers.append(number)
        self._values += values
        self._values += padding

    def _finish(self) -> None:
        self._clocks.finish()
        for name, (_, feeds) in self._routes.items():
            if (lost := self.log.topic(name).count - self.messages_read[name]) > 0:
                self.messages_read[name] += lost
                for channel, _ in feeds:
                    self.skipped[channel][UNREADABLE] += lost
        for _, feeds in () if self._quiet else self._routes.values():
            for channel, reader in feeds:
                if reader.is_point_on_body:
                    self._recorded.catch_up(-(2**63))
                for text in [*(fault.text for _, fault in self._clocks.faults(channel)), *reader.remarks.values()]:
                    self.log.warn(text)

    def _skip(self, channel: str, fault: BadMessage) -> None:
        self.skipped[channel][fault.reason] += 1
        if str(fault):
            self.first_faults.setdefault((channel, fault.reason), str(fault))


def common_period(settings: Settings | None) -> float:
    """The period that the settings state elsewhere serves for any other table without times, such as a truth."""
    channels = settings.channels.values() if settings else ()
    periods = {each.period for each in channels if each.period}
    return periods.pop() if len(periods) == 1 else 0.0


def _as_stamps(stamps: list[int]) -> NDArray[np.int64]:
    try:
        return np.array(stamps, np.int64)
    except OverflowError:  # the estimator counts a stamp at the limit as invalid
        return np.array([min(max(stamp, -(2**63)), 2**63 - 1) for stamp in stamps], np.int64)
