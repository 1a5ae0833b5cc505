"""When to believe a measurement that is only assumed, such as that wheels do not slip, or that the body rests.

An IMU reads the same at rest and at a steady speed. Once rest is believed it confirms itself, so an assumption that
holds only at times must be likely beforehand, and yields to any sensor that objects.
"""

import math

from observer_nodes.compiler.intrinsics import matrix
from observer_nodes.compiler.link import Array, Record, inline
from observer_nodes.estimator.health.memory import CAN_WIDEN
from observer_nodes.estimator.health.redundancy import slopes_of
from observer_nodes.estimator.health.widening import Response, let_go
from observer_nodes.numerics.linalg import copy_vector, dot
from observer_nodes.numerics.model import M, N
from observer_nodes.numerics.statistics import ALARM

_LIKELY = (
    20.0  # times as likely as in ignorance, for each value: a speed must be known to be within 0.5 m/s of rest
)


@inline
def is_upheld(own: Record, settings: Record) -> bool:
    return own.is_believed and own.period <= settings.assumed and not own.is_opposed


@inline
def respond_to_assumption(memory: Record, health: Record, estimate: Record) -> Response:
    """One that should always hold, and has failed for the coast limit, shows that the estimate is what is wrong."""
    configuration, sample, innovation, H = memory.configuration, memory.sample, memory.innovation, matrix(M, N)
    own, settings, limit = (
        health.sensors[sample.member],
        configuration.sensors[sample.sensor],
        configuration.coast_limit,
    )
    size = slopes_of(configuration, health, sample.member, sample, estimate.x, H)
    if not settings.is_occasional:
        if innovation.nis <= settings.gate or own.disagreement < limit * 1e-9:
            return Response.USE if innovation.nis <= settings.gate else Response.REJECT
        let_go(configuration, H, dot(innovation.residual, innovation.residual), memory.extra)
        return Response.FOLLOW if CAN_WIDEN else Response.USE
    if own.period > settings.assumed:  # a new spell
        own.refuted_until, own.checked_at = 0.0, sample.t - 2.0 * settings.assumed
    elif own.is_believed and own.is_opposed:
        own.refuted_until = sample.t + limit * 1e-9
        for i in range(size):
            for k in range(N):
                memory.extra[k, k] += (H[i, k] != 0.0) * configuration.unknown[k] / _LIKELY**2
        return Response.UNDO if CAN_WIDEN else Response.REJECT
    is_open = sample.t >= own.refuted_until and innovation.nis <= settings.gate
    return Response.USE if _is_likely(memory, own, H, size) and is_open else Response.REJECT


@inline
def _is_likely(memory: Record, own: Record, H: Array, size: int) -> bool:
    """The odds for a point are the estimate's density there over the prior's (Savage and Dickey). The estimate must
    also stay there for the `assumed` time, and not just pass through, as it does in moving off gently.

    A nuisance is always known well enough, so a value that reads nothing else does not count.
    """
    configuration, sample, innovation = memory.configuration, memory.sample, memory.innovation
    evidence, change, is_judged = 0.0, 0.0, False
    for i in range(size):
        ignorance = 0.0
        for k in range(N):
            ignorance += H[i, k] ** 2 * configuration.unknown[k]
        if ignorance > 0.0:
            variance, residual, is_judged = innovation.variance[i], innovation.residual[i], True
            evidence += math.log(ignorance / variance / _LIKELY**2) - residual**2 / variance
            change += (residual - own.offset[i]) ** 2 / sample.R[i, i]
    waited = (sample.t - own.checked_at) / configuration.sensors[sample.sensor].assumed
    if waited >= 1.0:
        own.checked_at = sample.t
        copy_vector(innovation.residual, own.offset)
    return not is_judged or (evidence >= 0.0 and 1.0 <= waited < 2.0 and change <= ALARM)
