"""Whether other sensors see what one sensor sees.

Suppose that the plant's states were far less certain than the filter says. If one sample of each other sensor would
take most of that doubt about this sensor's reading away again, they see the same. States that belong to a sensor,
such as its bias, are not doubted: they would explain anything. Their variance counts as that sensor's noise.
"""

import math

from observer_nodes.compiler.intrinsics import add_row, clone_record, matrix, vector
from observer_nodes.compiler.link import Array, Record, kernel
from observer_nodes.estimator.health.arrivals import is_live
from observer_nodes.estimator.members import MEMBERS, are_peers, is_table
from observer_nodes.numerics.linalg import copy_vector, dot
from observer_nodes.numerics.linearity import compare_rarely
from observer_nodes.numerics.model import M, N

_SEEN = 0.25  # the share of the doubt that may remain


@kernel
def slopes_of(configuration: Record, health: Record, member: int, sample: Record, x: Array, H: Array) -> int:
    """H = ∂h/∂x of any member, as its last sample had it. Return its number of values."""
    probe = clone_record(sample)
    probe.sensor = configuration.owners[member]
    if member != sample.member:
        copy_vector(health.sensors[member].given, probe.given)
    return compare_rarely(x, probe, configuration.model, vector(M), H)


@kernel
def others_see(
    configuration: Record,
    health: Record,
    member: int,
    sample: Record,
    estimate: Record,
    row: Array,
    doubt: float,
    level: float,
) -> bool:
    """Whether the others would notice an error of variance `doubt` in `row · x`, and most of them have seen none.

    Those whose NIS for each value has lately been above `level` have seen one. A clear majority of the
    sensor's own kind is enough, unless `level` is infinite.
    """
    W, H, gain, plant = matrix(N, N), matrix(M, N), vector(N), configuration.is_plant
    for i in range(N):
        for j in range(N):
            W[i, j] = estimate.P[i, j] * plant[i] * plant[j]
    scale, votes, peer_votes, main = doubt / _project(W, row, gain), 0, 0, 0
    for i in range(N):
        main = i if row[i] ** 2 * W[i, i] > row[main] ** 2 * W[main, main] else main
    for other in range(MEMBERS):
        witness = health.sensors[other]
        if (
            other == member
            or configuration.sensors[configuration.owners[other]].assumed > 0.0
            or is_table(configuration, other)
            or not is_live(configuration, health, other)
        ):
            continue
        size = slopes_of(configuration, health, other, sample, estimate.x, H)
        overlaps, agrees = False, witness.level <= level and not witness.is_aside
        for value in range(size):
            overlaps |= H[value, main] != 0.0
            if agrees:
                noise = witness.variance[value] * max(witness.level, 1.0)
                for i in range(N):
                    noise += H[value, i] ** 2 * estimate.P[i, i] * (not plant[i])
                total = _project(W, H[value], gain) + noise / scale
                for i in range(N):
                    add_row(W[i], -gain[i] / total, gain, N)
        votes += overlaps * (1 if agrees else -1)
        peer_votes += overlaps * (1 if agrees else -1) * are_peers(configuration, member, other)
    is_outvoted = peer_votes >= 2 and level < math.inf
    return is_outvoted or (votes > 0 and scale * _project(W, row, gain) < _SEEN * doubt)


@kernel
def _project(W: Array, row: Array, gain: Array) -> float:
    """gain = W row. Return rowᵀ W row."""
    for i in range(N):
        gain[i] = dot(W[i], row)
    return dot(gain, row)
