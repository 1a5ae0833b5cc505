"""The gramian planner against the best circle of a grid and the best lawn-mower sweep.

Every contender flies the same vehicle, limits, observer, targets and noise. The baselines' grids are screened on
other seeds. The two best circles both fly the final runs, so that luck in the screening costs the circle little.
The oracle is the gramian planner told the true state, which shows how much a better belief could gain.
"""

import functools
import itertools
import math
import time
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from observer_nodes import load_settings
from observer_nodes.numerics.records import Status
from observer_nodes.problem import Problem
from observer_nodes.sensing import Belief, Pilot, SensingSettings
from observer_nodes.sensing.gramian import Gramian, GramianSettings
from observer_nodes.sensing.law import Law
from observer_nodes.settings.declare import setting
from observer_nodes.simulation.loop import Loop
from observer_nodes.simulation.workers import parallel_map
from observer_nodes.simulation.world import scored_states

ROOT = Path(__file__).resolve().parents[1]
SCENARIOS = {"static 3-D": "active_search", "moving 2-D": "moving_search", "avalanche": "avalanche_search"}
RUNS, SEED = 200, 0
SCREENING_RUNS, SCREENING_SEED, SCREENING_PATIENCE = 12, 1, 25.0
DWELL, PATIENCE = 5.0, 60.0  # seconds that the error must stay within tolerance, and by which that must begin
RADII, SPEEDS, HEIGHTS = (6.0, 10.0, 15.0, 25.0), (2.5, 5.0), (5.0, 15.0)
SPACINGS, ALTITUDES = (10.0, 20.0, 40.0), (5.0, 15.0)
COLOURS = {"gramian": "tab:blue", "circle": "tab:orange", "sweep": "tab:green", "oracle": "0.6"}


@dataclass(frozen=True)
class SweepSettings(SensingSettings):
    spacing: float = setting(20.0, "Between lanes.", unit="m")
    altitude: float = setting(10.0, "Of the lanes.", unit="m")


class Sweep:
    """Lanes at top speed over the area where the target starts, from the lane that the vehicle is on."""

    def __init__(self, problem, settings, flight, goal):
        reach = problem.settings.simulation.truth_range["x"]
        side = np.arange(settings.spacing, reach + 1e-9, settings.spacing)
        corners = [
            (end * (-1) ** number, lane, settings.altitude * (flight.seeker.size == 3))
            for number, lane in enumerate([0.0, *side, *-side])
            for end in (-reach, reach)
        ]
        self._corners, self._flight = itertools.cycle(np.array(corners[1:] + corners[:1])), flight
        self._corner = next(self._corners)
        self._turn = settings.max_speed**2 / settings.max_acceleration / 2

    def steer(self, stamp, belief, inputs):
        if math.dist(self._corner, self._flight.position) < self._turn:
            self._corner = next(self._corners)
        self._flight.head_for(self._corner)


class Oracle(Gramian):
    truth = None  # the world's own array, so it stays up to date

    def steer(self, stamp, belief, inputs):
        super().steer(stamp, replace(belief, stamp=stamp, state=Oracle.truth, status=Status.TRACKING), inputs)


OUTSIDERS = {
    "sweep": Law("A lawn-mower sweep.", SweepSettings, Sweep),
    "oracle": Law("The gramian planner, told the truth.", GramianSettings, Oracle),
}


@functools.cache
def _problem(config):
    return Problem(load_settings(ROOT / "config" / f"{config}.yaml"))


def fly(config, name, sensing, seed, patience, run):
    """Return the time and path length to the tolerance (infinite if never), the path, and the target."""
    problem, sensing = _problem(config), sensing if name in OUTSIDERS else {**sensing, "type": name}
    problem = problem.retuned(problem.settings.updated({"sensing": sensing}))
    loop = Loop(problem, seed, run, OUTSIDERS.get(name))
    Oracle.truth = loop.world.truth
    scored, tolerance = scored_states(problem), problem.settings.simulation.tolerance
    path, entered, steps = [loop.world.seeker.copy()], math.inf, 0
    while loop.world.stamp * 1e-9 < (patience if entered == math.inf else entered + DWELL):
        for estimate in loop.step():
            if math.dist(estimate.state[scored], loop.truths[estimate.stamp][scored]) > tolerance:
                entered = math.inf
            elif entered == math.inf:
                entered, steps = loop.world.stamp * 1e-9, len(path)
        path.append(loop.world.seeker.copy())
    flown = np.array(path if entered == math.inf else path[: steps + 1])
    length = np.linalg.norm(np.diff(flown, axis=0), axis=1).sum() if entered < math.inf else math.inf
    return entered, length, flown, loop.world.truth[scored]


def trial(config, name, sensing, seed=SEED, patience=PATIENCE, runs=RUNS):
    """Return a row of time and path length for each run."""
    flights = parallel_map(functools.partial(fly, config, name, sensing, seed, patience), range(runs))
    return np.array([flight[:2] for flight in flights])


