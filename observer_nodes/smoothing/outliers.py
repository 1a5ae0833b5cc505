"""Which samples to leave out, for a pass that meets each sensor's samples last first.

Outliers stand out from their neighbours. Where the model is wrong or the plant is disturbed, residuals rise
smoothly instead. The gate must then rise with them, or each sample that is left out would make the next look worse.
"""

from observer_nodes.compiler.link import Record, inline
from observer_nodes.estimator.health.faults import Fault
from observer_nodes.estimator.health.hypotheses import FAR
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


@inline
def passes(gate: Record, node: Record, nis: float) -> bool:
    """Set the sample's `limit`. Return whether it is within that, or near one that was like its neighbours.

    One that the observer took for an outlier, while it had other sensors to go by, must fit outright.
    """
    has_others = SENSORS > 1 or node.sample.member != node.sensor
    if has_others and node.outcome == Outcome.REJECTED.value and is_trusted(node):
        node.limit = gate.limit
        return nis <= node.limit
    level = max(gate.level, 1.0)
    node.limit = gate.limit * level
    gate.has_missed = not nis <= max(node.limit, 0.0 if gate.has_missed else FAR * node.sample.alarm * level)
    if not gate.has_missed:
        gate.level += _LEVEL_WEIGHT * (nis / gate.size - gate.level)
    return not gate.has_missed
