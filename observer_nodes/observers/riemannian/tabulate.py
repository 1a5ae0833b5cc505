"""Compute the metric at a state, by section III of the paper of Sanfelice and Praly.

Its three steps follow the solution back to −T, and then integrate π' = −π F − Fᵀ π + Hᵀ H − λ π − π Q π
forward from π(−T) = p I. The result is exactly π(0) = W + Ψᵀ (Γ + I / p)⁻¹ Ψ, where with A = F + λ I / 2
and in reversed time

    Ψ' = −(A + Γ Hᵀ H) Ψ,    Γ' = Q − A Γ − Γ Aᵀ − Γ Hᵀ H Γ,    W' = Ψᵀ Hᵀ H Ψ,

from Ψ = I and Γ = W = 0. This form needs one pass and no stored solution, and T can grow until W settles.
Q = 0 gives (40), λ = 0 gives (33), and both together the Gramian of Remark 3.6.
"""

import math

import numpy as np
from numpy.typing import NDArray

from observer_nodes.analysis.box import sample_box, sensor_constants, show_point
from observer_nodes.compiler.intrinsics import matrix, vector
from observer_nodes.compiler.link import Array, Record, constant, inline, kernel
from observer_nodes.compiler.machine_code import compile_kernel
from observer_nodes.errors import ModelError
from observer_nodes.numerics.integrators.explicit import dormand_prince
from observer_nodes.numerics.linalg import is_finite
from observer_nodes.numerics.model import SENSORS, M, N, linearise, measure
from observer_nodes.numerics.records import allocate, record
from observer_nodes.numerics.rows import set_product
from observer_nodes.observers.riemannian.metric_table import Grid

_ROWS = constant(lambda sizes: 1 + 3 * sizes["N"])  # x, Ψ, Γ, W
_TOLERANCE = 1e-11
_STEPS = 20_000  # in one stretch
_STRETCHES = 40  # each a quarter longer than all before it
_SETTLED = 1e-10  # the share of W that the last stretch may add
_START = 1e-12  # p. It only keeps P positive definite where the outputs show nothing.
_ESCAPED = 1e3  # the growth of a state that counts as an escape, once its solution cannot be followed
_SYMMETRY_TOLERANCE = 1e-5
_UNSEEN = 1e-9  # of a state's largest information on the grid, or of P with a unit diagonal


@inline
def _backward_rate(elapsed: float, Z: Array, span: Record, job: Record, rate: Array) -> None:
    A, unused, seen, H, y = matrix(N, N), matrix(N, N), matrix(N, N), matrix(M, N), vector(M)
    linearise(0.0, Z[0], job.inputs, job.model.parameters, job.model.noise, rate[0], A, unused)
    for sensor in range(SENSORS):
        for k in range(measure(sensor, 0.0, Z[0], job.inputs, job.given[sensor], job.model.parameters, y, H)):
            for i in range(N):
                for j in range(N):
                    seen[i, j] += H[k, i] * H[k, j]
    for i in range(N):
        rate[0, i] = -rate[0, i]
        A[i, i] += 0.5 * job.forgetting_rate

    Psi, Gamma = Z[1 : N + 1], Z[N + 1 : 2 * N + 1]
    pull, shown = matrix(N, N), matrix(N, N)
    set_product(Gamma, seen, pull)
    set_product(seen, Psi, shown)
    for i in range(N):
        for j in range(N):
            moving, spreading, learning = 0.0, job.noise[i] * (i == j), 0.0
            for k in range(N):
                moving -= (A[i, k] + pull[i, k]) * Psi[k, j]
                spreading -= (A[i, k] + pull[i, k]) * Gamma[k, j] + Gamma[i, k] * A[j, k]
                learning += Psi[k, i] * shown[k, j]
            rate[1 + i, j], rate[N + 1 + i, j], rate[2 * N + 1 + i, j] = moving, spreading, learning


_integrate = dormand_prince(_backward_rate, _ROWS, _ROWS)


@kernel
def _follow(jobs: Record, Z: Array) -> bool:
    """Integrate back to the job's horizon, or without one until W settles. `reached` says how far it got."""
    job, before = jobs[0], vector(N)
    span = job.span
    job.reached = 0.0
    for _ in range(_STRETCHES):
        end = job.horizon if job.horizon > 0.0 else job.reached + max(job.stretch, 0.25 * job.reached)
        job.max_steps = _STEPS
        for _ in range(_STEPS):  # the integrator pauses where the solution is stiff
            span.dt = end - job.reached
            covered, job.max_steps = _integrate(Z, span, job)
            job.reached += covered
            if covered == span.dt:
                break
            if job.max_steps == 0:
                return False
        settled = True
        for i in range(N):
            information = Z[2 * N + 1 + i, i]
            settled &= information - before[i] <= _SETTLED * information
            before[i] = information
        if settled or job.horizon > 0.0:
            return is_finite(Z)
    return False


