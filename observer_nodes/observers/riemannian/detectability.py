"""Test differential detectability over a box: (4) and (8) in the paper of Sanfelice and Praly.

The test runs the observer's own kernel of the metric, so for a table it judges the interpolation too. It
samples the box and then searches around the worst point. That can refute the property but not prove it.
"""

import math
from dataclasses import dataclass

import numpy as np

from observer_nodes.analysis.box import sample_box, sensor_constants, show_point
from observer_nodes.compiler.intrinsics import matrix, vector
from observer_nodes.compiler.link import Array, Record, constant, kernel
from observer_nodes.compiler.machine_code import compile_kernel
from observer_nodes.numerics.model import SENSORS, M, N, linearise, measure, wrap_state
from observer_nodes.numerics.packing import pack
from observer_nodes.observers.riemannian.metric import metric, output_cost
from observer_nodes.observers.riemannian.metric_choice import FittedMetric
from observer_nodes.problem import Problem

_POINTS = 2000
_SEARCHES = 8  # each in a third of the last one's width
_NUDGE = 1e-5  # the relative step of the central difference along f
_SINGULAR = 1e-11
_ZERO = 1e-5  # a margin below this share of λ is rounding
_SLOPE = constant(lambda sizes: sizes["M"] + 1)


@kernel
def _evaluate(tunings: Record, x: Array, u: Array, given: Array, result: Array) -> bool:
    """result = P, its Lie derivative, Hᵀ H, and Hᵀ k ∂²δ H. Return whether x is on the table."""
    tuning = tunings[0]
    f, near, F, ahead, behind = vector(N), vector(N), matrix(N, N), matrix(N, N), matrix(N, N)
    linearise(0.0, x, u, tuning.model.parameters, tuning.model.noise, f, F, ahead)
    pace = 1e-9
    for i in range(N):
        pace = max(pace, abs(f[i]) / (1.0 + abs(x[i])))
    inside = True
    for side, P in ((0.0, result[0]), (1.0, ahead), (-1.0, behind)):
        for i in range(N):
            near[i] = x[i] + side * _NUDGE / pace * f[i]
        wrap_state(near)
        inside &= metric(near, tuning, P)
    for i in range(N):
        for j in range(N):
            result[1, i, j] = (ahead[i, j] - behind[i, j]) * pace / (2.0 * _NUDGE)
            for k in range(N):
                result[1, i, j] += result[0, i, k] * F[k, j] + F[k, i] * result[0, k, j]

    y, H, slope, curvature = vector(M), matrix(M, N), vector(_SLOPE), matrix(M, M)
    for sensor in range(SENSORS):
        size = measure(sensor, 0.0, x, u, given[sensor], tuning.model.parameters, y, H)
        output_cost(sensor, x, y, y, tuning, slope, curvature)
        for a in range(size):
            for b in range(size):
                for i in range(N):
                    for j in range(N):
                        result[2, i, j] += H[a, i] * H[b, j] * (a == b)
                        result[3, i, j] += H[a, i] * H[b, j] * curvature[a, b]
    return inside


@dataclass(frozen=True)
class Detectability:
    margin: float  # the largest q with L_f P ≤ −q P in the directions that the outputs do not see
    worst: Array  # the state and inputs at which that is tight
    rate: float  # the q for which `rho` holds
    rho: float  # the least ρ of (8)
    least_gain: float  # the least k of (16), for any q above 0
    tested: int
    singular: list[Array]  # the points left out because P is not positive definite there
    off_table: list[Array]


