"""Watch a run in stretches, and hold a trial of mends on one that shows a disagreement."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from observer_nodes.causes.cause import Cause
from observer_nodes.causes.fit import Series
from observer_nodes.causes.mends import Channels, Mend
from observer_nodes.causes.rerun import Rerun, Work
from observer_nodes.causes.stretch import BLOCKS, Integers, Outcomes, Start, Stretch
from observer_nodes.causes.symptoms import SMOOTH, disagreement, hinted_mends
from observer_nodes.causes.trial import Trial, candidates
from observer_nodes.causes.wording import Wording
from observer_nodes.compiler.link import Array
from observer_nodes.estimator import Estimator
from observer_nodes.estimator.program import Program
from observer_nodes.messages.reader import Reader

# A stretch ends with this many samples, which bounds memory and work. Or else once it has both lasted long enough
# for a vehicle to turn and change its speed, and has enough readings to show a slow plant's dynamics.
_MOST_SAMPLES, _LONG_ENOUGH, _ENOUGH_READINGS = 20_000, 90 * 10**9, 500
_FIRST_PREVIEW = 15 * 10**9  # ns into the first stretch, and again whenever that time has doubled
_LEAST_READINGS = 4 * BLOCKS  # for a trial on a stretch that has not ended
_LEAST_BLOCKS = 3  # that show a disagreement. A trial would not name what shows in fewer.
_LATE_ONSET = BLOCKS // 4  # blocks without a disagreement, after which a trial begins where that does
# After each trial that changes nothing, so many times as many stretches are passed over, up to some hours' worth.
_BACK_OFF, _LONGEST_PAUSE = 4, 256
_MUCH_WORSE = 4.0  # times the size of the innovations at any such trial, for which none is passed over


class Inquiry:
    """Give it all samples and rows, and go through `review` whenever `is_due`.

    `readers` gives those of the channels that have had a message. `piece` is the most samples between two yields.
    A run that `is_resumed` does not start as its settings say.
    """

    def __init__(
        self,
        program: Program,
        readers: Callable[[], Sequence[Reader]],
        piece: int = _MOST_SAMPLES,
        is_resumed: bool = False,
    ) -> None:
        problem, self._is_resumed = program.problem, is_resumed
        self._problem, self._readers, self._piece = problem, readers, piece
        self._series, self._inputs = Series(problem), len(problem.description.inputs)
        offsets = [channel.time_offset for channel in problem.settings.channels.values()]
        self._offsets = np.array([round(offset * 1e9) for offset in offsets], np.int64)
        self._is_reading = np.array([False] * self._inputs + [not s.when for s in problem.description.sensors])
        self._samples: list[tuple[Integers, Integers, Array]] = []
        self._rows: list[Outcomes] = []
        self._count = self._readings = 0
        self._start: Start | None = None
        self._origin: int | None = None  # the first estimate's stamp
        self._before: Stretch | None = None
        self._spare: Estimator | None = None
        self._mend: Mend | None = None  # that of the cause, once a whole stretch has shown it
        self._preview_after = _FIRST_PREVIEW
        self._pause = self._passed = 0  # stretches to pass over, and how many have been
        self._worst = 0.0
        self._known: Channels | None = None
        searches = program.build.reconsider is not None
        self._followed = {SMOOTH} if searches else set()  # under a wrong mend, a search takes very long
        self.cause: Cause | None = None

    def add_rows(self, rows: NDArray[np.void]) -> None:
        """Take the estimates that followed sensors' samples."""
        if len(rows):
            self._rows.append(live := Outcomes.of(rows))
            if self._origin is None:
                self._origin = int(live.stamps[0])
                self._start = Start(live.states[0], live.spreads[0]) if self._is_resumed else None

    def add_samples(self, stamps: Integers, channels: Integers, values: Array) -> None:
        if len(stamps):
            self._samples.append((stamps + self._offsets[channels], channels, values))
            self._count += len(stamps)
            self._readings += int(np.count_nonzero(self._is_reading[channels]))

    @property
    def is_due(self) -> bool:
        """Whether a stretch has ended."""
        if self._count >= _MOST_SAMPLES or self._readings < _ENOUGH_READINGS:
            return self._count >= _MOST_SAMPLES
        return self._duration >= _LONG_ENOUGH

    @property
    def is_worth_a_preview(self) -> bool:
        """Whether it is time to look at the first stretch so far, for those who wait for a word."""
        return not self._before and self._readings >= _LEAST_READINGS and self._duration >= self._preview_after

    @property
    def _duration(self) -> int:
        return int(self._samples[-1][0][-1]) - self._first_stamp

    @property
    def _first_stamp(self) -> int:
        """Of a reading, since an input's held value may be far older."""
        return next(int(own[0]) for stamps, of, _ in self._samples if len(own := stamps[self._is_reading[of]]))

    def review(self, is_explained: bool) -> Work[None]:
        """Forget the stretch that has ended. Judge it first, unless another cause is known."""
        whole, count = self._gather(), min(self._count, _MOST_SAMPLES)
        if whole is None:
            self._keep(None)
            return
        if self._readings >= _ENOUGH_READINGS:
            has_enough = np.cumsum(self._is_reading[whole.channels]) >= _ENOUGH_READINGS
            ends = np.flatnonzero(has_enough & (whole.stamps >= self._first_stamp + _LONG_ENOUGH))
            count = min(count, int(ends[0]) + 1) if len(ends) else count
        stretch, rest = whole.split(count, self._inputs)
        self._keep(rest)
        yield
        if not is_explained:
            yield from self._judge(stretch, has_ended=True)
        self._before = stretch

    def preview(self) -> Work[None]:
        """Judge the stretch so far, as at the end of a recording."""
        if self._readings >= _LEAST_READINGS and (stretch := self._gather()):
            self._preview_after = 2 * max(self._duration, self._preview_after)
            yield from self._judge(stretch, has_ended=False)

    def _gather(self) -> Stretch | None:
        if not self._rows:
            return None
        stamps, channels, values = map(np.concatenate, zip(*self._samples, strict=True))
        return Stretch(stamps, channels, values, Outcomes.joined(self._rows), self._start)

    def _keep(self, rest: Stretch | None) -> None:
        self._samples, self._rows, self._count, self._readings = [], [], 0, 0
        if rest:
            self._start, self._count = rest.start, len(rest.stamps)
            self._readings = int(np.count_nonzero(self._is_reading[rest.channels]))
            self._samples = [(rest.stamps, rest.channels, rest.values)] * bool(self._count)
            self._rows = [rest.live.where(slice(max(len(rest.live.stamps) - self._count, 0), None))]

    def _judge(self, stretch: Stretch, has_ended: bool) -> Work[None]:
        if len(stretch.live.stamps) < _LEAST_READINGS or self._goes_back(stretch):
            return
        if self._mend:  # a setting that is wrong stays wrong, and a passing fault does not
            if self._has_waited(has_ended):
                if is_refuted := (yield from self._refutes(stretch, self._mend)):
                    self.cause = self._mend = None
                self._back_off(afresh=is_refuted)
            return
        suspect, size = disagreement(stretch, self._series)
        yield
        is_suspect = np.count_nonzero(suspect) >= _LEAST_BLOCKS
        if is_suspect and (size > _MUCH_WORSE * self._worst or self._has_waited(has_ended)):
            onset, before = int(np.argmax(suspect)), self._before
            if onset > _LATE_ONSET:
                before, stretch = stretch.split(onset * len(stretch.stamps) // BLOCKS, self._inputs)
            yield from self._try(stretch, before, None, has_ended)
            if has_ended:
                self._worst = max(self._worst, size)
                self._back_off(afresh=bool(self._mend))
        elif ladders := self._hints(stretch, has_ended):
            yield from self._try(stretch, self._before, ladders, has_ended)
        else:
            self.cause = None

    def _hints(self, stretch: Stretch, has_ended: bool) -> list[list[Mend]]:
        """Each is followed once."""
        self._known = self._known if self._before and self._known else Channels(self._problem, self._readers())
        hints = hinted_mends(stretch, self._known, self._series, self._followed)
        self._followed |= hints.keys() if has_ended else set()
        return [ladder for ladders in hints.values() for ladder in ladders]

    def _back_off(self, afresh: bool) -> None:
        self._pause, self._passed = 0 if afresh else min(_BACK_OFF * max(self._pause, 1), _LONGEST_PAUSE), 0

    def _has_waited(self, has_ended: bool) -> bool:
        self._passed += has_ended
        return self._passed >= self._pause + has_ended

    def _goes_back(self, stretch: Stretch) -> bool:
        """Whether time does, as in a looping bag. The samples could then not be put in order."""
        limit = self._problem.settings.estimator.max_jump * 1e9
        return bool((np.diff(stretch.live.stamps) < -limit).any())

    def _begin(self, stretch: Stretch, channels: Channels) -> Work[Rerun]:
        self._spare = self._spare or Estimator(self._problem)
        rerun = Rerun(self._spare, channels, stretch, self._piece)
        yield from rerun.begin()
        return rerun

    def _refutes(self, stretch: Stretch, mend: Mend) -> Work[bool]:
        channels = Channels(self._problem, self._readers())
        return (yield from Trial((yield from self._begin(stretch, channels)), channels).refutes(mend))

    def _try(
        self, stretch: Stretch, before: Stretch | None, ladders: list[list[Mend]] | None, has_ended: bool
    ) -> Work[None]:
        channels = Channels(self._problem, self._readers())
        rerun = yield from self._begin(stretch, channels)
        if not (results := (yield from Trial(rerun, channels).find(ladders or candidates(channels, rerun)))):
            self.cause = None
            return
        first, last = ((int(stamp) - (self._origin or 0)) * 1e-9 for stamp in stretch.live.stamps[[0, -1]])
        when = f"The samples from {max(first, 0):.0f} s to {last:.0f} s show it"
        if (
            before
            and len(before.live.stamps) >= _LEAST_READINGS
            and (yield from self._refutes(before, results[0].mend))
        ):
            if not results[0].mend.is_common:  # a model that fits worse in another part of its range, likely enough
                return
            when += ", and those before do not: it may be a passing fault, which no setting mends"
        self.cause, mend = Wording(self._problem.settings, channels, rerun).cause(results, f"{when}.")
        self._mend = mend if has_ended else None
