"""A second opinion before a target that stands still is reported: does any other place fit the readings as well?

A filter credits each reading with the information that it would hold if the estimate were right. A planner flies to
where that is most, so a wrong estimate gathers confidence fastest of all. The readings themselves do not lie. So
fit them all again, with the target held at least the accuracy away from the estimate, and all other states free.
That is a profile likelihood. For a linear measurement it asks the same as the covariance does.
"""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from observer_nodes.analysis.box import sensor_constants
from observer_nodes.compiler.early import start_kernel
from observer_nodes.compiler.intrinsics import matrix, vector
from observer_nodes.compiler.link import Array, Record, inline, kernel
from observer_nodes.numerics.linalg import cholesky, copy_matrix, copy_vector, dot, set_diagonal, solve_cholesky
from observer_nodes.numerics.model import M, N, clip_state, measure, subtract_outputs
from observer_nodes.numerics.records import Status, allocate, record
from observer_nodes.problem import Problem
from observer_nodes.sensing.base import Belief
from observer_nodes.sensing.goal import DEVIATIONS, Goal, Subject

_MOST_READINGS = 1024  # with more, the observer's word stands: its early errors have faded by then
_REMEMBERED = 256  # values of the inputs, for readings that come late
_DISTANCES = (1.0, 2.0, 4.0)  # of the accuracy, at which rivals are sought
_RULED_OUT = 11.83  # of cost: χ² in the plane at 99.73 %, the share that three deviations hold on a line
_OUTLIER = 16.0  # a squared residual, in variances, beyond which a reading counts ever less
_UNEXPLAINED = 3.0  # mean squared residual at which the fit, and not the observer, has misread the samples
_ITERATIONS = 8
_SETTLED = 0.02  # of cost
_HELD = 1e3  # the accuracy over the deviation with which a rival is held at its distance


class Audit:
    """It has an opinion only where no state moves, and each reading's noise is its `std`."""

    def __init__(self, problem: Problem, goal: Goal) -> None:
        description, sizes, values = problem.description, problem.sizes, problem.model_values()
        is_still = len(description.constants) == sizes.states and not (
            values["noise"].any() or description.rotations
        )
        is_plain = not any(sensor.given_fields or sensor.assumed for sensor in description.sensors)
        is_plain &= not any(each.use_covariance or each.learn_noise for each in problem.settings.sensors.values())
        self.is_active = is_still and is_plain and any(subject.is_target for subject in goal.judged)
        self._objection: tuple[Subject, Array, Array] | None = None  # with the fit and its covariance
        if not self.is_active:
            return
        n, most = sizes.states, _MOST_READINGS
        layout = record(
            model=sizes.model,
            given=(float, sizes.sensors, sizes.given),
            weight=(float, sizes.sensors, sizes.outputs),
            guess=(float, n),
            guess_weight=(float, n),
            stored=int,
            sensors=(int, most),
            times=(float, most),
            inputs=(float, most, sizes.inputs),
            readings=(float, most, sizes.outputs),
            normal=(float, n),  # the fit is held to normal · x = level
            level=float,
            x=(float, n),
            information=(float, n, n),
        )
        self._fits = allocate(layout)
        self._fit = fit = self._fits[0]
        fit["model"], fit["given"] = values, sensor_constants(problem)
        fit["guess"], fit["guess_weight"] = problem.prior.mean, 1 / problem.prior.covariance.diagonal()
        for index, sensor in enumerate(description.sensors):
            fit["weight"][index, : sensor.size] = problem.sensor_std(index) ** -2.0
        self._sensors = {sensor.name: (index, sensor.size) for index, sensor in enumerate(description.sensors)}
        self._is_angle = np.array([angle for signal in description.inputs for angle in signal.angles] or [False])
        self._inputs: deque[tuple[int, Array]] = deque(maxlen=_REMEMBERED)
        self._waiting: deque[tuple[int, str, Sequence[float]]] = deque(maxlen=_REMEMBERED)
        self._refit = start_kernel(_refit, problem.bindings, [self._fits], f"the audit of '{description.name}'")
        self.start_again()

    def start_again(self) -> None:
        """Forget the readings, since the target may have been moved."""
        if self.is_active:
            self._fit["stored"], self._values, self._objection = 0, 0, None
            self._origin: int | None = None

    def hear(self, stamp: int, sensor: str, values: Sequence[float]) -> None:
        if self.is_active and all(map(math.isfinite, values)):
            self._waiting.append((stamp, sensor, values))

    def see_inputs(self, stamp: int, inputs: Array) -> None:
        """Take the vector u at a stamp, and store the readings up to then."""
        if not self.is_active or self._fit["stored"] == _MOST_READINGS:
            return
        if self._inputs and stamp <= self._inputs[-1][0]:
            self._inputs.clear()
        self._inputs.append((stamp, inputs.copy()))
        while self._waiting and self._waiting[0][0] <= stamp and self._fit["stored"] < _MOST_READINGS:
            self._store(*self._waiting.popleft())

    def to_plan_by(self, belief: Belief) -> Belief:
        """Return the fit in place of a belief that is still as sure as the one that was objected to."""
        if self._objection:
            target, state, covariance = self._objection
            is_sure = belief.covariance is not None and target.shortfall(belief.covariance) <= 1.0
            if is_sure and belief.status in (Status.TRACKING, Status.DEGRADED):
                return Belief(belief.stamp, state, covariance, belief.status)
            self._objection = None
        return belief

    def agrees(self, target: Subject, belief: Belief) -> bool:
        """Whether each rival fits worse than the best fit beyond chance."""
        self._objection = None
        if not (self.is_active and target.is_target and 0 < self._fit["stored"] < _MOST_READINGS):
            return True
        assert belief.covariance is not None
        scale = np.zeros(len(belief.state))
        scale[target.states] = 1 / target.accuracy
        fits = [self._fitted(belief.state, 0 * scale, 0.0)]
        variances, axes = np.linalg.eigh(belief.covariance * np.outer(scale, scale))
        for axis in axes.T[np.argsort(variances)[-len(target.states) :]]:
            for normal in (axis * scale, -axis * scale):
                start, along = fits[0][1], belief.covariance @ normal / (normal @ belief.covariance @ normal)
                for distance in _DISTANCES:
                    level = normal @ belief.state + distance
                    fits.append(
                        self._fitted(start + along * (level - normal @ start), _HELD * normal, _HELD * level)
                    )
                    start = fits[-1][1]
                released = self._fitted(
                    start, 0 * scale, 0.0
                )  # it may fall into a valley of its own, as a mirror image
                fits += [released] * bool(np.linalg.norm((released[1] - belief.state) * scale) > 1.0)
        rival_cost, rival = min(fits[1:], key=lambda fit: fit[0])
        cost, best = self._fitted(min(fits, key=lambda fit: fit[0])[1], 0 * scale, 0.0)
        is_near = np.linalg.norm((best - belief.state) * scale) < 1.0
        if not cost < _UNEXPLAINED * self._values or (is_near and rival_cost - cost >= _RULED_OUT):
            return True
        spread = np.linalg.inv(self._fit["information"]) + np.outer(rival - best, rival - best) / DEVIATIONS**2
        self._objection = target, best, spread
        return False

    def _fitted(self, start: Array, normal: Array, level: float) -> tuple[float, Array]:
        self._fit["x"], self._fit["normal"], self._fit["level"] = start, normal, level
        return self._refit(self._fits), self._fit["x"].copy()

    def _store(self, stamp: int, sensor: str, values: Sequence[float]) -> None:
        later = self._inputs[-1]
        for earlier in reversed(self._inputs):
            if earlier[0] <= stamp:
                change = later[1] - earlier[1]
                change[self._is_angle] = (change[self._is_angle] + np.pi) % (2 * np.pi) - np.pi
                fit, count, (index, size) = self._fit, self._fit["stored"], self._sensors[sensor]
                self._origin = stamp if self._origin is None else self._origin
                fit["inputs"][count] = earlier[1] + change * (stamp - earlier[0]) / max(later[0] - earlier[0], 1)
                fit["sensors"][count], fit["times"][count] = index, (stamp - self._origin) * 1e-9
                fit["readings"][count, :size], fit["stored"], self._values = (
                    values[:size],
                    count + 1,
                    self._values + size,
                )
                return
            later = earlier


