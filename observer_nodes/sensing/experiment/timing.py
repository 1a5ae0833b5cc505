"""How far ahead to plan, and in what steps, from the plant's own response to its inputs.

Each control is stepped to either end of its range. A state's *response time* is when the difference between the two
stops growing, or a few times the while in which it crosses the state's allowed range. Eigenvalues alone would not
do: a vehicle has none, and a tank's are infinite when it is empty.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from observer_nodes.analysis.linearisation import Linearisation
from observer_nodes.compiler.link import Array
from observer_nodes.problem import Problem
from observer_nodes.sensing.experiment.controls import Controls
from observer_nodes.sensing.experiment.scene import Scene
from observer_nodes.sensing.experiment.settings import ExperimentSettings

Mover = Callable[[Array, Array, float], Array | None]  # a state, inputs and a duration, to the state after that

_STAGES, _MOST_STAGES = 20, 40  # the longest steps in a horizon
_STAGES_IN_A_CYCLE = 8  # of a swing or a turn
_PLANS_IN_A_STAGE = 4  # each is a short search, so it takes several to settle on what to do next
_CYCLES = 2.0  # of a swing, for its resonance to show
_CROSSINGS = 3.0  # there, back, and room to stop
_SETTLED = 1.15  # growth while the time doubles; for a first-order lag, that is after 3.8 time constants
_PROBES = 1e-4 * 2 ** (np.arange(100) / 3)  # s: up to ten days
_USUAL_HORIZON = 6.0  # s, where the model gives no time at all
_USUAL_PERIOD, _LEAST_PERIOD = 0.05, 0.01  # s between commands
_REACTION = 0.25  # of the horizon: about the plant's time constant


@dataclass(frozen=True)
class Timing:
    """All are in seconds."""

    period: float  # between commands
    replan: float  # between plans
    horizon: float
    stage: float  # the longest step of a rollout
    first_step: float  # after a change of level, which stirs the fastest modes
    reaction: float  # for which margins grow


def choose_timing(
    problem: Problem,
    settings: ExperimentSettings,
    controls: Controls,
    scene: Scene,
    move: Mover,
    least_period: float,
) -> Timing:
    middle = np.where(controls.is_planned, (controls.low + controls.high) / 2, controls.now)[:-3]
    F = np.nan_to_num(Linearisation(problem).dynamics(0.0, problem.prior.mean, middle)[1], posinf=0, neginf=0)
    modes, matters = np.linalg.eigvals(F), _states_that_matter(problem, settings, scene, F)
    cycles = [2 * math.pi / mode.imag for mode in modes if mode.imag > 2 * abs(mode.real)]
    times = [_CYCLES * cycle for cycle in cycles]
    for index, time, has_crossed in _responses(problem, settings, controls, scene, move, middle):
        if (
            has_crossed
            and problem.description.states[index].angle
            and problem.description.state_names[index] not in settings.keep
        ):
            cycles.append(2 * time)  # the two ends of the range turn it opposite ways
        if index in matters:
            times.append(_CROSSINGS * time if has_crossed else time)
    if settings.vehicle:
        cycles.append(2 * math.pi / controls.high[-1])
        across = min(float(np.min(scene.fences.high - scene.fences.low)), _extent(problem, scene))
        times += [_CYCLES * cycles[-1], across / settings.max_speed]
    ramp = float(np.max((controls.high - controls.low) / controls.rate))
    longest_stage = min(cycles, default=math.inf) / _STAGES_IN_A_CYCLE
    horizon = min(max(times, default=0.0), _MOST_STAGES * longest_stage) + 2 * ramp or _USUAL_HORIZON
    horizon = settings.horizon or horizon

    quickest = min([horizon / _STAGES, longest_stage, *times])
    period = 1 / settings.rate if settings.rate else min(max(quickest, _LEAST_PERIOD), _USUAL_PERIOD)
    period = least_period * math.ceil(period / least_period - 1e-6) if least_period else period
    horizon = max(horizon, 4 * period)
    stage = max(min(horizon / _STAGES, longest_stage), horizon / (2 * _MOST_STAGES))
    fastest = float(np.abs(modes).max())
    first_step = max(stage / max(stage * fastest, 1.0), stage / 27)
    replan = period * max(round(quickest / (_PLANS_IN_A_STAGE * period)), 1)
    return Timing(period, replan, horizon, stage, first_step, max(_REACTION * horizon, 2 * replan))


def _extent(problem: Problem, scene: Scene) -> float:
    """Return two deviations of the vaguest target's first guess."""
    variances = problem.prior.covariance.diagonal()
    return 2 * math.sqrt(max((variances[target.states].max() for target in scene.goal.targets), default=0.0))


def _states_that_matter(problem: Problem, settings: ExperimentSettings, scene: Scene, F: Array) -> set[int]:
    """Return those that are kept or named, whose rates read a named one, or that a sensor reads with one.

    A motor's temperature is then no reason to plan for an hour.
    """
    description, names = problem.description, problem.description.state_names
    named = [index for subject in scene.goal.subjects for index in subject.states]
    elsewhere = problem.prior.mean + 0.3 * np.sqrt(
        problem.prior.covariance.diagonal()
    )  # where no slope is 0 by chance
    slopes = Linearisation(problem).dynamics(
        0.0, np.clip(elsewhere, *problem.bounds), np.full(problem.sizes.inputs, 0.3)
    )
    found = {*named, *scene.eye, *map(names.index, settings.keep)}
    found |= {*np.flatnonzero((slopes[1][:, named] != 0).any(axis=1) | (F[:, named] != 0).any(axis=1)).tolist()}
    for read in ({name for each in sensor.reads for name in each} for sensor in description.sensors):
        if any(names[index] in read or description.states[index].of_sensor for index in named):
            found |= {index for index, name in enumerate(names) if name in read}
    return found


def _responses(
    problem: Problem, settings: ExperimentSettings, controls: Controls, scene: Scene, move: Mover, middle: Array
) -> Iterator[tuple[int, float, bool]]:
    """Yield a state's index, a response time, and whether it crossed its range, for each control that moves it."""
    description = problem.description
    spans = np.array([2 * math.pi if state.angle else math.inf for state in description.states])
    for axis, index in enumerate(scene.eye[:2]):
        if index < len(spans):
            spans[index] = scene.fences.high[axis] - scene.fences.low[axis]
    for name, (low, high) in settings.keep.items():
        index = description.state_names.index(name)
        start = problem.prior.mean[index]
        spans[index] = high - low if high - low < math.inf else 2 * min(abs(high - start), abs(start - low))
    for k in controls.free[controls.free < len(middle)]:
        inputs = np.array([middle, middle])
        inputs[:, k] = controls.low[k], controls.high[k]
        states, gaps = [problem.prior.mean] * 2, [np.zeros(len(spans))] * 3
        is_open = np.ones(len(spans), bool)
        for before, time in zip([0.0, *_PROBES], _PROBES, strict=False):
            first, second = (move(x, u, time - before) for x, u in zip(states, inputs, strict=True))
            if first is None or second is None:
                break
            states = [first, second]
            gaps.append(gap := np.abs(second - first))
            has_crossed = gap >= spans
            has_ended = is_open & (gap > 0) & (has_crossed | (gap < _SETTLED * gaps[-4]))
            yield from (
                (index, float(time), bool(has_crossed[index])) for index in np.flatnonzero(has_ended).tolist()
            )
            is_open &= ~has_ended
            if gap.any() and not (is_open & (gap > 0)).any():
                break
