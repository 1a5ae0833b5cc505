"""Judge each channel's clock against the others and against the times of arrival, and mend one that is wrong.

The channels share a common clock, which need not be that of the arrivals: it may be a simulator's, or count from
boot. A sample whose stamp does not fit it is in doubt, and is held back if it could do harm. If the other channels
go the same way, the common clock has moved, and all pass as they are. If they do not, this one's clock is wrong.
"""

from collections.abc import Callable, Iterator, Sequence

from observer_nodes.messages.bindings import Binding
from observer_nodes.messages.clock import JITTER, PROOF, Clock, Doubt, Fault, Sample, in_words
from observer_nodes.messages.fields import BadMessage
from observer_nodes.messages.stamps import SECOND, UNSTAMPED
from observer_nodes.settings.channels import SensorSettings

Sink = Callable[[int, str, list[float], int], None]  # takes a stamp, a channel, values and the time of arrival

_START = SECOND  # how long a channel that has not been heard yet may still turn out to be the right one
_LONGEST_LATENCY = 5 * SECOND
_MOST_IN_FLIGHT = 10  # messages of one channel. A longer lag is not the time that it takes to make one.
_ABSURD = 86_400 * SECOND
_MOST_HELD = 10_000
_PATIENCE = 3 * SECOND // 4  # with a held sample: long enough for proof, and short enough to rewind to it


