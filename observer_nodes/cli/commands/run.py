"""Run the live observer node, until Ctrl-C. Needs ROS 2."""

import argparse

from observer_nodes.cli.arguments import add_config, read_remaps, read_settings
from observer_nodes.ros import require_ros


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser)
    parser.add_argument(
        "--ros-args", nargs=argparse.REMAINDER, default=[], help="all that follows is for ROS: -r __ns:=/robot"
    )


def execute(options: argparse.Namespace) -> int:
    settings = read_settings(options)
    require_ros()
    from observer_nodes.ros import observer_node
    from observer_nodes.ros.common import process

    arguments = [*process.remap_arguments(read_remaps(options)), "--ros-args", *options.ros_args]
    return observer_node.main(arguments, settings)
