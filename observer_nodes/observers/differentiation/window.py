"""Choose the window: a long one lets little noise in, and a short one follows the model's own motion.

Both errors are those of a Savitzky-Golay fit, carried to the state through the slopes of the equations.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from observer_nodes.compiler.link import Array

_USUAL = 0.5  # s. It stays unless the model speaks against it, since the inputs' pace is not known.
_WINDOWS = _USUAL * 2 ** (np.arange(-30, 41) / 2)
_SAMPLES = 30  # in a window, as far as the choice goes
_SMALL = 0.03  # of a state's spread: an error that is not worth another window
_OFFSETS = np.linspace(-1, 1, 41)


@dataclass(frozen=True)
class Errors:
    """The equations at points of the model's region, in units of the readings' noise and the states' spread."""

    slopes: Array  # [point, equation, state]
    motion: Array  # [point, equation, power]: the Taylor coefficients in time of that equation's reading
    orders: NDArray[np.int_]  # of each equation's derivative
    degree: int

    def at(self, window: float, samples: float) -> float:
        """Return the usual error of the worst state, as a share of its spread."""
        half, powers = window / 2, np.arange(self.degree + 1, self.degree + 3)
        factors = np.array([math.factorial(order) / half**order for order in self.orders])
        weights = (
            np.linalg.pinv(np.vander(_OFFSETS, self.degree + 1, increasing=True))[self.orders] * factors[:, None]
        )
        noise = np.linalg.norm(weights, axis=1) * math.sqrt(len(_OFFSETS) / samples)
        bias = self.motion[:, :, powers] * half**powers * (weights @ _OFFSETS[:, None] ** powers)
        with np.errstate(all="ignore"):
            inverse = np.linalg.pinv(self.slopes / noise[:, None], rcond=1e-300)
            squares = np.sum(inverse**2, axis=2) + np.sum((inverse @ (bias / noise[:, None])) ** 2, axis=2)
        return float(np.median(np.sqrt(np.nan_to_num(squares, nan=np.inf).max(axis=1))))

    def window(self) -> float:
        """Return the one nearest to the usual whose error is small, or else nearly the least."""
        errors = np.array([self.at(window, _SAMPLES) for window in _WINDOWS])
        good = _WINDOWS[errors <= max(_SMALL, 1.1 * errors.min())]
        return float(f"{good[np.argmin(abs(np.log(good / _USUAL)))]:.2g}")

    def with_best_degree(self) -> "Errors":
        """Two more terms let a longer window follow a fast model. They cost time, so they must be needed."""
        higher = replace(self, degree=self.degree + 2)
        own, other = (errors.at(errors.window(), _SAMPLES) for errors in (self, higher))
        return higher if own > _SMALL and other < own else self

    def best(self, hertz: float) -> tuple[float, float]:
        """Return the least error at a sample rate, and its window."""
        windows = _WINDOWS[_WINDOWS * hertz > self.degree + 1]
        return min(((self.at(window, window * hertz), window) for window in windows), default=(math.inf, _USUAL))
