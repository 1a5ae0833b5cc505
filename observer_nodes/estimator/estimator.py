"""The estimator: samples in, estimates out, the same live and in replay."""

import struct
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from observer_nodes.compiler.link import Record
from observer_nodes.errors import InputError, SettingsError, suggest
from observer_nodes.estimator import snapshot
from observer_nodes.estimator.early_start import EarlyStart, start_early
from observer_nodes.estimator.estimate import Estimate
from observer_nodes.estimator.memory import FORECAST, NEVER, RESTART, widths
from observer_nodes.estimator.program import Program
from observer_nodes.estimator.snapshot import Snapshot
from observer_nodes.numerics.records import Outcome, allocate
from observer_nodes.problem import Prior, Problem
from observer_nodes.settings import Settings, as_settings
from observer_nodes.settings.declare import leaves

if TYPE_CHECKING:
    from observer_nodes.symbolic.model import Model

_FORECASTS = 4096  # in one array


class Estimator:
    """Runs one observer on samples that come at any rate and in any order. Not thread-safe.

    `settings` is a file's path, a dictionary or `Settings`. A `model` stands in for `model.type`. All
    compiling happens here, and nothing later depends on the clock. `datum` is the latitude, longitude and altitude
    from which the position counts, if that is known, and then any heading of the x axis. It only travels with
    snapshots.

    With `start_at_once`, what is not in the cache compiles in another process, and the kernels run uncompiled
    meanwhile: slowly, and equal to machine code but for rounding. The first sample after the compile makes the
    estimator go through all that it was given again, so from there on its results are exactly a warm start's.
    """

    def __init__(
        self,
        settings: str | Path | Mapping[str, Any] | Settings | Problem,
        model: "Model | None" = None,
        *,
        start_at_once: bool = False,
    ) -> None:
        self.program = Program(settings if isinstance(settings, Problem) else Problem(as_settings(settings), model))
        self._early: EarlyStart | None = start_early(self.program, self._change_over) if start_at_once else None
        self._run = self._early.run if self._early else self.program.compile()
        layout = self.program.layout
        memories = layout.allocate()
        self._memory, self._memories = memories[0], layout.for_kernels(memories)
        self._inbox = allocate(layout.message)
        self._outbox: NDArray[np.void] = np.zeros(1 + layout.slots, layout.estimate)
        self._journal: NDArray[np.void] = np.zeros(0, layout.entry)
        self._inbox_bytes, self._outbox_bytes = (box.view(np.uint8).data for box in (self._inbox, self._outbox))
        self._legend, self._row_size = self.program.legend, layout.estimate.itemsize
        self._widths = dict(zip(self.settings.channels, widths(self.program.problem), strict=True))
        self._packers = {
            name: (index, struct.Struct(f"qq{width}d").pack_into)
            for index, (name, width) in enumerate(self._widths.items())
        }
        self._do(self._begin, self.program)
        self.datum = self.settings.node.datum

    def _begin(self, program: Program) -> None:
        self._tune(program)
        self._restart()
        self._memory["restarts"] = self._memory["resets"] = 0

    def _do(self, change: Callable[..., None], *arguments: Any) -> None:
        """All that writes to the memory from Python goes through here, so that an early start can repeat it."""
        change(*arguments)
        if self._early:
            self._early.note(change, *arguments)

    def wait_until_compiled(self, timeout: float | None = None) -> bool:
        """Go over to machine code if it comes within `timeout` seconds. Return False if it is still to come."""
        if self._early and self._early.wait(timeout):
            self._change_over()
        return not self._early

    def _change_over(self) -> Callable[..., int]:
        assert self._early
        early, self._run = self._early, self._early.machine_code()
        self._early = None
        early.repeat(self._run, self._memories, self._memory)
        return self._run

    @property
    def settings(self) -> Settings:
        """The settings in force, with any retuning."""
        return self.program.problem.settings

    @property
    def names(self) -> tuple[str, ...]:
        """The states, in the order of every vector and matrix."""
        return self._legend.states

    @property
    def channels(self) -> dict[str, int]:
        """The inputs, then the sensors, each with the number of values that it takes.

        A sensor takes its reading, then the fields that its measurement names, then with `use_covariance`
        its covariance row by row, then with `source` the number of the member that it is of.
        """
        return dict(self._widths)

    @property
    def counts(self) -> dict[str, dict[str, int]]:
        """For each channel, how many samples have had each outcome. Every sample is counted once."""
        return {
            name: {outcome.name.lower(): int(lane["counts"][outcome]) for outcome in Outcome}
            for name, lane in zip(self._widths, self._memory["lanes"], strict=True)
        }

    def add(self, stamp: int, channel: str, values: Sequence[float] | NDArray[Any]) -> list[Estimate]:
        """Take a sample, stamped in nanoseconds, and return the estimates that it releases.

        Each sample that reaches the observer gives one estimate. That is at once, or when the input that
        it waits for arrives. A sample that cannot be used gives none, and shows in `counts`.
        """
        try:
            index, pack = self._packers[channel]
            pack(self._inbox_bytes, 0, stamp, index, *values)
        except (KeyError, TypeError, struct.error):
            self._pack_unusual(stamp, channel, values)
        count = self._run(self._memories, self._inbox, self._outbox, self._journal)
        size = self._row_size
        if count == 1:
            return [Estimate(self._outbox_bytes[:size].tobytes(), self._legend)]
        return [
            Estimate(self._outbox_bytes[i * size : (i + 1) * size].tobytes(), self._legend) for i in range(count)
        ]

    def add_batch(self, stamps: ArrayLike, channels: str | ArrayLike, values: ArrayLike) -> NDArray[np.void]:
        """Do as `add` would for each row, and return the estimates as one structured array.

        `channels` is one name, or for each row an index into `self.channels`. Rows of `values` may be
        padded on the right.
        """
        inbox = self._as_messages(stamps, channels, values)
        outbox = np.zeros(len(inbox) + len(self._outbox), self._outbox.dtype)
        return outbox[: self._work(inbox, outbox)]

    def add_and_forecast(
        self, stamps: ArrayLike, channels: str | ArrayLike, values: ArrayLike, period: int, after: int = 0
    ) -> Iterator[NDArray[np.void]]:
        """Do as `add_batch`, in arrays of a bounded size, with a forecast at each multiple of `period` nanoseconds.

        Those rows have `sensor` −1. With `after`, they begin so long after the last correction.
        """
        if not (0 < period < -NEVER and 0 <= after < -NEVER):
            raise InputError(f"The period is {period!r}, after {after!r}. Give nanoseconds, and a period above 0.")
        inbox, ticker = self._as_messages(stamps, channels, values), self._memory["ticker"]
        while len(inbox):
            outbox = np.zeros(len(inbox) + len(self._outbox) + _FORECASTS, self._outbox.dtype)
            ticker["period"], ticker["after"], ticker["room"] = period, after, _FORECASTS
            ticker["stopped_at"] = len(inbox)
            count = self._work(inbox, outbox)
            inbox, ticker["period"] = inbox[ticker["stopped_at"] :], 0
            yield outbox[:count]

    def _work(self, inbox: NDArray[np.void], outbox: NDArray[np.void]) -> int:
        return self._run(self._memories, inbox, outbox, self._journal)

    def _as_messages(self, stamps: ArrayLike, channels: str | ArrayLike, values: ArrayLike) -> NDArray[np.void]:
        stamps = np.asarray(stamps)
        if not stamps.size:
            return self._inbox[:0]
        indices = np.asarray(self._index(channels) if isinstance(channels, str) else channels)
        if stamps.ndim != 1 or stamps.dtype.kind not in "iu":
            raise InputError("The stamps must be a list of whole nanoseconds.")
        is_list = indices.dtype.kind in "iu" and indices.shape in ((), stamps.shape)
        if not is_list or indices.min() < 0 or indices.max() >= len(self._widths):
            raise InputError(f"The channels must be a name, or for each stamp an index into {list(self._widths)}.")
        rows, needed = np.asarray(values, dtype=float), self._memory["configuration"]["widths"][indices].max()
        rows = rows[:, None] if rows.ndim == 1 else rows
        if rows.ndim != 2 or len(rows) != len(stamps) or rows.shape[1] < needed:
            raise InputError(f"The values have shape {rows.shape}. Give {len(stamps)} rows of {needed}.")
        inbox = np.empty(len(stamps), self._inbox.dtype)
        inbox["stamp"], inbox["channel"], inbox["values"][:, :needed] = stamps, indices, rows[:, :needed]
        return inbox

    def estimate(self, stamp: int | None = None) -> Estimate:
        """Return the present estimate, or its forecast to a later `stamp`. The estimator does not change."""
        self._command(FORECAST, max(self._head["stamp"], 0) if stamp is None else _checked_stamp(stamp))
        return Estimate(self._outbox_bytes[: self._row_size].tobytes(), self._legend)

    def reset(self) -> None:
        """Start again from the settings, at whatever stamp comes next."""
        self._do(self._restart)
        self.datum = self.settings.node.datum

    def _restart(self) -> None:
        fresh = self._memory["fresh"]
        self._start(fresh, self.program.prior)
        fresh["stamp"] = fresh["previous"] = fresh["sampled"] = NEVER
        self._command(RESTART, 0)

    def set_state(self, values: Mapping[str, float], std: Mapping[str, float] | None = None) -> None:
        """Restart the observer here and now from these states. The others keep their present estimates.

        `std` gives standard deviations by name. For a state that is set, the default is its `initial_std`.
        """
        self.check_state(values, std)
        self._do(self._set_state, dict(values), dict(std or {}))

    def check_state(self, values: Mapping[str, float], std: Mapping[str, float] | None = None) -> None:
        """Raise what `set_state` would, and change nothing."""
        problem, std = self.program.problem, std or {}
        mean, spread = problem.by_state(values, "state"), problem.by_state(std, "std", 1.0)
        if not (
            np.all(np.abs(mean) <= self.settings.estimator.max_value) and np.all((spread > 0) & (spread < 1e100))
        ):
            raise InputError(
                f"Cannot set {dict(values)} with std {dict(std)}: give finite values, and std above 0."
            )

    def _set_state(self, values: Mapping[str, float], std: Mapping[str, float]) -> None:
        problem, present, initial = self.program.problem, self.estimate(), self.program.prior.covariance
        mean = problem.by_state(values, "state", present.state)
        spread = problem.by_state(std, "std", np.sqrt(np.diag(initial)))
        kept = np.array([name not in values and name not in std for name in self.names])
        known = initial if present.covariance is None else present.covariance
        self._resume(Prior(mean, np.where(np.outer(kept, kept), known, np.diag(spread**2)), is_guess=True))
        self._memory["restarts"] = self._memory["resets"] = present.resets + 1

    def retune(self, changes: Mapping[str, Any]) -> None:
        """Change tunable settings, by dotted key, for the samples to come. On an error nothing changes."""
        self._do(self._tune, self.check_retune(changes))

    def _tune(self, program: Program) -> None:
        self.program, self._memory["configuration"] = program, program.configuration
        if not self.settings.estimator.excitation_window:
            self._clear_excitation()

    def check_retune(self, changes: Mapping[str, Any]) -> Program:
        """Raise what `retune` would, and change nothing."""
        program = Program(self.program.problem.retuned(self.settings.updated(changes)))
        before, after = _fixed_settings(self.program), _fixed_settings(program)
        if fixed := [key for key in {**before, **after} if before.get(key) != after.get(key)]:
            raise SettingsError(f"{fixed[0]} cannot change while the estimator runs. Restart with the new value.")
        if not program.has_same_code(self.program):
            raise SettingsError(f"Changing {', '.join(changes)} needs a compile. Restart with the new value.")
        return program

    def save(self, path: str | Path) -> None:
        """Write a snapshot, atomically."""
        snapshot.write(Path(path), self.snapshot())

    def snapshot(self) -> bytes:
        """Return what `save` would write, so that another thread can wait for the disk."""
        return snapshot.encode(self.program, self._memory, self._head, self.estimate(), self.datum)

    def restore(self, path: str | Path) -> None:
        """Go on from a snapshot of the same states. One from another observer gives its estimate as the start."""
        saved = snapshot.load(Path(path), self.program)
        self._do(self._restore, saved)
        self.datum = saved.datum or self.settings.node.datum

    def _restore(self, saved: Snapshot) -> None:
        self._restart()
        self._resume(saved.prior)
        saved.restore(self.program, self._memory, self._head)

    @property
    def _head(self) -> Record:
        checkpoints = self._memory["slots"]["checkpoint"]
        return checkpoints[(self._memory["cursor"] - 1) % len(checkpoints)]

    def _start(self, checkpoint: Record, prior: Prior) -> None:
        checkpoint["state"] = np.zeros((), self.program.build.state)
        self.program.build.start(checkpoint["state"], prior)
        for part in ("health", "lasting", "noises", "seats", "earlier_resets"):
            checkpoint[part] = np.zeros((), checkpoint[part].dtype)

    def _resume(self, prior: Prior) -> None:
        """Replace the present state, and forget the history that a rewind would undo it with."""
        head, memory = self._head, self._memory
        self._start(head, prior)
        head["corrected"] = head["stamp"]
        memory["first"], memory["floor"] = memory["cursor"], max(memory["floor"], head["stamp"])
        self._clear_excitation()

    def _clear_excitation(self) -> None:
        self._memory["monitor"] = np.zeros((), self._memory["monitor"].dtype)

    def _command(self, channel: int, stamp: int) -> None:
        struct.pack_into("qq", self._inbox_bytes, 0, stamp, channel)
        self._run(self._memories, self._inbox, self._outbox, self._journal)

    def _index(self, channel: str) -> int:
        if channel not in self._packers:
            raise InputError(f"No input or sensor '{channel}'. {suggest(str(channel), self._packers)}")
        return self._packers[channel][0]

    def _pack_unusual(self, stamp: Any, channel: str, values: Any) -> None:
        """Pack a bare number, or a stamp too large to be valid, or else say what is wrong."""
        index, width = self._index(channel), self._widths.get(channel)
        stamp = _checked_stamp(stamp)
        try:
            self._packers[channel][1](self._inbox_bytes, 0, stamp, index, *np.ravel(values))
        except (TypeError, ValueError, struct.error):
            raise InputError(f"'{channel}' takes {width} numbers, and got {values!r}.") from None


def _checked_stamp(stamp: Any) -> int:
    if not isinstance(stamp, int | np.integer):
        raise InputError(f"The stamp is {stamp!r}. Give whole nanoseconds, such as round(seconds * 1e9).")
    return min(max(int(stamp), NEVER), -NEVER)


def _fixed_settings(program: Program) -> dict[str, Any]:
    found = [*leaves(program.problem.settings), *leaves(program.observer_settings, "observer.")]
    fixed = {key: None if declaration.tunable else value for key, value, _, declaration in found}
    return {key: value for key, value in fixed.items() if not key.startswith(("node.", "sensing.", "simulation."))}
