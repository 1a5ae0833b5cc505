"""What a sensor's readings show without any model: their resolution, pace, members and stated noise."""

import math
from collections.abc import Sequence

import numpy as np

from observer_nodes.compiler.link import Array
from observer_nodes.estimator.members import key_places
from observer_nodes.estimator.memory import widths
from observer_nodes.problem import Problem
from observer_nodes.tuning.recording import Recording

_LEAST_GAPS = 3  # between distinct readings. A switch between two or three values shows no scale.
_NEAR = 10  # steps. Over wider gaps, the rounding of a file's digits adds up.
_SLACK, _SHARE = 0.1, 0.95  # this share of the gaps must be within that part of a step of a whole number of steps


def resolution(readings: Array) -> float:
    """Return the step to which these readings were rounded, or 0 if none shows."""
    readings = readings[np.isfinite(readings)]
    levels = np.unique(readings)
    gaps = np.diff(levels)
    gaps = gaps[gaps > 1e-13 * np.abs(levels[1:])]  # the same reading, by another sum of floats
    if len(gaps) < _LEAST_GAPS or len(levels) == len(readings):  # a steady ramp has even gaps, and no repeats
        return 0.0
    step = np.median(gaps[gaps < 1.5 * np.quantile(gaps, 1 - _SHARE, method="lower")])
    steps = gaps[gaps < _NEAR * step] / step
    is_even = len(steps) >= _LEAST_GAPS and np.mean(np.abs(steps - np.round(steps)) < _SLACK) >= _SHARE
    return float(step) if is_even else 0.0


def rounding_noise(problem: Problem, recordings: Sequence[Recording]) -> dict[str, list[float]]:
    """Return, by the key of each sensor's `std`, the standard deviation that rounding alone gives its values."""
    found = {}
    for channel, sensor in enumerate(problem.description.sensors, len(problem.settings.inputs)):
        parts = [each.samples.values[each.samples.channels == channel, : sensor.size] for each in recordings]
        steps = np.max([[resolution(column) for column in part.T] for part in parts], axis=0)
        found[f"sensors.{sensor.name}.std"] = [float(f"{step / math.sqrt(12):.3g}") for step in steps]
    return found


def unused_noise(problem: Problem, recordings: Sequence[Recording]) -> list[str]:
    """Return the keys that no sample depends on: `std` if all state a variance, `covariance_scale` if none does."""
    found = []
    for channel, sensor in enumerate(problem.description.sensors, len(problem.settings.inputs)):
        if problem.settings.sensors[sensor.name].use_covariance:
            diagonal = sensor.size + len(sensor.given_fields) + (sensor.size + 1) * np.arange(sensor.size)
            rows = np.concatenate([each.samples.values[each.samples.channels == channel] for each in recordings])
            is_stated = rows[:, diagonal] > 0
            unused = {"std": is_stated.all(), "covariance_scale": not is_stated.any()}
            found += [f"sensors.{sensor.name}.{key}" for key, is_unused in unused.items() if is_unused]
    return found


def member_columns(problem: Problem) -> dict[int, list[int]]:
    """Return, for each channel that has members, where its samples say which one they are of."""
    inputs = len(problem.settings.inputs)
    places = {inputs + i: key_places(problem, i, width) for i, width in enumerate(widths(problem)[inputs:])}
    return {channel: columns for channel, columns in places.items() if columns}


def period(recordings: Sequence[Recording], channel: int) -> float:
    """Return a channel's usual time between samples in seconds, or NaN if it has too few."""
    gaps = np.concatenate([np.diff(each.samples.stamps[each.samples.channels == channel]) for each in recordings])
    return float(np.median(gaps[gaps > 0])) * 1e-9 if np.any(gaps > 0) else math.nan
