"""Fit a model's parameters to recordings, with their standard deviations. Needs no ROS.

It writes identified.yaml, summary.json and report.html.
"""

import argparse
from pathlib import Path

from observer_nodes.cli.arguments import add_config, add_logs, read_remaps, read_settings
from observer_nodes.cli.trials import add_hold_out, name_list
from observer_nodes.tuning.identifying.identify import RESULTS, identify
from observer_nodes.tuning.identifying.page import describe


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser)
    add_logs(parser)
    parser.add_argument(
        "--out", type=Path, default=Path("out/identify"), metavar="DIR", help="default: out/identify"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace earlier results in DIR")
    add_hold_out(parser, "run freely on these; default: on the fitted logs")
    parser.add_argument(
        "--fit",
        type=name_list,
        default=[],
        metavar="NAME,...",
        help="parameters, tables, or patterns such as k*; default: all",
    )


def execute(options: argparse.Namespace) -> int:
    summary = identify(
        read_settings(options),
        *options.logs,
        hold_out=options.hold_out,
        fit=options.fit,
        out=options.out,
        remap=read_remaps(options),
        time_unit=options.time_unit,
        overwrite=options.overwrite,
    )
    print(describe(summary), f"Wrote {', '.join(RESULTS)} in {options.out}.", sep="\n\n")
    return 0
