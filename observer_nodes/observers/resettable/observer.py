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
from observer_nodes.compiler.intrinsics import clone_record, copy_record, vector
from observer_nodes.compiler.link import Array, Record, inline, kernel
from observer_nodes.errors import SettingsError, suggest
from observer_nodes.numerics.alignment import HEADINGS, UNKNOWN
from observer_nodes.numerics.linalg import copy_matrix, copy_vector
from observer_nodes.numerics.model import HAS_ROTATIONS, M, N
from observer_nodes.numerics.records import Outcome, Status, record
from observer_nodes.observers import ekf
from observer_nodes.observers.base import Build, Observer, start_gaussian, widen_gaussian
from observer_nodes.observers.ekf import correct as ekf_correct
from observer_nodes.observers.ekf import predict as ekf_predict
from observer_nodes.observers.resettable.bank import PLACES, move_bank
from observer_nodes.observers.resettable.decision import PROVISIONAL, SETTLED, UNCONFIRMED, reconsider
from observer_nodes.observers.resettable.headings import (
    COMPASS,
    HEADING,
    add_product,
    hold_heading,
    is_heading_unknown,
    note_product,
    split,
)
from observer_nodes.observers.resettable.migration import migrate, upgrade
from observer_nodes.observers.resettable.relay import build_relay
from observer_nodes.observers.resettable.search import SearchSettings, build_search
from observer_nodes.observers.resettable.source import ANSWERS, Source, follow
from observer_nodes.observers.resettable.trial import trial_record, weigh
from observer_nodes.problem import Prior, Problem
from observer_nodes.settings.declare import setting

_STEADY = 128.0  # agreeing samples after which a filter that no proposal has bettered is sound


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
    move_bank(state, tuning, span)
    before = vector(N)
    copy_vector(state.x, before)
    if ekf_predict(state, tuning, span, Phi) == Outcome.FAILED:  # the source must go on, to rescue the filter
        copy_vector(before, state.x)
        if state.standing != PROVISIONAL:
            return Outcome.REJECTED
    return Outcome.USED


@inline
def correct(state: Record, tuning: Record, sample: Record, innovation: Record) -> Outcome:
    if not HAS_ROTATIONS:
        return ekf_correct(state, tuning, sample, innovation)
    if state.standing != PROVISIONAL and is_heading_unknown(state):
        split(state)
    before, noisier = vector(N), clone_record(sample)
    copy_vector(state.x, before)
    note_product(state, tuning, sample)
    add_product(state, tuning, noisier)
    outcome = ekf_correct(state, tuning, noisier, innovation)
    if state.compass.is_running:
        hold_heading(before, state.x, state.P)
        for i in range(M):
            innovation.gain[i, HEADING] = 0.0
    return outcome


@inline
def widen(state: Record, tuning: Record, shift: Array, extra: Array) -> None:
    widen_gaussian(state, tuning, shift, extra)
    for place in range(ANSWERS, PLACES):
        widen_gaussian(state.trials[place], tuning, vector(N), extra)


@kernel
def revisit(state: Record, tuning: Record, index: int, P: Array, sample: Record, innovation: Record) -> bool:
    if index >= state.source.window.count:
        return False
    trial = clone_record(state.trials[0])
    copy_vector(state.x, trial.x)
    copy_matrix(P, trial.P)
    copy_record(state.source.window.entries[index].sample, sample)
    trial.is_alive, sample.tail, sample.mixture.shares[0] = True, 0.0, 0.0
    weigh(trial, sample, math.inf, tuning, innovation)
    innovation.has_gain = trial.is_alive
    if trial.is_alive:
        copy_matrix(trial.P, P)
    return True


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
    return build_relay(problem, observer.fit(settings.source, problem, own), reset_std)


def build(problem: Problem, settings: ResettableSettings) -> Build:
    n, sensors, source = problem.sizes.states, problem.description.sensors, _source(problem, settings)
    is_sound = settings.source == "search" and all(sensor.is_linear for sensor in sensors)
    rotations, position = problem.description.rotations, problem.description.position
    turned = np.zeros((len(sensors), problem.sizes.outputs))
    for row, sensor in zip(turned, sensors, strict=True):
        row[: sensor.size] = [sensor.reads_body_velocity and "vx" in names for names in sensor.reads]

    def start(state: Record, prior: Prior) -> None:
        start_gaussian(state, prior)
        state["status"], state["guessed"] = Status.INITIALISING, prior.is_guess
        state["standing"] = UNCONFIRMED if is_sound else PROVISIONAL
        if rotations:  # the bank settles the only doubt of a sound filter, so there is nothing to search for
            state["compass"]["is_due"] = prior.covariance[rotations[0] + 2, rotations[0] + 2] > UNKNOWN / 4
            state["standing"] = SETTLED if is_sound else PROVISIONAL
        source.start(state["source"], prior)

    return Build(
        state=record(
            x=(float, n),
            P=(float, n, n),
            spread=(float, n, n),
            status=int,
            standing=int,
            guessed=bool,  # it began at the user's guess, and leaving that counts as a reset
            resets=int,
            t=float,  # of the last sample
            samples=int,
            steady=int,  # of those, since it was last replaced or in doubt
            rounds=int,
            doubts=(float, len(sensors)),
            doubted=int,  # the sensor with the most doubt
            doubted_since=float,
            is_abrupt=bool,  # its last surprise
            reset_due=float,  # when a challenger may win
            trials=(trial_record(n), ANSWERS + (HEADINGS - 1) * bool(rotations)),  # the bank
            source=source.state,
            **({"compass": COMPASS} if rotations else {}),
        ),
        tuning={
            **ekf.filter_tuning(problem, settings),
            "patience": settings.patience,
            "steady": _STEADY if settings.source == "search" else math.inf,  # another observer needs its time
            "rounds": settings.search.confirmations,  # in which an unconfirmed filter is offered other answers
            "is_dispensable": [sum(problem.description.peers(sensor)) >= 3 for sensor in sensors],
            "reads_body_velocity": turned,
            "is_velocity": np.isin(problem.description.state_names, ("vx", "vy")).astype(float),
            "sizes": [sensor.size for sensor in sensors],
            **source.tuning,
        },
        predict=predict,
        correct=correct,
        allows_for_correlation=True,
        widen=widen,
        reconsider=reconsider,
        revisit=revisit,
        patience=settings.patience,
        upgrade=upgrade,
        migrate=migrate,
        report=report,
        start=start,
        bindings={
            **source.bindings,
            # Answers that differ in their heading alone are the bank's affair.
            "TELLS_APART": np.isin(range(n), position if rotations and position else range(n)),
        },
        notes=(
            *source.notes,
            "A sensor without a `gate` gets one that leaves out lone outliers. `gate: 1` turns it off.",
        ),
    )


OBSERVER = Observer(
    "Resettable Kalman filter: an EKF that needs no guess, and restarts when lost.",
    ResettableSettings,
    build,
    takes_rotations=True,
)
