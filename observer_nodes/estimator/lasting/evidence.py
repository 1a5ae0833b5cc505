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
from observer_nodes.estimator.lasting.memory import COLUMNS, CONSTANT, LASTS, SIGNIFICANCE

_CLIP = 3.0  # deviations, so that an outlier is no evidence
_ROOM = 2.0  # deviations beyond its estimate, up to which an error is still allowed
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

    for _ in range(COLUMNS):
        best, most, variance = -1, SIGNIFICANCE**2, 0.0
        for column in range(COLUMNS):
            if J[column, column] > 0.0 and found[column] == 0.0:
                own = min((d[column] / J[column, column]) ** 2, largest[column])
                explained = d[column] ** 2 * own / (1.0 + own * J[column, column])  # in squared deviations
                if explained > most:
                    best, most, variance = column, explained, own
        if best < 0:
            break
        found[best] = variance
        _allow_for(best, variance, J, d)
    for column in range(COLUMNS):
        excess = lasting.found[column] * lasting.tightness[column]
        held = lasting.found[column] * (max(kept, 1.0 / excess) if excess > 1.0 else 1.0)
        lasting.found[column] = max(found[column], held)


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
    """Whether an error outside these columns explains the recent innovations significantly, and best."""
    best, most = first, SIGNIFICANCE**2
    for column in range(COLUMNS):
        if lasting.evidence[column] ** 2 > most * lasting.information[column, column] > 0.0:
            best, most = column, lasting.evidence[column] ** 2 / lasting.information[column, column]
    return not first <= best < end


@kernel
def forget_evidence(lasting: Record, first: int, count: int) -> None:
    for column in range(first, first + count):
        lasting.evidence[column] = lasting.found[column] = lasting.tightness[column] = 0.0
        for other in range(COLUMNS):
            lasting.information[column, other] = lasting.information[other, column] = 0.0
