"""Fit noise levels and gains on recordings, and judge the result on data that the fit did not see."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from observer_nodes.compiler.link import Array
from observer_nodes.errors import InputError
from observer_nodes.estimator.program import Program
from observer_nodes.logs import Samples
from observer_nodes.problem import Problem
from observer_nodes.progress import progress
from observer_nodes.settings import Settings
from observer_nodes.simulation.workers import Workers
from observer_nodes.tuning.fit import Tally, tally
from observer_nodes.tuning.recording import Recording
from observer_nodes.tuning.search import minimise
from observer_nodes.tuning.variables import Variables

HELD_OUT = 0.3  # of each log, at its end, unless whole logs are held out
MOST_FACTOR = 1000.0
_LEAST_SAMPLES = 50
_PULL = 1e-4  # towards the start, per squared logarithm, so that a number which the data do not show stays put
# Scaling all noise alike leaves the error as it is. This much of the likelihood keeps the covariance honest.
_LIKELIHOOD_WEIGHT = 0.1
_DIGITS = 3


@dataclass(frozen=True)
class Tuned:
    settings: Settings
    changes: dict[str, tuple[Any, Any]]  # before and after, by key
    at_limit: list[str]  # the keys that would have gone further
    unjudged: list[str]  # the noise levels that only a fit by error can judge
    fitted: tuple[Tally, Tally]  # before and after
    held_out: tuple[Tally, Tally]


class _Judge:
    """Tallies a recording, from some estimate on, under changed settings."""

    def __init__(self, settings: Settings, parts: Sequence[tuple[Recording, int]], settle: float) -> None:
        self._settings, self._parts, self._settle = settings, parts, settle
        self._problem: Problem | None = None

    def __call__(self, task: tuple[dict[str, Any], int]) -> Tally:
        values, (recording, start) = task[0], self._parts[task[1]]
        self._problem = self._problem or Problem(self._settings)
        try:
            return tally(self._problem.retuned(self._settings.updated(values)), recording, self._settle, start)
        except InputError:  # the observer refuses these numbers
            return Tally(surprise=math.nan, squared_error=math.nan)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_problem": None}  # its generated code cannot travel


def tune(
    problem: Problem,
    recordings: Sequence[Recording],
    held_out: Sequence[Recording] = (),
    *,
    by_error: bool = False,
    patterns: Sequence[str] = (),
    settle: float = 0.0,
    workers: Workers = Workers(),  # noqa: B008
) -> Tuned:
    """Fit on `recordings`. Without any `held_out`, on the first part of each, and hold out the rest."""
    settings, variables = problem.settings, Variables(Program(problem), patterns, by_error)
    if held_out:
        parts = [(recording, 0) for recording in [*recordings, *held_out]]
    else:
        heads = [_head(recording) for recording in recordings]
        starts = [int(np.sum(head.samples.channels >= len(settings.inputs))) for head in heads]
        parts = [*((head, 0) for head in heads), *zip(recordings, starts, strict=True)]
    fitted, unseen = range(len(recordings)), range(len(recordings), len(parts))

    with progress("tuning", "settings") as bar, workers.mapping(_Judge(settings, parts, settle)) as apply:

        def judge(candidates: Sequence[dict[str, Any]], numbers: range) -> list[Tally]:
            tallies = apply([(values, number) for values in candidates for number in numbers])
            totals = [sum((next(tallies) for _ in numbers), Tally()) for _ in candidates]
            bar.update(len(candidates))
            return totals

        def costs(points: Sequence[Array]) -> Array:
            totals = judge([variables.values(point) for point in points], fitted)
            return np.array([cost(total, by_error) for total in totals]) + _PULL * np.sum(np.square(points), axis=1)

        before = [judge([{}], numbers)[0] for numbers in (fitted, unseen)]
        _check_enough(before[0], "to fit on", by_error)
        _check_enough(before[1], "held out", by_error)
        point = minimise(costs, variables.size, variables.groups, math.log(MOST_FACTOR))
        start, end = variables.values(0 * point, _DIGITS), variables.values(point, _DIGITS)
        values = {key: value for key, value in end.items() if value != start[key]}
        after = [judge([values], numbers)[0] for numbers in (fitted, unseen)]

    inner = variables.values(np.clip(point, *np.log([2 / MOST_FACTOR, MOST_FACTOR / 2])), _DIGITS)
    given = variables.values(0 * point)
    return Tuned(
        settings.updated(values),
        {key: (given[key], values.get(key, given[key])) for key in given},
        [key for key in end if end[key] != inner[key]],
        variables.unjudged,
        (before[0], after[0]),
        (before[1], after[1]),
    )


def cost(total: Tally, by_error: bool) -> float:
    result = math.log(total.rmse + 1e-300) + _LIKELIHOOD_WEIGHT * total.misfit if by_error else total.misfit
    return math.inf if math.isnan(result) else result


def _head(recording: Recording) -> Recording:
    count = round((1 - HELD_OUT) * len(recording.samples.stamps))
    stamps, channels, values = recording.samples
    return dataclasses.replace(recording, samples=Samples(stamps[:count], channels[:count], values[:count]))


def _check_enough(total: Tally, purpose: str, by_error: bool) -> None:
    if (count := total.compared if by_error else total.samples) < _LEAST_SAMPLES:
        raise InputError(
            f"There are {count} estimates {purpose}{' that have a truth' * by_error}, and tuning needs "
            f"{_LEAST_SAMPLES}. Give longer logs or a shorter --settle. `replay` shows what is dropped."
        )
