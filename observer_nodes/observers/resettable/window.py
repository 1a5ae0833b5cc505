"""A bounded set of recent samples, with the inputs' history between them."""

import math

import numpy as np

from observer_nodes.compiler.intrinsics import copy_record, vector
from observer_nodes.compiler.link import Array, Record, constant, inline, kernel
from observer_nodes.numerics.input_history import history_record, trim_history
from observer_nodes.numerics.model import U
from observer_nodes.numerics.records import Outcome, record
from observer_nodes.problem import Problem

WINDOW: int = constant("WINDOW")
GIVEN: int = constant("GIVEN")
_PLACE = constant(lambda sizes: 1 + sizes["U"] + sizes["GIVEN"])  # a sample's time, inputs and given values
_TIME_WEIGHT = 0.1  # against a coordinate of the seeker, so that time only tells samples from one place apart


def window_record(problem: Problem, capacity: int) -> np.dtype:
    sizes = problem.sizes
    return record(
        count=int,
        entries=(record(sample=sizes.sample, surprised=bool), capacity),
        history=history_record(sizes, any(signal.drives for signal in problem.description.inputs)),
        span=sizes.span,  # scratch, as is the next
        innovation=sizes.innovation,
    )


@inline
def is_surprise(finding: Record, sample: Record) -> bool:
    return finding.outcome != Outcome.USED.value or finding.innovation.nis > sample.alarm


@inline
def append(window: Record, sample: Record, finding: Record) -> None:
    """There must be room."""
    entry = window.entries[window.count]
    copy_record(sample, entry.sample)
    entry.surprised = is_surprise(finding, sample)
    window.count += 1
    if window.count == 1:
        trim_history(window.history, sample.t)


@kernel
def remove(window: Record, first: int, count: int) -> None:
    window.count -= count
    for index in range(first, window.count):
        copy_record(window.entries[index + count], window.entries[index])
    trim_history(window.history, window.entries[0].sample.t)


@kernel
def least_informative(window: Record, first: int) -> int:
    """Return the entry from `first` on, but not the last, that is most like its own sensor's neighbours.

    Likeness is in where and when a sample was taken, never in its value, which would favour outliers. So a
    seeker that stands still for an hour does not push out the samples from where it has been.
    """
    mean, weight, place, other = vector(_PLACE), vector(_PLACE), vector(_PLACE), vector(_PLACE)
    for index in range(window.count):
        _place(window.entries[index].sample, place)
        for i in range(_PLACE):
            change = place[i] - mean[i]
            mean[i] += change / (index + 1)
            weight[i] += change * (place[i] - mean[i])
    for i in range(_PLACE):
        weight[i] = (_TIME_WEIGHT**2 if i == 0 else 1.0) / weight[i] if weight[i] > 0.0 else 0.0

    best, least = first, math.inf
    for index in range(first, window.count - 1):
        sample, gap = window.entries[index].sample, 0.0
        _place(sample, place)
        for direction in (-1, 1):
            neighbour = index + direction
            while 0 < neighbour < window.count - 1 and window.entries[neighbour].sample.sensor != sample.sensor:
                neighbour += direction
            _place(window.entries[neighbour].sample, other)
            squared = 0.0
            for i in range(_PLACE):
                squared += weight[i] * (place[i] - other[i]) ** 2
            gap += math.sqrt(squared)
        if gap < least:
            best, least = index, gap
    return best


@inline
def _place(sample: Record, place: Array) -> None:
    place[0] = sample.t
    for i in range(U):
        place[1 + i] = sample.u[i]
    for i in range(GIVEN):
        place[1 + U + i] = sample.given[i]
