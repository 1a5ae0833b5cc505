"""What pip installs, beyond pyproject.toml. colcon reads CMakeLists.txt instead."""

from setuptools import find_packages, setup

RUN = [
    "rclpy",
    "rmw-fastrtps-cpp",
    "diagnostic-msgs",
    "geometry-msgs",
    "nav-msgs",
    "sensor-msgs",
    "std-msgs",
    "std-srvs",
    "trajectory-msgs",
    "visualization-msgs",
]
BUILD = [
    "ament-cmake",
    "ament-cmake-include-directories",
    "ament-cmake-python",
    "ament-cmake-ros",
    "ament-package",
    "rosidl-core-generators",
    "rosidl-default-generators",
]
# Each distribution's message generators need a few more than their wheels declare.
KILTED_BUILD = ["ament-cmake-ros-core"]
JAZZY_BUILD = ["ament-cmake-gmock", "ament-cmake-gtest", "ament-cmake-pytest", "python-cmake-module"]
COLCON = ["colcon-ros", "colcon-library-path", "colcon-output"]


def wheels(distribution: str, packages: list[str]) -> list[str]:
    """Return the community's builds of ROS 2 packages, on the one platform that they exist for."""
    platform = "sys_platform == 'linux' and platform_machine == 'x86_64' and python_version < '3.14'"
    return [f"ros-{distribution}-{package}; {platform}" for package in packages]


setup(
    # config/ goes inside the package, so that the demo runs outside the checkout.
    packages=[*find_packages(include=["observer_nodes*"]), "observer_nodes.config"],
    package_dir={"observer_nodes": "observer_nodes", "observer_nodes.config": "config"},
    package_data={"observer_nodes.config": ["*.*"]},
    extras_require={
        "ros": wheels("kilted", RUN),
        "ros-jazzy": wheels("jazzy", RUN),
        "matlab": ["scipy>=1.8"],
        "px4": ["pyulog>=1.0"],
        "design": ["cvxpy>=1.4"],
        "physics": ["rotorpy>=3.0"],
        "cluster": ["distributed>=2024.1"],
        # The rest serve the Makefile.
        "build": wheels("kilted", BUILD + KILTED_BUILD) + COLCON,
        "build-jazzy": wheels("jazzy", BUILD + JAZZY_BUILD) + COLCON,
        "test": [
            "filterpy",
            "hypothesis",
            "pandas",
            "pyproj",
            "pytest",
            "pytest-rerunfailures",
            "pytest-xdist",
            "pyulog",
            "scipy",
            "vqf",
        ],
        "evo": ["evo"],  # an independent reader of our trajectories
        "bench": ["casadi", "gtsam"],
        "lint": ["import-linter>=2.18", "mypy", "ruff", "types-PyYAML", "types-tqdm"],
    },
)
