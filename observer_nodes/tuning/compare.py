"""Run every observer that fits a model on the same logs or scenario."""

import math
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from observer_nodes import __version__, observers
from observer_nodes.compiler.link import Array
from observer_nodes.errors import InputError, SettingsError, suggest
from observer_nodes.estimator import Estimator
from observer_nodes.estimator.program import Program
from observer_nodes.logs.samples import as_batch
from observer_nodes.numerics.records import Outcome, Status
from observer_nodes.problem import Problem
from observer_nodes.progress import progress
from observer_nodes.report.findings import GOOD, Finding
from observer_nodes.report.markup import Markup
from observer_nodes.report.metrics import ErrorMetrics, RunMetrics, describe_error
from observer_nodes.report.run_page import run_content
from observer_nodes.report.series import RunSeries, innovation_scores
from observer_nodes.report.simulate_page import content_of
from observer_nodes.runs.simulate import error_curve
from observer_nodes.settings import Settings
from observer_nodes.simulation.loop import run_once, time_to_converge
from observer_nodes.simulation.workers import Workers
from observer_nodes.simulation.world import scored_states
from observer_nodes.tuning.recording import Recording

SUMMARY_VERSION = 1
_ENTER = -1  # in place of a trial's number: only see whether the observer fits, and compile it


class Trial(NamedTuple):
    """One observer on one run or log. Only the first has a curve and a page."""

    figures: dict[str, float]  # NaN where not known
    curve: tuple[Array, Array] | None = None  # of the error over time
    page: Markup | None = None


@dataclass(frozen=True)
class Contest:
    """The trials are `recordings`, or without any, `runs` of the scenario."""

    settings: Settings
    recordings: Sequence[Recording] = ()
    settle: float = 0.0
    runs: int = 20
    seed: int = 0

    def __call__(self, task: tuple[str, int]) -> Trial | str:
        """Return a trial's result, or on entering why the observer does not fit, if it does not."""
        name, number = task
        problem = Problem(self._settings_for(name))
        if number == _ENTER:
            try:
                Program(problem).compile()
            except InputError as error:
                return str(error)
            return ""
        if self.recordings:
            return self._replay(problem, self.recordings[number], in_full=number == 0)
        return self._simulate(problem, number)

    def _settings_for(self, name: str) -> Settings:
        """Observers share some keys. One for which the file's values make no sense takes its defaults."""
        settings = self.settings.updated({"observer.type": name})
        try:
            observers.choose(settings)
        except SettingsError:
            others = {key: value for key, value in settings.values.items() if not key.startswith("observer.")}
            return Settings.from_values({**others, "observer.type": name}, settings.folder)
        return settings

    def _simulate(self, problem: Problem, number: int) -> Trial:
        run, duration = run_once(problem, self.seed, number), problem.settings.simulation.duration
        scored, times = scored_states(problem), run.estimates["stamp"] * 1e-9
        columns = _measure(run.estimates, problem, run.legend.has_covariance, run.errors[:, scored], scored)
        figures = _figures(columns, times >= duration / 2, run.time_to_converge)
        figures["time_per_sample"] = _time(run.problem, Recording("", as_batch(run.samples, problem.settings)))
        return (
            Trial(figures)
            if number
            else Trial(figures, error_curve(times, run.distance, duration), content_of(run))
        )

    def _replay(self, problem: Problem, recording: Recording, in_full: bool) -> Trial:
        estimator, truth = Estimator(problem), recording.truth
        legend, states = estimator.program.legend, truth.states if truth else ()
        errors = ErrorMetrics(truth, problem.description, self.settle) if truth else None
        series, metrics, parts = RunSeries(problem, legend, states), RunMetrics(legend), []
        for rows in recording.estimates(estimator):
            error = errors.errors(rows) if errors else np.full((len(rows), 1), np.nan)
            scored = [legend.states.index(name) for name in states]
            parts.append(
                {"stamp": rows["stamp"].copy(), **_measure(rows, problem, legend.has_covariance, error, scored)}
            )
            if in_full:
                series.add(rows, truth.at(rows["stamp"]) if truth else None)
                metrics.add(rows)
                if errors:
                    errors.add(rows)
        if not parts:
            raise InputError(f"{recording.name} gave no estimate. `observer-nodes replay` says why.")
        columns = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
        times, distance = np.abs(columns["stamp"] - columns["stamp"][0]) * 1e-9, columns["distance"]
        if times.max() < self.settle:
            raise InputError(f"{recording.name} lasts {times.max():.3g} s, which is less than --settle.")
        # Without a truth, the observer's own status is the only sign of convergence.
        apart, known = (distance, ~np.isnan(distance)) if truth else (columns["unsettled"] * 1e300, times >= 0)
        settled = time_to_converge(times[known], apart[known], problem.settings.simulation.tolerance, times.max())
        figures = _figures(columns, times >= self.settle, settled) | {"time_per_sample": _time(problem, recording)}
        if not in_full:
            return Trial(figures)
        findings = [Finding(GOOD, describe_error(errors.summary()))] if errors else []
        curve = error_curve(times, distance, times.max()) if truth else None
        return Trial(figures, curve, run_content(series, metrics.summary(), findings))


