"""Coarse alignment: bring a rotation that is not known at all near enough to the truth to linearise about."""

import math

from observer_nodes.compiler.intrinsics import matrix, vector
from observer_nodes.compiler.link import Array, Record, inline, kernel, placeholder
from observer_nodes.numerics.linalg import dot, wrap
from observer_nodes.numerics.linearity import compare_rarely
from observer_nodes.numerics.model import ROTATIONS, M, N

UNKNOWN = 1.0  # rad², the variance beyond which an angle counts as not known
HEADINGS = 8
SECTOR = 0.3  # rad, the deviation of a heading that is the nearest of those
_LEVELLED = 0.3  # rad, for a body that may be accelerating or shaking
_CLEARLY = 2.0  # of NIS


@placeholder
def upward(x: Array, u: Array, p: Array, up: Array) -> None:
    """At each rotation's places, `up` gets the vector in the body's axes that the model says points upward."""


@inline
def align(x: Array, P: Array, u: Array, model: Record) -> None:
    for first in ROTATIONS:
        if P[first, first] > UNKNOWN and P[first + 1, first + 1] > UNKNOWN:
            _level(x, P, first, u, model)


@kernel
def _level(x: Array, P: Array, first: int, u: Array, model: Record) -> None:
    up = vector(N)
    upward(x, u, model.parameters, up)
    forward, left, top = up[first], up[first + 1], up[first + 2]
    if 0.0 < dot(up[first : first + 3], up[first : first + 3]) < math.inf:
        x[first], x[first + 1] = math.atan2(left, top), math.atan2(-forward, math.sqrt(left**2 + top**2))
        isolate(P, first, _LEVELLED**2)
        isolate(P, first + 1, _LEVELLED**2)


@kernel
def isolate(P: Array, index: int, variance: float) -> None:
    """Give a state this variance, and no correlation with any other."""
    for other in range(N):
        P[index, other] = P[other, index] = 0.0
    P[index, index] = variance


@kernel
def face(x: Array, P: Array, sample: Record, model: Record) -> None:
    """Turn each unknown heading to where the sample is best explained, if that clearly differs."""
    residual, H = vector(M), matrix(M, N)
    for first in ROTATIONS:
        heading = first + 2
        best, least, present = x[heading], math.inf, x[heading]
        for index in range(HEADINGS if P[heading, heading] > UNKNOWN else 0):
            x[heading], nis = wrap(present + 2.0 * math.pi * index / HEADINGS), _CLEARLY * (index > 0)
            for i in range(compare_rarely(x, sample, model, residual, H)):
                variance, slope, H[i, heading] = sample.R[i, i], H[i, heading], 0.0
                for j in range(N):
                    variance += H[i, j] * dot(P[j], H[i])
                nis += residual[i] ** 2 / (variance + (slope * SECTOR) ** 2)
            if nis < least:
                best, least = x[heading], nis
        x[heading] = best
