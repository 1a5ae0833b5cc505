"""From a message's numbers to the sample that an observer takes."""

import math

from observer_nodes.compiler.intrinsics import matrix
from observer_nodes.compiler.link import Record, inline, kernel
from observer_nodes.estimator.memory import NEVER
from observer_nodes.estimator.noise import apply_noise
from observer_nodes.numerics.kalman import HAS_ASSUMPTIONS
from observer_nodes.numerics.linalg import cholesky, copy_matrix, copy_vector
from observer_nodes.numerics.model import OUTPUT_STARTS_ROTATION, M
from observer_nodes.numerics.records import ABSENT, Outcome

_WORTHLESS = 1e30  # a variance that says nothing, and whose products do not overflow


@inline
def fill_sample(settings: Record, sensor: int, message: Record, after: Record, sample: Record) -> None:
    previous, after.sampled[sensor] = after.sampled[sensor], message.stamp
    sample.t = (message.stamp - after.origin) * 1e-9
    sample.period = 0.0 if previous == NEVER else (message.stamp - previous) * 1e-9
    sample.sensor, sample.member, sample.alarm = sensor, sensor, settings.alarm
    sample.mixture.shares[0] = 0.0
    if settings.first_mixture.shares[0] > 0.0:
        apply_noise(after.noises[sensor], settings, sample)
    sample.share = 1.0
    if HAS_ASSUMPTIONS and previous != NEVER and sample.period < settings.assumed:
        sample.share = max(sample.period / settings.assumed, 1e-6)
    sample.tail, size = settings.tail, min(settings.size, M)
    copy_vector(settings.given, sample.given)
    for i in range(settings.given_fields):
        sample.given[i] = message.values[size + i]
    total = 0.0
    for i in range(size):
        sample.y[i], total = message.values[i], total + message.values[i]
        sample.censored[i] = 1 if sample.y[i] >= settings.highest else -1 if sample.y[i] <= settings.lowest else 0
    if math.isnan(total):
        _leave_out_absent(sample, size)


@inline
def fill_noise(settings: Record, message: Record, sample: Record) -> Outcome:
    """A message's own covariance must be positive definite, or the filter's would cease to be."""
    size = min(settings.size, M)
    start, scale = size + settings.given_fields, settings.covariance_scale
    for i in range(size):
        is_known = settings.use_covariance and message.values[start + i * size + i] > 0.0
        variance = scale * message.values[start + i * size + i] if is_known else settings.variance[i]
        sample.R[i, i] = min(variance, _WORTHLESS) if is_known else variance
        for j in range(i):
            both = is_known and message.values[start + j * size + j] > 0.0
            sample.R[i, j] = sample.R[j, i] = scale * message.values[start + i * size + j] if both else 0.0
    if not settings.use_covariance:
        return Outcome.USED
    root = matrix(M, M)
    copy_matrix(sample.R, root)
    return Outcome.USED if cholesky(root, size) else Outcome.INVALID


@kernel
def _leave_out_absent(sample: Record, size: int) -> None:
    """A value that is NaN gets no weight, and nor does the rest of a rotation that it is part of."""
    for i in range(size):
        if OUTPUT_STARTS_ROTATION[sample.sensor, i] and math.isnan(sample.y[i] + sample.y[i + 1] + sample.y[i + 2]):
            sample.y[i] = sample.y[i + 1] = sample.y[i + 2] = math.nan
        if math.isnan(sample.y[i]):
            for j in range(size):
                sample.R[i, j] = sample.R[j, i] = 0.0
            sample.y[i], sample.R[i, i], sample.censored[i] = 0.0, _WORTHLESS, ABSENT