def compare(contest: Contest, names: Sequence[str], workers: Workers) -> tuple[dict[str, Any], dict[str, Trial]]:
    """Return the summary, with the best observer first, and each one's first trial. No `names` means all."""
    own, known = observers.choose(contest.settings)[0], observers.available()
    if unknown := [name for name in names if name not in known]:
        raise InputError(f"--observers: there is no observer '{unknown[0]}'. {suggest(unknown[0], known)}")
    names, count = list(dict.fromkeys(names or [own, *known])), len(contest.recordings) or contest.runs
    with workers.mapping(contest) as apply:

        def results(tasks: list[tuple[str, int]], doing: str, unit: str) -> list[Any]:
            return list(progress(doing, unit, len(tasks), apply(tasks)))

        entries = results([(name, _ENTER) for name in names], "compiling", "observers")
        reasons = dict(zip(names, entries, strict=True))
        if not (fitting := [name for name in names if not reasons[name]]):
            raise InputError("\n".join(["No observer fits.", *dict.fromkeys(reasons.values())]))
        done = results([(name, number) for name in fitting for number in range(count)], "running", "runs")
    trials = {name: done[index * count : (index + 1) * count] for index, name in enumerate(fitting)}
    rows = {name: _sum_up([trial.figures for trial in trials[name]]) for name in fitting}
    merit = "innovation_rms" if all(row["rmse"] is None for row in rows.values()) else "rmse"
    ranked = sorted(rows, key=lambda name: math.inf if rows[name][merit] is None else rows[name][merit])
    summary = {
        "version": SUMMARY_VERSION,
        "package_version": __version__,
        "logs": [recording.name for recording in contest.recordings],
        "runs": count,
        "seed": None if contest.recordings else contest.seed,
        "observers": {name: rows[name] for name in ranked},
        "unfit": {name: reason for name, reason in reasons.items() if reason},
    }
    return summary, {name: trials[name][0] for name in ranked}


def _measure(
    rows: NDArray[np.void], problem: Problem, has_covariance: bool, errors: Array, scored: Sequence[int]
) -> dict[str, Array]:
    """Return figures for each estimate, NaN where not known. NIS and NEES are per value, so near 1 if honest."""
    sizes = np.array([sensor.size for sensor in problem.description.sensors])[rows["sensor"]]
    used, nees = rows["outcome"] == Outcome.USED, np.full(len(rows), np.nan)
    if has_covariance and scored:
        information = np.linalg.pinv(rows["P"][:, scored][:, :, scored], hermitian=True)
        nees = np.einsum("ki,kij,kj->k", errors, information, errors) / len(scored)
    return {
        "distance": np.linalg.norm(errors, axis=1),
        "innovation": np.where(
            used, np.nansum(innovation_scores(rows, problem, in_std=True) ** 2, 1) / sizes, np.nan
        ),
        "nis": np.where(used & (rows["innovation"]["determinant"] > 0), rows["innovation"]["nis"] / sizes, np.nan),
        "nees": nees,
        "rejected": rows["outcome"] == Outcome.REJECTED,
        "resets": rows["resets"].copy(),
        "unsettled": np.isin(rows["status"], (Status.INITIALISING, Status.AMBIGUOUS, Status.LOST, Status.DEGRADED)),
    }


def _figures(columns: dict[str, Array], counted: NDArray[np.bool_], settled: float | None) -> dict[str, float]:
    def mean(values: Array) -> float:
        known = values[counted & ~np.isnan(values)]
        return float(known.mean()) if len(known) else math.nan

    return {
        "time_to_converge": math.nan if settled is None else settled,
        "rmse": math.sqrt(mean(columns["distance"] ** 2)),
        "innovation_rms": math.sqrt(mean(columns["innovation"])),
        "nis": mean(columns["nis"]),
        "nees": mean(columns["nees"]),
        "rejected": mean(columns["rejected"]),
        "resets": float(columns["resets"].max(initial=0)),
    }


def _time(problem: Problem, recording: Recording) -> float:
    """Return the estimator's processor time for each estimate, in seconds."""
    estimator = Estimator(problem)
    started = time.thread_time()
    count = sum(map(len, recording.estimates(estimator)))
    return (time.thread_time() - started) / count if count else math.nan


def _sum_up(trials: Sequence[dict[str, float]]) -> dict[str, Any]:
    def median(values: Iterable[float]) -> float | None:
        known = [value for value in values if not math.isnan(value)]
        return float(np.median(known)) if known else None

    converged = sum(not math.isnan(trial["time_to_converge"]) for trial in trials)
    return {"converged": converged, **{key: median(trial[key] for trial in trials) for key in trials[0]}}
