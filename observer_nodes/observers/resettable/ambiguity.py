"""Judge the search's fits: is the best the only answer, and is it fit to start a filter from?"""

import math

from observer_nodes.compiler.intrinsics import matrix, vector
from observer_nodes.compiler.link import Array, Record, inline, kernel
from observer_nodes.numerics.linalg import cholesky, copy_matrix, copy_vector, dot, set_diagonal, solve_lower
from observer_nodes.numerics.model import STATE_IS_ANGLE, M, N, compare, wrap_state
from observer_nodes.numerics.records import Status
from observer_nodes.observers.resettable.source import EVIDENCE, beats, explains
from observer_nodes.observers.resettable.window import WINDOW

_RULED_OUT = 20.0  # of rank above the best: odds of 20 000 to 1, to leave room for errors in the model
_DISTINCT = 9.0  # how much likelier a rival is, in rank, than the best fit's covariance makes it out to be
_LEAST_BEND = 0.1  # in deviations of the noise
_WIDEST_ANGLE = 0.4  # rad; the dynamics will turn a larger deviation into something far from Gaussian


@inline
def rank(fit: Record) -> float:
    return fit.cost + fit.drift


@kernel
def separation(fit: Record, x: Array) -> float:
    """Return the squared Mahalanobis distance of a state from the fit's."""
    root, offset = matrix(N, N), vector(N)
    copy_matrix(fit.P, root)
    for i in range(N):
        offset[i] = x[i] - fit.x[i]
    wrap_state(offset)
    if not cholesky(root, N):
        return math.inf
    solve_lower(root, N, offset)
    return dot(offset, offset)


@kernel
def judge(source: Record, tuning: Record) -> None:
    """Fill the proposal from the source's fits."""
    best, window, proposal = source.fits[0], source.window, source.proposal
    rivals = _span_rivals(source)
    credible = best.explained >= EVIDENCE and explains(best.explained, window.count)
    source.unrivalled = source.unrivalled + tuning.starts if credible and rivals == 0 else 0
    if not credible:
        status = Status.LOST if window.count >= 2 * EVIDENCE else Status.INITIALISING
    elif rivals > 0:
        status = Status.AMBIGUOUS
    elif source.unrivalled >= tuning.confirmations and _is_narrow(source, tuning.model):
        status = Status.TRACKING
    else:
        status = Status.INITIALISING

    surprises = 0
    for index in range(window.count):
        surprises += window.entries[index].surprised
    proposal.beats_filter = credible and beats(best.explained, surprises, window.count)
    proposal.fresh, proposal.status = True, status.value
    proposal.explains_latest, proposal.overrules_guess = best.explains_latest, best.overrules_guess
    copy_vector(best.x, proposal.x)
    copy_matrix(best.P, proposal.P)


@inline
def _span_rivals(source: Record) -> int:
    """Set the proposal's spread so that it covers every fit that is not ruled out. Return how many."""
    best, spread, offset, rivals = source.fits[0], source.proposal.spread, vector(N), 0
    set_diagonal(0.0, spread)
    for index in range(1, source.fits_count):
        rival = source.fits[index]
        excess = rank(rival) - rank(best)
        if excess < _RULED_OUT and separation(best, rival.x) > excess + _DISTINCT:
            rivals += 1
            for i in range(N):
                offset[i] = rival.x[i] - best.x[i]
            wrap_state(offset)
            for i in range(N):
                for j in range(N):
                    spread[i, j] += (offset[i] * offset[j] + rival.P[i, j] - spread[i, j]) / rivals
    return rivals


@kernel
def _is_narrow(source: Record, model: Record) -> bool:
    """Whether the latest measurement is linear over two deviations of the best fit.

    A filter that starts sooner takes in errors of linearisation that it never forgets. Waiting costs nothing
    while the window has room. Then it costs samples, so the bend that is allowed grows to the sensor's noise. So it
    does with process noise, which makes the filter forget after all.
    """
    best, sample = source.fits[0], source.window.entries[source.window.count - 1].sample
    for i in range(N):
        if STATE_IS_ANGLE[i] and best.P[i, i] > _WIDEST_ANGLE**2:
            return False
    if source.sliding:
        return True

    probe, residual, bend, H = vector(N), vector(M), vector(M), matrix(M, N)
    allowed = min(1.0, _LEAST_BEND + source.thinned / (4.0 * WINDOW) + best.drift / N)
    for axis in range(N):
        for side in range(-1, 2):  # a second difference along where the states go if this one is off
            for i in range(N):
                probe[i] = best.x[i] + 2.0 * side * best.P[i, axis] / math.sqrt(best.P[axis, axis])
            size = compare(probe, sample, model, residual, H)
            for i in range(size):
                bend[i] = (bend[i] if side >= 0 else 0.0) + residual[i] * (0.5 if side else -1.0)
        for i in range(size):
            if not bend[i] ** 2 <= allowed**2 * sample.R[i, i]:
                return False
    return True
