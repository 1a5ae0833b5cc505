"""The result of `compare`, for a terminal and as a page."""

import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from observer_nodes.report.chart import Axis, Chart
from observer_nodes.report.findings import GOOD, WARNING, Finding, findings_box
from observer_nodes.report.markup import COLOURS, folded, section, shown, table, text_table, write_page
from observer_nodes.tuning.compare import Trial

_COLUMNS = {  # a heading, its figure, and the factor to its unit
    "after (s)": ("time_to_converge", 1.0),
    "RMSE": ("rmse", 1.0),
    "innovation": ("innovation_rms", 1.0),
    "NIS": ("nis", 1.0),
    "NEES": ("nees", 1.0),
    "rejected (%)": ("rejected", 100.0),
    "resets": ("resets", 1.0),
    "time (us)": ("time_per_sample", 1e6),
}
_KEY = (
    "Medians over the runs or logs. The innovation is the RMS error of predicting a sample, in the sensor's std. "
    "NIS and NEES are near 1 where the covariance is honest, and above where it is too small. "
    "The time is the processor's for one sample."
)


def describe(summary: Mapping[str, Any]) -> str:
    tuned = [f"{name}: {words}" for name, words in _tuning(summary)]
    unfit = [f"{name} does not fit: {reason}" for name, reason in summary["unfit"].items()]
    return "\n\n".join(
        [
            text_table(*_table(summary)),
            *filter(None, [_tolerance(summary), "\n".join(tuned)]),
            *unfit,
            _headline(summary).text,
        ]
    )


def write_compare_page(folder: Path, summary: Mapping[str, Any], firsts: Mapping[str, Trial]) -> None:
    rows, runs = summary["observers"], summary["runs"]
    cheapest = min(rows, key=lambda name: rows[name]["time_per_sample"] or 0.0)
    findings = [Finding(GOOD, f"{cheapest} takes the least time.")]
    if unsure := [name for name, row in rows.items() if row["converged"] < runs]:
        findings.append(Finding(WARNING, f"Did not always converge: {', '.join(unsure)}."))
    first = summary["logs"][0] if summary["logs"] else "the first run"
    parts = [
        findings_box(findings, _headline(summary)),
        section("Observers that fit", f"{_KEY} {_tolerance(summary)}", table(*_table(summary))),
    ]
    if tuned := _tuning(summary):
        note = "Any observer that is not listed ran with the file's numbers, or its defaults."
        parts.append(section("Tuning", note, table(["observer", "settings"], tuned)))
    if summary["unfit"]:
        parts.append(section("Observers that do not", "", table(["observer", "why"], summary["unfit"].items())))
    if curves := {name: trial.curve for name, trial in firsts.items() if trial.curve}:
        times, errors = zip(*curves.values(), strict=True)
        chart = Chart("Error", Axis.around(*times, margin=0.005), Axis.around(*errors, scale="log"), 260)
        for index, (name, curve) in enumerate(curves.items()):
            chart.line(*curve, COLOURS[index % len(COLOURS)], name)
        parts.append(section(f"Error in {first}", "Time is in seconds.", chart.figure()))
    pages = (folded(name, trial.page) for name, trial in firsts.items())
    parts.append(section(f"Each observer in {first}", "", *pages))
    subtitle = (
        f"On {', '.join(summary['logs'])}." if summary["logs"] else f"{runs} runs from seed {summary['seed']}."
    )
    write_page(folder, "Comparison of observers", subtitle, *parts)


def _table(summary: Mapping[str, Any]) -> tuple[list[str], list[list[Any]]]:
    rows = [
        [name, f"{row['converged']} of {summary['runs']}"]
        + [None if row[key] is None else factor * row[key] for key, factor in _COLUMNS.values()]
        for name, row in summary["observers"].items()
    ]
    return ["observer", "converged", *_COLUMNS], rows


def _tolerance(summary: Mapping[str, Any]) -> str:
    if not isinstance(limits := summary["tolerance"], dict):
        return f"Converged means that the error ends within {limits:g}." if limits else ""
    listed = ", ".join(f"{limit:.3g} in {name}" for name, limit in limits.items())
    return f"Converged means that the error ends within {listed}. Set simulation.tolerance to change that."


def _tuning(summary: Mapping[str, Any]) -> list[tuple[str, str]]:
    def words(row: Mapping[str, Any]) -> str:
        flags = (f"--set {shlex.quote(f'{key}={value}')}" for key, value in row["tuned"].items())
        return f"not tuned. {row['not_tuned']}" if row["not_tuned"] else f"tuned to {' '.join(flags)}"

    return [(name, words(row)) for name, row in summary["observers"].items() if row["tuned"] or row["not_tuned"]]


def _headline(summary: Mapping[str, Any]) -> Finding:
    name, row = next(iter(summary["observers"].items()))
    if row["rmse"] is None:
        text = f"{name} predicts the samples best. Without a truth, its error is not known."
    else:
        text = f"{name} has the least error: an RMSE of {shown(row['rmse'])}."
    if row["converged"] < summary["runs"]:
        return Finding(WARNING, f"{text} It converged in only {row['converged']} of {summary['runs']}.")
    return Finding(GOOD, text)
