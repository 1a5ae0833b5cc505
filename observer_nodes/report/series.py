"""What a report shows of one run, gathered chunk by chunk."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from observer_nodes.compiler.link import Array
from observer_nodes.estimator.estimate import Legend
from observer_nodes.estimator.timeline import LONGEST_PAUSE
from observer_nodes.logs import Samples
from observer_nodes.messages.bindings import Binding
from observer_nodes.numerics.records import Outcome, Status
from observer_nodes.problem import Problem
from observer_nodes.report.thinning import Envelope, Track

# The rows of the series `events`. Those before these are the statuses, and the last has one for each channel.
POORLY_EXCITED, RESET, REJECTED, FAILED, FAULTY = range(len(Status), len(Status) + 5)


def innovation_scores(rows: NDArray[np.void], problem: Problem, in_std: bool = False) -> Array:
    """Return each sample's innovations in their standard deviations, with NaN beyond a sensor's size.

    With `in_std`, and where the observer predicts none, the sensor's `std` stands in.
    """
    stds = np.full((problem.sizes.sensors, problem.sizes.outputs), np.nan)
    for index, sensor in enumerate(problem.description.sensors):
        stds[index, : sensor.size] = problem.sensor_std(index)
    predicted = np.sqrt(np.abs(rows["innovation"]["variance"]))
    return rows["innovation"]["residual"] / np.where(
        (predicted > 0) & (not in_std), predicted, stds[rows["sensor"]]
    )


def _fix_columns(binding: Binding) -> list[int]:
    """Return where a sensor's samples hold x and y in the world, or nothing if they are no position fixes."""
    spellings = (("position.x", "east"), ("position.y", "north"))
    columns = [i for ends in spellings for i, path in enumerate(binding.meanings) if path.endswith(ends)]
    return columns if binding.is_sensor and len(columns) == 2 and not binding.settings.differential else []


class RunSeries:
    """`true_states` name the columns of the truth that `add` gets. The error is over `scored`, or all of them."""

    def __init__(
        self, problem: Problem, legend: Legend, true_states: Sequence[str] = (), scored: Sequence[str] = ()
    ) -> None:
        self.problem, self.legend = problem, legend
        self.true_states, self.scored = list(true_states), list(scored or true_states)
        # Such as that a vehicle is at rest. They have no noise to judge, and are rejected whenever they fail.
        self.assumptions = [sensor.name for sensor in problem.description.sensors if sensor.assumed]
        self.envelope = Envelope()
        self.tracks = {name: Track() for name in ("seeker", "truth", "estimate")}
        self._fix_columns = {b.channel: found for b in problem.topic_bindings() if (found := _fix_columns(b))}
        self.fixes = {name: Track() for name in self._fix_columns}  # by sensor
        self.outcomes = np.zeros((len(legend.sensors), len(Outcome)), int)
        self.outside = np.zeros(2, int)  # errors beyond 3σ, and all errors that had a σ
        self.clock_jumps = 0
        self.smoothed: RunSeries | None = None  # the same run in hindsight
        self._stamp: int | None = None
        self._elapsed, self._resets = 0.0, 0

    def add(self, rows: NDArray[np.void], truth: Array | None = None) -> None:
        if not len(rows):
            return
        names, sensors, outcomes = self.legend.states, rows["sensor"].copy(), rows["outcome"].copy()
        outcomes[sensors < 0] = Outcome.WAITING  # a forecast has no sample
        states = np.ascontiguousarray(rows["x"].T)
        series = {"time": self._times(rows["stamp"]), "state": states, "excitation": rows["excitation"]["least"]}
        if self.legend.has_covariance:
            series["reach"] = 3 * np.sqrt(np.abs(np.einsum("kii->ik", rows["P"]), order="C"))
        if "x" in names and "y" in names:
            self.tracks["estimate"].add(states[[names.index("x"), names.index("y")]])
        if truth is not None:
            series |= self._compare(states, truth.T, series.get("reach"))

        scores = innovation_scores(rows, self.problem)
        worst = scores[:, 0]
        for other in scores.T[1:]:
            worst = np.where(np.abs(other) > np.abs(worst), other, worst)
        for name, outcome in (("used", Outcome.USED), ("rejected", Outcome.REJECTED)):
            chosen = np.flatnonzero(outcomes == outcome)
            series[name] = np.full((len(self.outcomes), len(rows)), np.nan, np.float32)
            series[name][sensors[chosen], chosen] = np.clip(worst[chosen], -1e30, 1e30)
        counts = np.bincount((sensors * len(Outcome) + outcomes)[sensors >= 0], minlength=self.outcomes.size)
        self.outcomes += counts.reshape(self.outcomes.shape)
        self.envelope.add({**series, "events": self._events(rows, outcomes)})

    def add_samples(self, samples: Samples) -> None:
        """Keep the position fixes among what the estimator was given."""
        for number, name in enumerate(self.problem.settings.channels):
            if name in self.fixes and (is_own := samples.channels == number).any():
                self.fixes[name].add(samples.values[is_own][:, self._fix_columns[name]].T)

    def _times(self, stamps: NDArray[np.int64]) -> Array:
        """Seconds since the first estimate, on a clock that does not jump."""
        steps = np.diff(stamps, prepend=stamps[0] if self._stamp is None else self._stamp) * 1e-9
        jumps = (steps < -self.problem.settings.estimator.rewind_window) | (steps > LONGEST_PAUSE * 1e-9)
        steps[jumps] = 0.0
        times = self._elapsed + np.cumsum(steps)
        self._stamp, self._elapsed = int(stamps[-1]), float(times[-1])
        self.clock_jumps += int(jumps.sum())
        return times

    def _events(self, rows: NDArray[np.void], outcomes: NDArray[np.int64]) -> Array:
        resets = np.diff(rows["resets"], prepend=self._resets) > 0
        self._resets = int(rows["resets"][-1])
        others = [rows["excitation"]["poor"] != 0, resets, outcomes == Outcome.REJECTED, outcomes == Outcome.FAILED]
        return np.vstack([rows["status"].copy() == np.arange(len(Status))[:, None], *others, rows["faults"].T != 0])

    def _compare(self, states: Array, truth: Array, reach: Array | None) -> dict[str, Array]:
        if "x" in self.true_states and "y" in self.true_states:
            self.tracks["truth"].add(truth[[self.true_states.index("x"), self.true_states.index("y")]])
        known = np.full(states.shape, np.nan)
        known[[self.legend.states.index(name) for name in self.true_states]] = truth
        description, scored = self.problem.description, [self.legend.states.index(name) for name in self.scored]
        errors = description.difference(states.T, known.T).T[scored]
        if reach is not None:
            self.outside += np.sum(np.abs(errors) > reach[scored]), np.sum(np.isfinite(errors))
        return {"truth": description.wrapped(known.T).T, "error": np.linalg.norm(errors, axis=0)}
