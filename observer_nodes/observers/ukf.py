"""The continuous-discrete unscented Kalman filter, with the scaled sigma points of Julier and van der Merwe.

The points are x and x ± γ Lⱼ, where L Lᵀ = P and γ² = α² (n + κ). Each goes through the dynamics, or through the
measurement. With d₊ and d₋ for a pair's results less that of x, the usual weighted sums can be written as

    slopeⱼ = (d₊ − d₋) / 2γ      bendⱼ = (d₊ + d₋) / 2γ      shift = Σ bendⱼ / γ
    covariance = Σ slopeⱼ slopeⱼᵀ + Σ bendⱼ bendⱼᵀ + (β − α²) shift shiftᵀ

This form has no large negative weight, and needs only differences, which rotations have too. It also lets one pair
be drawn in: where an angle would wrap, a bound would be crossed, or the model has no value.

The process noise is integrated along the mean, as in the EKF. The points are drawn afresh for each correction.
"""

import dataclasses
import math
from dataclasses import dataclass

from observer_nodes.compiler.intrinsics import add_row, clone_record, matrix, set_row, vector
from observer_nodes.compiler.link import Array, Record, Scoped, inline, kernel
from observer_nodes.numerics.alignment import align
from observer_nodes.numerics.flow import IS_INTEGRATED, flow, transition
from observer_nodes.numerics.kalman import add_noise
from observer_nodes.numerics.linalg import (
    cholesky,
    copy_matrix,
    copy_vector,
    is_finite,
    set_diagonal,
    solve_cholesky,
)
from observer_nodes.numerics.linearity import compare_rarely
from observer_nodes.numerics.model import (
    HAS_ROTATIONS,
    STATE_IS_ANGLE,
    M,
    N,
    clip_state,
    measure,
    retract,
    subtract_states,
    wrap_state,
)
from observer_nodes.numerics.packing import pack
from observer_nodes.numerics.records import Outcome
from observer_nodes.numerics.rows import copy_rows
from observer_nodes.observers import ekf
from observer_nodes.observers.base import Build, Observer
from observer_nodes.observers.ekf import correct as ekf_correct
from observer_nodes.problem import Problem
from observer_nodes.settings.declare import setting

_WIDEST_ANGLE = 1.0  # rad from the mean, for any point
_NEAREST = 1e-3  # of the full distance, for a pair beside a bound
_ATTEMPTS, _RETREAT = 4, 0.1  # for a pair at which the model has no value
_ROUNDING = 1e-13


@dataclass(frozen=True)
class SigmaPoints:
    alpha: float = setting(
        1.0,
        "How far the points spread, α. At 1 they lie √n deviations from the mean. Below about 0.05, the "
        "integrator's `estimator.tolerance` must be tightened to match.",
        low=1e-3,
        high=1,
        tunable=True,
    )
    beta: float = setting(2.0, "The weight β of the mean's shift. 2 suits Gaussian errors.", low=0, tunable=True)
    kappa: float = setting(0.0, "Added to the number of states in the spread, κ.", low=0, high=1e6, tunable=True)


@dataclass(frozen=True)
class UkfSettings(ekf.EkfSettings):
    sigma_points: SigmaPoints = setting(SigmaPoints, "The states at which the model is evaluated.")


@inline
def predict(state: Record, tuning: Record, span: Record, Phi: Array) -> Outcome:
    model, root, own, Qd = tuning.model, matrix(N, N), matrix(N, N), matrix(N, N)
    centre, pair, slopes, moved, shift = vector(N), matrix(2, N), matrix(N, N), matrix(N, N), vector(N)
    if HAS_ROTATIONS:
        align(state.x, state.P, span.u, model)
    copy_vector(state.x, centre)
    if not (_factor(state.P, root) and transition(centre, span, model, own, Qd)):
        return Outcome.FAILED
    copy_rows(own, Phi)
    if IS_INTEGRATED:
        copy_vector(state.x, centre)  # by the same integrator as the points, whose errors then cancel
        if not _flow(centre, span, model):
            return Outcome.FAILED

    point = vector(N)
    for column in range(N):
        distance, has_value = _distance(state.x, root, column, model), False
        for _ in range(_ATTEMPTS):
            has_value = True
            for side in range(2):
                _place(state.x, root, column, distance * (1 - 2 * side), point)
                has_value &= _flow(point, span, model)
                subtract_states(point, centre, pair[side])
            if has_value and is_finite(pair):
                break
            distance, has_value = distance * _RETREAT, False
        if not has_value:
            return Outcome.FAILED
        _add_pair(pair, N, distance, model, slopes[column], shift, moved)
    _add_shift(shift, N, model, moved)

    set_row(state.x, 1.0, centre, N)
    add_row(state.x, 1.0, shift, N)
    retract(centre, state.x)
    wrap_state(state.x)
    clip_state(state.x, model)
    add_noise(moved, Qd, tuning.forgetting_rate * span.dt, tuning.max_variance, state.P)
    return Outcome.USED


