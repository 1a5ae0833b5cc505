"""The lagging vehicle against its differential equation."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from support import SECOND

from observer_nodes.simulation.vehicle import Vehicle


@given(lag=st.floats(0.05, 3), speed=st.floats(-5, 5), steps=st.sampled_from([1, 2, 5, 40]))
def test_any_step_length_solves_the_equation(lag, speed, steps):
    def rate(t, state):
        reference, feed = (4 + speed * (t - 0.7), speed) if t < 0.7 else (4, 0)
        return [state[1], (reference - state[0]) / lag**2 + 2 * (feed - state[1]) / lag]

    vehicle = Vehicle(np.array([1.0]), lag)
    vehicle.steer(np.array([4.0]), np.array([speed]), round(0.7 * SECOND))
    for _ in range(steps):
        vehicle.advance(SECOND // steps)
    exact = solve_ivp(rate, (0, 1), [1, 0], rtol=1e-10, atol=1e-10).y[:, -1]
    np.testing.assert_allclose([*vehicle.position, *vehicle.velocity], exact, atol=1e-5)


@pytest.mark.parametrize(("feed", "trail"), [(np.array([2.0]), 0.0), (None, 2 * 0.3 * 2.0)])
def test_feed_forward_removes_the_trail_at_constant_speed(feed, trail):
    vehicle = Vehicle(np.zeros(1), lag=0.3)
    for step in range(1, 1001):
        vehicle.steer(np.array([2.0 * step / 100]), feed, SECOND // 100)
        vehicle.advance(SECOND // 100)
    assert 20.0 - vehicle.position[0] == pytest.approx(trail, abs=0.011)
