"""How far a measurement is from linear over the spread of an estimate."""

import math

from observer_nodes.compiler.intrinsics import matrix, vector
from observer_nodes.compiler.link import Array, Record, kernel
from observer_nodes.numerics.model import HAS_ROTATIONS, ROTATIONS, M, N, compare


@kernel
def compare_rarely(x: Array, sample: Record, model: Record, residual: Array, H: Array) -> int:
    """`compare` as one shared copy, for code that seldom runs."""
    return compare(x, sample, model, residual, H)


@kernel
def bend(x: Array, P: Array, sample: Record, model: Record) -> float:
    """Return the largest squared second difference of h over two deviations, in variances of the noise.

    Each direction is where the states go if one of them is off. Where h has no value, the result is infinite.
    Rotations stay as they are, since alignment sees to those.
    """
    probe, residual, difference, H = vector(N), vector(M), vector(M), matrix(M, N)
    largest, size = 0.0, 0
    for axis in range(N):
        for side in range(-1, 2):
            for i in range(N):
                probe[i] = x[i] + 2.0 * side * P[i, axis] / math.sqrt(P[axis, axis])
            if HAS_ROTATIONS:
                for first in ROTATIONS:
                    for i in range(first, first + 3):
                        probe[i] = x[i]
            size = compare_rarely(probe, sample, model, residual, H)
            for i in range(size):
                difference[i] = (difference[i] if side >= 0 else 0.0) + residual[i] * (0.5 if side else -1.0)
        for i in range(size):
            squared = difference[i] ** 2 / sample.R[i, i]
            largest = max(largest, squared) if squared < math.inf else math.inf
    return largest
