"""From logs and settings to identified settings, their summary and their report."""

import contextlib
import fnmatch
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from observer_nodes import __version__
from observer_nodes.analysis.directions import spell_direction
from observer_nodes.compiler.link import Array
from observer_nodes.errors import InputError, suggest
from observer_nodes.logs.opening import is_path, name_logs
from observer_nodes.logs.results import staged, write_summary
from observer_nodes.logs.tables.arrays import like
from observer_nodes.problem import Problem
from observer_nodes.runs.replay import ReplayOptions
from observer_nodes.settings import Settings, as_settings
from observer_nodes.settings.writing import write_settings
from observer_nodes.tuning.identifying.constants import Constants, Fitter
from observer_nodes.tuning.identifying.page import FreeRun, write_identify_page
from observer_nodes.tuning.identifying.predictor import Series, read_series
from observer_nodes.tuning.recording import check_apart, read_recordings

if TYPE_CHECKING:
    from observer_nodes.symbolic.model import Model

FORMAT_VERSION = 1  # of its summary.json
RESULTS = ("identified.yaml", "report.html", "summary.json")


def identify(
    settings: str | Path | Mapping[str, Any] | Settings,
    *logs: Any,
    hold_out: Any = (),
    fit: Sequence[str] = (),
    out: str | Path | None = None,
    model: "Model | None" = None,
    remap: Mapping[str, str] | None = None,
    time_unit: str = "",
    overwrite: bool = False,
) -> dict[str, Any]:
    """Fit the model's parameters, or those that `fit` names, to logs. Return what summary.json holds.

    The options are those of `observer-nodes identify`. A log is a path, or arrays as `replay` takes them, and
    `hold_out` is one log or a list. `free_runs` has a table for each log and sensor. Raises InputError.
    """
    unseen = list(hold_out) if isinstance(hold_out, list | tuple) else [hold_out]
    paths = [[Path(log) for log in group if is_path(log)] for group in (logs, unseen)]
    check_apart(*paths)
    if not logs:
        raise InputError("Give at least one log to fit on.")
    problem = Problem(as_settings(settings), model)
    names = _choose(problem, [fit] if isinstance(fit, str) else fit)
    options = ReplayOptions(remap=remap or {}, time_unit=time_unit)
    with (
        staged(Path(out), RESULTS, overwrite, [*paths[0], *paths[1]]) if out else contextlib.nullcontext() as folder
    ):
        fitted, held = _read(problem, logs, options, "log"), _read(problem, unseen, options, "held-out log")
        fitter = Fitter(problem.with_parameters_as_states(names), len(names))
        found = fitter.fit(fitted)
        runs = [run for series in held or fitted for run in _free_runs(problem, fitter, series, found.values)]
        result = problem.settings.updated(
            {f"parameters.{name}": float(v) for name, v in zip(names, found.values, strict=True)}
        )
        summary: dict[str, Any] = _summarise(problem, names, fitter.first, found, runs, bool(held)) | {
            "fitted_on": list(dict.fromkeys(series.name for series in fitted)),
            "held_out": list(dict.fromkeys(series.name for series in held)),
            "settings": result.values,
        }
        if folder and out:
            notes = {
                f"parameters.{n}": f"± {p['std']:.2g}; was {p['before']:.6g}"
                for n, p in summary["parameters"].items()
            }
            heading = [f"Identified on {', '.join(summary['fitted_on'])}.", *summary["warnings"]]
            write_settings(folder / RESULTS[0], result, heading, notes, Path(out))
            write_identify_page(folder, summary, runs)
            write_summary(folder, summary)
    return summary | {"free_runs": {run.title: like(logs[0], run.columns) for run in runs}}


def _choose(problem: Problem, patterns: Sequence[str]) -> list[str]:
    """A pattern is a name, one with `*` in it, or that of a table."""
    if not (known := problem.own_parameters):
        raise InputError(
            f"Model '{problem.description.name}' has no parameters. Declare them with model.parameter()."
        )
    chosen: set[str] = set()
    for given in patterns:
        pattern = given.strip().removeprefix("parameters").removeprefix(".") or "*"
        if not (names := fnmatch.filter(known, pattern) or fnmatch.filter(known, f"{pattern}_[0-9]*")):
            raise InputError(f"--fit {given}: the model has no such parameter. {suggest(pattern, known)}")
        chosen.update(names)
    return [name for name in known if name in chosen or not patterns]


