"""Run a model that `observers.gpebo.state_affine` has rewritten, and read its own states off the lifted ones.

In the scope of these kernels N, U, `transition` and `measure` are the lifted model's.
"""

import math

import numpy as np

from observer_nodes.compiler.intrinsics import clone_record, matrix, vector
from observer_nodes.compiler.link import Array, Record, constant, inline, kernel, placeholder
from observer_nodes.numerics.flow import transition
from observer_nodes.numerics.linalg import (
    cholesky,
    copy_matrix,
    copy_vector,
    dot,
    is_finite,
    solve_cholesky,
    solve_lower,
    wrap,
)
from observer_nodes.numerics.model import OUTPUT_IS_ANGLE, SENSORS, STATE_IS_ANGLE, M, N, U, measure
from observer_nodes.numerics.records import record
from observer_nodes.numerics.rows import whitening_kernel

STATES = constant("STATES")  # of the model as it was written
GIVEN = constant("GIVEN")  # the length of the lifted `given`
IS_LIFTED = constant("IS_LIFTED")
IS_SQUARED = constant("IS_SQUARED")  # [SENSORS, M]
IS_HELD = constant("IS_HELD")  # [SENSORS · M]: whether A or b reads this value

_whiten = whitening_kernel(STATES)
_PROJECTION_STEPS = 10
_SETTLED = 1e-6  # the fall in the squared Mahalanobis distance at which projection stops
_JITTER = 1e-13  # of a diagonal, to cover rounding


def reading_record() -> np.dtype:
    """The last sample of one measured value."""
    return record(seen=int, value=float, slope=float, period=float, age=float, density=float)


@placeholder
def lift(x: Array, p: Array, z: Array, J: Array) -> None:
    """z = z(x) and J = ∂z/∂x"""
    raise NotImplementedError


@placeholder
def unlift(z: Array, p: Array, x: Array) -> None:
    """An x with z(x) = z if there is one, read from as few of the z as will do."""
    raise NotImplementedError


@inline
def has_readings(state: Record) -> bool:
    """Whether each value that A and b read has come at least once."""
    ready = True
    for k in range(SENSORS * M):
        ready &= state.readings[k].seen != 0 or not IS_HELD[k]
    return ready


@inline
def lifted_transition(state: Record, tuning: Record, span: Record, Phi: Array, Qd: Array) -> bool:
    """Move ξ over the span. A reading is carried on along its last slope, for at most one of its periods."""
    lifted, model = clone_record(tuning.span), clone_record(tuning.model)
    lifted.t, lifted.dt = span.t, span.dt
    copy_vector(span.u, lifted.u)
    copy_vector(span.slope, lifted.slope)
    first = len(model.parameters) - SENSORS * M - 2 * STATES
    for i in range(STATES):
        model.parameters[first + i] = state.x[i]
        model.parameters[first + STATES + i] = math.sqrt(state.P[i, i])
    for k in range(SENSORS * M):
        if IS_HELD[k]:
            reading = state.readings[k]
            start, end = min(reading.age, reading.period), min(reading.age + span.dt, reading.period)
            lifted.u[len(span.u) + k] = reading.value + reading.slope * start
            lifted.slope[len(span.u) + k] = reading.slope * (end - start) / span.dt
            model.parameters[first + 2 * STATES + k] = reading.density if tuning.normalise else 0.0
            reading.age += span.dt
    return transition(state.xi, lifted, model, Phi, Qd)


@inline
def _unwrapped(state: Record, sample: Record, index: int) -> float:
    """A linear model knows no wrapping, so an angle goes on from its last reading."""
    value, last = sample.y[index], state.readings[sample.sensor * M + index]
    if OUTPUT_IS_ANGLE[sample.sensor, index] and last.seen:
        return last.value + wrap(value - last.value)
    return value


