"""Fit noise levels and gains on recordings, and keep only what holds up on data that the fit did not see."""

import dataclasses
import math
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
from observer_nodes.simulation.world import scored_states
from observer_nodes.tuning.fitting.candidates import Candidate, as_given, fitted
from observer_nodes.tuning.fitting.drift import drift_to_try, fits_with_drift, is_seen_to_change
from observer_nodes.tuning.fitting.judge import Changes, Judge, cost, judging
from observer_nodes.tuning.fitting.offsets import REACH, find_offsets, room_for_offsets
from observer_nodes.tuning.fitting.readings import rounding_noise
from observer_nodes.tuning.fitting.tally import Tally
from observer_nodes.tuning.fitting.variables import Variables
from observer_nodes.tuning.recording import Recording

_LEAST_FITTED, _LEAST_HELD_OUT = 30, 10  # estimates
_CHANCE = 2.0  # a gain in the log likelihood of all held-out data that may be luck
_FAR = 1.5  # standard deviations between two estimates
_WIDER = 1.3  # times a standard deviation
_WORTH_A_STATE = 0.03  # the gain in cost for which drifts are added
_ABOUT_RIGHT = 2.0  # times the honest standard deviations. Drifts would then risk accuracy for little.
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
    is_fit: bool = True  # False if no fit held up, so that the noise is at most scaled as a whole
    widening: float = 1.0  # the factor on all noise that made the covariance honest
    harmed: Sequence[str] = ()  # the states for whose sake a fit was refused
    is_covered: bool = False  # a fit showed states to be less certain, and the old noise is scaled to match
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
    settings, floors = problem.settings, rounding_noise(problem, recordings)
    variables = Variables(Program(problem), patterns, by_error, floors)
    with judging(settings, recordings, held_out, by_error, settle, workers) as judge:
        before = judge.tally({}, judge.fitted), judge.tally({}, judge.held_out)
        _check_enough(before[0], _LEAST_FITTED, "to fit on", by_error)
        _check_enough(before[1], _LEAST_HELD_OUT, "held out", by_error)
        offsets = find_offsets(judge, _QUICK, variables.offsets)
        base = _QUICK | offsets
        base |= _stand_in(judge, base, settings, variables)

        # Other observers are not made for gaps: they lose their windows, or their stability.
        far = dataclasses.replace(judge, has_gaps=not by_error and choose(settings.updated(base))[0] == "ekf")
        old = as_given(far, base, variables)
        fits = [fitted(far, base, variables)] if variables.size else []
        is_about_right = old.widening < _ABOUT_RIGHT and old.whole.overconfidence() > 1 / _ABOUT_RIGHT
        if add_drift and not patterns and not is_about_right:
            drifting = fits_with_drift(far, base, settings, drift_to_try(problem, recordings, [old, *fits]), floors)
            fits += [fit for fit in drifting if by_error or is_seen_to_change(fit, recordings)]
        best, harmed = _choose(old, fits, variables, by_error)
        if (cover := 1.0 if by_error else _cover(best, old, variables, problem)) > 1:
            best = as_given(far, base, variables, cover * old.widening)

        given = variables.given
        values = {key: value for key, value in (best.values | offsets).items() if value != given.get(key)}
        after = judge.tally(values, judge.fitted), judge.tally(values, judge.held_out)
        if cover == 1 and not _holds_up(before[1], after[1], by_error, is_fit=best is not old):
            values, after, best = {}, before, dataclasses.replace(old, widening=1.0)

    is_moved = bool(values.keys() & offsets.keys())
    room = room_for_offsets(settings.updated(values), [*recordings, *held_out]) if is_moved else {}
    given |= {key: getattr(settings.estimator, key.partition(".")[2]) for key in room}
    values |= room
    distant = [key for key in offsets if abs(values.get(key, given[key]) - given[key]) > 0.95 * REACH]
    return Tuned(
        settings.updated(values),
        {key: (given.get(key), value) for key, value in (given | values).items()},
        best.at_limit + distant,
        variables.unjudged,
        (before[0], after[0]),
        (before[1], after[1]),
        is_fit=is_moved or any(best is fit for fit in fits),
        widening=best.widening,
        harmed=harmed,
        is_covered=cover > 1,
        at_resolution=[key for key in floors if key in values and np.isin(values[key], floors[key]).any()],
    )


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


def _choose(
    old: Candidate, fits: Sequence[Candidate], variables: Variables, by_error: bool
) -> tuple[Candidate, list[str]]:
    """Return the candidate that does best on the held-out data, or the old one and the states that a fit harms."""
    best, refused = old, list[str]()
    for fit in fits:
        if by_error:
            gain = math.log((best.held_out.rmse + 1e-300) / (fit.held_out.rmse + 1e-300))
        else:
            gain = cost(best.held_out, False) - cost(fit.held_out, False) - _CHANCE / max(fit.held_out.values, 1)
        if not gain > _WORTH_A_STATE * (len(fit.values) > len(old.values)):
            continue
        # A better estimate lies within the old one's error of it. This one lets a state take up the model's errors.
        doubts = fit.doubts(old, variables.description) if variables.has_all_noise and not by_error else {}
        if harmed := [name for name, doubt in doubts.items() if doubt.distance > _FAR]:
            refused += harmed
        else:
            best = fit
    return best, list(dict.fromkeys(refused)) if best is old else []


def _cover(best: Candidate, old: Candidate, variables: Variables, problem: Problem) -> float:
    """Return the factor on the old noise that should stand in for a fit, or 1.

    A fit that leaves scored states less certain promises no smaller error, and may do harm on another run.
    Scaling the old noise gives its honesty without that risk. A fit that adds a drift is another model, and stands.
    """
    if best is old or len(best.values) > len(old.values) or not (variables.is_default and variables.has_all_noise):
        return 1.0
    scored = [problem.description.state_names[index] for index in scored_states(problem)]
    widenings = [
        doubt.widening for name, doubt in best.doubts(old, variables.description).items() if name in scored
    ]
    wider = [each for each in widenings if each > _WIDER]
    return math.prod(wider) ** (1 / len(wider)) if wider else 1.0


def _holds_up(before: Tally, after: Tally, by_error: bool, is_fit: bool) -> bool:
    """Whether the held-out data bear the change out, with the observer that the settings name."""
    if by_error:  # an honest covariance is worth having at the same error
        return after.rmse <= before.rmse * math.exp(0.0 if is_fit else _ALIKE)
    return cost(after, False) < cost(before, False)


def _check_enough(total: Tally, least: int, purpose: str, by_error: bool) -> None:
    if (count := total.compared if by_error else total.samples) < least:
        raise InputError(
            f"There are {count} estimates {purpose}{' that have a truth' * by_error}, and tuning needs "
            f"{least}. Give longer logs or a shorter --settle. `replay` shows what is dropped."
        )
