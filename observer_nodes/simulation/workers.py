"""Call one function on many items: here, on all cores, or on a Dask cluster.

Results come in the items' order. So a function whose result depends on its item alone gives the same everywhere.
"""

import contextlib
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass
from multiprocessing.connection import Connection, wait
from typing import Any, TypeVar

import observer_nodes
from observer_nodes.compiler.early import is_provisional
from observer_nodes.errors import InputError

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_CONNECT_SECONDS, _WORKER_SECONDS = 5, 60
_one_at_a_time = threading.Lock()
_function: Any = None  # in a process of the pool


@dataclass(frozen=True)
class Workers:
    jobs: int = 0  # processes on this machine. 0 is one for each core.
    scheduler: str = ""  # the address of a Dask scheduler, whose workers serve instead

    @contextlib.contextmanager
    def mapping(
        self, function: Callable[[_Item], _Result]
    ) -> Iterator[Callable[[Sequence[_Item]], Iterator[_Result]]]:
        """Yield `map` for this function. The function, with any data that it holds, goes to each worker once."""
        with contextlib.ExitStack() as cleanup:
            if self.scheduler:
                yield _Cluster(function, self.scheduler, cleanup).map
            else:
                yield _Cores(function, self.jobs or _core_count(), cleanup).map


def parallel_map(function: Callable[[_Item], _Result], items: Sequence[_Item], jobs: int = 0) -> Iterator[_Result]:
    """Yield `function(item)` in order, from `jobs` processes, or from one for each core if that is 0."""
    with Workers(jobs).mapping(function) as apply:
        yield from apply(items)


def _core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _Cores:
    def __init__(self, function: Callable[[Any], Any], jobs: int, cleanup: contextlib.ExitStack) -> None:
        self._function, self._jobs, self._cleanup = function, jobs, cleanup
        self._pool: ProcessPoolExecutor | None = None

    def map(self, items: Sequence[Any]) -> Iterator[Any]:
        if self._pool is None:
            yield from map(self._function, items[:1])  # compiles once, here, for all the workers
            items = items[1:]
            if self._jobs == 1 or len(items) <= 1 or is_provisional():  # workers would only wait for the compile
                yield from map(self._function, items)
                return
            self._pool = self._cleanup.enter_context(_pool(self._function, self._jobs))
        try:
            before = _block_signals({signal.SIGINT})  # workers start here, and inherit that until they are ready
            try:
                results = self._pool.map(_call_adopted, items)
            finally:
                _block_signals(before)
            yield from results
        except BrokenProcessPool:
            raise InputError("A worker process died, perhaps for want of memory. Try --jobs 1.") from None


@contextlib.contextmanager
def _pool(function: Callable[[Any], Any], jobs: int) -> Iterator[ProcessPoolExecutor]:
    """The workers live only while this process holds a pipe open.

    So an error or a signal does not wait for the items in hand, and `kill -9` leaves no worker behind.
    """
    spawn = multiprocessing.get_context("spawn")
    lifeline, held = spawn.Pipe(duplex=False)
    with lifeline, held:
        pool = ProcessPoolExecutor(jobs, spawn, _adopt, (function, lifeline))
        try:
            yield pool
        except BaseException:
            held.close()
            raise
        finally:
            pool.shutdown(cancel_futures=True)


def _adopt(function: Callable[[Any], Any], lifeline: Connection) -> None:
    global _function
    _function = function
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Ctrl-C ends a worker at once, and without a traceback
    _block_signals(())
    threading.Thread(target=_end_with, args=(lifeline,), daemon=True).start()


def _block_signals(numbers: Iterable[int]) -> Iterable[int]:
    """Block just these in this thread, and return those that were blocked."""
    return signal.pthread_sigmask(signal.SIG_SETMASK, numbers) if hasattr(signal, "pthread_sigmask") else ()


def _end_with(lifeline: Connection) -> None:
    wait([lifeline])
    os._exit(1)


def _call_adopted(item: Any) -> Any:
    return _function(item)


class _Cluster:
    def __init__(self, function: Callable[[Any], Any], address: str, cleanup: contextlib.ExitStack) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError('--scheduler needs Dask. In the checkout, run: pip install ".[cluster]"') from None
        try:
            client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"--scheduler {address}: {error}. Give the address that `dask scheduler` prints."
            ) from None
        self._client = cleanup.enter_context(client)
        self._check_workers(address)
        (self._function,) = client.scatter([function], broadcast=True, hash=False)

    def map(self, items: Sequence[Any]) -> Iterator[Any]:
        # Each item is hidden in a closure, or Dask would read its tuples and strings as tasks and keys.
        futures = [self._client.submit(_task_for(item), self._function, pure=False) for item in items]
        return (future.result() for future in futures)

    def _check_workers(self, address: str) -> None:
        def installed_version() -> str:  # nested, so that it travels by value
            return __import__("observer_nodes").__version__

        try:
            self._client.wait_for_workers(1, _WORKER_SECONDS)
        except TimeoutError:
            raise InputError(f"{address} has no workers. Start some with: dask worker {address}") from None
        for worker, version in self._client.run(installed_version, on_error="return").items():
            if version != observer_nodes.__version__:
                raise InputError(
                    f"The worker {worker} needs observer_nodes {observer_nodes.__version__}, and answers "
                    f"{version!r}. Install the same release there."
                )


def _task_for(item: Any) -> Callable[[Callable[[Any], Any]], Any]:
    return lambda function: _call_alone(function, item)


def _call_alone(function: Callable[[Any], Any], item: Any) -> Any:
    """A Dask worker may have several threads, and neither loading a user's model nor compiling allows that."""
    with _one_at_a_time:
        return function(item)
