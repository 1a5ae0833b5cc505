"""A new user's first minutes: commands and live nodes from an empty cache, beside their warm times. Linux only."""

import contextlib
import csv
import importlib.util
import os
import signal
import subprocess
import sys
import tempfile
import time
from decimal import Decimal
from pathlib import Path

import numpy as np
import yaml

from benchmarks.node import stay_local
from benchmarks.timing import ROOT, ratio, row, table

COMMAND = [sys.executable, "-m", "observer_nodes"]
SECOND = 10**9
IMU_RATE, FIX_RATE, ODOMETRY_RATE = 200, 5, 50  # Hz
PATIENCE = 240.0  # s
GYRO = [f"angular_velocity.{axis}" for axis in "xyz"]
ACCELEROMETER = [f"linear_acceleration.{axis}" for axis in "xyz"]


@contextlib.contextmanager
def empty_cache():
    with tempfile.TemporaryDirectory() as folder:
        os.environ["OBSERVER_NODES_CACHE"] = folder
        yield Path(folder)


def seconds_for(*arguments) -> float:
    started = time.perf_counter()
    done = subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, cwd=ROOT)
    if done.returncode:
        sys.exit(f"{arguments} failed:\n{done.stdout}{done.stderr}")
    return time.perf_counter() - started


def cold_and_warm(label: str, command: str, config: str, *arguments) -> None:
    with empty_cache():
        cold = seconds_for(command, config, *arguments)
        seconds_for("check", config)
        warm = seconds_for(command, config, *arguments)
    row(label, f"{cold:.1f} s", f"{warm:.1f} s", ratio(cold, warm))


def write_log(folder: Path, samples: list) -> Path:
    """Each sample is a topic, a stamp, and values by field."""
    for topic in {sample[0] for sample in samples}:
        own = [sample for sample in samples if sample[0] == topic]
        path = folder / f"{topic.replace('/', '_')}.csv"
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("w", newline="") as file:
            rows = [[Decimal(stamp) / SECOND, *values.values()] for _, stamp, values in own]
            csv.writer(file).writerows([["stamp", *own[0][2]], *rows])
    return folder


