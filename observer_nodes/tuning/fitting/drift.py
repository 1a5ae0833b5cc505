"""Fit a `drift` for the sensors whose errors last."""

import math
from collections.abc import Collection, Hashable, Mapping, Sequence

import numpy as np

from observer_nodes.errors import InputError
from observer_nodes.estimator.program import Program
from observer_nodes.problem import Problem
from observer_nodes.symbolic.description import Sensor
from observer_nodes.tuning.fitting.fit import Fit, fit
from observer_nodes.tuning.fitting.judge import Changes, Judge
from observer_nodes.tuning.fitting.readings import member_columns, period
from observer_nodes.tuning.fitting.variables import Variables

_USUAL_TIME, _LEAST_TIME = 30, 2  # samples. A quicker drift is white noise.
_LEAST_CHANGES = 4  # in the longest log. A slower drift is a free bias, which explains any motion.


def fit_with_drift(
    judge: Judge,
    base: Changes,
    problem: Problem,
    plain: Fit,
    floors: Mapping[str, Sequence[float]],
    unused: Collection[str],
) -> list[Fit]:
    """Return the fit with a drift for each sensor whose errors last, as given or under the `plain` fit, if any."""
    if not (drift := _drift_to_try(judge, problem, [base, base | plain.values])):
        return []
    try:
        program = Program(Problem(problem.settings.updated(base | drift)))
    except InputError:  # the model or the observer cannot take these states
        return []
    times = [key for key in drift if key.endswith(".time")]
    floors = {**floors, **{key: [float(f"{drift[key] * _LEAST_TIME / _USUAL_TIME:.3g}")] for key in times}}
    found = fit(
        judge, base | drift, Variables(program, (), judge.by_error, floors, _copies(problem, drift), unused)
    )
    longest = max(float(np.ptp(each.samples.stamps)) * 1e-9 for each in judge.recordings)
    return [found] * (judge.by_error or all(_LEAST_CHANGES * found.values[key] < longest for key in times))


def _drift_to_try(judge: Judge, problem: Problem, trials: Sequence[Changes]) -> Changes:
    """A drift is one error for a whole channel, so it does not suit one whose members each have their own."""
    settings, sensors, shared = problem.settings, problem.description.sensors, member_columns(problem)
    owners = np.repeat(np.arange(len(sensors)), [sensor.size for sensor in sensors])  # of the rows of `lasting`
    found = [each.horizons.lasting for each in judge.tallies(trials, judge.fitted) if each.horizons]
    lasting, drift = {_kind(problem, sensors[index]) for rows in found for index in owners[rows]}, Changes()
    for channel, sensor in enumerate(sensors, len(settings.inputs)):
        given, pace = settings.sensors[sensor.name], period(judge.recordings, channel)
        if _kind(problem, sensor) in lasting and not (given.drift.std or channel in shared or math.isnan(pace)):
            drift[f"sensors.{sensor.name}.drift.std"] = list(given.std)
            drift[f"sensors.{sensor.name}.drift.time"] = float(f"{_USUAL_TIME * pace:.3g}")
    return drift


def _kind(problem: Problem, sensor: Sensor) -> Hashable:
    """Sensors with the same measurement and `std` get a drift together, and share its numbers.

    One run holds few independent errors of each, and which of them errs most changes from place to place.
    """
    return sensor.measurement, sensor.size, problem.settings.sensors[sensor.name].std


def _copies(problem: Problem, drift: Changes) -> dict[str, str]:
    firsts, copies = dict[Hashable, str](), dict[str, str]()
    for sensor in problem.description.sensors:
        key = f"sensors.{sensor.name}.drift"
        if f"{key}.std" in drift and (first := firsts.setdefault(_kind(problem, sensor), key)) != key:
            copies |= {f"{key}.{name}": f"{first}.{name}" for name in ("std", "time")}
    return copies
