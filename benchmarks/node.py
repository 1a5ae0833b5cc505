"""The live node against a bare rclpy echo node: latency, highest rate, start-up and memory. Linux only."""

import contextlib
import importlib.util
import os
import signal
import struct
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from benchmarks.timing import ROOT, microseconds, row, table

NODES = {
    "echo": [sys.executable, "-m", "benchmarks.echo_node"],
    "observer": [sys.executable, "-m", "observer_nodes", "run", "benchmarks/node.yaml"],
}
STAMP = struct.Struct("<iI")  # the first field of both messages, after CDR's four bytes
WINDOW = 50  # samples in flight when going flat out: half of either node's queue


class Driver:
    """Sends and takes raw bytes, and polls, so that little of what it measures is its own."""

    def __init__(self, message, topic: str, period: int) -> None:
        import rclpy
        from rclpy.serialization import serialize_message

        rclpy.init()
        self.node = rclpy.create_node("driver")
        self._publisher = self.node.create_publisher(type(message), topic, 100)
        self._answers = None
        self.listen("observer/odometry")
        self._message = bytearray(serialize_message(message))
        self._stamp, self._period = 10**9, period

    def listen(self, topic: str) -> None:
        from nav_msgs.msg import Odometry

        if self._answers:
            self.node.destroy_subscription(self._answers)
        self._answers = self.node.create_subscription(Odometry, topic, print, 1000, raw=True)

    def send(self) -> int:
        self._stamp += self._period
        STAMP.pack_into(self._message, 4, *divmod(self._stamp, 10**9))
        self._publisher.publish(bytes(self._message))
        return self._stamp

    def take(self) -> int | None:
        taken = self._answers.handle.take_message(self._answers.msg_type, True)
        if taken is None:
            return None
        seconds, nanoseconds = STAMP.unpack_from(taken[0], 4)
        return seconds * 10**9 + nanoseconds

    @contextlib.contextmanager
    def running(self, command: list[str]):
        """Start a node. Yield its process and the time to its first answer."""
        started = time.perf_counter()
        process = subprocess.Popen(command, cwd=ROOT, stderr=subprocess.DEVNULL)
        try:
            while self.take() is None:
                if process.poll() is not None or time.perf_counter() - started > 120:
                    sys.exit(f"The node did not answer: try {' '.join(command)}")
                self.send()
                time.sleep(0.002)
            first = time.perf_counter() - started
            self.drain()
            yield process, first
        finally:
            process.send_signal(signal.SIGINT)
            process.wait()
            self.drain()

    def drain(self) -> int:
        time.sleep(0.3)
        return len(list(iter(self.take, None)))

    def latencies(self, count: int, rate: float = 500.0) -> list[float]:
        found, due = [], time.perf_counter()
        for _ in range(count):
            due += 1 / rate
            time.sleep(max(0.0, due - time.perf_counter()))
            sent = time.perf_counter()
            stamp = self.send()
            while self.take() != stamp:
                if time.perf_counter() - sent > 5:
                    sys.exit("A sample had no answer.")
                os.sched_yield()
            found.append(time.perf_counter() - sent)
        return found

    def answers_at(self, rate: float, seconds: float) -> int:
        """Send at this rate, with no back-pressure. Return the answers, or 0 if the sending fell behind."""
        count, sent, answers, started = int(rate * seconds), 0, 0, time.perf_counter()
        while sent < count:
            for _ in range(min(int((time.perf_counter() - started) * rate), count, sent + 20) - sent):
                self.send()
                sent += 1
            answers += len(list(iter(self.take, None)))
            time.sleep(0.0005)
        on_time = time.perf_counter() - started < 1.02 * seconds
        return (answers + self.drain()) * on_time

    def highest_rate(self) -> float:
        """The highest in steps of 10 % that holds in one of three tries."""
        rate = 1000.0
        for step in (1.1**4, 1.1):
            while any(self.answers_at(rate * step, 2.0) == int(rate * step * 2.0) for _ in range(3)):
                rate *= step
        return rate

    def flood(self, count: int) -> None:
        answers = 0
        for sent in range(count):
            deadline = time.perf_counter() + 5
            while sent - answers >= WINDOW and time.perf_counter() < deadline:
                answers += len(list(iter(self.take, None)))
                os.sched_yield()
            self.send()


def resident_mebibytes(process: subprocess.Popen) -> float:
    return int(Path(f"/proc/{process.pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGESIZE") / 2**20


def cpu_seconds(process: subprocess.Popen) -> float:
    user, system = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def stay_local() -> None:
    os.environ.update(ROS_DOMAIN_ID="39", ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST")
    if os.environ.get("ROS_DISTRO") == "humble":
        os.environ["ROS_LOCALHOST_ONLY"] = "1"


def import_time() -> float:
    started = time.perf_counter()
    subprocess.run([sys.executable, "-c", "import rclpy, numba"], check=True)
    return time.perf_counter() - started


def main() -> None:
    if not importlib.util.find_spec("rclpy"):
        print("Skipped: rclpy is not installed.")
        return
    from sensor_msgs.msg import Range

    stay_local()
    os.environ["OBSERVER_NODES_UNCOMPILED"] = "0"
    driver = Driver(Range(range=5.0, max_range=100.0), "range", 2_000_000)
    latencies, starts, rates = {name: [] for name in NODES}, {name: [] for name in NODES}, {}
    for _ in range(5):
        for name in NODES:
            with driver.running(NODES[name]) as (_, first):
                starts[name].append(first)
                latencies[name] += driver.latencies(1500)
    for name in NODES:
        with driver.running(NODES[name]):
            rates[name] = driver.highest_rate()

    table("live node", "baseline", "observer", "ratio")
    for label, percentile in (("median", 50), ("99th percentile", 99)):
        echo, ours = (np.percentile(latencies[name], percentile) for name in NODES)
        row(f"latency at 500 Hz, {label}", microseconds(echo), microseconds(ours), f"{ours / echo:.2f}×")
    echo, ours = rates.values()
    row("highest rate without loss", f"{echo:.0f} Hz", f"{ours:.0f} Hz", f"{ours / echo:.2f}×")
    imports, ours = min(import_time() for _ in range(5)), min(starts["observer"])
    row("warm start, against `import rclpy, numba`", f"{imports:.2f} s", f"{ours:.2f} s", f"{ours / imports:.2f}×")
    print(f"\nThe echo node's first answer takes {min(starts['echo']):.2f} s.")

    with driver.running(NODES["observer"]) as (process, _):
        driver.flood(10_000)
        before = resident_mebibytes(process)
        driver.flood(1_000_000)
        print(
            f"Resident memory: {before:.1f} MiB, and {resident_mebibytes(process):.1f} MiB a million samples later."
        )


if __name__ == "__main__":
    main()
