"""Simulate a scenario many times, and report on all the runs and on the worst."""

import functools
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

from observer_nodes.estimator import Estimator
from observer_nodes.estimator.estimate import Legend
from observer_nodes.kernels.link import Array
from observer_nodes.logs import Samples
from observer_nodes.problem import Problem
from observer_nodes.report.chart import Axis, Chart
from observer_nodes.report.digest import Digest
from observer_nodes.report.markup import Markup, folded, section, table, write_page
from observer_nodes.report.metrics import RunMetrics
from observer_nodes.report.replay import write_summary
from observer_nodes.report.run_page import run_content
from observer_nodes.report.trace import Trace
from observer_nodes.report.verdict import BAD, GOOD, WARNING, Finding, verdict_box
from observer_nodes.settings import Settings
from observer_nodes.simulation.loop import Run, run_once
from observer_nodes.simulation.monte_carlo import score_run, summarise
from observer_nodes.simulation.workers import Workers
from observer_nodes.simulation.world import scored_states

RESULTS = ("report.html", "summary.json")
_CURVE_POINTS = 240
_LISTED_RUNS = 200


def simulate(
    settings: Settings, runs: int, seed: int, workers: Workers, folder: Path | None, min_converged: float | None
) -> dict[str, Any]:
    """Return the summary, and write it and the report into `folder`."""
    with workers.mapping(functools.partial(_work, settings, seed)) as apply:
        tasks = [(index, False) for index in range(runs)]
        scores, curves = zip(*tqdm(apply(tasks), total=runs, unit="run", delay=1, disable=None), strict=True)
        summary = summarise(scores, seed)
        summary["min_converged"] = min_converged
        summary["passed"] = None if min_converged is None else summary["converged"] / runs >= min_converged
        if folder:
            ranked = sorted(scores, key=_badness, reverse=True)
            (worst,) = apply([(ranked[0]["run"], True)])
            _write_report(folder, settings, summary, ranked, np.array(curves), worst)
            write_summary(folder, summary)
    return summary


def describe(summary: Mapping[str, Any], tolerance: float) -> str:
    median, least = summary["median_time_to_converge"], summary["min_converged"]
    text = f"{summary['converged']} of {summary['runs']} runs converged to within {tolerance:g}"
    text += "." if median is None else f", in a median of {median:.3g} s."
    if least is None:
        return text
    return f"{text} That {'meets' if summary['passed'] else 'misses'} the required {100 * least:g}%."


def error_curve(times: Array, distance: Array, duration: float) -> tuple[Array, Array]:
    """Return evenly spaced times, and the largest error around each. The last one holds until the next."""
    edges = np.linspace(0.0, duration, _CURVE_POINTS + 1)
    bins = np.clip(np.searchsorted(edges, times) - 1, 0, _CURVE_POINTS - 1)
    largest = np.full(_CURVE_POINTS, np.nan)
    np.fmax.at(largest, bins, distance)
    latest = np.maximum.accumulate(np.where(np.isnan(largest), 0, np.arange(_CURVE_POINTS)))
    return (edges[:-1] + edges[1:]) / 2, largest[latest]


def as_batch(samples: Sequence[Sequence[Any]], settings: Settings) -> Samples:
    """Return samples, each a stamp, a channel's name and values, as `Estimator.add_batch` takes them."""
    numbers = {name: number for number, name in enumerate(settings.channels)}
    values = np.zeros((len(samples), max((len(sample[2]) for sample in samples), default=1)))
    for row, sample in zip(values, samples, strict=True):
        row[: len(sample[2])] = sample[2]
    stamps, channels = [sample[0] for sample in samples], [numbers[sample[1]] for sample in samples]
    return Samples(np.array(stamps, np.int64), np.array(channels, np.int64), values)


def content_of(run: Run) -> Markup:
    """Return the report of one simulated run."""
    return _content(run.problem, run.legend, run.estimates, run.truth, run.seeker, run.time_to_converge)


def write_demo_page(folder: Path, trace: Trace) -> None:
    """The nodes publish no innovations, so the estimator runs once more on the samples that they got."""
    problem, estimator = trace.problem, Estimator(trace.problem)
    rows = estimator.add_batch(*as_batch(trace.samples, problem.settings))
    order = np.argsort(trace.times)
    truth = np.transpose(
        [np.interp(rows["stamp"] * 1e-9, trace.times[order], true) for true in trace.truth[order].T]
    )
    content = _content(problem, estimator.program.legend, rows, truth, trace.seeker, trace.time_to_converge)
    subtitle = f"Observer {estimator.program.observer_name}. The charts are a replay of the samples in the run."
    write_page(folder, f"Demo of the model {problem.description.name}", subtitle, content)


