"""Fit noise levels and gains on recordings, and keep only what holds up on data that the fit did not see."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from observer_nodes.errors import InputError
from observer_nodes.estimator.program import Program
from observer_nodes.observers import choose
from observer_nodes.observers.ekf import EkfSettings
from observer_nodes.problem import Problem
from observer_nodes.settings import Settings
from observer_nodes.simulation.workers import Workers
from observer_nodes.tuning.fitting.criteria import Scores, harmed_states, is_better
from observer_nodes.tuning.fitting.drift import fit_with_drift
from observer_nodes.tuning.fitting.fit import Fit, fit
from observer_nodes.tuning.fitting.judge import Changes, Judge, judging
from observer_nodes.tuning.fitting.offsets import REACH, find_offsets, room_for_offsets
from observer_nodes.tuning.fitting.readings import rounding_noise, unused_noise
from observer_nodes.tuning.fitting.tally import Tally
from observer_nodes.tuning.fitting.variables import Variables
from observer_nodes.tuning.recording import Recording

_LEAST_FITTED, _LEAST_HELD_OUT = 30, 10  # estimates
_ALIKE = 0.05  # costs that differ by less
_QUICK: Changes = {"estimator.excitation_window": 0.0}  # no trial needs the Gramian


@dataclass(frozen=True)
class Tuned:
    settings: Settings
    changes: dict[str, tuple[Any, Any]]  # before and after, by key. Before is None for a drift that was added.
    at_limit: list[str]  # the keys that would have gone further
    unjudged: list[str]  # the noise levels that only a fit by error can judge
    fitted: tuple[Tally, Tally]  # before and after
    held_out: tuple[Tally, Tally]
    is_fit: bool = True  # False if the old numbers stay
    harmed: Sequence[str] = ()  # the states for whose sake a fit was refused
    at_resolution: Sequence[str] = ()  # the keys that a sensor's resolution holds up


def tune(
    problem: Problem,
    recordings: Sequence[Recording],
    held_out: Sequence[Recording] = (),
    *,
    by_error: bool = False,
    patterns: Sequence[str] = (),
    settle: float = 0.0,
    workers: Workers = Workers(),  # noqa: B008
    add_drift: bool = False,
) -> Tuned:
    """Fit on `recordings`. Without any `held_out`, on the first part of each, and hold out the rest.

    With `add_drift` and no `patterns`, a sensor whose errors last may get a `drift`, and so the model more states.
    """
    settings = problem.settings
    with judging(settings, recordings, held_out, by_error, settle, workers) as judge:
        floors, unused = rounding_noise(problem, judge.recordings), unused_noise(problem, judge.recordings)
        variables = Variables(Program(problem), patterns, by_error, floors, unused=unused)
        before = after = _scores(judge, {})
        _check_enough(before.fitted, _LEAST_FITTED, "to fit on", by_error)
        _check_enough(before.held_out, _LEAST_HELD_OUT, "held out", by_error)
        offsets = find_offsets(judge, _QUICK, variables.offsets)
        base = _QUICK | offsets
        base |= _stand_in(judge, base, settings, variables)

        # Other observers are not made for gaps: they lose their windows, or their stability.
        far = dataclasses.replace(judge, has_gaps=not by_error and choose(settings.updated(base))[0] == "ekf")
        fits = [Fit({})] * bool(offsets) + ([fit(far, base, variables)] if variables.size else [])
        if add_drift and not patterns:
            fits += fit_with_drift(far, base, problem, fits[-1], floors, unused)

        given, values, best, harmed = variables.given, Changes(), Fit({}), list[str]()
        for each in fits:  # the simplest first, so that a drift must beat the fit without it
            changes = {key: value for key, value in (each.values | offsets).items() if value != given.get(key)}
            if is_better(scores := _scores(judge, changes), after, by_error):
                if states := harmed_states(scores, before, each.sensor_growth, problem.description, by_error):
                    harmed += states
                else:
                    values, best, after = changes, each, scores

    is_moved = bool(values.keys() & offsets.keys())
    room = room_for_offsets(settings.updated(values), [*recordings, *held_out]) if is_moved else {}
    given |= {key: getattr(settings.estimator, key.partition(".")[2]) for key in room}
    values |= room
    distant = [key for key in offsets if abs(values.get(key, given[key]) - given[key]) > 0.95 * REACH]
    return Tuned(
        settings.updated(values),
        {key: (given.get(key), value) for key, value in (given | values).items()},
        [*best.at_limit, *distant],
        variables.unjudged,
        (before.fitted, after.fitted),
        (before.held_out, after.held_out),
        is_fit=bool(values),
        harmed=[] if values else list(dict.fromkeys(harmed)),
        at_resolution=[key for key in floors if key in values and np.isin(values[key], floors[key]).any()],
    )


def _scores(judge: Judge, changes: Changes) -> Scores:
    """With the observer that the settings name, whichever stood in for it in the search."""
    return Scores(judge.tally(changes, judge.fitted), judge.tally(changes, judge.held_out))


def _stand_in(judge: Judge, base: Changes, settings: Settings, variables: Variables) -> Changes:
    """Return the change to a plain EKF, if that does as well from the given start.

    `resettable` is an EKF until it is lost, and then it searches at great cost, as it would in every poor trial.
    """
    gains = {variable.key.split(".")[1] for variable in variables.chosen if variable.kind == "observer"}
    is_ekf_like = choose(settings)[0] == "resettable" and gains <= EkfSettings.__dataclass_fields__.keys()
    if not (variables.size and is_ekf_like):
        return {}
    plain = {"observer.type": "ekf"}
    own, simple = judge.costs([base, base | plain])
    return plain if simple < own + _ALIKE else {}


def _check_enough(total: Tally, least: int, purpose: str, by_error: bool) -> None:
    if (count := total.compared if by_error else total.samples) < least:
        raise InputError(
            f"There are {count} estimates {purpose}{' that have a truth' * by_error}, and tuning needs "
            f"{least}. Give longer logs or a shorter --settle. `replay` shows what is dropped."
        )
