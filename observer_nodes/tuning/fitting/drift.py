"""Which sensors need a `drift`, and where its fit starts."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from observer_nodes.errors import InputError
from observer_nodes.estimator.program import Program
from observer_nodes.problem import Problem
from observer_nodes.settings import Settings
from observer_nodes.tuning.fitting.candidates import Candidate, fitted
from observer_nodes.tuning.fitting.judge import Changes, Judge
from observer_nodes.tuning.fitting.readings import period
from observer_nodes.tuning.fitting.variables import Variables
from observer_nodes.tuning.recording import Recording

_USUAL_TIME, _LEAST_TIME = 30, 2  # samples. A quicker drift is white noise.
_LEAST_CHANGES = 4
_IDLE = 0.2  # times the sensor's `std`: a drift that is smaller explains nothing


def drift_to_try(problem: Problem, recordings: Sequence[Recording], candidates: Sequence[Candidate]) -> Changes:
    """Return a drift for each sensor that has none, and whose errors last under any of the candidates."""
    settings, drift = problem.settings, Changes()
    lasting = [each.whole.horizons.lasting for each in candidates if each.whole.horizons]
    row = 0
    for channel, sensor in enumerate(problem.description.sensors, len(settings.inputs)):
        given, pace = settings.sensors[sensor.name], period(recordings, channel)
        is_lasting = any(rows[row : row + sensor.size].any() for rows in lasting)
        if is_lasting and not given.drift.std and not math.isnan(pace):
            drift[f"sensors.{sensor.name}.drift.std"] = list(given.std)
            drift[f"sensors.{sensor.name}.drift.time"] = float(f"{_USUAL_TIME * pace:.3g}")
        row += sensor.size
    return drift


def fits_with_drift(
    judge: Judge, base: Changes, settings: Settings, drift: Changes, floors: Mapping[str, Sequence[float]]
) -> list[Candidate]:
    """Return the fit with those of the drifts that matter. There is none if none does."""
    times = {key: time * _LEAST_TIME / _USUAL_TIME for key, time in drift.items() if key.endswith(".time")}
    floors = {**floors, **{key: [float(f"{time:.3g}")] for key, time in times.items()}}
    while drift:
        try:
            program = Program(Problem(settings.updated(base | drift)))
        except InputError:  # the model or the observer cannot take these states
            break
        candidate = fitted(
            judge, base | drift, Variables(program, (), judge.by_error, floors, _copies(program, drift))
        )
        if (needed := {key: value for key, value in drift.items() if _matters(key, candidate.values)}) == drift:
            return [candidate]
        drift = needed
    return []


def is_seen_to_change(fit: Candidate, recordings: Sequence[Recording]) -> bool:
    """A drift too slow to change in a log is a free bias: it predicts the samples, and explains any motion."""
    longest = max(float(np.ptp(each.samples.stamps)) * 1e-9 for each in recordings)
    return all(_LEAST_CHANGES * time < longest for key, time in fit.values.items() if key.endswith(".drift.time"))


def _copies(program: Program, drift: Changes) -> dict[str, str]:
    """Sensors with the same measurement and `std` share their drift's numbers.

    One run holds few independent errors of each, and which of them errs most changes from place to place.
    """
    problem, firsts, copies = program.problem, dict[Any, str](), dict[str, str]()
    for sensor in problem.description.sensors:
        key = f"sensors.{sensor.name}.drift"
        if f"{key}.std" in drift:
            first = firsts.setdefault((sensor.measurement, sensor.size, tuple(drift[f"{key}.std"])), key)
            copies |= {f"{key}.{name}": f"{first}.{name}" for name in ("std", "time") if first != key}
    return copies


def _matters(key: str, values: Changes) -> bool:
    sensor = key.rpartition(".drift.")[0]
    return bool(np.any(np.array(values[f"{sensor}.drift.std"]) > _IDLE * np.array(values[f"{sensor}.std"])))
