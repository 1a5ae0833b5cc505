"""Start on uncompiled kernels, and go over to machine code when it has come.

The two differ by rounding, which a filter remembers and a closed loop amplifies. So work that can be repeated is
begun again on machine code: a thousand times as fast, that soon makes up for all that is thrown away.
"""

import contextlib
import contextvars
import logging
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from observer_nodes.compiler import link, uncompiled
from observer_nodes.compiler.background import Background, Pending
from observer_nodes.compiler.machine_code import Order, compile_kernel

_log = logging.getLogger(__name__)
_Result = TypeVar("_Result")


class Superseded(BaseException):
    """Breaks off an uncompiled kernel in favour of machine code. What the kernel was writing to is spoilt."""


def is_allowed() -> bool:
    """Whether the environment leaves it open how kernels run."""
    return not uncompiled.is_asked_for() and not uncompiled.is_ruled_out()


def stand_in(order: Order, is_superseded: Callable[[], bool]) -> Callable[..., Any]:
    """Return the kernel uncompiled. It raises Superseded as soon as that is so, also in the middle of a batch."""

    def check() -> None:
        if is_superseded():
            raise Superseded

    function = uncompiled.interpret(order.entry, order.bindings, check)

    def run(*arguments: Any) -> Any:
        check()
        try:
            return function(*arguments)
        except Exception as error:  # noqa: BLE001 - such as for a function in a model that only numba has
            _log.warning("Uncompiled, %s fails with %r. Waiting for its machine code.", order.label, error)
            raise Superseded from None

    return run


class _Scope:
    def __init__(self) -> None:
        self.background = Background()
        self.pending: list[Pending] = []
        self.stand_ins: dict[str, Callable[..., Any]] = {}

    def start(self, order: Order) -> Callable[..., Any]:
        """A stand-in serves until the job begins again, or a later part of the job would not notice the change."""
        if order.key not in self.stand_ins:
            if found := order.find():
                return found
            self.pending.append(self.background.submit(order))
            self.stand_ins[order.key] = stand_in(order, self.has_all)
        return self.stand_ins[order.key]

    def has_all(self) -> bool:
        return not self.pending or self.pending[-1].ended.is_set()  # they end in order

    def change_over(self) -> None:
        for pending in self.pending:
            pending.result()
        self.pending, self.stand_ins = [], {}


_scope: contextvars.ContextVar[_Scope | None] = contextvars.ContextVar("scope", default=None)


@contextlib.contextmanager
def starting_at_once() -> Iterator[None]:
    """Let `start_kernel` return at once. All that runs a kernel in the block must be inside `repeatable`."""
    scope = _Scope()
    token = _scope.set(scope if is_allowed() else None)
    try:
        yield
        if not scope.has_all():
            _log.info("The work ended before the compile. `observer-nodes check` compiles for later runs.")
    finally:
        _scope.reset(token)
        scope.background.close()


def start_kernel(
    entry: Callable[..., Any], bindings: link.Bindings, examples: Sequence[Any], label: str
) -> Callable[..., Any]:
    """Do as `compile_kernel`, but inside `starting_at_once` do not wait for a compile."""
    if scope := _scope.get():
        return scope.start(Order(entry, bindings, examples, label))
    return compile_kernel(entry, bindings, examples, label)


def repeatable(job: Callable[[], _Result]) -> _Result:
    """Return `job()`. If machine code comes before it ends, break it off and call it again."""
    while scope := _scope.get():
        with contextlib.suppress(Superseded):
            return job()
        scope.change_over()
    return job()


def is_provisional() -> bool:
    """Whether the work in hand runs on a kernel that is still to be superseded."""
    scope = _scope.get()
    return bool(scope and scope.pending)
