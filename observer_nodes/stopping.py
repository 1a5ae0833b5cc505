"""Let a signal end a command as Ctrl-C does, so that its `with` blocks clear away what is unfinished."""

import _thread
import contextlib
import signal
import sys
import threading
from collections.abc import Iterator
from typing import Any

_USUAL_HANDLERS: dict[int, Any] = {
    signal.SIGINT: signal.default_int_handler,
    **{getattr(signal, name): signal.SIG_DFL for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)},
}
_RETRY = 0.05  # s


class _Hold(threading.local):
    """Handlers run in the main thread, so a hold in any other is of no account."""

    is_on = is_due = False


_hold = _Hold()


def interrupt() -> None:
    """Raise KeyboardInterrupt from a signal's handler: now, or as soon as `interrupts_held` allows."""
    if not _hold.is_on:
        raise KeyboardInterrupt
    _hold.is_due = True


@contextlib.contextmanager
def interrupts_held() -> Iterator[None]:
    """Put off `interrupt` until the block ends or calls `allow_interrupt`.

    No handler is replaced. Python cannot put back one that was set from C, as rclpy's is in a user's own node.
    """
    _hold.is_on = True
    try:
        yield
    finally:
        _hold.is_on = False
        allow_interrupt()


def allow_interrupt() -> None:
    """Raise the KeyboardInterrupt that has been put off, if there is one."""
    if _hold.is_due:
        _hold.is_due = False
        raise KeyboardInterrupt


@contextlib.contextmanager
def signals_as_interrupts() -> Iterator[None]:
    """Raise KeyboardInterrupt for a CI job's timeout and for a closed terminal. What `nohup` ignores stays so."""
    is_main = threading.current_thread() is threading.main_thread()
    taken = [number for number, usual in _USUAL_HANDLERS.items() if is_main and signal.getsignal(number) is usual]
    for number in taken:
        signal.signal(number, _interrupt_once)
    try:
        with recovering_interrupts():
            yield
    finally:
        for number in taken:
            if signal.getsignal(number) is _interrupt_once:  # a node that has ended ignores them
                signal.signal(number, _USUAL_HANDLERS[number])


@contextlib.contextmanager
def recovering_interrupts() -> Iterator[None]:
    """Let a KeyboardInterrupt through that would be lost or disguised.

    Python prints and drops what a finaliser or a callback from C raises, so that one goes to the handler of
    SIGTERM again. The making of a class or of an extension module wraps it in an error of its own.
    """
    report = sys.unraisablehook

    def repeat(lost: Any) -> None:
        if lost.exc_type is KeyboardInterrupt and callable(signal.getsignal(signal.SIGTERM)):
            threading.Timer(_RETRY, _thread.interrupt_main, [signal.SIGTERM]).start()
        else:
            report(lost)

    sys.unraisablehook = repeat
    try:
        yield
    except Exception as error:
        if isinstance(error.__cause__, KeyboardInterrupt):
            raise error.__cause__ from None
        raise
    finally:
        sys.unraisablehook = report


def _interrupt_once(*_: object) -> None:
    """`timeout` signals the process and then its group, and the second must not break off the clearing away."""
    handled = sys.exc_info()[1]
    while handled is not None and not isinstance(handled, KeyboardInterrupt):
        handled = handled.__context__
    if handled is None:
        interrupt()
