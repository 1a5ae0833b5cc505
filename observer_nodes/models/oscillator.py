"""The running example of Sanfelice and Praly, Convergence of Nonlinear Observers on Rⁿ With a Riemannian
Metric (Part II). The numbers in comments are that paper's."""

import sympy as sp

from observer_nodes.symbolic.model import Model

_LEAST_STIFFNESS = 1e-3  # an estimate may pass through values that have no square root
_LEAST_AMPLITUDE = 1e-9


def harmonic_oscillator() -> Model:
    """An oscillator of unknown frequency: position, velocity, and stiffness, which is the frequency squared."""
    model = Model("harmonic_oscillator")
    x1, x2 = model.state("position", initial=1.0), model.state("velocity")
    x3 = model.state("stiffness", initial=2.5, std=0.5)
    model.dynamics({x1: x2, x2: -x3 * x1, x3: 0})  # (5)
    model.measurement("position", x1)

    rate = model.forgetting_rate
    d = rate**2 + 4 * x3
    p13 = (-(rate**3) * x1 + (rate**2 - 4 * x3) * x2) / (rate * d) ** 2
    p23 = ((3 * rate**2 + 4 * x3) * x1 - 4 * rate * x2) / (rate * d) ** 2
    p33 = (6 * rate**4 + 12 * rate**2 * x3 + 16 * x3**2) * x1**2 + 4 * (5 * rate**2 + 4 * x3) * x2 * (
        x2 - rate * x1
    )
    model.metric(  # (41)
        "gramian",
        [
            [(rate**2 + 2 * x3) / (rate * d), -1 / d, p13],
            [-1 / d, 2 / (rate * d), p23],
            [p13, p23, p33 / (rate * d) ** 3],
        ],
    )

    k, ell = rate / 2, model.parameter("adaptation", 1.0)
    model.metric(  # (6)
        "adaptive",
        [
            [1 + 2 * ell * k**2 + 4 * ell**2 * x1**2, -2 * ell * k, 2 * ell * x1],
            [-2 * ell * k, 2 * ell, 0],
            [2 * ell * x1, 0, 1],
        ],
    )
    model.reduced_coordinates([x2 - k * x1, x3 + ell * x1**2], metric=sp.diag(2 * ell, 1))  # (19) and (28)

    # Example 3.8: scaling time and amplitude leaves two axes.
    frequency = sp.sqrt(sp.Max(x3, _LEAST_STIFFNESS))
    amplitude = sp.sqrt((frequency * x1) ** 2 + x2**2 + _LEAST_AMPLITUDE**2)
    model.table_coordinates(
        {"phase": sp.atan2(x2, frequency * x1), "ratio": rate / frequency},
        lambda phase, ratio: {x1: sp.cos(phase), x2: sp.sin(phase), x3: 1, rate: ratio},
        scale=sp.diag(1, 1 / frequency, amplitude / frequency**3) / sp.sqrt(frequency),
    )
    return model


MODELS = {"harmonic_oscillator": harmonic_oscillator}
