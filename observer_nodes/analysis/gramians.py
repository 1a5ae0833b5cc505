"""The Gramians of a model linearised along one of its own solutions."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from observer_nodes.analysis.linearisation import Linearisation, held_inputs, noise_intensities
from observer_nodes.compiler.link import Array
from observer_nodes.errors import ModelError
from observer_nodes.problem import Problem

_LEAST_STEPS = 200
_MOST_STEPS = 5000
_STEP_SIZE = 0.05  # times the fastest time constant
_RESOLUTION = 1e-13  # of an eigenvalue, relative to the largest


@dataclass(frozen=True)
class Gramians:
    observability: Array  # ∫ Φ(τ, 0)ᵀ Hᵀ R⁻¹ H Φ(τ, 0) dτ: information on the first state
    determinability: Array  # the same with Φ(τ, T), equation (11): information on the last state
    controllability: Array  # ∫ Φ(T, τ) Q Φ(T, τ)ᵀ dτ: covariance that the process noise adds


def gramians(
    problem: Problem,
    duration: float,
    rates: ArrayLike,
    state: Mapping[str, float] | None = None,
    inputs: Callable[[float], ArrayLike] | None = None,
) -> Gramians:
    """Return the Gramians over `duration` seconds from `state`, by default the initial guess.

    `rates` are the sensors' sample rates in Hz. `inputs(t)` gives the values of all inputs in one list; by
    default they hold their `value`.
    """
    model, weights, held = Linearisation(problem), 1 / noise_intensities(problem, rates), held_inputs(problem)
    size = problem.sizes.states

    def rate(t: float, Z: Array) -> tuple[Array, Array]:
        u = np.asarray(inputs(t), dtype=float) if inputs else held
        (f, F, Q), (_, H) = model.dynamics(t, Z[0, 0], u), model.outputs(t, Z[0, 0], u)
        _, Phi, _, G, C = Z
        seen = H.T * weights @ H
        return np.array([[f] * size, F @ Phi, Phi.T @ seen @ Phi, seen - F.T @ G - G @ F, Q + F @ C + C @ F.T]), F

    def moved(Z: Array, step: Array) -> Array:
        result = Z + step
        result[0] = problem.description.moved(Z[0, 0], step[0, 0])
        return result

    Z, t = np.zeros((5, size, size)), 0.0  # the state in every row, Φ, and the three Gramians
    Z[0], Z[1] = problem.by_state(state or {}, "state", problem.prior.mean), np.eye(size)
    with np.errstate(all="ignore"):
        for _ in range(_MOST_STEPS):  # the classical Runge-Kutta method
            first, F = rate(t, Z)
            if not np.isfinite(first).all():
                break
            if t >= duration * (1 - 1e-12):
                return Gramians(*Z[2:])
            step = min(duration - t, duration / _LEAST_STEPS, _STEP_SIZE * time_constant(F))
            second = rate(t + step / 2, moved(Z, step / 2 * first))[0]
            third = rate(t + step / 2, moved(Z, step / 2 * second))[0]
            Z = moved(Z, step / 6 * (first + 2 * second + 2 * third + rate(t + step, moved(Z, step * third))[0]))
            t += step
    raise ModelError(f"The model is too stiff, or not finite, {t:.3g} s into {duration:.3g}. Take a shorter time.")


def time_constant(F: Array) -> float:
    """Return the time in which the fastest mode of x' = F x grows e-fold or turns by a radian."""
    return 1 / max(float(abs(np.linalg.eigvals(F)).max()), 1e-300)


def eigenvalue_range(gramian: Array) -> tuple[float, float]:
    """Return the least and the largest eigenvalue, the least as 0 where rounding hides it."""
    least, *_, largest = np.linalg.eigvalsh(gramian)[[0, -1]].tolist()
    return least if least > _RESOLUTION * largest else 0.0, largest
