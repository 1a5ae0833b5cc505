import functools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, signal

from observer_nodes.compiler.link import kernel
from observer_nodes.compiler.machine_code import compile_kernel
from observer_nodes.numerics.packing import pack
from observer_nodes.numerics.records import allocate
from observer_nodes.observers.differentiation.differentiators import (
    MOLLIFIER_REACH,
    Method,
    best_mollifier_width,
    differentiate,
    push,
    stream_record,
)

pytestmark = pytest.mark.uncompiled

ORDERS = 4


@kernel
def _run(streams, settings, times, values, is_angle, derivatives, gains):
    for i in range(len(times)):
        push(streams[0], times[i], values[i], is_angle, settings[0].window)
    return differentiate(streams[0], times[-1], settings[0], derivatives, gains)


@functools.cache
def _compiled():
    return compile_kernel(_run, {"COLUMNS": 1, "DERIVATIVES": ORDERS}, _arguments([0], [0], 0, 1, 1), "a test")


def _arguments(times, values, method, window, degree, angle=False):
    settings = pack({"method": int(method), "window": float(window), "degree": degree}).reshape(1)
    data = np.array(times, float), np.array(values, float).reshape(-1, 1), np.array([angle])
    return allocate(stream_record(1)), settings, *data, np.zeros((ORDERS, 1)), np.zeros(ORDERS)


def derivatives(times, values, method, window=1.0, degree=3, angle=False):
    """The derivatives at the last time less half the window, and their noise gains."""
    arguments = _arguments(times, values, method, window, degree, angle)
    return (arguments[-2][:, 0], arguments[-1]) if _compiled()(*arguments) else None


def irregular(seed, count=160, length=2.0):
    return np.cumsum(np.random.default_rng(seed).uniform(0.7, 1.3, count)) * length / count


def test_savitzky_golay_agrees_with_scipy():
    times, values = np.arange(81) / 40, np.random.default_rng(0).normal(size=81)
    found, gains = derivatives(times, values, Method.SAVITZKY_GOLAY, degree=4)
    for order in range(ORDERS):
        weights = signal.savgol_coeffs(41, 4, deriv=order, delta=1 / 40, use="dot")
        assert found[order] == pytest.approx(weights @ values[-41:])
        assert gains[order] == pytest.approx(weights @ weights)


@given(seed=st.integers(0, 1000), coefficients=st.lists(st.floats(-9, 9), min_size=4, max_size=4))
def test_savitzky_golay_is_exact_for_a_cubic_at_any_spacing(seed, coefficients):
    times, cubic = irregular(seed), np.polynomial.Polynomial(coefficients)
    found, _ = derivatives(times, cubic(times), Method.SAVITZKY_GOLAY)
    assert found == pytest.approx([cubic.deriv(order)(times[-1] - 0.5) for order in range(ORDERS)], abs=1e-8)


def test_averaged_differences_are_the_mean_of_finite_differences():
    times, values = np.arange(80) / 39, np.random.default_rng(1).normal(size=80)
    found, _ = derivatives(times, values, Method.FINITE_DIFFERENCE)
    third = np.diff(values[-40:].reshape(4, 10), n=3, axis=0) / (10 / 39) ** 3
    assert found[3] == pytest.approx(third.mean())


def test_the_mollifier_is_the_convolution_with_the_gaussian():
    times = irregular(2)
    values, centre, width = np.sin(5 * times), times[-1] - 0.5, 0.5 / MOLLIFIER_REACH
    found, _ = derivatives(times, values, Method.MOLLIFIER)
    grid = np.linspace(centre - 0.5, centre + 0.5, 20001)
    z = (centre - grid) / width
    for order in range(3):
        hermite = np.polynomial.Hermite.basis(order)(z) * (-1 / width) ** order
        weights = hermite * np.exp(-(z**2)) / (width * np.sqrt(np.pi))
        expected = integrate.trapezoid(weights * np.interp(grid, times, values), grid)
        assert found[order] == pytest.approx(expected, abs=2e-3)


def test_the_best_width_minimises_the_papers_bound():
    def bound(width):
        return 2 * np.sqrt(2) * width * 3.0 + 4 * 0.01 / (width * np.sqrt(np.pi))

    best = optimize.minimize_scalar(bound, bounds=(1e-4, 1), options={"xatol": 1e-10})
    assert best_mollifier_width(0.01, 3.0) == pytest.approx(best.x, rel=1e-6)
    assert best.fun == pytest.approx(8 / (2 * np.pi) ** 0.25 * np.sqrt(0.01 * 3.0))


@pytest.mark.parametrize("method", Method)
@pytest.mark.parametrize("count", [300, 20_000])
def test_the_delay_is_half_the_window_at_any_rate(method, count):
    times = irregular(3, count)
    found, _ = derivatives(times, np.sin(times), method, window=0.2)
    centre = times[-1] - 0.1
    assert found[:3] == pytest.approx([np.sin(centre), np.cos(centre), -np.sin(centre)], abs=0.02)


@pytest.mark.parametrize("method", Method)
def test_an_angle_is_unwrapped(method):
    times = irregular(4)
    found, _ = derivatives(times, np.angle(np.exp(9j * times)), method, angle=True)
    assert found[1:3] == pytest.approx([9, 0], abs=1e-6)


@pytest.mark.parametrize("method", Method)
@pytest.mark.parametrize("times", [np.linspace(0, 0.9, 50), np.r_[0:1:50j, 2.9:3:10j]], ids=["start", "gap"])
def test_a_window_that_is_not_full_gives_nothing(method, times):
    assert derivatives(times, times, method) is None
