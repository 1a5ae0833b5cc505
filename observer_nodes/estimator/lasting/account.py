"""Keep the account of lasting errors through each sample."""

import math

from observer_nodes.compiler.intrinsics import add_row, clone_record, copy_record, matrix, set_row, vector
from observer_nodes.compiler.link import Array, Record, inline, kernel
from observer_nodes.estimator.lasting.evidence import add_evidence, forget_evidence, likeliest_size, weigh_evidence
from observer_nodes.estimator.lasting.levels import note_levels
from observer_nodes.estimator.lasting.memory import (
    BOTH,
    COLUMNS,
    CONSTANT,
    DELAY_COLUMNS,
    FIRST_DELAY,
    HAS_DELAYS,
    HAS_LASTING,
    INPUT_COLUMNS,
    LASTS,
)
from observer_nodes.estimator.lasting.sensitivity import absorb, fade, forget_sensitivity, sign
from observer_nodes.estimator.members import MEMBERS
from observer_nodes.estimator.memory import INPUTS
from observer_nodes.numerics.linalg import cholesky, dot, solve_lower
from observer_nodes.numerics.model import SENSORS, M, N, U
from observer_nodes.numerics.rows import copy_rows, set_product, whiten_rows
from observer_nodes.observers.base import revisit

_MOST_FOLLOWED = 4.0  # a lasting error's variance over what shows of it: a quick filter hides half of its size
# Larger errors than these are faults, which the health names.
_LARGEST_OFFSET = 10.0  # stated deviations of a sensor
_LARGEST_SHARE = 0.3  # of an input's value for an error of scale, and of its peak for an offset
_LARGEST_DELAY = 3.0  # of a sensor's periods: it is read, worked on and sent, each in at most one
_SLOWER = 2.0  # times the fastest channel's period. Up to that, a sensor is as good a clock, and is never late.
_SEARCHED = 64.0  # times P, before a search's samples: so wide that they decide B, and P only what they leave open
_MOST_REVISITED = 1024  # samples, which bounds the work; no search keeps as many by default
_CAUGHT_UP = 0.5  # the `inherited` share above which B is more guess than fact, and its signatures no evidence
_MOST_EXPLAINED = 16.0  # times an innovation's variance


@inline
def _first_column(configuration: Record, sample: Record) -> int:
    """An assumption has none, which is −1: its `assumed` time already says how long its error lasts."""
    is_read = configuration.sensors[sample.sensor].assumed == 0.0
    return configuration.first_columns[sample.member] if is_read else -1


@kernel
def allow_for_lasting(memory: Record, lasting: Record, stated: float) -> None:
    """Set the sample's signatures, and its `allowance`. Its stated covariance is `stated` times its R."""
    configuration, sample, innovation = memory.configuration, memory.sample, memory.innovation
    first, size = _first_column(configuration, sample), min(configuration.sensors[sample.sensor].size, M)
    for i in range(size if first >= 0 else 0):
        lasting.levels[first + i].unit = math.sqrt(stated * sample.R[i, i])
    sign(lasting, first, size, sample, innovation, memory.signatures)
    if first < 0:
        return

    # The whitened innovation's covariance is I for white noise, and `spread` with the lasting errors.
    # A drift is a state, but real ones move in steps: what it may do within the patience is no fault.
    wander = vector(M)
    spread, slopes, moved, signatures = matrix(M, M), matrix(M, N), matrix(M, N), memory.signatures
    if lasting.has_rest:
        copy_rows(innovation.slopes, slopes)
        whiten_rows(innovation.root, size, slopes)
        set_product(slopes, lasting.rest, moved)
    for i in range(size):
        for j in range(i + 1):
            total = dot(moved[i], slopes[j])
            for column in range(BOTH):
                total += lasting.variances[column] * signatures[i, column] * signatures[j, column]
            spread[i, j] = innovation.weight * total
        level = lasting.levels[first + i]
        unit = innovation.weight * (level.unit / innovation.root[i, i]) ** 2
        shown, memory.allowance.fresh[i] = unit * (level.seen + level.excess), 1.0 + unit * level.excess
        wander[i] = configuration.sensors[sample.sensor].wander[i] / innovation.root[i, i] ** 2
        spread[i, i] = 1.0 + max(spread[i, i], shown) + innovation.weight * wander[i]
        memory.allowance.variance[i] = min(spread[i, i], _MOST_EXPLAINED)
    whitened = vector(M)
    _whiten(innovation, size, whitened)
    plain, left = dot(whitened, whitened), 0.0  # the NIS, and what the inputs' errors and a drift leave of it
    for i in range(size):
        total = wander[i]
        for column in range(INPUT_COLUMNS):
            total += (lasting.variances[column] + lasting.variances[COLUMNS + column]) * signatures[i, column] ** 2
        left += whitened[i] ** 2 / (1.0 + innovation.weight * total)
    if plain > 0.0 and cholesky(spread, size):
        solve_lower(spread, size, whitened)
        memory.allowance.nis = min(plain / dot(whitened, whitened), _MOST_EXPLAINED)
        memory.allowance.shared = min(plain / left, memory.allowance.nis)