@kernel
def foresee(
    x: Array, P: Array, sample: Record, model: Record, residual: Array, H: Array, gain: Array, S: Array
) -> int:
    """As `numerics.kalman.foresee`. H is the slope that fits the points best."""
    root, pair, slope, shift, point = matrix(N, N), matrix(2, M), vector(M), vector(M), vector(N)
    probe = clone_record(sample)  # it reads what x foretells, so that its residuals are differences from that
    size = measure(sample.sensor, sample.t, x, sample.u, sample.given, model.parameters, probe.y, H)
    set_diagonal(0.0, gain)
    set_diagonal(0.0, S)
    for column in range(N if _factor(P, root) else 0):
        distance = _distance(x, root, column, model)
        for attempt in range(_ATTEMPTS):
            distance *= _RETREAT if attempt else 1.0
            for side in range(2):
                _place(x, root, column, distance * (1 - 2 * side), point)
                compare_rarely(point, probe, model, pair[side], H)
            if is_finite(pair):
                break
        _add_pair(pair, size, distance, model, slope, shift, S)
        for i in range(size):
            for k in range(column, N):
                gain[i, k] -= slope[i] * root[k, column]
    _add_shift(shift, size, model, S)

    compare_rarely(x, sample, model, residual, H)
    for i in range(size):
        residual[i] += shift[i]
        copy_vector(gain[i], H[i])
        solve_cholesky(root, N, H[i])
        for j in range(i + 1):
            S[i, j] += sample.R[i, j]
    return size


@kernel
def _flow(x: Array, span: Record, model: Record) -> bool:
    return flow(x, span, model)


@kernel
def _factor(P: Array, root: Array) -> bool:
    """Set the lower triangle of `root` to L."""
    copy_matrix(P, root)
    return cholesky(root, N)


@kernel
def _distance(x: Array, root: Array, column: int, model: Record) -> float:
    """Return how many deviations from x this pair of points lies."""
    distance = model.spread
    for i in range(column, N):
        room = _WIDEST_ANGLE if STATE_IS_ANGLE[i] else min(x[i] - model.low[i], model.high[i] - x[i])
        if distance * abs(root[i, column]) > room:
            least = 0.0 if STATE_IS_ANGLE[i] else _NEAREST * distance
            distance = max(room / abs(root[i, column]), least)
    return distance


@kernel
def _place(x: Array, root: Array, column: int, distance: float, point: Array) -> None:
    for i in range(N):
        point[i] = x[i] + (distance * root[i, column] if i >= column else 0.0)
    retract(x, point)


@kernel
def _add_pair(pair: Array, size: int, distance: float, model: Record, slope: Array, shift: Array, C: Array) -> None:
    """Add a pair's share to the shift of the mean and to the covariance C. `pair` is overwritten."""
    for i in range(size):
        slope[i] = 0.5 * (pair[0, i] - pair[1, i]) / distance
        pair[0, i] = 0.5 * (pair[0, i] + pair[1, i]) / model.spread
        shift[i] += pair[0, i] / model.spread
    for i in range(size):
        for j in range(size):
            C[i, j] += slope[i] * slope[j] + pair[0, i] * pair[0, j]


@kernel
def _add_shift(shift: Array, size: int, model: Record, C: Array) -> None:
    for i in range(size):
        for j in range(size):
            C[i, j] += model.shift_weight * (shift[i] * shift[j])
        C[i, i] *= 1.0 + _ROUNDING


def build(problem: Problem, settings: UkfSettings) -> Build:
    points, plain = settings.sigma_points, ekf.build(problem, settings)
    model = plain.tuning["model"]
    further = {
        "spread": points.alpha * math.sqrt(problem.sizes.states + points.kappa),
        "shift_weight": points.beta - points.alpha**2,
    }
    return dataclasses.replace(
        plain,
        tuning={**plain.tuning, "model": pack({name: model[name] for name in model.dtype.names} | further)},
        predict=predict,
        correct=Scoped(ekf_correct, {"foresee": foresee}),
    )


OBSERVERS = {
    "ukf": Observer(
        "Unscented Kalman filter: an EKF that allows for curvature over its own uncertainty.",
        UkfSettings,
        build,
        takes_rotations=True,
    )
}
