"""When another answer replaces the filter.

The filter always runs, and it is what is published. Its standing is one of three:

- `PROVISIONAL`: its covariance is too wide to linearise a measurement about, so it takes each proposal.
- `UNCONFIRMED`: it is sound, but has not been tested against other answers. Those that the source finds run beside
  it as trials, and one replaces it by predicting new samples clearly better.
- `SETTLED`: the source rests until the samples contradict the filter.
"""

import math

from observer_nodes.compiler.intrinsics import clone_record, copy_record, matrix, vector
from observer_nodes.compiler.link import Array, Record, inline, kernel
from observer_nodes.numerics.linalg import copy_matrix, copy_vector, dot, set_diagonal
from observer_nodes.numerics.linearity import bend, compare_rarely
from observer_nodes.numerics.model import HAS_ROTATIONS, SENSORS, STATE_IS_ANGLE, M, N, subtract_states
from observer_nodes.numerics.records import Outcome, Status
from observer_nodes.observers.resettable.headings import is_heading_unknown, is_premature, judge_members, split
from observer_nodes.observers.resettable.source import CANDIDATES, EVIDENCE, Need, consider
from observer_nodes.observers.resettable.trial import RULED_OUT, SAME, sample_cost, separation, span_rival, weigh
from observer_nodes.observers.resettable.window import is_surprise

PROVISIONAL, UNCONFIRMED, SETTLED = range(3)
TRIALS = CANDIDATES - 1

# Doubt is a CUSUM test: the log odds that 30 % of a sensor's samples surprise the filter, and not just 10 %.
_SURPRISE, _AGREEMENT = math.log(0.3 / 0.1), math.log(0.7 / 0.9)
_DOUBTFUL, _MOST_DOUBT = 5.0, 10.0
_FADING = 0.05  # of doubt each second, so that a sensor that falls silent takes its own along
_LONG_LOST = 10.0  # times the patience, after which even an ambiguous answer is better than the filter's
# A trial's lead. One that was fitted to a few recent samples has earned little, and must win on new ones.
_NEWCOMER, _BEATEN, _WINNER = -25.0, -45.0, 10.0
_ROUNDS = 24  # in which an unconfirmed filter is offered trials
_WIDEST_ANGLE = 0.4  # rad; the dynamics will turn a larger deviation into something far from Gaussian


@kernel
def reconsider(state: Record, tuning: Record, sample: Record, finding: Record) -> None:
    is_dispensable = tuning.is_dispensable[sample.sensor] or sample.member != sample.sensor
    if finding.is_vouched_against and is_dispensable and state.standing != PROVISIONAL:
        finding.is_sample = False  # with enough sensors, some state explains one bad one too
    if HAS_ROTATIONS and is_premature(state.bank, state.P, tuning, sample):
        finding.is_sample = False
    is_sample = finding.is_sample
    finding.is_sample &= not finding.is_assumed  # it counts neither against the filter nor in a search
    if finding.is_sample:
        _note_doubt(state, tuning, sample, finding)
        if finding.is_too_wide and state.standing != PROVISIONAL:
            _unseat(state)
    if is_sample:
        _run_trials(state, tuning, sample, finding)
    if HAS_ROTATIONS and state.standing != PROVISIONAL:
        if is_heading_unknown(state.bank, state.P):
            split(state.bank, state.x, state.P)
        elif is_sample and state.bank.is_running:
            judge_members(state.bank, state.x, state.P, tuning, sample, finding)

    doubt = state.doubts[state.doubted]
    is_doubted = doubt >= _DOUBTFUL
    is_due = finding.t - state.doubted_since >= 0.5 * tuning.patience * (
        _LONG_LOST if state.is_vouched_for else 1.0
    )
    is_open = state.standing == UNCONFIRMED and (is_doubted or state.rounds < _ROUNDS)
    if state.standing == PROVISIONAL or is_open or (is_doubted and is_due):
        need = Need.PROPOSAL
    else:
        need = Need.MEMORY if doubt > 0.0 else Need.NOTHING
    proposal = state.source.proposal
    proposal.fresh = False
    consider(state.source, tuning, sample, finding, need, state.x, state.P)
    if not is_sample:
        return

    state.is_challenged &= is_doubted
    if proposal.fresh and state.standing != PROVISIONAL and is_doubted:
        _challenge(state, tuning, sample)
    if proposal.fresh and state.standing == UNCONFIRMED:
        _offer(state, proposal)
    if state.standing == PROVISIONAL:
        if proposal.fresh and proposal.is_fair and proposal.candidates[0].misses <= 0:
            _adopt(state, proposal)
            finding.outcome = (
                Outcome.USED.value if proposal.candidates[0].explains_latest else Outcome.REJECTED.value
            )
        elif (
            state.steady >= tuning.steady
            and state.status != Status.AMBIGUOUS.value
            and bend(state.x, state.P, sample, tuning.model) <= 1.0
        ):
            state.standing = UNCONFIRMED
    elif state.standing == UNCONFIRMED and state.rounds >= _ROUNDS and not _has_wide_angle(state.P):
        state.standing = SETTLED
    if state.standing != PROVISIONAL and not state.is_challenged:
        _set_status(state)


