"""An observer on a robot: ros2 launch observer_nodes observer.launch.py config:=FILE"""

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node


def generate_launch_description():
    return LaunchDescription(
        [
            DeclareLaunchArgument("config", description="The settings file."),
            DeclareLaunchArgument("namespace", default_value="", description="Of the nodes and relative topics."),
            DeclareLaunchArgument("sensing", default_value="false", description="Also run the planner."),
            DeclareLaunchArgument(
                "navigation",
                default_value="false",
                description="Also run the observer of the section `navigation`.",
            ),
            DeclareLaunchArgument(
                "command_topic",
                default_value="~/command",
                description="For position and velocity, such as /mavros/setpoint_trajectory/local.",
            ),
            DeclareLaunchArgument(
                "setpoint_topic",
                default_value="~/setpoint",
                description="For the position alone, such as /mavros/setpoint_position/local.",
            ),
            DeclareLaunchArgument("use_sim_time", default_value="", description="By default as in the settings."),
            OpaqueFunction(function=nodes),
        ]
    )


def nodes(context):
    # The nodes read the file themselves, as the commands do. ROS's own reader is stricter, and says less.
    parameters = {"config": LaunchConfiguration("config")}
    if LaunchConfiguration("use_sim_time").perform(context):
        parameters["use_sim_time"] = IfCondition(LaunchConfiguration("use_sim_time")).evaluate(context)
    shared = {
        "package": "observer_nodes",
        "namespace": LaunchConfiguration("namespace"),
        "parameters": [parameters],
        "output": "screen",
    }
    observers = ["observer", *["navigation"] * IfCondition(LaunchConfiguration("navigation")).evaluate(context)]
    if not IfCondition(LaunchConfiguration("sensing")).evaluate(context):
        return [Node(executable=name, on_exit=Shutdown(), **shared) for name in observers]
    # If an observer dies, the sensing node must live on to bring the vehicle to a hold.
    remappings = [(f"~/{name}", LaunchConfiguration(f"{name}_topic")) for name in ("command", "setpoint")]
    return [
        *(Node(executable=name, **shared) for name in observers),
        Node(executable="sensing", remappings=remappings, **shared),
    ]
