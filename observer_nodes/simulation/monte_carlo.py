"""Many seeded runs, on all cores."""

import functools
import multiprocessing
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import Any, TypeVar

import numpy as np

from observer_nodes.kernels.records import Outcome
from observer_nodes.problem import Problem
from observer_nodes.settings import Settings
from observer_nodes.simulation.loop import run_once

SUMMARY_VERSION = 1
_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


def parallel_map(function: Callable[[_Item], _Result], items: Sequence[_Item], jobs: int = 0) -> Iterator[_Result]:
    """Yield `function(item)` in order, from `jobs` processes, or from one for each core if that is 0."""
    if not items:
        return
    yield function(items[0])  # compiles once, here, for all the workers
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    workers = min(jobs or cores, len(items) - 1)
    if workers <= 1:
        yield from map(function, items[1:])
        return
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"))
    try:
        yield from pool.map(function, items[1:])
    finally:
        pool.shutdown(cancel_futures=True)


def score_run(settings: Settings, seed: int, index: int) -> dict[str, Any]:
    """Simulate one run, and return its figures."""
    run = run_once(Problem(settings), seed, index)
    late = slice(len(run.distance) // 2, None)
    has_rows = len(run.distance) > 0
    return {
        "run": index,
        "time_to_converge": run.time_to_converge,
        "final_error": float(run.distance[-1]) if has_rows else None,
        "late_rmse": float(np.sqrt(np.mean(run.distance[late] ** 2))) if has_rows else None,
        "resets": int(run.estimates["resets"][-1]) if has_rows else 0,
        "rejected": int(np.sum(run.estimates["outcome"] == Outcome.REJECTED)),
    }


def score_runs(settings: Settings, runs: int, seed: int, jobs: int = 0) -> Iterator[dict[str, Any]]:
    return parallel_map(functools.partial(score_run, settings, seed), range(runs), jobs)


def summarise(scores: Sequence[dict[str, Any]], seed: int) -> dict[str, Any]:
    """Return the content of `summary.json`. The median is over the runs that converged."""
    times = [score["time_to_converge"] for score in scores if score["time_to_converge"] is not None]
    return {
        "version": SUMMARY_VERSION,
        "runs": len(scores),
        "seed": seed,
        "converged": len(times),
        "median_time_to_converge": float(np.median(times)) if times else None,
        "scores": list(scores),
    }
