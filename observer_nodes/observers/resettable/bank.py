"""The bank: other answers that run beside the published filter, each weighted by how well it foretells the samples.

It is a Gaussian sum filter that publishes its best member, with a covariance that spans the rest. The first places
are for the answers that the source finds. A model with a rotation has one more for each other sector of
the compass.
"""

import math

from observer_nodes.compiler.intrinsics import add_row, clone_record, copy_record, matrix, set_row, vector
from observer_nodes.compiler.link import Array, Record, constant, inline, kernel
from observer_nodes.numerics.alignment import HEADINGS
from observer_nodes.numerics.linalg import copy_matrix, copy_vector, set_diagonal
from observer_nodes.numerics.model import HAS_ROTATIONS, N, subtract_states
from observer_nodes.numerics.records import Outcome
from observer_nodes.observers.resettable.headings import add_product, hold_heading
from observer_nodes.observers.resettable.source import ANSWERS
from observer_nodes.observers.resettable.trial import RULED_OUT, SAME, move, sample_cost, separation, weigh

PLACES: int = constant(lambda bindings: ANSWERS + (HEADINGS - 1) * bool(len(bindings["ROTATIONS"])))
# Leads are twice the log of a member's odds against the published filter.
WINNER = RULED_OUT / 2  # it is also the most that one sample can change, so that no outlier decides
NEWCOMER = -RULED_OUT - WINNER  # an answer that was fitted to a few samples must win on new ones
_BEATEN = NEWCOMER - RULED_OUT
_BETTER_HEADING = 3.0  # odds of 4 to 1. Publishing it costs no reset, and this only keeps it from flickering.
_HEADING_MEMORY = 20.0  # s. Evidence fades, or chance would add up to a decision while the body stands still.


@inline
def move_bank(state: Record, tuning: Record, span: Record) -> None:
    for place in range(PLACES):
        if state.trials[place].is_alive:
            move(state.trials[place], span, tuning)
            state.trials[place].lead /= 1.0 + span.dt / _HEADING_MEMORY * (place >= ANSWERS)


@inline
def correct_bank(state: Record, tuning: Record, sample: Record, finding: Record) -> int:
    """Give each member the sample that the filter has had. Return the one that should replace that, or −1."""
    innovation, size, best = state.source.window.innovation, tuning.sizes[sample.sensor], -1
    gate = math.inf if finding.outcome == Outcome.USED.value else max(sample.gate, sample.alarm)
    noisier = clone_record(sample)
    if HAS_ROTATIONS:
        add_product(state, tuning, noisier)
    for place in range(PLACES):
        member, before = state.trials[place], vector(N)
        if not member.is_alive:
            continue
        copy_vector(member.x, before)
        weigh(member, noisier, gate, tuning, innovation)
        gain = sample_cost(finding.innovation, size) - sample_cost(innovation, size)
        if place < ANSWERS and min(innovation.nis, finding.innovation.nis) > sample.alarm:
            gain = 0.0  # an outlier to both says nothing for the one that it happens to be nearer
        gain = WINNER if finding.outcome == Outcome.FAILED.value else max(-WINNER, min(gain, WINNER))
        share = finding.share if gain > 0.0 else 1.0
        share = min(share, finding.challenge) if member.is_challenger and member.explains_latest else share
        member.lead = min(member.lead + gain * sample.share * share, RULED_OUT)
        if HAS_ROTATIONS and place >= ANSWERS:
            hold_heading(before, member.x, member.P)
        else:
            member.is_alive &= member.lead > _BEATEN and separation(state.x, state.P, member.x) >= 1.0
        is_ahead = member.is_alive and member.lead > (WINNER if place < ANSWERS else _BETTER_HEADING)
        best = place if is_ahead and (best < 0 or member.lead > state.trials[best].lead) else best
    return best


@kernel
def promote(state: Record, place: int) -> None:
    member = state.trials[place]
    winner = clone_record(member)
    copy_vector(state.x, member.x)
    copy_matrix(state.P, member.P)
    copy_vector(winner.x, state.x)
    copy_matrix(winner.P, state.P)
    member.lead = 0.0
    for other in range(PLACES):
        state.trials[other].lead -= winner.lead


@kernel
def admit(state: Record, candidate: Record, lead: float, is_challenger: bool) -> None:
    """Give a candidate a free place, unless its answer has one."""
    free = -1
    for place in range(ANSWERS):
        member = state.trials[place]
        if member.is_alive and is_same(candidate, member.x, member.P):
            return
        free = free if member.is_alive else place
    if candidate.is_alive and free >= 0:
        copy_record(candidate, state.trials[free])
        state.trials[free].lead, state.trials[free].is_challenger = lead, is_challenger


@kernel
def is_same(candidate: Record, x: Array, P: Array) -> bool:
    both = matrix(N, N)
    for i in range(N):
        set_row(both[i], 1.0, candidate.P[i], N)
        add_row(both[i], 1.0, P[i], N)
    return separation(x, both, candidate.x) < SAME + N


@inline
def empty(state: Record, first: int) -> None:
    for place in range(first, PLACES):
        state.trials[place].is_alive = False


@inline
def is_rival(member: Record) -> bool:
    """A challenger was made to fit the samples that it is scored on first, so it counts only once it is ahead."""
    return member.is_alive and member.lead > (0.0 if member.is_challenger else -RULED_OUT)


@kernel
def span_bank(state: Record, first: int, spread: Array) -> None:
    """Set `spread` to the second moment about the filter of the members from `first` on.

    The weights are the roots of the odds, since no real noise is as white as the filters suppose.
    """
    offset, weights, total = vector(N), vector(PLACES), 1.0
    for place in range(first, PLACES):
        weights[place] = math.sqrt(math.exp(state.trials[place].lead / 2)) if is_rival(state.trials[place]) else 0.0
        total += weights[place]
    set_diagonal(0.0, spread)
    for place in range(first, PLACES):
        if weights[place] > 0.0:
            subtract_states(state.trials[place].x, state.x, offset)
            set_row(offset, math.sqrt(weights[place] / total), offset, N)
            for i in range(N):
                add_row(spread[i], offset[i], offset, N)
