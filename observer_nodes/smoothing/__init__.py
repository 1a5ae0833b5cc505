"""The best estimate in hindsight: an iterated, robust Rauch-Tung-Striebel smoother over a whole recording.

The estimator's journal gives the events in order, with their inputs resolved. `collection` stores them on disk
as nodes, a block at a time. `retrace` goes back through them once, for a first path and the places of jumps.
`sweeps` then improves that path until it settles, and `smoother` drives it all.
"""

from observer_nodes.smoothing.smoother import Smoother

__all__ = ["Smoother"]
