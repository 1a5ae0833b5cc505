"""Replay one recording through an estimator, and sum up what came of it."""

import contextlib
import shutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

from observer_nodes import __version__
from observer_nodes.analysis.bounds import forgetting_warning
from observer_nodes.causes.cause import Cause, cause_of, consequence
from observer_nodes.causes.inquiry import Inquiry
from observer_nodes.causes.rerun import finish
from observer_nodes.compiler.early import repeatable
from observer_nodes.errors import InputError
from observer_nodes.estimator import Estimator
from observer_nodes.estimator.journal import JournalEstimator
from observer_nodes.estimator.program import Program
from observer_nodes.files import write_behind
from observer_nodes.logs import Log, Samples, SampleStream, open_log
from observer_nodes.logs.estimates_csv import CsvFormat, SmoothedFormat, TumFormat
from observer_nodes.logs.opening import is_path
from observer_nodes.logs.results import staged, write_summary
from observer_nodes.logs.samples import NOT_SELECTED
from observer_nodes.logs.tables.arrays import like
from observer_nodes.logs.truth import read_truth
from observer_nodes.observers.ekf import EkfSettings
from observer_nodes.problem import Problem
from observer_nodes.report.metrics import ErrorMetrics, RunMetrics, fault_warnings
from observer_nodes.report.replay_page import write_replay_page
from observer_nodes.report.series import RunSeries
from observer_nodes.settings import Settings, as_settings
from observer_nodes.smoothing import Smoother

if TYPE_CHECKING:
    from observer_nodes.symbolic.model import Model

FORMAT_VERSION = 1  # of summary.json and estimates.csv
# In the order in which they appear, so that a summary shows that all the rest is there
RESULTS = (
    "estimates.csv",
    "smoothed.csv",
    "trajectory.tum",
    "estimates_bag",
    "junit.xml",
    "report.html",
    "summary.json",
)
Watcher = Callable[[NDArray[np.void]], None]
_OUTAGE = 4  # times the usual interval between samples


@dataclass(frozen=True, kw_only=True)
class ReplayOptions:
    remap: Mapping[str, str] = field(default_factory=dict)
    time_unit: str = ""
    truth: str = ""
    truth_fields: Sequence[str] = ()
    settle: float = 0.0
    max_rmse: float | None = None
    tum: bool = False
    bag: bool = False
    rate: float = 0.0
    smooth: bool = False

    def __post_init__(self) -> None:
        if self.rate and not 1e-6 <= self.rate <= 10_000:
            raise InputError(f"The rate is {self.rate:g} Hz. Give one from 0.000001 to 10000.")


def replay(
    settings: str | Path | Mapping[str, Any] | Settings,
    log: Any,
    out: str | Path | None = None,
    *,
    remap: Mapping[str, str] | None = None,
    truth: str = "",
    truth_fields: Sequence[str] = (),
    settle: float = 0.0,
    time_unit: str = "",
    overwrite: bool = False,
    rate: float = 0.0,
    smooth: bool = False,
    model: "Model | None" = None,
) -> dict[str, Any]:
    """Replay a recording, and return what summary.json holds.

    `log` is a path, a table, or a dictionary of tables by topic. A table is a data frame, a structured array or a
    dictionary of arrays. For those, the result's `["estimates"]` and `["smoothed"]["estimates"]` are tables too.

    The options are those of `observer-nodes replay`. Without `out`, nothing is written. With a `truth` topic,
    the result's `["truth"]["rmse"]` is what `--max-rmse` tests. Raises InputError.
    """
    problem = Problem(as_settings(settings), model)
    options = ReplayOptions(
        remap=remap or {},
        time_unit=time_unit,
        truth=truth,
        truth_fields=truth_fields,
        settle=settle,
        rate=rate,
        smooth=smooth,
    )
    paths = [Path(log)] if is_path(log) else []
    with staged(Path(out), RESULTS, overwrite, paths) if out else contextlib.nullcontext() as folder:
        if paths:
            return replay_into(problem, paths, options, folder)
        with open_log(log, time_unit) as opened:
            run = Replay(problem, opened, options, keeps_rows=True)
            summary = run.run(folder)
        if folder:
            write_summary(folder, summary)
    legend = run.estimator.program.legend
    if smooth:
        summary["smoothed"]["estimates"] = like(
            log, SmoothedFormat(legend).arrays(np.concatenate(run.smoothed_rows))
        )
    return summary | {"estimates": like(log, CsvFormat(legend).arrays(np.concatenate(run.rows)))}


