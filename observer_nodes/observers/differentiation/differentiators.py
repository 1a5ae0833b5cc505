"""Streaming derivatives of irregular samples, as in section 3 of Diop, Fromion and Grizzle.

Each method is linear in the samples of a sliding window, and gives the derivatives at its centre. So the
delay is half the window, and the noise of each derivative follows from the weights.
"""

import math
from enum import IntEnum

import numpy as np

from observer_nodes.compiler.intrinsics import matrix, vector
from observer_nodes.compiler.link import Array, Record, constant, inline, kernel
from observer_nodes.numerics.linalg import cholesky, solve_cholesky, wrap
from observer_nodes.numerics.records import record

COLUMNS: int = constant("COLUMNS")  # signals that are sampled together
DERIVATIVES: int = constant("DERIVATIVES")  # the highest order, plus one
MAX_DEGREE = 8
MOLLIFIER_REACH = 3.5  # widths from the centre to the window's edge, where the kernel is 5e-6 of its peak
_TERMS, _MOMENTS = MAX_DEGREE + 1, 2 * MAX_DEGREE + 1
_CAPACITY = 128
_BINS = 120  # in a window. Samples in one bin are averaged, so any rate fits.


class Method(IntEnum):
    SAVITZKY_GOLAY = 0
    MOLLIFIER = 1
    FINITE_DIFFERENCE = 2


def best_mollifier_width(noise: float, curvature: float) -> float:
    """Return the width λ that minimises the paper's error bound 2√2 λ E + 4σ / (λ√π), where E bounds ÿ."""
    return math.sqrt(2 * noise / (math.sqrt(2 * math.pi) * curvature))


def stream_record(columns: int) -> np.dtype:
    return record(
        count=int,
        opened=float,  # when the last bin began
        times=(float, _CAPACITY),
        sizes=(float, _CAPACITY),  # how many samples each bin has
        values=(float, _CAPACITY, columns),
    )


@kernel
def push(stream: Record, t: float, values: Array, is_angle: Array, window: float) -> None:
    """Add a sample. Of those that have left the window one stays, to show that the window is full."""
    gone = 0
    while gone + 1 < stream.count and (stream.times[gone + 1] < t - window or stream.count - gone == _CAPACITY):
        gone += 1
    stream.count -= gone
    for index in range(stream.count if gone else 0):
        stream.times[index], stream.sizes[index] = stream.times[index + gone], stream.sizes[index + gone]
        for column in range(COLUMNS):
            stream.values[index, column] = stream.values[index + gone, column]

    previous = stream.count - 1
    if previous < 0 or t - stream.opened >= window / _BINS:
        stream.opened, stream.sizes[stream.count] = t, 0.0
        stream.count += 1
    last = stream.count - 1
    stream.sizes[last] += 1.0
    share = 1.0 / stream.sizes[last]
    stream.times[last] = (1.0 - share) * stream.times[last] + share * t
    for column in range(COLUMNS):
        value = values[column]
        if is_angle[column] and previous >= 0:
            value = stream.values[previous, column] + wrap(value - stream.values[previous, column])
        stream.values[last, column] = (1.0 - share) * stream.values[last, column] + share * value


