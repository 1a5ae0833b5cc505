"""The rank test, the Gramians and the bounds of the convergence proofs, for a `Problem(settings)`."""

from observer_nodes.analysis.bounds import (
    covariance_bounds,
    information_bounds,
    sample_constants,
    sufficient_forgetting_rate,
)
from observer_nodes.analysis.box import read_box
from observer_nodes.analysis.gramians import gramians
from observer_nodes.analysis.rank import rank_test
from observer_nodes.problem import Problem

__all__ = [
    "Problem",
    "covariance_bounds",
    "gramians",
    "information_bounds",
    "rank_test",
    "read_box",
    "sample_constants",
    "sufficient_forgetting_rate",
]
