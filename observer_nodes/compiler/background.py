"""Compile in another process, while this one runs the same kernels uncompiled."""

import collections
import contextlib
import logging
import os
import pickle
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from typing import Any

from numba.core import serialize

from observer_nodes.compiler import cache
from observer_nodes.compiler.machine_code import Order

_log = logging.getLogger(__name__)
_TRIES = 2  # a process may be killed once by mishap. What fails twice would fail again.
# The worker must import this copy of the package. `multiprocessing` would also run the user's script again.
_PROGRAM = "import sys; sys.path[:] = sys.argv[1:]; from observer_nodes.compiler.worker import serve; serve()"


class Pending:
    """Machine code that is on its way."""

    def __init__(self, order: Order) -> None:
        self.order = order
        self.request = serialize.dumps((order, cache.file_keys()))  # by value where a kernel has no module
        self.ended = threading.Event()  # the other process has delivered, or has been given up

    def result(self) -> Callable[..., Any]:
        """Wait for the code. If the other process has failed, compile it in this one."""
        self.ended.wait()
        return self.order.fill()


class Background:
    """One process for all its orders, in turn: programs share kernels, and the caller needs a core too.

    The process runs only while there are orders.
    """

    def __init__(self) -> None:
        self._waiting: collections.deque[Pending] = collections.deque()
        self._lock = threading.RLock()  # a finaliser may call `close` at any point
        self._thread: threading.Thread | None = None
        self._process: subprocess.Popen[bytes] | None = None
        self._is_closed = False

    def submit(self, order: Order) -> Pending:
        _log.info(
            "Compiling %s in another process. Meanwhile it runs uncompiled, which is slow.%s",
            order.label,
            order.why_not_cached(),
        )
        pending = Pending(order)
        with self._lock:
            self._waiting.append(pending)
            if not self._thread:
                self._thread = threading.Thread(target=self._serve, daemon=True)
                self._thread.start()
        return pending

    def close(self) -> None:
        """End the process, with whatever it has not finished."""
        with self._lock:
            self._is_closed, thread = True, self._thread
            if self._process:
                self._process.kill()
        if thread and thread is not threading.current_thread():
            thread.join()

    def _serve(self) -> None:
        while pending := self._next():
            try:
                self._fill(pending)
            finally:
                pending.ended.set()

    def _next(self) -> Pending | None:
        with self._lock:
            if self._waiting:
                return self._waiting.popleft()
            self._end_process()
            self._thread = None
            return None

    def _fill(self, pending: Pending) -> None:
        """Loading takes a second too, so it is done in this thread."""
        order, started = pending.order, time.monotonic()
        for _ in range(_TRIES):
            try:
                if (stored := self._ask(pending.request)) and not self._is_closed:
                    with contextlib.suppress(Exception):  # `result` meets it again, where it can be raised
                        order.load(stored)
                        _log.info("Compiled %s in %.1f s.", order.label, time.monotonic() - started)
                return
            except (OSError, EOFError, pickle.UnpicklingError) as error:
                status = self._end_process()
                if self._is_closed:
                    return
                cause = f"could not start ({error})" if status is None else f"ended with status {status}"
                _log.warning("The process that compiles %s %s.", order.label, cause)

    def _ask(self, request: bytes) -> bytes:
        with self._lock:
            if self._is_closed:
                return b""
            # In a session of its own it does not get the terminal's Ctrl-C, which is for its parent to act on.
            process = self._process = self._process or subprocess.Popen(
                [sys.executable, "-c", _PROGRAM, *map(os.fspath, sys.path)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
                start_new_session=True,
            )
        assert process.stdin and process.stdout
        pickle.dump(request, process.stdin)
        process.stdin.flush()
        return pickle.load(process.stdout)

    def _end_process(self) -> int | None:
        """Return its exit status, if there was one."""
        with self._lock:
            process, self._process = self._process, None
        if not process:
            return None
        process.kill()
        with contextlib.suppress(OSError), process:  # which closes the pipes
            pass
        return process.wait()
