"""Which samples the search gives up when its window is full."""

import math

from observer_nodes.compiler.intrinsics import matrix, vector
from observer_nodes.compiler.link import Record, inline, kernel
from observer_nodes.numerics.flow import transition
from observer_nodes.numerics.input_history import next_span
from observer_nodes.numerics.model import SENSORS, N, wrap_state
from observer_nodes.numerics.records import Status
from observer_nodes.observers.resettable.fit import charge
from observer_nodes.observers.resettable.source import explains
from observer_nodes.observers.resettable.window import WINDOW, least_informative, remove

_FORGOTTEN = 3.0  # drift for each state at which a window's start says little about its end
_LONGEST_WAIT = 10.0  # s for a slow sensor's next sample


@kernel
def make_room(source: Record, tuning: Record) -> None:
    """Old samples go when the process noise or the data have left them behind. Until then, redundant ones."""
    window, best = source.window, source.fits[0]
    is_failing = (
        source.fits_count > 0
        and source.proposal.status == Status.LOST.value
        and not explains(best.explained, WINDOW)
    )
    if is_failing and source.stale == 0:
        source.stale, best.explained = WINDOW // 4, WINDOW  # until the next round has judged the rest
    is_forgotten = (source.fits_count == 0 or best.drift > _FORGOTTEN * N) and _serves_every_sensor(window)
    if is_forgotten or source.stale > 0:
        source.sliding |= is_forgotten
        source.stale = max(source.stale - 1, 0)
        move_start(source, tuning, window.entries[0].sample.t, window.entries[1].sample.t)
        remove(window, 0, 1)
    else:
        remove(window, least_informative(window, 1), 1)
        source.thinned += 1
    charge(source, tuning, tuning.search_model, 2)


@inline
def _serves_every_sensor(window: Record) -> bool:
    """A fast sensor must not push out a slow one, so its samples are thinned until each has its share."""
    counts, newest, present = vector(SENSORS), vector(SENSORS), 0
    for index in range(window.count):
        sample = window.entries[index].sample
        present += counts[sample.sensor] == 0.0
        counts[sample.sensor] += 1.0
        newest[sample.sensor] = sample.t
    now = window.entries[window.count - 1].sample.t
    for sensor in range(SENSORS):
        if 0.0 < counts[sensor] < 0.5 * WINDOW / present and now - newest[sensor] < _LONGEST_WAIT:
            return False
    return True


@kernel
def move_start(source: Record, tuning: Record, start: float, end: float) -> None:
    """Carry the prior and each fit's start forward. One that cannot be carried is only a worse start."""
    region, window, Phi, Qd = source.region, source.window, matrix(N, N), matrix(N, N)
    piece = 0
    while start < end:
        piece, start = next_span(window.history, piece, start, end, window.span)
        for index in range(source.fits_count + 1):
            x = source.fits[index].start if index < source.fits_count else region.mean
            moved = transition(x, window.span, tuning.search_model, Phi, Qd)
            wrap_state(x)
        charge(source, tuning, tuning.search_model, 1 + source.fits_count // 4)
        if moved:
            for i in range(N):
                # Correlations are not kept, so deviations add as if at their worst.
                deviation = 0.0
                for j in range(N):
                    deviation += abs(Phi[i, j]) * math.sqrt(region.variance[j])
                Qd[i, i] += deviation**2
            for i in range(N):
                region.variance[i] = min(max(Qd[i, i], region.variance[i]), region.wide_variance[i])
