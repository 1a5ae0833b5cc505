"""The resettable Kalman filter of Diop, Fromion and Grizzle, Theorem 8.

An EKF converges from near the truth, and a global estimate comes near it from anywhere, though late and
noisy. So the filter is set to that estimate at the instant it belongs to, and run forward to now. The paper
does this once. Here it happens again whenever the samples show that the filter is lost, and the source
explains them better.
"""

import math
from dataclasses import dataclass

import numpy as np

from observer_nodes import observers
from observer_nodes.compiler.intrinsics import clone_record, vector
from observer_nodes.compiler.link import Array, Record, inline, kernel
from observer_nodes.errors import SettingsError, suggest
from observer_nodes.numerics.linalg import copy_matrix, copy_vector, set_diagonal
from observer_nodes.numerics.model import SENSORS, N, wrap_state
from observer_nodes.numerics.records import Outcome, Status, record
from observer_nodes.observers import ekf
from observer_nodes.observers.base import Build, Observer, start_gaussian
from observer_nodes.observers.ekf import correct as ekf_correct
from observer_nodes.observers.ekf import predict as ekf_predict
from observer_nodes.observers.resettable.relay import build_relay
from observer_nodes.observers.resettable.search import SearchSettings, build_search
from observer_nodes.observers.resettable.source import Need, Source, consider, follow
from observer_nodes.problem import Prior, Problem
from observer_nodes.settings.declare import setting

# Doubt is a CUSUM test: the log odds that 30 % of samples surprise the filter, against 10 % for mere outliers.
_SURPRISE, _AGREEMENT = math.log(0.3 / 0.1), math.log(0.7 / 0.9)
_DOUBTFUL, _MOST_DOUBT = 5.0, 10.0
_LONG_LOST = 10.0  # times the patience, after which even an ambiguous answer is better than the filter's


@dataclass(frozen=True)
class ResettableSettings(ekf.EkfSettings):
    source: str = setting(
        "search",
        "Where global estimates come from: `search`, or another observer such as `differentiation` or `gpebo`, "
        "whose own settings then apply too.",
    )
    reset_std: dict[str, float] = setting(
        dict,
        "By state name, the error of a source that has no covariance. By default 1, or `initial_std` if less.",
        above=0,
        high=1e100,
        tunable=True,
    )
    patience: float = setting(
        2.0,
        "How long the samples must contradict the filter before it is reset. Shorter bursts are outliers.",
        unit="s",
        low=0,
        tunable=True,
    )
    search: SearchSettings = setting(SearchSettings, "The source `search`.")


@inline
def predict(state: Record, tuning: Record, span: Record, Phi: Array) -> Outcome:
    follow(state.source, tuning, span)
    before = vector(N)
    copy_vector(state.x, before)
    if ekf_predict(state, tuning, span, Phi) == Outcome.FAILED:  # the source must go on, to rescue the filter
        copy_vector(before, state.x)
        if state.settled:
            state.agreed = -1
            return Outcome.REJECTED
    return Outcome.USED


@kernel
def correct(state: Record, tuning: Record, sample: Record, innovation: Record) -> Outcome:
    gated = clone_record(sample)
    if sample.gate == math.inf:  # this filter recovers from behind a gate, so it always has one
        gated.gate = sample.alarm
    outcome = ekf_correct(state, tuning, gated, innovation)
    surprised = outcome != Outcome.USED or innovation.nis > sample.alarm or state.agreed < 0
    state.agreed = 0 if surprised else state.agreed + 1

    need = Need.PROPOSAL
    if state.settled:
        if state.doubt == 0.0:
            state.doubted_since = sample.t
        state.doubt = min(max(state.doubt + (_SURPRISE if surprised else _AGREEMENT), 0.0), _MOST_DOUBT)
        if state.doubt < _DOUBTFUL:
            need = Need.MEMORY if state.doubt > 0.0 else Need.NOTHING
            _trust(state)

    proposal = state.source.proposal
    proposal.fresh = False
    consider(state.source, tuning, sample, surprised, need, state.x)
    if proposal.fresh and state.settled:
        _challenge(state, sample.t - state.doubted_since, tuning.patience)
    if proposal.fresh and not state.settled:
        _adopt(state)
        return Outcome.USED if proposal.explains_latest else Outcome.REJECTED
    return Outcome.USED if outcome == Outcome.USED else Outcome.REJECTED


