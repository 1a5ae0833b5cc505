"""The 15-state inertial filter against one in C, and the live node beside one that only listens."""

import ctypes
import importlib.util
import os
import sys
import time

import numpy as np

from benchmarks import node
from benchmarks.filter import frames_of
from benchmarks.timing import best_of, compile_c, microseconds, ratio, row, table
from observer_nodes import Estimator
from observer_nodes.compiler.intrinsics import matrix
from observer_nodes.compiler.link import kernel
from observer_nodes.compiler.machine_code import compile_kernel
from observer_nodes.numerics.model import N
from observer_nodes.observers.ekf import correct, predict

COUNT, PERIOD, STD, BATCH = 40_000, 0.005, 0.1, 200
NOISE = np.repeat([0.0, 0.02, 1e-3, 1e-3, 3e-5], 3)
SETTINGS = {
    "model": "inertial",
    "initial_std": dict.fromkeys(["roll", "pitch", "yaw"], 0.05),
    "process_noise.gyro_scale": 0.0,
    "inputs.imu.topic": "imu",
    "sensors.gnss.std": STD,
}


def scenario():
    """Return rows of an IMU's readings and a fix, for a level body that swings its heading and its speed."""
    random, t = np.random.default_rng(0), PERIOD * (1 + np.arange(COUNT))
    place, yaw = 20 * (1 - np.cos(0.3 * t)) + 10j * (1 - np.cos(0.5 * t)), np.sin(0.4 * t)
    force = (1.8 * np.cos(0.3 * t) + 2.5j * np.cos(0.5 * t)) * np.exp(-1j * yaw)
    columns = [force.real, force.imag, 9.80665, 0, 0, 0.4 * np.cos(0.4 * t), place.real, place.imag, 0]
    return random.normal(np.column_stack(np.broadcast_arrays(*columns)), [0.05] * 3 + [0.005] * 3 + [STD] * 3)


def in_c(samples, every):
    run, array, track = compile_c("inertial.c").run, np.ctypeslib.ndpointer(np.float64), np.zeros((COUNT, 3))
    run.argtypes = [ctypes.c_long, array, ctypes.c_long, ctypes.c_double, array, ctypes.c_double, array, array]
    prior = Estimator(SETTINGS).program.prior.covariance
    return lambda: lambda: (run(COUNT, samples, every, PERIOD, NOISE, STD**2, prior.copy(), track), track)[1]


@kernel
def _steps(frames, samples, every, track):
    frame = frames[0]
    for k in range(len(samples)):
        for i in range(6):
            frame.span.u[i] = samples[k, i]
        predict(frame.state, frame.tuning, frame.span, matrix(N, N))
        if k % every == 0:
            for i in range(3):
                frame.sample.y[i] = samples[k, 6 + i]
            correct(frame.state, frame.tuning, frame.sample, frame.innovation)
        for i in range(3):
            track[k, i] = frame.state.x[i]


def in_kernels(samples, every):
    program, track = Estimator(SETTINGS).program, np.zeros((COUNT, 3))
    frames = frames_of(program, STD)
    frames["span"]["dt"] = PERIOD
    steps = compile_kernel(_steps, program.problem.bindings, [frames, samples, every, track], "the benchmark")

    def work():
        program.build.start(frames["state"][0], program.prior)
        steps(frames, samples, every, track)
        return track

    return lambda: work


def in_batches(samples, every):
    estimator, steps = Estimator(SETTINGS), np.arange(COUNT)
    order = np.argsort(np.r_[steps, steps[::every] + 0.5])
    stamps = np.r_[steps, steps[::every] + 1][order] * round(PERIOD * 1e9)
    values = np.vstack([samples[:, :6], samples[::every, [6, 7, 8] * 2]])[order]
    channels = (order >= COUNT).astype(int)

    def work():
        estimator.reset()
        for part in (slice(first, first + BATCH) for first in range(0, len(stamps), BATCH)):
            estimator.add_batch(stamps[part], channels[part], values[part])

    return lambda: work


class ImuDriver(node.Driver):
    """Sends a parked vehicle's IMU, so that the heading stays unknown and eight filters run. Fixes come at 5 Hz."""

    def __init__(self):
        from sensor_msgs.msg import Imu, NavSatFix

        imu = Imu()
        imu.linear_acceleration.z = 9.80665
        super().__init__(imu, "imu", 1_000_000)
        self._fixes, self._fix = self.node.create_publisher(NavSatFix, "fix", 100), NavSatFix(latitude=50.0)
        self._fix.status.status = 0

    def send(self):
        if (stamp := super().send()) % 200_000_000 == 0:
            self._fix.header.stamp.sec, self._fix.header.stamp.nanosec = divmod(stamp, 10**9)
            self._fix.longitude = 8.0 + 1e-7 * np.sin(stamp)
            self._fixes.publish(self._fix)
        return stamp

    def load(self, command, rate, listens=True):
        """Return the answers to 20 s of messages at this rate, and the share of a core that the node took."""
        self._stamp, self._period = (self._stamp // 10**9 + 1) * 10**9, 10**9 // rate
        with self.running([sys.executable, "-m", *command]) as (process, _):
            self.listen("observer/odometry" if listens else "nothing")
            self.answers_at(rate, 3.0)
            started, before = time.perf_counter(), node.cpu_seconds(process)
            answers = self.answers_at(rate, 20.0)
            self.listen("observer/odometry")
            return answers, (node.cpu_seconds(process) - before) / (time.perf_counter() - started)


def live():
    """At rest each IMU message gives an estimate, so any that the node missed would show."""
    node.stay_local()
    os.environ["OBSERVER_NODES_UNCOMPILED"] = "0"
    driver = ImuDriver()
    print()
    table("live, IMU rate", "messages", "estimates", "share of a core", "a node that only receives", "ratio")
    for rate, listens in ((200, False), (200, True), (1000, True)):
        answers, ours = driver.load(["observer_nodes", "run", "config/gnss_inertial.yaml"], rate, listens)
        bare = driver.load(["benchmarks.listening_node"], rate)[1]
        label = f"{rate} Hz" if listens else f"{rate} Hz, with no subscriber"
        row(label, 20 * (rate + 5), answers, f"{ours:.1%}", f"{bare:.1%}", ratio(ours, bare))


def main():
    samples = scenario()
    table("for each IMU sample", "C", "the observer's kernels", "of C's time", "`add_batch`", "of C's time")
    for label, every in (("a fix with each", 1), ("a fix with every 40th", 40)):
        works = {each: each(samples, every) for each in (in_c, in_kernels, in_batches)}
        np.testing.assert_allclose(works[in_kernels]()(), works[in_c]()(), atol=0.02)
        c, *ours = (t / COUNT for t in best_of(works).values())
        row(label, microseconds(c), *(cell for t in ours for cell in (microseconds(t), ratio(t, c))))
    if importlib.util.find_spec("rclpy"):
        live()


if __name__ == "__main__":
    main()
