"""Make an observer ready for `compare`: design it within a time limit, and tune it briefly."""

import contextlib
import dataclasses
import signal
import threading
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from observer_nodes import observers
from observer_nodes.errors import InputError, SettingsError
from observer_nodes.estimator.program import Program
from observer_nodes.logs import Samples
from observer_nodes.logs.samples import as_batch
from observer_nodes.logs.truth import Truth
from observer_nodes.problem import Problem
from observer_nodes.settings import Settings
from observer_nodes.settings.declare import leaves
from observer_nodes.simulation.loop import run_once
from observer_nodes.simulation.workers import Workers
from observer_nodes.simulation.world import scored_states
from observer_nodes.tuning.recording import Recording
from observer_nodes.tuning.tune import tune

DESIGN_SECONDS = 30.0  # of processor time, so that a busy machine gets the same verdict
_TUNING_SAMPLES = 5000  # of the sensors, after the settling time
_WORTHWHILE = (
    0.1  # the gain in the logarithm of the held-out error, or in the misfit, that replaces the file's numbers
)


class _OutOfTime(BaseException):
    """Not an `Exception`, which SymPy catches in places."""


def settings_for(settings: Settings, name: str) -> Settings:
    """Observers share some keys. One for which the file's values make no sense takes its defaults."""
    chosen = settings.updated({"observer.type": name})
    try:
        observers.choose(chosen)
    except SettingsError:
        others = {key: value for key, value in chosen.values.items() if not key.startswith("observer.")}
        return Settings.from_values({**others, "observer.type": name}, chosen.folder)
    return chosen


def design(problem: Problem) -> str:
    """Do the observer's symbolic work, which the cache keeps. Return why it does not fit, or nothing."""
    try:
        with _time_limit(DESIGN_SECONDS):
            Program(problem)
    except InputError as error:
        return str(error)
    except _OutOfTime:
        return (
            f"Its design did not finish in {DESIGN_SECONDS:g} s. To give it more time, run `check` with "
            f"--set observer.type={problem.settings.observer['type']}, and then compare again."
        )
    except (RecursionError, MemoryError):
        return "Its design needs expressions that are too large to work with."
    return ""


@contextlib.contextmanager
def _time_limit(seconds: float) -> Iterator[None]:
    """Only the main thread gets signals, and Windows has no such timer. There the time has no limit."""
    if not hasattr(signal, "setitimer") or threading.current_thread() is not threading.main_thread():
        yield
        return

    def expire(*_: object) -> None:
        raise _OutOfTime

    before = signal.signal(signal.SIGVTALRM, expire)
    try:
        signal.setitimer(signal.ITIMER_VIRTUAL, seconds, 1.0)  # it repeats, since a finaliser can swallow it
        yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, before)


def tune_on_log(problem: Problem, recording: Recording, settle: float) -> dict[str, Any]:
    """Return the settings that do clearly better on the start of a log, by key."""
    program = Program(problem)
    gains = [] if program.legend.has_covariance else _gains(program)
    return _tuned(program, [_start_of(recording, problem, settle)], gains, settle)


def tune_on_scenario(problem: Problem, seed: int, first_run: int) -> dict[str, Any]:
    """The same on two further runs. The noise levels stay, since they are also those of the simulated plant."""
    program, settle, recordings = Program(problem), problem.settings.simulation.duration / 2, []
    if not (gains := _gains(program)):
        return {}
    scored = scored_states(problem)
    for number in (first_run, first_run + 1):
        run = run_once(problem, seed, number)
        stamps, rows = np.unique(run.estimates["stamp"], return_index=True)
        names, values = tuple(run.legend.states[i] for i in scored), run.truth[rows][:, scored]
        recording = Recording("", as_batch(run.samples, problem.settings), Truth("", names, stamps, values, 0.0))
        recordings.append(_start_of(recording, problem, settle))
    return _tuned(program, recordings, gains, settle)


def _gains(program: Program) -> list[str]:
    """Return the observer's own numbers that can be fitted. Limits and waiting times are no gains."""
    own = [
        key
        for key, value, _, declared in leaves(program.observer_settings, "observer.")
        if declared.tunable and declared.unit != "s" and isinstance(value, float | tuple) and np.any(value)
    ]
    own += [key for key, value in program.build.chosen.items() if isinstance(value, float | list) and np.any(value)]
    return [key for key in own if not key.split(".")[1].startswith(("max_", "min_"))]


def _start_of(recording: Recording, problem: Problem, settle: float) -> Recording:
    stamps, channels, values = recording.samples
    counted = np.cumsum((channels >= len(problem.settings.inputs)) & (abs(stamps - stamps[0]) * 1e-9 >= settle))
    end = int(np.searchsorted(counted, _TUNING_SAMPLES, side="right"))
    return dataclasses.replace(recording, samples=Samples(stamps[:end], channels[:end], values[:end]))


def _tuned(program: Program, recordings: Sequence[Recording], keys: Sequence[str], settle: float) -> dict[str, Any]:
    """Fit on the first recording. The second is held out, or else the end of the first."""
    problem, by_error = program.problem, recordings[0].truth is not None
    chosen, stamps = dict(program.build.chosen), np.unique(recordings[0].samples.stamps)
    if "observer.forgetting_rate" in chosen:  # above the sample rate it changes nothing, so a search would stall
        hertz = float(f"{1e9 * len(stamps) / max(int(np.ptp(stamps)), 1):.2g}")
        chosen["observer.forgetting_rate"] = min(chosen["observer.forgetting_rate"], hertz)
    start = problem.retuned(problem.settings.updated(chosen))
    found = tune(
        start, recordings[:1], recordings[1:], by_error=by_error, patterns=keys, settle=settle, workers=Workers(1)
    )
    before, after = (np.log(total.rmse + 1e-300) if by_error else total.misfit for total in found.held_out)
    if not after < np.nan_to_num(before, nan=np.inf) - _WORTHWHILE:
        return {}
    return {key: value for key, value in found.settings.values.items() if value != problem.settings.values.get(key)}
