"""The constants and bounds in the convergence proofs of the Kalman filters.

Numbered equations and Lemma 1 are those of Bernard, Mimmo and Marconi, On the Semi-Global Stability of an
EK-Like Filter. Lemma 3 is that of Diop, Fromion and Grizzle, A resettable Kalman filter based on numerical
differentiation.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from observer_nodes.analysis.box import sample_box
from observer_nodes.analysis.gramians import Gramians, eigenvalue_range
from observer_nodes.analysis.linearisation import Linearisation, noise_intensities
from observer_nodes.compiler.link import Array
from observer_nodes.errors import ModelError
from observer_nodes.problem import Problem

MARGIN = 1.05  # the paper's μ, by which its example's disk of radius 10 grows to 31
_NEAR = 1e-3  # of the way to another point: a pair this close measures the curvature at one place


@dataclass(frozen=True)
class Constants:
    """The largest values found at sample points. The true suprema can only be larger."""

    c_f: float  # |∂f/∂x|, (13a)
    c_h: float  # |∂h/∂x|, (13b)
    kappa_f: float  # the error of f's linearisation over the squared distance, (16)
    kappa_h: float
    diameter: float  # of the states' region: the paper's d_m is at most this


def sample_constants(problem: Problem, box: Array, ball: bool = False, count: int = 1000) -> Constants:
    """Return the constants over a box as `read_box` gives it, or with `ball` the ellipsoid of states in it."""
    model, size = Linearisation(problem), problem.sizes.states
    points, centre, half = sample_box(box, count), box[:size].mean(axis=1), np.ptp(box[:size], axis=1) / 2
    if ball:
        radii = np.linalg.norm((points[:, :size] - centre) / np.maximum(half, 1e-300), axis=1, keepdims=True)
        points[:, :size] = centre + (points[:, :size] - centre) / np.maximum(radii, 1.0)

    found = []
    for point, other in zip(points, np.roll(points, 1, axis=0), strict=True):
        x, u, away = point[:size], point[size:], other[:size] - point[:size]
        (f, F, _), (h, H) = model.dynamics(0.0, x, u), model.outputs(0.0, x, u)
        if not (np.isfinite(F).all() and np.isfinite(H).all()):
            continue
        slopes = np.linalg.norm(F, 2), np.linalg.norm(H, 2)
        for step in (away, _NEAR * away):
            rates, readings = model.dynamics(0.0, x + step, u)[0], model.outputs(0.0, x + step, u)[0]
            readings -= 2 * np.pi * model.output_is_angle * np.round((readings - h - H @ step) / (2 * np.pi))
            found.append([*slopes, _curvature(rates, f, F, step), _curvature(readings, h, H, step)])
    if not found:
        raise ModelError("The model has no finite derivatives in this box. Choose one in which it is defined.")
    c_f, c_h, kappa_f, kappa_h = np.fmax.reduce(np.array(found), axis=0, initial=0.0).tolist()
    return Constants(c_f, c_h, kappa_f, kappa_h, 2 * float(half.max() if ball else np.linalg.norm(half)))


def _curvature(there: Array, here: Array, slope: Array, step: Array) -> float:
    rest = np.linalg.norm(there - here - slope @ step)
    rounding = 1e-12 * (np.linalg.norm(here) + np.linalg.norm(slope) * (1 + np.linalg.norm(step)))
    return float(rest / (step @ step)) if rest > rounding else 0.0


def information_bounds(
    problem: Problem, constants: Constants, rates: ArrayLike, forgetting_rate: float, alpha: float, window: float
) -> tuple[float, float]:
    """Return Lemma 1's bounds on the eigenvalues of S: (14c), then (14a), which is infinite unless λ > 2 c_f.

    `alpha` is the least eigenvalue of the determinability Gramian over any `window` seconds.
    """
    spare = forgetting_rate - 2 * constants.c_f
    steady = constants.c_h**2 / (spare * noise_intensities(problem, rates).min()) if spare > 0 else math.inf
    return alpha * math.exp(-forgetting_rate * window), max(1 / np.diag(problem.prior.covariance).min(), steady)


def sufficient_forgetting_rate(problem: Problem, constants: Constants, rates: ArrayLike) -> float:
    """Return the right side of (19a). Theorem 1 takes a λ above both this and 2 c_f."""
    least_information = 1 / np.diag(problem.prior.covariance).max()
    output = constants.c_h * constants.kappa_h / (noise_intensities(problem, rates).min() * least_information)
    return 2 * MARGIN * (constants.kappa_f + output) * constants.diameter


def covariance_bounds(found: Gramians, as_printed: bool = False) -> tuple[float, float]:
    """Return bounds on the eigenvalues of the EKF's P, from the end of the Gramians' window on.

    Lemma 3 `as_printed` can fail for more than one state. Its upper bound is the error of a least-squares fit
    over the window, but a fit amplifies the process noise by up to the root of the Gramian's condition number.
    By default that factor is in, and so is its dual in the lower bound.
    """

    def bound(inverted: Array, added: Array) -> float:
        least, largest = eigenvalue_range(inverted)
        if not least:
            return math.inf
        return 1 / least + (eigenvalue_range(added)[1] if as_printed else largest / least * float(np.trace(added)))

    W, C = found.determinability, found.controllability
    return 1 / bound(C, W), bound(W, C)


def forgetting_warning(problem: Problem, forgetting_rate: float, rates: ArrayLike) -> str:
    """Return a sentence if a memory of 1/λ holds fewer readings than there are states, and else nothing."""
    sizes = [sensor.size for sensor in problem.description.sensors]
    limit = float(np.sum(np.multiply(sizes, rates))) / problem.sizes.states
    if forgetting_rate <= limit:
        return ""
    return (
        f"observer.forgetting_rate = {forgetting_rate:g} is too large for the sample rate: the filter forgets "
        f"before it has as many readings as states. Keep it below {limit:.3g}, or sample faster."
    )
