"""Run the observer over recordings: bags, or folders of CSV files. Needs no ROS.

Each LOG is a run of its own. With several, each has its results in a folder inside DIR.
"""

import argparse
import atexit
import contextlib
import gc
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from observer_nodes.cli import BAD_INPUT, MISSED
from observer_nodes.cli.arguments import add_config, add_logs, add_truth, not_negative, read_remaps, read_settings
from observer_nodes.compiler.early import starting_at_once
from observer_nodes.errors import InputError
from observer_nodes.logs.opening import name_logs
from observer_nodes.logs.results import staged
from observer_nodes.problem import Problem
from observer_nodes.report.junit import junit_xml
from observer_nodes.report.metrics import describe_error, describe_smoothing, fault_warnings
from observer_nodes.runs.replay import RESULTS, ReplayOptions, describe_channel, replay_into
from observer_nodes.runs.replay_many import replay_many


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser)
    add_logs(parser)
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="where to write the results")
    parser.add_argument("--overwrite", action="store_true", help="replace earlier results in DIR")
    parser.add_argument("--tum", action="store_true", help="also write trajectory.tum, for evo")
    parser.add_argument("--bag", action="store_true", help="also write the estimates as a ROS 2 bag")
    parser.add_argument(
        "--rate",
        type=not_negative,
        default=0.0,
        metavar="HZ",
        help="write rows at this rate, as node.rate would publish them; default: one for each sensor's sample",
    )
    parser.add_argument(
        "--smooth", action="store_true", help="also write smoothed.csv: each row again, from the whole recording"
    )
    add_truth(parser)
    parser.add_argument(
        "--max-rmse", type=not_negative, metavar="E", help="exit with 1 above this error, and write junit.xml"
    )


def execute(options: argparse.Namespace) -> int:
    if not options.truth and (options.max_rmse is not None or options.truth_fields or options.settle):
        raise InputError("--max-rmse, --truth-fields and --settle need --truth TOPIC, the topic of the true state.")
    problem, logs = Problem(read_settings(options)), name_logs(options.logs, taken=RESULTS)
    chosen = ReplayOptions(
        remap=read_remaps(options),
        time_unit=options.time_unit,
        truth=options.truth,
        truth_fields=options.truth_fields,
        settle=options.settle,
        max_rmse=options.max_rmse,
        tum=options.tum,
        bag=options.bag,
        rate=options.rate,
        smooth=options.smooth,
    )
    results = [f"{name}/{result}" for name in logs if len(logs) > 1 for result in RESULTS] + list(RESULTS)
    with (
        _sparing_the_collector(),
        staged(options.out, results, options.overwrite, options.logs) as folder,
        starting_at_once(),
    ):
        if len(logs) > 1:
            summaries = replay_many(problem, logs, chosen, folder, _show)
        else:
            summaries = [replay_into(problem, next(iter(logs.values())), chosen, folder)]
            _show(summaries[0])
        if options.max_rmse is not None:
            (folder / "junit.xml").write_bytes(junit_xml(options.config.stem, summaries))
    print(f"The results are in {options.out}.")
    if any("error" in summary for summary in summaries):
        return BAD_INPUT
    return MISSED if options.max_rmse is not None and not all(s["truth"]["passed"] for s in summaries) else 0


def _show(summary: Mapping[str, Any]) -> None:
    if "error" in summary:
        print(f"error: {summary['error']}", file=sys.stderr)
        return
    final, seconds = summary["final"], summary["last_stamp"] - summary["first_stamp"]
    lines = [describe_channel(name, channel) for name, channel in summary["channels"].items()]
    lines.append(f"At the end, {final['status']}: {', '.join(f'{k} = {v:.5g}' for k, v in final['state'].items())}")
    lines += fault_warnings(summary)
    if (excitation := summary["excitation"])["warning"]:
        lines.append(
            f"{excitation['poor_fraction']:.1%} of the estimates are poorly excited. {excitation['warning']}"
        )
    if summary["truth"]:
        lines.append(describe_error(summary["truth"]))
    if "smoothed" in summary:
        lines.append(describe_smoothing(summary))
    print(f"{summary['log']}: {summary['estimates']} estimates over {seconds:.1f} s", *lines, sep="\n  ")


@contextlib.contextmanager
def _sparing_the_collector() -> Iterator[None]:
    """It would spend a sixth of the time on messages that hold no cycle and, at exit, on numba's objects."""
    thresholds = gc.get_threshold()
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)
