"""Both integrators against SciPy, on Van der Pol with a push that ramps."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from observer_nodes import Model
from observer_nodes.compiler.link import kernel
from observer_nodes.compiler.machine_code import compile_kernel
from observer_nodes.numerics.flow import flow, transition
from observer_nodes.numerics.integrators.stiff import _attempt
from observer_nodes.numerics.records import allocate, record
from observer_nodes.problem import Problem
from observer_nodes.settings import Settings

pytestmark = pytest.mark.uncompiled

FLOW, TRANSITION, ONE_IMPLICIT_STEP = range(3)
PUSH, RAMP, NOISE = 0.3, -0.2, 0.5


@kernel
def _integrate(jobs, method):
    job = jobs[0]
    if method == ONE_IMPLICIT_STEP:
        return _attempt(job.start, job.span, job.model, 0.0, job.span.dt, job.x) >= 0.0
    if method == FLOW:
        return flow(job.x, job.span, job.model)
    return transition(job.x, job.span, job.model, job.Phi, job.Qd)


@pytest.fixture(scope="module")
def integrate():
    model = Model("pushed_van_der_pol")
    x, y = model.state("x"), model.state("y", noise=NOISE)
    model.dynamics({x: y, y: 4 * (1 - x**2) * y - x + model.input("push")})
    model.measurement("x", x)
    problem = Problem(Settings.from_values({"inputs.push.topic": "push", "sensors.x.std": 1}), model)
    square, sizes = (float, 2, 2), problem.sizes
    layout = record(start=(float, 2), x=(float, 2), Phi=square, Qd=square, span=sizes.span, model=sizes.model)
    compiled = compile_kernel(_integrate, problem.bindings, [allocate(layout), 0], "the integrators")

    def run(method, start, dt, tolerance=1e-6, max_steps=5000):
        jobs = allocate(layout)
        jobs["start"] = jobs["x"] = start
        jobs["span"], jobs["model"] = (0.0, dt, PUSH, RAMP), problem.model_values()
        jobs["model"]["tolerance"], jobs["model"]["max_steps"] = tolerance, max_steps
        return jobs[0] if compiled(jobs, method) else None

    return run


def reference(start, dt):
    def rate(t, z):
        (x, y), Phi, Qd = z[:2], z[2:6].reshape(2, 2), z[6:].reshape(2, 2)
        F = np.array([[0, 1], [-8 * x * y - 1, 4 * (1 - x**2)]])
        spread = F @ Qd + Qd @ F.T + np.diag([0, NOISE**2])
        return [y, 4 * (1 - x**2) * y - x + PUSH + RAMP * t, *(F @ Phi).flat, *spread.flat]

    method = "LSODA" if abs(start[0]) > 3 else "DOP853"
    end = solve_ivp(rate, (0, dt), [*start, 1, 0, 0, 1, 0, 0, 0, 0], method, rtol=1e-13, atol=1e-15).y[:, -1]
    return end[:2], end[2:6].reshape(2, 2), end[6:].reshape(2, 2)


@pytest.mark.parametrize(("method", "order"), [(FLOW, 5), (ONE_IMPLICIT_STEP, 3)])
def test_the_order_of_one_step(integrate, method, order):
    steps = np.array([0.04, 0.02, 0.01])
    errors = [
        np.linalg.norm(integrate(method, [0.5, 1], dt, 1e9)["x"] - reference([0.5, 1], dt)[0]) for dt in steps
    ]
    assert np.polyfit(np.log(steps), np.log(errors), 1)[0] == pytest.approx(order + 1, abs=0.35)


@pytest.mark.parametrize("tolerance", [1e-4, 1e-6, 1e-9])
def test_the_error_follows_the_tolerance_around_the_cycle(integrate, tolerance):
    x, Phi, Qd = reference([2, 0], 5.0)
    result = integrate(TRANSITION, [2, 0], 5.0, tolerance)
    np.testing.assert_allclose(integrate(FLOW, [2, 0], 5.0, tolerance)["x"], x, atol=100 * tolerance)
    np.testing.assert_allclose(result["x"], x, atol=100 * tolerance)
    np.testing.assert_allclose(result["Phi"], Phi, atol=100 * tolerance * abs(Phi).max())
    np.testing.assert_allclose(result["Qd"], Qd, atol=1000 * tolerance * Qd.max())  # it is checked more loosely


@pytest.mark.parametrize("start", [[30, 0], [-30, 30], [21, -21]])
@pytest.mark.parametrize("dt", [0.01, 1.0, 20.0])
def test_a_stiff_start_takes_bounded_work(integrate, start, dt):
    """An explicit method alone needs a thousand steps for each second at |x| = 30."""
    x, Phi, Qd = reference(start, dt)
    result = integrate(TRANSITION, start, dt, max_steps=150)
    np.testing.assert_allclose(integrate(FLOW, start, dt, max_steps=150)["x"], x, atol=1e-4)
    np.testing.assert_allclose(result["x"], x, atol=1e-4)
    np.testing.assert_allclose(result["Phi"], Phi, atol=1e-3)
    np.testing.assert_allclose(result["Qd"], Qd, atol=0.02 * Qd.max())


@pytest.mark.parametrize("method", [FLOW, TRANSITION])
@pytest.mark.parametrize(("start", "dt"), [([2, 0], 10.0), ([1e200, 1e200], 1.0), ([np.nan, 0], 1.0)])
def test_what_cannot_be_done_is_given_up(integrate, method, start, dt):
    assert integrate(method, start, dt, max_steps=20) is None


@pytest.mark.parametrize("dt", np.geomspace(1e-4, 0.1, 10))
def test_the_noise_stays_stable_where_the_state_is_on_its_slow_path(integrate, dt):
    """Its equation is twice as stiff as the state's, whose error alone would allow too long a step."""
    start = [30, (30 - PUSH) / (4 * (1 - 30**2))]
    np.testing.assert_allclose(integrate(TRANSITION, start, dt)["Qd"], reference(start, dt)[2], rtol=2e-3)
