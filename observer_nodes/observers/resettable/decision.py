"""When another answer replaces the filter.

The filter always runs, and it is what is published. Its standing is one of three:

- `PROVISIONAL`: its covariance is too wide to linearise a measurement about, so it takes each proposal.
- `UNCONFIRMED`: it is sound, but has not been tested against other answers. Those that the source finds join the
  bank, and one replaces it by predicting new samples clearly better.
- `SETTLED`: the source rests until the samples contradict the filter. An answer that explains them then joins the
  bank as a challenger. If it is ahead once the patience has passed, the filter is reset.
"""

import math

from observer_nodes.compiler.intrinsics import add_row, copy_record, matrix, vector
from observer_nodes.compiler.link import Array, Record, inline, kernel
from observer_nodes.numerics.alignment import UNKNOWN
from observer_nodes.numerics.linalg import copy_matrix, copy_vector, dot
from observer_nodes.numerics.linearity import bend, compare_rarely
from observer_nodes.numerics.model import HAS_ROTATIONS, SENSORS, STATE_IS_ANGLE, M, N, subtract_states
from observer_nodes.numerics.records import Outcome, Status
from observer_nodes.numerics.statistics import DECISIVE
from observer_nodes.observers.resettable.bank import (
    NEWCOMER,
    PLACES,
    admit,
    correct_bank,
    empty,
    is_rival,
    is_same,
    promote,
    span_bank,
)
from observer_nodes.observers.resettable.headings import is_heading_unknown, is_neighbour, split
from observer_nodes.observers.resettable.source import ANSWERS, CANDIDATES, EVIDENCE, Need, consider
from observer_nodes.observers.resettable.window import is_surprise

PROVISIONAL, UNCONFIRMED, SETTLED = range(3)

# Doubt is Page's CUSUM test of the share of a sensor's samples that surprise the filter. The estimator's own test
# would not do: it allows for lasting errors, which a filter at a wrong answer has in plenty.
_OUTLIERS, _LOST = 0.1, 0.3  # that share for a sound filter on a poor sensor, and for a lost one
_SURPRISE, _AGREEMENT = math.log(_LOST / _OUTLIERS), math.log((1 - _LOST) / (1 - _OUTLIERS))
_FADING = 0.05  # of doubt each second, so that a sensor that falls silent takes its own along within minutes
_MOST_DOUBT = 2 * DECISIVE  # so that some thirty samples which agree end it, however long it has lasted
_WIDEST_ANGLE = 0.4  # rad; the dynamics will turn a larger deviation into something far from Gaussian
_HEAD_START = (
    0.5  # of the patience, for which a burst costs no search. The rest is for the search and its challenger.
)
_LONG_LOST = 10.0  # times the patience, after which even an ambiguous answer is better than the filter's


@kernel
def reconsider(state: Record, tuning: Record, sample: Record, finding: Record) -> None:
    is_sample = finding.is_sample
    finding.is_sample &= not finding.is_assumed  # it counts neither against the filter nor in a search
    if finding.is_sample:
        _note_doubt(state, tuning, sample, finding)
        if finding.is_too_wide and state.standing != PROVISIONAL:
            _unseat(state)
    best = correct_bank(state, tuning, sample, finding) if is_sample else -1
    if best >= 0:
        _replace(state, best, sample.t)
    if HAS_ROTATIONS and state.standing != PROVISIONAL:
        _find_heading(state)

    doubt, proposal = state.doubts[state.doubted], state.source.proposal
    is_doubted, is_due = doubt >= DECISIVE, finding.t - state.doubted_since >= _HEAD_START * tuning.patience
    is_open = state.standing == UNCONFIRMED and (is_doubted or state.rounds < tuning.rounds)
    for place in range(ANSWERS if doubt == 0.0 else 0):  # a challenger then has nothing left to explain
        state.trials[place].is_alive &= not state.trials[place].is_challenger
    need = Need.MEMORY if doubt > 0.0 else Need.NOTHING
    if state.standing == PROVISIONAL or is_open or (is_doubted and is_due):
        need = Need.PROPOSAL
    proposal.fresh = False
    consider(state.source, tuning, sample, finding, need, state.x, state.P)
    if not is_sample:
        return

    if state.standing == PROVISIONAL:
        _settle(state, tuning, sample, finding)
    elif proposal.fresh:
        if state.standing == UNCONFIRMED:
            _offer(state, proposal)
        if is_doubted:
            _challenge(state, tuning, sample)
    if state.standing == UNCONFIRMED and state.rounds >= tuning.rounds and not _has_wide_angle(state.P):
        state.standing = SETTLED
    if state.standing != PROVISIONAL:
        _set_status(state)


@inline
def _note_doubt(state: Record, tuning: Record, sample: Record, finding: Record) -> None:
    surprised, doubts, doubters = is_surprise(finding, sample), state.doubts, 0
    if doubts[state.doubted] == 0.0:
        state.doubted_since = sample.t
    doubts[sample.sensor] = min(doubts[sample.sensor] + (_SURPRISE if surprised else _AGREEMENT), _MOST_DOUBT)
    for sensor in range(SENSORS):
        doubts[sensor] = max(doubts[sensor] - _FADING * (sample.t - state.t) * (sensor != sample.sensor), 0.0)
    for sensor in range(SENSORS):
        state.doubted = sensor if doubts[sensor] > doubts[state.doubted] else state.doubted
        doubters += doubts[sensor] >= DECISIVE
    state.t, state.samples = sample.t, state.samples + 1
    state.steady = 0 if doubters > tuning.is_dispensable[state.doubted] else state.steady + 1
    if surprised and sample.sensor == state.doubted:
        state.is_abrupt = finding.is_abrupt


