"""Find the lasting errors that only the other channels can show, such as an odometry's error of scale.

A constant error b of a column adds g b to each innovation, where g is its signature (Willsky and Jones, 1976). So
the recent innovations give the information J = Σ gᵀg about all columns, and the evidence d = Σ gᵀν. Many columns
explain the same innovations. As in sparse Bayesian learning (Tipping and Faul, 2003), the likeliest is given a
variance, what it explains is taken out of J and d, and the next must explain what is left.

The same numbers bound an error from above. A stated error that would show, and does not, is not there.
"""

import math

from observer_nodes.compiler.intrinsics import add_row, matrix, set_row, vector
from observer_nodes.compiler.link import Array, Record, inline, kernel
from observer_nodes.estimator.health.memory import DOUBLED
from observer_nodes.estimator.lasting.memory import (
    COLUMNS,
    CONSTANT,
    FIRST_DELAY,
    INPUT_COLUMNS,
    LASTS,
    SIGNIFICANCE,
)
from observer_nodes.numerics.statistics import ALARM, DECISIVE

_CLIP = 3.0  # deviations, so that an outlier is no evidence
_ROOM = 2.0  # deviations beyond its estimate, up to which an error is still allowed
_REFUTED = 4  # times as fast as an error changes, a variance fades that is ruled out. At once, it would flicker.
_LEAST_SAMPLES = 10.0  # from which a measured variance is good to a factor of two, and better than the filter's
_LEAST_SPREAD = 1e-4  # a hundredth of a deviation. Less is the rounding of a simulation without noise.


@kernel
def add_evidence(lasting: Record, first: int, size: int, whitened: Array, weight: float, signatures: Array) -> None:
    for i in range(size):
        spread = _spread(lasting.levels[first + i])
        limit, counted = _CLIP * math.sqrt(max(spread, 1.0) / weight), weight / spread
        add_row(lasting.evidence, counted * min(max(whitened[i], -limit), limit), signatures[i], COLUMNS)
        for column in range(COLUMNS):
            if signatures[i, column] != 0.0:
                add_row(lasting.information[column], counted * signatures[i, column], signatures[i], COLUMNS)
    lasting.values += size


@inline
def _spread(level: Record) -> float:
    """Return the variance with which a whitened innovation counts in a long sum.

    It is measured, since a cautious process noise would otherwise hide all evidence. Where neighbours are alike
    they add up to (1 + ρ) / (1 − ρ) times as much, and as far as the sensor's stated error explains that, it is no
    evidence. An error that wanders by a variance q in each sample explains q / K², for a filter with the gain K.
    """
    if level.count < _LEAST_SAMPLES or level.fresh == 0.0:
        return 1.0
    summed = level.whole * (2.0 * level.whole - level.fresh) / level.fresh
    expected, wander = level.assumed + level.foreseen, 2.0 * (1.0 - CONSTANT) / LASTS
    explained = level.unseen * wander / max((level.foreseen / expected) ** 2, wander)
    return max(max(level.whole, min(summed, explained)) / expected, _LEAST_SPREAD)


@kernel
def weigh_evidence(lasting: Record, largest: Array, kept: float) -> None:
    """Set `tightness` and `found`. `largest` is each column's largest plausible variance.

    `kept` is what is left of a changing error since the last time. Evidence is kept for twice as long, so that it
    spans such an error. A variance that was found fades too, but only where the evidence rules it out: so it stays
    when the sensor that showed it is lost.
    """
    J, d, found = matrix(COLUMNS, COLUMNS), vector(COLUMNS), vector(COLUMNS)
    set_row(d, 1.0, lasting.evidence, COLUMNS)
    set_row(lasting.evidence, math.sqrt(kept), d, COLUMNS)
    for column in range(COLUMNS):
        set_row(J[column], 1.0, lasting.information[column], COLUMNS)
        set_row(lasting.information[column], math.sqrt(kept), J[column], COLUMNS)
    for column in range(COLUMNS):
        _allow_for(column, lasting.levels[column].unseen, J, d)
    for column in range(COLUMNS):
        others = 1.0 - lasting.levels[column].unseen * J[column, column]  # undoes the column's own allowance
        lasting.tightness[column] = 0.0
        if others > 0.0 and J[column, column] > 0.0:
            bound = abs(d[column]) / J[column, column] + _ROOM * math.sqrt(others / J[column, column])
            lasting.tightness[column] = 1.0 / bound**2

    first, lead = _find_likeliest(J, d, largest, found)
    for _ in range(COLUMNS - 1 if first >= 0 else 0):
        if _find_likeliest(J, d, largest, found)[0] < 0:
            break
    for column in range(COLUMNS):
        excess = lasting.found[column] * lasting.tightness[column]
        held = lasting.found[column] * (max(kept**_REFUTED, 1.0 / excess) if excess > 1.0 else 1.0)
        lasting.found[column] = max(found[column], held)
    is_fault = INPUT_COLUMNS <= first < FIRST_DELAY and lead >= DECISIVE and _stands_out(lasting, first, found)
    lasting.culprit = (first + 1) * is_fault


