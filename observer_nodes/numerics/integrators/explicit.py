"""The Dormand-Prince 5(4) integrator, with error control and a test for stiffness."""

import math
from collections.abc import Callable

import numpy as np

from observer_nodes.compiler.intrinsics import add_row, matrix, set_row, tensor, vector
from observer_nodes.compiler.link import Array, Record, in_numpy, inline, kernel
from observer_nodes.numerics.model import HAS_ROTATIONS, ROTATIONS, N, retract
from observer_nodes.numerics.rotations import to_vector_rate
from observer_nodes.numerics.rows import copy_rows

_NODES = np.array([0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1])
_WEIGHTS = np.array(
    [
        [0, 0, 0, 0, 0, 0],
        [1 / 5, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
    ]
)
_ERROR = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])
# A covariance needs less accuracy than the state, but it must be watched: it moves twice as fast, so it is the
# first to turn unstable.
_COVARIANCE_WEIGHT = 0.01
_LEAST_SPREAD = 0.01  # of the widest deviation; a state with less noise need not be accurate to its own size
_STABILITY_LIMIT = 2.5  # of step · |eigenvalue|; the method turns unstable at 3.3
_STIFF_STEPS = 6  # this many steps at the limit make the problem stiff,
_WORTH_SWITCHING = 40  # and it is handed over if this many more remain


@inline
def next_step(step: float, error: float, order: int) -> float:
    """Return the step to try after one whose error was `error` times the tolerance."""
    if not error < math.inf:
        return 0.1 * step
    return step * min(5.0, max(0.1, 0.9 * error ** (-1.0 / order)))


@inline
def is_undefined(step: float, error: float, span: Record) -> bool:
    """Whether even the least step gives no finite result, so that trying on would only waste time."""
    return not error < math.inf and step < 1e-30 * span.dt


def _stage(Z: Array, step: float, stage: int, slopes: Array, trial: Array) -> None:
    trial[:] = Z + (step * _WEIGHTS[stage, :stage] @ slopes[:stage].reshape(stage, Z.size)).reshape(Z.shape)


@inline
@in_numpy(_stage)
def _set_stage(Z: Array, step: float, stage: int, slopes: Array, trial: Array) -> None:
    for i in range(len(Z)):
        row = vector(N)
        set_row(row, 1.0, Z[i], N)
        for earlier in range(stage):
            add_row(row, step * _WEIGHTS[stage, earlier], slopes[earlier, i], N)
        set_row(trial[i], 1.0, row, N)


def _measures(Z: Array, before: Array, trial: Array, slopes: Array, checked: int) -> tuple[float, ...]:
    weights, spread = 1.0 / (1.0 + np.maximum(abs(Z), abs(trial))), np.sqrt(abs(trial[checked:].diagonal()))
    floor = _LEAST_SPREAD * spread.max(initial=0.0)
    weights[checked:] = _COVARIANCE_WEIGHT / (np.outer(spread, spread) + floor**2) if floor else 0.0
    estimate = (_ERROR @ slopes.reshape(7, -1)).reshape(Z.shape)
    return tuple(float(((weights * each) ** 2).sum()) for each in (estimate, slopes[6] - slopes[5], trial - before))


@inline
@in_numpy(_measures)
def _measure_step(Z: Array, before: Array, trial: Array, slopes: Array, checked: int) -> tuple[float, float, float]:
    """Return weighted squares: of the error over the step, and of how the last two slopes and stages differ."""
    error, slope_change, state_change, widest, spread = 0.0, 0.0, 0.0, 0.0, vector(N)
    for i in range(len(Z) - checked):
        spread[i] = math.sqrt(abs(trial[checked + i, i]))
        widest = max(widest, spread[i])
    for i in range(len(Z) if widest != 0.0 else checked):
        estimate = vector(N)
        for stage in range(7):
            add_row(estimate, _ERROR[stage], slopes[stage, i], N)
        for j in range(N):
            if i < checked:
                weight = 1.0 / (1.0 + max(abs(Z[i, j]), abs(trial[i, j])))
            else:
                weight = _COVARIANCE_WEIGHT / (spread[i - checked] * spread[j] + (_LEAST_SPREAD * widest) ** 2)
            error += (weight * estimate[j]) ** 2
            slope_change += (weight * (slopes[6, i, j] - slopes[5, i, j])) ** 2
            state_change += (weight * (trial[i, j] - before[i, j])) ** 2
    return error, slope_change, state_change


def dormand_prince(rate: Callable[..., None], ROWS: int, CHECKED: int) -> Callable[..., tuple[float, int]]:
    """Return a kernel that integrates Z' = rate(elapsed, Z, span, model) for a ROWS × N matrix Z.

    The first CHECKED rows control the step, and so do any further N, which hold a covariance. The kernel
    returns the time it covered and the steps it has left. It stops short of `span.dt` when those run out, or
    when an implicit method would be cheaper. The first row is the state. Its rotations move by Munthe-Kaas's
    method: each step integrates the rotation vector from where the step begins.
    """

    @kernel
    def integrate(Z: Array, span: Record, model: Record) -> tuple[float, int]:
        slopes, trial, before = tensor(7, ROWS, N), matrix(ROWS, N), matrix(ROWS, N)
        so_far = vector(N)
        elapsed, step, limited = 0.0, span.dt, 0
        for attempt in range(model.max_steps):
            final = step >= span.dt - elapsed
            if final:
                step = span.dt - elapsed
            for stage in range(0 if attempt == 0 or HAS_ROTATIONS else 1, 7):
                if stage == 6:
                    copy_rows(trial, before)
                _set_stage(Z, step, stage, slopes, trial)
                if HAS_ROTATIONS:
                    set_row(so_far, 1.0, trial[0], N)
                    add_row(so_far, -1.0, Z[0], N)
                    retract(Z[0], trial[0])
                rate(elapsed + _NODES[stage] * step, trial, span, model, slopes[stage])
                if HAS_ROTATIONS:
                    for first in ROTATIONS:
                        to_vector_rate(so_far, first, slopes[stage, 0])

            error, slope_change, state_change = _measure_step(Z, before, trial, slopes, CHECKED)
            error = step * math.sqrt(error) / model.tolerance

            if error <= 1.0:
                copy_rows(trial, Z)
                if final:
                    return span.dt, 0
                elapsed += step
                copy_rows(slopes[6], slopes[0])
                # The last two stages share their time, so their ratio estimates the fastest eigenvalue.
                limited += step**2 * slope_change > _STABILITY_LIMIT**2 * state_change
                if not HAS_ROTATIONS and limited >= _STIFF_STEPS and span.dt - elapsed > _WORTH_SWITCHING * step:
                    return elapsed, model.max_steps - attempt - 1
            step = next_step(step, error, 5)
            if is_undefined(step, error, span):
                break
        return elapsed, 0

    return integrate
