"""`learn_noise`: a sensor's noise as a mixture of Gaussians, learnt by online EM (Cappé and Moulines, 2009).

The mixture is in units of the stated standard deviation. Its first component is the noise proper, and has a mean
of zero: otherwise the mixture and the estimate could drift off together. The others are wider. For a range they may
also be too long, as a reflection is, and never too short.
"""

import math

import numpy as np

from observer_nodes.compiler.intrinsics import vector
from observer_nodes.compiler.link import Record, inline, kernel
from observer_nodes.numerics.losses import apportion, noise_share
from observer_nodes.numerics.records import COMPONENTS, MIXTURE, record

# The mixture to start from has room for half the samples to be bad, so that the first ones cannot mislead the
# filter.
_SHARES, _LONG_BY, _STDS = (0.5, 0.35, 0.15), (0.0, 4.0, 12.0), (1.0, 2.5, 8.0)
_START_WORTH = 200.0  # samples that this start counts for: enough for a dozen in each parameter of its rarest part
_MEMORY = 1000.0  # samples, so that a component with a share of 1 % still rests on ten
_LEAST_SHARE = 0.005  # which keeps a component alive for the day that it is needed
_LEAST_VARIANCE = 0.01  # of the stated one; a filter that follows its sensor closely would shrink it for ever
_CLIP = 4.0  # deviations of a component, so that one wild sample does not stretch it

NOISE = record(mixture=MIXTURE, count=float)


def first_mixture(is_skewed: bool) -> Record:
    return np.array((_SHARES, np.multiply(_LONG_BY, is_skewed), np.square(_STDS)), MIXTURE)


@inline
def stated_share(noise: Record) -> float:
    """The stated covariance, as a multiple of the R that `apply_noise` leaves."""
    return 1.0 / noise.mixture.variances[0] if noise.count > 0.0 else 1.0


@kernel
def apply_noise(noise: Record, settings: Record, sample: Record) -> None:
    """Make the sample's R that of the narrowest component, and give it the mixture in those units."""
    mixture = noise.mixture if noise.count > 0.0 else settings.first_mixture
    narrowest = mixture.variances[0]
    for k in range(COMPONENTS):
        sample.mixture.shares[k] = mixture.shares[k]
        sample.mixture.means[k] = mixture.means[k] / math.sqrt(narrowest)
        sample.mixture.variances[k] = mixture.variances[k] / narrowest
    for i in range(settings.size):
        for j in range(settings.size):
            sample.R[i, j] *= narrowest


@kernel
def learn_noise(noise: Record, settings: Record, sample: Record, innovation: Record) -> None:
    """Move each component towards the sample's noise, by as much as it is likely to have given it."""
    size, old, new, odds = settings.size, sample.mixture, noise.mixture, vector(COMPONENTS)
    narrowest = 1.0 / stated_share(noise)
    first, share = innovation.residual[0] / innovation.root[0, 0], noise_share(sample, innovation.root, size)
    square = 0.0
    for i in range(size):
        square += innovation.residual[i] ** 2 / innovation.variance[i]
    apportion(old, first, square, share, size, odds)
    noise.count += 1.0
    rate, total = 1.0 / min(noise.count + _START_WORTH, _MEMORY), 0.0
    for k in range(COMPONENTS):
        new.shares[k] = max(old.shares[k] + rate * (odds[k] - old.shares[k]), _LEAST_SHARE)
        total += new.shares[k]
        # The residual is this component's noise and the prediction's error, and `own` is the noise's part of it.
        mean, variance = old.means[k] * math.sqrt(share), old.variances[k] * share
        width = 1.0 - share + variance
        own, step = variance / width, rate * odds[k] / new.shares[k]
        misfit = min((square + mean * (mean - 2.0 * first)) / (size * width), _CLIP**2)
        new.variances[k] = narrowest * old.variances[k] * (1.0 + step * own * (misfit - 1.0))
        new.variances[k] = max(new.variances[k], new.variances[k - 1] if k > 0 else _LEAST_VARIANCE)
        if k > 0 and settings.first_mixture.means[k] > 0.0:
            mean += step * own * math.copysign(math.sqrt(misfit * width), first - mean)
            new.means[k] = max(mean * math.sqrt(narrowest / share), math.sqrt(new.variances[k]))
    for k in range(COMPONENTS):
        new.shares[k] /= total
