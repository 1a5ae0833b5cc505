"""The local rank test: do the outputs and their time derivatives tell neighbouring states apart?"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import sympy as sp

from observer_nodes.analysis.series import Series, output_gradients
from observer_nodes.compiler.link import Array
from observer_nodes.errors import ModelError
from observer_nodes.problem import Problem

_ROUNDING = 1e-12  # of a singular value, once rows and columns are scaled to the size of their terms
_PATIENCE = 2  # derivatives in a row that add no rank. At a typical point, one proves that none will.


@dataclass(frozen=True)
class Rank:
    rank: int
    derivatives: int  # of the outputs that it took
    blind: list[dict[str, float]]  # unit vectors by state name that span the unobservable directions


def rank_test(problem: Problem, state: Mapping[str, float] | None = None, moving: bool = True) -> Rank:
    """Return the rank of the observability matrix, whose rows are the gradients of y, y', y'' and so on.

    States that `state` leaves out get typical values near the initial guess, within the bounds. Inputs that have a
    topic, and fields that a measurement reads from its message, move along a typical curve or else stand still.
    """
    system, size = problem.system.with_plain_angles(), problem.sizes.states
    h, series = _typical_motion(problem, state or {}, moving)
    rows, rank, derivatives = [], 0, 0
    for order, gradients in enumerate(output_gradients(series, system, h)):
        rows.append(gradients)
        blind = _null_space(*np.concatenate(rows, axis=1))
        if size - len(blind) > rank:
            rank, derivatives = size - len(blind), order
        if rank == size or order >= derivatives + _PATIENCE:
            break
    names = problem.description.state_names
    return Rank(size - len(blind), derivatives, [dict(zip(names, row.tolist(), strict=True)) for row in blind])


def _typical_motion(problem: Problem, state: Mapping[str, float], moving: bool) -> tuple[sp.Matrix, Series]:
    """Return all sensors' outputs in one column, and the series of a motion with no special symmetry."""
    system, random = problem.system.with_plain_angles(), np.random.default_rng(0)

    def curve() -> list[float]:
        return [random.uniform(1, 3), *random.uniform(-1, 1, len(system.x) * moving)]

    guess, (low, high) = problem.prior.mean, problem.bounds
    reach = np.minimum(np.maximum(abs(guess), 1), [own.std for own in system.description.states])
    above, below = np.minimum(reach, high - guess), np.minimum(reach, guess - low)
    point = problem.by_state(
        state, "state", guess + random.uniform(0.1, 0.4, len(guess)) * np.where(above >= below, above, -below)
    )
    fixed = [*zip(system.x, point, strict=True), *zip(system.p, problem.model_values()["parameters"], strict=False)]
    known = {system.t: [random.uniform(), 1.0], **{symbol: [value] for symbol, value in fixed}}
    for signal in system.description.inputs:
        chosen = problem.settings.inputs[signal.name]
        for index in range(signal.size):
            known[system.u[signal.offset + index]] = [chosen.value[index]] if chosen.is_constant else curve()
    columns = []
    for sensor, h in zip(system.description.sensors, system.h, strict=True):
        own = [*(curve() for _ in sensor.given_fields), *([value] for value in sensor.given_constants)]
        symbols = [sp.Dummy(real=True) for _ in own]
        known.update(zip(symbols, own, strict=True))
        columns.append(h.xreplace(dict(zip(system.given, symbols, strict=False))))
    return sp.Matrix.vstack(*columns), Series(known, dict(zip(system.x, system.f, strict=True)))


def _null_space(values: Array, magnitudes: Array) -> Array:
    """Return rows that span it, each in as few states as elimination leaves."""
    if not np.isfinite(magnitudes).all():
        raise ModelError(
            "The model has no finite derivatives near its initial guess. Set `initial` to a usual state."
        )
    row_sizes = magnitudes.max(axis=1, keepdims=True) + 1e-300
    column_sizes = (magnitudes / row_sizes).max(axis=0)
    column_sizes[column_sizes == 0] = 1.0
    _, singular, vectors = np.linalg.svd(values / row_sizes / column_sizes)
    basis = vectors[np.sum(singular > _ROUNDING) :]
    for index, row in enumerate(basis):
        row /= row[pivot := np.argmax(abs(row))]
        others = np.arange(len(basis)) != index
        basis[others] -= np.outer(basis[others, pivot], row)
    basis = np.where(abs(basis) > 1e-9, basis, 0.0) / column_sizes
    basis = basis[np.argsort(np.argmax(basis != 0, axis=1), kind="stable")]
    return basis / np.linalg.norm(basis, axis=1, keepdims=True)
