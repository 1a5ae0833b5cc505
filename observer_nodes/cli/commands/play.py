"""Publish a recording on its topics, with /clock, to test live nodes. Needs ROS 2, and not rosbag2."""

import argparse
from pathlib import Path

from observer_nodes.cli.arguments import add_remap, add_time_unit, not_negative, read_remaps
from observer_nodes.errors import InputError
from observer_nodes.logs import open_log
from observer_nodes.ros import require_ros

_RATES = 1e-3, 1e6


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("log", metavar="LOG", type=Path, help="a bag, or a folder of CSV files")
    add("--rate", type=not_negative, default=1.0, metavar="R", help="times real time; default: 1")
    add("--loop", action="store_true", help="start again at the end, until Ctrl-C")
    add("--wait", type=not_negative, default=5.0, metavar="SECONDS", help="at most, for a subscriber; default: 5")
    add("--topic", action="append", default=[], help="play this topic; default: all")
    add("--type", action="append", default=[], metavar="TOPIC=TYPE", help="publish a topic as this message type")
    add_remap(parser)
    add_time_unit(parser)


def execute(options: argparse.Namespace) -> int:
    if not _RATES[0] <= options.rate <= _RATES[1]:
        raise InputError(f"--rate {options.rate:g}: must be from {_RATES[0]:g} to {_RATES[1]:g}.")
    if bad := [rule for rule in options.type if rule.count("=") != 1]:
        raise InputError(f"--type {bad[0]}: expected TOPIC=TYPE, such as range=sensor_msgs/msg/Range.")
    remaps = read_remaps(options)
    with open_log(options.log, options.time_unit) as log:
        require_ros()
        from observer_nodes.ros.common import executor, process
        from observer_nodes.ros.player import node as player_node
        from observer_nodes.ros.player import recorded

        messages = recorded.Recorded(log, options.topic, dict(rule.split("=") for rule in options.type))
        return process.main(
            lambda: player_node.PlayerNode(log, messages, options.rate, options.wait, options.loop),
            process.remap_arguments(remaps),
            executor.LeanExecutor,
        )
