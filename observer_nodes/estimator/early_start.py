"""What an estimator is given before its machine code has come, kept so that it can be done again exactly."""

import functools
import weakref
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from observer_nodes.compiler import early, uncompiled
from observer_nodes.compiler.background import Background
from observer_nodes.compiler.link import Record
from observer_nodes.compiler.machine_code import Order
from observer_nodes.estimator.memory import FORECAST, RESTART
from observer_nodes.estimator.program import Program

# Calls of some 500 bytes each, after which `add` waits. Uncompiled they take minutes, far longer than a compile.
_MOST_KEPT = 200_000
_TICKER_SETTINGS = ("period", "after", "room", "stopped_at")  # what `add_and_forecast` writes around each call
_Run = Callable[..., int]


class _Call(NamedTuple):
    inbox: Record
    room: int  # in the outbox
    ticker: tuple[int, ...]


class EarlyStart:
    """`change_over` is the estimator's: it calls `repeat`, and returns the machine code."""

    def __init__(self, order: Order, program: Program, change_over: Callable[[], _Run]) -> None:
        background = Background()
        weakref.finalize(self, background.close)  # which also runs when Python exits
        self._pending, self._layout, self._change_over = background.submit(order), program.layout, change_over
        self._for_commands = uncompiled.interpret(order.entry, order.bindings)
        self._for_samples = early.stand_in(order, self._is_superseded)
        self._kept: list[_Call | Callable[[], None]] = []

    def run(self, memories: Record, inbox: Record, outbox: Record, journal: Record) -> int:
        """Do as `timeline.run`. A forecast changes nothing, and a restart is part of a change that is noted."""
        if len(inbox) and inbox["channel"][0] in (FORECAST, RESTART):
            return self._for_commands(memories, inbox, outbox, journal)
        call = _Call(inbox.copy(), len(outbox), _ticker_of(memories[0]))
        try:
            count = self._for_samples(memories, inbox, outbox, journal)
        except early.Superseded:
            run = self._change_over()
            _set_ticker(memories[0], call.ticker)
            inbox[:], outbox[:] = call.inbox, np.zeros((), outbox.dtype)
            return run(memories, inbox, outbox, journal)
        self._kept.append(call)
        return count

    def note(self, change: Callable[..., None], *arguments: Any) -> None:
        self._kept.append(functools.partial(change, *arguments))

    def wait(self, timeout: float | None) -> bool:
        return self._pending.ended.wait(timeout)

    def machine_code(self) -> _Run:
        return self._pending.result()

    def repeat(self, run: _Run, memories: Record, whole: Record) -> None:
        """Clear the `whole` memory, of which `memories` is the kernels' view, and do all again with `run`."""
        ticker, journal = _ticker_of(whole), np.zeros(0, self._layout.entry)
        outbox = np.zeros(0, self._layout.estimate)
        whole.base.view(np.uint8)[:] = 0
        for each in self._kept:
            if isinstance(each, _Call):
                outbox = outbox if len(outbox) >= each.room else np.zeros(each.room, outbox.dtype)
                _set_ticker(whole, each.ticker)
                run(memories, each.inbox, outbox, journal)
            else:
                each()
        _set_ticker(whole, ticker)
        self._kept.clear()

    def _is_superseded(self) -> bool:
        return self._pending.ended.is_set() or len(self._kept) >= _MOST_KEPT


def start_early(program: Program, change_over: Callable[[], _Run]) -> EarlyStart | None:
    """Return None if there is no compile to wait for."""
    if early.is_allowed() and not (order := Order(*program.kernel)).find():
        return EarlyStart(order, program, change_over)
    return None


def _ticker_of(memory: Record) -> tuple[int, ...]:
    ticker = memory["ticker"]
    return tuple(int(ticker[name]) for name in _TICKER_SETTINGS)


def _set_ticker(memory: Record, values: tuple[int, ...]) -> None:
    ticker = memory["ticker"]
    for name, value in zip(_TICKER_SETTINGS, values, strict=True):
        ticker[name] = value
