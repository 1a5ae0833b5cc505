"""Give the time around a disturbance the variance that the observer added at one instant.

The observer widens its covariance once its residuals have grown for a while. The cause, such as a force that the
model lacks, acted before that instant and goes on after it. Left in one span, the variance would cut the path in
two there, and both ends would lag. It is also scaled back to the size of the first surprising residual: the rest
is error that the observer gathered while it waited.
"""

import math

from observer_nodes.compiler.intrinsics import matrix, set_row, vector
from observer_nodes.compiler.link import Record, kernel
from observer_nodes.numerics.model import N, subtract_states
from observer_nodes.smoothing.steps import GROSS, linearise_span

_REACH = 0.5  # times the patience: the seconds in which the variance fades by a factor e
_NOTHING = 1e-100  # far above the subnormal numbers, which are slow


@kernel
def note_push(smoother: Record, node: Record) -> None:
    """An observer that keeps being surprised is corrected by as much as the disturbance adds between samples."""
    gate, x, step = smoother.gates[node.sensor], vector(N), vector(N)
    if (
        node.was_followed and gate.misses > 0 and node.sample.t > gate.since
    ):  # it was pushed there, and did not jump
        node.growth = max(node.growth, 1.0)
    gate.misses = gate.misses + 1 if node.nis > node.sample.alarm else 0
    is_abrupt = gate.misses == 1 and node.growth == 0.0  # a gate may have hidden the first of a growing run
    if is_abrupt and node.nis > GROSS * node.sample.alarm:  # an outlier or a jump, after which it rings
        gate.since = node.sample.t + 2.0 * smoother.patience
    if gate.misses > 1 and node.sample.t > gate.since and not node.was_followed:
        linearise_span(smoother.forward.x, node, smoother, x, matrix(N, N), matrix(N, N))
        subtract_states(node.x, x, step)
        for i in range(N):
            node.extra[i] += (step[i] * max(node.growth, 1.0)) ** 2
        node.growth = max(node.growth, 1.0)


@kernel
def spread(smoother: Record, nodes: Record, is_forward: bool) -> None:
    """The pass forward comes first, and takes half of each such variance along. The pass back takes the rest."""
    carried, reach = smoother.carried, max(_REACH * smoother.patience, _NOTHING)
    for count in range(len(nodes)):
        node = nodes[count if is_forward else len(nodes) - 1 - count]
        if node.is_first:
            set_row(carried, 0.0, carried, N)
        if node.growth > 0.0:
            part = 0.5 if is_forward else 1.0
            for i in range(N):
                carried[i] += part * node.extra[i] / node.growth**2
                node.extra[i] *= 1.0 - part
        share = -math.expm1(-node.span.dt / reach)
        for i in range(N):
            node.extra[i] += share * carried[i]
            carried[i] *= (1.0 - share) * (carried[i] > _NOTHING)