@inline
def _whiten(innovation: Record, size: int, whitened: Array) -> None:
    for i in range(size):
        whitened[i] = innovation.residual[i] - (innovation.offset if i == 0 else 0.0)
    solve_lower(innovation.root, size, whitened)


@kernel
def take_sample(memory: Record, checkpoint: Record, stated: float, is_telling: bool) -> None:
    """Follow a correction. If it `is_telling`, also learn from it what the errors are."""
    configuration, sample, innovation = memory.configuration, memory.sample, memory.innovation
    first, size = _first_column(configuration, sample), min(configuration.sensors[sample.sensor].size, M)
    lasting, whitened, step = checkpoint.lasting, vector(M), vector(N)
    if innovation.has_gain:
        _whiten(innovation, size, whitened)
        for i in range(size):
            add_row(step, innovation.weight * whitened[i], innovation.gain[i], N)
    if first >= 0 and is_telling:
        is_suspect = checkpoint.health.sensors[sample.member].surprises > 0
        note_levels(lasting, first, size, sample, innovation, stated, step, is_suspect)
    if HAS_LASTING and configuration.has_lasting and innovation.has_gain:
        absorb(lasting, first, size, sample, innovation, memory.signatures)
        if first >= 0 and is_telling:
            if lasting.inherited < _CAUGHT_UP:
                add_evidence(lasting, first, size, whitened, innovation.weight, memory.signatures)
            for column in range(first, first + size):
                _set_variances(lasting, column)
            if lasting.values >= COLUMNS:  # so the reviews cost no more than gathering the evidence does
                _review(configuration, checkpoint, sample.t)


@inline
def _set_variances(lasting: Record, column: int) -> None:
    """A filter with the gain K follows an error that lasts, and 1 / (1 + K · `LASTS`) of its variance shows."""
    level = lasting.levels[column]
    gain = level.foreseen / (level.assumed + level.foreseen) if level.count > 0.0 else 0.0
    seen = level.seen * min(1.0 + gain * LASTS, _MOST_FOLLOWED)
    unseen = level.unseen / max(level.unseen * lasting.tightness[column], 1.0)
    lasting.variances[column] = CONSTANT * unseen
    lasting.variances[COLUMNS + column] = (1.0 - CONSTANT) * unseen + seen + lasting.found[column]


@kernel
def _review(configuration: Record, checkpoint: Record, t: float) -> None:
    lasting, health, largest, period = checkpoint.lasting, checkpoint.health, vector(COLUMNS), 0.0
    for member in range(MEMBERS):
        period = max(period, health.sensors[member].usual_period)
    kept = math.exp((lasting.reviewed - t) / (LASTS * period)) if period > 0.0 else 1.0
    lasting.values, lasting.reviewed = 0, t
    for index in range(INPUTS):
        settings = configuration.inputs[index]
        for i in range(settings.size):
            largest[settings.offset + i] = (_LARGEST_SHARE * health.inputs[index].peaks[i]) ** 2
            largest[U + settings.offset + i] = _LARGEST_SHARE**2
    for column in range(INPUT_COLUMNS, FIRST_DELAY):
        largest[column] = _LARGEST_OFFSET**2
    if HAS_DELAYS:
        _bound_delays(health, largest)
    weigh_evidence(lasting, largest, kept)
    for column in range(COLUMNS):
        _set_variances(lasting, column)
        fade(lasting, COLUMNS + column, kept)


