"""Where Gazebo is, and the network of its own in which it runs here."""

import functools
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

# Gazebo's transport finds its peers by multicast, which then reaches nothing but the loopback.
_NETWORK = 'ip link set lo up multicast on && ip route add 224.0.0.0/4 dev lo && exec "$@"'
ISOLATED = ["unshare", "--map-root-user", "--net", "sh", "-c", _NETWORK, "sh"]
ENVIRONMENT = {
    "GZ_IP": "127.0.0.1",
    "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
    "FASTDDS_BUILTIN_TRANSPORTS": "UDPv4",  # shared memory would reach out of the network
}


@functools.cache
def transport_python() -> str:
    """Return the Python that has `gz.transport`: the one beside `gz`, as conda has it, or else this one."""
    for python in (str(Path(shutil.which("gz") or "gz").with_name("python3")), sys.executable):
        if _succeeds(python, "-I", "-c", "import gz.transport"):
            return python
    return ""


def lack() -> str:
    """Return why Gazebo cannot run here, or nothing."""
    if not shutil.which("gz"):
        return "Gazebo is not installed: see docs/gazebo.md"
    if not transport_python():
        return "Gazebo is not installed with the Python module gz.transport: see docs/gazebo.md"
    return (
        "" if _succeeds(*ISOLATED, "true") else "Gazebo needs a network namespace, which `unshare` cannot make here"
    )


def _succeeds(*command: str) -> bool:
    return (
        bool(shutil.which(command[0])) and not subprocess.run(command, capture_output=True, check=False).returncode
    )


def trial(seed: int, folder: Path, is_upset: bool = False) -> dict:
    """Return the score of one run. The folder gets its log."""
    command = [
        *ISOLATED,
        sys.executable,
        "-m",
        "studies.gazebo.trial",
        str(seed),
        str(folder),
        *["upset"] * is_upset,
    ]
    root, environment = Path(__file__).parents[2], os.environ | ENVIRONMENT
    done = subprocess.run(command, cwd=root, env=environment, capture_output=True, text=True, check=False)
    if done.returncode:
        raise RuntimeError(
            done.stderr + "".join(path.read_text(errors="replace") for path in folder.glob("log.txt"))
        )
    return json.loads(done.stdout)
