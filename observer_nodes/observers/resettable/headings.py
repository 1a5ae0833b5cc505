"""The members of the bank that find the body's heading, one for each sector of the compass.

An inertial filter sees its heading only while it accelerates. A single one with a wide variance takes noise for
such evidence, and settles on a wrong answer. So each member allows for an error of its heading without correcting
it, as Schmidt's filter does. When the samples have ruled out all but the likeliest and its neighbours, that one
goes on alone.
"""

import math

from observer_nodes.compiler.intrinsics import vector
from observer_nodes.compiler.link import Array, Record, constant, inline, kernel
from observer_nodes.numerics.alignment import HEADINGS, SECTOR, UNKNOWN, isolate
from observer_nodes.numerics.linalg import copy_matrix, copy_vector, wrap
from observer_nodes.numerics.model import M, N, subtract_states
from observer_nodes.numerics.records import record
from observer_nodes.observers.resettable.source import ANSWERS

HEADING: int = constant(lambda bindings: int(sum(bindings["ROTATIONS"][:1])) + 2)
COMPASS = record(
    is_due=bool,  # the filter's heading is not to be trusted, whatever its variance
    is_running=bool,
    noise=float,  # the variance that `note_product` has found for the present sample
)
_PRODUCT_LASTS = 0.5  # s, about the time between the fixes that change it
_STEP = math.tau / HEADINGS


@inline
def is_heading_unknown(state: Record) -> bool:
    return not state.compass.is_running and (state.compass.is_due or state.P[HEADING, HEADING] > UNKNOWN)


@inline
def note_product(state: Record, tuning: Record, sample: Record) -> None:
    """A speed in the body's axes is the product of a heading and a velocity. A filter that knows neither would take
    it for far more than it is, so the product of their errors counts as noise, which lasts."""
    speed = 0.0
    for i in range(N):
        speed += tuning.is_velocity[i] * state.P[i, i]
    repeats = max(sample.share * _PRODUCT_LASTS / sample.period, 1.0) if sample.period > 0.0 else 1.0
    state.compass.noise = min(state.P[HEADING, HEADING], UNKNOWN) * speed * repeats


@inline
def add_product(state: Record, tuning: Record, sample: Record) -> None:
    for i in range(M):
        sample.R[i, i] += state.compass.noise * tuning.reads_body_velocity[sample.sensor, i]


@kernel
def split(state: Record) -> None:
    """What was learnt of the tilt's correlations holds for one heading only, so it is let go."""
    x, P = state.x, state.P
    tilt = P[HEADING - 2, HEADING - 2] + P[HEADING - 1, HEADING - 1]
    isolate(P, HEADING - 2, min(tilt, max(0.5 * tilt, UNKNOWN)))
    isolate(P, HEADING - 1, P[HEADING - 2, HEADING - 2])
    isolate(P, HEADING, SECTOR**2)
    for sector in range(1, HEADINGS):
        member = state.trials[ANSWERS + sector - 1]
        copy_vector(x, member.x)
        copy_matrix(P, member.P)
        member.x[HEADING], member.is_alive, member.lead = wrap(x[HEADING] + sector * _STEP), True, 0.0
    state.compass.is_due, state.compass.is_running = False, True


@kernel
def hold_heading(before: Array, x: Array, P: Array) -> None:
    """Take back what a correction has done to the heading and its variance."""
    change = vector(N)
    subtract_states(x, before, change)
    x[HEADING] = wrap(x[HEADING] - change[HEADING])
    shrink = min(1.0, SECTOR / math.sqrt(P[HEADING, HEADING]))
    for i in range(N):
        P[HEADING, i] = P[i, HEADING] = shrink * P[HEADING, i]
    P[HEADING, HEADING] = SECTOR**2


@inline
def is_neighbour(x: Array, other: Array) -> bool:
    offset = vector(N)
    subtract_states(other, x, offset)
    return round(abs(offset[HEADING]) / _STEP) <= 1
