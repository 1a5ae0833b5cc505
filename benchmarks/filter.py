"""The EKF step for six states with a range, against the same filter in C and in FilterPy."""

import ctypes

import numpy as np
from filterpy.kalman import ExtendedKalmanFilter

from benchmarks.timing import best_of, compile_c, microseconds, ratio, row, table
from observer_nodes import Estimator
from observer_nodes.compiler.intrinsics import matrix
from observer_nodes.compiler.link import kernel
from observer_nodes.compiler.machine_code import compile_kernel
from observer_nodes.numerics.linalg import copy_vector
from observer_nodes.numerics.model import N
from observer_nodes.numerics.packing import pack
from observer_nodes.numerics.records import allocate
from observer_nodes.observers.ekf import correct, predict

COUNT, BATCH, SLOW_COUNT = 100_000, 1000, 2000
NOISE, STD, START = 0.5, 0.1, np.array([5.0, 0, 1, 0, 0, 0])
SETTINGS = {
    "model": {"type": "constant_velocity", "dimensions": 3},
    "initial": {"x": 5.0, "z": 1.0},
    "initial_std": dict.fromkeys(["x", "y", "z", "vx", "vy", "vz"], 1.0),
    "process_noise": dict.fromkeys(["vx", "vy", "vz"], NOISE),
    "sensors.radio": {"std": STD, "measurement": {"type": "range", "origin": ["x", "y", "z"]}},
}


def scenario():
    """Return irregular stamps, and rows of a time step, a range and its anchor."""
    random = np.random.default_rng(0)
    stamps = np.cumsum(random.integers(5_000_000, 15_000_000, COUNT))
    t = (stamps - stamps[0]) * 1e-9
    truth = np.column_stack([5 * np.cos(0.2 * t), 5 * np.sin(0.2 * t), np.ones(COUNT)])
    anchors = np.array([[10.0, 10, 0], [-10, 10, 8], [-10, -10, 0], [10, -10, 8]])[np.arange(COUNT) % 4]
    ranges = np.linalg.norm(truth - anchors, axis=1) + random.normal(0, STD, COUNT)
    return stamps, np.column_stack([np.diff(stamps, prepend=stamps[0]) * 1e-9, ranges, anchors])


def in_c(samples):
    run, array = compile_c("ekf.c").run, np.ctypeslib.ndpointer(np.float64)
    run.argtypes = [ctypes.c_long, array, ctypes.c_double, ctypes.c_double, array, array, array]
    track = np.zeros((COUNT, 6))

    def work():
        run(COUNT, samples, NOISE**2, STD**2, START.copy(), np.eye(6), track)
        return track

    return lambda: work


def in_filterpy(samples):
    def distance(x, anchor):
        return np.array([np.linalg.norm(x[:3] - anchor)])

    def gradient(x, anchor):
        return np.append((x[:3] - anchor) / distance(x, anchor), [0, 0, 0])[None]

    def work():
        ekf, track, index = ExtendedKalmanFilter(6, 1), [], np.arange(3)
        ekf.x, ekf.R = START.copy(), np.array([[STD**2]])
        for values in samples[:SLOW_COUNT]:
            dt, anchor = values[0], values[2:]
            ekf.F[index, index + 3] = dt
            ekf.Q[index, index], ekf.Q[index + 3, index + 3] = NOISE**2 * dt**3 / 3, NOISE**2 * dt
            ekf.Q[index, index + 3] = ekf.Q[index + 3, index] = NOISE**2 * dt**2 / 2
            ekf.predict()
            ekf.update(values[1:2], gradient, distance, args=(anchor,), hx_args=(anchor,))
            track.append(ekf.x)
        return track

    return lambda: work


@kernel
def _steps(frames, samples, track):
    frame = frames[0]
    for k in range(len(samples)):
        frame.span.dt, frame.sample.y[0] = samples[k, 0], samples[k, 1]
        for i in range(3):
            frame.sample.given[i] = samples[k, 2 + i]
        predict(frame.state, frame.tuning, frame.span, matrix(N, N))
        correct(frame.state, frame.tuning, frame.sample, frame.innovation)
        copy_vector(frame.state.x, track[k])


def frames_of(program, std):
    """Return one record with all that the observer's kernels take."""
    sizes = program.problem.sizes
    records = {
        "state": program.build.state,
        "span": sizes.span,
        "sample": sizes.sample,
        "innovation": sizes.innovation,
    }
    frames = pack(
        {"tuning": pack(program.build.tuning), **{n: allocate(r)[0] for n, r in records.items()}}
    ).reshape(1)
    frames["sample"]["R"], frames["sample"]["gate"] = std**2 * np.eye(sizes.outputs), np.inf
    return frames


def in_kernels(samples):
    """The observer's two kernels in a loop: the same work as the C code, without the estimator's bookkeeping."""
    program, track = Estimator(SETTINGS).program, np.zeros((COUNT, 6))
    frames = frames_of(program, STD)
    steps = compile_kernel(_steps, program.problem.bindings, [frames, samples, track], "the benchmark")

    def work():
        program.build.start(frames["state"][0], program.prior)
        steps(frames, samples, track)
        return track

    return lambda: work


def in_batches(stamps, samples, overrides):
    estimator, track = Estimator({**SETTINGS, **overrides}), np.zeros((COUNT, 6))

    def work():
        estimator.reset()
        for first in range(0, COUNT, BATCH):
            part = slice(first, first + BATCH)
            track[part] = estimator.add_batch(stamps[part], "radio", samples[part, 1:])["x"]
        return track

    return lambda: work


def in_calls(stamps, samples):
    estimator, pairs = Estimator(SETTINGS), list(zip(stamps.tolist(), samples[:, 1:].tolist(), strict=True))

    def work():
        estimator.reset()
        for stamp, values in pairs:
            (estimate,) = estimator.add(stamp, "radio", values)
        return [estimate.state]

    return lambda: work


def main() -> None:
    stamps, samples = scenario()
    works = {
        "C, `-O3 -march=native`": in_c(samples),
        "FilterPy": in_filterpy(samples),
        "the observer's kernels in a batch": in_kernels(samples),
        "`add_batch`, without the Gramian": in_batches(stamps, samples, {"estimator.excitation_window": 0}),
        "`add_batch`": in_batches(stamps, samples, {}),
        "`add`, one call a sample": in_calls(stamps, samples),
    }
    reference, slow, *ours = (np.array(prepare()()) for prepare in works.values())
    np.testing.assert_allclose(slow, reference[:SLOW_COUNT], atol=1e-8)
    for track in ours:
        np.testing.assert_allclose(track, reference[-len(track) :], atol=1e-8)

    times = {name: t / (SLOW_COUNT if name == "FilterPy" else COUNT) for name, t in best_of(works).items()}
    table("EKF step", "time", "of C's time", "faster than FilterPy")
    for name, t in times.items():
        row(name, microseconds(t), ratio(t, next(iter(times.values()))), ratio(times["FilterPy"], t))


if __name__ == "__main__":
    main()
