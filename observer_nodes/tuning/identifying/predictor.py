"""Predict each sample of a log, and carry along the derivatives by the twin's starting state.

With a covariance the predictor is a Kalman filter, whose gain counts as fixed in the derivatives. That follows an
unstable or disturbed plant. With none it is a free run.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from observer_nodes.compiler.intrinsics import add_row, matrix, set_row, vector
from observer_nodes.compiler.link import Array, Record, kernel
from observer_nodes.compiler.machine_code import compile_kernel
from observer_nodes.estimator.health.faults import Fault
from observer_nodes.estimator.journal import JournalEstimator
from observer_nodes.logs import Samples
from observer_nodes.numerics.flow import transition
from observer_nodes.numerics.kalman import kalman_correct
from observer_nodes.numerics.linalg import copy_vector, is_finite, set_diagonal, solve_lower
from observer_nodes.numerics.model import M, N, clip_state, wrap_state
from observer_nodes.numerics.records import ABSENT, Outcome, allocate, record
from observer_nodes.numerics.rows import congruence, copy_rows, set_product, whiten_rows
from observer_nodes.problem import Problem

_CHUNK = 8192  # samples, whose estimates are thrown away


class Series:
    """A log's events, as far as nothing breaks them off. A *row* is one value of one sample."""

    def __init__(self, name: str, events: Record, sizes: Sequence[int]) -> None:
        self.name, self.events, self._sizes = name, events, sizes
        samples = events["sample"][events["is_sample"]]
        is_value = np.arange(max(sizes)) < np.array(sizes)[samples["sensor"], None]
        sample, value = np.nonzero(is_value)
        self.sensors, self.times = samples["sensor"][sample], samples["t"][sample]
        self.signals = np.cumsum([0, *sizes])[self.sensors] + value  # numbered across all sensors
        self.readings = np.where(samples["censored"] == ABSENT, np.nan, samples["y"])[is_value]

    def head(self, count: int) -> "Series":
        """Return as much as holds `count` samples of each sensor."""
        sensors = np.where(self.events["is_sample"], self.events["sample"]["sensor"], -1)
        last = max(np.flatnonzero(sensors == each)[:count][-1] for each in np.unique(self.sensors))
        return Series(self.name, self.events[: last + 1], self._sizes)


class Errors(NamedTuple):
    """For each row. Those that the predictor did not reach are NaN."""

    plain: Array  # the reading less its prediction
    whitened: Array
    slopes: Array  # of the prediction by the starting state, whitened alike


def read_series(problem: Problem, name: str, samples: Samples) -> Iterator[Series]:
    """The estimator puts the samples in order and resolves their inputs. What it makes of them does not count."""
    settings = problem.settings.updated({"observer.type": "ekf", "estimator.excitation_window": 0.0})
    estimator, parts = JournalEstimator(problem.retuned(settings)), []
    for start in range(0, len(samples.stamps), _CHUNK):
        estimator.add_batch(*(part[start : start + _CHUNK] for part in samples))
        entries = estimator.take_entries(is_last=start + _CHUNK >= len(samples.stamps))
        parts.append(np.zeros(len(entries), _event(problem)))
        events, is_assumed = parts[-1], estimator.program.configuration["sensors"]["assumed"][entries["sensor"]] > 0
        events["span"], events["sample"], events["series"] = entries["span"], entries["sample"], entries["restarts"]
        is_void = (entries["faults"] & Fault.FROZEN != 0) | (is_assumed & (entries["outcome"] != Outcome.USED))
        events["is_sample"], events["is_held"] = (entries["sensor"] >= 0) & ~is_void, entries["is_held"]
    events = np.concatenate(parts)
    events["sample"]["gate"], events["sample"]["mixture"]["shares"] = np.inf, 0.0
    events["span"]["dt"][events["is_held"]] = 0.0
    for part in np.split(events, np.flatnonzero((np.diff(events["series"]) != 0) | events["is_held"][1:]) + 1):
        if part["is_sample"].any():
            yield Series(name, part, [sensor.size for sensor in problem.description.sensors])


