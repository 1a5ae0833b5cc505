"""A Riemannian metric as kernels see it: generated from an expression, or read from a table."""

from observer_nodes.compiler.intrinsics import matrix, vector
from observer_nodes.compiler.link import Array, Record, constant, inline, placeholder
from observer_nodes.numerics.model import N
from observer_nodes.numerics.rows import congruence

AXES: int = constant("AXES")  # of the table


@placeholder
def metric(x: Array, tuning: Record, P: Array) -> bool:
    """P = P(x). Return False if x lies off the table, whose edge then stands in."""
    raise NotImplementedError


@placeholder
def output_cost(sensor: int, x: Array, a: Array, b: Array, tuning: Record, slope: Array, curvature: Array) -> float:
    """Return δ(a, b) for the predicted outputs a and the measured ones b.

    slope = k ∂δ/∂a, and curvature = k ∂²δ/∂a² where a = b. k is the model's factor of the gain at x.
    """
    raise NotImplementedError


@placeholder
def locate(x: Array, tuning: Record, place: Array, scale: Array) -> None:
    """Find x on the table's axes: P(x) = scale · table(place) · scaleᵀ."""
    raise NotImplementedError


@inline
def tabulated_metric(x: Array, tuning: Record, P: Array) -> bool:
    """Interpolate between the corners of a cell. No weight is negative, so P is positive definite as they are."""
    place, scale = vector(AXES), matrix(N, N)
    locate(x, tuning, place, scale)
    inside, first = True, 0
    for axis in range(AXES):
        cells = tuning.points[axis] - 1
        along = (place[axis] - tuning.low[axis]) / (tuning.high[axis] - tuning.low[axis])
        if not 0.0 <= along <= 1.0:  # NaN too, which must not become an index
            inside &= -1e-4 < along < 1.0001  # an axis may end at 3.1415 and mean π
            along = 1.0 if along > 1.0 else 0.0
        cell = min(int(along * cells), cells - 1)
        first += cell * tuning.strides[axis]
        place[axis] = along * cells - cell
        if tuning.nearest:
            place[axis] = 1.0 if place[axis] > 0.5 else 0.0

    blend = matrix(N, N)
    for corner in range(1 << AXES):
        node, weight = first, 1.0
        for axis in range(AXES):
            far = (corner >> axis) & 1
            node += far * tuning.strides[axis]
            weight *= place[axis] if far else 1.0 - place[axis]
        for i in range(N):
            for j in range(i + 1):
                blend[i, j] += weight * tuning.table[node, i * (i + 1) // 2 + j]
                blend[j, i] = blend[i, j]
    congruence(scale, blend, P)
    return inside
