"""A quick transition for a model with rotations, over a span as short as an IMU's period.

The state moves by Kutta's third-order method, with the rotations as quaternions throughout. The Jacobian is taken
once, at the middle. Where that would not be accurate, the general integrator takes the span.
"""

import math

from observer_nodes.compiler.intrinsics import add_row, matrix, set_row, vector
from observer_nodes.compiler.link import Array, Record, constant, inline, kernel, placeholder
from observer_nodes.numerics.model import ROTATIONS, N, U, inputs_at
from observer_nodes.numerics.rotations import euler_angles, exponential, product, quaternion, to_vector_rate

_PARTS = constant(lambda bindings: 4 * len(bindings["ROTATIONS"]))
_LONGEST = 0.06  # s
_MOST_MOTION = 0.1  # radians, or time constants


@placeholder
def dynamics_at(t: float, x: Array, q: Array, u: Array, p: Array, rate: Array) -> None:
    """As `dynamics`, with the rotations read from the quaternions `q`. A model that reads their angles has none."""
    rate[0] = math.nan


@placeholder
def linearise_at(
    t: float, x: Array, q: Array, u: Array, p: Array, noise: Array, rate: Array, F: Array, Q: Array
) -> None:
    """As `linearise`, likewise."""


@placeholder
def expand(F: Array, dt: float, Phi: Array, bends: Array) -> None:
    """Phi = I + F dt + (F dt)² / 2, and `bends` is the diagonal of (F dt)²."""


@kernel
def short_step(x: Array, span: Record, model: Record, Phi: Array, Qd: Array) -> bool:
    """Do as `transition`. If that fails, `x` is as it was."""
    dt = span.dt
    if dt > _LONGEST:
        return False
    start, q, u, F = vector(_PARTS), vector(_PARTS), vector(U), matrix(N, N)
    first, second, third, step, point = vector(N), vector(N), vector(N), vector(N), vector(N)
    for index, i in enumerate(ROTATIONS):
        _store(quaternion(x[i], x[i + 1], x[i + 2]), index, start)
    dynamics_at(span.t, x, start, span.u, model.parameters, first)

    set_row(step, 0.5 * dt, first, N)
    _move(x, start, step, point, q)
    inputs_at(span, 0.5 * dt, u)
    linearise_at(span.t + 0.5 * dt, point, q, u, model.parameters, model.noise, second, F, Qd)
    for i in ROTATIONS:
        to_vector_rate(step, i, second)

    set_row(step, 2.0 * dt, second, N)
    add_row(step, -dt, first, N)
    _move(x, start, step, point, q)
    inputs_at(span, dt, u)
    dynamics_at(span.t + dt, point, q, u, model.parameters, third)
    motion, error = 1e-4, 0.0
    for i in ROTATIONS:
        to_vector_rate(step, i, third)
        motion = max(motion, step[i] ** 2 + step[i + 1] ** 2 + step[i + 2] ** 2)

    expand(F, dt, Phi, point)
    for i in range(N):
        motion = max(motion, abs(point[i]))
        error += (first[i] - 2.0 * second[i] + third[i]) ** 2
    # That is the error of the midpoint method. The third-order result is better by about the motion.
    if not (motion <= _MOST_MOTION**2 and error * motion * dt * dt <= 36.0 * model.tolerance**2):
        return False
    for i in range(N):
        set_row(Qd[i], dt, Qd[i], N)

    set_row(step, dt / 6.0, first, N)
    add_row(step, dt / 1.5, second, N)
    add_row(step, dt / 6.0, third, N)
    _move(x, start, step, x, q)
    for index, i in enumerate(ROTATIONS):
        x[i], x[i + 1], x[i + 2] = euler_angles(_load(q, index))
    model.evaluations += 1
    return True


@inline
def _move(x: Array, start: Array, step: Array, point: Array, q: Array) -> None:
    set_row(point, 1.0, x, N)
    add_row(point, 1.0, step, N)
    for index, i in enumerate(ROTATIONS):
        _store(product(exponential(step[i], step[i + 1], step[i + 2]), _load(start, index)), index, q)


@inline
def _load(q: Array, index: int) -> tuple[float, float, float, float]:
    return q[4 * index], q[4 * index + 1], q[4 * index + 2], q[4 * index + 3]


@inline
def _store(rotation: tuple[float, float, float, float], index: int, q: Array) -> None:
    q[4 * index], q[4 * index + 1], q[4 * index + 2], q[4 * index + 3] = rotation
