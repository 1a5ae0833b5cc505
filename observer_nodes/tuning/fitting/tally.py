"""How well settings fit a recording: by the likelihood of the innovations, and by the error."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from observer_nodes.compiler.link import Array
from observer_nodes.estimator import Estimator
from observer_nodes.numerics.losses import student_cost
from observer_nodes.numerics.records import Outcome
from observer_nodes.problem import Problem
from observer_nodes.report.metrics import ErrorMetrics
from observer_nodes.report.series import innovation_scores
from observer_nodes.simulation.world import scored_states
from observer_nodes.tuning.fitting.horizons import CLIP, Horizons
from observer_nodes.tuning.recording import Recording

_OUTLIERS = 0.01  # the weight of the heavy tail in a sample's density
_FAILURE = 100.0  # what a step without a finite result costs, for each value
_MAD_TO_STD = 1.4826


def surprise(nis: Array, determinant: Array, sizes: NDArray[np.int64]) -> Array:
    """Return each sample's negative log density, under a Gaussian mixed with a little of a Cauchy of its shape.

    So a gross error costs little and does not swell the noise, yet rejecting good samples never pays.
    """
    halves = (np.arange(sizes.max(initial=0) + 1) + 1) / 2
    constants = np.array([math.lgamma(half) - half * math.log(math.pi) for half in halves])
    gaussian = math.log(1 - _OUTLIERS) - (nis + sizes * math.log(2 * math.pi)) / 2
    cauchy = math.log(_OUTLIERS) + constants[sizes] - halves[sizes] * student_cost(nis, 1.0)
    return np.log(determinant) / 2 - np.logaddexp(gaussian, cauchy)


@dataclass
class Tally:
    """Sums over some estimates. NIS and misfit are per value of a sensor."""

    samples: int = 0
    rejected: int = 0
    values: int = 0
    surprise: float = 0.0
    used_values: int = 0
    nis: float = 0.0
    variance: float = 0.0  # of the scored states, as the observer reports it
    compared: int = 0
    squared_error: float = 0.0
    # The rest need a covariance.
    log_variances: Array | None = None  # of each state in focus, as published
    scatter: list[Array] | None = None  # for each recording, the usual innovation of each value of each sensor
    squared_scores: Array | None = None  # each true state's error over its standard deviation, clipped
    horizons: Horizons | None = None
    across_gaps: "Tally | None" = None  # of the same data with samples left out

    def __add__(self, other: "Tally") -> "Tally":
        pairs = {name: (value, getattr(other, name)) for name, value in vars(self).items()}
        return Tally(**{name: b if a is None else a if b is None else a + b for name, (a, b) in pairs.items()})

    @property
    def misfit(self) -> float:
        """The mean negative log likelihood."""
        return self.surprise / self.values if self.values else math.nan

    @property
    def mean_nis(self) -> float:
        return self.nis / self.used_values if self.used_values else math.nan

    @property
    def claimed_rmse(self) -> float:
        return math.sqrt(self.variance / self.samples) if self.variance > 0 else math.nan

    @property
    def usual_std(self) -> Array:
        """Of each state in focus. It is the geometric mean, in which a vague start counts for little."""
        assert self.log_variances is not None
        return np.exp(self.log_variances / (2 * self.samples))

    @property
    def rmse(self) -> float:
        return math.sqrt(self.squared_error / self.compared) if self.compared else math.nan

    def overconfidence(self, by_error: bool = False) -> float:
        """How many times too small the standard deviations are: in the worst state, or at the worst horizon."""
        if by_error:
            if self.squared_scores is None or not self.compared:
                return math.nan
            return math.sqrt(self.squared_scores.max() / self.compared)
        return float(self.horizons.ratios.max()) if self.horizons else math.nan


def tally(problem: Problem, recording: Recording, settle: float, start: int = 0) -> Tally:
    """Replay a recording, and sum up from `settle` seconds on, and from estimate number `start`."""
    errors = ErrorMetrics(recording.truth, problem.description) if recording.truth else None
    estimator = Estimator(problem)
    has_covariance = estimator.program.legend.has_covariance
    total, first, seen, used = Tally(), None, 0, []
    for rows in recording.estimates(estimator):
        first = int(rows["stamp"][0]) if first is None else first
        counted = (np.abs(rows["stamp"] - first) * 1e-9 >= settle) & (seen + np.arange(len(rows)) >= start)
        seen += len(rows)
        rows = rows if counted.all() else rows[counted]
        total += _tally_samples(rows, problem, has_covariance)
        if errors:
            total += _tally_errors(rows, errors, problem, has_covariance)
        if has_covariance:
            total += Tally(log_variances=np.log(_variances(rows, problem.description.focus)).sum(axis=0))
            columns = rows["sensor"], _weighted_scores(rows, problem), rows["innovation"]["residual"]
            used.append([column[rows["outcome"] == Outcome.USED] for column in columns])
    if used:
        sensors, scores, residuals = map(np.concatenate, zip(*used, strict=True))
        series = [(sensors == i, j) for i, s in enumerate(problem.description.sensors) for j in range(s.size)]
        total.horizons = Horizons.of([scores[where] for where in series])
        sizes = [np.abs(residuals[where]) for where in series]
        total.scatter = [np.array([_MAD_TO_STD * np.median(each) if len(each) else 0.0 for each in sizes])]
    return total


def _weighted_scores(rows: NDArray[np.void], problem: Problem) -> Array:
    """Return the innovations in their standard deviations, each counting as much as it did in the filter."""
    innovation, scores = rows["innovation"], innovation_scores(rows, problem)
    scores[:, 0] -= innovation["offset"] / np.sqrt(np.maximum(innovation["variance"][:, 0], 1e-300))
    return np.nan_to_num(scores * innovation["weight"][:, None])


def _tally_errors(rows: NDArray[np.void], errors: ErrorMetrics, problem: Problem, has_covariance: bool) -> Tally:
    squares = errors.errors(rows) ** 2
    known = ~np.isnan(squares).any(axis=1)
    total = Tally(compared=int(known.sum()), squared_error=float(squares[known].sum()))
    if has_covariance:
        states = [problem.description.state_names.index(name) for name in errors.truth.states]
        total.squared_scores = np.minimum(squares / _variances(rows, states), CLIP**2)[known].sum(axis=0)
    return total


def _variances(rows: NDArray[np.void], states: list[int]) -> Array:
    return np.maximum(rows["P"][:, states, states], 1e-200)


def _tally_samples(rows: NDArray[np.void], problem: Problem, has_covariance: bool) -> Tally:
    sizes = np.array([sensor.size for sensor in problem.description.sensors])[rows["sensor"]]
    nis, determinant = rows["innovation"]["nis"], rows["innovation"]["determinant"]
    if not has_covariance:  # then the sensors' own noise weighs the errors of prediction
        nis = np.nansum(innovation_scores(rows, problem, in_std=True) ** 2, axis=1)
        determinant = np.array([np.prod(problem.sensor_std(i) ** 2) for i in range(problem.sizes.sensors)])
        determinant = determinant[rows["sensor"]]
    is_sound = (rows["outcome"] != Outcome.FAILED) & (determinant > 0) & np.isfinite(determinant + nis)
    used = is_sound & (rows["outcome"] == Outcome.USED)
    return Tally(
        samples=len(rows),
        rejected=int(np.sum(rows["outcome"] == Outcome.REJECTED)),
        values=int(sizes.sum()),
        surprise=float(surprise(nis[is_sound], determinant[is_sound], sizes[is_sound]).sum())
        + _FAILURE * int(sizes[~is_sound].sum()),
        used_values=int(sizes[used].sum()),
        nis=float(nis[used].sum()),
        variance=sum(float(rows["P"][:, i, i].sum()) for i in scored_states(problem)) if has_covariance else 0.0,
    )
