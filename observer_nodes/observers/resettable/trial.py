"""A trial: a Kalman filter that carries another answer forward beside the published one, and is scored."""

import math

import numpy as np

from observer_nodes.compiler.intrinsics import clone_record, matrix, vector
from observer_nodes.compiler.link import Array, Record, constant, inline, kernel
from observer_nodes.numerics.alignment import isolate
from observer_nodes.numerics.input_history import next_span
from observer_nodes.numerics.kalman import kalman_correct, kalman_predict
from observer_nodes.numerics.linalg import cholesky, copy_matrix, dot, is_finite, solve_lower
from observer_nodes.numerics.losses import student_cost
from observer_nodes.numerics.model import HAS_ROTATIONS, N, subtract_states
from observer_nodes.numerics.records import Outcome, record

_TELLS_APART: Array = constant("TELLS_APART")  # the states by which two answers differ
TAIL = 6.0  # the knee of a sample's cost for each value: quadratic for noise, nearly flat for an outlier
RULED_OUT = 20.0  # of cost above the best: odds of 20 000 to 1, to leave room for errors in the model
SAME = 4.0  # squared deviations. Two Gaussians that are closer have one peak, and so are one answer.


def trial_record(n: int) -> np.dtype:
    return record(
        is_alive=bool,
        t=float,
        x=(float, n),
        P=(float, n, n),
        lead=float,  # twice its log odds against the published filter, or against the best fit
        explains_latest=bool,
        is_challenger=bool,  # it came after the filter had settled, so it wins by a reset
        misses=int,  # samples that surprised it while it caught up, less those that surprised the filter
    )


@kernel
def move(trial: Record, span: Record, tuning: Record) -> None:
    outcome = kalman_predict(
        trial.x, trial.P, span, tuning.model, tuning.forgetting_rate, tuning.max_variance, matrix(N, N)
    )
    trial.is_alive &= outcome == Outcome.USED


@kernel
def weigh(trial: Record, sample: Record, gate: float, tuning: Record, innovation: Record) -> None:
    gated = clone_record(sample)
    gated.gate = gate
    outcome = kalman_correct(trial.x, trial.P, gated, tuning.model, tuning.iterations, innovation)
    trial.is_alive &= outcome != Outcome.FAILED and is_finite(trial.x) and is_finite(trial.P)
    trial.explains_latest = outcome == Outcome.USED and innovation.nis <= sample.alarm


@inline
def sample_cost(innovation: Record, size: int) -> float:
    """Return −2 log of a sample's probability, but for a constant."""
    return student_cost(innovation.nis, TAIL * size) + math.log(max(innovation.determinant, 1e-300))


@kernel
def catch_up(trial: Record, window: Record, tuning: Record) -> None:
    """Move by one span towards the window's next sample, and take the samples that are there."""
    first = window.count
    while first > 0 and window.entries[first - 1].sample.t > trial.t:
        first -= 1
    if first == window.count:
        return
    _, trial.t = next_span(window.history, 0, trial.t, window.entries[first].sample.t, window.span)
    move(trial, window.span, tuning)
    for index in range(first, window.count):
        sample = window.entries[index].sample
        if sample.t > trial.t:
            break
        weigh(trial, sample, sample.alarm, tuning, window.innovation)
        trial.misses += int(not trial.explains_latest) - int(window.entries[index].surprised)


@kernel
def separation(x: Array, P: Array, other: Array) -> float:
    """Return the squared Mahalanobis distance of `other` from x."""
    root, offset = matrix(N, N), vector(N)
    copy_matrix(P, root)
    subtract_states(other, x, offset)
    if HAS_ROTATIONS:
        for i in range(N):
            if not _TELLS_APART[i]:
                offset[i] = 0.0
                isolate(root, i, 1.0)
    if not cholesky(root, N):
        return math.inf
    solve_lower(root, N, offset)
    return dot(offset, offset)


@kernel
def span_rival(x: Array, rival: Array, P: Array, count: int, spread: Array) -> None:
    """Make `spread` the mean second moment about x of `count` rivals, of which this is the last."""
    offset = vector(N)
    subtract_states(rival, x, offset)
    for i in range(N):
        for j in range(N):
            spread[i, j] += (offset[i] * offset[j] + P[i, j] - spread[i, j]) / count
