"""How far ahead to plan, and in what steps, from the plant's own response to its inputs.

Each control is stepped to either end of its range. A state's *response time* is when the difference between the two
stops growing, or a few times the while in which either covers half of the state's allowed range. Eigenvalues alone
would not do: a vehicle has none, and a tank's are infinite when it is empty.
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

_STAGES, _MOST_STAGES = 30, 40  # the longest steps in a horizon
_STAGES_IN_A_CYCLE = 8  # of a swing or a turn
_PLANS_IN_A_STAGE = 4  # each is a short search, so it takes several to settle on what to do next
_SWINGS = 5.0  # for a resonance to build up
_TURNS = 2.0  # of a vehicle: one to look round, and one to get clear of a fence
_CROSSINGS = 3.0  # half ranges: out to one limit, and across to the other
_SETTLED = 1.15  # growth while the time doubles; for a first-order lag, that is after 3.8 time constants
_PROBES_IN_A_DOUBLING = 3
_PROBES = (1e-4 * 2 ** (np.arange(100) / _PROBES_IN_A_DOUBLING)).tolist()  # s: up to ten days
_USUAL_HORIZON = 6.0  # s, where the model gives no time at all
USUAL_PERIOD, _LEAST_PERIOD = 0.05, 0.01  # s between commands
_FINEST = 27  # first steps in a stage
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
    problem: Problem, settings: ExperimentSettings, controls: Controls, scene: Scene, move: Mover, grain: float
) -> Timing:
    """The period is a multiple of `grain`, unless that is 0."""
    middle = np.where(controls.is_planned, (controls.low + controls.high) / 2, controls.now)[:-3]
    # At the first guess itself, many a slope is zero or infinite by chance.
    near = problem.prior.mean + 0.1 * np.sqrt(problem.prior.covariance.diagonal())
    inputs = middle + 0.1 * (controls.high - controls.low)[:-3]
    F = Linearisation(problem).dynamics(0.0, np.clip(near, *problem.bounds), inputs)[1]
    modes = np.linalg.eigvals(F := np.nan_to_num(F, posinf=0, neginf=0)).tolist()
    cycles = [2 * math.pi / mode.imag for mode in modes if mode.imag > 2 * abs(mode.real)]
    times, matters = [_SWINGS * cycle for cycle in cycles], _states_that_matter(problem, settings, scene, F)
    for index, time, has_crossed in _responses(
        problem, _half_ranges(problem, settings, scene), controls, move, middle
    ):
        state = problem.description.states[index]
        if has_crossed and state.angle and state.name not in settings.keep:
            cycles.append(2 * time)
        if index in matters:
            times.append(_CROSSINGS * time if has_crossed else time)
    if settings.vehicle:
        cycles.append(2 * math.pi / float(controls.high[-1]))
        across = min(float(np.min(scene.fences.high - scene.fences.low)), _extent(problem, scene))
        times += [_TURNS * cycles[-1], across / settings.max_speed]
    ramp = float(np.max((controls.high - controls.low) / controls.rate))
    longest_stage = min(cycles, default=math.inf) / _STAGES_IN_A_CYCLE
    horizon = min(max(times, default=0.0), _MOST_STAGES * longest_stage) + 2 * ramp
    horizon = settings.horizon or horizon or _USUAL_HORIZON

    quickest = min([horizon / _STAGES, longest_stage, *times])
    period = 1 / settings.rate if settings.rate else min(max(quickest, _LEAST_PERIOD), USUAL_PERIOD)
    period = grain * max(math.floor(period / grain + 1e-6), 1) if grain else period
    horizon = max(horizon, 4 * period)
    stage = max(min(horizon / _STAGES, longest_stage), horizon / (2 * _MOST_STAGES))
    first_step = stage / min(max(stage * max(map(abs, modes)), 1.0), _FINEST)
    replan = period * max(math.ceil(quickest / (_PLANS_IN_A_STAGE * period)), 1)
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
    found = {
        *named,
        *scene.eye,
        *map(names.index, settings.keep),
        *np.flatnonzero(F[:, named].any(axis=1)).tolist(),
    }
    for read in ({name for each in sensor.reads for name in each} for sensor in description.sensors):
        if any(names[index] in read or description.states[index].of_sensor for index in named):
            found |= {index for index, name in enumerate(names) if name in read}
    return found


def _half_ranges(problem: Problem, settings: ExperimentSettings, scene: Scene) -> Array:
    description = problem.description
    halves = np.array([math.pi if state.angle else math.inf for state in description.states])
    for axis, index in enumerate(scene.eye[:2]):
        if index < len(halves):
            halves[index] = (scene.fences.high[axis] - scene.fences.low[axis]) / 2
    for name, pair in settings.keep.items():
        index = description.state_names.index(name)
        halves[index] = half_range(problem, index, *pair)
    return halves


def half_range(problem: Problem, index: int, low: float, high: float) -> float:
    """Return half of what a state is kept within, or else the way from its first guess to its one limit."""
    start, std = problem.prior.mean[index], math.sqrt(problem.prior.covariance[index, index])
    return (high - low) / 2 if high - low < math.inf else max(min(abs(high - start), abs(start - low)), std)


def _responses(
    problem: Problem, halves: Array, controls: Controls, move: Mover, middle: Array
) -> Iterator[tuple[int, float, bool]]:
    """For each control and each state that it moves, yield that, a time, and whether it went half its range."""
    start = problem.prior.mean
    for k in controls.free[controls.free < len(middle)]:
        inputs = np.array([middle, middle])
        inputs[:, k] = controls.low[k], controls.high[k]
        states, gaps, is_open = [start] * 2, [0 * start] * _PROBES_IN_A_DOUBLING, np.ones(len(start), bool)
        for before, time in zip([0.0, *_PROBES], _PROBES, strict=False):
            first, second = (move(x, u, time - before) for x, u in zip(states, inputs, strict=True))
            if first is None or second is None:
                break
            states, gap = [first, second], np.abs(second - first)
            has_crossed = np.abs(np.array(states) - start).max(axis=0) >= halves
            has_ended = is_open & (gap > 0) & (has_crossed | (gap < _SETTLED * gaps[-_PROBES_IN_A_DOUBLING]))
            yield from ((index, time, bool(has_crossed[index])) for index in np.flatnonzero(has_ended).tolist())
            gaps.append(gap)
            is_open &= ~has_ended
            if gap.any() and not (is_open & (gap > 0)).any():
                break
