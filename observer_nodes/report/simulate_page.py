"""The report of `simulate`, and that of one simulated run."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from observer_nodes.compiler.link import Array
from observer_nodes.estimator.estimate import Legend
from observer_nodes.logs.samples import Samples, as_batch
from observer_nodes.problem import Problem
from observer_nodes.report.chart import Axis, Chart
from observer_nodes.report.findings import BAD, GOOD, WARNING, Finding, findings_box
from observer_nodes.report.markup import Markup, folded, section, table, write_page
from observer_nodes.report.metrics import RunMetrics
from observer_nodes.report.run_page import run_content
from observer_nodes.report.series import RunSeries
from observer_nodes.settings import Settings
from observer_nodes.simulation.loop import Run
from observer_nodes.simulation.world import scored_states

_LISTED_RUNS = 200
_LIMITS = {
    "fence_margin": ("vehicle", "the fence", " m"),
    "standoff_margin": ("vehicle", "the stand-off", " m"),
    "keep_margin": ("plant", "the limits of sensing.keep", ""),
}


def describe(summary: Mapping[str, Any], tolerance: float) -> str:
    median, least = summary["median_time_to_converge"], summary["min_converged"]
    text = f"{summary['converged']} of {summary['runs']} runs converged to within {tolerance:g}"
    text += "." if median is None else f", in a median of {median:.3g} s."
    if least is None:
        return text
    return f"{text} That {'meets' if summary['passed'] else 'misses'} the required {100 * least:g}%."


def flight_findings(settings: Settings, scores: Sequence[Mapping[str, Any]]) -> list[Finding]:
    """Say how often the accuracy was reported, and how near the real plant came to its limits."""
    findings = []
    if "time_to_find" in scores[0]:
        found = [score for score in scores if score["time_to_find"] is not None]
        done = "runs reached the accuracy" if "inputs" in settings.sensing else "flights found the target"
        text = f"{len(found)} of {len(scores)} {done}"
        false = sum(score["found_share"] > 1 for score in found)
        if found:
            honest = sum(score["found_deviations"] <= 3 for score in found)
            text += (
                f", in a median of {np.median([score['time_to_find'] for score in found]):.3g} s. The truth was "
            )
            text += f"within the accuracy in {len(found) - false}, and within three standard deviations in {honest}"
        findings.append(Finding(GOOD if len(found) - false == len(scores) else WARNING, f"{text}."))
    for key, (thing, limit, unit) in _LIMITS.items():
        if margins := [score[key] for score in scores if score.get(key) is not None]:
            least, crossed = min(margins), sum(margin < -1e-9 for margin in margins)
            text = f"The {thing} crossed {limit} in {crossed} of {len(margins)} runs, by up to {-least:.2g}{unit}."
            clear = f"The {thing} stayed {least:.2g}{unit} clear of {limit}."
            findings.append(Finding(WARNING, text) if crossed else Finding(GOOD, clear))
    return findings


def write_simulate_page(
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
    findings = flight_findings(settings, ranked)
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
        findings_box(findings, Finding(level, describe(summary, scenario.tolerance))),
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


def content_of(run: Run) -> Markup:
    """Return the report of one simulated run."""
    samples = as_batch(run.samples, run.problem.settings)
    return scenario_content(
        run.problem, run.legend, samples, run.estimates, run.truth, run.seeker, run.time_to_converge
    )


def scenario_content(
    problem: Problem,
    legend: Legend,
    samples: Samples,
    rows: NDArray[np.void],
    truth: Array,
    seeker: Array,
    settled: float | None,
) -> Markup:
    """Return the report of estimates against a scenario's truth, which has a row for each."""
    if not len(rows):
        return findings_box([Finding(BAD, "The observer gave no estimate. Check the sensors in the settings.")])
    tolerance, names = problem.settings.simulation.tolerance, legend.states
    series = RunSeries(problem, legend, names, [names[index] for index in scored_states(problem)])
    metrics = RunMetrics(legend)
    series.add(rows, truth)
    series.add_samples(samples)
    metrics.add(rows)
    if seeker.shape[1] >= 2:
        series.tracks["seeker"].add(seeker.T[:2])
    if settled is None:
        finding = Finding(BAD, f"The error did not settle below the tolerance of {tolerance:g}.")
    else:
        finding = Finding(GOOD, f"The error has stayed below {tolerance:g} since {settled:.3g} s.")
    return run_content(series, metrics.summary(), [finding], tolerance)