@inline
def _bound_delays(health: Record, largest: Array) -> None:
    """The data show only that two channels are out of step. The fastest is taken to be on time."""
    fastest = math.inf
    for index in range(INPUTS):
        fastest = min(fastest, health.inputs[index].usual_period or math.inf)
    for sensor in range(SENSORS):
        fastest = min(fastest, health.sensors[sensor].usual_period or math.inf)
    for sensor in range(SENSORS):
        column, spare = DELAY_COLUMNS[sensor], health.sensors[sensor].usual_period - _SLOWER * fastest
        if column >= 0 and spare > 0.0:
            largest[column] = max(largest[column], (_LARGEST_DELAY * spare) ** 2)


@kernel
def take_over(memory: Record, checkpoint: Record, P: Array) -> None:
    """Find B for a state that a search has put in the filter's place. The old B would grow without bound there.

    It is the sensitivity of a fit to the search's samples, as if the state stood still. That is exact for a state
    that does, and a filter soon forgets any other. Where the samples are gone, B catches up from those to come.
    """
    configuration, lasting, wider = memory.configuration, checkpoint.lasting, matrix(N, N)
    sample, innovation = clone_record(memory.sample), clone_record(memory.innovation)
    forget_sensitivity(lasting)
    for i in range(N):
        set_row(wider[i], _SEARCHED, P[i], N)
    lasting.inherited = 0.0
    for index in range(_MOST_REVISITED):
        if not revisit(checkpoint.state, configuration.tuning, index, wider, sample, innovation):
            lasting.inherited = 0.0 if index > 0 else 1.0 - 1.0 / _SEARCHED
            break
        if innovation.has_gain:
            first, size = _first_column(configuration, sample), min(configuration.sensors[sample.sensor].size, M)
            sign(lasting, first, size, sample, innovation, memory.signatures)
            absorb(lasting, first, size, sample, innovation, memory.signatures)


@inline
def is_culprit(configuration: Record, lasting: Record, member: int) -> bool:
    return configuration.first_columns[member] < lasting.culprit <= configuration.first_columns[member + 1]


@inline
def effect_of_culprit(lasting: Record, influence: Array) -> None:
    """Set `influence` to B b, where b is the likeliest size of its error."""
    for i in range(N):
        influence[i] = likeliest_size(lasting, lasting.culprit - 1) * lasting.sensitivity[i, lasting.culprit - 1]


@kernel
def remove_culprit(lasting: Record) -> None:
    """Its effect is undone, and what has shown in any sensor was its doing."""
    for i in range(N):
        lasting.sensitivity[i, lasting.culprit - 1] = lasting.sensitivity[i, COLUMNS + lasting.culprit - 1] = 0.0
    for column in range(INPUT_COLUMNS, COLUMNS):
        level = lasting.levels[column]
        level.whole, level.seen = min(level.whole, level.fresh + 0.5 * level.foreseen), 0.0
        lasting.variances[COLUMNS + column] = 0.0
    forget_evidence(lasting, 0, COLUMNS)


@kernel
def retire(lasting: Record, fresh: Record, first: int, size: int) -> None:
    """Free a member's columns for another. What its errors have done to the estimate remains."""
    for column in range(first, first + size):
        copy_record(fresh.levels[column], lasting.levels[column])
        if HAS_LASTING:
            fade(lasting, column, 0.0)
            fade(lasting, COLUMNS + column, 0.0)
            lasting.variances[column] = lasting.variances[COLUMNS + column] = 0.0
    if HAS_LASTING:
        forget_evidence(lasting, first, size)