class Tabulator:
    """Computes the metric that a grid's settings describe, at any state."""

    def __init__(self, grid: Grid) -> None:
        self.grid, problem = grid, grid.problem
        sizes, n = problem.sizes, problem.sizes.states
        layout = record(
            **dict.fromkeys(("forgetting_rate", "horizon", "stretch", "reached", "tolerance"), float),
            max_steps=int,
            model=sizes.model,
            span=sizes.span,
            inputs=(float, sizes.inputs),
            given=(float, sizes.sensors, sizes.given),
            noise=(float, n),
        )
        self._jobs = allocate(layout)
        job = self._jobs[0]
        job["model"], job["inputs"], job["given"] = problem.model_values(), grid.inputs, sensor_constants(problem)
        job["noise"] = grid.noise * (grid.settings.equation == "riccati")
        job["horizon"], job["tolerance"] = grid.settings.horizon, _TOLERANCE
        label = f"the table's equations for model '{problem.description.name}'"
        self._follow = compile_kernel(_follow, problem.bindings, [self._jobs, np.zeros((1, 1))], label)

    def at_state(self, point: Array, where: str = "") -> tuple[Array, float]:
        """Return P and its T at a state followed by its λ, or say why there is none. `where` names the state."""
        n, job, forgets = len(point) - 1, self._jobs[0], self.grid.settings.equation == "lyapunov"
        if not (np.isfinite(point).all() and point[n] > 0):
            raise ModelError(f"There is no state with a positive forgetting rate at {where}. Narrow the grid.")
        Z = np.concatenate([[point[:n]], np.eye(3 * n, n)])
        job["forgetting_rate"], job["stretch"] = (point[n], 2 / point[n]) if forgets else (0.0, 0.5)
        if self._follow(self._jobs, Z):
            Psi, Gamma, W = Z[1:].reshape(3, n, n)
            P = W + Psi.T @ np.linalg.solve(Gamma + np.eye(n) / _START, Psi)
            return (P + P.T) / 2, job["reached"]
        if not np.abs(Z[0]).max() < _ESCAPED * (1 + np.abs(point[:n]).max()):
            raise ModelError(
                f"The backward solution from {where} escapes after {job['reached']:.3g} s. Keep the grid to states "
                "that have a past, set observer.table.horizon below that time, or use the metric `immersion`."
            )
        raise ModelError(
            f"The metric at {where} has not settled after {job['reached']:.3g} s back in time. Set a shorter "
            "observer.table.horizon, or use `lyapunov` and forgetting_rate above twice the model's fastest decay."
        )

    def at_place(self, place: Array) -> tuple[Array, float]:
        """As `at_state`, at a place on the grid's axes."""
        return self.at_state(self.grid.represent(place), show_point(self.grid.axes, place))

    def check_symmetry(self, box: Array) -> None:
        """Refuse reduced coordinates that do not give the metric of some states in the box."""
        grid = self.grid
        for x in sample_box(box, 3):
            place, scale = grid.locate(x)
            try:
                direct, reduced = self.at_state(np.append(x, grid.forgetting_rate))[0], self.at_place(place)[0]
            except ModelError:
                continue  # the box may reach further than the grid, whose own points get a message
            size = np.sqrt(np.diag(direct))
            error = np.abs((scale @ reduced @ scale.T - direct) / np.outer(size, size)).max()
            if not math.isfinite(error) or error > _SYMMETRY_TOLERANCE:
                raise ModelError(
                    f"The model's table coordinates do not hold for the equation `{grid.settings.equation}`: at "
                    f"{show_point(grid.problem.description.state_names, x)} the metric is off by {error:.2g} of "
                    "its size. Correct them, or grid in the states themselves."
                )


def has_full_rank(metrics: Array) -> NDArray[np.bool_]:
    """For each of a stack of metrics, whatever the states' units."""
    units = np.sqrt(np.maximum(metrics.diagonal(axis1=1, axis2=2), 1e-300))
    return np.linalg.eigvalsh(metrics / units[:, :, None] / units[:, None, :])[:, 0] >= _UNSEEN


def sees_too_little(diagonals: Array) -> NDArray[np.bool_]:
    """For each row of the metrics' diagonals: whether a state has next to none of its usual information."""
    return np.any(diagonals <= _UNSEEN * diagonals.max(axis=0), axis=1)