def ground_robot(step: int, stamp: int, random: np.random.Generator) -> list:
    """Wheels and IMU of a robot that drives a circle, at ODOMETRY_RATE each."""

    def noisy(fields, values, std):
        return dict(zip(fields, random.normal(values, std).tolist(), strict=True))

    half_yaw = 0.05 * step / ODOMETRY_RATE
    turn = noisy([f"orientation.{part}" for part in "xyzw"], [0, 0, np.sin(half_yaw), np.cos(half_yaw)], 0.002)
    speed = noisy([f"twist.twist.linear.{axis}" for axis in "xyz"], [1, 0, 0], 0.05)
    return [
        ("jackal_velocity_controller/odom", stamp, speed),
        ("imu/data", stamp + SECOND // 100, turn | noisy(GYRO, [0, 0, 0.1], 0.01)),
    ]


def vehicle(step: int, stamp: int, random: np.random.Generator) -> list:
    """IMU and fixes of a vehicle that speeds up and slows down on its way north."""
    t = step / IMU_RATE
    readings = random.normal([0, 0, 0, np.sin(t / 2), 0, 9.81], [0.005] * 3 + [0.1] * 3).tolist()
    samples = [("imu", stamp, dict(zip(GYRO + ACCELEROMETER, readings, strict=True)))]
    if step % (IMU_RATE // FIX_RATE) == 0:
        north, east, up = random.normal([2 * t - 4 * np.sin(t / 2), 0, 0], 1.5).tolist()
        place = {"latitude": 48 + north / 111_200, "longitude": 11 + east / 74_600, "altitude": 500 + up}
        samples.append(("fix", stamp, place))
    return samples


class Robot:
    """Starts a node, sends it a robot's messages in real time, and hears its estimates and diagnostics."""

    def __init__(self, config: str, kinds: dict, source, rate: int) -> None:
        import rclpy
        from diagnostic_msgs.msg import DiagnosticArray
        from std_msgs.msg import Float64MultiArray

        self._node = node = rclpy.create_node("robot")
        self._publishers = {topic: node.create_publisher(kind, topic, 1000) for topic, kind in kinds.items()}
        self._beliefs = node.create_subscription(Float64MultiArray, "observer/belief", print, 100_000)
        self._reports = node.create_subscription(DiagnosticArray, "/diagnostics", print, 1000)
        self._source, self._rate, self._random = source, rate, np.random.default_rng(0)
        self.sent, self.last, self.answers, self.facts, self.most_waiting = [], None, 0, {}, 0
        self.first: float | None = None  # s until the first estimate
        self._started = time.perf_counter()
        self._process = subprocess.Popen([*COMMAND, "run", config], cwd=ROOT, stderr=subprocess.DEVNULL)
        self._step = self._origin = 0

    @property
    def age(self) -> float:
        return time.perf_counter() - self._started

    @property
    def has_caught_up(self) -> bool:
        estimate = self.facts.get("estimate", {})
        return estimate.get("compiling") == "False" and estimate.get("backlog") == "0"

    def listen_until(self, condition, meanwhile=lambda: None) -> None:
        while not condition():
            if self._process.poll() is not None or self.age > PATIENCE:
                sys.exit(f"The node did not get there: try {' '.join(self._process.args)}")
            meanwhile()
            while taken := self._beliefs.handle.take_message(self._beliefs.msg_type, False):
                self.last, self.answers, self.first = taken[0], self.answers + 1, self.first or self.age
            while taken := self._reports.handle.take_message(self._reports.msg_type, False):
                for status in taken[0].status:
                    self.facts[status.name.rpartition(" ")[2]] = {each.key: each.value for each in status.values}
                self.most_waiting = max(self.most_waiting, int(self.facts["estimate"]["backlog"]))
            time.sleep(0.002)

    def send_what_is_due(self) -> None:
        self._origin = self._origin or time.time_ns()
        while (stamp := self._origin + self._step * SECOND // self._rate) <= time.time_ns():
            for sample in self._source(self._step, stamp, self._random):
                self._send(*sample)
            self._step += 1

    def _send(self, topic: str, stamp: int, values: dict) -> None:
        message = self._publishers[topic].msg_type()
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(stamp, SECOND)
        if hasattr(message, "status"):
            message.status.status = 0  # a fix
        for path, value in values.items():
            *parents, name = path.split(".")
            part = message
            for parent in parents:
                part = getattr(part, parent)
            setattr(part, name, value)
        self._publishers[topic].publish(message)
        self.sent.append((topic, stamp, values))

    def close(self) -> None:
        self._process.send_signal(signal.SIGINT)
        self._process.wait()
        self._node.destroy_node()


def live_ground_robot() -> None:
    from nav_msgs.msg import Odometry
    from sensor_msgs.msg import Imu

    kinds = {"jackal_velocity_controller/odom": Odometry, "imu/data": Imu}
    with (
        empty_cache(),
        contextlib.closing(Robot("config/jackal.yaml", kinds, ground_robot, ODOMETRY_RATE)) as robot,
    ):
        robot.listen_until(lambda: robot.first, robot.send_what_is_due)
    row("`jackal`: first estimate", f"{robot.first:.1f} s")


def live_inertial(folder: Path) -> None:
    from sensor_msgs.msg import Imu, NavSatFix

    config = "config/gnss_inertial.yaml"
    with empty_cache():
        with contextlib.closing(Robot(config, {"imu": Imu, "fix": NavSatFix}, vehicle, IMU_RATE)) as robot:
            # What is sent before DDS has connected both sides is lost to any node.
            robot.listen_until(
                lambda: all(robot.facts.get(c, {}).get("publishers") == "1" for c in ("imu", "gnss"))
            )
            robot.listen_until(lambda: robot.has_caught_up, robot.send_what_is_due)
            caught_up = robot.age
            robot.listen_until(lambda: robot.age > caught_up + 2, robot.send_what_is_due)
            robot.listen_until(lambda: robot.age > caught_up + 4)
        seconds_for("replay", config, write_log(folder / "sent", robot.sent), "--out", folder / "replayed")
    with (folder / "replayed" / "estimates.csv").open() as file:
        rows = list(csv.DictReader(file))
    names = list(rows[-1])[1 : 1 + robot.last.layout.dim[1].size]
    difference = np.abs(np.array(robot.last.data[4 : 4 + len(names)]) - [float(rows[-1][n]) for n in names]).max()
    lost = len(robot.sent) - sum(
        int(robot.facts[c][k]) for c in ("imu", "gnss") for k in ("used", "rejected", "waiting")
    )
    row(f"`gnss_inertial` at {IMU_RATE} Hz: first estimate", f"{robot.first:.1f} s")
    row("on machine code, with nothing waiting", f"{caught_up:.1f} s")
    row("most samples waiting", robot.most_waiting)
    row("messages lost", f"{lost} of {len(robot.sent)}")
    row("estimates, live and in replay", f"{robot.answers} and {len(rows)}")
    row("largest difference of the last state from replay's", f"{difference:g}")


def write_flat(path: Path) -> str:
    document = yaml.safe_load((ROOT / "config" / "jackal.yaml").read_text())
    values = document["/**"]["ros__parameters"]
    values["model"]["dimensions"] = 2
    del values["initial_std"]["z"]
    values["sensors"]["wheels"]["measurement"]["use"] = ["vx", "vy"]
    values["sensors"]["imu"]["measurement"]["use"] = ["yaw", "wz"]
    path.write_text(yaml.safe_dump(document))
    return str(path)


def commands(folder: Path) -> None:
    random, period = np.random.default_rng(0), SECOND // ODOMETRY_RATE
    steps = range(60 * ODOMETRY_RATE)
    log = write_log(folder / "log", [s for i in steps for s in ground_robot(i, 1000 * SECOND + i * period, random)])
    table("command", "from an empty cache", "warm", "ratio")
    cold_and_warm("`demo` of the README's example", "demo", "examples/swing/swing.yaml", "--out", folder / "demo")
    arguments = log, "--out", folder / "out", "--overwrite"
    label = f"`replay` of 60 s of a ground robot in 3-D, {2 * ODOMETRY_RATE} messages a second"
    cold_and_warm(label, "replay", "config/jackal.yaml", *arguments)
    cold_and_warm("the same on flat ground", "replay", write_flat(folder / "flat.yaml"), *arguments)


def nodes(folder: Path) -> None:
    if not importlib.util.find_spec("rclpy"):
        print("The nodes are skipped: rclpy is not installed.")
        return
    import rclpy

    stay_local()
    rclpy.init()
    table("live node, from an empty cache", "result")
    live_ground_robot()
    live_inertial(folder)


def main() -> None:
    os.environ.pop("OBSERVER_NODES_UNCOMPILED", None)
    with tempfile.TemporaryDirectory() as name:
        for part in (commands, nodes):
            part(Path(name))
            print()


if __name__ == "__main__":
    main()
