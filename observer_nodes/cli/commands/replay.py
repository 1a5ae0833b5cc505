"""Run the observer over recordings: bags, or folders of CSV files. Needs no ROS."""

import argparse
from pathlib import Path

from observer_nodes.cli.arguments import add_config, add_logs, add_truth, read_remaps, read_settings
from observer_nodes.logs import open_log
from observer_nodes.logs.results import staged
from observer_nodes.problem import Problem
from observer_nodes.report.replay import RESULTS, Replay, ReplayOptions, describe_channel, write_summary


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser)
    add_logs(parser)
    add_truth(parser)
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="where to write the results")
    parser.add_argument("--overwrite", action="store_true", help="replace earlier results in DIR")


def execute(options: argparse.Namespace) -> int:
    problem = Problem(read_settings(options))
    chosen = ReplayOptions(
        remap=read_remaps(options), truth=options.truth, truth_fields=options.truth_fields, settle=options.settle
    )
    with (
        open_log(options.logs[0], options.time_unit) as log,
        staged(options.out, RESULTS, options.overwrite) as folder,
    ):
        summary = Replay(problem, log, chosen).run(folder)
        write_summary(folder, summary)
    print(*(describe_channel(*item) for item in summary["channels"].items()), sep="\n")
    return 0
