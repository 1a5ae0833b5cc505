"""The continuous-discrete EKF on Van der Pol, against SciPy and CasADi at equal accuracy.

Each integrator gets the loosest tolerance, in powers of ten, at which its estimates stay within ACCURACY of a
reference that SciPy computes at 1e-12.
"""

import casadi
import numpy as np
from scipy.integrate import solve_ivp

from benchmarks.timing import best_of, microseconds, ratio, row, table
from observer_nodes import Estimator

COUNT, PERIOD, STD, NOISE, ACCURACY = 1000, 0.01, 1.0, 0.1, 1e-5
START = np.array([1.5, 0.5])


def scenario():
    t = np.arange(COUNT) * PERIOD
    truth = solve_ivp(lambda _, s: rate(0, [*s, 0, 0, 0])[:2], t[[0, -1]], [2, 0], t_eval=t, rtol=1e-10).y.T
    seeker = 15 * np.column_stack([np.cos(30 * t), np.sin(30 * t)])
    readings = np.sum((truth - seeker) ** 2, axis=1) + np.random.default_rng(0).normal(0, STD, COUNT)
    return np.column_stack([readings, seeker])


def rate(_, joint):
    """The state, and the upper triangle of the covariance."""
    x, y, a, b, c = (joint[i] for i in range(5))
    f, g = -8 * x * y - 1, 4 * (1 - x * x)
    return [y, g * y - x, 2 * b, c + f * a + g * b, 2 * (f * b + g * c) + NOISE**2]


def in_scipy(samples, tolerance):
    x, P, track = START, np.eye(2), []
    for index, values in enumerate(samples):
        if index:
            joint = [*x, P[0, 0], P[0, 1], P[1, 1]]
            end = solve_ivp(rate, (0, PERIOD), joint, rtol=tolerance, atol=tolerance, first_step=PERIOD).y[:, -1]
            x, P = end[:2], end[[[2, 3], [3, 4]]]
        offset = x - values[1:]
        gain = P @ (2 * offset)
        S = 2 * offset @ gain + STD**2
        x, P = x + gain * (values[0] - offset @ offset) / S, P - np.outer(gain, gain) / S
        track.append(x)
    return np.array(track)


def casadi_filter(plugin, options):
    """The update is in CasADi too, and the whole run is one call, so no time goes to Python."""
    joint, values = casadi.SX.sym("joint", 5), casadi.SX.sym("values", 3)
    flow = casadi.integrator(
        "flow", plugin, {"x": joint, "ode": casadi.vertcat(*rate(0, joint))}, 0, PERIOD, options
    )
    offset, P = joint[:2] - values[1:], casadi.blockcat(joint[2], joint[3], joint[3], joint[4])
    gain = P @ (2 * offset)
    S = 2 * casadi.dot(offset, gain) + STD**2
    x, P = joint[:2] + gain * (values[0] - casadi.sumsqr(offset)) / S, P - gain @ gain.T / S
    update = casadi.Function("update", [joint, values], [casadi.vertcat(x, P[0, 0], P[0, 1], P[1, 1])])
    before, reading = casadi.MX.sym("before", 5), casadi.MX.sym("reading", 3)
    steps = casadi.Function("step", [before, reading], [update(flow(x0=before)["xf"], reading)]).mapaccum(COUNT - 1)

    def run(samples):
        first = update([*START, 1, 0, 1], samples[0])
        return casadi.horzcat(first, steps(first, samples[1:].T)).full()[:2].T

    return run


def our_filter(tolerance):
    sensor = {"std": STD, "measurement": {"type": "squared_range", "origin": ["x", "y"]}}
    settings = {"model": "van_der_pol", "initial": dict(zip("xy", START, strict=True)), "process_noise.y": NOISE}
    estimator = Estimator({**settings, "sensors.radio": sensor, "estimator.tolerance": tolerance})
    stamps = np.arange(COUNT) * round(PERIOD * 1e9)

    def run(samples):
        estimator.reset()
        return estimator.add_batch(stamps, "radio", samples)["x"]

    return run


def main() -> None:
    samples, tolerances = scenario(), [10.0**-power for power in range(3, 12)]
    reference = in_scipy(samples, 1e-12)
    families = {
        "`add_batch`": map(our_filter, tolerances),
        "SciPy `solve_ivp` and NumPy": (lambda s, t=t: in_scipy(s, t) for t in tolerances),
        "CasADi, CVODES": (casadi_filter("cvodes", {"reltol": t, "abstol": t}) for t in tolerances),
        "CasADi, fixed-step RK4 without error control": (
            casadi_filter("rk", {"number_of_finite_elements": steps}) for steps in range(1, 50)
        ),
    }

    def error(run):
        return np.abs(run(samples) - reference).max()

    runs = {name: next(run for run in family if error(run) < ACCURACY) for name, family in families.items()}
    # Each runs twice in a row. The first time, the processor's caches are full of the contender before it.
    times = best_of(
        {
            (name, is_warm): lambda run=run: lambda: run(samples)
            for name, run in runs.items()
            for is_warm in (False, True)
        }
    )
    table("Van der Pol step", "largest error", "time", "of our time", "on cold caches", "of our time")
    for name, run in runs.items():
        pairs = [(times[name, is_warm], times["`add_batch`", is_warm]) for is_warm in (True, False)]
        row(
            name,
            f"{error(run):.0e}",
            *(cell for t, ours in pairs for cell in (microseconds(t / COUNT), ratio(t, ours))),
        )


if __name__ == "__main__":
    main()
