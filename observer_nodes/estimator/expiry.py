"""What becomes of the state when an input of the dynamics has expired.

Its last value is all that there is to predict with, and the covariance is widened by what an unknown error of it
could have done. A state does not move where that could explain the move. After an *outage*, a span that is longer
than `coast_limit`, nothing is predicted: the constants stay as they were, and the rest is only a guess.
"""

import math

from observer_nodes.compiler.intrinsics import add_row, clone_record, copy_record, set_row, vector
from observer_nodes.compiler.link import Array, Record, inline, kernel
from observer_nodes.estimator.health.faults import Fault
from observer_nodes.estimator.health.memory import NOTICE
from observer_nodes.estimator.inputs import expired_for
from observer_nodes.estimator.memory import INPUTS
from observer_nodes.numerics.linalg import copy_vector, dot, is_finite, set_diagonal
from observer_nodes.numerics.model import N, U, dynamics, subtract_states
from observer_nodes.numerics.statistics import ALARM
from observer_nodes.observers.base import report, widen

_LIKELY_CHANGE = 0.7  # of an expired input's largest size: the deviation of a sine that swings so far


@inline
def note_expiry(memory: Record, health: Record, stamp: int) -> bool:
    """Return whether an input of the dynamics has expired on the way to `stamp`."""
    has_expired = False
    for index in range(INPUTS):
        source, silence = health.inputs[index], expired_for(memory, index, stamp - 1, stamp) * 1e-9
        if health.faults[index] == Fault.FROZEN.value and source.is_stuck:  # as good as silent
            silence = max(source.silence, NOTICE) + memory.span.dt
        if (silence > 0.0) != (source.silence > 0.0):
            health.next_review = 0.0
        source.silence = silence
        has_expired |= silence > 0.0 and memory.configuration.inputs[index].drives
    return has_expired


@kernel
def allow_for_expiry(memory: Record, before: Record, health: Record, predicted: Record) -> None:
    """Set `memory.extra` and `memory.shift`, which come zeroed, for the span that has led to `predicted`."""
    configuration, extra, earlier, back = memory.configuration, memory.extra, clone_record(predicted), vector(N)
    for index in range(INPUTS):
        settings, source, then = configuration.inputs[index], health.inputs[index], before.health.inputs[index]
        growth = source.silence**2 - (then.silence**2 if then.silence <= source.silence else 0.0)
        for value in range(settings.size if settings.drives and growth > 0.0 else 0):
            effect = vector(N)
            _effect(memory, predicted.x, settings.offset + value, _LIKELY_CHANGE * source.peaks[value], effect)
            for i in range(N if is_finite(effect) else 0):
                add_row(extra[i], growth * effect[i], effect, N)
    _recall(before.state, configuration.tuning, earlier)
    subtract_states(earlier.x, predicted.x, back)
    for i in range(N):
        variance = predicted.P[i, i] + extra[i, i]
        is_vague = variance > configuration.vaguest[i] or ALARM * (variance - earlier.P[i, i]) > back[i] ** 2
        memory.shift[i] = back[i] if is_vague else 0.0
    for i in range(N):
        add_row(extra[i], memory.shift[i], memory.shift, N)


@inline
def _effect(memory: Record, x: Array, place: int, error: float, effect: Array) -> None:
    """The mean rate at which an error of one input value moves the state over the span, by the trapezoidal rule."""
    span, u, rate = memory.span, vector(U), vector(N)
    for side in range(2):
        copy_vector(effect, rate)
        copy_vector(span.u, u)
        u[place] += side * error
        dynamics(span.t, x, u, memory.configuration.model.parameters, effect)
    add_row(rate, -1.0, effect, N)
    set_row(effect, 1.0, rate, N)
    for i in range(0 if math.isnan(memory.Phi[0, 0]) else N):
        effect[i] = 0.5 * (rate[i] + dot(memory.Phi[i], rate))


@kernel
def resume(memory: Record, before: Record, after: Record, any_estimate: Record) -> None:
    """Start the observer again after an outage, from where it was. Leave the variance that it adds in `extra`."""
    configuration, extra, fresh = memory.configuration, memory.extra, memory.fresh
    old, new = clone_record(any_estimate), clone_record(any_estimate)
    copy_record(fresh.state, after.state)
    copy_record(fresh.lasting, after.lasting)
    copy_record(fresh.health, after.health)
    for index in range(INPUTS):
        copy_vector(before.health.inputs[index].peaks, after.health.inputs[index].peaks)
    after.earlier_resets, after.resets = before.earlier_resets + before.resets + 1, 0

    _recall(before.state, configuration.tuning, old)
    _recall(after.state, configuration.tuning, new)
    subtract_states(old.x, new.x, memory.shift)
    added = vector(N)
    for i in range(N):
        added[i] = max(configuration.vaguest[i] - old.P[i, i], 0.0)
        if configuration.is_constant[i]:
            added[i] = min(added[i], configuration.model.noise[i] ** 2 * memory.span.dt)
        for j in range(N):
            is_kept = i == j or (configuration.is_constant[i] and configuration.is_constant[j])
            extra[i, j] = (old.P[i, j] if is_kept else 0.0) - new.P[i, j]
        extra[i, i] = max(extra[i, i] + added[i], (1e-9 - 1.0) * new.P[i, i])  # rounding must leave some
    widen(after.state, configuration.tuning, memory.shift, extra)
    set_diagonal(0.0, extra)
    for i in range(N):
        extra[i, i] = added[i]


@kernel
def _recall(state: Record, tuning: Record, estimate: Record) -> None:
    report(state, tuning, estimate)
