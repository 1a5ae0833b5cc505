"""A mass on a spring: one linear system, and so one compile, for all tests that need exact answers."""

import functools

import numpy as np
import sympy as sp
from scipy.linalg import expm

from observer_nodes import Estimator, Model
from observer_nodes.problem import Problem
from observer_nodes.settings import Settings

STIFFNESS, DAMPING, NOISE = 2.0, 0.3, 0.4
A = np.array([[0, 1], [-STIFFNESS, -DAMPING]])
Q = np.diag([0, NOISE**2])
SETTINGS = {
    "inputs.force": {"topic": "force", "value": 0.0},
    "inputs.marker.topic": "marker",
    "sensors.encoder.std": 0.1,
    "sensors.both": {"std": [0.2, 0.3], "use_covariance": True},
    "sensors.gap.std": 0.1,
    "estimator.tolerance": 1e-10,
}
# It stays where it is and learns nothing, so an innovation shows the input that was read.
RIGID = {
    "process_noise.vx": 0,
    "initial_std": {"x": 1e-9, "vx": 1e-9},
    "parameters": {"stiffness": 0, "damping": 0},
}


def model():
    cart = Model("cart")
    x, vx = cart.state("x"), cart.state("vx", noise=NOISE)
    stiffness, damping = cart.parameter("stiffness", STIFFNESS), cart.parameter("damping", DAMPING)
    cart.dynamics({x: vx, vx: cart.input("force") - stiffness * x - damping * vx})
    marker = cart.input("marker", 2, angles=[1])
    cart.measurement("encoder", x)
    cart.measurement("both", [x, vx])
    cart.measurement("gap", x - marker[0] - sp.cos(marker[1]) + 1)
    return cart


@functools.cache
def _problem():
    return Problem(Settings.from_values(SETTINGS), model())


def problem(overrides=None):
    return _problem().retuned(_problem().settings.updated(overrides or {}))


def estimator(overrides=None):
    return Estimator(problem(overrides))


def at(seconds):
    return round(seconds * 1e9)


def discretise(dt):
    """The transition, the input's effect and the process noise over dt, by Van Loan's method."""
    blocks = expm(np.block([[-A, Q], [np.zeros((2, 2)), A.T]]) * dt)
    Phi = blocks[2:, 2:].T
    return Phi, np.linalg.solve(A, Phi - np.eye(2))[:, 1], Phi @ blocks[:2, 2:]


def seen(counts):
    """The outcomes that occurred."""
    return {outcome: count for outcome, count in counts.items() if count}
