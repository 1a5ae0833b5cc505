"""Compute the table of the metric that `observer.table` describes, for the observer `riemannian`."""

import argparse
import functools
import os
from pathlib import Path

import numpy as np

from observer_nodes import observers
from observer_nodes.analysis.box import read_box, show_point
from observer_nodes.cli.arguments import add_config, read_settings, whole_number
from observer_nodes.compiler.link import Array
from observer_nodes.errors import InputError, SettingsError
from observer_nodes.observers.riemannian.full_order import RiemannianSettings
from observer_nodes.observers.riemannian.metric_table import Grid
from observer_nodes.observers.riemannian.tabulate import Tabulator, has_full_rank, sees_too_little
from observer_nodes.problem import Problem
from observer_nodes.progress import progress
from observer_nodes.settings import Settings
from observer_nodes.simulation.workers import parallel_map

_BATCH = 2000  # points; enough to outweigh loading the model in a worker


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser)
    parser.add_argument("--out", type=Path, required=True, metavar="FILE", help="the table to write, a .npz file")
    parser.add_argument("--jobs", type=whole_number(1), default=0, metavar="N", help="default: all cores")


def execute(options: argparse.Namespace) -> int:
    settings, out = read_settings(options), options.out.expanduser()
    grid, chosen = _read_grid(settings)
    out.parent.mkdir(parents=True, exist_ok=True)
    if out.is_dir() or not os.access(out.parent, os.W_OK) or (out.exists() and out.samefile(options.config)):
        raise InputError(f"--out {out}: name a file other than CONFIG in a writable folder, such as metric.npz.")
    if grid.is_reduced:
        Tabulator(grid).check_symmetry(read_box(grid.problem, chosen.box)[: grid.problem.sizes.states])

    rows, columns = np.tril_indices(grid.problem.sizes.states)
    table, independent, longest = np.zeros((grid.size, grid.entries)), np.zeros(grid.size, bool), 0.0
    edges = [0, *range(1, grid.size, _BATCH), grid.size]  # the first batch runs before the workers start
    batches = list(map(range, edges, edges[1:]))
    with progress("tabulating", "points", grid.size) as bar:
        results = parallel_map(functools.partial(_compute, settings), batches, options.jobs)
        for batch, (metric, reached) in zip(batches, results, strict=True):
            table[batch], longest = metric[:, rows, columns], max(longest, reached)
            independent[batch] = has_full_rank(metric)
            bar.update(len(batch))
    grid.save(out, table)

    print(
        f"Wrote {out}: {' × '.join(map(str, grid.shape))} points in {', '.join(grid.axes)}, "
        f"{table.nbytes / 2**20:.3g} MiB, from up to {longest:.3g} s of each point's past."
    )
    blind = np.flatnonzero(~independent | sees_too_little(table[:, rows == columns]))
    if len(blind):
        print(
            f"Warning: at {len(blind)} of them the outputs do not show the whole state, as at "
            f"{show_point(grid.axes, grid.places(blind[0]))}. The gain is large near there."
        )
    print(f"Use it with observer.metric: table and observer.table.file: {out.absolute()}")
    return 0


def _read_grid(settings: Settings) -> tuple[Grid, RiemannianSettings]:
    name, _, chosen = observers.choose(settings)
    if not isinstance(chosen, RiemannianSettings):
        raise SettingsError(f"observer.type = {name!r} uses no table. `design` is for the observer `riemannian`.")
    return Grid(Problem(settings), chosen.table, chosen.given_rate), chosen


def _compute(settings: Settings, batch: range) -> tuple[Array, float]:
    grid = _read_grid(settings)[0]
    metrics, horizons = zip(*map(Tabulator(grid).at_place, grid.places(batch)), strict=True)
    return np.array(metrics), max(horizons)
