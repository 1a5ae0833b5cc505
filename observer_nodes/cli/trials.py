"""Arguments of the commands that run many trials."""

import argparse
import contextlib
from collections.abc import Sequence
from pathlib import Path

from observer_nodes.cli.arguments import read_remaps, whole_number
from observer_nodes.errors import InputError
from observer_nodes.logs.results import staged
from observer_nodes.runs.replay import ReplayOptions
from observer_nodes.simulation.workers import Workers

MOST_RUNS = 100_000


def add_workers(parser: argparse.ArgumentParser) -> None:
    """Add `--jobs` and `--scheduler`."""
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--jobs", type=whole_number(1), default=0, metavar="N", help="processes; default: all cores")
    where.add_argument("--scheduler", default="", metavar="ADDRESS", help="use a Dask cluster: tcp://host:8786")


def read_workers(options: argparse.Namespace) -> Workers:
    return Workers(options.jobs, options.scheduler)


def add_runs(parser: argparse.ArgumentParser) -> None:
    """Add `--runs`, `--seed`, `--out` and `--overwrite`."""
    parser.add_argument("--runs", type=_runs, default=20, metavar="N", help="of the scenario; default: 20")
    parser.add_argument("--seed", type=whole_number(0), default=0, metavar="S", help="default: 0")
    parser.add_argument("--out", type=Path, metavar="DIR", help="where to write summary.json and report.html")
    parser.add_argument("--overwrite", action="store_true", help="replace earlier results in DIR")


def add_hold_out(parser: argparse.ArgumentParser, use: str) -> None:
    parser.add_argument("--hold-out", type=Path, nargs="+", action="extend", default=[], metavar="LOG", help=use)


def results_folder(
    options: argparse.Namespace, names: Sequence[str], inputs: Sequence[Path] = ()
) -> contextlib.AbstractContextManager[Path | None]:
    return staged(options.out, names, options.overwrite, inputs) if options.out else contextlib.nullcontext()


def read_log_options(options: argparse.Namespace) -> ReplayOptions:
    if options.truth_fields and not options.truth:
        raise InputError("--truth-fields needs --truth TOPIC, the topic of the true state.")
    return ReplayOptions(
        remap=read_remaps(options),
        time_unit=options.time_unit,
        truth=options.truth,
        truth_fields=options.truth_fields,
    )


def name_list(text: str) -> list[str]:
    """An argument type for names between commas."""
    return text.replace(",", " ").split()


def _runs(text: str) -> int:
    if (runs := whole_number(1)(text)) > MOST_RUNS:
        raise argparse.ArgumentTypeError(f"{text!r}: expected at most {MOST_RUNS}")
    return runs
