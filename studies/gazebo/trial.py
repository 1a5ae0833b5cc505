"""One run of the search, in the network that it is started in: python -m studies.gazebo.trial SEED FOLDER [upset]

It prints its score as JSON. With `upset`, the world is paused on the way, and reset once the beacon is found.
"""

import contextlib
import importlib.util
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import rclpy
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import Imu, MagneticField, NavSatFix
from std_msgs.msg import Float64MultiArray
from std_srvs.srv import SetBool

from observer_nodes import Status, load_settings
from observer_nodes.numerics.rotations import euler_angles
from observer_nodes.problem import Problem
from observer_nodes.ros.common.messages import decode_belief, from_time

ROOT = Path(__file__).resolve().parents[2]
FILES = ROOT / "config" / "gazebo"
_LONGEST = 90.0  # s of simulated time for a search
_PATIENCE = 120.0  # s for anything to happen
_PAUSE = 4.0  # s, which is beyond estimator.coast_after
_FLOOR = 0.01  # m and rad, for the interpolation of the truth


def write_world(seed: int, folder: Path) -> tuple[Path, np.ndarray]:
    """Put the rover and the beacon anywhere, at least 4 m apart. Return the file, and where the beacon is."""
    random, tree = np.random.default_rng(seed), ElementTree.parse(FILES / "world.sdf")
    rover = beacon = np.zeros(2)
    while np.linalg.norm(rover - beacon) < 4:
        rover, beacon = random.uniform(-6.5, 6.5, (2, 2))
    for name, place in (("rover", rover), ("beacon", beacon)):
        tree.find(f"world/model[@name='{name}']/pose").text = f"{place[0]} {place[1]} 0 0 0 {random.uniform(-3, 3)}"
    tree.write(folder / "world.sdf")
    return folder / "world.sdf", beacon


def commands(seed: int, world: Path, folder: Path) -> list[list[str]]:
    """Return the launch file's command, with the relay in the bridge's place, or else those of its processes."""
    relay = [sys.executable, "-m", "studies.gazebo.relay"]
    if importlib.util.find_spec("launch_ros") and shutil.which("ros2"):
        program = folder / "lib/ros_gz_bridge/parameter_bridge"
        marker = folder / "share/ament_index/resource_index/packages/ros_gz_bridge"
        for path, text in ((marker, ""), (program, f'#!/bin/sh\nexec {" ".join(relay)} "$@"\n')):
            path.parent.mkdir(parents=True)
            path.write_text(text)
        program.chmod(0o755)
        os.environ["AMENT_PREFIX_PATH"] = f"{folder}{os.pathsep}{os.environ['AMENT_PREFIX_PATH']}"
        return [
            [
                "ros2",
                "launch",
                "observer_nodes",
                "gazebo.launch.py",
                "gui:=false",
                f"world:={world}",
                f"seed:={seed}",
            ]
        ]
    nodes = dict.fromkeys(("navigation", "observer", "sensing"), f"config:={FILES / 'search.yaml'}")
    return [
        ["gz", "sim", "-r", "-s", "--seed", str(seed), str(world)],
        [*relay, "--ros-args", "-p", f"config_file:={FILES / 'bridge.yaml'}"],
        *(
            [sys.executable, "-m", f"observer_nodes.ros.{name}_node", "--ros-args", "-p", parameter]
            for name, parameter in {**nodes, "radio": f"seed:={seed}"}.items()
        ),
    ]


def control(request: str) -> None:
    types = "--reqtype", "gz.msgs.WorldControl", "--reptype", "gz.msgs.Boolean"
    command = ["gz", "service", "-s", "/world/field/control", *types, "--timeout", "30000", "--req", request]
    subprocess.run(command, check=True, capture_output=True)


