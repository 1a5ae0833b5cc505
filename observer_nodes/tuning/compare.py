"""Run every observer that fits a model on the same logs or scenario."""

import math
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from observer_nodes import __version__, observers
from observer_nodes.compiler.link import Array
from observer_nodes.errors import InputError, suggest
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
from observer_nodes.tuning.compare_entry import design, settings_for, tune_on_log, tune_on_scenario
from observer_nodes.tuning.recording import Recording

SUMMARY_VERSION = 1
_ENTER = -1  # in place of a trial's number: only compile the observer
_TOLERANCE = 0.1  # of a state's std in the model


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
    tunes: bool = True

    def __call__(self, task: tuple[Settings, int]) -> Trial | str:
        """Return a trial's result, or why there is none. On entering, that is nothing if all is well."""
        settings, number = task
        try:
            problem = Problem(settings)
            if number == _ENTER:
                Program(problem).compile()
                return ""
            if self.recordings:
                return self._replay(problem, self.recordings[number], in_full=number == 0)
            return self._simulate(problem, number)
        except InputError as error:
            return str(error)

    def tuned(self, problem: Problem) -> dict[str, Any]:
        """Return the better settings by key. A scenario has runs to spare, and of logs the first one serves."""
        if self.recordings:
            return tune_on_log(problem, self.recordings[0], self.settle)
        return tune_on_scenario(problem, self.seed, self.runs)

    def _simulate(self, problem: Problem, number: int) -> Trial:
        scored, duration, drawn = scored_states(problem), problem.settings.simulation.duration, problem
        if limits := tolerances(problem, scored):  # the run's own page has one line for all states
            drawn = problem.retuned(
                problem.settings.updated({"simulation.tolerance": math.hypot(*limits.values())})
            )
        run = run_once(drawn, self.seed, number)
        times = run.estimates["stamp"] * 1e-9
        columns = _measure(run.estimates, problem, run.legend.has_covariance, run.errors[:, scored], scored)
        figures = _figures(columns, times >= duration / 2, time_to_converge(times, columns["apart"], 1.0, duration))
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
        if in_full:
            series.add_samples(recording.samples)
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
        apart = columns["apart"] if truth else 2.0 * columns["unsettled"]
        settled = time_to_converge(times[~np.isnan(apart)], apart[~np.isnan(apart)], 1.0, times.max())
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
    model, entered = Problem(contest.settings), {name: settings_for(contest.settings, name) for name in names}
    reasons, trials, tuning = {}, {}, {}
    for name, settings in entered.items():
        _say(name, "designing")
        reasons[name] = design(model.retuned(settings))
    with workers.mapping(contest) as apply:
        fitting = [name for name in names if not reasons[name]]
        entries: Iterator[Any] = apply([(entered[name], _ENTER) for name in fitting])
        for name in fitting:
            _say(name, "compiling")
            reasons[name] = next(entries)
        for name in [name for name in fitting if not reasons[name]]:
            tuning[name] = _tune(contest, name, model.retuned(entered[name]))
            tasks = [(entered[name].updated(tuning[name]["tuned"]), number) for number in range(count)]
            done: list[Any] = list(progress("running", "runs", count, apply(tasks)))
            reasons[name] = next((result for result in done if isinstance(result, str)), "")
            if not reasons[name]:
                trials[name] = done
    if not trials:
        raise InputError("\n".join(["No observer fits.", *dict.fromkeys(reasons.values())]))
    rows = {name: _sum_up([trial.figures for trial in trials[name]]) | tuning[name] for name in trials}
    merit = "innovation_rms" if all(row["rmse"] is None for row in rows.values()) else "rmse"
    ranked = sorted(rows, key=lambda name: math.inf if rows[name][merit] is None else rows[name][merit])
    truth = contest.recordings[0].truth if contest.recordings else None
    scored = [model.description.state_names.index(name) for name in truth.states] if truth else []
    scored = scored if contest.recordings else scored_states(model)
    summary = {
        "version": SUMMARY_VERSION,
        "package_version": __version__,
        "logs": [recording.name for recording in contest.recordings],
        "runs": count,
        "seed": None if contest.recordings else contest.seed,
        "tolerance": tolerances(model, scored) or contest.settings.simulation.tolerance if scored else None,
        "observers": {name: rows[name] for name in ranked},
        "unfit": {name: reason for name, reason in reasons.items() if reason},
    }
    return summary, {name: trials[name][0] for name in ranked}


def tolerances(problem: Problem, scored: Sequence[int]) -> dict[str, float]:
    """Return the error within which each state has converged, or nothing if `simulation.tolerance` is set."""
    if "simulation.tolerance" in problem.settings.values:
        return {}
    states, (low, high) = problem.description.states, problem.bounds
    return {states[i].name: _TOLERANCE * float(min(states[i].std, (high[i] - low[i]) / 2)) for i in scored}


def _tune(contest: Contest, name: str, problem: Problem) -> dict[str, Any]:
    """Return what the summary says of an observer's tuning."""
    if not contest.tunes:
        return {"tuned": {}, "not_tuned": ""}
    _say(name, "tuning")
    try:
        return {"tuned": contest.tuned(problem), "not_tuned": ""}
    except InputError as error:  # such as too short a log
        return {"tuned": {}, "not_tuned": str(error)}


def _say(name: str, doing: str) -> None:
    print(f"{name}: {doing}", file=sys.stderr, flush=True)


def _measure(
    rows: NDArray[np.void], problem: Problem, has_covariance: bool, errors: Array, scored: Sequence[int]
) -> dict[str, Array]:
    """Return figures for each estimate, NaN where not known. NIS and NEES are per value, so near 1 if honest."""
    sizes = np.array([sensor.size for sensor in problem.description.sensors])[rows["sensor"]]
    used, nees = rows["outcome"] == Outcome.USED, np.full(len(rows), np.nan)
    if has_covariance and scored:
        information = np.linalg.pinv(rows["P"][:, scored][:, :, scored], hermitian=True)
        nees = np.einsum("ki,kij,kj->k", errors, information, errors) / len(scored)
    distance, limits = np.linalg.norm(errors, axis=1), list(tolerances(problem, scored).values())
    return {
        "distance": distance,
        "apart": abs(errors / limits).max(axis=1) if limits else distance / problem.settings.simulation.tolerance,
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
