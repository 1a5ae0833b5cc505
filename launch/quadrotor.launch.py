"""A simulated quadrotor's whole search, in real time: ros2 launch observer_nodes quadrotor.launch.py"""

from pathlib import Path

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource

HERE = Path(__file__).parent


def generate_launch_description():
    default = HERE.parent / "config" / "quadrotor_search.yaml"
    return LaunchDescription(
        [
            DeclareLaunchArgument("config", default_value=str(default), description="The settings file."),
            IncludeLaunchDescription(
                PythonLaunchDescriptionSource(str(HERE / "demo.launch.py")),
                launch_arguments={"navigation": "true"}.items(),
            ),
        ]
    )