@inline
def _note_doubt(state: Record, tuning: Record, sample: Record, finding: Record) -> None:
    surprised, doubts = is_surprise(finding, sample), state.doubts
    if doubts[state.doubted] == 0.0:
        state.doubted_since = sample.t
    doubts[sample.sensor] = min(doubts[sample.sensor] + (_SURPRISE if surprised else _AGREEMENT), _MOST_DOUBT)
    for sensor in range(SENSORS):
        doubts[sensor] = max(doubts[sensor] - _FADING * (sample.t - state.t) * (sensor != sample.sensor), 0.0)
    for sensor in range(SENSORS):
        state.doubted = sensor if doubts[sensor] > doubts[state.doubted] else state.doubted
    state.t, state.surprised[sample.sensor], state.samples = sample.t, surprised, state.samples + 1
    doubters = 0
    for sensor in range(SENSORS):
        doubters += doubts[sensor] >= _DOUBTFUL
    state.steady = 0 if doubters > tuning.is_dispensable[state.doubted] else state.steady + 1
    if surprised:
        state.is_vouched_for = finding.is_vouched_against


@inline
def _unseat(state: Record) -> None:
    state.standing, state.status, state.is_challenged = PROVISIONAL, Status.INITIALISING.value, False
    state.steady = state.rounds = 0
    _doubt_heading(state)
    for index in range(TRIALS):
        state.trials[index].is_alive = False


@inline
def _doubt_heading(state: Record) -> None:
    if HAS_ROTATIONS:
        state.bank.is_due, state.bank.is_running = True, False


@inline
def _has_wide_angle(P: Array) -> bool:
    is_wide = False
    for i in range(N):
        is_wide |= STATE_IS_ANGLE[i] and P[i, i] > _WIDEST_ANGLE**2
    return is_wide


@inline
def _set_status(state: Record) -> None:
    if state.status != Status.TRACKING.value:
        set_diagonal(0.0, state.spread)
    rivals = 0
    for index in range(TRIALS):
        trial = state.trials[index]
        if trial.is_alive and trial.lead > -RULED_OUT:
            rivals += 1
            span_rival(state.x, trial.x, trial.P, rivals, state.spread)
    is_early = state.standing == UNCONFIRMED and state.samples < EVIDENCE
    state.status = (Status.AMBIGUOUS if rivals else Status.INITIALISING if is_early else Status.TRACKING).value


@inline
def _run_trials(state: Record, tuning: Record, sample: Record, finding: Record) -> None:
    """Score each trial against the filter by how well it foresaw the sample."""
    for index in range(TRIALS):
        trial, innovation, size = state.trials[index], state.source.window.innovation, tuning.sizes[sample.sensor]
        if trial.is_alive:
            weigh(trial, sample, max(sample.gate, sample.alarm), tuning, innovation)
            gain = sample_cost(finding.innovation, size) - sample_cost(innovation, size)
            trial.lead += (
                sample.share * min(gain, RULED_OUT) if finding.outcome != Outcome.FAILED.value else RULED_OUT
            )
            is_same = separation(state.x, state.P, trial.x) < 1.0
            trial.is_alive &= trial.lead > _BEATEN and not is_same
    for index in range(TRIALS):
        if state.trials[index].is_alive and state.trials[index].lead > _WINNER:
            _swap(state, index)


