"""Run a spare estimator over a stretch again, with a mend on its samples."""

import math
from collections.abc import Generator
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from observer_nodes.causes.fit import Fit, Series
from observer_nodes.causes.mends import Channels, Mend
from observer_nodes.causes.stretch import BLOCKS, Integers, Outcomes, Stretch
from observer_nodes.compiler.link import Array
from observer_nodes.estimator import Estimator
from observer_nodes.messages.frames.quantities import Role
from observer_nodes.messages.motion import VIBRATION

_Result = TypeVar("_Result")
Work = Generator[None, None, _Result]  # it yields wherever it can be put aside for a while

LOOKS = (2, 3, 4, 6, 8, 12, BLOCKS)  # the blocks after which a run that is too far behind is given up
_LEAST_ROWS = 0.8  # of the plain run's. A mend cannot win by having samples dropped.
_DOUBT = 9.0  # times the variance that the live estimate claims, which has been under the fault too
_VIBRATIONS = dict(zip(VIBRATION, (Role.FORCE, Role.ANGULAR), strict=True))


def finish(work: Work[None]) -> None:
    """Do it all at once."""
    for _ in work:
        pass


class Result(NamedTuple):
    mend: Mend
    gains: Array  # in −2 log likelihood over the plain run, by series and block
    course: list[float]  # the whole gain at each look
    fit: Fit
    run: Outcomes

    @property
    def gain(self) -> float:
        return self.course[-1]


