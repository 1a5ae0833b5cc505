"""Run the settings' scenario many times from seeded random starts. Needs no ROS."""

import argparse

from observer_nodes.cli import MISSED
from observer_nodes.cli.arguments import add_config, not_negative, read_settings
from observer_nodes.cli.trials import add_runs, add_workers, read_workers, results_folder
from observer_nodes.compiler.early import repeatable, starting_at_once
from observer_nodes.report.simulate_page import describe, flight_findings
from observer_nodes.runs.simulate import RESULTS, simulate


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser)
    add_runs(parser)
    parser.add_argument(
        "--min-converged", type=_fraction, metavar="FRACTION", help="exit with 1 if less of the runs converge"
    )
    add_workers(parser)


def execute(options: argparse.Namespace) -> int:
    settings, workers = read_settings(options), read_workers(options)
    with results_folder(options, RESULTS) as folder, starting_at_once():
        summary = repeatable(
            lambda: simulate(settings, options.runs, options.seed, workers, folder, options.min_converged)
        )
    print(describe(summary, settings.simulation.tolerance))
    for finding in flight_findings(settings, summary["scores"]):
        print(finding.text)
    if options.out:
        print(f"The results are in {options.out}.")
    return MISSED if summary["passed"] is False else 0


def _fraction(text: str) -> float:
    if not_negative(text) > 1:
        raise argparse.ArgumentTypeError(f"{text!r}: expected a fraction from 0 to 1, such as 0.95")
    return float(text)
