"""Compute the metric at a state, by section III of the paper of Sanfelice and Praly.

Its three steps follow the solution back to −T, and then integrate π' = −π F − Fᵀ π + Hᵀ H − λ π − π Q π
forward from π(−T) = p I. The result is exactly π(0) = W + Ψᵀ (Γ + I / p)⁻¹ Ψ, where with A = F + λ I / 2
and in reversed time

    Ψ' = −(A + Γ Hᵀ H) Ψ,    Γ' = Q − A Γ − Γ Aᵀ − Γ Hᵀ H Γ,    W' = Ψᵀ Hᵀ H Ψ,

from Ψ = I and Γ = W = 0. This form needs one pass and no stored solution, and T can grow until W settles.
Q = 0 gives (40), λ = 0 gives (33), and both together the Gramian of Remark 3.6.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from observer_nodes.design.box import sample_box, sensor_constants, show_point
from observer_nodes.design.metric_table import Grid
from observer_nodes.errors import ModelError
from observer_nodes.kernels.compiler import compile_kernel
from observer_nodes.kernels.explicit import dormand_prince
from observer_nodes.kernels.intrinsics import matrix, vector
from observer_nodes.kernels.linalg import is_finite, multiply
from observer_nodes.kernels.link import Array, Record, constant, inline, kernel
from observer_nodes.kernels.model import SENSORS, M, N, linearise, measure
from observer_nodes.kernels.records import allocate, record

_ROWS = constant(lambda sizes: 1 + 3 * sizes["N"])  # x, Ψ, Γ, W
_TOLERANCE = 1e-11
_STEPS = 20_000  # in one stretch
_STRETCHES = 40  # each a quarter longer than all before it
_SETTLED = 1e-10  # the share of W that the last stretch may add
_START = 1e-12  # p. It only keeps P positive definite where the outputs show nothing.
_ESCAPED = 1e3  # the growth of a state that counts as an escape, once its solution cannot be followed
_SYMMETRY_TOLERANCE = 1e-5


class Values(NamedTuple):
    metric: Array  # P at each point
    reached: Array  # the T of each
    escaped: np.ndarray
    unsettled: np.ndarray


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
    multiply(Gamma, seen, pull)
    multiply(seen, Psi, shown)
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
        while True:  # the integrator pauses where the solution is stiff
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

    def at_states(self, points: Sequence[Array] | Array) -> Values:
        """Each point is a state followed by its λ."""
        n, job, forgets = self.grid.problem.sizes.states, self._jobs[0], self.grid.settings.equation == "lyapunov"
        starts = np.array(points)
        Z = np.zeros((len(starts), 1 + 3 * n, n))
        Z[:, 0], Z[:, 1 : n + 1] = starts[:, :n], np.eye(n)
        reached, failed = np.zeros(len(Z)), np.zeros(len(Z), bool)
        for index, rate in enumerate(starts[:, n]):
            job["forgetting_rate"], job["stretch"] = rate * forgets, 2 / rate if forgets else 0.5
            failed[index] = not (rate > 0 and self._follow(self._jobs, Z[index]))
            reached[index] = job["reached"]
        escaped = failed & ~(np.abs(Z[:, 0]).max(axis=1) < _ESCAPED * (1 + np.abs(starts[:, :n]).max(axis=1)))
        Z[failed] = 0.0
        Psi, Gamma, W = np.split(Z[:, 1:], 3, axis=1)
        P = W + Psi.transpose(0, 2, 1) @ np.linalg.solve(Gamma + np.eye(n) / _START, Psi)
        return Values((P + P.transpose(0, 2, 1)) / 2, reached, escaped, failed & ~escaped)

    def at_places(self, places: Array) -> Values:
        """Return the metric at places on the grid's axes, or say at which it has no value, and why."""
        values = self.at_states([self.grid.represent(place) for place in places])
        for index in np.flatnonzero(values.escaped | values.unsettled)[:1]:
            where, time = show_point(self.grid.axes, places[index]), values.reached[index]
            if values.escaped[index]:
                raise ModelError(
                    f"The backward solution from {where} escapes after {time:.3g} s. Keep the grid to states that "
                    "have a past, set observer.table.horizon below that time, or use the metric `immersion`."
                )
            raise ModelError(
                f"The metric at {where} has not settled after {time:.3g} s back in time. Raise "
                "observer.forgetting_rate above twice the model's fastest decay, or set observer.table.horizon."
            )
        return values

    def check_symmetry(self, box: Array) -> None:
        """Refuse reduced coordinates that do not give the metric of some states in the box."""
        grid = self.grid
        for x in sample_box(box, 3):
            place, scale = grid.locate(x)
            values = self.at_states([np.append(x, grid.forgetting_rate), grid.represent(place)])
            if values.escaped.any() or values.unsettled.any():
                continue
            direct, size = values.metric[0], np.sqrt(np.diag(values.metric[0]))
            error = np.abs((scale @ values.metric[1] @ scale.T - direct) / np.outer(size, size)).max()
            if not math.isfinite(error) or error > _SYMMETRY_TOLERANCE:
                raise ModelError(
                    f"The model's table coordinates do not hold for the equation `{grid.settings.equation}`: at "
                    f"{show_point(grid.problem.description.state_names, x)} the metric is off by {error:.2g} of "
                    "its size. Correct them, or grid in the states themselves."
                )
