"""Which samples to leave out, for a pass that meets each sensor's samples last first.

Outliers stand out from their neighbours. Where the model is wrong or the plant is disturbed, residuals rise
smoothly instead. The gate must then rise with them, or each sample that is left out would make the next look worse.
"""

import math

from observer_nodes.compiler.intrinsics import clone_record
from observer_nodes.compiler.link import Record, inline, kernel
from observer_nodes.estimator.health.faults import Fault
from observer_nodes.estimator.health.hypotheses import FAR
from observer_nodes.numerics.kalman import kalman_correct
from observer_nodes.numerics.model import SENSORS
from observer_nodes.numerics.records import Outcome, Status

_BROKEN = Fault.FROZEN.value | Fault.SET_ASIDE.value
_DOUBTED = (Status.INITIALISING.value, Status.AMBIGUOUS.value, Status.LOST.value)
_LEVEL_WEIGHT = 0.25  # of each sample: a disturbance's residuals double within a few


@inline
def is_trusted(node: Record) -> bool:
    """Whether the observer stood by its estimate."""
    return node.status not in _DOUBTED


@inline
def is_broken(node: Record) -> bool:
    """Whether the sample was left out for a fault of its sensor, which hindsight cannot overrule."""
    return node.outcome == Outcome.REJECTED.value and node.faults & _BROKEN != 0


@kernel
def try_sample(smoother: Record, node: Record) -> bool:
    """Set the sample's `limit`. Correct the backward filter with it if it is within that, or near a neighbour that
    was. One that the observer took for an outlier, while it had other sensors to go by, must fit outright."""
    gate, sample, own = smoother.gates[node.sensor], clone_record(node.sample), smoother.backward
    has_others = SENSORS > 1 or sample.member != node.sensor
    is_doubted = has_others and node.outcome == Outcome.REJECTED.value and is_trusted(node)
    level = 1.0 if is_doubted else max(gate.level, 1.0)
    node.limit, smoother.innovation.nis = gate.limit * level, math.inf
    sample.gate = max(node.limit, 0.0 if is_doubted or gate.has_missed else FAR * sample.alarm * level)
    has_passed = kalman_correct(own.x, own.P, sample, smoother.model, 1, smoother.innovation) == Outcome.USED
    if not is_doubted:
        gate.has_missed = not has_passed
        gate.level += _LEVEL_WEIGHT * (smoother.innovation.nis / gate.size - gate.level) if has_passed else 0.0
    return has_passed