@inline
def _stands_out(lasting: Record, first: int, found: Array) -> bool:
    """Whether a sensor's error is twice the size of the rest, with and without the others' stated errors.

    A long sum makes any small error of the model significant. So some sensor must also show twice what it states.
    """
    rest, shown = 1.0, 0.0  # in stated variances
    for column in range(INPUT_COLUMNS, FIRST_DELAY):
        rest, shown = max(rest, 1.0 + found[column] * (column != first)), max(shown, lasting.levels[column].seen)
    return 1.0 + shown > DOUBLED and min(found[first], likeliest_size(lasting, first) ** 2) > DOUBLED * rest


@inline
def likeliest_size(lasting: Record, column: int) -> float:
    """d / J, the least-squares fit of this column's error alone."""
    return lasting.evidence[column] / lasting.information[column, column]


@kernel
def _find_likeliest(J: Array, d: Array, largest: Array, found: Array) -> tuple[int, float]:
    """Return the column whose error explains most, or −1 if none surprises, and its evidence against the next.

    With one sensor to spare, all errors fit alike, and the one that matters is that which the others check least.
    So `found` gets each column's square times the probability that it is the one. The model is never exact, so
    those odds are scaled to a best fit of `SIGNIFICANCE`. A sensor's error is the less likely the larger.
    """
    best, square, explained, odds = 0, vector(COLUMNS), vector(COLUMNS), vector(COLUMNS)
    for column in range(COLUMNS):
        if J[column, column] > 0.0:
            square[column] = min((d[column] / J[column, column]) ** 2, largest[column])
            explained[column] = d[column] ** 2 * square[column] / (1.0 + square[column] * J[column, column])
            best = column if explained[column] > explained[best] else best
    if not explained[best] > ALARM:
        return -1, 0.0
    total, second = 0.0, 0.0
    for column in range(COLUMNS):
        odds[column] = math.exp(0.5 * SIGNIFICANCE**2 * (explained[column] / explained[best] - 1.0))
        odds[column] /= math.sqrt(1.0 + square[column] * (INPUT_COLUMNS <= column < FIRST_DELAY))
        total, second = total + odds[column], max(second, explained[column] * (column != best))
    for column in range(COLUMNS):
        found[column] = max(found[column], odds[column] / total * square[column])
    _allow_for(best, square[best], J, d)
    return best, 0.5 * (explained[best] - second)


@kernel
def _allow_for(column: int, variance: float, J: Array, d: Array) -> None:
    """Leave in J and d what the innovations say if this column has an error of that variance."""
    if variance > 0.0:
        row, share = vector(COLUMNS), variance / (1.0 + variance * max(J[column, column], 0.0))
        set_row(row, 1.0, J[column], COLUMNS)
        add_row(d, -share * d[column], row, COLUMNS)
        for other in range(COLUMNS):
            add_row(J[other], -share * row[other], row, COLUMNS)


@kernel
def is_explained_by_another(lasting: Record, first: int, end: int) -> bool:
    """Whether another channel's offset or scale explains the recent innovations significantly, and best."""
    best, most = first, SIGNIFICANCE**2
    for column in range(FIRST_DELAY):
        if lasting.evidence[column] ** 2 > most * lasting.information[column, column] > 0.0:
            best, most = column, lasting.evidence[column] ** 2 / lasting.information[column, column]
    return not first <= best < end


@kernel
def forget_evidence(lasting: Record, first: int, count: int) -> None:
    lasting.culprit = 0
    for column in range(first, first + count):
        lasting.evidence[column] = lasting.found[column] = lasting.tightness[column] = 0.0
        for other in range(COLUMNS):
            lasting.information[column, other] = lasting.information[other, column] = 0.0
