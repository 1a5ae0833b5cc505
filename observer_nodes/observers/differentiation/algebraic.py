"""Solve for the state that has the measured derivatives, in closed form or by Gauss-Newton."""

import math

from observer_nodes.compiler.intrinsics import matrix, vector
from observer_nodes.compiler.link import Array, Record, constant, inline, kernel, placeholder
from observer_nodes.numerics.linalg import cholesky, copy_vector, dot, is_finite, solve_cholesky, wrap
from observer_nodes.numerics.model import N, clip_state, wrap_state

EQUATIONS: int = constant("EQUATIONS")
EQUATION_IS_ANGLE: Array = constant("EQUATION_IS_ANGLE")
_ITERATIONS = 30
_ANCHOR = 1e-6  # the start's weight against the data: it holds only what they leave free


@placeholder
def output_errors(t: float, x: Array, d: Array, p: Array, errors: Array, J: Array) -> None:
    """errors = the outputs' measured derivatives less their Lie derivatives at x, and J = −∂errors/∂x"""
    raise NotImplementedError


@placeholder
def closed_form(t: float, d: Array, p: Array, x: Array, J: Array) -> bool:
    """Set x and its derivative J with respect to the outputs' derivatives, or return False if there is none."""
    raise NotImplementedError


@inline
def evaluate(t: float, d: Array, variance: Array, tuning: Record, x: Array) -> bool:
    """Set x by the closed form. Return whether there is one, and the noise leaves it within `max_error`."""
    J = matrix(N, EQUATIONS)
    regular = closed_form(t, d, tuning.model.parameters, x, J)
    for i in range(N):
        noise = 0.0
        for j in range(EQUATIONS):
            noise += J[i, j] ** 2 * variance[j]
        regular &= noise <= tuning.max_error**2 * tuning.prior_variance[i]
    regular &= is_finite(x)
    wrap_state(x)
    clip_state(x, tuning.model)
    return regular


@kernel
def solve(t: float, d: Array, variance: Array, tuning: Record, x: Array) -> tuple[float, bool]:
    """Move x to the nearest solution. Return its χ², and whether the noise leaves it within `max_error`."""
    errors, J, root = vector(EQUATIONS), matrix(EQUATIONS, N), matrix(N, N)
    trial, step = vector(N), vector(N)
    cost, length = math.inf, 0.0
    for _ in range(_ITERATIONS):
        for i in range(N):
            trial[i] = x[i] + length * step[i]
        clip_state(trial, tuning.model)
        output_errors(t, trial, d, tuning.model.parameters, errors, J)
        trial_cost = 0.0
        for k in range(EQUATIONS):
            errors[k] = wrap(errors[k]) if EQUATION_IS_ANGLE[k] else errors[k]
            trial_cost += errors[k] ** 2 / variance[k]
        if not trial_cost < cost:
            length *= 0.25
            continue
        copy_vector(trial, x)
        fall, cost, length = cost - trial_cost, trial_cost, 1.0
        for i in range(N):
            step[i] = 0.0
            for j in range(i + 1):
                root[i, j] = _ANCHOR / tuning.prior_variance[i] if i == j else 0.0
            for k in range(EQUATIONS):
                step[i] += J[k, i] * errors[k] / variance[k]
                for j in range(i + 1):
                    root[i, j] += J[k, i] * J[k, j] / variance[k]
            root[i, i] *= 1.0 + 1e-12
        if not cholesky(root, N):
            return math.inf, False
        solve_cholesky(root, N, step)
        if fall < 1e-6 or dot(step, step) == 0.0:
            break

    wrap_state(x)
    regular = cost < math.inf
    for i in range(N):
        for j in range(N):
            step[j] = 1.0 if i == j else 0.0
        solve_cholesky(root, N, step)
        regular &= step[i] <= tuning.max_error**2 * tuning.prior_variance[i]
    return cost, regular
