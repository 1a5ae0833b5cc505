"""An experiment on a simulated plant, to the written constants: ros2 launch observer_nodes experiment.launch.py"""

from pathlib import Path

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import SetParameter

HERE = Path(__file__).parent


def generate_launch_description():
    default = HERE.parent / "config" / "tank_experiment.yaml"
    return LaunchDescription(
        [
            DeclareLaunchArgument("config", default_value=str(default), description="The settings file."),
            DeclareLaunchArgument("speed", default_value="10.0", description="Of the clock. A motor needs 1.0."),
            SetParameter("use_sim_time", True),
            SetParameter("simulation.real_time_factor", LaunchConfiguration("speed")),
            IncludeLaunchDescription(PythonLaunchDescriptionSource(str(HERE / "demo.launch.py"))),
        ]
    )
