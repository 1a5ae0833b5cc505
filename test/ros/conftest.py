"""Node tests talk real DDS, on this machine only and in a domain of their own.

Take the fixture `ros`. Test modules import rclpy and message types at the top as usual: without rclpy each
module is skipped, or with OBSERVER_NODES_REQUIRE_ROS=1 fails.
"""

import fcntl
import importlib.util
import os
import shutil
import tempfile
from pathlib import Path

import pytest

REQUIRED = os.environ.get("OBSERVER_NODES_REQUIRE_ROS") == "1"


class _WithoutRos(pytest.Module):
    def collect(self):
        if REQUIRED:
            pytest.fail("rclpy is not installed, and OBSERVER_NODES_REQUIRE_ROS=1", pytrace=False)
        pytest.skip("rclpy is not installed: source ROS 2, or install the extra `ros`", allow_module_level=True)


def pytest_pycollect_makemodule(module_path, parent):
    return None if importlib.util.find_spec("rclpy") else _WithoutRos.from_parent(parent, path=module_path)


@pytest.fixture(scope="session")
def domain():
    """A domain id that no other test run holds. This process and its children use it."""
    for number in range(40, 100):
        with (Path(tempfile.gettempdir()) / f"observer_nodes_domain_{os.getuid()}_{number}").open("w") as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                continue
            with pytest.MonkeyPatch.context() as patch:
                patch.setenv("ROS_DOMAIN_ID", str(number))
                patch.setenv("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST")
                patch.delenv("ROS_STATIC_PEERS", raising=False)
                if os.environ.get("ROS_DISTRO") == "humble":
                    patch.setenv("ROS_LOCALHOST_ONLY", "1")
                yield number
            return
    pytest.fail("all DDS domains for tests are taken")


@pytest.fixture
def ros(domain, tmp_path, monkeypatch):
    """A `Bench`: a node to publish and listen with, and processes that end with the test."""
    from ros_bench import Bench

    monkeypatch.setenv("ROS_LOG_DIR", str(tmp_path / "ros_log"))
    bench = Bench(tmp_path)
    yield bench
    bench.close()


@pytest.fixture
def prefix():
    from ament_index_python import PackageNotFoundError, get_package_prefix

    try:
        return Path(get_package_prefix("observer_nodes"))
    except (PackageNotFoundError, OSError):
        pytest.skip("the package is not built: run `make test`")


@pytest.fixture
def launch(ros, prefix):
    pytest.importorskip("launch_ros")
    if not shutil.which("ros2"):
        pytest.skip("ros2cli is not installed")
    return lambda name, *arguments: ros.start("ros2", "launch", "observer_nodes", f"{name}.launch.py", *arguments)
