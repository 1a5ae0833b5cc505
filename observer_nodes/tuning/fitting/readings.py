"""What a sensor's readings show without any model: their resolution and their pace."""

import math
from collections.abc import Sequence

import numpy as np

from observer_nodes.compiler.link import Array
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


def period(recordings: Sequence[Recording], channel: int) -> float:
    """Return a channel's usual time between samples in seconds, or NaN if it has too few."""
    gaps = np.concatenate([np.diff(each.samples.stamps[each.samples.channels == channel]) for each in recordings])
    return float(np.median(gaps[gaps > 0])) * 1e-9 if np.any(gaps > 0) else math.nan