class Watcher:
    """Keeps the truth and the rover's estimates, each in a new list whenever time has gone back."""

    def __init__(self, processes: list[subprocess.Popen]) -> None:
        self._node, self._processes = rclpy.create_node("watcher"), processes
        self._settings = load_settings(FILES / "search.yaml")
        self._names = Problem(self._settings.of_navigation()).description.state_names
        self.truths, self.estimates, self.found, self.last = [[]], [[]], [], {}
        self._node.create_subscription(Odometry, "truth/rover", self._see_truth, 100)
        self._node.create_subscription(Float64MultiArray, "navigation/belief", self._see_estimate, 100)
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self._node.create_subscription(PoseWithCovarianceStamped, "sensing/found", self._see_found, latched)
        for topic, kind in (("imu", Imu), ("fix", NavSatFix), ("mag", MagneticField), ("odom", Odometry)):
            self._node.create_subscription(kind, topic, self._keeper(topic), 1)

    @property
    def now(self) -> float:
        return self.truths[-1][-1][0] if self.truths[-1] else 0.0

    @property
    def is_moving(self) -> bool:
        return "odom" in self.last and abs(self.last["odom"].twist.twist.linear.x) > 0.1

    def until(self, condition) -> None:
        deadline = time.monotonic() + _PATIENCE
        while not condition():
            if time.monotonic() > deadline or any(each.poll() is not None for each in self._processes):
                raise RuntimeError("Timed out, or a process has ended.")
            rclpy.spin_once(self._node, timeout_sec=0.05)

    def search(self, beacon: np.ndarray) -> dict:
        """Wait for the report of the beacon since the last reset, and score the run so far."""
        self.until(lambda: self.is_moving)
        start = self.now
        self.until(lambda: self.found or self.now > start + _LONGEST)
        end = self.now
        self.until(lambda: self.now > end + 2)  # in which it brakes
        truth, rows = np.array(self.truths[-1]), np.array(self.estimates[-1])
        rows = rows[(rows[:, 0] >= truth[0, 0]) & (rows[:, 0] <= truth[-1, 0])]
        truth[:, 3] = np.unwrap(truth[:, 3])
        errors = rows[:, 1:4] - np.column_stack([np.interp(rows[:, 0], truth[:, 0], part) for part in truth.T[1:]])
        errors[:, 2] = np.angle(np.exp(1j * errors[:, 2]))
        is_tracking, fence = rows[:, 7] == Status.TRACKING, self._settings.sensing["fence"]
        low, high = np.transpose([fence["x"], fence["y"]])
        return {
            "seconds": end - start,
            "miss": float(np.linalg.norm(self.found[-1] - beacon)) if self.found else None,
            "fence_margin": min((truth[:, 1:3] - low).min(), (high - truth[:, 1:3]).min()),
            "rows": len(rows),
            "rmse": np.sqrt(np.mean(np.sum(errors[is_tracking, :2] ** 2, axis=1))),
            "tracking": is_tracking.mean(),
            "misleading": np.mean(is_tracking & (np.abs(errors) > 3 * rows[:, 4:7] + _FLOOR).any(axis=1)),
            "resets": rows[-1, 8] - rows[0, 8],
        }

    def search_again(self) -> None:
        """The planner holds once it has found the beacon, until it is enabled anew."""
        self.until(lambda: self.now > 1)
        self.found.clear()
        client = self._node.create_client(SetBool, "sensing/enable")
        self.until(client.service_is_ready)
        self.until(client.call_async(SetBool.Request(data=True)).done)

    def messages(self) -> dict:
        """What the relay has made of Gazebo's."""
        imu, fix, field = self.last["imu"], self.last["fix"], self.last["mag"].magnetic_field
        covariances = imu.orientation_covariance, fix.position_covariance, self.last["odom"].twist.covariance
        return {
            "frames": [imu.header.frame_id, fix.header.frame_id],
            "has_covariance": any(each.any() for each in covariances),
            "field": float(np.linalg.norm([field.x, field.y, field.z])),
        }

    def _keeper(self, topic: str):
        return lambda message: self.last.update({topic: message})

    def _see_truth(self, message: Odometry) -> None:
        place, turn = message.pose.pose.position, message.pose.pose.orientation
        yaw = euler_angles((turn.x, turn.y, turn.z, turn.w))[2]
        _keep(self.truths, [from_time(message.header.stamp) * 1e-9, place.x, place.y, yaw])

    def _see_estimate(self, message: Float64MultiArray) -> None:
        belief = decode_belief(message, self._names)
        std, resets = np.sqrt(belief.covariance.diagonal()), message.data[3]
        _keep(self.estimates, [belief.stamp * 1e-9, *belief.state[:3], *std[:3], belief.status, resets])

    def _see_found(self, message: PoseWithCovarianceStamped) -> None:
        self.found.append(np.array([message.pose.pose.position.x, message.pose.pose.position.y]))


def _keep(lists: list[list], row: list) -> None:
    if lists[-1] and row[0] < lists[-1][-1][0] - 1:
        lists.append([])
    lists[-1].append(row)


def run(watcher: Watcher, beacon: np.ndarray, is_upset: bool) -> dict:
    if is_upset:
        watcher.until(lambda: watcher.is_moving)
        control("pause: true")
        end = time.monotonic() + _PAUSE
        watcher.until(lambda: time.monotonic() > end)
        control("pause: false")
    result = watcher.search(beacon) | watcher.messages()
    if is_upset:
        control("reset: {all: true}")
        watcher.until(lambda: len(watcher.truths) > 1 and len(watcher.estimates) > 1)
        watcher.search_again()
        result["after_reset"] = watcher.search(beacon)
    return result


def _end(process: subprocess.Popen) -> None:
    for number in (signal.SIGINT, signal.SIGKILL):
        with contextlib.suppress(ProcessLookupError, subprocess.TimeoutExpired):
            os.killpg(process.pid, number)
            process.wait(15)


def main(seed: int, folder: Path, is_upset: bool) -> None:
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))  # so that the processes are still ended
    world, beacon = write_world(seed, folder)
    os.environ |= {"ROS_LOG_DIR": str(folder), "GZ_HOMEDIR": str(folder)}
    check = [sys.executable, "-m", "observer_nodes", "check", FILES / "search.yaml"]
    subprocess.run(check, stdout=subprocess.DEVNULL, check=True)  # which compiles while Gazebo takes no time
    with contextlib.ExitStack() as cleanup:
        log, processes = cleanup.enter_context((folder / "log.txt").open("w")), []
        for command in commands(seed, world, folder):
            processes.append(subprocess.Popen(command, stdout=log, stderr=log, cwd=ROOT, start_new_session=True))
            cleanup.callback(_end, processes[-1])
        rclpy.init(signal_handler_options=rclpy.SignalHandlerOptions.NO)
        print(json.dumps(run(Watcher(processes), beacon, is_upset)))


if __name__ == "__main__":
    main(int(sys.argv[1]), Path(sys.argv[2]).resolve(), sys.argv[3:] == ["upset"])
