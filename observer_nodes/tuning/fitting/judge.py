"""Replay recordings under trial settings, on any number of workers, and say what each trial costs."""

import contextlib
import dataclasses
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from observer_nodes.compiler.link import Array
from observer_nodes.errors import InputError
from observer_nodes.problem import Problem
from observer_nodes.progress import progress
from observer_nodes.settings import Settings
from observer_nodes.simulation.workers import Workers
from observer_nodes.tuning.fitting.gaps import with_gaps
from observer_nodes.tuning.fitting.readings import member_columns
from observer_nodes.tuning.fitting.tally import Tally, tally
from observer_nodes.tuning.recording import Recording

HELD_OUT = 0.3  # of each log, at its end, unless whole logs are held out
# Many changes leave the error as it is, such as scaling all noise alike. The covariance's honesty decides those,
# and the misfit what is then left. Each counts this much of the one before.
_BESIDE_ERROR = 0.1
_FEW = 300  # so many predictions across gaps count half as much as all those of the next sample

Changes = dict[str, Any]  # settings by key
_Task = tuple[Changes, int, bool]  # the part of the data, and whether to predict across gaps too


def cost(total: Tally, by_error: bool) -> float:
    """Return what a fit makes least: the misfit or the error, and a penalty for a dishonest covariance."""
    if by_error:
        dishonesty = 0.0 if total.squared_scores is None else math.log(total.overconfidence(True) + 1e-300) ** 2
        result = math.log(total.rmse + 1e-300) + _BESIDE_ERROR * (dishonesty + _BESIDE_ERROR * total.misfit)
    else:
        excess = np.log(np.maximum(total.horizons.ratios, 1.0)) if total.horizons else np.zeros(1)
        result = total.misfit + float(np.sum(excess**2)) / len(excess)
        if (far := total.across_gaps) and far.samples:
            result += far.samples / (far.samples + _FEW) * far.misfit
    return math.inf if math.isnan(result) else result


class _Replayer:
    """Tallies a recording, from some estimate on, under changed settings."""

    def __init__(self, settings: Settings, parts: Sequence[tuple[Recording, int]], settle: float) -> None:
        self._settings, self._parts, self._settle = settings, parts, settle
        self._problems: dict[tuple[bool, ...], Problem] = {}  # by which sensors drift

    def __call__(self, task: _Task) -> Tally:
        changes, (recording, start) = task[0], self._parts[task[1]]
        try:
            settings = self._settings.updated(changes)
            if (drifting := tuple(bool(s.drift.std) for s in settings.sensors.values())) not in self._problems:
                self._problems[drifting] = Problem(settings)
            if any(offsets := [channel.time_offset for channel in settings.channels.values()]):
                recording = recording.in_order(offsets)  # or a trial could gain by making samples too late
            total = tally(self._problems[drifting].retuned(settings), recording, self._settle, start)
            if task[2]:
                patient = dataclasses.replace(settings.estimator, max_jump=1e6)
                problem = self._problems[drifting].retuned(dataclasses.replace(settings, estimator=patient))
                recording, start = with_gaps(recording, len(settings.inputs), start, member_columns(problem))
                total.across_gaps = tally(problem, recording, self._settle, start)
            return total
        except InputError:  # the model or the observer refuses these settings
            return Tally(surprise=math.nan, squared_error=math.nan)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_problems": {}}  # their generated code cannot travel


@dataclass(frozen=True)
class Judge:
    """`fitted` and `held_out` number the parts of the data. `recordings` are the former: all that a fit may see."""

    _apply: Callable[[Sequence[_Task]], Iterator[Tally]]
    _count: Callable[[int], Any]
    by_error: bool
    fitted: range
    held_out: range
    recordings: Sequence[Recording]
    has_gaps: bool = False  # whether to judge by predictions across gaps too

    def tallies(self, trials: Sequence[Changes], parts: range) -> list[Tally]:
        found = self._apply([(changes, part, self.has_gaps) for changes in trials for part in parts])
        totals = [sum((next(found) for _ in parts), Tally()) for _ in trials]
        self._count(len(trials))
        return totals

    def tally(self, changes: Changes, parts: range) -> Tally:
        return self.tallies([changes], parts)[0]

    def costs(self, trials: Sequence[Changes]) -> Array:
        """Return each trial's cost on the fitted data."""
        return np.array([cost(total, self.by_error) for total in self.tallies(trials, self.fitted)])


@contextlib.contextmanager
def judging(
    settings: Settings,
    recordings: Sequence[Recording],
    held_out: Sequence[Recording],
    by_error: bool,
    settle: float,
    workers: Workers,
) -> Iterator[Judge]:
    """Without any `held_out`, the first part of each recording is fitted and the rest is held out."""
    fitted, unseen = recordings, [(recording, 0) for recording in held_out]
    if not held_out:
        fitted = [recording.head(1 - HELD_OUT) for recording in recordings]
        starts = [int(np.sum(head.samples.channels >= len(settings.inputs))) for head in fitted]
        unseen = list(zip(recordings, starts, strict=True))
    parts = [*((recording, 0) for recording in fitted), *unseen]
    with progress("tuning", "settings") as bar, workers.mapping(_Replayer(settings, parts, settle)) as apply:
        yield Judge(apply, bar.update, by_error, range(len(fitted)), range(len(fitted), len(parts)), fitted)
