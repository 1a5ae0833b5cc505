"""Where a cold compile spends its time, and what code that is shared between models would gain and cost."""

import multiprocessing
import os
import tempfile
import time

import numba
import numpy as np

from benchmarks.filter import COUNT, NOISE, START, STD, frames_of, scenario
from benchmarks.timing import ROOT, best_of, microseconds, ratio, row, table
from observer_nodes import load_settings
from observer_nodes.compiler.intrinsics import matrix
from observer_nodes.compiler.link import kernel
from observer_nodes.compiler.machine_code import compile_kernel
from observer_nodes.estimator.program import Program
from observer_nodes.numerics.model import N
from observer_nodes.numerics.records import allocate
from observer_nodes.observers.base import correct, finding_record, predict, reconsider
from observer_nodes.problem import Problem

ANOTHER_ANCHOR = {"sensors.extra": {"std": 0.1, "measurement": {"type": "range", "origin": [1.0, 2.0]}}}
CASES = [
    ("van_der_pol", "ekf", {}),
    ("jackal", "ekf", {}),
    ("beacon_search", "resettable", {}),
    ("beacon_search", "resettable", ANOTHER_ANCHOR),
]


@kernel
def _observer_alone(frames, findings):
    frame = frames[0]
    predict(frame.state, frame.tuning, frame.span, matrix(N, N))
    correct(frame.state, frame.tuning, frame.sample, frame.innovation)
    reconsider(frame.state, frame.tuning, frame.sample, findings[0])


def cold(name: str, changes: dict, is_whole: bool) -> float:
    """Return the seconds of symbolic work and compiling. Call it in a new process, since kernels are remembered."""
    with tempfile.TemporaryDirectory() as empty:
        os.environ["OBSERVER_NODES_CACHE"], started = empty, time.perf_counter()
        program = Program(Problem(load_settings(ROOT / "config" / f"{name}.yaml", changes)))
        if is_whole:
            program.compile()
        else:
            examples = [frames_of(program, 1.0), allocate(finding_record(program.problem.sizes))]
            compile_kernel(_observer_alone, program._bindings, examples, "the benchmark")
        return time.perf_counter() - started


def shares() -> None:
    """The observer's kernels call the model's, so they are what is left if all else is compiled once."""
    table("settings", "observer", "whole", "the observer alone", "of the whole")
    for name, observer, changes in CASES:
        with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
            changed = {"observer.type": observer, **changes}
            whole, alone = (pool.apply(cold, (name, changed, is_whole)) for is_whole in (True, False))
        label = f"`{name}`" + " with another sensor" * bool(changes)
        row(label, f"`{observer}`", f"{whole:.1f} s", f"{alone:.1f} s", f"{alone / whole:.2f}")


@numba.njit(inline="always", error_model="numpy")
def _filter(n, move, measure, samples, x, track):
    """A plain EKF for n states and one reading, which knows its model only by those two functions."""
    P, F, Q, FP, H, PH = np.eye(n), np.eye(n), np.zeros((n, n)), np.zeros((n, n)), np.zeros(n), np.zeros(n)
    for step in range(len(samples)):
        move(x, samples[step, 0], F, Q)
        for i in range(n):
            for j in range(n):
                total = 0.0
                for k in range(n):
                    total += F[i, k] * P[k, j]
                FP[i, j] = total
        for i in range(n):
            for j in range(n):
                total = Q[i, j]
                for k in range(n):
                    total += FP[i, k] * F[j, k]
                P[i, j] = total
        miss, variance = samples[step, 1] - measure(x, samples, step, H), STD**2
        for i in range(n):
            total = 0.0
            for k in range(n):
                total += P[i, k] * H[k]
            PH[i] = total
            variance += H[i] * total
        for i in range(n):
            track[step, i] = x[i] = x[i] + PH[i] * (miss / variance)
            for j in range(n):
                P[i, j] -= PH[i] * PH[j] * (1 / variance)
    return track


def _move(x, dt, F, Q):
    for i in range(3):
        x[i], F[i, i + 3] = x[i] + dt * x[i + 3], dt
        Q[i, i], Q[i + 3, i + 3] = NOISE**2 * dt**3 / 3, NOISE**2 * dt
        Q[i, i + 3] = Q[i + 3, i] = NOISE**2 * dt**2 / 2


def _measure(x, samples, step, H):
    for i in range(3):
        H[i] = x[i] - samples[step, 2 + i]
    distance = np.sqrt(H[0] ** 2 + H[1] ** 2 + H[2] ** 2)
    for i in range(3):
        H[i] /= distance
    return distance


def price_of_sharing() -> None:
    """One source, compiled for one model, and for any: with its size as an argument, behind pointers."""
    row_type, matrix_type = numba.float64[::1], numba.float64[:, ::1]
    move, measure = (numba.njit(each, inline="always", error_model="numpy") for each in (_move, _measure))
    pointers = (
        numba.cfunc(numba.void(row_type, numba.float64, matrix_type, matrix_type))(_move),
        numba.cfunc(numba.float64(row_type, matrix_type, numba.int64, row_type), error_model="numpy")(_measure),
    )
    fixed = numba.njit(lambda samples, x, track: _filter(6, move, measure, samples, x, track), error_model="numpy")
    samples, track = scenario()[1], np.zeros((COUNT, 6))
    works = {
        "for this model": lambda: lambda: fixed(samples, START.copy(), track),
        "for any model": lambda: lambda: _filter(6, *pointers, samples, START.copy(), track),
    }
    np.testing.assert_allclose(*(prepare()().copy() for prepare in works.values()), atol=1e-8)
    times = best_of(works)
    table("a plain six-state EKF, compiled", "step", "ratio")
    for name, seconds in times.items():
        row(name, microseconds(seconds / COUNT), ratio(seconds, times["for this model"]))


def main() -> None:
    shares()
    print()
    price_of_sharing()


if __name__ == "__main__":
    main()
