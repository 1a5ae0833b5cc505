"""A robot's package compiles its settings when colcon builds it, and the node needs no compile after that."""

import os
import shutil

import pytest
from ros_observer import Observer

MANIFEST = """<package format="3">
  <name>my_robot</name><version>1.0.0</version><description>A robot</description><license>MIT</license>
  <maintainer email="me@example.com">Me</maintainer>
  <buildtool_depend>ament_cmake</buildtool_depend><depend>observer_nodes</depend>
  <export><build_type>ament_cmake</build_type></export>
</package>"""
RECIPE = """cmake_minimum_required(VERSION 3.21)
project(my_robot)
find_package(ament_cmake REQUIRED)
find_package(observer_nodes REQUIRED)
observer_nodes_compile_settings(config/robot.yaml GENERIC)
install(DIRECTORY config DESTINATION share/${PROJECT_NAME})
ament_package()
"""
MODEL = """from observer_nodes import Model
model = Model("level")
model.measurement("gauge", model.unknown("x", initial=0.0, std=1.0))
"""
SETTINGS = """model: {type: "level.py:model"}
observer: ekf
sensors:
  gauge: {topic: fix, type: geometry_msgs/PointStamped, fields: [point.x], std: 1, reliability: reliable}
"""


def build(ros, settings):
    """Return colcon's process, when it has ended."""
    package = ros.folder / "src" / "my_robot"
    (package / "config").mkdir(parents=True)
    files = {
        "package.xml": MANIFEST,
        "CMakeLists.txt": RECIPE,
        "config/level.py": MODEL,
        "config/robot.yaml": settings,
    }
    for name, text in files.items():
        (package / name).write_text(text)
    process = ros.python("-m", "colcon", "build", "--base-paths", "src", env={"MAKEFLAGS": ""})
    process.wait()
    return process


def test_a_node_finds_the_code_of_a_package_that_has_been_moved(ros, prefix, tmp_path):
    assert (process := build(ros, SETTINGS)).wait() == 0, process.output
    moved = (tmp_path / "install" / "my_robot").rename(tmp_path / "robot")
    for folder in ("src", "build"):
        shutil.rmtree(tmp_path / folder)
    assert len(list(moved.glob("share/my_robot/observer_nodes_cache/*.generic.kernel"))) == 1
    environment = {
        "AMENT_PREFIX_PATH": os.pathsep.join([str(moved), os.environ["AMENT_PREFIX_PATH"]]),
        "OBSERVER_NODES_CACHE": str(tmp_path / "cache"),
    }
    observer = Observer.run(ros, config=moved / "share/my_robot/config/robot.yaml", env=environment)
    observer.send([(1, [4.0])])
    assert observer.states[0] == pytest.approx([2.0])  # halfway from the guess, which is as sure
    assert "Compiling" not in observer.process.output and not (tmp_path / "cache").exists()


def test_a_wrong_setting_stops_the_build(ros, prefix):
    process = build(ros, SETTINGS.replace("ekf", "ekff"))
    assert process.wait() != 0 and "Did you mean 'ekf'" in process.output