def replay_into(
    problem: Problem, paths: Sequence[Path], options: ReplayOptions, folder: Path | None
) -> dict[str, Any]:
    """Replay the one recording that `paths` make, write its results, and return its summary."""
    with open_log(paths, options.time_unit) as log:
        summary = repeatable(lambda: Replay(problem, log, options).run(folder))
    if folder:
        write_summary(folder, summary)
    return summary


class Replay:
    """Making one checks the log against the settings, before the seconds of a compile."""

    def __init__(self, problem: Problem, log: Log, options: ReplayOptions, keeps_rows: bool = False) -> None:
        self.problem, self.log, self._options, self._keeps_rows = problem, log, options, keeps_rows
        self.rows: list[NDArray[np.void]] = []
        self.smoothed_rows: list[NDArray[np.void]] = []
        self.stream = SampleStream(log, problem.topic_bindings(), options.remap, list(problem.settings.channels))
        self.stream.check_messages(problem)
        self.errors: ErrorMetrics | None = None
        if options.truth:
            truth = read_truth(
                log,
                options.truth,
                problem.description,
                options.truth_fields,
                options.remap,
                problem.settings,
                problem.topic_bindings(),
            )
            self.errors = ErrorMetrics(truth, problem.description, options.settle)
        if options.smooth:
            Smoother.check(Program(problem))
        self.estimator = JournalEstimator(problem) if options.smooth else Estimator(problem)
        self._inquiry = Inquiry(self.estimator.program, lambda: self.stream.readers)
        self._outages: tuple[int, int] | None = None  # the period of forecasts, and how long before they begin

    def run(self, folder: Path | None) -> dict[str, Any]:
        """Write the estimates into `folder`, and return the summary."""
        _keep_freed_memory()
        metrics, stream = RunMetrics(self.estimator.program.legend), self.stream
        truth = self.errors.truth if self.errors else None
        series = RunSeries(self.problem, self.estimator.program.legend, truth.states if truth else ())
        with contextlib.ExitStack() as cleanup:
            writers = self._writers(folder, cleanup) if folder else []
            writers += [self.rows.append] * self._keeps_rows
            smoother = Smoother(self.estimator.program, folder, cleanup) if self._options.smooth else None
            bar = tqdm(desc=self.log.path.name, total=stream.message_count, unit="msg", delay=1, disable=None)
            cleanup.enter_context(bar)
            for rows in self._all_estimates(series if folder else None):
                is_forecast = rows["sensor"] < 0
                corrections = rows[~is_forecast] if is_forecast.any() else rows
                published = rows[is_forecast] if self._options.rate else corrections
                metrics.add(published, corrections)
                self._inquiry.add_rows(corrections)
                for write in writers:
                    write(published)
                if self.errors:
                    self.errors.add(published if self._options.rate else rows)
                if folder:
                    series.add(rows, truth.at(rows["stamp"]) if truth else None)
                if smoother:
                    self._collect(smoother, published)
                bar.update(stream.messages_read.total() - bar.n)
            bar.close()
            self._check_results(metrics)
            smoothed = self._smooth(smoother, folder, series) if smoother else None
        summary = self._summarise(metrics) | ({"smoothed": smoothed} if smoothed else {})
        if folder:
            write_replay_page(folder, series, summary)
        return summary

    def _review(self) -> None:
        while self._inquiry.is_due:
            finish(self._inquiry.review(is_explained=bool(self.stream.causes)))

    def _find_causes(self) -> list[Cause]:
        """What the messages themselves show is surer than a trial, and makes one needless."""
        self._review()
        if not self.stream.causes:
            finish(self._inquiry.preview())
        causes = self.stream.causes or [*filter(None, [self._inquiry.cause])]
        for cause in causes:
            self.log.warn(cause.text)
        return causes

    def _collect(self, smoother: Smoother, published: NDArray[np.void] | None) -> None:
        """Hand over the rows, and the events that are final. Without rows, the recording is over."""
        assert isinstance(self.estimator, JournalEstimator)
        if published is not None:
            smoother.collection.want(published)
        smoother.collection.add(self.estimator.take_entries(is_last=published is None), self.estimator.restarts)

    def _smooth(self, smoother: Smoother, folder: Path | None, series: RunSeries) -> dict[str, Any]:
        self._collect(smoother, None)
        result, legend = smoother.solve(), self.estimator.program.legend
        if not result["settled"]:
            self.log.warn(
                f"The smoothed path was still moving by {result['last_change']:.2g} standard deviations after "
                f"{result['passes']} passes. Check that the model and its noise fit this recording."
            )
        truth = self.errors.truth if self.errors else None
        errors = ErrorMetrics(truth, self.problem.description, self._options.settle) if truth else None
        series.smoothed, form = RunSeries(self.problem, legend, series.true_states), SmoothedFormat(legend)
        with (folder / "smoothed.csv").open("wb") if folder else contextlib.nullcontext() as file:
            if file:
                file.write(form.header)
            for rows in smoother.rows():
                self.smoothed_rows += [rows] * self._keeps_rows
                if errors:
                    errors.add(rows)
                if file:
                    file.write(form.lines(rows))
                    series.smoothed.add(rows, truth.at(rows["stamp"]) if truth else None)
        return result | {"truth": errors.summary(None) if errors and errors.count else None}

    def _all_estimates(self, series: RunSeries | None) -> Iterator[NDArray[np.void]]:
        for samples in self.stream.chunks():
            if series:
                series.add_samples(samples)
            self._review()  # of the samples before, whose estimates have come
            self._inquiry.add_samples(*samples)
            yield from self._estimates(samples)

    def _estimates(self, samples: Samples) -> Iterator[NDArray[np.void]]:
        """With a truth, forecasts fill each outage at the samples' mean rate, so that its error counts too."""
        settings = self.problem.settings
        if self._options.rate:
            return self.estimator.add_and_forecast(*samples, round(1e9 / self._options.rate))
        if self.errors:
            gaps = np.abs(np.diff(samples.stamps[samples.channels >= len(settings.inputs)].astype(float)))
            if gaps.any():
                outage = min(max(settings.estimator.coast_after * 1e9, _OUTAGE * np.median(gaps[gaps > 0])), 1e18)
                self._outages = round(max(float(np.mean(gaps[gaps <= outage])), 1e6)), round(outage)
        if self._outages:
            return self.estimator.add_and_forecast(*samples, *self._outages)
        return iter([self.estimator.add_batch(*samples)])

    def _writers(self, folder: Path, cleanup: contextlib.ExitStack) -> list[Watcher]:
        legend = self.estimator.program.legend

        def text(name: str, form: CsvFormat | TumFormat) -> Watcher:
            append = cleanup.enter_context(write_behind(folder / name))
            append(form.header)
            if isinstance(form, TumFormat):
                cleanup.callback(lambda: append(form.last_line()))
            return lambda rows: append(form.lines(rows))

        writers = [text("estimates.csv", CsvFormat(legend))]
        if self._options.tum:
            writers.append(text("trajectory.tum", TumFormat(legend)))
        if self._options.bag:
            from observer_nodes.logs.estimates_bag import EstimatesBag  # which loads rosbags

            shutil.rmtree(folder / "estimates_bag", ignore_errors=True)  # of a run that was broken off
            writers.append(EstimatesBag(folder / "estimates_bag", self.estimator.program, cleanup).write)
        return writers

    def _check_results(self, metrics: RunMetrics) -> None:
        if not metrics.count:
            fates = "; ".join(describe_channel(name, self._account(name)) for name in self.stream.topics)
            raise InputError(f"{self.log.path} gave no estimate. {fates}. Check the topics, fields and times.")
        if self.errors and not self.errors.count:
            truth, run = self.errors.truth, metrics.summary()
            raise InputError(
                f"{self.log.path}: no estimate can be compared with the truth. '{truth.topic}' is stamped "
                f"{truth.stamps[0] / 1e9:.3f} to {truth.stamps[-1] / 1e9:.3f} s, and the estimates "
                f"{run['first_stamp']:.3f} to {run['last_stamp']:.3f} s, with {self._options.settle:g} s to settle."
            )

    def _summarise(self, metrics: RunMetrics) -> dict[str, Any]:
        channels = {channel: self._account(channel) for channel in self.stream.topics}
        self._check_forgetting(channels, metrics)
        causes, run = self._find_causes(), metrics.summary()
        for fault in run["faults"]:
            if cause := cause_of(fault["fault"], fault["channel"], causes):
                fault |= {"cause": cause.channel, "text": consequence(fault["channel"], cause)}
        return {
            "version": FORMAT_VERSION,
            "package_version": __version__,
            "log": printable(self.log.path),
            "model": self.problem.description.name,
            "observer": self.estimator.program.observer_name,
            **run,
            "causes": [cause.summary() for cause in causes],
            "truth": self.errors.summary(self._options.max_rmse) if self.errors else None,
            "datum": list(plane.datum) if (plane := self.stream.frames.earth) else None,
            "channels": channels,
            "warnings": [printable(warning) for warning in (*self.log.warnings, *fault_warnings(run))],
            "settings": self.problem.settings.values,
        }

    def _check_forgetting(self, channels: Mapping[str, Any], metrics: RunMetrics) -> None:
        """Only a recording shows the sensors' true rates."""
        run, observer = metrics.summary(), self.estimator.program.observer_settings
        if isinstance(observer, EkfSettings) and (duration := run["last_stamp"] - run["first_stamp"]) > 0:
            rates = [channels[sensor.name]["used"] / duration for sensor in self.problem.description.sensors]
            if text := forgetting_warning(self.problem, observer.forgetting_rate, rates):
                self.log.warn(text)

    def _account(self, channel: str) -> dict[str, Any]:
        """Every message of the channel's topic is either used or dropped."""
        topic, outcomes = self.stream.topics[channel], self.estimator.counts[channel]
        used = outcomes.pop("used")
        for (faulty, reason), detail in self.stream.first_faults.items():
            if faulty == channel:
                count = self.stream.skipped[channel][reason]
                self.log.warn(
                    f"{channel}: {count} message(s) on '{topic.name}' skipped as {reason}. The first: {detail}."
                )
        dropped = {reason: n for reason, n in {**self.stream.skipped[channel], **outcomes}.items() if n}
        messages = self.stream.messages_read[topic.name] + self.stream.members[channel]
        account = {"topic": topic.name, "messages": messages, "used": used, "dropped": dropped}
        is_assumed = any(sensor.assumed for sensor in self.problem.description.sensors if sensor.name == channel)
        refuted = dropped.get("rejected", 0) if is_assumed else 0  # as rest is in a steady cruise
        if 2 * (used + refuted) <= messages - dropped.get(NOT_SELECTED, 0):
            self.log.warn(f"Little of a channel counts. {describe_channel(channel, account)}.")
        return account


def _keep_freed_memory() -> None:
    """Stop glibc from returning each chunk's arrays to the system, only to fault their pages in again.

    It keeps up to twice the largest block that has been freed: see M_MMAP_THRESHOLD in mallopt(3).
    """
    np.empty(2**24, np.uint8)


def describe_channel(name: str, channel: Mapping[str, Any]) -> str:
    """Return one entry of the summary's `channels` in words."""
    dropped = "".join(f", {count} {reason.replace('_', ' ')}" for reason, count in channel["dropped"].items())
    return f"{name}: {channel['used']} of {channel['messages']} messages on '{channel['topic']}' used{dropped}"


def printable(thing: object) -> str:
    """A file's name may hold bytes that are no text, and JSON cannot."""
    return str(thing).encode(errors="replace").decode()
