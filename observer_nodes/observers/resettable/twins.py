"""States that are one answer written in two ways: a quaternion and its negative, or two sets of Euler angles.

A twin is  signs · x + shifts. It counts only if the model cannot tell it from x, whatever the inputs.
"""

from collections.abc import Iterator

import numpy as np

from observer_nodes.analysis.linearisation import Linearisation
from observer_nodes.compiler.intrinsics import vector
from observer_nodes.compiler.link import Array, Record, inline
from observer_nodes.numerics.linalg import dot
from observer_nodes.numerics.model import N, wrap_state
from observer_nodes.problem import Problem


def find_twins(problem: Problem) -> Array:
    """Return the signs and the shifts of each twin. The first is x itself."""
    n = problem.sizes.states
    return np.array([(np.ones(n), np.zeros(n)), *(t for t in _candidates(problem) if _is_symmetry(problem, *t))])


def _candidates(problem: Problem) -> Iterator[tuple[Array, Array]]:
    states, mean = problem.description.states, problem.prior.mean
    indices = np.arange(len(states))
    for first in range(len(states) - 3):
        block = (first <= indices) & (indices < first + 4)
        if any(
            abs(np.linalg.norm(values[block]) - 1) < 0.05
            for values in (mean, np.array([s.initial for s in states]))
        ):
            yield np.where(block, -1.0, 1.0), np.zeros(len(states))
    angles = [index for index, state in enumerate(states) if state.angle and not problem.description.rotations]
    for triple in zip(angles, angles[1:], angles[2:], strict=False):
        for middle in triple:
            yield np.where(indices == middle, -1.0, 1.0), np.where(np.isin(indices, triple), np.pi, 0.0)


def _is_symmetry(problem: Problem, signs: Array, shifts: Array) -> bool:
    model, random = Linearisation(problem), np.random.default_rng(0)
    for _ in range(3):
        x, u = problem.prior.mean + random.normal(0, 0.3, len(signs)), random.normal(size=problem.sizes.inputs)
        twin = signs * x + shifts
        difference = model.outputs(1.0, twin, u)[0] - model.outputs(1.0, x, u)[0]
        same_readings = np.allclose(
            np.where(model.output_is_angle, np.sin(difference / 2), difference), 0, atol=1e-7
        )
        if not (
            same_readings and np.allclose(model.dynamics(1.0, twin, u)[0], signs * model.dynamics(1.0, x, u)[0])
        ):
            return False
    return True


@inline
def align(fit: Record, twins: Array, x: Array) -> None:
    """Write a fit in the way that is nearest to x."""
    offset, other = vector(N), vector(N)
    for index in range(1, len(twins)):
        signs, shifts = twins[index, 0], twins[index, 1]
        for i in range(N):
            offset[i], other[i] = fit.x[i] - x[i], signs[i] * fit.x[i] + shifts[i] - x[i]
        wrap_state(offset)
        wrap_state(other)
        if dot(other, other) < dot(offset, offset):
            for i in range(N):
                fit.x[i], fit.start[i] = signs[i] * fit.x[i] + shifts[i], signs[i] * fit.start[i] + shifts[i]
                for j in range(N):
                    fit.P[i, j] *= signs[i] * signs[j]
            wrap_state(fit.x)
