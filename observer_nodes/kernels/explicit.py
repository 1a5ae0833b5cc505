"""The Dormand-Prince 5(4) integrator, with error control and a test for stiffness."""

import math
from collections.abc import Callable

import numpy as np

from observer_nodes.kernels.intrinsics import matrix, tensor
from observer_nodes.kernels.linalg import copy_matrix
from observer_nodes.kernels.link import Array, Record, inline, kernel
from observer_nodes.kernels.model import N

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
_STABILITY_LIMIT = 2.5  # of step · |eigenvalue|; the method turns unstable at 3.3
_STIFF_STEPS = 6  # this many steps at the limit make the problem stiff,
_WORTH_SWITCHING = 40  # and it is handed over if this many more remain


@inline
def next_step(step: float, error: float, order: int) -> float:
    """Return the step to try after one whose error was `error` times the tolerance."""
    if not error < math.inf:
        return 0.1 * step
    return step * min(5.0, max(0.1, 0.9 * error ** (-1.0 / order)))


def dormand_prince(rate: Callable[..., None], ROWS: int, CHECKED: int) -> Callable[..., tuple[float, int]]:
    """Return a kernel that integrates Z' = rate(elapsed, Z, span, model) for a ROWS × N matrix Z.

    The first CHECKED rows control the step. The kernel returns the time it covered and the steps it has
    left. It stops short of `span.dt` when those run out, or when an implicit method would be cheaper.
    """

    @kernel
    def integrate(Z: Array, span: Record, model: Record) -> tuple[float, int]:
        slopes, trial, before = tensor(7, ROWS, N), matrix(ROWS, N), matrix(ROWS, N)
        elapsed, step, limited = 0.0, span.dt, 0
        for attempt in range(model.max_steps):
            final = step >= span.dt - elapsed
            if final:
                step = span.dt - elapsed
            for stage in range(0 if attempt == 0 else 1, 7):
                if stage == 6:
                    copy_matrix(trial, before)
                copy_matrix(Z, trial)
                for earlier in range(stage):
                    weight = step * _WEIGHTS[stage, earlier]
                    for i in range(ROWS):
                        for j in range(N):
                            trial[i, j] += weight * slopes[earlier, i, j]
                rate(elapsed + _NODES[stage] * step, trial, span, model, slopes[stage])

            error, slope_change, state_change = 0.0, 0.0, 0.0
            for i in range(CHECKED):
                for j in range(N):
                    estimate = 0.0
                    for stage in range(7):
                        estimate += _ERROR[stage] * slopes[stage, i, j]
                    error += (estimate / (1.0 + max(abs(Z[i, j]), abs(trial[i, j])))) ** 2
                    slope_change += (slopes[6, i, j] - slopes[5, i, j]) ** 2
                    state_change += (trial[i, j] - before[i, j]) ** 2
            error = step * math.sqrt(error) / model.tolerance

            if error <= 1.0:
                copy_matrix(trial, Z)
                if final:
                    return span.dt, 0
                elapsed += step
                copy_matrix(slopes[6], slopes[0])
                # The last two stages share their time, so their ratio estimates the fastest eigenvalue.
                limited += step**2 * slope_change > _STABILITY_LIMIT**2 * state_change
                if limited >= _STIFF_STEPS and span.dt - elapsed > _WORTH_SWITCHING * step:
                    return elapsed, model.max_steps - attempt - 1
            step = next_step(step, error, 5)
        return elapsed, 0

    return integrate