@kernel
def _refit(fits: Record) -> float:
    """Improve `x` by the Levenberg-Marquardt method, and return its cost: −2 log of the posterior."""
    fit, trial, step = fits[0], vector(N), vector(N)
    slope, trial_slope, A = vector(N), vector(N), matrix(N, N)
    clip_state(fit.x, fit.model)
    least, damping = _cost(fit, fit.x, slope, fit.information), 0.0
    for _ in range(_ITERATIONS):
        copy_matrix(fit.information, A)
        for i in range(N):
            step[i], A[i, i] = slope[i], A[i, i] + damping * (A[i, i] - fit.normal[i] ** 2)
        if not cholesky(A, N):
            break
        solve_cholesky(A, N, step)
        if dot(step, slope) < _SETTLED:
            break
        for i in range(N):
            trial[i] = fit.x[i] + step[i]
        clip_state(trial, fit.model)
        cost = _cost(fit, trial, trial_slope, A)
        if cost < least:
            least, damping = cost, 0.1 * damping
            copy_vector(trial, fit.x)
            copy_vector(trial_slope, slope)
            copy_matrix(A, fit.information)
        else:
            damping = max(10.0 * damping, 0.1)
    return least if least < math.inf else math.inf


@kernel
def _cost(fit: Record, x: Array, slope: Array, information: Array) -> float:
    """Also set the two sides of the normal equations."""
    residual, H, row, held = vector(M), matrix(M, N), vector(N), fit.level - dot(fit.normal, x)
    set_diagonal(0.0, information)
    for i in range(N):
        slope[i] = fit.normal[i] * held
        for j in range(N):
            information[i, j] = fit.normal[i] * fit.normal[j]
    total = held * held
    for i in range(N):
        row[i] = 1.0
        total += _add(fit.guess[i] - x[i], row, fit.guess_weight[i], slope, information)
        row[i] = 0.0
    for k in range(fit.stored):
        sensor = fit.sensors[k]
        size = measure(sensor, fit.times[k], x, fit.inputs[k], fit.given[sensor], fit.model.parameters, residual, H)
        subtract_outputs(sensor, size, fit.readings[k], residual)
        for i in range(size):
            total += _add(residual[i], H[i], fit.weight[sensor, i], slope, information)
    return total


@inline
def _add(residual: float, h: Array, weight: float, slope: Array, information: Array) -> float:
    cost = weight * residual * residual
    if cost > _OUTLIER:
        weight, cost = weight * _OUTLIER / cost, _OUTLIER * (1.0 + math.log(cost / _OUTLIER))
    for i in range(N):
        slope[i] += weight * residual * h[i]
        for j in range(N):
            information[i, j] += weight * h[i] * h[j]
    return cost
