"""The default source: a multi-start fit that works for any model, with noise and outliers.

It keeps the few best distinct fits. Each round refines them with the new samples, and tries some new starts. The
starts come from a counter, so a replay draws the same ones.

Work is paid for from a credit that grows with the stamps. The prices are seconds on a desktop core, but they are
counted and never measured. A round that runs out of credit goes on at later events. Its samples stay as they are
meanwhile, and new ones queue behind them.
"""

import math
from dataclasses import dataclass

import numpy as np

from observer_nodes.compiler.intrinsics import copy_record
from observer_nodes.compiler.link import Array, Record, inline, kernel
from observer_nodes.numerics.input_history import extend_history, history_bindings
from observer_nodes.numerics.linalg import copy_vector
from observer_nodes.numerics.model import HAS_ROTATIONS, ROTATIONS, N, clip_state, retract, wrap_state
from observer_nodes.numerics.pseudorandom import uniform
from observer_nodes.numerics.records import record
from observer_nodes.observers.resettable.ambiguity import assess, rank
from observer_nodes.observers.resettable.fit import (
    FAR,
    begin_descent,
    charge,
    descend,
    descent_record,
    fit_record,
    region_record,
)
from observer_nodes.observers.resettable.room import make_room, move_start
from observer_nodes.observers.resettable.source import CANDIDATES, Need, Source, explains, proposal_record
from observer_nodes.observers.resettable.trial import SAME, catch_up, separation
from observer_nodes.observers.resettable.twins import align, find_twins
from observer_nodes.observers.resettable.window import WINDOW, append, least_informative, remove, window_record
from observer_nodes.problem import Prior, Problem
from observer_nodes.settings.declare import setting
from observer_nodes.symbolic.description import POSITION

_IDLE, _FITTING, _CATCHING_UP = range(3)
_QUEUE = 16  # samples
_MOST_CREDIT = 2.5e-3  # s, and so about the most work at one event
# The share of a core. It is the larger until the search has spent `_PERSISTENCE` without news, and then falls.
_FULL_SHARE, _LEAST_SHARE, _PERSISTENCE = 0.15, 0.005, 0.25
_KEPT = 6
_LEAST_TILT = 0.3  # rad
_REFINING_PASSES = 3
_FRESH_PASSES = 20
_SOFT_EDGE = 9.0  # three deviations
# Starts reach so far, as fractions of the region, in turn about the guess and about the best fit. A mirror
# image can be anywhere from across the region to just across the seeker's path.
_REACH = np.array([0.3, 0.3, 1.0, 0.01, 0.3, 0.1, 1.0, 0.03])
_TOLERANCE, _MAX_STEPS = 1e-4, 200  # most starts are wrong, so they must fail cheaply


@dataclass(frozen=True)
class SearchSettings:
    samples: int = setting(64, "How many samples the fit keeps. At least four for each state.", low=16, high=1024)
    std: dict[str, float] = setting(
        dict,
        "How far to search around the guess, by state name. By default `initial_std`. For positions, angles and "
        "states with an `initial` it is at least the model's own `std`.",
        above=0,
        high=1e100,
    )
    starts: int = setting(4, "New starts in each round.", low=1, high=1000, tunable=True)
    confirmations: int = setting(
        24, "Starts in a row that must find no rival before an answer counts as the only one.", low=1, tunable=True
    )
    interval: float = setting(
        0.02,
        "The least time between rounds. It bounds the load at high sample rates.",
        unit="s",
        low=0,
        tunable=True,
    )


@inline
def follow(source: Record, tuning: Record, span: Record) -> None:
    extend_history(source.window.history, span)


