"""The sets of numbers that `tune` chooses from, each with a covariance as honest as the logs can show."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from observer_nodes.compiler.link import Array
from observer_nodes.symbolic.description import Description
from observer_nodes.tuning.fitting.horizons import START
from observer_nodes.tuning.fitting.judge import Changes, Judge
from observer_nodes.tuning.fitting.search import minimise
from observer_nodes.tuning.fitting.tally import Tally
from observer_nodes.tuning.fitting.variables import Variables

MOST_FACTOR = 1000.0
_LIMITS = MOST_FACTOR, MOST_FACTOR / 2  # a number between these is near the limit
_DIGITS = 3
_PULL = 1e-4  # towards the start, per squared logarithm, so that a number which the data do not show stays put
_TIE = 3e-3  # between numbers of one kind, so that they move alike unless the data tell them apart
_WORTH_RESHAPING, _WORTH_LOWERING = 0.5, 0.1  # gains in cost, for the process noise
_MOST_RAISE = math.log(3)  # of one process noise, above both its fit and its given value
_HONEST = 1.05  # a covariance within this factor is left as it is
_MOST_RESCALINGS = 10
_UNSEEN = 0.25  # of the usual innovation. A `std` below this is raised to all of it, or to its given value.


class Doubt(NamedTuple):
    """How a fit's estimate of one state compares with the old one."""

    distance: float  # in the old one's honest standard deviations
    widening: float  # of the standard deviation


@dataclass(frozen=True)
class Candidate:
    values: Changes
    widening: float  # the factor on all noise that honesty asked for
    at_limit: list[str]  # the keys that would have gone further
    whole: Tally
    held_out: Tally

    def doubts(self, old: "Candidate", description: Description) -> dict[str, Doubt]:
        """Return the states that these numbers leave less certain than the `old`, both made just honest.

        Right numbers leave none so. But old numbers whose errors do not last may just follow the samples' noise.
        Then the innovations do not bound their error, and nothing can be said.
        """
        if not (self.whole.track and old.whole.track and old.whole.horizons and old.whole.horizons.lasting.any()):
            return {}
        tracks = [np.concatenate(track) for track in (self.whole.track, old.whole.track)]
        ratios = self.whole.overconfidence(), old.whole.overconfidence()
        if len(tracks[0]) != len(tracks[1]) or not min(ratios) > 0:
            return {}
        new, given = (track[int(START * len(track)) :] for track in tracks)
        own = [state for state in description.states if not state.of_sensor]
        moves = new[:, 0] - given[:, 0]
        moves = np.where([state.angle for state in own], np.angle(np.exp(1j * moves)), moves)
        distances = np.sqrt(np.mean((moves / (ratios[1] * given[:, 1])) ** 2, axis=0))
        widenings = np.exp(np.mean(np.log(new[:, 1] / given[:, 1]), axis=0))
        return {
            state.name: Doubt(distance, widening)
            for state, distance, widening in zip(own, distances.tolist(), widenings.tolist(), strict=True)
            if widening * ratios[0] > ratios[1]
        }


def as_given(judge: Judge, base: Changes, variables: Variables, least: float = 1.0) -> Candidate:
    """Return the given numbers, with all noise scaled alike: by `least`, and further if they are dishonest."""
    candidate = _honest(judge, base, variables, math.log(least) * variables.noise)
    return replace(candidate, widening=least * candidate.widening)


def fitted(judge: Judge, base: Changes, variables: Variables) -> Candidate:
    """Return the numbers of least cost."""
    groups = variables.groups

    def costs(points: Sequence[Array]) -> Array:
        members = [np.array(points)[:, group > 0] for group in groups]
        ties = sum(np.log1p((each - each.mean(axis=1, keepdims=True)) ** 2).sum(axis=1) for each in members)
        trials = [base | variables.values(point) for point in points]
        return judge.costs(trials) + _PULL * np.sum(np.square(points), axis=1) + _TIE * ties

    point = minimise(costs, variables.size, groups, math.log(MOST_FACTOR))
    if floors := _floors_of_unseen_noise(judge, base, variables, point):
        variables = variables.with_floors(floors)
        point = minimise(costs, variables.size, groups, math.log(MOST_FACTOR), variables.lifted(point))
    if variables.is_default and not judge.by_error:
        point = _cautious(judge, base, variables, point)
    return _honest(judge, base, variables, point)