@kernel
def _unseat(state: Record) -> None:
    state.standing, state.status, state.steady, state.rounds = PROVISIONAL, Status.INITIALISING.value, 0, 0
    _doubt_heading(state)
    empty(state, 0)


@inline
def _doubt_heading(state: Record) -> None:
    if HAS_ROTATIONS:
        state.compass.is_due, state.compass.is_running = True, False
        empty(state, ANSWERS)


@inline
def _replace(state: Record, place: int, t: float) -> None:
    if not state.trials[place].is_challenger:
        promote(state, place)
        if place < ANSWERS:
            _doubt_heading(state)
            state.resets, state.guessed = state.resets + state.guessed, False
    elif t >= state.reset_due and state.trials[place].explains_latest:
        _unseat(state)
        state.resets, state.guessed = state.resets + 1, False


@inline
def _find_heading(state: Record) -> None:
    if is_heading_unknown(state):
        split(state)
        span_bank(state, 0, state.spread)
    is_open = False
    for place in range(ANSWERS, PLACES):
        is_open = is_open or (is_rival(state.trials[place]) and not is_neighbour(state.x, state.trials[place].x))
    if state.compass.is_running and not is_open:
        span_bank(state, ANSWERS, state.spread)
        for i in range(N):
            add_row(state.P[i], 1.0, state.spread[i], N)
        state.compass.is_running = False
        empty(state, ANSWERS)
        span_bank(state, 0, state.spread)


@inline
def _has_wide_angle(P: Array) -> bool:
    is_wide = False
    for i in range(N):
        is_wide |= STATE_IS_ANGLE[i] and P[i, i] > _WIDEST_ANGLE**2
    return is_wide


@inline
def _set_status(state: Record) -> None:
    has_rival = False
    for place in range(ANSWERS):
        has_rival |= is_rival(state.trials[place])
    span_bank(state, 0, state.spread)
    is_early = state.standing == UNCONFIRMED and state.samples < EVIDENCE
    state.status = (Status.AMBIGUOUS if has_rival else Status.INITIALISING if is_early else Status.TRACKING).value


@kernel
def _offer(state: Record, proposal: Record) -> None:
    """Admit each candidate that is a new answer."""
    state.rounds += state.samples >= EVIDENCE
    own, is_new = NEWCOMER, vector(CANDIDATES)  # the filter's lead against the best fit
    for index in range(CANDIDATES - 1, -1, -1):
        candidate = proposal.candidates[index]
        is_new[index] = not (candidate.is_alive and is_same(candidate, state.x, state.P))
        own = own if is_new[index] else candidate.lead
    for index in range(CANDIDATES if proposal.is_credible else 0):
        candidate = proposal.candidates[index]
        if is_new[index]:
            admit(state, candidate, min(candidate.lead - own, 0.0) if proposal.is_complete else NEWCOMER, False)


@kernel
def _challenge(state: Record, tuning: Record, sample: Record) -> None:
    """Admit a fit that explains the doubted samples, unless an imperfect model is as likely to be the cause."""
    proposal = state.source.proposal
    answer, is_sure = proposal.candidates[0], proposal.status == Status.TRACKING.value
    is_new = proposal.is_credible and not is_same(answer, state.x, state.P)
    if is_new and (state.is_abrupt or _is_distant(state.x, answer.x, sample, tuning.model)):
        state.reset_due = state.doubted_since + tuning.patience * (1.0 if is_sure else _LONG_LOST)
        admit(state, answer, NEWCOMER, True)
    else:
        state.doubted_since, state.reset_due = (
            max(state.doubted_since, sample.t - _HEAD_START * tuning.patience),
            math.inf,
        )


@inline
def _is_distant(x: Array, other: Array, sample: Record, model: Record) -> bool:
    """Whether a filter that follows the samples could not get there: the reading turns back on the way, by more
    than its noise could, or an angle differs by too much to linearise."""
    offset, residual, here, there = vector(N), vector(M), matrix(M, N), matrix(M, N)
    subtract_states(other, x, offset)
    compare_rarely(x, sample, model, residual, here)
    is_distant = False
    for i in range(compare_rarely(other, sample, model, residual, there)):
        is_distant |= dot(here[i], offset) * dot(there[i], offset) < -sample.alarm * sample.R[i, i]
    for i in range(N):
        is_distant |= STATE_IS_ANGLE[i] and offset[i] ** 2 > UNKNOWN
    return is_distant


@inline
def _settle(state: Record, tuning: Record, sample: Record, finding: Record) -> None:
    """A provisional filter takes each fair proposal, until one is the answer or the filter has long been right."""
    proposal = state.source.proposal
    answer = proposal.candidates[0]
    if not (proposal.fresh and proposal.is_fair and answer.misses <= 0):
        is_steady = state.steady >= tuning.steady and state.status != Status.AMBIGUOUS.value
        if is_steady and bend(state.x, state.P, sample, tuning.model) <= 1.0:
            state.standing = UNCONFIRMED
        return
    copy_vector(answer.x, state.x)
    copy_matrix(answer.P, state.P)
    copy_matrix(proposal.spread, state.spread)
    state.status, state.steady = proposal.status, 0
    finding.outcome = Outcome.USED.value if answer.explains_latest else Outcome.REJECTED.value
    if proposal.status == Status.TRACKING.value or proposal.is_discrete:
        state.resets += state.guessed and proposal.overrules_guess
        state.standing, state.rounds, state.guessed = UNCONFIRMED, tuning.rounds, False
        state.samples = max(state.samples, EVIDENCE)
        for place in range(ANSWERS):
            copy_record(proposal.candidates[place + 1], state.trials[place])
        for sensor in range(SENSORS):
            state.doubts[sensor] = 0.0