@kernel
def consider(
    source: Record, tuning: Record, sample: Record, finding: Record, need: Need, x: Array, P: Array
) -> None:
    window = source.window
    share = max(_FULL_SHARE * _PERSISTENCE / max(source.spent, _PERSISTENCE), _LEAST_SHARE)
    thrift = _LEAST_SHARE / _FULL_SHARE if finding.is_redone_often else 1.0
    source.credit = min(source.credit + thrift * share * (finding.t - source.t), thrift * _MOST_CREDIT)
    source.t = finding.t
    if need != Need.PROPOSAL:
        source.stage = _IDLE
    if need == Need.NOTHING:
        window.count = window.history.count = source.fits_count = source.unrivalled = source.credible_starts = 0
        source.thinned, source.stale, source.sliding, source.spent = 0, 0, False, 0.0
        return
    credit, tuning.model.evaluations = source.credit, 0
    if finding.is_sample:
        _take(source, tuning, sample, finding, x, P)
    while source.stage == _IDLE and (window.count > WINDOW or source.stale > 0) and source.credit > 0.0:
        make_room(source, tuning)
    is_due = need == Need.PROPOSAL and finding.is_sample and finding.t >= source.next_round
    if is_due and source.stage == _IDLE and source.credit > 0.0:
        source.next_round = finding.t + tuning.interval
        _begin_round(source)
    if source.stage == _FITTING:
        _fit(source, tuning, x)
    if source.stage == _CATCHING_UP and _catch_up(source, tuning) and finding.is_sample:
        source.stage, source.proposal.fresh = _IDLE, source.proposal.candidates[0].is_alive
    source.spent += credit - source.credit


@inline
def _take(source: Record, tuning: Record, sample: Record, finding: Record, x: Array, P: Array) -> None:
    window, region = source.window, source.region
    if window.count == 0 and source.has_begun:
        for i in range(N):  # the filter's last estimate is the new guess
            region.mean[i] = x[i] if tuning.is_guessed[i] else tuning.prior_mean[i]
            region.variance[i] = min(max(tuning.prior_variance[i], P[i, i]), region.wide_variance[i])
    elif window.count == 0 and window.history.count > 0:  # inputs have moved the state since the guess
        move_start(source, tuning, window.history.spans[0].t, sample.t)
    if HAS_ROTATIONS and window.count == 0:  # the filter has been levelled, so look near its tilt
        for first in ROTATIONS:
            for i in range(first, first + 3):
                region.mean[i] = x[i]
            for i in range(first, first + 2):
                region.variance[i] = region.wide_variance[i] = max(P[i, i], _LEAST_TILT**2)
    source.has_begun = True
    if window.count == WINDOW + _QUEUE:
        remove(window, least_informative(window, 1 if source.stage == _IDLE else source.fitted), 1)
    append(window, sample, finding)


@inline
def _begin_round(source: Record) -> None:
    for index in range(source.fits_count):
        copy_vector(source.fits[index].start, source.starts[index])
        source.dampings[index] = source.fits[index].damping
    source.stage, source.fitted, source.old_count = _FITTING, source.window.count, source.fits_count
    source.fits_count = source.done = source.job.passes = 0


@kernel
def _fit(source: Record, tuning: Record, x: Array) -> None:
    job = source.job
    while source.done < source.old_count + tuning.starts:
        if job.passes == 0 and source.done < source.old_count:
            begin_descent(job, source.starts[source.done], source.dampings[source.done], _REFINING_PASSES, 1.0)
        elif job.passes == 0:
            _draw_start(source, tuning.model, source.starts[0])
            begin_descent(job, source.starts[0], 1e-3, _FRESH_PASSES, FAR)
        if not descend(source, tuning):
            return
        source.done, job.passes = source.done + 1, 0
        if job.best.fit.cost < math.inf:
            align(job.best.fit, tuning.twins, x)
            _keep(source, job.best.fit)
    source.stage = _CATCHING_UP if source.fits_count > 0 else _IDLE
    if source.fits_count > 0:
        status = source.proposal.status
        assess(source, tuning)
        source.spent *= 1.0 if source.proposal.status == status else 0.5


@inline
def _catch_up(source: Record, tuning: Record) -> bool:
    """Run the candidates through the samples that have queued. Return whether all have arrived."""
    window = source.window
    for index in range(CANDIDATES):
        candidate = source.proposal.candidates[index]
        while candidate.is_alive and candidate.t < window.entries[window.count - 1].sample.t:
            if source.credit <= -0.5 * _MOST_CREDIT:  # a debt, or it might never be done
                return False
            catch_up(candidate, window, tuning)
            charge(source, tuning, tuning.model, 1)
    return True


@inline
def _draw_start(source: Record, model: Record, start: Array) -> None:
    number, region = source.draws, source.region
    source.draws += 1
    near_best = number % 2 == 1 and source.fits_count > 0
    reach = _REACH[number % len(_REACH)] if number > 0 else 0.0
    if source.fits_count > 0 and not explains(source.fits[0].explained, source.fitted) and number % 8 >= 4:
        reach *= 10.0  # the region may be wrong
    centre = source.fits[0].start if near_best else region.mean
    for i in range(N):
        width = 2.0 * reach * math.sqrt(region.wide_variance[i])
        low, high = max(centre[i] - width, model.low[i]), min(centre[i] + width, model.high[i])
        start[i] = 0.5 * (low + high + (high - low) * uniform(number * N + i))
    retract(centre, start)
    wrap_state(start)
    clip_state(start, model)