def _cautious(judge: Judge, base: Changes, variables: Variables, point: Array) -> Array:
    """Raise the process noise wherever that costs little: first to the given proportions, then to the given level.

    Another run may move where this one is calm, and the proportions decide how hidden states are estimated, which
    the samples hardly show. Too much process noise does far less harm than too little.
    """
    members = np.flatnonzero(variables.along("process_noise"))
    if not len(members):
        return point
    top = point[members].max()
    steps = [([i], min(top, max(point[i], 0.0) + _MOST_RAISE), _WORTH_RESHAPING) for i in members]
    (present,) = judge.costs([base | variables.values(point)])
    for indices, level, worth in [*steps, (list(members), 0.0, _WORTH_LOWERING)]:
        raised = point.copy()
        raised[indices] = np.maximum(point[indices], level)
        if np.any(raised > point):
            (found,) = judge.costs([base | variables.values(raised)])
            point, present = (raised, found) if found < present + worth else (point, present)
    return point


def _floors_of_unseen_noise(
    judge: Judge, base: Changes, variables: Variables, point: Array
) -> dict[str, list[float]]:
    """Return least values for each `std` that has fallen too far to show in the innovations.

    No sensor is exact. One that seems so was smoothed or interpolated, and its noise has passed for motion.
    """
    values, given = variables.values(point), variables.given
    if not (scatter := judge.tally(base | values, judge.fitted).scatter):
        return {}
    sensors, floors = variables.description.sensors, {}
    parts = np.split(np.max(scatter, axis=0), np.cumsum([sensor.size for sensor in sensors]))
    for sensor, usual in zip(sensors, parts, strict=False):
        if (key := f"sensors.{sensor.name}.std") in values:
            usual = usual if np.ndim(values[key]) else usual.min(keepdims=True)
            least = np.where(values[key] < _UNSEEN * usual, np.minimum(given[key], usual), 0.0)
            if np.any(values[key] < least):
                floors[key] = [float(f"{each:.{_DIGITS}g}") for each in least]
    return floors


def _honest(judge: Judge, base: Changes, variables: Variables, point: Array) -> Candidate:
    """Scale all noise alike until the covariance is honest. Only a truth can show that it may shrink."""
    scale = _honest_scale(judge, base, variables, point) if variables.has_all_noise else 0.0
    values = variables.values(point + scale * variables.noise, _DIGITS)
    end, inner = (variables.values(np.clip(point, *np.log([1 / most, most]))) for most in _LIMITS)
    at_limit = [key for key in end if end[key] != inner[key]]
    whole, held_out = (judge.tally(base | values, parts) for parts in (judge.whole, judge.held_out))
    return Candidate(values, math.exp(scale), at_limit, whole, held_out)


def _honest_scale(judge: Judge, base: Changes, variables: Variables, point: Array) -> float:
    """Return the logarithm of the factor. Gates and clipping bend the way there, so it takes a few steps."""
    scale, low, high = 0.0, -math.inf if judge.by_error else 0.0, math.inf
    tried: dict[float, float] = {}
    for _ in range(_MOST_RESCALINGS):
        total = judge.tally(base | variables.values(point + scale * variables.noise), judge.whole)
        if not (ratio := total.overconfidence(judge.by_error)) > 0:
            break
        tried[scale] = excess = math.log(ratio)
        low, high = (scale, high) if excess > 0 else (low, scale)
        if abs(excess) < math.log(_HONEST) or high - low < math.log(_HONEST):
            break
        scale = scale + excess if low < scale + excess < high else (low + high) / 2
    # Where the noise settings hardly reach the covariance, as with `use_covariance`, a larger factor buys nothing.
    return min(tried, key=lambda each: abs(tried[each]) * (1 + (tried[each] > 0)) + 0.2 * abs(each), default=0.0)
