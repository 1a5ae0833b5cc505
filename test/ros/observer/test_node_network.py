"""Two network namespaces, joined by one cable that is cut and mended.

The test runs this file in namespaces of its own. There the sensor is on one side and the node on the other.
"""

import contextlib
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from geometry_msgs.msg import PointStamped
from rclpy.qos import qos_profile_sensor_data
from ros_bench import Bench
from ros_observer import Observer, point

ISOLATED = ["unshare", "--map-root-user", "--net"]
# The two sides share their memory, and must not talk through it. Their one subnet is the cable.
ENVIRONMENT = {
    "FASTDDS_BUILTIN_TRANSPORTS": "UDPv4",
    "ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET",
    "ROS_LOCALHOST_ONLY": "0",
}
CABLE = ["ip", "link", "add", "near", "type", "veth", "peer", "name", "far"]


def test_the_node_coasts_through_a_cut_link_and_recovers(ros, tmp_path):
    if not shutil.which("unshare") or not shutil.which("ip") or ros.start(*ISOLATED, *CABLE).wait():
        pytest.skip("`unshare` cannot make network namespaces with a veth here")
    search_path = {"PYTHONPATH": os.pathsep.join(sys.path)}
    (tmp_path / "inside").mkdir()
    inside = ros.python(__file__, tmp_path / "inside", prefix=ISOLATED, env=ENVIRONMENT | search_path)
    assert inside.wait() == 0, inside.output


def ip(command, side=()):
    return subprocess.check_output([*side, "ip", *command.split()], text=True)


def lay_cable(holder):
    """Join this namespace to the holder's, and return the prefix that runs a command there."""
    beyond = ["nsenter", "--target", str(holder.pid), "--net"]
    subprocess.check_call([*CABLE, "netns", str(holder.pid)])
    for side, end, address in (((), "near", "192.0.2.1/24"), (beyond, "far", "192.0.2.2/24")):
        for command in ("link set lo up", f"address add {address} dev {end}", f"link set {end} up"):
            ip(command, side)
    # DDS lists the interfaces once, when it starts, and each end comes up in its own time.
    while not all("state UP" in shown for shown in (ip("link show near"), ip("link show far", beyond))):
        time.sleep(0.05)
    return beyond


def cut_and_mend(ros, beyond):
    settings = {"estimator.coast_after": 1.0, "sensors.fix.reliability": "best_effort"}
    observer = Observer.run(ros, settings=settings, prefix=beyond)
    sensor, start = ros.publisher(PointStamped, "/fix", qos_profile_sensor_data), time.time_ns()

    def sense():
        now = time.time_ns()
        sensor.publish(point(now, (now - start) * 1e-9))

    ros.until(lambda: len(observer.beliefs) > 20, sense)
    before = len(observer.process.output)
    ip("link set near down")
    ros.until(lambda: "/fix has had no message for" in observer.process.output[before:], sense)
    mended = time.time_ns()
    ip("link set near up")
    ros.until(lambda: sum(stamp > mended for stamp in observer.stamps) > 20, sense)
    observer.fresh_report("estimate")
    report = observer.until_counts("estimate", sense, status="tracking")
    assert "Coasting" in observer.process.output
    assert report["resets"] == 0
    assert observer.stamps == sorted(observer.stamps)
    assert observer.states[-1][0] == pytest.approx((observer.stamps[-1] - start) * 1e-9, abs=0.05)
    assert observer.process.stop() == 0


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))  # so that the bench still ends the node
    holding = ["unshare", "--net", "sh", "-c", "echo made; exec cat"]  # until its input closes
    with subprocess.Popen(holding, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        far_side = lay_cable(holder)
        with contextlib.closing(Bench(Path(sys.argv[1]))) as bench:
            cut_and_mend(bench, far_side)
