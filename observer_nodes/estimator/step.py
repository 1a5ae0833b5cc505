"""One step of the observer, from one checkpoint to the next, and the health of the result."""

import math

from observer_nodes.compiler.intrinsics import copy_record, matrix
from observer_nodes.compiler.link import Record, inline, kernel
from observer_nodes.estimator.inputs import read_inputs
from observer_nodes.estimator.memory import INPUTS, NEVER
from observer_nodes.numerics.linalg import cholesky, copy_matrix, copy_vector, is_finite
from observer_nodes.numerics.model import M, clip_state
from observer_nodes.numerics.records import Outcome, Status
from observer_nodes.numerics.rows import are_finite
from observer_nodes.observers.base import correct, predict, report

_SURPRISE_WEIGHT = 0.05  # of each sample in the running fraction: 14 surprises in a row pass one half
_STUCK = 2.0  # in place of that fraction: a prediction has failed since the last sample
_WORTHLESS = 1e30  # a variance that says nothing, and whose products do not overflow


@kernel
def step(memory: Record, message: Record, before: Record, after: Record, estimate: Record) -> Outcome:
    """Predict to the message's stamp, and correct with it if it is a sensor's. `estimate` is always set."""
    tuning, span, sample = memory.configuration.tuning, memory.span, memory.sample
    stamp, sensor = message.stamp, max(message.channel - INPUTS, -1)
    copy_record(before, after)
    outcome = read_inputs(memory, stamp if before.stamp == NEVER else before.stamp, stamp, sensor, span, sample.u)
    if outcome == Outcome.USED and sensor >= 0:
        outcome = _fill_noise(memory.configuration.sensors[sensor], message, sample)
    predicting = correcting = False
    if outcome == Outcome.USED:
        if after.stamp == NEVER:
            after.origin = after.stamp = after.corrected = stamp
        span.t, span.dt = (after.stamp - after.origin) * 1e-9, (stamp - after.stamp) * 1e-9
        predicting, correcting = stamp > after.stamp, sensor >= 0
        if predicting:
            after.previous, after.stamp = after.stamp, stamp
        if correcting:
            _fill_sample(memory.configuration.sensors[sensor], sensor, message, after, sample)

    # If a part fails, go back to the last good state and do the rest without it.
    for _ in range(3):  # not `while True`, in which numba 0.68 loses the assignment to `outcome`
        _clear(estimate)
        memory.Phi[0, 0] = math.nan
        moved = predict(after.state, tuning, span, memory.Phi) if predicting else Outcome.USED
        if moved != Outcome.USED:
            after.surprise = _STUCK
        if moved == Outcome.FAILED:
            predicting = False
        else:
            corrected = correct(after.state, tuning, sample, estimate.innovation) if correcting else Outcome.USED
            report(after.state, tuning, estimate)
            if (corrected != Outcome.FAILED and _is_finite(estimate)) or not (predicting or correcting):
                outcome = corrected if outcome == Outcome.USED else outcome
                break
            if not correcting:
                predicting, after.surprise = False, _STUCK
            correcting = False
        outcome = Outcome.FAILED
        copy_record(before.state, after.state)

    if sensor >= 0 and outcome.value <= Outcome.FAILED.value:
        if after.surprise == _STUCK:  # also at an input's stamp, whose event has no estimate to say so
            outcome, after.surprise = Outcome.FAILED, 1.0
        surprised = outcome != Outcome.USED or estimate.innovation.nis > sample.alarm
        after.surprise += _SURPRISE_WEIGHT * (surprised - after.surprise)
        if outcome == Outcome.USED:
            after.corrected = stamp
    clip_state(estimate.x, memory.configuration.model)
    estimate.stamp, estimate.sensor, estimate.outcome = after.stamp, sensor, outcome.value
    _judge(memory.configuration, after, estimate)
    estimate.resets += memory.restarts
    return outcome


@inline
def _fill_sample(settings: Record, sensor: int, message: Record, after: Record, sample: Record) -> None:
    previous, after.sampled[sensor] = after.sampled[sensor], message.stamp
    sample.t = (message.stamp - after.origin) * 1e-9
    sample.period = 0.0 if previous == NEVER else (message.stamp - previous) * 1e-9
    sample.sensor, sample.gate, sample.alarm = sensor, settings.gate, settings.alarm
    sample.tail, size = settings.tail, min(settings.size, M)
    copy_vector(settings.given, sample.given)
    for i in range(settings.given_fields):
        sample.given[i] = message.values[size + i]
    for i in range(size):
        sample.y[i] = message.values[i]


@inline
def _fill_noise(settings: Record, message: Record, sample: Record) -> Outcome:
    """A message's own covariance must be positive definite, or the filter's would cease to be."""
    size = min(settings.size, M)
    start = size + settings.given_fields
    for i in range(size):
        is_known = settings.use_covariance and message.values[start + i * size + i] > 0.0
        variance = message.values[start + i * size + i] if is_known else settings.variance[i]
        sample.R[i, i] = min(variance, _WORTHLESS) if is_known else variance
        for j in range(i):
            both = is_known and message.values[start + j * size + j] > 0.0
            sample.R[i, j] = sample.R[j, i] = message.values[start + i * size + j] if both else 0.0
    if not settings.use_covariance:
        return Outcome.USED
    root = matrix(M, M)
    copy_matrix(sample.R, root)
    return Outcome.USED if cholesky(root, size) else Outcome.INVALID


@inline
def _clear(estimate: Record) -> None:
    estimate.status, estimate.resets = Status.TRACKING.value, 0
    estimate.innovation.nis = estimate.innovation.determinant = 0.0
    for i in range(M):
        estimate.innovation.residual[i] = estimate.innovation.variance[i] = 0.0


@inline
def _is_finite(estimate: Record) -> bool:
    return is_finite(estimate.x) & are_finite(estimate.P) & is_finite(estimate.extras)


@inline
def _judge(configuration: Record, after: Record, estimate: Record) -> None:
    """An observer that reports no trouble may still be contradicted by its samples, or have none."""
    if estimate.status == Status.INITIALISING.value or estimate.resets != after.resets:
        after.surprise, after.resets = 0.0, estimate.resets  # what surprised the old estimate no longer counts
    if after.stamp == NEVER:
        estimate.status = Status.INITIALISING.value
    elif estimate.status == Status.TRACKING.value:
        uncorrected = after.stamp - after.corrected
        if after.surprise > 0.5 or uncorrected > configuration.coast_limit:
            estimate.status = Status.LOST.value
        elif uncorrected > configuration.coast_after:
            estimate.status = Status.COASTING.value
