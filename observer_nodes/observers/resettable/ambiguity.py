"""Judge the search's fits: is the best the only answer, and is it fit to start a filter from?"""

from observer_nodes.compiler.link import Record, inline, kernel
from observer_nodes.numerics.linalg import copy_matrix, copy_vector, set_diagonal
from observer_nodes.numerics.linearity import bend
from observer_nodes.numerics.model import N
from observer_nodes.numerics.records import Status
from observer_nodes.observers.resettable.source import CANDIDATES, EVIDENCE, explains
from observer_nodes.observers.resettable.trial import RULED_OUT, separation, span_rival
from observer_nodes.observers.resettable.window import WINDOW

_DISTINCT = 9.0  # of cost, or three deviations: how much likelier a rival is than the best fit's covariance says
_LEAST_BEND = 0.1  # deviations of the noise, which add a hundredth to its variance
_THINNED = 4.0  # windows' worth of dropped samples, which cost more than a bend of one deviation would
_LUCK = 8  # one sample in so many, and two at least, may surprise a fit and not the filter by chance


@inline
def rank(fit: Record) -> float:
    return fit.cost + fit.drift - fit.excused


@kernel
def assess(source: Record, tuning: Record) -> None:
    """Fill the proposal from the source's fits, as of the last sample that they have seen."""
    best, count, proposal = source.fits[0], source.fitted, source.proposal
    rivals = _choose_candidates(source)
    credible = best.explained >= EVIDENCE and explains(best.explained, count)
    source.unrivalled = source.unrivalled + tuning.starts if credible and rivals == 0 else 0
    source.credible_starts = source.credible_starts + tuning.starts if credible else 0
    is_narrow = credible and _is_narrow(source, tuning.model)
    if not credible:
        status = Status.LOST if count >= 2 * EVIDENCE else Status.INITIALISING
    elif rivals > 0:
        status = Status.AMBIGUOUS
    elif source.unrivalled >= tuning.confirmations and (is_narrow or source.sliding):
        status = Status.TRACKING
    else:
        status = Status.INITIALISING

    surprises = 0
    for index in range(count):
        surprises += source.window.entries[index].surprised
    proposal.status, proposal.is_credible, proposal.overrules_guess = status.value, credible, best.overrules_guess
    proposal.is_fair = best.explained + max(count // _LUCK, 2) >= count - surprises
    is_searched = source.sliding and source.credible_starts >= tuning.confirmations
    proposal.is_discrete = is_narrow and is_searched and 0 < rivals < CANDIDATES
    proposal.is_complete = not source.sliding


@inline
def _choose_candidates(source: Record) -> int:
    """Propose the best fit and those that are distinct from it. Return how many of them are not ruled out."""
    best, proposal, chosen, rivals = source.fits[0], source.proposal, 0, 0
    set_diagonal(0.0, proposal.spread)
    for index in range(CANDIDATES):
        proposal.candidates[index].is_alive = False
    for index in range(source.fits_count):
        fit = source.fits[index]
        excess = rank(fit) - rank(best)
        if index > 0 and not separation(best.x, best.P, fit.x) > excess + _DISTINCT:
            continue
        if index > 0 and excess < RULED_OUT:
            rivals += 1
            span_rival(best.x, fit.x, fit.P, rivals, proposal.spread)
        if chosen < CANDIDATES and excess < RULED_OUT:
            candidate = proposal.candidates[chosen]
            candidate.is_alive, candidate.t = True, source.window.entries[source.fitted - 1].sample.t
            candidate.lead, candidate.explains_latest, candidate.misses = -excess, fit.explains_latest, 0
            copy_vector(fit.x, candidate.x)
            copy_matrix(fit.P, candidate.P)
            chosen += 1
    return rivals


@inline
def _is_narrow(source: Record, model: Record) -> bool:
    """Whether the latest measurement is linear over two deviations of the best fit.

    A filter that starts sooner takes in errors of linearisation that it never forgets. Waiting costs nothing
    while the window has room. Then it costs samples, so the bend that is allowed grows to the sensor's noise. So it
    does with process noise, which makes the filter forget after all.
    """
    best, sample = source.fits[0], source.window.entries[source.fitted - 1].sample
    allowed = min(1.0, _LEAST_BEND + source.thinned / (_THINNED * WINDOW) + best.drift / N)
    return bend(best.x, best.P, sample, model) <= allowed**2
