"""Least squares within bounds, by Levenberg and Marquardt's method with a trust region.

No noise level is believed: each signal's is taken from its residuals. Each unknown has a Cauchy prior about its
first value. That holds a combination which the data do not determine, and gives way to any that they do.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from observer_nodes.compiler.link import Array

_OUTLIER = 25.0  # squared deviations, beyond which a residual's cost grows only as its logarithm
_LEAST_VARIANCE = 1e-12  # of the stated one, for data without noise
_FIRST_RADIUS = 0.5  # in sizes of the unknowns, so that the first step changes no sign
_MOST_STEPS = 100


class Residuals(NamedTuple):
    values: Array
    slopes: Array  # of the prediction, by each unknown
    signals: NDArray[np.int64]  # which each row is of


@dataclass(frozen=True)
class Unknowns:
    centre: Array
    size: Array  # the width of the prior
    low: Array
    high: Array

    def cost(self, point: Array) -> float:
        return float(2 * np.log1p(((point - self.centre) / self.size) ** 2).sum())

    def reach(self, point: Array) -> Array:
        """The deviation of the Gaussian that stands for the prior at a point."""
        return np.sqrt((self.size**2 + (point - self.centre) ** 2) / 2)


@dataclass(frozen=True)
class Fit:
    point: Array
    residuals: Residuals  # weighted, and in units of their deviations
    reach: Array
    is_settled: bool
    cost: float  # with each signal's variance at its best


def search(
    evaluate: Callable[[Array], Residuals], unknowns: Unknowns, point: Array, tolerance: float
) -> Fit | None:
    """Stop when a step would gain less than `tolerance` of cost for each row. Return None if the start has none."""
    found, radius, is_settled = evaluate(point), _FIRST_RADIUS, False
    if not _is_finite(found):
        return None
    for _ in range(_MOST_STEPS):
        variances, reach = _variances(found), unknowns.reach(point)
        cost, weighted = _cost(found, variances) + unknowns.cost(point), _weighted(found, variances)
        J, unit = weighted.slopes * reach, math.sqrt(2)  # in which the radius counts
        descent = J.T @ weighted.values - (point - unknowns.centre) / reach
        is_free = ~(((point <= unknowns.low) & (descent < 0)) | ((point >= unknowns.high) & (descent > 0)))
        curvature, step = J.T @ J + np.eye(len(point)), np.zeros(len(point))
        step[is_free] = _step(curvature[np.ix_(is_free, is_free)], descent[is_free], radius * unit)
        gain = float(2 * descent @ step - step @ curvature @ step)
        if is_settled := gain < tolerance * len(found.values):
            break
        tried = evaluate(trial := np.clip(point + step * reach, unknowns.low, unknowns.high))
        ratio = (cost - _cost(tried, variances) - unknowns.cost(trial)) / gain if _is_finite(tried) else -1.0
        length = float(np.linalg.norm(step)) / unit
        radius = length / 4 if ratio < 0.25 else max(radius, 2 * length) if ratio > 0.75 else radius
        point, found = (trial, tried) if ratio > 0 else (point, found)
    variances = _variances(found)
    cost = _cost(found, variances) + float(np.log(variances).sum()) + unknowns.cost(point)
    return Fit(point, _weighted(found, variances), unknowns.reach(point), is_settled, cost)


def _is_finite(found: Residuals) -> bool:
    return bool(np.all(np.abs(found.values) < 1e50) and np.all(np.abs(found.slopes) < 1e50))


def _step(curvature: Array, descent: Array, radius: float) -> Array:
    """Return the best step that is at most about so long. Newton's method finds its damping (Moré, 1978)."""
    sizes, axes = np.linalg.eigh(curvature)
    sizes, along, damping = np.maximum(sizes, 1.0), axes.T @ descent, 0.0
    while (length := np.linalg.norm(step := along / (sizes + damping))) > 1.01 * radius:
        damping += (length / radius - 1) * length**2 / np.sum(step**2 / (sizes + damping))
    return axes @ step


def _variances(found: Residuals) -> Array:
    """Return each row's, which is its signal's mean square with the outliers clipped."""
    squares, counts = found.values**2, np.maximum(np.bincount(found.signals), 1)
    limits = np.full(len(counts), np.inf)
    while True:
        means = np.maximum(
            np.bincount(found.signals, np.minimum(squares, limits[found.signals])) / counts, _LEAST_VARIANCE
        )
        if np.all(_OUTLIER * means > 0.9 * limits):
            return means[found.signals]
        limits = _OUTLIER * means


def _cost(found: Residuals, variances: Array) -> float:
    squares = found.values**2 / variances
    return float(np.sum(np.minimum(squares, _OUTLIER) + _OUTLIER * np.log(np.maximum(squares / _OUTLIER, 1.0))))


def _weighted(found: Residuals, variances: Array) -> Residuals:
    factors = 1 / np.sqrt(np.maximum(variances, found.values**2 / _OUTLIER))
    return Residuals(found.values * factors, found.slopes * factors[:, None], found.signals)