class Survey:
    """Evaluates a fitted metric at points: each a state, then any inputs."""

    def __init__(self, problem: Problem, fitted: FittedMetric) -> None:
        self._tunings = pack(fitted.tuning).reshape(1)
        self._sizes, self._given = problem.sizes, sensor_constants(problem)
        examples = [self._tunings, np.zeros(1), np.zeros(1), self._given, np.zeros((1, 1, 1))]
        bindings = {**problem.bindings, **fitted.bindings}
        self._evaluate = compile_kernel(_evaluate, bindings, examples, "the test of detectability")

    def at(self, point: Array) -> tuple[bool, Array]:
        """Return whether the point is on the table, and the four matrices of `_evaluate`."""
        n, padded = self._sizes.states, np.append(point, np.zeros(self._sizes.inputs))
        result = np.zeros((4, n, n))
        return self._evaluate(self._tunings, padded[:n], padded[n:], self._given, result), result

    def over(self, box: Array, rate: float) -> Detectability:
        """Test the box. (8) is solved for half the margin, or for `rate` if the outputs see everything."""
        tested: list[tuple[float, Array, Array]] = []
        singular, off_table = [], []
        region = box
        for search in range(1 + _SEARCHES):
            for point in sample_box(region, _POINTS // 20 if search else _POINTS):
                inside, matrices = self.at(point)
                if not inside:
                    off_table.append(point)
                elif (whitened := _whiten(matrices)) is None:
                    singular.append(point)
                else:
                    tested.append((_margin(*whitened[:2]), point, whitened))
            if not tested:
                return Detectability(math.nan, box[:, 0], rate, math.nan, math.nan, 0, singular, off_table)
            margin, worst, _ = min(tested, key=lambda entry: entry[0])
            reach = np.diff(box) / 3 ** (search + 1)
            region = np.clip(worst[:, None] + reach * [-1, 1], box[:, :1], box[:, 1:])

        margin = 0.0 if abs(margin) < _ZERO * rate else margin
        rate, rho, gain = margin / 2 if margin < math.inf else rate, math.inf, math.inf
        if margin > 0:
            identity = np.eye(self._sizes.states)
            rho = max(_least_multiple(lie + rate * identity, seen) for *_, (lie, seen, _) in tested)
            gain = max(_least_multiple(lie, 2 * pull) for *_, (lie, _, pull) in tested)
        return Detectability(margin, worst, rate, rho, gain, len(tested), singular, off_table)


def describe_detectability(problem: Problem, fitted: FittedMetric, box: Array, gain: float | None) -> list[str]:
    """Return what `check` prints. `gain` is None for an observer that has none."""
    description = problem.description
    if any(sensor.given_fields for sensor in description.sensors):
        return ["Differential detectability is not tested: a measurement reads other fields of its message."]
    names = [*description.state_names]
    names += [f"{s.name}[{i}]" if s.size > 1 else s.name for s in description.inputs for i in range(s.size)]
    found = Survey(problem, fitted).over(box, fitted.tuning["forgetting_rate"])
    ranges = ", ".join(f"{name} in [{low:.4g}, {high:.4g}]" for name, (low, high) in zip(names, box, strict=True))
    lines = [f"Differential detectability was tested at {found.tested} points of the box {ranges}."]
    for points, cause in (found.singular, "P is not positive definite"), (found.off_table, "the table ends"):
        if points:
            lines.append(
                f"Warning: {len(points)} more were left out because {cause}, as at {show_point(names, points[0])}."
            )
    if not found.tested:
        return lines

    worst = f"The margin is {found.margin:.4g} 1/s, and the worst point is {show_point(names, found.worst)}."
    if found.margin == math.inf:
        lines.append("It holds, because the outputs see the whole state.")
    elif found.margin > 0:
        lines.append(f"It holds strongly. {worst}")
    elif found.margin == 0:
        lines.append(f"It holds weakly: an error cannot grow, but shrinks only while the state moves. {worst}")
    else:
        lines.append(f"Warning: it fails. {worst} Raise observer.forgetting_rate, or choose another metric.")
    if found.margin > 0 and gain is not None:
        lines.append(
            f"L_f P ≤ ρ Hᵀ H − q P holds with q = {found.rate:.4g} 1/s and ρ = {found.rho:.4g}. "
            f"Any gain above {found.least_gain:.3g} converges from nearby."
        )
        if gain <= found.least_gain:
            lines.append(f"Warning: observer.gain = {gain:g} is not, so convergence is not guaranteed.")
    return lines


def _whiten(matrices: Array) -> Array | None:
    """Return the other matrices in a basis in which P is the identity, or None if there is none."""
    if not (np.isfinite(matrices).all() and np.diag(matrices[0]).min() > 0):
        return None
    units = 1 / np.sqrt(np.diag(matrices[0]))
    values, vectors = np.linalg.eigh(matrices[0] * np.outer(units, units))
    if values[0] < _SINGULAR:
        return None
    basis = units[:, None] * vectors / np.sqrt(values)
    return basis.T @ matrices[1:] @ basis


def _split(semidefinite: Array) -> tuple[Array, Array]:
    """Return columns that span the range, scaled to make the matrix the identity, and the kernel."""
    values, vectors = np.linalg.eigh(semidefinite)
    positive = values > _SINGULAR * max(values[-1], 0.0)
    return vectors[:, positive] / np.sqrt(values[positive]), vectors[:, ~positive]


def _margin(lie: Array, seen: Array) -> float:
    unseen = _split(seen)[1]
    return -np.linalg.eigvalsh(unseen.T @ lie @ unseen).max(initial=-math.inf)


def _least_multiple(A: Array, B: Array) -> float:
    """Return the least m ≥ 0 with A ≤ m B, by the Schur complement on the kernel of B."""
    seen, unseen = _split(B)
    hidden, across = unseen.T @ A @ unseen, unseen.T @ A @ seen
    if np.linalg.eigvalsh(hidden).max(initial=-math.inf) >= 0:
        return math.inf
    return np.linalg.eigvalsh(seen.T @ A @ seen - across.T @ np.linalg.solve(hidden, across)).max(initial=0.0)
