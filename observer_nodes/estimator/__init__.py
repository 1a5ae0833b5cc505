"""Time: ordering, input interpolation, rewind, gating and health, around one observer.

A message passes `intake`, which files it in stamp order. `timeline` then takes a `step` for each event
that is ready. All of it is one compiled kernel working on one record, which `memory` lays out.
"""

from observer_nodes.estimator.estimate import Estimate
from observer_nodes.estimator.estimator import Estimator

__all__ = ["Estimate", "Estimator"]
