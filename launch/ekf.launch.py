"""Run a parameter file of robot_localization: ros2 launch observer_nodes ekf.launch.py config:=FILE"""

from pathlib import Path

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

from observer_nodes.tuning.robot_localization.parameters import choose, read_filters


def generate_launch_description():
    return LaunchDescription(
        [
            DeclareLaunchArgument("config", description="The parameter file of robot_localization."),
            DeclareLaunchArgument("node", default_value="", description="One of its filters. By default all."),
            DeclareLaunchArgument("namespace", default_value="", description="Of the nodes and relative topics."),
            DeclareLaunchArgument("fix", default_value="gps/fix", description="The topic of a NavSatFix."),
            DeclareLaunchArgument("use_sim_time", default_value="", description="By default as in the file."),
            DeclareLaunchArgument("autostart", default_value="", description="False for a lifecycle manager."),
            OpaqueFunction(function=nodes),
        ]
    )


def nodes(context):
    """Of a map's filter and the odometry's, the first publishes odometry/filtered, and the other odometry/local.

    If the first reads odometry/filtered, that is the other's, and the first publishes odometry/global.
    """
    given = context.launch_configurations
    config = Path(given["config"]).expanduser()
    filters, _ = read_filters(config)
    chosen = [choose(filters, given["node"])] if given["node"] else filters
    if len({each.is_global for each in chosen}) < len(chosen):
        raise ValueError(
            f"{config} has the filters {', '.join(f.node for f in filters)}. Pick one with node:=NAME."
        )
    flags = {"use_sim_time": "use_sim_time", "node.autostart": "autostart"}
    shared = {
        key: IfCondition(LaunchConfiguration(name)).evaluate(context) for key, name in flags.items() if given[name]
    }
    is_chained = len(chosen) > 1 and "odometry/filtered" in chosen[0].topics
    outputs = ("odometry/global", "odometry/filtered") if is_chained else ("odometry/filtered", "odometry/local")
    return [
        Node(
            package="observer_nodes",
            executable="ekf_node",
            name=each.node.rpartition("/")[2].strip("*") or "ekf_filter_node",
            namespace=given["namespace"] or each.node.rpartition("/")[0].strip("*/"),
            parameters=[{"config": str(config), "filter": each.node, "node.odometry_topic": output, **shared}],
            remappings=[("gps/fix", given["fix"])],
            output="screen",
            on_exit=Shutdown(),
        )
        for each, output in zip(chosen, outputs, strict=False)
    ]
