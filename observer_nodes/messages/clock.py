"""What is known of one channel's clock, and how its stamps are mended."""

from dataclasses import dataclass
from typing import NamedTuple

from observer_nodes.messages.bindings import Binding
from observer_nodes.messages.stamps import SECOND, UNITS, unit_by_date, unit_by_pace, wrap_period

JITTER = SECOND // 4  # how much a latency may change from one message to the next
PROOF = SECOND // 2  # how long a clock must be off before it is blamed
_LONGEST_PAUSE = 5 * SECOND  # of a channel that still counts as running
_PULL = SECOND // 2  # the time constant with which mended stamps follow the times of arrival


class Sample(NamedTuple):
    stamp: int
    channel: str
    values: list[float]
    received: int


class Fault(NamedTuple):
    text: str
    seen: int  # the last time of arrival at which it showed


@dataclass
class Doubt:
    """An unbroken run of samples whose stamps do not fit the common clock."""

    first: Sample
    lead: int  # of the first
    is_abrupt: bool
    went_back: bool
    count: int = 0


class Clock:
    """A channel's lead is its stamp less its time of arrival: its clock's offset, less the latency."""

    def __init__(self, binding: Binding) -> None:
        self.binding, self.offset = binding, round(binding.settings.time_offset * SECOND)
        self.faults: dict[str, Fault] = {}  # by kind
        self.count = self.heard = self.gap = self.lead = self.stamp = 0  # the last three are the latest sample's
        self.base: int | None = None  # its lead when it first fitted the common clock
        self.based = 0  # when that was
        self.doubt: Doubt | None = None
        self.shift: int | None = None  # added to its stamps while they are mended
        self.unit = ""  # the true one of its stamps, once that is known
        self.unread: list[Sample] = []  # until then
        self._read_in = self._symptom = ""
        self._wrapped = self._first_shift = 0

    @property
    def is_plain(self) -> bool:
        """Whether its stamps are taken as they come."""
        is_counted = self.unit != self._read_in or not self.unit or self._wrapped
        return not (is_counted or self.doubt or self.shift is not None or self.base is None)

    def is_running(self, now: int) -> bool:
        return self.count > 0 and abs(now - self.heard) < min(3 * self.gap, _LONGEST_PAUSE) + SECOND

    def lead_of(self, sample: Sample, common: int) -> int:
        """`time_offset` may mend a clock or state a latency, so a stamp is right if it is so with it or without."""
        lead = sample.stamp - sample.received
        return min(lead, lead + self.offset, key=lambda each: abs(each - common))

    def learn_unit(self, sample: Sample, unit: str, now: int) -> None:
        """Set `unit` if the stamps show it by `now`. The reader took them in `unit`, which is empty for a Time."""
        first = self.unread[0] if self.unread else sample
        self._read_in = unit or self._read_in or "ns"
        elapsed, dated = sample.received - first.received, unit_by_date(sample.stamp, self._read_in, now)
        if dated or not (unit or self.unread) or abs(sample.stamp - sample.received) < JITTER:
            self.unit = dated or self._read_in
        elif elapsed >= JITTER:
            self.unit = unit_by_pace(sample.stamp - first.stamp, self._read_in, elapsed)
        elif abs(now - first.received) > _LONGEST_PAUSE:
            self.unit = self._read_in

    def counted(self, sample: Sample) -> Sample:
        """Return the sample with its stamp in the true unit, and counted on past any wrap."""
        stamp, key = sample.stamp, self.binding.key
        if stamp == sample.received:  # it had none
            return sample
        if self.unit != self._read_in:
            stamp = stamp * UNITS[self.unit] // UNITS[self._read_in]
            text = (
                f"The clock of {key} counts in {self.unit} by its times of arrival, not in {self._read_in}, "
                f"and its stamps are read so. Set the unit with {key}.stamp_unit: {self.unit}."
            )
            self.faults["unit"] = Fault(text, sample.received)
        if self.count and stamp + self._wrapped < self.stamp:
            period = wrap_period(self.stamp - self._wrapped, stamp, sample.received - self.heard, JITTER)
            if period:
                self._wrapped += period
                text = (
                    f"The clock of {key} wraps every {period / SECOND:.6g} s, and its stamps are counted on past "
                    f"that. Give its driver a wider counter, or set {key}.stamp: received."
                )
                self.faults["wrap"] = Fault(text, sample.received)
        return sample._replace(stamp=stamp + self._wrapped)

    def blame(self, common: int) -> None:
        """Begin to mend its stamps, from those in doubt on."""
        assert self.doubt
        self.shift = self._first_shift = common - self.offset - (self.stamp - self.heard)
        if self.stamp == self.doubt.first.stamp:
            self._symptom = "stands still, and is"
        elif self.base is None:
            self._symptom = "is"
        else:
            self._symptom = "jumped, and is" if self.doubt.is_abrupt else "drifts, and is"
        self.doubt = None

    def mended(self, sample: Sample, step: int, common: int) -> Sample:
        """Keep the sensor's own spacing, `step`, but let no stamp pass its arrival or stay far behind it."""
        assert self.shift is not None
        error = common - (sample.stamp + self.offset + self.shift - sample.received)
        if error < 0 or step <= 0 or (error > JITTER and step > self.gap + JITTER):
            self.shift += error
        else:  # in a backlog the error is large, and the gap is next to nothing
            self.shift += error * max(min(step, self.gap, _PULL), 0) // _PULL
        return sample._replace(stamp=sample.stamp + self.shift)

    def describe_mending(self) -> str:
        assert self.shift is not None
        key = self.binding.key
        is_steady = abs(self.shift - self._first_shift) < JITTER
        symptom = "drifts or jumps, and is" if self._symptom == "is" and not is_steady else self._symptom
        known = f"{key}.time_offset: {(self.offset + self.shift) / SECOND:.3f} or " * (symptom == "is")
        may_be_late = symptom == "is" and 0 < self.shift <= _LONGEST_PAUSE
        window = self.shift // SECOND + 2
        latency = f" If its stamps are right and that is a latency, set estimator.rewind_window: {window}."
        return (
            f"The clock of {key} {symptom} {in_words(-self.shift)} the other channels', so its stamps are "
            f"corrected from their times of arrival. Synchronise that clock, or set {known}{key}.stamp: received."
        ) + latency * may_be_late


def in_words(lead: int) -> str:
    return f"{abs(lead) / SECOND:.2f} s {'ahead of' if lead > 0 else 'behind'}"
