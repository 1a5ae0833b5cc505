"""Which samples to leave out, for a pass that meets each sensor's samples last first.

Outliers stand out from their neighbours. Where the model is wrong or the plant is disturbed, residuals rise
smoothly instead. The gate must then rise with them, or each sample that is left out would make the next look worse.
"""

import math

from observer_nodes.compiler.link import Record, inline, kernel
from observer_nodes.estimator.health.faults import Fault
from observer_nodes.numerics.records import Outcome, Status
from observer_nodes.smoothing.steps import weigh

_NEAR = 10.0  # times the alarm level: about ten deviations
_BROKEN = Fault.FROZEN.value | Fault.SET_ASIDE.value
_LEVEL_WEIGHT = 0.25
_RUN = 3  # samples
_RISE = 1.5  # of a residual's square, from one sample to the next


@inline
def is_trusted(node: Record) -> bool:
    """Whether the observer stood by its estimate."""
    status = node.status
    return not (
        status == Status.INITIALISING.value or status == Status.AMBIGUOUS.value or status == Status.LOST.value
    )


@inline
def is_broken(node: Record) -> bool:
    """Whether the sample was left out for a fault of its sensor, which hindsight cannot overrule."""
    return node.outcome == Outcome.REJECTED.value and node.faults & _BROKEN != 0


@inline
def _is_believable(node: Record) -> bool:
    """Whether the observer used the sample, or its gate only shut on a disturbance."""
    was_shut_out = node.outcome == Outcome.REJECTED.value and node.growth > 0.0 and not is_broken(node)
    return node.outcome == Outcome.USED.value or was_shut_out


@kernel
def passes(smoother: Record, path: Record, nodes: Record, index: int, nis: float) -> bool:
    """A sample that the observer took for an outlier must fit outright. For the others, the gate can give way.

    The samples that had pressed on it are then taken back, as far as they are among `nodes`.
    """
    node = nodes[index]
    gate = smoother.gates[node.sensor]
    if node.outcome == Outcome.USED.value:
        gate.gave_way = node.nis > node.sample.alarm
    elif gate.gave_way:  # the observer's gate was about to open, so it had shut on a disturbance
        node.growth = max(node.growth, 1.0)
    was_rejected = is_trusted(node) and node.outcome == Outcome.REJECTED.value and not _is_believable(node)
    limit = node.limit = gate.limit * (1.0 if was_rejected else max(gate.level, 1.0))
    if not nis < math.inf:
        return False
    if nis <= limit:
        gate.level, gate.misses = gate.level + _LEVEL_WEIGHT * (nis / gate.size - gate.level), 0
        gate.was_followed = node.was_followed
        return True
    if not _is_believable(node):
        return False

    if gate.misses == 0:
        gate.since, gate.last_square, gate.is_rising = node.sample.t, 0.0, True
        is_near = nis < _NEAR * node.sample.alarm * max(gate.level, 1.0)
        gate.began_gently = is_near or gate.was_followed  # there the path may step
    # Not the NIS, which levels off where samples are left out, as the path's own variance grows with its error
    square = weigh(path, node.sample, smoother.model, 0.0, 1.0, -1.0)
    gate.is_rising &= square > _RISE * gate.last_square
    gate.misses, gate.last_square = gate.misses + 1, square
    is_lasting = gate.since - node.sample.t >= smoother.patience
    gives_way = gate.misses >= _RUN and (gate.began_gently or is_lasting or (gate.is_rising and gate.misses > _RUN))
    if gives_way:
        node.limit = gate.limit * nis / gate.size
        _take_back(nodes, index, gate.misses - 1)
        gate.level, gate.misses, gate.was_followed = nis / gate.size, 0, node.was_followed
    return gives_way


@inline
def _take_back(nodes: Record, index: int, count: int) -> None:
    for later in range(index + 1, len(nodes)):
        if count == 0:
            break
        node = nodes[later]
        if node.sensor == nodes[index].sensor and _is_believable(node):
            node.weight, node.limit, count = 1.0, nodes[index].limit, count - 1
