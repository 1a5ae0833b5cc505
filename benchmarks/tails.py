"""Each observer's and planner's time per call on its shipped scenario, with rewinds and resets.

One sample in twenty arrives five places late. Each estimator is reset after every run, so the resettable
filter's search is included. Garbage collection is set up as in the node. Each run is repeated, and the last
column takes each call's least time: the worst that the work itself costs, without the scheduler's interruptions.
"""

import gc
import time

import numpy as np

from benchmarks.timing import ROOT, microseconds, row, table
from observer_nodes import Estimator, load_settings
from observer_nodes.problem import Problem
from observer_nodes.simulation.loop import Loop

LEAST_SAMPLES, LEAST_REPEATS = 20_000, 3
COLUMNS = ("median", "99.9th percentile", "worst", "worst undisturbed")
CASES = [
    ("uwb_tag", {"observer.type": "ekf"}),
    ("uwb_tag", {"observer.type": "ukf"}),
    ("van_der_pol", {}),
    ("uwb_tag", {"simulation.jumps.move": {"time": 15, "by.x": 30}}),
    ("beacon_search", {"simulation.jumps.move": {"time": 60, "by.x": 30}}),
    ("quadratic_chain", {}),
    ("squared_rate", {}),
    ("series_motor_high_gain", {}),
    ("series_motor", {}),
    ("flexible_joint", {}),
    ("brief_excitation", {}),
    ("two_link_arm", {}),
    ("harmonic_oscillator", {}),
    ("pendulum", {}),
]


def problem_of(name, overrides):
    return Problem(load_settings(ROOT / "config" / f"{name}.yaml", overrides))


def spy(owner, method, calls):
    """Have `calls` collect the result and the duration of each call of one object's method."""
    original = getattr(owner, method)

    def timed(*arguments):
        started = time.perf_counter()
        result = original(*arguments)
        calls.append((result, time.perf_counter() - started))
        return result

    setattr(owner, method, timed)


def fly(loop, problem):
    scenario = problem.settings.simulation
    for _ in range(round(scenario.duration * scenario.rate)):
        loop.step()


def settle_garbage():
    gc.collect()
    gc.freeze()


def show(*labels, repeats):
    figures = [*np.percentile(repeats, [50, 99.9, 100]), np.min(repeats, axis=0).max()]
    row(*labels, *map(microseconds, figures))


def observers() -> None:
    table("observer", "settings", *COLUMNS)
    for name, overrides in CASES:
        problem, steps, repeats = problem_of(name, overrides), [], []
        loop, estimator = Loop(problem, seed=0), Estimator(problem)
        spy(loop.world, "step", steps)
        fly(loop, problem)
        samples = [sample for arrived, _ in steps for sample in arrived]
        arrival = np.arange(len(samples)) + 5.5 * (np.random.default_rng(0).random(len(samples)) < 0.05)
        samples = [samples[index] for index in np.argsort(arrival)]
        settle_garbage()
        while len(repeats) < LEAST_REPEATS or sum(map(len, repeats)) < LEAST_SAMPLES:
            estimator.reset()
            repeats.append(times := [])
            for stamp, channel, values, _ in samples:
                started = time.perf_counter()
                released = estimator.add(stamp, channel, values)
                times += [time.perf_counter() - started] * bool(released)
        show(f"`{estimator.program.observer_name}`", f"`{name}`", repeats=repeats)


def planners() -> None:
    table("planner", "period", *COLUMNS)
    for kind in ("circle", "gramian"):
        problem, calls = problem_of("active_search", {"sensing.type": kind}), []
        for run in [*range(10)] * LEAST_REPEATS:
            loop = Loop(problem, seed=0, run=run)
            spy(loop.pilot, "step", calls)
            settle_garbage()
            fly(loop, problem)
        repeats = np.reshape([duration for _, duration in calls], (LEAST_REPEATS, -1))
        show(f"`{kind}`", microseconds(loop.pilot.period * 1e-9), repeats=repeats)


def main() -> None:
    observers()
    print()
    planners()


if __name__ == "__main__":
    main()
