"""How much of each sensor's error is fresh, and how much lasts.

A stated standard deviation is a sensor's whole error. Its fresh part f is half the mean square of the change in the
residual from one sample to the next. What is stated and not fresh is taken to last, although the innovations need
not show it: a filter follows such an error. Where they are larger than f and the prediction explain, that lasts
too.
"""

import math

from observer_nodes.compiler.link import Array, Record, inline, kernel
from observer_nodes.estimator.lasting.memory import SIGNIFICANCE
from observer_nodes.numerics.linalg import dot

_MEMORY = 200.0  # samples, which give a variance to about 10 %
_CLIP = 9.0  # times a running mean square, so that an outlier counts as three deviations
_BLIND = 30.0  # times the stated variance, in a prediction: the innovation then says nothing of the sensor
# Deviations by which the fresh noise must fall short of the stated error, as chance does one time in a hundred. The
# user has vouched for that error. A false alarm only widens the covariance for a while, and a miss misleads.
_SHORTFALL = 2.33
# A statistic that is a third beyond its limit counts for 90 %. Breiman's garrote has 2 here, and takes 56 % off it.
_STEEPNESS = 8


@inline
def _significant(value: float, limit: float) -> float:
    """Return 0 for a statistic that chance could have made, up to `limit`, and nearly all of one that is well
    beyond. A plain threshold would make the covariance jump."""
    return value * (1.0 - (limit / value) ** _STEEPNESS) if abs(value) > limit else 0.0


@inline
def _shown(ratio: float, count: float, deviations: float) -> float:
    """A ratio of variances, as far as it differs from 1. Its cube root is near Gaussian (Wilson and Hilferty)."""
    return (1.0 + _significant(ratio ** (1 / 3) - 1.0, deviations / math.sqrt(3.0 * count))) ** 3


@kernel
def note_levels(
    lasting: Record,
    first: int,
    size: int,
    sample: Record,
    innovation: Record,
    stated: float,
    step: Array,
    is_suspect: bool,
) -> None:
    """Take in a sample that was used. Its stated covariance is `stated` times its R. It moved x by `step`.

    A reading of exactly zero is a wheel at rest, or a value that the driver does not measure, and has no error.
    A prediction that is vaguer than usual, as after a jump, hides the sensor's noise, and its sample counts less.
    """
    for i in range(size):
        level, variance = lasting.levels[first + i], stated * sample.R[i, i]
        residual = innovation.residual[i] - (innovation.offset if i == 0 else 0.0)
        foreseen = (innovation.variance[i] - sample.R[i, i]) / variance
        is_telling = foreseen < _BLIND or 0.5 * level.last_foreseen < foreseen < 2.0 * level.last_foreseen
        weight = min(innovation.weight, level.last_weight) if is_telling and sample.y[i] != 0.0 else 0.0
        weight *= min((1.0 + level.foreseen) / (1.0 + max(foreseen, 0.0)), 1.0) ** 2
        if weight > 0.0:
            level.count += weight
            rate = weight / min(level.count, _MEMORY)
            limit = _CLIP * max(level.whole, level.assumed + level.foreseen, 1.0 + foreseen)
            level.whole += rate * (min(residual**2 / variance, limit) - level.whole)
            fresh = min(0.5 * (residual - level.left) ** 2 / variance, limit)
            level.fresh += rate * (fresh - level.fresh)
            level.suspect += rate * (is_suspect - level.suspect)
            level.suspect_fresh += rate * (is_suspect * fresh - level.suspect_fresh)
            level.foreseen += rate * (foreseen - level.foreseen)
            level.assumed += rate * (
                innovation.variance[i] / (variance * innovation.weight) - foreseen - level.assumed
            )
            _split(level)
        level.left, level.last_foreseen = residual - dot(innovation.slopes[i], step), foreseen
        level.last_weight, level.unit = innovation.weight * (sample.y[i] != 0.0), math.sqrt(variance)


@inline
def _split(level: Record) -> None:
    """Half of the prediction's error is new at each sample, and so counts in `fresh` already.

    A fault adds to `fresh`, and must not make the stated error seem to average out. So a suspect's samples are
    left out of that test.
    """
    count = min(level.count, 2.0 * _MEMORY)  # an exponential mean is as good as a plain one of twice its memory
    sound = 1.0 - level.suspect
    if sound * count >= 1.0:
        fresh = max(level.fresh - level.suspect_fresh, 0.0) / sound
        level.unseen = max(1.0 - _shown(fresh, sound * count, _SHORTFALL), 0.0)
    lasting = level.whole - 0.5 * level.foreseen - level.fresh
    level.seen = max(_significant(lasting, SIGNIFICANCE * level.whole / math.sqrt(count)), 0.0)
    expected = level.assumed + level.foreseen
    noisiest = min(level.fresh + level.foreseen, level.whole)
    level.excess = expected * max(_shown(noisiest / expected, count, SIGNIFICANCE) - 1.0, 0.0)
