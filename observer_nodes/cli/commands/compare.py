"""Run every observer that fits the model, on logs or else on the settings' scenario. Needs no ROS."""

import argparse
from pathlib import Path

from observer_nodes.cli.arguments import add_config, add_time_unit, add_truth, read_settings
from observer_nodes.cli.trials import (
    add_runs,
    add_workers,
    name_list,
    read_log_options,
    read_workers,
    results_folder,
)
from observer_nodes.errors import InputError
from observer_nodes.logs.opening import name_logs
from observer_nodes.logs.results import write_summary
from observer_nodes.problem import Problem
from observer_nodes.runs.simulate import RESULTS
from observer_nodes.tuning.compare import Contest, compare
from observer_nodes.tuning.compare_page import describe, write_compare_page
from observer_nodes.tuning.recording import read_recordings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser)
    parser.add_argument("logs", metavar="LOG", type=Path, nargs="*", help="a bag, or a folder of CSV files")
    parser.add_argument("--observers", type=name_list, default=[], metavar="NAME,...", help="default: all")
    parser.add_argument("--no-tune", action="store_true", help="rank the observers with the file's own numbers")
    add_runs(parser)
    add_truth(parser)
    add_time_unit(parser)
    add_workers(parser)


def execute(options: argparse.Namespace) -> int:
    settings = read_settings(options)
    if not options.logs and (options.truth or options.settle):
        raise InputError("--truth and --settle are for a LOG. A scenario has its own truth.")
    with results_folder(options, RESULTS, options.logs) as folder:
        recordings = read_recordings(Problem(settings), name_logs(options.logs), read_log_options(options))
        contest = Contest(settings, recordings, options.settle, options.runs, options.seed, not options.no_tune)
        summary, firsts = compare(contest, options.observers, read_workers(options))
        if folder:
            write_compare_page(folder, summary, firsts)
            write_summary(folder, summary)
    print(describe(summary))
    if options.out:
        print(f"The results are in {options.out}.")
    return 0
