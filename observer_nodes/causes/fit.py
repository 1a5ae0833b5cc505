"""How well a run fits its samples: the likelihood of the innovations, by block and by value.

A *series* is the innovations of one value of one sensor. Settings are seldom tuned before their units are right,
so each series gets its own *level*: the factor on the predicted variance that fits it best. Then a mend gains
nothing by making a reading as noisy as the settings say. The noise is Student's t, so outliers cost little.
"""

from typing import NamedTuple

import numpy as np

from observer_nodes.causes.stretch import BLOCKS, Integers, Outcomes
from observer_nodes.compiler.link import Array
from observer_nodes.numerics.losses import student_cost, student_weight
from observer_nodes.numerics.records import Outcome
from observer_nodes.problem import Problem

_TAIL = 4.0  # degrees of freedom, as is usual for real sensors
_LEAST_LEVEL = 1e-4  # for a series that is predicted exactly, as a wheel's sideways speed of 0 is
_WORST = 1e12  # the normalised square of a step that failed
_ROUNDS = 8  # of the fixed point for the levels, each of which takes off a good part of what is left


class Fit(NamedTuple):
    """Each array has a row for each series, and the first two a column for each block."""

    costs: Array  # the mean of −2 log likelihood, but for a constant
    counts: Array
    levels: Array
    sizes: Array  # the log of the innovations' variance over that of the sensor's `std`

    def gains(self, other: "Fit", log_factors: Array | float = 0.0) -> Array:
        """Return how much better the `other` run fits, in which each series was multiplied by a factor.

        The factor's Jacobian puts both runs in the reading's unit. But the noise may be the reading's, or the
        prediction's. So only so much of a gain or loss counts as holds in the units of both.
        """
        plain = self.costs - other.costs
        with_jacobian = plain + 2 * np.reshape(log_factors, (-1, 1))
        sure = np.clip(0.0, np.minimum(plain, with_jacobian), np.maximum(plain, with_jacobian))
        return sure * self.counts * (other.counts > 0)


class Series:
    """Numbers the series: value j of sensor i is series `i * width + j`."""

    def __init__(self, problem: Problem) -> None:
        sensors, self.width = problem.description.sensors, problem.sizes.outputs
        self.count = len(sensors) * self.width
        self._stated = np.ones((len(sensors), self.width))
        self._is_judged = np.zeros(self._stated.shape, bool)
        for index, sensor in enumerate(sensors):
            self._stated[index, : sensor.size] = problem.sensor_std(index) ** 2
            self._is_judged[index, : sensor.size] = not sensor.when  # a mend would change when it speaks

    def squares(self, run: Outcomes, edges: Integers) -> tuple[Integers, Array, Array]:
        """Return each innovation's cell (its series and block), its normalised square, and its variance."""
        blocks = np.searchsorted(edges, run.stamps, "right")
        rows, values = np.nonzero(self._is_judged[run.sensors] & (blocks > 0)[:, None])
        sensors, variances = run.sensors[rows], run.variances[rows, values]
        # An observer without a covariance is judged by the sensors' own noise.
        variances = np.where((variances > 0) & (variances < np.inf), variances, self._stated[sensors, values])
        with np.errstate(over="ignore", invalid="ignore"):
            squares = np.fmin(run.residuals[rows, values] ** 2 / variances, _WORST)
        squares[run.outcomes[rows] == Outcome.FAILED] = _WORST
        return (sensors * self.width + values) * BLOCKS + blocks[rows], squares, variances

    def means(self, cells: Integers, values: Array) -> tuple[Array, Array]:
        """Return the mean and the number of the values in each cell."""
        counts, sums = (np.bincount(cells, each, self.count * BLOCKS) for each in (None, values))
        return (sums / np.maximum(counts, 1)).reshape(-1, BLOCKS), counts.astype(float).reshape(-1, BLOCKS)

    def fit(self, run: Outcomes, edges: Integers) -> Fit:
        cells, squares, variances = self.squares(run, edges)
        series = cells // BLOCKS
        counts = np.maximum(np.bincount(series, minlength=self.count), 1)
        levels = np.exp(np.bincount(series, np.log(squares + _LEAST_LEVEL), self.count) / counts)
        for _ in range(_ROUNDS):
            weights = (1 + 1 / _TAIL) * student_weight(squares / levels[series], _TAIL)  # type: ignore[arg-type]
            levels = np.maximum(np.bincount(series, weights * squares, self.count) / counts, _LEAST_LEVEL)
        sizes = np.log(levels[series] * variances / self._stated.ravel()[series])
        costs = (1 + 1 / _TAIL) * student_cost(squares / levels[series], _TAIL) + sizes
        return Fit(*self.means(cells, costs), levels, np.bincount(series, sizes, self.count) / counts)