@kernel
def differentiate(stream: Record, t: float, settings: Record, derivatives: Array, noise_gain: Array) -> bool:
    """Set derivatives[order, column] at `t` less half the window, or return False if samples are lacking.

    `settings` has `method`, `window` and `degree`. `noise_gain[order]` is the variance for unit noise.
    """
    half = 0.5 * settings.window
    if stream.count < 2 or stream.times[0] > t - settings.window or stream.times[stream.count - 1] < t - 0.5 * half:
        return False
    first = int(stream.times[0] < t - 1.000001 * settings.window)
    count, offsets, weights = stream.count - first, vector(_CAPACITY), matrix(DERIVATIVES, _CAPACITY)
    for i in range(count):
        offsets[i] = (stream.times[first + i] - t) / half + 1.0
    if count < max(DERIVATIVES, 2) or offsets[0] > -0.25:
        return False

    if settings.method == Method.MOLLIFIER.value:
        _mollifier(offsets, count, weights)
    elif settings.method == Method.FINITE_DIFFERENCE.value:
        if not _averaged_differences(offsets, count, weights):
            return False
    elif not _polynomial(offsets, count, min(settings.degree, count - 1), weights):
        return False

    scale = 1.0
    for order in range(DERIVATIVES):
        noise_gain[order] = 0.0
        for column in range(COLUMNS):
            derivatives[order, column] = 0.0
        for i in range(count):
            weight = scale * weights[order, i]
            noise_gain[order] += weight**2 / stream.sizes[first + i]
            for column in range(COLUMNS):
                derivatives[order, column] += weight * stream.values[first + i, column]
        scale /= half
    return True


@kernel
def _polynomial(offsets: Array, count: int, degree: int, weights: Array) -> bool:
    """Savitzky-Golay: the derivatives at 0 of the least-squares polynomial."""
    moments, gram, row = vector(_MOMENTS), matrix(_TERMS, _TERMS), vector(_TERMS)
    for i in range(count):
        power = 1.0
        for exponent in range(2 * degree + 1):
            moments[exponent] += power
            power *= offsets[i]
    for i in range(degree + 1):
        for j in range(i + 1):
            gram[i, j] = moments[i + j]
    if not cholesky(gram, degree + 1):
        return False
    factorial = 1.0
    for order in range(DERIVATIVES):
        for exponent in range(degree + 1):
            row[exponent] = factorial if exponent == order else 0.0
        solve_cholesky(gram, degree + 1, row)
        for i in range(count):
            weights[order, i] = 0.0
            for exponent in range(degree, -1, -1):
                weights[order, i] = weights[order, i] * offsets[i] + row[exponent]
        factorial *= order + 1
    return True


@inline
def _averaged_differences(offsets: Array, count: int, weights: Array) -> bool:
    """Divided differences of the means of equal groups. For even spacing that is the mean finite difference."""
    means, group_weights = vector(_CAPACITY), matrix(DERIVATIVES, _CAPACITY)
    size = count // DERIVATIVES
    skipped = (count - size * DERIVATIVES) // 2
    for i in range(size * DERIVATIVES):
        means[i // size] += offsets[skipped + i] / size
    if not _polynomial(means, int(DERIVATIVES), int(DERIVATIVES - 1), group_weights):
        return False
    for order in range(DERIVATIVES):
        for i in range(size * DERIVATIVES):
            weights[order, skipped + i] = group_weights[order, i // size] / size
    return True


@inline
def _mollifier(offsets: Array, count: int, weights: Array) -> None:
    """The exact convolution of the Gaussian φ_λ with the broken line through the samples.

    That line is a sum of ramps, one from each sample, so only the smoothed ramp and its derivatives are needed.
    """
    width = 1.0 / MOLLIFIER_REACH
    before, after = vector(_TERMS), vector(_TERMS)
    weights[0, 0] = 1.0
    before[0], before[1] = -offsets[0], 1.0  # the line goes straight on beyond both ends
    for i in range(1, count):
        z, is_inner = -offsets[i], 1.0 if i < count - 1 else 0.0
        after[2] = is_inner * math.exp(-((z / width) ** 2)) / (width * math.sqrt(math.pi))
        after[1] = is_inner * 0.5 * math.erfc(-z / width)
        after[0] = z * after[1] + 0.5 * width**2 * after[2]
        for order in range(3, DERIVATIVES):
            after[order] = -2.0 / width**2 * (z * after[order - 1] + (order - 3) * after[order - 2])
        for order in range(DERIVATIVES):
            share = (before[order] - after[order]) / (offsets[i] - offsets[i - 1])
            weights[order, i] += share
            weights[order, i - 1] -= share
            before[order] = after[order]
