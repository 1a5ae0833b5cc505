"""The region in which a design looks at a model, and the pace that the model's readings allow there."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from observer_nodes.analysis.box import read_box
from observer_nodes.compiler.link import Array
from observer_nodes.errors import ModelError
from observer_nodes.problem import Derived, Problem

NOISY = 0.1  # of a state's spread: the error of a design at which `check` warns
_WIDEST = 25.0  # natural logarithm of the fastest rate that is searched, and less that of the slowest


@dataclass(frozen=True)
class Region:
    """Plain numbers, so that it can be an option of `Problem.derive`."""

    states: Sequence[Sequence[float]]  # low and high
    inputs: Sequence[Sequence[float] | None]  # the same for each value, or None where the settings do not say
    parameters: Sequence[float]

    @property
    def centre(self) -> Array:
        return np.mean(self.states, axis=1)

    @property
    def spread(self) -> Array:
        """The unit of each state: its `std`, where the region is the model's own and no bound cuts it."""
        widths = np.ptp(self.states, axis=1)
        return np.where(widths > 0, widths / 4, 1.0)


def region_of(problem: Problem, ranges: Mapping[str, Sequence[float]] | None = None) -> Region:
    """Return the box of `read_box`, with the settings' parameters."""
    box, n, inputs = read_box(problem, ranges or {}).tolist(), problem.sizes.states, []
    for signal in problem.description.inputs:
        is_given = signal.name in (ranges or {}) or problem.settings.inputs[signal.name].is_constant
        inputs += [row if is_given else None for row in box[n + signal.offset :][: signal.size]]
    return Region(box[:n], inputs, problem.model_values()["parameters"].tolist())


def derive_in_region(
    problem: Problem, function: str, ranges: Mapping[str, Sequence[float]] | None = None, **options: Any
) -> tuple[Derived, Region]:
    """Design in the model's own region, or failing that about the settings' guess."""
    own, prior = region_of(problem, ranges), problem.prior
    try:
        return problem.derive(function, region=own, **options), own
    except ModelError:
        if ranges or not (problem.settings.initial or problem.settings.initial_std):
            raise
    ends = prior.mean + np.outer([-2, 2], np.sqrt(np.diag(prior.covariance)))
    guessed = replace(own, states=np.clip(ends, *problem.bounds).T.tolist())
    return problem.derive(function, region=guessed, **options), guessed


def noise_share(slopes: Array, orders: NDArray[np.int_], rates: Array | float) -> Array:
    """Return for each point how far noise moves the state in its weakest direction, as a share of its spread.

    `slopes[point, row]` is the gradient of a reading's derivative of `orders[row]`, in units of that reading's
    noise and the states' spread. An observer of bandwidth λ knows that derivative to λ^order times the noise.
    """
    weighted = slopes / (np.reshape(rates, (-1, 1)) ** orders)[:, :, None]
    return 1 / np.maximum(np.linalg.svd(weighted, compute_uv=False)[:, -1], 1e-300)


def affordable_rates(slopes: Array, orders: NDArray[np.int_], error: float) -> Array:
    """Return for each point the highest rate λ whose `noise_share` is within `error`.

    Where the readings themselves are coarser than `error`, the derivatives may be as coarse.
    """
    finest = np.linalg.norm(slopes[:, orders == 0], axis=2).max(axis=1)
    allowed = np.maximum(error, 2 / np.maximum(finest, 1e-300))
    logarithms, step = np.zeros(len(slopes)), _WIDEST
    for _ in range(16):
        step /= 2
        logarithms += np.where(noise_share(slopes, orders, np.exp(logarithms)) < allowed, step, -step)
    return np.exp(logarithms)
