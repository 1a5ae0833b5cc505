"""Simulate a scenario many times, and report on all the runs and on the worst."""

import functools
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from observer_nodes.compiler.link import Array
from observer_nodes.logs.results import write_summary
from observer_nodes.problem import Problem
from observer_nodes.progress import progress
from observer_nodes.report.simulate_page import content_of, write_simulate_page
from observer_nodes.sensing import is_experiment
from observer_nodes.sensing.learnt import write_learnt
from observer_nodes.settings import Settings
from observer_nodes.simulation.loop import run_once
from observer_nodes.simulation.monte_carlo import score_run, summarise
from observer_nodes.simulation.workers import Workers

RESULTS = ("learnt.yaml", "report.html", "summary.json")
_CURVE_POINTS = 240


def simulate(
    settings: Settings, runs: int, seed: int, workers: Workers, folder: Path | None, min_converged: float | None
) -> dict[str, Any]:
    """Return the summary, and write it and the report into `folder`."""
    with workers.mapping(functools.partial(_work, settings, seed)) as apply:
        tasks = [(index, "score") for index in range(runs)]
        scores, curves = zip(*progress("simulating", "runs", runs, apply(tasks)), strict=True)
        summary = summarise(scores, seed)
        summary["min_converged"] = min_converged
        summary["passed"] = None if min_converged is None else summary["converged"] / runs >= min_converged
        if folder:
            ranked = sorted(scores, key=_badness, reverse=True)
            (worst,) = apply([(ranked[0]["run"], "report")])
            write_simulate_page(folder, settings, summary, ranked, np.array(curves), worst)
            if is_experiment(settings) and scores[0].get("time_to_find") is not None:
                (goal,) = apply([(0, "goal")])
                write_learnt(folder / RESULTS[0], Problem(settings), goal, folder.parent)
            write_summary(folder, summary)
    return summary


def error_curve(times: Array, distance: Array, duration: float) -> tuple[Array, Array]:
    """Return evenly spaced times, and the largest error around each. The last one holds until the next."""
    edges = np.linspace(0.0, duration, _CURVE_POINTS + 1)
    bins = np.clip(np.searchsorted(edges, times) - 1, 0, _CURVE_POINTS - 1)
    largest = np.full(_CURVE_POINTS, np.nan)
    np.fmax.at(largest, bins, distance)
    latest = np.maximum.accumulate(np.where(np.isnan(largest), 0, np.arange(_CURVE_POINTS)))
    return (edges[:-1] + edges[1:]) / 2, largest[latest]


def _work(settings: Settings, seed: int, task: tuple[int, str]) -> Any:
    """Return a run's report, or its planner's goal, or else its score and its error over time."""
    index, wanted = task
    run = run_once(Problem(settings), seed, index)
    if wanted != "score":
        return content_of(run) if wanted == "report" else run.goal
    curve = error_curve(run.estimates["stamp"] * 1e-9, run.distance, settings.simulation.duration)
    return score_run(run, index), curve


def _badness(score: Mapping[str, Any]) -> tuple[float, float]:
    time, error = score["time_to_converge"], score["late_rmse"]
    return math.inf if time is None else time, math.inf if error is None else error