class Rerun:
    """Call `begin` first. `piece` is the most samples between two yields."""

    def __init__(self, estimator: Estimator, channels: Channels, stretch: Stretch, piece: int) -> None:
        self._estimator, self._channels, self.stretch, self._piece = estimator, channels, stretch, piece
        problem = estimator.program.problem
        self.series, self.edges, self.period = Series(problem), stretch.edges, stretch.period
        self._offsets = estimator.program.configuration["time_offsets"]
        self.inputs = len(problem.description.inputs)
        self._used = np.flatnonzero(np.isin(stretch.channels, [n for n, own in channels.values.items() if own]))
        self._first_reading = stretch.stamps[stretch.channels >= self.inputs].min(initial=stretch.stamps.max())
        self._plain: list[Fit] = []  # at each look
        self.spent = 0.0  # in whole runs
        self.last_gain = 0.0  # of the latest run, as far as it went

    @property
    def plain(self) -> Fit:
        return self._plain[-1]

    def begin(self) -> Work[None]:
        yield from self.run(Mend("scale", ()))
        levels = self.plain.levels.reshape(-1, self.series.width).max(axis=1)
        self._channels.narrow([0.0] * self.inputs + levels.tolist())

    def run(self, mend: Mend, floor: ArrayLike = -math.inf) -> Work[Result | None]:
        """Return None as soon as the gain is below the `floor`, which may be one for each look."""
        delays = np.zeros(len(self._channels.names), np.int64)
        delays[mend.channels] = round(mend.delay * 1e9)
        channels = self.stretch.channels[self._used]
        stamps = self.stretch.stamps[self._used] - delays[channels]
        order = np.lexsort((channels, stamps))
        # A sensor that began sooner than in the plain run would gain by that alone, even at rest.
        order = order[(channels[order] < self.inputs) | (stamps[order] >= self._first_reading)]
        ends = [*np.searchsorted(stamps[order], self.edges).tolist(), len(order)]
        self._restart()
        parts: list[Outcomes] = []
        course, done, log_factors = [], 0, self._log_factors(mend)
        for look, (blocks, least) in enumerate(zip(LOOKS, np.broadcast_to(floor, len(LOOKS)), strict=True)):
            while done < (end := ends[blocks - 1]) or not parts:
                chosen = order[done : min(done + self._piece, end)]
                values = self._mended(mend, channels[chosen], self.stretch.values[self._used[chosen]])
                sent = stamps[chosen] - self._offsets[channels[chosen]]
                parts.append(Outcomes.of(self._estimator.add_batch(sent, channels[chosen], values)))
                done, self.spent = done + len(chosen), self.spent + len(chosen) / len(order)
                yield
            parts = [run := Outcomes.joined(parts)]
            run = run._replace(stamps=run.stamps + delays[self.inputs + run.sensors])
            fit = self.series.fit(run, self.edges)
            if not mend.values:
                self._plain.append(fit)
            gains = self._plain[look].gains(fit, log_factors)
            self.last_gain = float(gains.sum())
            course.append(self.last_gain)
            if not course[-1] >= least:
                return None
            yield
        is_whole = fit.counts.sum(axis=1) >= _LEAST_ROWS * self.plain.counts.sum(axis=1)
        return Result(mend, gains, course, fit, run) if is_whole.all() else None

    def has_covariance(self, channel: int) -> bool:
        """Whether a channel takes its noise from its messages, and they state one."""
        binding, stretch = self._channels.readers[channel].binding, self.stretch
        first = binding.size + len(binding.given_fields)
        return binding.has_covariance and bool(stretch.values[stretch.channels == channel, first].any())

    def gain_in_own_units(self, result: Result) -> float:
        """With the whole Jacobian, as is fair between a factor on one channel and its inverse on another."""
        jacobian = 2 * self._log_factors(result.mend) @ self.plain.counts.sum(axis=1)
        return float(self.plain.gains(result.fit).sum() + jacobian)

    def gain_over_live(self, result: Result) -> float:
        """A spare estimator that starts in mid-run may go wrong for reasons of its own, such as a model's time."""
        live = self.series.fit(self.stretch.live, self.edges)
        return float(live.gains(result.fit, self._log_factors(result.mend)).sum())

    def _restart(self) -> None:
        estimator, start = self._estimator, self.stretch.start
        estimator.reset()
        if start is None:
            return
        problem, prior = estimator.program.problem, estimator.program.prior
        spreads = np.sqrt(np.fmax(_DOUBT * start.variances, prior.covariance.diagonal()))
        limit = estimator.settings.estimator.max_value
        kept = [  # a bias has taken up a part of the fault
            (state.name, float(value), float(spread))
            for state, value, spread in zip(problem.description.states, start.state, spreads, strict=True)
            if not (state.is_nuisance or state.of_sensor) and abs(value) + spread < limit
        ]
        estimator.set_state({name: value for name, value, _ in kept}, {name: std for name, _, std in kept})

    def _log_factors(self, mend: Mend) -> Array:
        logs = np.zeros(self.series.count)
        for value in mend.values:
            if value.channel >= self.inputs:
                logs[(value.channel - self.inputs) * self.series.width + value.place] = math.log(abs(mend.factor))
        return logs

    def _mended(self, mend: Mend, channels: Integers, values: Array) -> Array:
        """Do to these samples, in place, what the mend's settings would have done to their messages."""
        for channel in mend.channels if mend.kind != "delay" else ():
            binding, rows = self._channels.readers[channel].binding, np.flatnonzero(channels == channel)
            own, size = [value for value in mend.values if value.channel == channel], binding.size
            factors, shifts = np.ones(size), np.zeros(size)
            for value in own:
                factors[value.place], shifts[value.place] = mend.factor, mend.shift
            for value in self._channels.values[channel]:
                if value.path in _VIBRATIONS and _VIBRATIONS[value.path] == own[0].role:
                    factors[value.place] = abs(mend.factor)
            values[rows, :size] = values[rows, :size] * factors + shifts
            if binding.has_covariance:
                first, products = size + len(binding.given_fields), np.outer(factors, factors).ravel()
                if mend.keeps_covariance and abs(mend.factor) != 1:  # by `covariance_scale`, or else by `std`
                    products = products / mend.factor**2 * (len(own) == size)
                values[rows, first : first + size**2] *= products
        return values