class Clocks:
    """Samples go to `sink`, at once unless they are in doubt. `skip` is told of each that never will.

    A lag up to `estimator.rewind_window`, or a second if that is more, is an ordinary latency.
    """

    def __init__(self, bindings: Sequence[Binding], sink: Sink, skip: Callable[[str, BadMessage], None]) -> None:
        self._clocks = {binding.channel: Clock(binding) for binding in bindings}
        self._sink, self._skip = sink, skip
        windows = [binding.context.estimator.rewind_window for binding in bindings if binding.context]
        self._latency = round(max([1.0, *windows]) * SECOND)
        self._held: list[Sample] = []
        self._early: list[Sample] = []  # without stamps, from before the common clock is known
        self._unstamped: set[str] = set()
        self._plain: dict[str, Clock] = {}  # empty while any sample waits or is in doubt
        self._started = 0
        self._is_settled = False  # whether the common clock has been chosen
        self._set_common(0)

    @property
    def is_holding(self) -> bool:
        return bool(self._held or self._early) or any(clock.unread for clock in self._clocks.values())

    def add(self, stamp: int, channel: str, values: list[float], received: int, unit: str = "") -> None:
        """Take a sample. `unit` is the one in which its stamp was read, if that was a bare number."""
        clock, lead = self._plain.get(channel), stamp - received
        if clock and self._low <= lead <= self._high and not clock.offset:
            clock.gap, clock.heard, clock.lead, clock.stamp = received - clock.heard, received, lead, stamp
            clock.count += 1
            self._sink(stamp, channel, values, received)
            return
        self._started = self._started or received
        self.advance(received)
        clock, sample = self._clocks[channel], Sample(stamp, channel, values, received)
        if unit == UNSTAMPED:
            self._unstamped.add(channel)
            self._early.append(sample)
            self.advance(received)
        else:
            if not clock.unit:
                clock.learn_unit(sample, unit, received)
            clock.unread.append(sample)
            self._read(clock)
        clocks = self._clocks.values()
        is_calm = not self._early and not any(each.doubt or each.unread for each in clocks)
        self._plain = {each.binding.channel: each for each in clocks if is_calm and each.is_plain}

    def plain_leads(self, channel: str) -> tuple[int, int] | None:
        """Return the least and the greatest lead with which a sample passes `add` as it is, if any does."""
        clock = self._plain.get(channel)
        return (self._low, self._high) if clock and not clock.offset else None

    def count_plain(self, channel: str, count: int, stamp: int, arrivals: Sequence[int]) -> None:
        """Do as `add` for so many such samples, without the sink. `arrivals` are of the last two, or of the one."""
        clock = self._clocks[channel]
        before, clock.heard = (clock.heard, *arrivals)[-2:]
        clock.gap, clock.lead, clock.stamp = clock.heard - before, stamp - clock.heard, stamp
        clock.count += count

    def advance(self, now: int) -> None:
        """Let go of the samples that need wait no longer at this time of arrival."""
        for clock in self._clocks.values():
            if clock.unread:
                clock.learn_unit(clock.unread[-1], "", now)
                self._read(clock)
            if clock.doubt:
                self._decide(clock, now)
        if self._early and not self._is_too_early(now):
            self._release_unstamped()

    def _release_unstamped(self) -> None:
        """Times of arrival do not count against a simulator's clock or a boot clock. They are put on it."""
        samples, self._early = self._early, []
        for sample in samples:
            if abs(self._common) > _ABSURD:
                self._sink(*self._stamped(sample))
            else:
                clock = self._clocks[sample.channel]
                clock.learn_unit(sample, "", sample.received)
                self._judge(clock, sample)

    def _stamped(self, sample: Sample) -> Sample:
        fitting = [
            each for each in self._clocks.values() if each.base is not None and self._low <= each.lead <= self._high
        ]
        latest = max(fitting, key=lambda each: each.heard, default=None)
        return sample._replace(stamp=sample.received + (latest.lead if latest else self._common))

    def finish(self) -> None:
        """No more samples will come."""
        self.advance(max((clock.heard for clock in self._clocks.values()), default=0) + _ABSURD)

    def faults(self, channel: str) -> Iterator[tuple[str, Fault]]:
        """Yield each kind of fault that a channel's clock has shown."""
        clock = self._clocks[channel]
        yield from clock.faults.items()
        if clock.shift is not None and not self._is_wronged(clock):
            yield "clock", Fault(clock.describe_mending(), clock.heard)
        elif clock.count and clock.shift is None and any(map(self._is_wronged, self._clocks.values())):
            key = clock.binding.key
            text = (
                f"The clock of {key} is {in_words(self._common)} the times of arrival, and another channel's is "
                "not. It came first, so the estimates follow it. Synchronise it, or set "
                f"{key}.time_offset: {(clock.offset - self._common) / SECOND:.3f} or {key}.stamp: received."
            )
            yield "clock", Fault(text, clock.heard)

    def _is_wronged(self, clock: Clock) -> bool:
        """Whether it is mended although it alone agrees with the times of arrival."""
        return clock.shift is not None and bool(self._common) and abs(clock.lead) <= JITTER

    def _set_common(self, lead: int) -> None:
        """On another clock than the arrivals', the channel that leads may just have the least latency."""
        self._common = 0 if abs(lead) <= JITTER else lead
        self._low, self._high = self._common - self._latency, self._common + (SECOND if self._common else JITTER)

    def _read(self, clock: Clock) -> None:
        if not clock.unit and len(clock.unread) < _MOST_HELD:
            return
        samples, clock.unread = clock.unread, []
        for sample in samples:
            self._judge(clock, clock.counted(sample) if clock.unit else sample)

    def _judge(self, clock: Clock, sample: Sample) -> None:
        lead, is_new, step = clock.lead_of(sample, self._common), not clock.count, sample.stamp - clock.stamp
        is_abrupt = is_new or abs(lead - clock.lead) > JITTER
        clock.gap = 0 if is_new else sample.received - clock.heard
        clock.heard, clock.lead, clock.stamp = sample.received, lead, sample.stamp
        clock.count += 1
        if clock.shift is not None:
            if not (self._low + self._common) // 2 <= lead <= (self._high + self._common) // 2:
                self._sink(*clock.mended(sample, step, self._common))
                return
            clock.faults |= dict(self.faults(sample.channel))
            clock.shift = None
        if self._low <= lead <= self._high:
            self._release_strays(clock, clock.heard)
            clock.doubt, self._is_settled = None, True
            if clock.base is None:
                clock.base, clock.based = lead, sample.received
            self.advance(sample.received)
            self._sink(*sample)
            return

        doubt = clock.doubt = clock.doubt or Doubt(sample, lead, is_abrupt, not is_new and step < 0)
        doubt.count += 1
        # A creeping clock does no harm yet, and nor does a backlog, whose stamps only fall behind.
        is_backlog = lead < self._low and clock.base is not None and step >= 0 and not doubt.went_back
        if (doubt.is_abrupt and not is_backlog) or abs(lead - self._common) > _ABSURD:
            self._held.append(sample)
        else:
            self._release_strays(clock, clock.heard)
            self._sink(*sample)
        self._decide(clock, sample.received)

    def _decide(self, clock: Clock, now: int) -> None:
        doubt = clock.doubt
        assert doubt
        witnesses = [other for other in self._clocks.values() if self._stands_against(other, clock, now)]
        # A clock that has agreed with the arrivals needs no witness against a date that is days off.
        is_absurd = not self._common and clock.base is not None and abs(clock.lead) > _ABSURD
        if len(self._held) > _MOST_HELD or not (witnesses or is_absurd):
            if not (clock.is_running(now) or self._held):
                clock.doubt = None
            elif self._is_too_early(now):
                return
            elif self._early and not self._is_settled and abs(clock.lead) <= _ABSURD:
                self._release_unstamped()  # which may then stand against it
            else:
                self._move_common(clock, now)
        elif is_absurd or any(other.heard - doubt.first.received >= JITTER for other in witnesses):
            if doubt.count >= 3 and clock.heard - doubt.first.received >= PROOF:
                self._convict(clock, max((other.lead for other in witnesses), default=self._common))
            self._release_strays(clock, now - _PATIENCE)
            if not clock.is_running(now) and clock.base is not None:
                self._release_strays(clock, clock.heard)
                clock.doubt = None

    def _is_too_early(self, now: int) -> bool:
        """At the start, the choice of the common clock waits a little for all channels to speak, and to agree."""
        if self._is_settled or abs(now - self._started) >= _START or len(self._held) > _MOST_HELD:
            return False
        leads = [clock.lead for clock in self._clocks.values() if clock.count]
        is_whole = all(clock.count or name in self._unstamped for name, clock in self._clocks.items())
        is_reading = any(clock.unread for clock in self._clocks.values())
        return not is_whole or is_reading or max(leads, default=0) - min(leads, default=0) > self._latency

    def _stands_against(self, witness: Clock, suspect: Clock, now: int) -> bool:
        """Whether a channel has kept to the common clock, and has not gone half as far as the suspect."""
        if witness.base is None or witness.doubt or witness.shift is not None or not witness.is_running(now):
            return False
        if self._common and witness.heard - witness.based < PROOF:
            return False  # it may not keep pace with the arrivals at all
        move = suspect.lead - (self._common if suspect.base is None else suspect.base)
        return 2 * (witness.lead - witness.base) * move < move * move

    def _convict(self, clock: Clock, witnessed: int) -> None:
        """`witnessed` is the lead of the promptest other channel."""
        doubt, lag, key = clock.doubt, witnessed - clock.lead, clock.binding.key
        assert doubt
        span, rise = clock.heard - doubt.first.received, clock.stamp - doubt.first.stamp
        is_behind = clock.lead < self._low
        if -JITTER <= lag <= self._latency:
            self._move_common(clock, clock.heard)
        elif is_behind and span // 4 < clock.lead - doubt.lead < _ABSURD:  # a backlog that catches up
            self._release_strays(clock, clock.heard)
            clock.doubt = Doubt(
                doubt.first._replace(stamp=clock.stamp, received=clock.heard), clock.lead, False, False
            )
        elif is_behind and not doubt.went_back and lag <= self._longest_latency(clock, rise // (doubt.count - 1)):
            doubt.is_abrupt = False
            self._release_strays(clock, clock.heard)
            text = (
                f"The stamps of {key} are {in_words(-lag)} the others' on arrival. If its clock is wrong, set "
                f"{key}.time_offset: {(clock.offset + lag) / SECOND:.3f}. If it really takes so long, raise "
                "estimator.rewind_window."
            )
            clock.faults["latency"] = Fault(text, clock.heard)
        else:
            clock.blame(self._common)
            for kind in ("latency", "stray"):
                clock.faults.pop(kind, None)
            assert clock.shift is not None
            for sample in self._take(clock, clock.heard):
                stamp, arrival = sample.stamp + clock.shift, self._on_arrival(clock, sample)
                self._sink(*sample._replace(stamp=stamp if 0 <= arrival - stamp < JITTER else arrival))

    def _longest_latency(self, clock: Clock, period: int) -> int:
        """Nothing tells a latency from a clock that is behind. The estimator can wait for an input at no cost, so
        on its topic the stamps are believed. A late sensor makes it redo its work, and must be slow to be so."""
        inputs = {each.binding.topic for each in self._clocks.values() if not each.binding.is_sensor}
        return (
            _LONGEST_LATENCY if clock.binding.topic in inputs else min(_LONGEST_LATENCY, _MOST_IN_FLIGHT * period)
        )

    def _move_common(self, suspect: Clock, now: int) -> None:
        """The common clock becomes that of the most channels, and of those the nearest to the arrivals'."""
        heard = [each for each in self._clocks.values() if each.count and each.shift is None]
        running = [each for each in heard if each.is_running(now) or not self._is_settled] or [suspect]
        groups = [[other for other in running if 0 <= each.lead - other.lead <= self._latency] for each in running]
        group = max(groups, key=lambda group: (len(group), -abs(group[0].lead)))
        self._set_common(max(each.lead for each in group))
        self._is_settled, odd = True, []
        is_steady = any(
            each.doubt
            and each.heard - each.doubt.first.received >= PROOF
            and abs(each.lead - each.doubt.lead) < JITTER
            for each in group
        )
        for each in self._clocks.values():
            if each.doubt and each in running and each not in group and is_steady:
                odd.append(each.binding.channel)
            else:
                each.base, each.based = each.lead if each in group else None, each.heard - PROOF * is_steady
                each.doubt = None
        held, self._held = self._held, [sample for sample in self._held if sample.channel in odd]
        if abs(self._common) > _ABSURD:
            held, self._early = [*held, *map(self._stamped, self._early)], []
        for sample in sorted(held, key=lambda sample: sample.received):
            if sample.channel not in odd:
                self._sink(*sample)

    def _release_strays(self, clock: Clock, until: int) -> None:
        """Let go of held samples up to a time of arrival, which are too few to show a wrong clock."""
        for sample in self._take(clock, until):
            off, key = clock.lead_of(sample, self._common) - self._common, clock.binding.key
            text = f"A stamp from the clock of {key} was {in_words(off)} the other channels' clock"
            if off < 0 and clock.base is None and not isinstance(clock.binding.settings, SensorSettings):
                # An input that is published once may be of any age.
                self._sink(*sample._replace(stamp=self._on_arrival(clock, sample) - self._latency))
            elif off > SECOND or off < -_ABSURD:
                fix = f", and its time of arrival was used. If that recurs, set {key}.stamp: received."
                clock.faults["stray"] = Fault(text + fix, sample.received)
                self._sink(*sample._replace(stamp=self._on_arrival(clock, sample)))
            elif off < 0 and clock.doubt and clock.doubt.went_back:  # a run of these would pass for a looping bag
                self._skip(
                    sample.channel, BadMessage("bad_stamp", f"its stamp went back, to {in_words(off)} the others'")
                )
            else:
                self._sink(*sample)

    def _on_arrival(self, clock: Clock, sample: Sample) -> int:
        return sample.received + self._common - clock.offset

    def _take(self, clock: Clock, until: int) -> list[Sample]:
        """Remove a channel's held samples up to a time of arrival, and any from before that time went back."""
        taken: list[Sample] = []
        kept: list[Sample] = []
        for sample in self._held:
            is_due = sample.channel == clock.binding.channel and not until < sample.received <= clock.heard
            (taken if is_due else kept).append(sample)
        self._held = kept
        return taken
