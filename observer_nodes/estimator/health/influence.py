"""What a suspect's samples have done to the estimate, so that it can be undone.

A sensor is a suspect while there is any evidence of a fault. Its influence c is the estimate less that of a filter
with the same gains which has not listened to it in that time. This needs no model of the fault.

    prediction                c ← Φ c
    its own correction        c ← c + K ν
    another's correction      c ← c − K H c
"""

from observer_nodes.compiler.intrinsics import add_row, vector
from observer_nodes.compiler.link import Array, Record, inline, kernel
from observer_nodes.estimator.members import MEMBERS
from observer_nodes.numerics.linalg import copy_vector, dot, is_finite, solve_lower
from observer_nodes.numerics.model import M, N


@kernel
def carry_influence(health: Record, Phi: Array) -> None:
    for member in range(MEMBERS):
        if health.sensors[member].evidence > 0.0:
            influence, moved = health.sensors[member].influence, vector(N)
            for i in range(N):
                moved[i] = dot(Phi[i], influence)
            copy_vector(moved if is_finite(moved) else vector(N), influence)


@kernel
def absorb_influence(health: Record, sample: Record, innovation: Record, size: int) -> None:
    for member in range(MEMBERS):
        if health.sensors[member].evidence > 0.0:
            influence, change = health.sensors[member].influence, vector(M)
            for i in range(size):
                residual = innovation.residual[i] - (innovation.offset if i == 0 else 0.0)
                change[i] = residual if member == sample.member else -dot(innovation.slopes[i], influence)
            solve_lower(innovation.root, size, change)
            for i in range(size):
                add_row(influence, innovation.weight * change[i], innovation.gain[i], N)


@inline
def undo(own: Record, shift: Array, extra: Array) -> None:
    """Some of the influence may have been right, so the covariance is widened to span it."""
    add_row(shift, -1.0, own.influence, N)
    for i in range(N):
        add_row(extra[i], own.influence[i], own.influence, N)
    forget_influence(own)


@inline
def forget_influence(own: Record) -> None:
    copy_vector(vector(N), own.influence)
    own.course.length = 0
