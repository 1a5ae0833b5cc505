"""Let a signal end a command as Ctrl-C does, so that its `with` blocks clear away what is unfinished."""

import _thread
import contextlib
import signal
import sys
import threading
from collections.abc import Iterator
from typing import Any

_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
_RETRY = 0.05  # s


@contextlib.contextmanager
def signals_as_interrupts() -> Iterator[None]:
    """Raise KeyboardInterrupt for a CI job's timeout and for a closed terminal. What `nohup` ignores stays so."""
    is_main = threading.current_thread() is threading.main_thread()
    taken = [number for number in _SIGNALS if is_main and signal.getsignal(number) is signal.SIG_DFL]
    for number in taken:
        signal.signal(number, _interrupt)
    try:
        with repeating_lost_interrupts():
            yield
    finally:
        for number in taken:
            if signal.getsignal(number) is _interrupt:  # a node that has ended ignores them
                signal.signal(number, signal.SIG_DFL)


@contextlib.contextmanager
def repeating_lost_interrupts() -> Iterator[None]:
    """Python prints and drops what a finaliser or a callback from C raises, and the compiler runs many of both.

    A KeyboardInterrupt that is lost so goes to the handler of SIGTERM again.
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
    finally:
        sys.unraisablehook = report


def _interrupt(*_: object) -> None:
    """`timeout` signals the process and then its group, and the second must not break off the clearing away."""
    handled = sys.exc_info()[1]
    while handled is not None and not isinstance(handled, KeyboardInterrupt):
        handled = handled.__context__
    if handled is None:
        raise KeyboardInterrupt
