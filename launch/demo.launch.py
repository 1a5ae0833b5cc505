"""The simulator, the observer and the planner, in real time: ros2 launch observer_nodes demo.launch.py"""

from pathlib import Path

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, SetEnvironmentVariable, Shutdown
from launch.conditions import IfCondition
from launch.substitutions import EnvironmentVariable, LaunchConfiguration
from launch_ros.actions import Node

CONFIG = Path(__file__).parents[1] / "config"
UNCOMPILED = "OBSERVER_NODES_UNCOMPILED"


def generate_launch_description():
    shared = {"package": "observer_nodes", "parameters": [{"config": LaunchConfiguration("config")}]}
    return LaunchDescription(
        [
            DeclareLaunchArgument(
                "config", default_value=str(CONFIG / "active_search.yaml"), description="The settings file."
            ),
            DeclareLaunchArgument("sensing", default_value="true", description="False if it has no planner."),
            DeclareLaunchArgument("navigation", default_value="false", description="True if it has that section."),
            DeclareLaunchArgument("rviz", default_value="false", description="Also start RViz."),
            # Late estimates would steer the vehicle elsewhere, so with a planner the observers compile first.
            SetEnvironmentVariable(
                UNCOMPILED,
                EnvironmentVariable(UNCOMPILED, default_value="0"),
                condition=IfCondition(LaunchConfiguration("sensing")),
            ),
            Node(executable="simulator", output="screen", on_exit=Shutdown(), **shared),
            Node(executable="observer", output="screen", on_exit=Shutdown(), **shared),
            *(
                Node(
                    executable=name,
                    output="screen",
                    on_exit=Shutdown(),
                    condition=IfCondition(LaunchConfiguration(name)),
                    **shared,
                )
                for name in ("navigation", "sensing")
            ),
            Node(
                package="rviz2",
                executable="rviz2",
                arguments=["-d", str(CONFIG / "active_search.rviz")],
                condition=IfCondition(LaunchConfiguration("rviz")),
            ),
        ]
    )
