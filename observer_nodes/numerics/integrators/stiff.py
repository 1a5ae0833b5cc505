"""The integrator for stiff stretches: RODAS3, an L-stable Rosenbrock method of order 3(2).

The coefficients are those of Sandu and others, Benchmarking Stiff ODE Solvers for Atmospheric Chemistry
Problems II. A step costs one matrix inverse and no iteration, so its work is fixed.
"""

import math
from collections.abc import Callable

import numpy as np

from observer_nodes.compiler.intrinsics import matrix, vector
from observer_nodes.compiler.link import Array, Record, kernel
from observer_nodes.numerics.integrators.explicit import is_undefined, next_step
from observer_nodes.numerics.linalg import invert, set_diagonal
from observer_nodes.numerics.model import N, U, dynamics, inputs_at, linearise
from observer_nodes.numerics.rows import congruence, copy_rows, set_product

_DIAGONAL = 0.5
_NODES = np.array([0.0, 0.0, 1.0, 1.0])
_TIME_WEIGHTS = np.array([0.5, 1.5, 0.0, 0.0])
_STATE_WEIGHTS = np.array([[0, 0, 0], [0, 0, 0], [2, 0, 0], [2, 0, 1.0]])
_RATE_WEIGHTS = np.array([[0, 0, 0], [4, 0, 0], [1, -1, 0], [1, -1, -8 / 3]])
_EVALUATIONS = 20  # of the explicit method's, that one step costs about as much as


@kernel
def _attempt(x: Array, span: Record, model: Record, elapsed: float, step: float, result: Array) -> float:
    """Take one step from `x` into `result`, and return its error as a multiple of the tolerance."""
    u, rate, drift, F, inverse = vector(U), vector(N), vector(N), matrix(N, N), matrix(N, N)
    stages = matrix(4, N)
    t, nudge = span.t + elapsed, 1e-4 * step
    inputs_at(span, elapsed, u)
    linearise(t, x, u, model.parameters, model.noise, rate, F, inverse)
    inputs_at(span, elapsed + nudge, u)
    dynamics(t + nudge, x, u, model.parameters, drift)
    for i in range(N):
        drift[i] = (drift[i] - rate[i]) / nudge
        F[i, i] -= 1.0 / (_DIAGONAL * step)
    if invert(F, inverse) == 0.0:
        return math.inf

    for stage in range(4):
        for i in range(N):
            result[i] = x[i]
            for earlier in range(stage):
                result[i] += _STATE_WEIGHTS[stage, earlier] * stages[earlier, i]
        inputs_at(span, elapsed + _NODES[stage] * step, u)
        dynamics(t + _NODES[stage] * step, result, u, model.parameters, rate)
        for j in range(N):
            rate[j] += step * _TIME_WEIGHTS[stage] * drift[j]
            for earlier in range(stage):
                rate[j] += _RATE_WEIGHTS[stage, earlier] / step * stages[earlier, j]
            for i in range(N):
                stages[stage, i] -= inverse[i, j] * rate[j]

    error = 0.0
    for i in range(N):
        result[i] += stages[3, i]
        error += (stages[3, i] / (1.0 + max(abs(x[i]), abs(result[i])))) ** 2
    return math.sqrt(error) / model.tolerance


@kernel
def exponentiate(F: Array, Q: Array, dt: float, Phi: Array, Qd: Array) -> None:
    """Phi = exp(F dt) and Qd = ∫ exp(F s) Q exp(F s)ᵀ ds, by a short series and repeated doubling."""
    term, noise_term, scratch, carried = matrix(N, N), matrix(N, N), matrix(N, N), matrix(N, N)
    norm, doublings = 0.0, 0
    for i in range(N):
        for j in range(N):
            norm += F[i, j] ** 2
            Qd[i, j] = 0.0
    while norm * dt * dt > 0.01 and doublings < 100:
        dt *= 0.5
        doublings += 1

    set_diagonal(1.0, Phi)
    set_diagonal(1.0, term)
    copy_rows(Q, noise_term)
    for order in range(1, 10):
        set_product(F, term, scratch)
        set_product(F, noise_term, carried)
        for i in range(N):
            for j in range(N):
                term[i, j] = scratch[i, j] * dt / order
                Phi[i, j] += term[i, j]
                Qd[i, j] += noise_term[i, j] * dt / order
                noise_term[i, j] = (carried[i, j] + carried[j, i]) * dt / order
    for _ in range(doublings):
        copy_rows(Phi, term)
        copy_rows(Qd, noise_term)
        _follow(term, noise_term, Phi, Qd)


@kernel
def _follow(Phi_next: Array, Qd_next: Array, Phi: Array, Qd: Array) -> None:
    """Extend a transition and its noise by those of the next interval."""
    scratch = matrix(N, N)
    congruence(Phi_next, Qd, Qd)
    set_product(Phi_next, Phi, scratch)
    for i in range(N):
        for j in range(N):
            Phi[i, j] = scratch[i, j]
            Qd[i, j] += Qd_next[i, j]


@kernel
def _carry(Z: Array, result: Array, span: Record, model: Record, elapsed: float, step: float) -> None:
    """Carry the transition and noise in Z over an accepted step, with F frozen at its midpoint."""
    middle, u, rate = vector(N), vector(U), vector(N)
    F, Q, Phi, Qd = matrix(N, N), matrix(N, N), matrix(N, N), matrix(N, N)
    for i in range(N):
        middle[i] = 0.5 * (Z[0, i] + result[i])
    inputs_at(span, elapsed + 0.5 * step, u)
    linearise(span.t + elapsed + 0.5 * step, middle, u, model.parameters, model.noise, rate, F, Q)
    exponentiate(F, Q, step, Phi, Qd)
    _follow(Phi, Qd, Z[1 : N + 1], Z[N + 1 :])


def rosenbrock(WITH_TRANSITION: bool) -> Callable[..., bool]:
    """Return a kernel that finishes a span from `elapsed` on, and says if `steps` were enough.

    Z[0] is the state. WITH_TRANSITION, the next N rows are its transition and the last N its noise.
    """

    @kernel
    def integrate(Z: Array, span: Record, model: Record, elapsed: float, steps: int) -> bool:
        result = vector(N)
        step = span.dt - elapsed  # a state that has come to rest at a switch needs only one
        for _ in range(steps):
            model.evaluations += _EVALUATIONS
            final = step >= span.dt - elapsed
            if final:
                step = span.dt - elapsed
            error = _attempt(Z[0], span, model, elapsed, step, result)
            if error <= 1.0:
                if WITH_TRANSITION:
                    _carry(Z, result, span, model, elapsed, step)
                for i in range(N):
                    Z[0, i] = result[i]
                if final:
                    return True
                elapsed += step
            step = next_step(step, error, 3)
            if is_undefined(step, error, span):
                break
        return False

    return integrate
