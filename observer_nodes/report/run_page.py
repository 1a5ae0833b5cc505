"""The part of a report that shows one run."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from observer_nodes.compiler.link import Array
from observer_nodes.numerics.records import Outcome, Status
from observer_nodes.report.budget import budget_section
from observer_nodes.report.chart import PLOT_WIDTH, Axis, Chart
from observer_nodes.report.findings import Finding, findings_box, judge
from observer_nodes.report.markup import COLOURS, Markup, folded, join, section, shown, table
from observer_nodes.report.series import FAILED, FAULTY, POORLY_EXCITED, REJECTED, RESET, RunSeries

_MAP_HEIGHT = 440
_EVENTS = {
    "tracking": (Status.TRACKING, "good"),
    "initialising": (Status.INITIALISING, "faint"),
    "ambiguous": (Status.AMBIGUOUS, "warning"),
    "coasting": (Status.COASTING, "warning"),
    "degraded": (Status.DEGRADED, "warning"),
    "lost": (Status.LOST, "bad"),
    "poorly excited": (POORLY_EXCITED, "warning"),
    "reset": (RESET, "warning"),
    "rejected": (REJECTED, "bad"),
    "failed": (FAILED, "bad"),
}


def run_content(
    series: RunSeries, summary: Mapping[str, Any], findings: Sequence[Finding] = (), tolerance: float | None = None
) -> Markup:
    """Return the verdict and the charts. `summary` is that of RunMetrics, and `findings` add to its own."""
    charts, parts = _Charts(series), [findings_box([*findings, *judge(summary, series)])]
    if series.tracks["estimate"].points.size:
        parts.append(_map(series))
    note = "Time is in seconds from the first estimate. Thinned lines keep their extremes, so every spike shows."
    parts.append(section("Over time", note, charts.events(), charts.error(tolerance) if series.scored else ""))
    if summary["errors"]:
        parts.append(budget_section(summary["errors"], series.assumptions))
    note = "The band is ±3σ, cut off where it is far wider than usual." if series.legend.has_covariance else ""
    parts.append(section("States", note, *charts.states(summary["final"])))
    unit = "its predicted standard deviation" if series.legend.has_covariance else "the sensor's std"
    note = f"Each sample less its prediction, over {unit}. Of a sensor with several values, the largest."
    parts.append(section("Innovations", note, *charts.innovations(summary["mean_nis"])))
    if np.any(series.envelope["excitation"][1] > 0):
        note = "The information that recent samples give on the direction of the state that they see least."
        parts.append(section("Excitation", note, charts.excitation()))
    values = series.problem.settings.values
    return join([*parts, folded("Settings", table(["key", "value"], ((k, str(v)) for k, v in values.items())))])


def _map(series: RunSeries) -> Markup:
    """A search's first estimates and a sensor's outliers can lie far off, and would shrink all else to a dot."""
    tracks = {name: track.points for name, track in series.tracks.items() if track.points.size}
    if series.smoothed:
        tracks["smoothed"] = series.smoothed.tracks["estimate"].points
    fixes = {name: track.points for name, track in series.fixes.items() if track.points.size}
    bulks = [np.quantile(points, [0.05, 0.95], axis=1).T for points in (tracks["estimate"], *fixes.values())]
    core = np.hstack([*bulks, *(points for name, points in tracks.items() if name != "estimate")])
    loose = np.hstack([tracks["estimate"], *fixes.values()])
    is_near = np.abs(loose - core.mean(axis=1, keepdims=True)).max(axis=0) <= 2 * np.ptp(core, axis=1).max()
    x, y = (Axis.around(values) for values in np.hstack([core, loose[:, is_near]]))
    per_pixel = max((x.high - x.low) / PLOT_WIDTH, (y.high - y.low) / _MAP_HEIGHT)

    def widened(axis: Axis, pixels: int) -> Axis:
        return Axis(
            (axis.low + axis.high - per_pixel * pixels) / 2, (axis.low + axis.high + per_pixel * pixels) / 2
        )

    chart = Chart("y against x", widened(x, PLOT_WIDTH), widened(y, _MAP_HEIGHT), _MAP_HEIGHT)
    for (name, (across, up)), colour in zip(
        fixes.items(), itertools.cycle(COLOURS[1:])
    ):  # the first is the estimate's
        chart.dots(across, up, f"{colour} fixes", f"fixes of {name}")
    for name, (across, up) in tracks.items():
        chart.line(across, up, name, name)
        chart.dots(across[-1], up[-1], name if name == "estimate" else f"{name} end")
    note = "Large dots mark the end."
    if not is_near.all():
        note += f" Some estimates{' or fixes' * bool(fixes)} lie off the map: the charts below show them."
    return section("Track", note, chart.figure())


class _Charts:
    def __init__(self, series: RunSeries) -> None:
        self._series, self._envelope = series, series.envelope
        self._smoothed = series.smoothed
        self._first, self._last = series.envelope["time"]
        self._times = (self._first + self._last) / 2
        self._axis = Axis.around(self._first, self._last, margin=0.005)
        self._happened = series.envelope["events"][1]

    def events(self) -> Markup:
        channels = enumerate(self._series.problem.settings.channels, FAULTY)
        events = _EVENTS | {f"{name} fault": (row, "warning") for row, name in channels}
        rows = [(name, row, style) for name, (row, style) in reversed(events.items()) if self._happened[row].any()]
        lanes = Axis(-0.6, len(rows) - 0.4, labels=[name for name, *_ in rows])
        chart = Chart("Status and events", self._axis, lanes, 18 * len(rows))
        until = np.append(self._first[1:], self._last[-1])
        for lane, (_, event, style) in enumerate(rows):
            starts, stops = np.flatnonzero(np.diff(self._happened[event], prepend=0, append=0)).reshape(-1, 2).T
            chart.segments((self._first[starts], lane), (until[stops - 1], lane), f"{style} bar")
        return chart.figure()

    def error(self, tolerance: float | None) -> Markup:
        low, high = self._envelope["error"]
        smoothed = self._smoothed.envelope["error"] if self._smoothed else ()
        axis = Axis.around(low, high, *smoothed, [tolerance or np.nan], scale="log")
        chart = self._chart(f"Error in {', '.join(self._series.scored)}", axis, 150)
        chart.area(self._times, low, high, "estimate solid", "estimate" if smoothed else "")
        self._add_smoothed(chart, *smoothed)
        if tolerance:
            chart.level(tolerance, "truth", "tolerance")
        return chart.figure()

    def states(self, final: Mapping[str, Any]) -> Iterator[Markup]:
        series = self._series
        for index, name in enumerate(series.legend.states):
            low, high = (bound[index] for bound in self._envelope["state"])
            truth = [bound[index] for bound in self._envelope["truth"]] if name in series.true_states else []
            reach = self._envelope["reach"][1][index] if final["std"] else np.zeros(len(low))
            usual = np.minimum(reach, 2 * np.median(reach))
            ending = f"{final['state'][name]:.5g}" + (f" ± {3 * final['std'][name]:.2g}" if final["std"] else "")
            chart = self._chart(f"{name}, ending at {ending}", Axis.around(low - usual, high + usual, *truth))
            if final["std"]:
                chart.area(self._times, low - reach, high + reach, "estimate band", "±3σ")
            if truth:
                chart.area(self._times, truth[0], truth[1], "truth solid", "truth")
            chart.area(self._times, low, high, "estimate solid", "estimate")
            if self._smoothed:
                self._add_smoothed(chart, *(bound[index] for bound in self._smoothed.envelope["state"]))
            yield chart.figure()

    def innovations(self, mean_nis: Mapping[str, float]) -> Iterator[Markup]:
        for index, (name, counts) in enumerate(
            zip(self._series.legend.sensors, self._series.outcomes, strict=True)
        ):
            used, rejected = ([bound[index] for bound in self._envelope[kind]] for kind in ("used", "rejected"))
            title = f"{name}: {counts[Outcome.USED]} used, {counts[Outcome.REJECTED]} rejected"
            title += f", mean NIS {shown(mean_nis[name])}" if name in mean_nis else ""
            chart = self._chart(title, Axis.around(*used, *rejected, [-4.0, 4.0], scale="asinh"))
            chart.segments((self._times, used[0]), (self._times, used[1]), "estimate", "used")
            chart.dots(np.tile(self._times, 2), np.concatenate(rejected), "bad", "rejected")
            chart.level(3.0, "faint")
            chart.level(-3.0, "faint")
            yield chart.figure()

    def excitation(self) -> Markup:
        least = self._series.problem.settings.estimator.min_excitation
        low, high = self._envelope["excitation"]
        axis = Axis.around(low, high, [least], scale="log")
        chart = self._chart("Least eigenvalue of the Gramian", axis, 150)
        floor: Array = np.maximum(low, axis.low)
        chart.area(self._times, floor, np.maximum(high, floor), "estimate solid")
        chart.level(least, "bad", "estimator.min_excitation")
        return chart.figure()

    def _add_smoothed(self, chart: Chart, *bounds: Array) -> None:
        if self._smoothed:
            first, last = self._smoothed.envelope["time"]
            chart.area((first + last) / 2, bounds[0], bounds[1], "smoothed solid", "smoothed")

    def _chart(self, title: str, axis: Axis, height: int = 110) -> Chart:
        chart = Chart(title, self._axis, axis, height)
        chart.uprights(self._times[self._happened[RESET]], "warning", "reset")
        return chart
