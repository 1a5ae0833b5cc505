"""Find the numbers of least cost, within the bounds that the samples of one run cannot show."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from observer_nodes.compiler.link import Array
from observer_nodes.tuning.fitting.judge import Changes, Judge
from observer_nodes.tuning.fitting.search import minimise
from observer_nodes.tuning.fitting.variables import Variables

MOST_FACTOR = 1000.0
_LIMITS = MOST_FACTOR, MOST_FACTOR / 2  # a number between these is near the limit
_DIGITS = 3
_PULL = 1e-4  # towards the start, per squared logarithm, so that a number which the data do not show stays put
_TIE = 3e-3  # between numbers of one kind, so that they move alike unless the data tell them apart
_WORTH_LOWERING = 0.1  # the gain in cost for which process noise may fall: predictions that are a tenth closer
_UNSEEN = 0.25  # of the usual innovation. A `std` below this is raised to all of it, or to its given value.


@dataclass(frozen=True)
class Fit:
    values: Changes
    at_limit: Sequence[str] = ()  # the keys that would have gone further
    sensor_growth: float = math.inf  # the largest factor on a sensor's noise. Without any noise fitted, no limit.


def fit(judge: Judge, base: Changes, variables: Variables) -> Fit:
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
        # Another run may move where this one is calm, and too much process noise does less harm than too little.
        raised = np.where(variables.along("process_noise"), np.maximum(point, 0.0), point)
        least, cautious = judge.costs([base | variables.values(each) for each in (point, raised)])
        point = raised if cautious < least + _WORTH_LOWERING else point
    end, inner = (variables.values(np.clip(point, *np.log([1 / most, most]))) for most in _LIMITS)
    growth = math.exp(np.max(variables.lifted(point) * variables.along("std"))) if groups else math.inf
    return Fit(variables.values(point, _DIGITS), [key for key in end if end[key] != inner[key]], growth)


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
