"""By how much to widen the covariance, for a jump and for an assumption that has failed."""

import math
from enum import IntEnum

from observer_nodes.compiler.link import Array, Record, kernel
from observer_nodes.estimator.health.memory import DOUBLED
from observer_nodes.numerics.model import HAS_ROTATIONS, ROTATIONS, M, N


class Response(IntEnum):
    REJECT = 0
    USE = 1
    FOLLOW = 2  # widen the covariance by `extra`, then use it
    UNDO = 3  # do that and move the state by `shift`, then leave it out


@kernel
def let_go(configuration: Record, H: Array, square: float, extra: Array) -> None:
    """Free the states that H reads. So is the tilt, unless the sensor has states of its own to take the blame."""
    has_own = False
    for i in range(N):
        slope = 0.0
        for value in range(M):
            slope += H[value, i] ** 2
        if slope > 0.0:
            extra[i, i] = configuration.widest[i] if configuration.is_plant[i] else square / slope
            has_own |= not configuration.is_plant[i]
    if HAS_ROTATIONS:
        for i in ROTATIONS:
            extra[i, i] = extra[i + 1, i + 1] = 0.0 if has_own else configuration.widest[i]


@kernel
def widen_to_fit(configuration: Record, P: Array, row: Array, variance: float, extra: Array) -> None:
    """Add a multiple of each state's own variance, so that `row · x` gains `variance`.

    The correction then goes to the states that the sensor sees, and the others are free to be learnt again. None
    becomes less certain than it was at the start, unless the sample cannot be explained otherwise.
    """
    present, gained = 0.0, 0.0
    for i in range(N):
        present += row[i] ** 2 * P[i, i] * configuration.is_plant[i]
    if not present > 0.0:
        return
    for i in range(N):
        gained += row[i] ** 2 * min(variance / present * P[i, i], configuration.widest[i])
    for i in range(N):
        is_free = DOUBLED * gained < variance and row[i] != 0.0 and configuration.is_plant[i]
        extra[i, i] += min(variance / present * P[i, i], math.inf if is_free else configuration.widest[i])
