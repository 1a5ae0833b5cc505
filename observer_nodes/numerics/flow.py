"""Follow the model's dynamics over a span.

These are the general forms. Where the flow has a closed form, generated code replaces them. Neither
wraps angles, and both leave their outputs unusable when they return False. A model with a rotation has no implicit
method to turn to.
"""

from observer_nodes.compiler.intrinsics import matrix, vector
from observer_nodes.compiler.link import Array, Record, constant, inline, kernel, placeholder
from observer_nodes.numerics.integrators.explicit import dormand_prince
from observer_nodes.numerics.integrators.short_step import short_step
from observer_nodes.numerics.integrators.stiff import rosenbrock
from observer_nodes.numerics.linalg import make_semidefinite
from observer_nodes.numerics.model import HAS_ROTATIONS, N, U, dynamics, inputs_at, linearise
from observer_nodes.numerics.rows import set_product, set_symmetric_sum

IS_INTEGRATED = constant(lambda bindings: bindings.get("transition", transition) is transition)
_JOINT_ROWS = constant(lambda sizes: 1 + 2 * sizes["N"])  # the state, its transition, its noise
_CHECKED_ROWS = constant(lambda sizes: 1 + sizes["N"])


@inline
def _state_rate(elapsed: float, Z: Array, span: Record, model: Record, rate: Array) -> None:
    u = vector(U)
    inputs_at(span, elapsed, u)
    dynamics(span.t + elapsed, Z[0], u, model.parameters, rate[0])


@inline
def _joint_rate(elapsed: float, Z: Array, span: Record, model: Record, rate: Array) -> None:
    """x' = f, Φ' = F Φ and Qd' = F Qd + Qd Fᵀ + Q"""
    u, F, Q, spread = vector(U), matrix(N, N), matrix(N, N), matrix(N, N)
    model.evaluations += 1
    inputs_at(span, elapsed, u)
    linearise(span.t + elapsed, Z[0], u, model.parameters, model.noise, rate[0], F, Q)
    set_product(F, Z[1 : N + 1], rate[1 : N + 1])
    set_product(F, Z[N + 1 :], spread)
    set_symmetric_sum(spread, Q, rate[N + 1 :])


_explicit_state = dormand_prince(_state_rate, 1, 1)
_explicit_joint = dormand_prince(_joint_rate, _JOINT_ROWS, _CHECKED_ROWS)
_implicit_state = rosenbrock(WITH_TRANSITION=False)
_implicit_joint = rosenbrock(WITH_TRANSITION=True)


@placeholder
def flow(x: Array, span: Record, model: Record) -> bool:
    """Move `x` to the end of the span. Return False if `model.max_steps` did not get there."""
    Z = matrix(1, N)
    for i in range(N):
        Z[0, i] = x[i]
    elapsed, steps = _explicit_state(Z, span, model)
    if elapsed < span.dt and (HAS_ROTATIONS or not _implicit_state(Z, span, model, elapsed, steps)):
        return False
    for i in range(N):
        x[i] = Z[0, i]
    return True


@placeholder
def transition(x: Array, span: Record, model: Record, Phi: Array, Qd: Array) -> bool:
    """As `flow`, with Phi = ∂x(end)/∂x(start) and Qd the covariance that the process noise adds."""
    if HAS_ROTATIONS:
        return short_step(x, span, model, Phi, Qd) or _integrate_rarely(x, span, model, Phi, Qd)
    return _integrate(x, span, model, Phi, Qd)


@kernel
def _integrate_rarely(x: Array, span: Record, model: Record, Phi: Array, Qd: Array) -> bool:
    return _integrate(x, span, model, Phi, Qd)


@inline
def _integrate(x: Array, span: Record, model: Record, Phi: Array, Qd: Array) -> bool:
    Z, scratch = matrix(_JOINT_ROWS, N), matrix(N, N)
    for i in range(N):
        Z[0, i] = x[i]
        Z[1 + i, i] = 1.0
    elapsed, steps = _explicit_joint(Z, span, model)
    if elapsed < span.dt and (HAS_ROTATIONS or not _implicit_joint(Z, span, model, elapsed, steps)):
        return False
    for i in range(N):
        x[i] = Z[0, i]
        for j in range(N):
            Phi[i, j] = Z[1 + i, j]
            Qd[i, j] = Z[N + 1 + i, j]
    make_semidefinite(Qd, scratch)  # it is so only to within the integrator's tolerance
    return True