@kernel
def _keep(source: Record, fit: Record) -> None:
    """File a fit by rank, unless a better one is the same answer. Drop the worse ones that are."""
    fits, place = source.fits, 0
    while place < source.fits_count and rank(fits[place]) <= rank(fit):
        if separation(fits[place].x, fits[place].P, fit.x) < SAME:
            return
        place += 1
    if place == _KEPT:
        return
    count = place
    for index in range(place, source.fits_count):
        if separation(fit.x, fit.P, fits[index].x) >= SAME:
            copy_record(fits[index], fits[count])
            count += 1
    source.fits_count = min(count + 1, _KEPT)
    for index in range(source.fits_count - 1, place, -1):
        copy_record(fits[index - 1], fits[index])
    copy_record(fit, fits[place])


def _prices(problem: Problem) -> dict[str, float]:
    """What a step of a fit's filter costs, and one evaluation of the model with its Jacobian in the integrator."""
    n, m, code = problem.sizes.states, problem.sizes.outputs, 5e-11 * problem.code_size
    return {
        "step_cost": 1e-7 + 2.5e-10 * n**3 + 1.5e-9 * m * n**2 + 1e-8 * m**2 + 0.3 * code,
        "evaluation_cost": 5e-8 + 2e-10 * n**3 + 3e-9 * n**2 + code,
    }


def build_search(problem: Problem, settings: SearchSettings) -> Source:
    n, description = problem.sizes.states, problem.description
    capacity = max(settings.samples, 4 * n)
    # A narrow `initial_std` of a pose, or of a state with an `initial`, is a guess and may be wrong. That of any
    # other state, such as a bias, says what is possible.
    guessed = {*problem.settings.initial, *POSITION, *(state.name for state in description.states if state.angle)}
    is_guessed = [name in guessed for name in description.state_names]
    near = np.sqrt(np.diag(problem.prior.covariance))
    default = np.where(is_guessed, np.maximum([state.std for state in description.states], near), near)
    wide_variance = problem.by_state(settings.std, "observer.search.std", default) ** 2
    # A region that the user has not stated is only a default, so its edge is soft.
    stated = {*settings.std, *problem.settings.initial_std.keys() - guessed}
    edge = [math.inf if name in stated else _SOFT_EDGE for name in description.state_names]
    search_model = problem.model_values()
    search_model["tolerance"], search_model["max_steps"] = _TOLERANCE, _MAX_STEPS

    def start(source: Record, prior: Prior) -> None:
        region, variance = source["region"], np.diag(prior.covariance)
        region["mean"], region["wide_variance"], region["edge"] = prior.mean, wide_variance, edge
        region["variance"], source["credit"] = np.minimum(variance, wide_variance), _MOST_CREDIT

    return Source(
        state=record(
            proposal=proposal_record(n),
            window=window_record(problem, capacity + _QUEUE),
            region=region_record(n),
            has_begun=bool,
            sliding=bool,  # more samples will not narrow the fit, because old ones are leaving
            thinned=int,  # samples dropped as redundant
            stale=int,  # the oldest samples that are still to go, because no fit explains them with the rest
            t=float,
            credit=float,
            spent=float,  # since there was news
            next_round=float,
            stage=int,
            fitted=int,  # the samples of the present round
            starts=(float, _KEPT, n),  # of the `old_count` fits that it refines
            dampings=(float, _KEPT),
            old_count=int,
            done=int,  # descents
            job=descent_record(n, len(description.sensors)),
            draws=int,
            unrivalled=int,
            credible_starts=int,
            fits_count=int,
            fits=(fit_record(n), _KEPT),  # best first
        ),
        tuning={
            "search_model": search_model,
            **_prices(problem),
            "twins": find_twins(problem),
            "is_guessed": is_guessed,
            "prior_mean": problem.prior.mean,
            "prior_variance": near**2,
            "starts": settings.starts,
            "confirmations": settings.confirmations,
            "interval": settings.interval,
        },
        bindings={
            "follow": follow,
            "consider": consider,
            "WINDOW": capacity,
            "GIVEN": problem.sizes.given,
            **history_bindings(description.inputs),
        },
        start=start,
    )
