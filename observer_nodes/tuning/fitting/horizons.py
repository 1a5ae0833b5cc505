"""Whether the errors of prediction add up over time as the covariance says that they will.

A right filter's innovations, each over its own standard deviation, are independent. So n in a row sum to about √n.
Errors that last, of a sensor or of the model, sum to more, though each alone may look harmless. The estimate is
such a sum too, so it is off by about the same factor more than it claims.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from observer_nodes.compiler.link import Array

CLIP = 4.0  # standard deviations. So a lone outlier adds little, while an error that lasts still adds up.
_HORIZONS = 4 ** np.arange(10)  # samples
_START = 0.1  # of each series is left out, because the way in from a wrong guess is no lasting error
_LEAST_SPANS = 4  # how often a horizon must fit into the data
_OVERLAP_GAIN = 1.5  # degrees of freedom for each span, when sums start at every sample
_LASTING = 2.0  # predicted deviations that a sum has beyond its single samples, before a drift is worth its states
_CHANCE = 3.0  # standard deviations by which a ratio may be too large by chance


@dataclass(frozen=True)
class Horizons:
    """A row for each value of each sensor, and a column for each horizon."""

    spans: Array  # how often the horizon fits into the data
    squares: Array  # that, times the mean squared sum over its expected value

    @classmethod
    def of(cls, streams: Sequence[Array]) -> "Horizons":
        """Sum up series of innovations, each in its standard deviations."""
        spans, squares = np.zeros((2, len(streams), len(_HORIZONS)))
        for row, whole in enumerate(streams):
            stream = whole[int(_START * len(whole)) :]
            running = np.concatenate([[0.0], np.cumsum(np.clip(stream, -CLIP, CLIP))])
            for column, length in enumerate(_HORIZONS[len(stream) >= _HORIZONS * _LEAST_SPANS]):
                spans[row, column] = len(stream) / length
                sums = running[length:] - running[:-length]
                squares[row, column] = spans[row, column] * np.mean(sums**2) / length
        return cls(spans, squares)

    def __add__(self, other: "Horizons") -> "Horizons":
        return Horizons(self.spans + other.spans, self.squares + other.squares)

    @property
    def ratios(self) -> Array:
        """How many times larger the sums are than claimed, less what chance explains. 0 without data."""
        spans = np.maximum(self.spans, _LEAST_SPANS)
        spread = 2 / (9 * spans * np.where(_HORIZONS > 1, _OVERLAP_GAIN, 1.0))
        chance = (1 - spread + _CHANCE * np.sqrt(spread)) ** 3  # Wilson and Hilferty's chi-squared quantile
        return np.sqrt(self.squares / spans / chance)

    @property
    def lasting(self) -> NDArray[np.bool_]:
        """For each row, whether the errors add up to more than their single sizes explain."""
        single = np.sqrt(self.squares[:, 0] / np.maximum(self.spans[:, 0], 1))
        return self.ratios.max(axis=1) > np.hypot(_LASTING, single)
