"""A rover's search for a beacon in Gazebo: ros2 launch observer_nodes gazebo.launch.py"""

from pathlib import Path

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, ExecuteProcess, OpaqueFunction, SetEnvironmentVariable, Shutdown
from launch.conditions import IfCondition
from launch.substitutions import EnvironmentVariable, LaunchConfiguration
from launch_ros.actions import Node

FILES = Path(__file__).parents[1] / "config" / "gazebo"
UNCOMPILED = "OBSERVER_NODES_UNCOMPILED"


def generate_launch_description():
    return LaunchDescription(
        [
            DeclareLaunchArgument("config", default_value=str(FILES / "search.yaml"), description="The settings."),
            DeclareLaunchArgument("world", default_value=str(FILES / "world.sdf"), description="Gazebo's world."),
            DeclareLaunchArgument("bridge", default_value=str(FILES / "bridge.yaml"), description="Its topics."),
            DeclareLaunchArgument("gui", default_value="true", description="False runs Gazebo without a window."),
            DeclareLaunchArgument("seed", default_value="1", description="Of the sensors' noise."),
            # Late estimates would steer the rover elsewhere, so the observers compile first.
            SetEnvironmentVariable(UNCOMPILED, EnvironmentVariable(UNCOMPILED, default_value="0")),
            OpaqueFunction(function=processes),
        ]
    )


def processes(context):
    given, shared = context.launch_configurations, {"output": "screen", "on_exit": Shutdown()}
    window = [] if IfCondition(LaunchConfiguration("gui")).evaluate(context) else ["-s"]
    settings = {"config": given["config"], "use_sim_time": True}
    return [
        ExecuteProcess(cmd=["gz", "sim", "-r", *window, "--seed", given["seed"], given["world"]], **shared),
        Node(
            package="ros_gz_bridge",
            executable="parameter_bridge",
            parameters=[{"config_file": given["bridge"]}],
            **shared,
        ),
        Node(package="observer_nodes", executable="radio", parameters=[{"seed": int(given["seed"])}], **shared),
        *(
            Node(package="observer_nodes", executable=name, parameters=[settings], **shared)
            for name in ("navigation", "observer", "sensing")
        ),
    ]
