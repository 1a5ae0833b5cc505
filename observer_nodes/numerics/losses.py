"""The robust losses that the filters, the search, the smoother and `tune` share.

A loss says what a residual costs, as −2 log of its density, and how much it counts. `square` is the residual's
normalised square, the NIS. Gaussian noise costs just that, and always counts fully.

- Student's t is nearly flat for an outlier (Lange, Little and Taylor, 1989).
- Huber's loss is convex, and so has no false minima (Huber, 1964).
- A mixture of Gaussians can also be skewed, and can be learnt (Pfeifer and Protzel, 2019). A filter takes its
  step from the slope and the curvature of the cost (Masreliez, 1975).
"""

import math
from typing import TypeVar

import numpy as np

from observer_nodes.compiler.intrinsics import vector
from observer_nodes.compiler.link import Array, Record, inline, kernel
from observer_nodes.numerics.records import COMPONENTS

_Squares = TypeVar("_Squares", float, Array)


@inline
def student_cost(square: _Squares, knee: float) -> _Squares:
    """Quadratic up to about `knee`, and logarithmic beyond. It takes arrays too."""
    return knee * np.log1p(square / knee)


@inline
def student_weight(square: float, knee: float) -> float:
    """The slope of `student_cost`."""
    return 1.0 / (1.0 + square / knee)


@inline
def tail_weight(square: float, tail: float, size: int) -> float:
    """The weight under Student's t with `tail` degrees of freedom, or none for 0. A usual sample counts fully."""
    return student_weight(square - size, tail + size) if tail > 0.0 and square > size else 1.0


@inline
def tail_cost(square: float, tail: float, size: int) -> float:
    """The cost whose slope is `tail_weight`."""
    return size + student_cost(square - size, tail + size) if tail > 0.0 and square > size else square


@inline
def huber_loss(square: float, knee: float) -> tuple[float, float]:
    """Return a cost that is Gaussian up to `knee` and then grows only as the residual does, and its slope."""
    return (square, 1.0) if square <= knee else (2.0 * math.sqrt(knee * square) - knee, math.sqrt(knee / square))


@inline
def outlier_loss(square: float, limit: float) -> tuple[float, float]:
    """Return a cost that is Gaussian up to `limit` and never twice that, and its slope (Agarwal, 2013)."""
    return (square, 1.0) if square <= limit else (limit * (2.0 - limit / square), (limit / square) ** 2)


@inline
def is_mixed(sample: Record) -> bool:
    return sample.mixture.shares[0] > 0.0


@inline
def noise_share(sample: Record, root: Array, size: int) -> float:
    """The part of an innovation's variance that is the sensor's noise. `root` is the Cholesky factor of S."""
    share = 0.0
    for i in range(size):
        share += min(sample.R[i, i] / root[i, i] ** 2, 1.0) / size
    return share


@kernel
def apportion(mixture: Record, first: float, square: float, noise: float, size: int, odds: Array) -> float:
    """Set `odds` to the probability that each component gave this residual. Return its cost less its expected NIS.

    `first` is the first value of the whitened residual, and `noise` the `noise_share`.
    """
    least, total, rest = math.inf, 0.0, 0.0
    for k in range(COMPONENTS):
        width = _width(mixture, k, noise)
        odds[k] = _square(mixture, k, first, square, noise) / width + size * math.log(width)
        least = min(least, odds[k])
    for k in range(COMPONENTS):
        odds[k] = mixture.shares[k] * math.exp(0.5 * (least - odds[k]))
        total += odds[k]
    for k in range(COMPONENTS):
        odds[k] /= total
        if odds[k] > 0.0:
            rest += odds[k] * (
                size * math.log(_width(mixture, k, noise)) + 2.0 * math.log(odds[k] / mixture.shares[k])
            )
    return rest


@kernel
def mix(
    mixture: Record, first: float, square: float, noise: float, size: int
) -> tuple[float, float, float, float, float]:
    """Return a residual's expected NIS, the rest of its cost, and its weight, offset and curvature.

    Half the cost's slope is weight · (residual − offset), where the offset is to the first value alone.
    """
    odds = vector(COMPONENTS)
    rest = apportion(mixture, first, square, noise, size, odds)
    nis, weight, offset, scatter = 0.0, 0.0, 0.0, 0.0
    for k in range(COMPONENTS):
        width, own = _width(mixture, k, noise), _square(mixture, k, first, square, noise)
        nis += odds[k] * own / width
        weight += odds[k] / width
        offset += odds[k] / width * mixture.means[k] * math.sqrt(noise)
        scatter += odds[k] * own / width**2
    offset /= weight
    scatter -= weight**2 * (square + offset * (offset - 2.0 * first))
    return nis, rest, weight, offset, min(max(weight - scatter / size, 0.0), weight)


@inline
def _width(mixture: Record, component: int, noise: float) -> float:
    return 1.0 + (mixture.variances[component] - 1.0) * noise


@inline
def _square(mixture: Record, component: int, first: float, square: float, noise: float) -> float:
    mean = mixture.means[component] * math.sqrt(noise)
    return max(square + mean * (mean - 2.0 * first), 0.0)