def quantile(values, share):
    """A run that never arrives counts as slower than all others."""
    return np.quantile(values, share, method="higher")


def best(config, name, grid, finalists):
    """Return the settings of the grid with the least median time, and their final runs."""

    def screen(sensing):  # over few runs a mean is steadier than a median
        times = trial(config, name, sensing, SCREENING_SEED, SCREENING_PATIENCE, SCREENING_RUNS)[:, 0]
        return np.minimum(times, SCREENING_PATIENCE).mean()

    finals = [(sensing, trial(config, name, sensing)) for sensing in sorted(grid, key=screen)[:finalists]]
    return min(finals, key=lambda final: quantile(final[1][:, 0], 0.5))


def contenders(config):
    def vertical(key, values):
        return [{key: value} for value in values] if _problem(config).description.inputs[0].size == 3 else [{}]

    circles = [
        {"radius": radius, "angular_rate": speed / radius, **height}
        for radius, speed, height in itertools.product(RADII, SPEEDS, vertical("height", HEIGHTS))
    ]
    sweeps = [{"spacing": spacing, **level} for spacing in SPACINGS for level in vertical("altitude", ALTITUDES)]
    return {
        "gramian": ({}, trial(config, "gramian", {})),
        "circle": best(config, "circle", circles, finalists=2),
        "sweep": best(config, "sweep", sweeps, finalists=1),
        "oracle": ({}, trial(config, "oracle", {})),
    }


def planning_times(config):
    """Return the CPU seconds of pilot steps that each make a new plan, over one run."""
    problem = _problem(config)
    loop = Loop(problem, SEED)
    pilot, times = Pilot(problem.retuned(problem.settings.updated({"sensing.replan_rate": 1000.0}))), []
    while loop.world.stamp < 30e9:
        for estimate in loop.step():
            pilot.see_estimate(Belief(estimate.stamp, estimate.state, estimate.covariance, estimate.status))
        pilot.see_pose(loop.world.stamp, loop.world.seeker)
        before = time.thread_time()
        setpoint = pilot.step(loop.world.stamp)
        if setpoint.mode == "gramian":
            times.append(time.thread_time() - before)
    return np.array(times), pilot.period * 1e-9


def draw(results):
    figure = Figure(figsize=(10, 6.2), layout="constrained")
    for (above, below), (scenario, flown) in zip(figure.subplots(2, 3).T, results.items(), strict=True):
        for name, (sensing, rows) in flown.items():
            times = np.sort(np.minimum(rows[:, 0], 2 * PATIENCE))
            above.step(times, np.linspace(100 / RUNS, 100, RUNS), where="post", color=COLOURS[name], label=name)
            *_, path, target = fly(SCENARIOS[scenario], name, sensing, SEED, PATIENCE, 0)
            below.plot(*path.T[:2], color=COLOURS[name])
            below.plot(*target[:2], "k*")
        below.plot(0, 0, "ko", markersize=4)
        above.set(title=scenario, xlabel="time (s)", ylabel="runs within tolerance (%)", xlim=(0, 40))
        below.set(title="the first run, from above", xlabel="x (m)", ylabel="y (m)")
        below.set_aspect("equal", adjustable="datalim")
        above.grid(alpha=0.3)
    figure.axes[0].legend(loc="lower right")
    figure.savefig(ROOT / "docs" / "figures" / "active_sensing.png", dpi=80)


def main():
    print(
        "| scenario | planner | arrived | median time (s) | 90th percentile (s) | median path (m) "
        "| gramian's median ÷ this |\n|---|---|---|---|---|---|---|"
    )
    results = {}
    for scenario, config in SCENARIOS.items():
        flown = results[scenario] = contenders(config)
        own = flown["gramian"][1][:, 0]
        for name, (sensing, rows) in flown.items():
            times, lengths = rows.T
            chosen = "".join(f", {key} {value:.3g}" for key, value in sensing.items())
            cells = [scenario, name + chosen, np.isfinite(times).sum()]
            cells += [f"{quantile(times, 0.5):.1f}", f"{quantile(times, 0.9):.1f}", f"{quantile(lengths, 0.5):.0f}"]
            versus = [f"{quantile(own, 0.5) / quantile(times, 0.5):.2f}"]
            print("|", " | ".join(map(str, cells + ([""] if name == "gramian" else versus))), "|", flush=True)
    draw(results)

    print("\n| scenario | median (ms) | longest (ms) | longest ÷ period |\n|---|---|---|---|")
    for scenario, config in SCENARIOS.items():
        times, period = planning_times(config)
        print(
            f"| {scenario} | {1e3 * np.median(times):.2f} | {1e3 * times.max():.2f} | {times.max() / period:.3f} |"
        )


if __name__ == "__main__":
    main()
