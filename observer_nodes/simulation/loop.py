"""One simulated run of world, estimator and pilot in a closed loop, and its score."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from observer_nodes.compiler.link import Array
from observer_nodes.estimator import Estimate, Estimator
from observer_nodes.estimator.estimate import Legend
from observer_nodes.messages.fields import BadMessage
from observer_nodes.messages.quality import check_uncertainty
from observer_nodes.problem import Problem
from observer_nodes.sensing import Belief, Experiment, Pilot, is_experiment
from observer_nodes.sensing.goal import Goal
from observer_nodes.sensing.law import Law
from observer_nodes.simulation.driven import DrivenWorld
from observer_nodes.simulation.flown import HOLD_TIME, NavigatedWorld, make_world
from observer_nodes.simulation.room import REPORT_ERRORS, least_room, report_errors
from observer_nodes.simulation.world import Sample, draw_from_ball, scored_states

_ROUNDING = 1000  # ns, which periods that are multiples of each other may differ by
_SETTLED_FRACTION = 0.1  # of a run, at its end, that must be within tolerance


@dataclass(frozen=True)
class Run:
    legend: Legend
    estimates: NDArray[np.void]  # as `Estimator.add_batch` gives them
    truth: Array  # a row for each estimate
    seeker: Array  # where it really was, at each step of the world from stamp 0; no columns without a pilot
    counts: dict[str, dict[str, int]]
    errors: Array  # estimate less truth, with angles wrapped
    distance: Array  # the length of the error in the scored states
    time_to_converge: float | None  # None if the run did not converge
    samples: list[Sample]  # in order of arrival
    problem: Problem  # with this run's initial guess
    flight: dict[str, float | None]  # the scores of a run with a pilot
    goal: Goal | None  # with its reports


class Loop:
    """World, estimator and, if the settings have `sensing`, pilot. `law` stands in for `sensing.type`.

    Runs of one seed are independent, and each is the same on any worker. Whatever the pilot does, a run has
    the same target and the same noise.
    """

    def __init__(self, problem: Problem, seed: int, run: int = 0, law: Law | None = None) -> None:
        random, settings = np.random.default_rng([seed, run]), problem.settings
        self.pilot: Pilot | Experiment | None = None
        if settings.sensing:
            self.pilot = (
                Experiment(problem, 1 / settings.simulation.rate)
                if is_experiment(settings)
                else Pilot(problem, law)
            )
        self.world = make_world(problem, random)
        self._hold = HOLD_TIME
        if isinstance(self.pilot, Experiment) and isinstance(self.world, DrivenWorld):
            self._hold = min(HOLD_TIME, round(self.pilot.timing.horizon * 1e9))
            for name, values in self.world.start.items():
                self.pilot.see_input(name, values)
        self.estimator = Estimator(with_random_guess(problem, random))
        self.truths: dict[int, Array] = {}  # by the stamp of each sensor sample so far
        self.arrived: list[Sample] = []  # in the last step
        self.navigation = Estimator(self.world.navigation) if isinstance(self.world, NavigatedWorld) else None
        self.found_at: int | None = None
        self._next_plan = self._next_pose = 0
        steered = [each for each in problem.description.inputs if self.pilot and each.name == self.pilot.seeker]
        self._pose = slice(steered[0].offset, steered[0].offset + steered[0].size) if steered else slice(0)

    @property
    def is_over(self) -> bool:
        """Whether the target has been found, and the vehicle has had time to stop."""
        return self.found_at is not None and self.world.stamp >= self.found_at + self._hold

    def step(self) -> list[Estimate]:
        """Advance by one step of the world, and return the estimates that it releases."""
        world, pilot = self.world, self.pilot
        estimates: list[Estimate] = []
        self.arrived = world.step()
        if self.navigation:
            self._navigate(self.navigation)
        for stamp, channel, values, truth in self.arrived:
            estimates += self.estimator.add(stamp, channel, values)
            if truth is not None:
                self.truths[stamp] = truth
                if pilot:
                    pilot.hear(world.stamp, channel, values, stamp)
            elif pilot and channel != pilot.seeker:
                pilot.see_input(channel, values)
        if pilot and estimates:
            pilot.see_estimate(_belief(estimates[-1]))
            if self.found_at is None and pilot.goal.is_reached:
                self.found_at = world.stamp
        if pilot and world.stamp >= self._next_plan - _ROUNDING:
            self._next_plan = (self._next_plan or world.stamp) + pilot.period
            self._command(pilot)
        return estimates

    def _command(self, pilot: Pilot | Experiment) -> None:
        world = self.world
        pose = world.inputs[self._pose]
        if isinstance(pilot, Experiment):
            assert isinstance(world, DrivenWorld)
            if pilot.seeker:
                pilot.see_pose(world.stamp, pose, heading=world.heading)
            command = pilot.step(world.stamp + world.period)
            world.drive(command.inputs, command.twist)
            return
        if not self.navigation:
            pilot.see_pose(world.stamp, pose)
        if setpoint := pilot.step(world.stamp):
            world.steer(setpoint.position, setpoint.velocity, pilot.period)

    def _navigate(self, navigation: Estimator) -> None:
        """Do as the node `navigation`, and as the readers of its poses."""
        world, pilot, rate = self.world, self.pilot, navigation.settings.node.rate
        assert isinstance(world, NavigatedWorld) and pilot
        estimates = [
            each for stamp, channel, values, _ in world.carried for each in navigation.add(stamp, channel, values)
        ]
        if rate:
            estimates = [navigation.estimate(world.stamp)] if world.stamp >= self._next_pose else []
            self._next_pose += round(1e9 / rate) * len(estimates)
        for estimate in estimates:
            world.believe(_belief(estimate))
            position, covariance = estimate.state[world.motion[:3]].tolist(), estimate.covariance
            variances = [] if covariance is None else covariance.diagonal()[world.motion[:3]].tolist()
            with contextlib.suppress(BadMessage):
                check_uncertainty(variances, self.estimator.settings.inputs[pilot.seeker].drift.std)
                pilot.see_pose(estimate.stamp, position, variances)
                self.arrived.append(Sample(estimate.stamp, pilot.seeker, position, None))


def _belief(estimate: Estimate) -> Belief:
    return Belief(estimate.stamp, estimate.state, estimate.covariance, estimate.status)


def run_once(problem: Problem, seed: int, run: int = 0) -> Run:
    """Simulate the scenario to its end, or until the target has been found."""
    return finish(Loop(problem, seed, run))


def finish(loop: Loop, watch: Callable[[Loop], None] = lambda _: None) -> Run:
    """Run a loop that has just been made. `watch` is called after each step."""
    estimator, truths, world = loop.estimator, loop.truths, loop.world
    problem, scenario = estimator.program.problem, estimator.settings.simulation
    estimates: list[Estimate] = []
    samples: list[Sample] = []
    seeker, targets = [world.true_seeker], [world.truth.copy()]
    for _ in range(max(1, round(scenario.duration * scenario.rate))):
        estimates += loop.step()
        samples += loop.arrived
        if loop.pilot:
            seeker.append(world.true_seeker)
            targets.append(world.truth.copy())
        watch(loop)
        if loop.is_over:
            break

    legend = estimator.program.legend
    rows = np.frombuffer(b"".join(map(bytes, estimates)), legend.record)
    truth = np.array([truths[stamp] for stamp in rows["stamp"].tolist()]).reshape(rows["x"].shape)
    errors = problem.description.difference(rows["x"], truth)
    distance = np.linalg.norm(errors[:, scored_states(problem)], axis=1)
    settled = time_to_converge(rows["stamp"] * 1e-9, distance, scenario.tolerance, scenario.duration)
    path, flight = np.array(seeker), {}
    if loop.pilot:
        flight = least_room(loop.pilot, problem.description, path, np.array(targets)) | _finding(loop)
    goal = loop.pilot.goal if loop.pilot else None
    return Run(
        legend, rows, truth, path, estimator.counts, errors, distance, settled, samples, problem, flight, goal
    )


def _finding(loop: Loop) -> dict[str, float | None]:
    """Return when all was reported as found, and how wrong those reports were."""
    assert loop.pilot
    if loop.found_at is None:
        return dict.fromkeys(("time_to_find", *REPORT_ERRORS) if loop.pilot.goal.judged else ())
    description = loop.estimator.program.problem.description
    return {"time_to_find": loop.found_at * 1e-9, **report_errors(loop.pilot, description, loop.truths)}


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
