"""Choose the rate λ of a generated metric: as fast as the sensors' noise allows, and as the model needs."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from observer_nodes.analysis.region import affordable_rates, noise_share
from observer_nodes.compiler.link import Array

QUIET = 0.05  # of a state's std: the noise at the default λ if it were the sample rate. Faster samples give less.
_LOUD = 0.1  # the same, where the model needs more λ
_MARGIN = 0.25  # of λ: the least rate at which the squared error must shrink
_STEP = 1.15
_ENDLESS = 1e4  # a gain that stands for that of the reduced-order observer


@dataclass(frozen=True)
class Readings:
    """The gradients [point, row, state] of the outputs' derivatives, in their noise and the states' spread."""

    slopes: Array
    orders: NDArray[np.int_]

    def affordable(self, error: float) -> float:
        return float(f"{np.median(affordable_rates(self.slopes, self.orders, error)):.2g}")

    def noise(self, rate: float) -> float:
        """Return about how far noise moves the worst state, in its spread, if no samples are averaged."""
        return float(np.median(noise_share(self.slopes, self.orders, rate))) / 2


def lyapunov_weights(order: int) -> Array:
    """Return the solution of (40) at λ = 1 for a chain of integrators. It puts every pole of the error at −λ."""
    return np.array([[(-1.0) ** (i + j) * math.comb(i + j, i) for j in range(order)] for i in range(order)])


def chain_metric(slopes: Array, others: Array, weights: Array, rate: float) -> Array:
    """Return slopesᵀ W(λ) others at each point, where W is `weights` for each output."""
    powers = rate ** -np.arange(len(weights), dtype=float)
    W = np.kron(weights * np.outer(powers, powers) / rate, np.eye(slopes.shape[1] // len(weights)))
    return slopes.transpose(0, 2, 1) @ W @ others


def needed_rate(slopes: Array, rates: Array, order: int, gain: float, least: float, readings: Readings) -> float:
    """Return the first λ from `least` up at which the error shrinks at every point, or the last that noise allows.

    This is the condition of which (46) is a bound. That bound is far too cautious, and depends on the unit of time.
    """
    weights, seen = lyapunov_weights(order), slopes[:, : slopes.shape[1] // order]
    pull, rate, most = 4 * min(gain, _ENDLESS) * seen.transpose(0, 2, 1) @ seen, least, readings.affordable(_LOUD)
    while rate * _STEP <= most:
        half, P = chain_metric(slopes, rates, weights, rate), chain_metric(slopes, slopes, weights, rate)
        growth = half + half.transpose(0, 2, 1) - pull + _MARGIN * rate * P
        units = np.sqrt(P.diagonal(axis1=1, axis2=2))
        if np.linalg.eigvalsh(growth / units[:, :, None] / units[:, None, :]).max() <= 0:
            break
        rate *= _STEP
    return rate
