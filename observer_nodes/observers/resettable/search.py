"""The default source: a multi-start fit that works for any model, with noise and outliers.

It keeps the few best distinct fits. At each round it refines them with the new samples and tries some new
starts, so its work is spread over the samples and bounded for each. The starts come from a counter, so a
replay draws the same ones.
"""

import math
from dataclasses import dataclass

import numpy as np

from observer_nodes.compiler.intrinsics import clone_record, copy_record, matrix
from observer_nodes.compiler.link import Array, Record, inline, kernel
from observer_nodes.numerics.flow import transition
from observer_nodes.numerics.input_history import extend_history, history_bindings, next_span
from observer_nodes.numerics.model import N, wrap_state
from observer_nodes.numerics.pseudorandom import uniform
from observer_nodes.numerics.records import Status, record
from observer_nodes.observers.resettable.ambiguity import judge, rank, separation
from observer_nodes.observers.resettable.fit import FAR, descend, fit_record, region_record
from observer_nodes.observers.resettable.source import Need, Source, explains, proposal_record
from observer_nodes.observers.resettable.window import WINDOW, append, least_informative, remove, window_record
from observer_nodes.problem import Prior, Problem
from observer_nodes.settings.declare import setting
from observer_nodes.symbolic.description import POSITION

_KEPT = 6
_REFINING_PASSES = 3
_FRESH_PASSES = 20
_SOFT_EDGE = 9.0  # three deviations
_SAME = 4.0  # fits closer than this, in squared deviations, are one
_FORGOTTEN = 3.0  # drift for each state at which a window's start says little about its end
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
def consider(source: Record, tuning: Record, sample: Record, surprised: bool, need: Need, x: Array) -> None:
    window = source.window
    if need == Need.NOTHING:
        window.count = window.history.count = source.fits_count = source.unrivalled = source.thinned = 0
        source.sliding = False
        return
    if window.count == 0 and source.has_begun:
        for i in range(N):  # the filter's last estimate is the new guess
            source.region.mean[i] = x[i] if tuning.is_guessed[i] else tuning.prior_mean[i]
            source.region.variance[i] = min(tuning.prior_variance[i], source.region.wide_variance[i])
    elif window.count == 0 and window.history.count > 0:  # inputs have moved the state since the guess
        _move_start(source, tuning.model, window.history.spans[0].t, sample.t)
    source.has_begun = True
    if window.count == WINDOW:
        _make_room(source, tuning)
    append(window, sample, surprised)
    if need == Need.PROPOSAL and sample.t >= source.next_round:
        source.next_round = sample.t + tuning.interval
        _round(source, tuning)
        if source.fits_count > 0:
            judge(source, tuning)


@kernel
def _make_room(source: Record, tuning: Record) -> None:
    """Old samples go when the process noise or the data have left them behind. Until then, redundant ones."""
    window, best, oldest = source.window, source.fits[0], 0
    if source.fits_count == 0 or best.drift > _FORGOTTEN * N:
        oldest, source.sliding = 1, True
    if (
        source.fits_count > 0
        and source.proposal.status == Status.LOST.value
        and not explains(best.explained, WINDOW)
    ):
        oldest = WINDOW // 4
    if oldest > 0:
        _move_start(source, tuning.model, window.entries[0].sample.t, window.entries[oldest].sample.t)
        remove(window, 0, oldest)
    else:
        remove(window, least_informative(window), 1)
        source.thinned += 1


@kernel
def _move_start(source: Record, model: Record, start: float, end: float) -> None:
    """Carry the prior and each fit's start forward. One that cannot be carried is only a worse start."""
    region, window, Phi, Qd = source.region, source.window, matrix(N, N), matrix(N, N)
    piece = 0
    while start < end:
        piece, start = next_span(window.history, piece, start, end, window.span)
        for index in range(source.fits_count + 1):
            x = source.fits[index].start if index < source.fits_count else region.mean
            moved = transition(x, window.span, model, Phi, Qd)
            wrap_state(x)
        if moved:
            for i in range(N):
                # Correlations are not kept, so deviations add as if at their worst.
                deviation = 0.0
                for j in range(N):
                    deviation += abs(Phi[i, j]) * math.sqrt(region.variance[j])
                Qd[i, i] += deviation**2
            for i in range(N):
                region.variance[i] = min(max(Qd[i, i], region.variance[i]), region.wide_variance[i])


@kernel
def _round(source: Record, tuning: Record) -> None:
    old = clone_record(source)
    source.fits_count = 0
    for index in range(old.fits_count + tuning.starts):
        fit = old.fits[min(index, _KEPT - 1)]
        if index < old.fits_count:
            passes, scale = _REFINING_PASSES, 1.0
        else:
            passes, scale = _FRESH_PASSES, FAR
            _draw_start(source, fit)
        descend(fit, source.window, source.region, tuning, passes, scale)
        if fit.cost < math.inf:
            _keep(source, fit)


@inline
def _draw_start(source: Record, fit: Record) -> None:
    number, region = source.draws, source.region
    source.draws += 1
    near_best = number % 2 == 1 and source.fits_count > 0
    reach = _REACH[number % len(_REACH)] if number > 0 else 0.0
    if source.fits_count > 0 and not explains(source.fits[0].explained, source.window.count) and number % 8 >= 4:
        reach *= 10.0  # the region may be wrong
    for i in range(N):
        centre = source.fits[0].start[i] if near_best else region.mean[i]
        fit.start[i] = centre + 2.0 * reach * math.sqrt(region.wide_variance[i]) * uniform(number * N + i)
    wrap_state(fit.start)
    fit.damping = 1e-3


@kernel
def _keep(source: Record, fit: Record) -> None:
    """File a fit by rank, unless a better one is the same answer. Drop the worse ones that are."""
    fits, place = source.fits, 0
    while place < source.fits_count and rank(fits[place]) <= rank(fit):
        if separation(fits[place], fit.x) < _SAME:
            return
        place += 1
    if place == _KEPT:
        return
    count = place
    for index in range(place, source.fits_count):
        if separation(fit, fits[index].x) >= _SAME:
            copy_record(fits[index], fits[count])
            count += 1
    source.fits_count = min(count + 1, _KEPT)
    for index in range(source.fits_count - 1, place, -1):
        copy_record(fits[index - 1], fits[index])
    copy_record(fit, fits[place])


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
        region["variance"] = np.minimum(variance, wide_variance)

    return Source(
        state=record(
            proposal=proposal_record(n),
            window=window_record(problem, capacity),
            region=region_record(n),
            has_begun=bool,
            sliding=bool,  # more samples will not narrow the fit, because old ones are leaving
            thinned=int,  # samples dropped as redundant
            next_round=float,
            draws=int,
            unrivalled=int,
            fits_count=int,
            fits=(fit_record(n), _KEPT),  # best first
        ),
        tuning={
            "search_model": search_model,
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
