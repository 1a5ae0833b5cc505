"""Fit a model's constants: first through a filter, and then as a free run if that is what the data call for.

A filter's errors have few false minima, and it follows an unstable plant. If they are white, the model and its
noise are right, and it has given the best constants. If not, it has favoured the next sample at the cost of later
ones, and a free run does better. But the errors of a free run may last for the whole log, as after an integrator.
It is then too vague to be preferred, unless it refutes the filter all the same (Hausman, 1978).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from observer_nodes.compiler.link import Array
from observer_nodes.errors import InputError
from observer_nodes.numerics.statistics import FALSE_ALARM, chi_squared_quantile
from observer_nodes.problem import Problem
from observer_nodes.tuning.identifying.predictor import Errors, Predictor, Series
from observer_nodes.tuning.identifying.search import Fit, Residuals, Unknowns, search
from observer_nodes.tuning.identifying.spread import covariance, independent_errors, is_white, undetermined

HEAD = 50  # samples of each sensor, from which a free run's starting state is found
_LOOSE = 1e-4  # of the prior's variance at each sample: a filter that forgets a wrong model's past in a hundred
_ERRORS_FOR_EACH = 3  # independent errors for each constant, without which a fit only passes through them
_VAGUENESS = 4.0  # of a variance: a deviation that rests on so few may be twice what it seems
_ROUGH, _FINE = 3e-3, 1e-5  # the gains in cost for each row at which a search stops


@dataclass(frozen=True)
class Constants:
    values: Array
    covariance: Array
    open_changes: Array  # rows that the data leave open, in the constants' own units
    sizes: Array  # by which to judge what in such a row is negligible
    method: str
    is_settled: bool


class Fitter:
    """`twin` has the constants as its last `count` states."""

    def __init__(self, twin: Problem, count: int) -> None:
        self.predictor, self._count, self._states = Predictor(twin, count), count, twin.sizes.states - count
        self._prior = np.array([twin.prior.mean, np.sqrt(np.diag(twin.prior.covariance)), *twin.bounds])
        self._has_noise = bool(twin.model_values()["noise"].any())
        self.first = twin.prior.mean[-count:]

    def fit(self, logs: Sequence[Series]) -> Constants:
        if not (loose := self._filtered(logs, self.first, _LOOSE, _ROUGH)):
            raise InputError(
                "With these `parameters` the model cannot be integrated through the log. Give values nearer the "
                "truth, or look for a root or a logarithm of a negative number."
            )
        rough = self._filtered(logs, loose.point, 0.0, _ROUGH) or loose
        free = None if self._has_noise and is_white(rough) else self._free(logs, rough.point)
        if free and self._is_better(free, rough):
            fit, method = free, "free run"
        else:
            fit, method = self._filtered(logs, rough.point, 0.0, _FINE) or rough, "filter"
        count, sizes = self._count, fit.reach[: self._count]
        found = fit.point[:count], covariance(fit, count), undetermined(fit, count) * sizes
        return Constants(*found, sizes, method, fit.is_settled)

    def run_freely(self, series: Series, constants: Array) -> Errors:
        return self.predictor(series, np.r_[self._start(series, constants), constants])

    def _filtered(self, logs: Sequence[Series], constants: Array, looseness: float, tolerance: float) -> Fit | None:
        def evaluate(point: Array) -> Residuals:
            runs = [self.predictor(each, np.r_[self._prior[0, : self._states], point], looseness) for each in logs]
            slopes = np.vstack([run.slopes[:, self._states :] for run in runs])
            return Residuals(np.concatenate([run.whitened for run in runs]), slopes, signals)

        signals = np.concatenate([each.signals for each in logs])
        return search(evaluate, Unknowns(*self._prior[:, self._states :]), constants, tolerance)

    def _start(self, series: Series, constants: Array) -> Array:
        def evaluate(point: Array) -> Residuals:
            run = self.predictor(head, np.r_[point, constants])
            return Residuals(run.whitened, run.slopes[:, : self._states], head.signals)

        head, unknowns = series.head(HEAD), Unknowns(*self._prior[:, : self._states])
        fit = search(evaluate, unknowns, unknowns.centre, _ROUGH)
        return fit.point if fit else unknowns.centre

    def _free(self, logs: Sequence[Series], constants: Array) -> Fit | None:
        """The unknowns are the constants, and then each log's starting state. A filter may have bent `constants`
        to suit the next sample, so the search begins at the first ones if those run better."""

        def evaluate(point: Array) -> Residuals:
            values, slopes = np.zeros(len(signals)), np.zeros((len(signals), len(point)))
            for index, (each, rows) in enumerate(zip(logs, np.split(np.arange(len(signals)), ends), strict=True)):
                own = slice(count + index * states, count + (index + 1) * states)
                _, values[rows], found = self.predictor(each, np.r_[point[own], point[:count]])
                slopes[rows, own], slopes[rows, :count] = found[:, :states], found[:, states:]
            return Residuals(values, slopes, signals)

        count, states, signals = self._count, self._states, np.concatenate([each.signals for each in logs])
        ends = np.cumsum([len(each.signals) for each in logs[:-1]], dtype=int)
        miss, start = min((self._try(logs, each) for each in (constants, self.first)), key=lambda tried: tried[0])
        if miss == np.inf:
            return None
        prior = np.hstack([self._prior[:, states:], *[self._prior[:, :states]] * len(logs)])
        unknowns = Unknowns(*prior)
        fit = search(evaluate, unknowns, start, _ROUGH)
        return fit and search(evaluate, unknowns, _hop(evaluate, unknowns, fit, count).point, _FINE)

    def _try(self, logs: Sequence[Series], constants: Array) -> tuple[float, Array]:
        """Return the log of the free runs' misses, and their unknowns. It is infinite for a run that has lost the
        plant, and so is no nearer to the readings than their mean is."""
        starts, miss = [self._start(each, constants) for each in logs], 0.0
        for each, start in zip(logs, starts, strict=True):
            errors = self.predictor(each, np.r_[start, constants]).plain
            for rows in (each.signals == signal for signal in np.unique(each.signals)):
                spread = np.std(errors[rows])
                is_near = spread <= np.nanstd(each.readings[rows])
                miss += rows.sum() * np.log(max(spread, np.finfo(float).tiny)) if is_near else np.inf
        return miss, np.concatenate([constants, *starts])

    def _is_better(self, free: Fit, filtered: Fit) -> bool:
        if not self._has_noise or independent_errors(free) >= _ERRORS_FOR_EACH * self._count:
            return True
        apart = (free.point[: self._count] - filtered.point) / filtered.reach
        spread = _VAGUENESS * covariance(free, self._count) / np.outer(filtered.reach, filtered.reach)
        return bool(apart @ np.linalg.solve(spread, apart) > chi_squared_quantile(1 - FALSE_ALARM, self._count))


def _hop(evaluate: Callable[[Array], Residuals], unknowns: Unknowns, fit: Fit, count: int) -> Fit:
    """A free run's cost has a long valley, and a model that switches makes its floor uneven. So search again from
    either side, two deviations along the change of the constants that is least sure."""
    spread = covariance(fit, len(fit.point)) / np.outer(fit.reach, fit.reach)
    variances, axes = np.linalg.eigh(spread[:count, :count])
    leap = 2 * spread[:, :count] @ axes[:, -1] / np.sqrt(variances[-1]) * fit.reach
    starts = (np.clip(fit.point + side * leap, unknowns.low, unknowns.high) for side in (1, -1))
    others = (search(evaluate, unknowns, start, _ROUGH) for start in starts)
    return min([fit, *filter(None, others)], key=lambda each: each.cost)
