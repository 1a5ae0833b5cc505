"""What the smoother's passes share: their record, and the linearised steps."""

import numpy as np

from observer_nodes.compiler.link import Array, Record, kernel
from observer_nodes.numerics.flow import transition
from observer_nodes.numerics.linalg import copy_vector, is_finite, set_diagonal
from observer_nodes.numerics.model import N, clip_state
from observer_nodes.numerics.records import Sizes, record

ROUNDING = 1e-13
GROSS = 4.0  # times the alarm level, which healthy noise never reaches
NEAR = 9.0  # squared deviations


def filter_record(n: int) -> np.dtype:
    """A Gaussian about a point of the path: its mean is `error` away from `x`."""
    return record(x=(float, n), error=(float, n), P=(float, n, n))


def ahead_record(n: int) -> np.dtype:
    """What the samples from a node on say of it, and the deviation that lasting errors give that."""
    return record(S=(float, n, n), slope=(float, n), lasting=(float, n), has_lasting=bool)


def smoother_record(sizes: Sizes) -> np.dtype:
    n = sizes.states
    gate = record(
        limit=float,  # on the NIS, while the model fits
        size=int,
        level=float,  # the recent NIS for each value
        has_missed=bool,  # its last sample did not pass
    )
    contest = record(samples=int, since=float, node=int)
    return record(
        model=sizes.model,
        mean=(float, n),  # of the prior
        variance=(float, n),
        forgetting_rate=float,
        patience=float,
        gates=(gate, sizes.sensors),
        is_assumed=(bool, sizes.sensors),
        forward=filter_record(n),
        backward=filter_record(n),
        # Of `retrace`
        carried=(float, n),  # the variance of a disturbance that is yet to be handed out
        innovation=sizes.innovation,
        coasted=float,  # s since the filter last used a sample
        has_filter=bool,
        is_attached=bool,
        awaited=int,  # the only sensor that can attach it again, or -1
        contests=(contest, sizes.sensors),
        first_node=int,  # the number of the block's first
        jumps=int,  # that it has found in the block
        # Of the sweeps
        ahead=ahead_record(n),
        alarm=float,  # the square of a defect that is surprising
        knee=float,  # and of one that is an outlier
        reweighs=bool,  # outliers go by the present path, and no longer by the first
        step=float,  # the share of the Gauss-Newton step to try
        cost=float,
        change=float,  # the largest move of a state, in its deviations
    )


@kernel
def linearise_span(origin: Array, node: Record, smoother: Record, x: Array, Phi: Array, Qd: Array) -> None:
    """Carry `origin` over the node's span into x. Where that fails, the state stays and nothing is known of it."""
    copy_vector(origin, x)
    is_span = node.span.dt > 0.0 and not node.is_held
    is_moved = is_span and transition(x, node.span, smoother.model, Phi, Qd)
    if not (is_moved and is_finite(x) and is_finite(Phi) and is_finite(Qd)):
        copy_vector(origin, x)
        set_diagonal(1.0, Phi)
        set_diagonal(0.0, Qd)
        for i in range(N if is_span else 0):
            Qd[i, i] = smoother.variance[i]
    clip_state(x, smoother.model)
