"""The result of `identify`, for a terminal and as a page."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from observer_nodes.compiler.link import Array
from observer_nodes.report.chart import PLOT_WIDTH, Axis, Chart
from observer_nodes.report.findings import GOOD, WARNING, Finding, findings_box
from observer_nodes.report.markup import Markup, section, shown, table, text_table, write_page

_METHODS = {
    "filter": "The fit is by a filter's errors in predicting each next sample.",
    "free run": "The fit is by the errors of a free run, in which the model sees only its inputs.",
}
_MOST_POINTS = 4 * PLOT_WIDTH
_LINES = (("reading", "faint"), ("before", "c1"), ("after", "estimate"))


class FreeRun(NamedTuple):
    title: str
    sensor: str
    columns: dict[str, Array]  # time, reading, before and after


def describe(summary: Mapping[str, Any]) -> str:
    parts = [text_table(*_parameters(summary)), _METHODS[summary["method"]], _headline(summary).text]
    return "\n\n".join([*parts, *summary["warnings"]])


def write_identify_page(folder: Path, summary: Mapping[str, Any], runs: Sequence[FreeRun]) -> None:
    names = list(summary["parameters"])
    correlations = [
        [name, *(f"{value:.2f}" for value in row.values())] for name, row in summary["correlations"].items()
    ]
    write_page(
        folder,
        f"Constants of '{summary['model']}'",
        f"Fitted on {', '.join(summary['fitted_on'])}.",
        findings_box([Finding(WARNING, text) for text in summary["warnings"]], _headline(summary)),
        section("Parameters", _METHODS[summary["method"]], table(*_parameters(summary))),
        section(
            "Free runs",
            "Each starts from the state that fits its first samples. Time is in seconds.",
            *map(_chart, runs),
        ),
        section(
            "Correlations",
            "Near 1 or -1, the data hardly tell two parameters apart.",
            table(["", *names], correlations),
        ),
    )


def _parameters(summary: Mapping[str, Any]) -> tuple[list[str], list[list[str]]]:
    rows = [
        [name, f"{p['before']:.6g}", f"{p['value']:.6g}", f"{p['std']:.2g}"]
        for name, p in summary["parameters"].items()
    ]
    return ["parameter", "before", "after", "standard deviation"], rows


def _headline(summary: Mapping[str, Any]) -> Finding:
    before, after = summary["free_run_rmse_before"], summary["free_run_rmse"]
    logs = ", ".join(summary["held_out"]) or "the fitted logs, since none is held out,"
    figures = "; ".join(f"{name} {_error(after[name])}, from {_error(before[name])}" for name in after)
    is_better = all(
        error is not None and (before[name] is None or error <= before[name]) for name, error in after.items()
    )
    return Finding(GOOD if is_better else WARNING, f"The RMS error of a free run on {logs} is: {figures}.")


def _error(value: float | None) -> str:
    return "unbounded" if value is None else shown(value)


def _chart(run: FreeRun) -> Markup:
    columns = {name: values[:: 1 + len(values) // _MOST_POINTS] for name, values in run.columns.items()}
    readings = columns["reading"]
    room = np.ptp(readings) if len(readings) else 0.0  # a run that strays further leaves the picture
    shown_runs = [
        columns[name].clip(readings.min(initial=np.inf) - room, readings.max(initial=-np.inf) + room)
        for name, _ in _LINES
    ]
    chart = Chart(run.title, Axis.around(columns["time"], margin=0.005), Axis.around(*shown_runs), 220)
    for name, style in _LINES:
        chart.line(columns["time"], columns[name], style, name)
    return chart.figure()