@inline
def _trust(state: Record) -> None:
    state.status = Status.TRACKING.value
    set_diagonal(0.0, state.spread)


@inline
def _challenge(state: Record, doubted_for: float, patience: float) -> None:
    """Unseat the filter if the proposal has won. Until then it is a rival, which the covariance spans."""
    proposal = state.source.proposal
    if not proposal.beats_filter:
        _trust(state)
        return
    wait = patience if proposal.status == Status.TRACKING.value else _LONG_LOST * patience
    # A burst that has just ended must not win. One sensor may well agree with both, so each gets a turn.
    if state.agreed < SENSORS and proposal.explains_latest and doubted_for >= wait:
        state.settled, state.guessed = False, False
        state.resets += 1
        return
    offset = vector(N)
    for i in range(N):
        offset[i] = proposal.x[i] - state.x[i]
    wrap_state(offset)
    state.status = Status.AMBIGUOUS.value
    for i in range(N):
        for j in range(N):
            state.spread[i, j] = offset[i] * offset[j] + proposal.P[i, j] + proposal.spread[i, j]


@inline
def _adopt(state: Record) -> None:
    proposal = state.source.proposal
    copy_vector(proposal.x, state.x)
    copy_matrix(proposal.P, state.P)
    copy_matrix(proposal.spread, state.spread)
    state.status = proposal.status
    if proposal.status == Status.TRACKING.value:
        state.resets += state.guessed and proposal.overrules_guess
        state.settled, state.guessed, state.doubt = True, False, 0.0


@inline
def report(state: Record, tuning: Record, estimate: Record) -> None:
    copy_vector(state.x, estimate.x)
    for i in range(N):
        for j in range(N):
            estimate.P[i, j] = state.P[i, j] + state.spread[i, j]
        estimate.P[i, i] += 1e-13 * state.spread[i, i]  # or its rounding could swamp a narrow direction of P
    estimate.status, estimate.resets = state.status, state.resets


def _source(problem: Problem, settings: ResettableSettings) -> Source:
    if settings.source == "search":
        return build_search(problem, settings.search)
    others = [name for name in observers.available() if name != "resettable"]
    if settings.source not in others:
        hint = suggest(settings.source, ["search", *others])
        raise SettingsError(f"observer.source = {settings.source!r}: no such source. {hint}")
    _, observer, own = observers.choose(problem.settings.updated({"observer.type": settings.source}))
    default = np.minimum(np.sqrt(np.diag(problem.prior.covariance)), 1.0)
    reset_std = problem.by_state(settings.reset_std, "observer.reset_std", default)
    return build_relay(problem, observer.build(problem, own), reset_std)


def build(problem: Problem, settings: ResettableSettings) -> Build:
    n, source = problem.sizes.states, _source(problem, settings)

    def start(state: Record, prior: Prior) -> None:
        start_gaussian(state, prior)
        state["status"], state["guessed"] = Status.INITIALISING, prior.is_guess
        source.start(state["source"], prior)

    return Build(
        state=record(
            x=(float, n),
            P=(float, n, n),
            spread=(float, n, n),
            status=int,
            settled=bool,  # the filter runs alone; before that it follows the source's proposals
            guessed=bool,  # it began at the user's guess, and leaving that counts as a reset
            resets=int,
            agreed=int,  # samples since the last surprise; −1 after a prediction that failed
            doubt=float,
            doubted_since=float,
            source=source.state,
        ),
        tuning={**ekf.filter_tuning(problem, settings), "patience": settings.patience, **source.tuning},
        predict=predict,
        correct=correct,
        report=report,
        start=start,
        bindings=source.bindings,
        notes=(*source.notes, "A sensor without a `gate` gets one that passes 99.9 % of good samples."),
    )


OBSERVER = Observer(
    "Resettable Kalman filter: an EKF that needs no guess, and restarts when lost.", ResettableSettings, build
)
