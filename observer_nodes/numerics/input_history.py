"""A bounded record of the inputs' recent history, so that an observer can go back and predict again."""

import math
from typing import Any

import numpy as np

from observer_nodes.compiler.intrinsics import clone_record, copy_record, vector
from observer_nodes.compiler.link import Array, Record, constant, inline, kernel
from observer_nodes.numerics.linalg import copy_vector, wrap
from observer_nodes.numerics.model import HAS_INPUT_ROTATIONS, INPUT_ROTATIONS, U, inputs_at
from observer_nodes.numerics.records import Sizes, record
from observer_nodes.numerics.rotations import turn_between

DRIVEN: bool = constant("DRIVEN")  # whether the dynamics read any input; if not, nothing is recorded
INPUT_IS_ANGLE: Array = constant("INPUT_IS_ANGLE")
_CAPACITY = 128


def history_record(sizes: Sizes, driven: bool) -> np.dtype:
    return record(count=int, spans=(sizes.span, _CAPACITY if driven else 1))


def history_bindings(inputs: list[Any]) -> dict[str, Any]:
    """Return the constants above for a description's inputs."""
    angles = [angle for signal in inputs for angle in signal.angles]
    return {"DRIVEN": any(signal.drives for signal in inputs), "INPUT_IS_ANGLE": np.array(angles or [False])}


@inline
def extend_history(history: Record, span: Record) -> None:
    if DRIVEN:
        if history.count == _CAPACITY:
            _merge_shortest(history)
        copy_record(span, history.spans[history.count])
        history.count += 1


@inline
def trim_history(history: Record, t: float) -> None:
    """Forget the spans that end before `t`."""
    if DRIVEN:
        gone = 0
        while gone + 1 < history.count and history.spans[gone + 1].t <= t:
            gone += 1
        _remove(history, 0, gone)


@inline
def next_span(history: Record, index: int, start: float, end: float, span: Record) -> tuple[int, float]:
    """Set `span` to the first piece from `start` towards `end`. Return the index to go on from, and its end.

    Begin with the index 0.
    """
    if DRIVEN:
        while index + 1 < history.count and history.spans[index + 1].t <= start:
            index += 1
        piece = history.spans[index]
        if index + 1 < history.count:
            end = min(end, history.spans[index + 1].t)
        inputs_at(piece, start - piece.t, span.u)
        copy_vector(piece.slope, span.slope)
    span.t, span.dt = start, end - start
    return index, end


@kernel
def _merge_shortest(history: Record) -> None:
    """Replace the shortest two neighbours by one ramp with the same integral and the same trend."""
    index, shortest = 0, math.inf
    for candidate in range(history.count - 1):
        length = history.spans[candidate].dt + history.spans[candidate + 1].dt
        if length < shortest:
            index, shortest = candidate, length
    first, second = history.spans[index], history.spans[index + 1]
    if HAS_INPUT_ROTATIONS:
        old, end = clone_record(first), vector(U)
        inputs_at(second, second.dt, end)
    for i in range(U):
        mean = first.u[i] + 0.5 * first.slope[i] * first.dt
        change = second.u[i] + 0.5 * second.slope[i] * second.dt - mean
        if INPUT_IS_ANGLE[i]:
            change = wrap(change)
        first.slope[i] = 2.0 * change / shortest
        first.u[i] = mean + change * second.dt / shortest - change
    if HAS_INPUT_ROTATIONS:  # these keep their ends instead
        for i in INPUT_ROTATIONS:
            for axis, angle in enumerate(turn_between(old.u, end, i)):
                first.u[i + axis], first.slope[i + axis] = old.u[i + axis], angle / shortest
    first.dt = shortest
    _remove(history, index + 1, 1)


@kernel
def _remove(history: Record, first: int, count: int) -> None:
    if count > 0:
        history.count -= count
        for index in range(first, history.count):
            copy_record(history.spans[index + count], history.spans[index])