@inline
def lifted_compare(
    state: Record, tuning: Record, sample: Record, residual: Array, C: Array, R: Array, slopes: Array
) -> int:
    """residual = y − C ξ, with R its noise. `slopes` are those of y against the reading, which it may square."""
    u, given = vector(U), vector(GIVEN)
    copy_vector(sample.u, u)
    copy_vector(sample.given, given)
    for i in range(M):
        given[GIVEN - M + i] = _unwrapped(state, sample, i)
    size = measure(sample.sensor, sample.t, state.xi, u, given, tuning.model.parameters, residual, C)
    for i in range(size):
        y, slopes[i] = given[GIVEN - M + i], 1.0
        if IS_SQUARED[sample.sensor, i]:
            y, slopes[i] = y * y, math.copysign(math.sqrt(4.0 * y * y + 2.0 * sample.R[i, i]), y)
        residual[i] = y - residual[i]
        for j in range(i + 1):
            R[i, j] = slopes[i] * slopes[j] * sample.R[i, j]
    return size


@inline
def note_readings(state: Record, sample: Record, size: int) -> None:
    for i in range(size):
        value, reading = _unwrapped(state, sample, i), state.readings[sample.sensor * M + i]
        reading.period = max(reading.age, sample.period) if reading.seen else 0.0
        reading.slope = (value - reading.value) / reading.period if reading.period > 0.0 else 0.0
        reading.seen, reading.value, reading.age = 1, value, 0.0
        reading.density = math.sqrt(sample.R[i, i] * sample.period)


@kernel
def project(z: Array, Z: Array, p: Array, x: Array, P: Array) -> None:
    """Set x and P from the lifted z and its covariance Z, which is destroyed. Where z fits no x, they stay.

    The lifted states are redundant, so the x nearest to z in the metric of Z is better than any one formula.
    """
    for i in range(N):
        Z[i, i] *= 1.0 + N * _JITTER
    if IS_LIFTED:
        if cholesky(Z, N):
            _gauss_newton(z, Z, p, x, P)
    else:
        copy_vector(z, x)
        copy_matrix(Z, P)
    for i in range(STATES):
        if STATE_IS_ANGLE[i]:
            x[i] = wrap(x[i])


@inline
def _gauss_newton(z: Array, root: Array, p: Array, x: Array, P: Array) -> None:
    trial, step, misfit, J = vector(STATES), vector(STATES), vector(N), matrix(N, STATES)
    normal, factor = matrix(STATES, STATES), matrix(STATES, STATES)
    unlift(z, p, trial)
    if not is_finite(trial):
        copy_vector(x, trial)
    least = math.inf
    for _ in range(_PROJECTION_STEPS):
        lift(trial, p, misfit, J)
        for i in range(N):
            misfit[i] = z[i] - misfit[i]
        solve_lower(root, N, misfit)
        distance = dot(misfit, misfit)
        if distance < least:
            _whiten(root, N, J)
            for i in range(STATES):
                step[i] = dot(J[:, i], misfit)
                for j in range(i + 1):
                    normal[i, j] = dot(J[:, i], J[:, j])
                normal[i, i] *= 1.0 + STATES * _JITTER
            if not cholesky(normal, STATES):
                break
            least = distance
            copy_vector(trial, x)
            copy_matrix(normal, factor)
            solve_lower(factor, STATES, step)
            if dot(step, step) < _SETTLED:
                break
            for i in range(STATES):
                step[i] = dot(J[:, i], misfit)
            solve_cholesky(factor, STATES, step)
        else:
            for i in range(STATES):
                step[i] *= 0.25
        for i in range(STATES):
            trial[i] = x[i] + step[i]

    if least < math.inf:  # P = (L Lᵀ)⁻¹, as a product that is symmetric and positive whatever the rounding
        for i in range(STATES):
            for j in range(STATES):
                normal[i, j] = 1.0 if i == j else 0.0
            solve_lower(factor, STATES, normal[i])
        for i in range(STATES):
            for j in range(STATES):
                P[i, j] = dot(normal[i], normal[j])
            P[i, i] *= 1.0 + STATES * _JITTER