def _read(problem: Problem, logs: Sequence[Any], options: ReplayOptions, noun: str) -> list[Series]:
    named: dict[str, Any] = name_logs([Path(log) for log in logs if is_path(log)])
    named |= {f"{noun} {number}": log for number, log in enumerate(logs, 1) if not is_path(log)}
    found = []
    for recording in read_recordings(problem, named, options):
        if not (series := list(read_series(problem, recording.name, recording.samples))):
            raise InputError(
                f"No sample of {recording.name} reaches the observer. `observer-nodes replay` says why."
            )
        found += series
    return found


def _free_runs(problem: Problem, fitter: Fitter, series: Series, values: Array) -> list[FreeRun]:
    before, after = (fitter.run_freely(series, constants).plain for constants in (fitter.first, values))
    runs = []
    for signal in np.unique(series.signals):
        rows = (series.signals == signal) & ~np.isnan(series.readings)
        index = int(series.sensors[series.signals == signal][0])
        sensor, place = problem.description.sensors[index], signal - series.signals[series.sensors == index].min()
        title = f"{series.name}: {sensor.name}{f'[{place}]' * (sensor.size > 1)}"
        read = series.readings[rows]
        columns = {
            "time": series.times[rows],
            "reading": read,
            "before": read - before[rows],
            "after": read - after[rows],
        }
        runs.append(FreeRun(title, sensor.name, columns))
    return runs


def _rmse(runs: Sequence[FreeRun], column: str) -> dict[str, float | None]:
    """It is None for a free run that has left the model's domain."""
    found: dict[str, float | None] = {}
    for sensor in dict.fromkeys(run.sensor for run in runs):
        errors = np.concatenate(
            [run.columns[column] - run.columns["reading"] for run in runs if run.sensor == sensor]
        )
        rmse = math.hypot(*errors) / math.sqrt(max(len(errors), 1))
        found[sensor] = rmse if math.isfinite(rmse) else None
    return found


def _summarise(
    problem: Problem,
    names: Sequence[str],
    first: Array,
    found: Constants,
    runs: Sequence[FreeRun],
    is_held_out: bool,
) -> dict[str, Any]:
    stds, warnings = np.sqrt(np.diag(found.covariance)), []
    sizes = dict(zip(names, found.sizes, strict=True))
    changes = [
        dict(zip(names, (row / row[np.abs(row).argmax()]).tolist(), strict=True)) for row in found.open_changes
    ]
    for change in changes:
        warnings.append(
            f"The data do not determine a change of {spell_direction(change, sizes)}, so that stays as it was."
        )
    for name, value in zip(names, found.values, strict=True):
        if value in problem.parameter_bounds(name):
            warnings.append(f"{name} is at its bound, {value:g}. Its deviation is as if there were none.")
    if not found.is_settled:
        warnings.append("The fit was still improving when it stopped. Run it again from identified.yaml.")
    before, after = _rmse(runs, "before"), _rmse(runs, "after")
    for sensor, was in before.items() if is_held_out else ():
        if was is not None and ((now := after[sensor]) is None or now > was):
            warnings.append(
                f"On the held-out logs, '{sensor}' follows the free run worse than before. Unless the plant is "
                "unstable, keep the old parameters, or fit on more logs or fewer parameters."
            )
    return {
        "version": FORMAT_VERSION,
        "package_version": __version__,
        "model": problem.description.name,
        "method": found.method,
        "parameters": {
            name: {"value": float(value), "std": float(std), "before": float(before)}
            for name, value, std, before in zip(names, found.values, stds, first, strict=True)
        },
        "correlations": {
            name: dict(zip(names, row.tolist(), strict=True))
            for name, row in zip(names, found.covariance / np.outer(stds, stds), strict=True)
        },
        "undetermined": changes,
        "free_run_rmse": after,
        "free_run_rmse_before": before,
        "warnings": warnings,
    }
