"""One simulated run of world, estimator and pilot in a closed loop, and its score."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from observer_nodes.compiler.link import Array
from observer_nodes.estimator import Estimate, Estimator
from observer_nodes.estimator.estimate import Legend
from observer_nodes.problem import Problem
from observer_nodes.sensing import Belief, Pilot
from observer_nodes.sensing.planner import Planner
from observer_nodes.simulation.world import Sample, World, draw_from_ball, scored_states

_SETTLED_FRACTION = 0.1  # of a run, at its end, that must be within tolerance


@dataclass(frozen=True)
class Run:
    legend: Legend
    estimates: NDArray[np.void]  # as `Estimator.add_batch` gives them
    truth: Array  # a row for each estimate
    seeker: Array  # a row for each step of the world, from stamp 0; no columns without a pilot
    counts: dict[str, dict[str, int]]
    errors: Array  # estimate less truth, with angles wrapped
    distance: Array  # the length of the error in the scored states
    time_to_converge: float | None  # None if the run did not converge
    samples: list[Sample]  # in order of arrival
    problem: Problem  # with this run's initial guess


class Loop:
    """World, estimator and, if the settings have `sensing`, pilot. `planner` stands in for `sensing.type`.

    Runs of one seed are independent, and each is the same on any worker. Whatever the pilot does, a run has
    the same target and the same noise.
    """

    def __init__(self, problem: Problem, seed: int, run: int = 0, planner: Planner | None = None) -> None:
        random = np.random.default_rng([seed, run])
        self.pilot = Pilot(problem, planner) if problem.settings.sensing else None
        self.world = World(problem, random, self.pilot.seeker if self.pilot else None)
        self.estimator = Estimator(with_random_guess(problem, random))
        self.truths: dict[int, Array] = {}  # by the stamp of each sensor sample so far
        self.arrived: list[Sample] = []  # in the last step
        self._next_plan = 0

    def step(self) -> list[Estimate]:
        """Advance by one step of the world, and return the estimates that it releases."""
        world, pilot = self.world, self.pilot
        estimates: list[Estimate] = []
        self.arrived = world.step()
        for stamp, channel, values, truth in self.arrived:
            estimates += self.estimator.add(stamp, channel, values)
            if truth is not None:
                self.truths[stamp] = truth
            elif pilot and channel != pilot.seeker:
                pilot.see_input(channel, values)
        if pilot and estimates:
            latest = estimates[-1]
            pilot.see_estimate(Belief(latest.stamp, latest.state, latest.covariance, latest.status))
        if pilot and world.stamp >= self._next_plan:
            self._next_plan = (self._next_plan or world.stamp) + pilot.period
            pilot.see_pose(world.stamp, world.seeker)
            if setpoint := pilot.step(world.stamp):
                world.steer(setpoint.position, setpoint.velocity, pilot.period)
        return estimates


def run_once(problem: Problem, seed: int, run: int = 0) -> Run:
    """Simulate the scenario to its end."""
    scenario, loop = problem.settings.simulation, Loop(problem, seed, run)
    estimator, truths = loop.estimator, loop.truths
    estimates: list[Estimate] = []
    samples: list[Sample] = []
    seeker = [loop.world.seeker.copy()]
    for _ in range(max(1, round(scenario.duration * scenario.rate))):
        estimates += loop.step()
        samples += loop.arrived
        if loop.pilot:
            seeker.append(loop.world.seeker.copy())

    legend = estimator.program.legend
    rows = np.frombuffer(b"".join(map(bytes, estimates)), legend.record)
    truth = np.array([truths[stamp] for stamp in rows["stamp"].tolist()]).reshape(rows["x"].shape)
    errors = problem.description.difference(rows["x"], truth)
    distance = np.linalg.norm(errors[:, scored_states(problem)], axis=1)
    settled = time_to_converge(rows["stamp"] * 1e-9, distance, scenario.tolerance, scenario.duration)
    path, guessed = np.array(seeker), estimator.program.problem
    return Run(legend, rows, truth, path, estimator.counts, errors, distance, settled, samples, guessed)


def with_random_guess(problem: Problem, random: np.random.Generator) -> Problem:
    """Return the problem with `simulation.guess_radius` applied to its initial guess."""
    scored, radius = scored_states(problem), problem.settings.simulation.guess_radius
    guess = problem.prior.mean[scored] + draw_from_ball(random, len(scored), radius)
    names = [problem.description.state_names[index] for index in scored]
    initial = dict(zip(names, guess.tolist(), strict=True))
    return problem.retuned(problem.settings.updated({"initial": initial})) if radius else problem


def time_to_converge(times: Array, distance: Array, tolerance: float, duration: float) -> float | None:
    """Return the time from which the error stays within tolerance, or None if that is too near the end."""
    outside = np.flatnonzero(~(distance <= tolerance))
    first = outside[-1] + 1 if len(outside) else 0
    if first == len(times) or times[first] > (1 - _SETTLED_FRACTION) * duration:
        return None
    return float(times[first])
