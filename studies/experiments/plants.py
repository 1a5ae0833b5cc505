"""The planner against a grid of square waves, chirps and random binary signals, and against itself told the truth.

A signal gets the planner's bounds, rates, observer, noise and test of accuracy. It gets the largest amplitude at
which no run leaves `keep`, which a user could not know beforehand.
"""

import dataclasses
import functools
import math

import numpy as np

from observer_nodes import Estimator
from observer_nodes.sensing import Belief
from observer_nodes.sensing.experiment.controls import Controls
from observer_nodes.simulation.driven import DrivenWorld
from observer_nodes.simulation.loop import Loop
from studies.experiments.trials import (
    CONFIG,
    HEADINGS,
    HERE,
    RUNS,
    SEED,
    as_arrays,
    figures,
    heading,
    planning,
    problem_of,
    row,
    runs,
)

# The settings, the seconds that a signal gets, and the half periods, which span the plant's own times
PLANTS = {
    "motor": (CONFIG / "motor_experiment.yaml", 40.0, (0.12, 0.3, 0.6, 1.2, 2.4)),
    "tanks": (CONFIG / "tank_experiment.yaml", 600.0, (5.0, 10.0, 20.0, 40.0, 80.0)),
    "pendulum": (HERE / "pendulum.yaml", 80.0, (0.5, 0.8, 1.0, 1.25, 2.0)),
}
AMPLITUDES = 0.9 ** np.arange(20)
_CHIRP_LENGTH = 4  # of its longest half period


def square(half, t):
    return 1.0 if t % (2 * half) < half else -1.0


def chirp(slow, fast, t):
    """Its frequency rises exponentially, again and again."""
    length, growth = _CHIRP_LENGTH * slow, math.log(slow / fast)
    sweeps, share = divmod(t / length, 1.0)
    phase = math.pi * length / (slow * growth) * (sweeps * math.expm1(growth) + math.expm1(growth * share))
    return math.sin(phase)


_BITS = np.random.default_rng(0).choice([-1.0, 1.0], 4096).tolist()


def binary(clock, t):
    return _BITS[int(t / clock) % len(_BITS)]


def grid(halves):
    signals = {f"square, half period {half:g} s": functools.partial(square, half) for half in halves}
    for fast, slow in ((0, 2), (1, 3), (2, 4), (0, 4)):
        name = f"chirp, half periods {halves[slow]:g} to {halves[fast]:g} s"
        signals[name] = functools.partial(chirp, halves[slow], halves[fast])
    return signals | {f"binary, clock {half:g} s": functools.partial(binary, half) for half in halves[:4]}


def play(path, signal, amplitude, patience, index):
    """Return the scores of a run with the signal in place of the planner, with the same limits and rate."""
    problem, period = problem_of(path), command_period(path)
    world, estimator = DrivenWorld(problem, np.random.default_rng([SEED, index])), Estimator(problem)
    controls, goal, truths = Controls(problem, world.settings), world.scene.goal, {}
    (name,), (subject,) = world.settings.inputs, goal.judged
    kept = [problem.description.state_names.index(each) for each in world.settings.keep]
    (low, high), states = np.transpose(list(world.settings.keep.values())), []
    while not goal.is_reached and world.stamp < patience * 1e9:
        if world.stamp % period == 0:
            value = signal(world.stamp * 1e-9)
            controls.move(
                amplitude * controls.high * (value if controls.low[0] < 0 else (value + 1) / 2), period * 1e-9
            )
            world.drive({name: controls.now[:1].copy()})
        estimates = [each for sample in world.step() for each in estimator.add(*sample[:3])]
        states.append(truths.setdefault(world.stamp, world.truth.copy())[kept])
        if estimates and (last := estimates[-1]):
            goal.judge(Belief(last.stamp, last.state, last.covariance, last.status), lambda *_: True)
    report = goal.reports.get(subject.name)
    is_false = (
        bool(report) and (np.abs(report.state - truths[report.stamp])[subject.states] > subject.accuracy).any()
    )
    room = np.minimum(states - low, high - states).min()
    return {"time": world.stamp * 1e-9 if report else math.inf, "is_false": is_false, "room": room}


@functools.cache
def command_period(path):
    return Loop(problem_of(path), 0).pilot.period


def tell_truth(loop):
    """It plans from the true state and constants, with the observer's covariance."""
    see = loop.pilot.see_estimate
    loop.pilot.see_estimate = lambda belief: (see(belief), _replace_state(loop, belief))


def _replace_state(loop, belief):
    loop.pilot._belief = dataclasses.replace(belief, stamp=loop.world.stamp, state=loop.world.truth.copy())


def largest_safe(path, signal, patience, suspects):
    """Return the first amplitude at which no run leaves `keep`, and the scores. Runs that have left it go first."""
    for amplitude in AMPLITUDES:
        scores = {}
        for index in dict.fromkeys([*suspects, *range(RUNS)]):
            scores[index] = play(path, signal, amplitude, patience, index)
            if scores[index]["room"] < 0:
                suspects.insert(0, index)
                break
        else:
            return amplitude, as_arrays(list(scores.values()))
    raise ValueError("No amplitude is safe.")


def signal_rows(name):
    """Print the two best signals, and the middle one."""
    (path, patience, halves), suspects = PLANTS[name], []
    played = {label: largest_safe(path, signal, patience, suspects) for label, signal in grid(halves).items()}
    ranked = sorted(played, key=lambda label: (np.median(times := played[label][1]["time"]), np.isinf(times).sum()))
    for place in (0, 1, len(ranked) // 2):
        amplitude, scores = played[ranked[place]]
        row(name, f"{place + 1} of {len(ranked)}: {ranked[place]}, amplitude {amplitude:.2f}", *figures(scores), "")


def main(names):
    heading("plant", "input", *HEADINGS, "longest plan (ms)")
    for name in names:
        planned = runs(PLANTS[name][0])
        row(name, "planned", *figures(planned), planning(planned))
        row(name, "planned, told the truth", *figures(runs(PLANTS[name][0], prepare=tell_truth)), "")
        signal_rows(name)
    print()