def _content(
    problem: Problem, legend: Legend, rows: NDArray[np.void], truth: Array, seeker: Array, settled: float | None
) -> Markup:
    if not len(rows):
        return verdict_box([Finding(BAD, "The observer gave no estimate. Check the sensors in the settings.")])
    tolerance, names = problem.settings.simulation.tolerance, legend.states
    digest = Digest(problem, legend, names, [names[index] for index in scored_states(problem)])
    metrics = RunMetrics(legend)
    digest.add(rows, truth)
    metrics.add(rows)
    if seeker.shape[1] >= 2:
        digest.tracks["seeker"].add(seeker.T[:2])
    if settled is None:
        finding = Finding(BAD, f"The error did not settle below the tolerance of {tolerance:g}.")
    else:
        finding = Finding(GOOD, f"The error has stayed below {tolerance:g} since {settled:.3g} s.")
    return run_content(digest, metrics.summary(), [finding], tolerance)


def _work(settings: Settings, seed: int, task: tuple[int, bool]) -> Any:
    """Return a run's report, or else its score and its error over time."""
    index, in_full = task
    run = run_once(Problem(settings), seed, index)
    if in_full:
        return content_of(run)
    curve = error_curve(run.estimates["stamp"] * 1e-9, run.distance, settings.simulation.duration)
    return score_run(run, index), curve


def _badness(score: Mapping[str, Any]) -> tuple[float, float]:
    time, error = score["time_to_converge"], score["late_rmse"]
    return math.inf if time is None else time, math.inf if error is None else error


def _write_report(
    folder: Path,
    settings: Settings,
    summary: Mapping[str, Any],
    ranked: Sequence[Mapping[str, Any]],
    curves: Array,
    worst: Markup,
) -> None:
    scenario, runs, converged = settings.simulation, summary["runs"], summary["converged"]
    is_good = converged == runs if summary["passed"] is None else summary["passed"]
    level = GOOD if is_good else BAD if summary["passed"] is False or 2 * converged < runs else WARNING
    findings = []
    if errors := [score["late_rmse"] for score in ranked if score["late_rmse"] is not None]:
        text = f"The RMSE over a run's second half has a median of {np.median(errors):.3g}, and is at most "
        findings.append(Finding(GOOD, f"{text}{max(errors):.3g}."))
    if converged < runs:
        findings.append(Finding(level, f"{runs - converged} did not converge. The worst is shown below."))
    rows = [list(score.values()) for score in ranked[:_LISTED_RUNS]]
    write_page(
        folder,
        f"Simulation of the model {settings.model.get('type')}",
        f"{runs} runs of {scenario.duration:g} s from seed {summary['seed']}.",
        verdict_box(findings, Finding(level, describe(summary, scenario.tolerance))),
        section("All runs", "Time is in seconds.", *_overview(settings, ranked, curves)),
        folded(f"The worst {len(rows)} runs", table([key.replace("_", " ") for key in ranked[0]], rows)),
        section(f"The worst run: number {ranked[0]['run']}", "", worst),
    )


def _overview(settings: Settings, scores: Sequence[Mapping[str, Any]], curves: Array) -> list[Markup]:
    scenario, times, errors = settings.simulation, curves[0, 0], curves[:, 1]
    axis = Axis(0.0, scenario.duration)
    known = ~np.isnan(errors).all(axis=0)
    levels = np.nanquantile(errors[:, known], [0, 0.1, 0.5, 0.9, 1], axis=0) if known.any() else np.zeros((5, 0))
    spread = Chart("Error", axis, Axis.around(levels, [scenario.tolerance], scale="log"), 220)
    spread.area(times[known], levels[0], levels[4], "faint band", "all runs")
    spread.area(times[known], levels[1], levels[3], "estimate band", "the middle 80%")
    spread.line(times[known], levels[2], "estimate", "median")
    spread.level(scenario.tolerance, "truth", "tolerance")
    settled = np.sort([score["time_to_converge"] for score in scores if score["time_to_converge"] is not None])
    share = Chart("Runs that have converged for good, in %", axis, Axis(-4.0, 104.0))
    steps = np.repeat([0.0, *settled, scenario.duration], 2)[1:-1]
    share.line(steps, np.repeat(100 * np.arange(len(settled) + 1) / len(scores), 2), "estimate")
    return [spread.figure(), share.figure()]
