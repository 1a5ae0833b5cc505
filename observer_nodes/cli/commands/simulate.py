"""Run the settings' scenario many times from seeded random starts. Needs no ROS."""

import argparse
import json
from pathlib import Path

from tqdm import tqdm

from observer_nodes.cache import write_atomically
from observer_nodes.cli.arguments import add_config, read_settings, whole_number
from observer_nodes.simulation.monte_carlo import score_runs, summarise


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser)
    parser.add_argument("--runs", type=whole_number(1), default=20, metavar="N", help="default: 20")
    parser.add_argument("--seed", type=whole_number(0), default=0, metavar="S", help="default: 0")
    parser.add_argument("--jobs", type=whole_number(1), default=0, metavar="N", help="default: all cores")
    parser.add_argument("--out", type=Path, metavar="DIR", help="where to write summary.json")


def execute(options: argparse.Namespace) -> int:
    settings = read_settings(options)
    if options.out:
        options.out.mkdir(parents=True, exist_ok=True)
    scores = score_runs(settings, options.runs, options.seed, options.jobs)
    summary = summarise(list(tqdm(scores, total=options.runs, unit="run", delay=1, disable=None)), options.seed)
    if options.out:
        write_atomically(options.out / "summary.json", json.dumps(summary, indent=2).encode())
    median = summary["median_time_to_converge"]
    print(
        f"{summary['converged']} of {summary['runs']} runs converged to within {settings.simulation.tolerance:g}"
        + ("." if median is None else f", in a median of {median:.3g} s.")
    )
    return 0
