"""Cost against state size, cold compile times, and Monte Carlo over cores."""

import os
import subprocess
import sys
import tempfile
import time

import numpy as np
import sympy as sp

from benchmarks.timing import ROOT, best_of, microseconds, row, table
from observer_nodes import Estimator, Model

COUNT = 2000


def pendulums(states: int) -> Model:
    """A chain of pendulums on springs, with the first angle measured: nonlinear and sparse."""
    model = Model("pendulums")
    angles = [model.state(f"angle{i}", initial=0.3) for i in range(states // 2)]
    for i, angle in enumerate(angles):
        rate = model.state(f"rate{i}", noise=0.1)
        springs = sum(other - angle for other in angles[max(i - 1, 0) : i + 2])
        model.dynamics({angle: rate, rate: springs - sp.sin(angle)})
    model.measurement("encoder", angles[0])
    return model


def sizes() -> None:
    table("states", "`ekf` step", "cold compile")
    stamps = np.arange(COUNT) * 10_000_000
    readings = 0.3 * np.cos(stamps * 1e-9)
    for states in (2, 6, 12, 24, 50):
        started = time.perf_counter()
        estimator = Estimator({"sensors.encoder.std": 0.01}, pendulums(states))
        compiling = time.perf_counter() - started

        def prepare(estimator=estimator):
            estimator.reset()
            return lambda: estimator.add_batch(stamps, "encoder", readings)

        row(states, microseconds(best_of({"step": prepare}, 3)["step"] / COUNT), f"{compiling:.1f} s")


def seconds_for(*arguments: object) -> float:
    started = time.perf_counter()
    subprocess.run([sys.executable, *map(str, arguments)], check=True, capture_output=True, cwd=ROOT)
    return time.perf_counter() - started


def cold_starts() -> None:
    table("settings", "cold start of the estimator")
    for path in sorted((ROOT / "config").glob("*.yaml")):
        # From the interpreter's start until the estimator is ready. An orderly exit would add a second.
        program = "import os, sys, observer_nodes; observer_nodes.Estimator(sys.argv[1]); os._exit(0)"
        row(f"`{path.stem}`", f"{seconds_for('-c', program, path):.1f} s")


def cores() -> None:
    table("processes", "1000 runs of `van_der_pol`", "speed-up")
    command = ["-m", "observer_nodes", "simulate", "config/van_der_pol.yaml", "--runs"]
    seconds_for(*command, 1)
    times = {jobs: seconds_for(*command, 1000, "--jobs", jobs) for jobs in sorted({1, 2, os.cpu_count() or 1})}
    for jobs, seconds in times.items():
        row(jobs, f"{seconds:.1f} s", f"{times[1] / seconds:.2f}×")


def main() -> None:
    with tempfile.TemporaryDirectory() as empty:
        os.environ["OBSERVER_NODES_CACHE"] = empty
        for part in (sizes, cold_starts, cores):
            part()
            print()


if __name__ == "__main__":
    main()
