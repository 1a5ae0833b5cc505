"""An observer on a recording: ros2 launch observer_nodes bag.launch.py config:=FILE bag:=LOG

`observer-nodes play` publishes it, so it may be any bag or a folder of CSV files, and rosbag2 is not needed.
"""

from pathlib import Path

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, ExecuteProcess, IncludeLaunchDescription, Shutdown, TimerAction
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration
from launch_ros.substitutions import ExecutableInPackage

LONGEST_COMPILE = "600"  # s for which the player waits until the observer subscribes
LAST_MESSAGES = 2.0  # s that the observer gets for them


def generate_launch_description():
    play = [ExecutableInPackage("observer-nodes", "observer_nodes"), "play", LaunchConfiguration("bag")]
    return LaunchDescription(
        [
            DeclareLaunchArgument("config", description="The settings file."),
            DeclareLaunchArgument("bag", description="A bag, or a folder of CSV files."),
            DeclareLaunchArgument("rate", default_value="1.0", description="Times real time."),
            IncludeLaunchDescription(
                PythonLaunchDescriptionSource(str(Path(__file__).with_name("observer.launch.py"))),
                launch_arguments=[("config", LaunchConfiguration("config")), ("use_sim_time", "true")],
            ),
            ExecuteProcess(
                cmd=[*play, "--rate", LaunchConfiguration("rate"), "--wait", LONGEST_COMPILE],
                name="player",
                output="screen",
                on_exit=TimerAction(period=LAST_MESSAGES, actions=[Shutdown()]),
            ),
        ]
    )
