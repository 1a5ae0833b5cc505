"""Tests on one sensor's residuals: is it at odds with the estimate, and did that come as a step or grow?

Every threshold follows from `FALSE_ALARM`, the share of tests in which a healthy sensor may be accused.
"""

import math

import numpy as np

from observer_nodes.compiler.link import Array, Record, inline, kernel
from observer_nodes.numerics.model import M
from observer_nodes.numerics.records import record
from observer_nodes.numerics.statistics import ALARM

FAR = 10.0  # a ratio of variances, about three times in size: beyond any error of a sensible `std`
ABSURD = math.sqrt(FAR * ALARM)  # deviations, about ten: no disturbance gets so far in one sample

_OUTLIERS = 0.04  # the share of a healthy sensor's samples that may be anything, as on real radio ranges
OUTLIER_ODDS = math.log(0.5 / _OUTLIERS)  # against a faulty sensor, half of whose samples may be
_OFFSET = 3.0  # deviations: the smallest fault to look for, since a smaller one is within the covariance

STEP, RAMP, PARABOLA = range(3)  # a residual's signature is the time since its onset, to this power


@inline
def fault_evidence(is_surprising: bool, along: float, allowed: float, known: float) -> float:
    """Return what a sample adds to Page's CUSUM for a fault: an offset of `_OFFSET`, or frequent outliers.

    `along` is its innovation in deviations, in the direction of the one before. The lasting errors have made its
    variance `allowed` times larger. They do not average out, so what chance can make of them is no evidence.
    An offset that is `known`, in the same deviations, has not gone just because the estimate is now too vague to
    show it. One below a deviation does no harm.
    """
    offset = min(max(known, 1.0), _OFFSET)
    midway = math.sqrt(((offset / 2) ** 2 + ALARM * (allowed - 1.0) * (offset == _OFFSET)) / allowed)
    evidence = math.inf if is_surprising else offset * (along - midway)
    return min(max(evidence, -OUTLIER_ODDS), OUTLIER_ODDS)


def course_record(outputs: int) -> np.dtype:
    """A least-squares fit of each signature to a run of residuals (Willsky and Jones, 1976)."""
    return record(
        length=int,
        onset=float,  # the time of the sample before the run
        since=float,  # and of its first
        first=float,  # the squared size of its first residual
        last=float,
        square=float,  # of all, in deviations
        evidence=(float, PARABOLA + 1, outputs),  # d, for each signature and value
        information=(float, PARABOLA + 1, outputs),  # J
    )


@kernel
def extend_course(
    course: Record, sample: Record, period: float, residual: Array, variance: Array, size: int
) -> None:
    """Add a residual. If no signature then explains the run but for noise, or nearly all of it, begin a new run."""
    for _ in range(2):
        if course.length == 0:
            course.onset, course.since = sample.t - period, sample.t
        kept = 1.0 if course.length > 0 else 0.0
        course.length, course.square, course.last = course.length + 1, kept * course.square, 0.0
        for i in range(size):
            course.square += residual[i] ** 2 / variance[i]
            course.last += residual[i] ** 2 / sample.R[i, i]
            shape = 1.0
            for power in range(PARABOLA + 1):
                course.evidence[power, i] = kept * course.evidence[power, i] + shape * residual[i] / variance[i]
                course.information[power, i] = kept * course.information[power, i] + shape**2 / variance[i]
                shape *= sample.t - course.onset
        course.first = course.first if kept else course.last
        least = min(_misfit(course, STEP), _misfit(course, RAMP), _misfit(course, PARABOLA))
        if least <= max(course.length * sample.alarm, course.square / FAR):
            return
        course.length = 0


@kernel
def growth_evidence(course: Record) -> float:
    """Return the evidence that the residuals have grown from nothing, against a step. It is negative for a step.

    The size of the noise is taken as unknown, so that a burst of outliers passes for neither.
    """
    grown = min(_misfit(course, RAMP), _misfit(course, PARABOLA))
    return 0.5 * (course.length - 1) * math.log(_misfit(course, STEP) / grown) if course.length > 1 else 0.0


@kernel
def _misfit(course: Record, power: int) -> float:
    """The squared deviations that a signature leaves, and one for each sample: a closer fit than noise is luck."""
    left = course.square
    for i in range(M):
        if course.information[power, i] > 0.0:
            left -= course.evidence[power, i] ** 2 / course.information[power, i]
    return max(left, 0.0) + course.length
