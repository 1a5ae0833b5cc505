"""Find the body's heading with a bank of filters, one for each sector of the compass.

An inertial filter sees its heading only while it accelerates. A single one with a wide variance takes noise for
such evidence, and settles on a wrong answer. So each member of the bank allows for an error of its heading without
correcting it, as Schmidt's filter does. The likeliest is published, with a covariance that spans them all. When the
samples have ruled out all but its neighbours, it goes on alone.
"""

import math

import numpy as np

from observer_nodes.compiler.intrinsics import add_row, clone_record, vector
from observer_nodes.compiler.link import Array, Record, constant, inline, kernel
from observer_nodes.numerics.alignment import HEADINGS, SECTOR, UNKNOWN, isolate
from observer_nodes.numerics.linalg import copy_matrix, copy_vector, set_diagonal, wrap
from observer_nodes.numerics.model import N, subtract_states
from observer_nodes.numerics.records import Outcome, record
from observer_nodes.observers.resettable.trial import RULED_OUT, move, sample_cost, trial_record, weigh

HEADING: int = constant(lambda bindings: int(sum(bindings["ROTATIONS"][:1])) + 2)
_MEMORY = 20.0  # s. Evidence fades, or chance would add up to a decision while the body stands still.
_HEAD_START = 2.0  # s
_BETTER = 3.0  # the lead at which another member is published
_NEIGHBOUR = 1.5 * 2.0 * math.pi / HEADINGS


def bank_record(n: int) -> np.dtype:
    return record(
        is_due=bool,  # the filter's heading is not to be trusted, whatever its variance
        is_running=bool,
        age=float,
        spread=(float, n, n),
        members=(trial_record(n), HEADINGS - 1),  # beside the published one
    )


@inline
def is_heading_unknown(bank: Record, P: Array) -> bool:
    return not bank.is_running and (bank.is_due or P[HEADING, HEADING] > UNKNOWN)


@inline
def is_premature(bank: Record, P: Array, tuning: Record, sample: Record) -> bool:
    """Whether a speed in the body's axes must wait. It is the product of a heading and a velocity, and a filter
    that knows neither would take it for far more than it is. So the other sensors first get some time."""
    is_early = bank.age < _HEAD_START if bank.is_running else is_heading_unknown(bank, P)
    return is_early and tuning.reads_body_velocity[sample.sensor] != 0


@kernel
def split(bank: Record, x: Array, P: Array) -> None:
    """What was learnt of the tilt's correlations holds for one heading only, so it is let go."""
    tilt = P[HEADING - 2, HEADING - 2] + P[HEADING - 1, HEADING - 1]
    isolate(P, HEADING - 2, min(tilt, max(0.5 * tilt, UNKNOWN)))
    isolate(P, HEADING - 1, P[HEADING - 2, HEADING - 2])
    isolate(P, HEADING, SECTOR**2)
    for index in range(HEADINGS - 1):
        member = bank.members[index]
        copy_vector(x, member.x)
        copy_matrix(P, member.P)
        member.x[HEADING] = wrap(x[HEADING] + 2.0 * math.pi * (index + 1) / HEADINGS)
        member.is_alive, member.lead = True, 0.0
    bank.is_due, bank.is_running, bank.age = False, True, 0.0
    _span(bank, x)


@inline
def move_members(bank: Record, span: Record, tuning: Record) -> None:
    bank.age += span.dt
    for index in range(HEADINGS - 1):
        if bank.members[index].is_alive:
            move(bank.members[index], span, tuning)
            bank.members[index].lead /= 1.0 + span.dt / _MEMORY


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


@kernel
def judge_members(bank: Record, x: Array, P: Array, tuning: Record, sample: Record, finding: Record) -> None:
    """Correct the members with a sample that the published filter, x and P, has had."""
    innovation, before, size, best = clone_record(finding.innovation), vector(N), tuning.sizes[sample.sensor], 0
    gate = math.inf if finding.outcome == Outcome.USED.value else max(sample.gate, sample.alarm)
    for index in range(HEADINGS - 1):
        member = bank.members[index]
        if member.is_alive:
            copy_vector(member.x, before)
            weigh(member, sample, gate, tuning, innovation)
            hold_heading(before, member.x, member.P)
            gain = sample_cost(finding.innovation, size) - sample_cost(innovation, size)
            member.lead += sample.share * max(-0.5 * RULED_OUT, min(gain, 0.5 * RULED_OUT))
        member.lead = member.lead if member.is_alive else -1e9
        best = index if member.lead > bank.members[best].lead else best

    if bank.members[best].lead > _BETTER:
        member = bank.members[best]
        winner = clone_record(member)
        copy_vector(x, member.x)
        copy_matrix(P, member.P)
        copy_vector(winner.x, x)
        copy_matrix(winner.P, P)
        member.lead = 0.0
        for index in range(HEADINGS - 1):
            bank.members[index].lead -= winner.lead
    if not _span(bank, x):
        bank.is_running = False
        for i in range(N):
            add_row(P[i], 1.0, bank.spread[i], N)


@kernel
def _span(bank: Record, x: Array) -> bool:
    """Set `spread` to the members' second moment about x. Return whether a distant one is still in the race.

    The weights are the roots of the odds, since no real noise is as white as the filters suppose.
    """
    offset, total, is_open = vector(N), 1.0, False
    for index in range(HEADINGS - 1):
        total += math.exp(0.25 * bank.members[index].lead)
    set_diagonal(0.0, bank.spread)
    for index in range(HEADINGS - 1):
        member = bank.members[index]
        if member.is_alive:
            subtract_states(member.x, x, offset)
            is_open |= member.lead > -RULED_OUT and abs(offset[HEADING]) > _NEIGHBOUR
            weight = math.sqrt(math.exp(0.25 * member.lead) / total)
            for i in range(N):
                offset[i] *= weight
            for i in range(N):
                add_row(bank.spread[i], offset[i], offset, N)
    return is_open