def _event(problem: Problem) -> np.dtype:
    return record(span=problem.sizes.span, sample=problem.sizes.sample, series=int, is_sample=bool, is_held=bool)


@kernel
def _predict(runs: Record, events: Record, plain: Array, whitened: Array, slopes: Array) -> None:
    run, row = runs[0], 0
    x, P, Z, innovation = vector(N), matrix(N, N), matrix(N, N), run.innovation
    copy_vector(run.start, x)
    set_diagonal(1.0, Z)
    for i in range(N):
        P[i, i] = run.variance[i]
    for index in range(len(events)):
        event = events[index]
        if event.span.dt > 0.0 and not _move(run, event.span, x, P, Z):
            return
        if event.is_sample:
            if kalman_correct(x, P, event.sample, run.model, 1, innovation) != Outcome.USED or not is_finite(x):
                return
            size, J, residual = min(run.sizes[event.sample.sensor], M), matrix(M, N), vector(M)
            copy_vector(innovation.residual, residual)
            solve_lower(innovation.root, size, residual)
            set_product(innovation.slopes, Z, J)
            whiten_rows(innovation.root, size, J)
            for i in range(size):
                plain[row], whitened[row] = innovation.residual[i], residual[i]
                set_row(slopes[row], 1.0, J[i], N)
                for k in range(N):
                    add_row(Z[k], -innovation.weight * innovation.gain[i, k], J[i], N)
                row += 1


@kernel
def _move(run: Record, span: Record, x: Array, P: Array, Z: Array) -> bool:
    Phi, Qd, moved, free = matrix(N, N), matrix(N, N), matrix(N, N), vector(N)
    if not transition(x, span, run.model, Phi, Qd):
        return False
    wrap_state(x)
    copy_vector(x, free)
    clip_state(x, run.model)
    set_product(Phi, Z, moved)
    copy_rows(moved, Z)
    congruence(Phi, P, P)
    for i in range(N):
        set_row(Z[i], 1.0 if x[i] == free[i] else 0.0, Z[i], N)  # at its bound it has forgotten the start
        add_row(P[i], 1.0, Qd[i], N)
        P[i, i] += run.looseness[i] * span.dt + 1e-13 * P[i, i]
    return True


class Predictor:
    """`twin` has the constants as its last `count` states."""

    def __init__(self, twin: Problem, count: int) -> None:
        sizes = twin.sizes
        vectors = dict.fromkeys(("start", "variance", "looseness"), (float, sizes.states))
        self._runs = allocate(
            record(model=sizes.model, innovation=sizes.innovation, sizes=(int, sizes.sensors), **vectors)
        )
        self._runs["model"], self._runs["sizes"] = twin.model_values(), [s.size for s in twin.description.sensors]
        self._noise, self._variance = twin.model_values()["noise"], np.diag(twin.prior.covariance).copy()
        self._variance[-count:] = 0.0
        examples = [self._runs, allocate(_event(twin)), np.zeros(1), np.zeros(1), np.zeros((1, sizes.states))]
        self._run = compile_kernel(_predict, twin.bindings, examples, f"the fit of '{twin.description.name}'")

    def __call__(self, series: Series, start: Array, looseness: float | None = None) -> Errors:
        """Run freely, or filter. `looseness` adds that share of the prior's variance at each sample."""
        run, count, is_filter = self._runs[0], len(series.times), looseness is not None
        rate = np.count_nonzero(np.diff(series.times)) / max(np.ptp(series.times), 1e-9)
        run["start"], run["variance"], run["model"]["noise"] = (
            start,
            self._variance * is_filter,
            self._noise * is_filter,
        )
        run["looseness"] = (looseness or 0.0) * rate * self._variance
        errors = Errors(np.full(count, math.nan), np.full(count, math.nan), np.zeros((count, len(start))))
        self._run(self._runs, series.events, *errors)
        return errors
