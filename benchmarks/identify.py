"""`identify` on the Cascaded Tanks beside SciPy's least squares on a numba simulation, and on longer logs."""

import time

import numba
import numpy as np
from scipy.optimize import least_squares

from observer_nodes import identify, load_settings
from observer_nodes.problem import Problem
from observer_nodes.tuning.identifying.constants import Fitter
from observer_nodes.tuning.identifying.predictor import read_series
from studies.data import DATA, is_there
from studies.scoring import read_samples

TANKS, PERIOD, SUBSTEPS = DATA / "tanks", 4.0, 4


@numba.njit
def rates(upper, lower, pump, p):
    root1, root2 = np.sqrt(max(upper, 1e-6)), np.sqrt(max(lower, 1e-6))
    net = p[3] * pump - p[0] * root1
    over = max(net, 0.0) if upper >= 10 else 0.0
    fill = p[1] * root1 - p[2] * root2 + p[4] * over
    return net - over, min(fill, 0.0) if lower + p[5] >= 10 else fill


@numba.njit
def simulate(p, pumps):
    """`p` has the six constants, and then the two starting levels. It takes steps of Runge and Kutta's method."""
    upper, lower, h, levels = p[6], p[7], PERIOD / SUBSTEPS, np.empty(len(pumps))
    for k, pump in enumerate(pumps):
        levels[k] = lower + p[5]
        for _ in range(SUBSTEPS):
            a = rates(upper, lower, pump, p)
            b = rates(upper + h / 2 * a[0], lower + h / 2 * a[1], pump, p)
            c = rates(upper + h / 2 * b[0], lower + h / 2 * b[1], pump, p)
            d = rates(upper + h * c[0], lower + h * c[1], pump, p)
            upper = min(upper + h / 6 * (a[0] + 2 * b[0] + 2 * c[0] + d[0]), 10.0)
            lower += h / 6 * (a[1] + 2 * b[1] + 2 * c[1] + d[1])
    return levels


def seconds(job) -> float:
    """The best of three, after one run to compile."""
    times = []
    for _ in range(4):
        start = time.perf_counter()
        job()
        times.append(time.perf_counter() - start)
    return min(times[1:])


def scipy_fit(pumps: np.ndarray, levels: np.ndarray):
    return least_squares(lambda p: simulate(p, pumps) - levels, [0.05] * 4 + [0.5, 0.1, 5.0, 5.0], x_scale="jac")


def main() -> None:
    if not is_there("tanks"):
        return
    _, pumps, levels = np.loadtxt(TANKS / "train" / "rig.csv", delimiter=",", skiprows=1).T.copy()
    problem = Problem(load_settings(TANKS / "first.yaml"))
    names = problem.own_parameters
    fitter = Fitter(problem.with_parameters_as_states(names), len(names))
    series = list(read_series(problem, "train", read_samples(problem, TANKS / "train")))
    print("| job | seconds |\n|---|---|")
    print(f"| SciPy's `least_squares` | {seconds(lambda: scipy_fit(pumps, levels)):.3f} |")
    for copies in (1, 4, 16):
        print(f"| the fit, on {copies} × 1024 samples | {seconds(lambda n=copies: fitter.fit(series * n)):.3f} |")
    whole = seconds(lambda: identify(problem.settings, TANKS / "train", hold_out=TANKS / "test"))
    print(f"| all of `identify`, with reading the model and both logs | {whole:.3f} |")


if __name__ == "__main__":
    main()
