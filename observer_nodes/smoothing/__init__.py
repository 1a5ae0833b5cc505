"""The best estimate in hindsight: the path of least cost through a whole recording.

The estimator's journal gives the events in order, with their inputs resolved. `collection` stores them on disk
as nodes, a block at a time. `retrace` goes back through them once, for a first path. `sweeps` then proposes steps,
and `smoother` takes each only if it lowers the `cost`.
"""

from observer_nodes.smoothing.smoother import Smoother

__all__ = ["Smoother"]