@kernel
def _swap(state: Record, index: int) -> None:
    trial = state.trials[index]
    winner = clone_record(trial)
    copy_vector(state.x, trial.x)
    copy_matrix(state.P, trial.P)
    copy_vector(winner.x, state.x)
    copy_matrix(winner.P, state.P)
    trial.lead = 0.0
    for other in range(TRIALS):
        state.trials[other].lead -= winner.lead
    _doubt_heading(state)
    state.resets += state.guessed
    state.guessed = False


@kernel
def _offer(state: Record, proposal: Record) -> None:
    """Start a trial from each candidate that is a new answer, if there is room."""
    state.rounds += state.samples >= EVIDENCE
    if not proposal.is_credible:
        return
    own = _NEWCOMER  # the filter's lead against the best fit
    for index in range(CANDIDATES - 1, -1, -1):
        candidate = proposal.candidates[index]
        if candidate.is_alive and _is_same(candidate, state.x, state.P):
            own, candidate.is_alive = candidate.lead, False
    for index in range(CANDIDATES):
        candidate, free = proposal.candidates[index], -1
        for place in range(TRIALS):
            trial = state.trials[place]
            candidate.is_alive &= not (trial.is_alive and _is_same(candidate, trial.x, trial.P))
            free = free if trial.is_alive else place
        if candidate.is_alive and free >= 0:
            copy_record(candidate, state.trials[free])
            state.trials[free].lead = min(candidate.lead - own, 0.0) if proposal.is_complete else _NEWCOMER


@inline
def _is_same(candidate: Record, x: Array, P: Array) -> bool:
    both = matrix(N, N)
    for i in range(N):
        for j in range(N):
            both[i, j] = candidate.P[i, j] + P[i, j]
    return separation(x, both, candidate.x) < SAME + N


@kernel
def _challenge(state: Record, tuning: Record, sample: Record) -> None:
    """Unseat the filter if the proposal has won. Until then it is a rival, which the covariance spans."""
    proposal = state.source.proposal
    answer = proposal.candidates[0]
    has_won = proposal.beats_filter and (proposal.is_clear or _is_distant(state.x, answer.x, sample, tuning.model))
    state.is_challenged = has_won and not state.is_vouched_for
    if not has_won:
        state.doubted_since = max(state.doubted_since, sample.t - 0.5 * tuning.patience)
        return
    is_sure = proposal.status == Status.TRACKING.value and not state.is_vouched_for
    has_waited = sample.t - state.doubted_since >= tuning.patience * (1.0 if is_sure else _LONG_LOST)
    goes_on = state.surprised[state.doubted] and answer.explains_latest  # a burst that has ended must not win
    if has_waited and goes_on and (proposal.status == Status.TRACKING.value or not state.is_vouched_for):
        _unseat(state)
        state.guessed = False
        state.resets += 1
    elif state.is_challenged:
        state.status = Status.AMBIGUOUS.value
        span_rival(state.x, answer.x, answer.P, 1, state.spread)
        for i in range(N):
            for j in range(N):
                state.spread[i, j] += proposal.spread[i, j]


@inline
def _is_distant(x: Array, other: Array, sample: Record, model: Record) -> bool:
    """Whether a filter that follows the samples could not get there: the reading turns back on the way, or an
    angle differs by over a radian."""
    offset, residual, here, there = vector(N), vector(M), matrix(M, N), matrix(M, N)
    subtract_states(other, x, offset)
    compare_rarely(x, sample, model, residual, here)
    is_distant = False
    for i in range(compare_rarely(other, sample, model, residual, there)):
        is_distant |= dot(here[i], offset) * dot(there[i], offset) < -9.0 * sample.R[i, i]
    for i in range(N):
        is_distant |= STATE_IS_ANGLE[i] and abs(offset[i]) > 1.0
    return is_distant


@inline
def _adopt(state: Record, proposal: Record) -> None:
    copy_vector(proposal.candidates[0].x, state.x)
    copy_matrix(proposal.candidates[0].P, state.P)
    copy_matrix(proposal.spread, state.spread)
    state.status, state.steady = proposal.status, 0
    if proposal.status == Status.TRACKING.value or proposal.is_discrete:
        state.resets += state.guessed and proposal.overrules_guess
        state.standing, state.rounds, state.guessed = UNCONFIRMED, _ROUNDS, False
        state.samples = max(state.samples, EVIDENCE)
        for index in range(TRIALS):
            copy_record(proposal.candidates[index + 1], state.trials[index])
        for sensor in range(SENSORS):
            state.doubts[sensor] = 0.0
