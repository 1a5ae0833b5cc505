"""The estimator's work in a thread of its own, from a cold start until machine code has caught up.

An uncompiled step can take a second, and the change to machine code as long. Meanwhile a subscription's queue would
overflow. So the node's own thread only reads messages and publishes, and the work waits here in its order.
"""

import sys
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

LIMIT = 100_000  # samples and forecasts, of about 1 kB each: eight minutes of a 200 Hz IMU
PERIOD = 0.005  # s between calls of `serve`, and so about what the thread adds to the latency
_BEHIND = 0.5  # s of waiting that are worth a warning
_TURN = 0.02  # s after which the thread ends its turn, so that `put_first` is served
_GAIN = 20  # jobs that a turn may do beyond those that have just come. Publishing them takes about one PERIOD.
# A message gives up Python's lock several times, and would wait the usual 5 ms for it each time.
_SWITCH = 0.0002  # s


class Job(NamedTuple):
    work: Callable[[], Any]  # on the estimator, in the other thread
    then: Callable[[Any], None]  # with the result, in the node's thread
    channel: str = ""  # of a sample
    is_command: bool = False  # it has been promised, so it is never dropped


class Backlog:
    """Call it from the node's thread only. That thread may touch the estimator itself while `is_idle`."""

    def __init__(self) -> None:
        self.samples = 0  # waiting or in hand
        self._jobs: deque[tuple[Job, float]] = deque()  # each with the time at which it came
        self._thread = ThreadPoolExecutor(1)
        self._turn: Future[None] | None = None
        self._done: deque[tuple[Job, Any]] = deque()  # each with its result
        self._oldest, self._new = 0.0, 0
        self._first: Job | None = None
        self._usual_switch = sys.getswitchinterval()
        sys.setswitchinterval(_SWITCH)

    @property
    def is_idle(self) -> bool:
        return not (self._turn or self._jobs)

    @property
    def delay(self) -> float:
        """The seconds for which the oldest job has waited, or 0 if it keeps up."""
        waited = 0.0 if self.is_idle else time.monotonic() - self._oldest
        return waited if waited > _BEHIND else 0.0

    def put(self, job: Job) -> bool:
        """Return False if there is no room."""
        if len(self._jobs) >= LIMIT and not job.is_command:
            return False
        self._jobs.append((job, time.monotonic()))
        self.samples, self._new = self.samples + bool(job.channel), self._new + 1
        self._begin_turn()
        return True

    def put_first(self, job: Job) -> None:
        """Have this done at the start of the next turn, in place of any earlier such job."""
        self._first = job
        self._begin_turn()

    def serve(self) -> None:
        self._hand_over(waits=False)
        self._begin_turn()

    def finish(self, is_wanted: Callable[[Job], bool] = lambda _: True) -> list[Job]:
        """Wait for the turn, and do the wanted jobs in this thread. Drop the others, and return them."""
        self._hand_over(waits=True)
        jobs = [job for job, _ in self._jobs]
        self._jobs.clear()
        self.samples, self._first = 0, None
        for job in filter(is_wanted, jobs):
            job.then(job.work())
        return [job for job in jobs if not is_wanted(job)]

    def close(self) -> None:
        self._thread.shutdown()
        sys.setswitchinterval(self._usual_switch)

    def _begin_turn(self) -> None:
        if not self._turn and (self._jobs or self._first):
            self._oldest = self._jobs[0][1] if self._jobs else time.monotonic()
            self._turn = self._thread.submit(self._work, self._first, self._new + _GAIN)
            self._first, self._new = None, 0

    def _work(self, first: Job | None, most: int) -> None:
        if first:
            self._done.append((first, first.work()))
        deadline = time.monotonic() + _TURN
        for _ in range(most):
            if not self._jobs or time.monotonic() > deadline:
                break
            job, self._oldest = self._jobs.popleft()
            self._done.append((job, job.work()))

    def _hand_over(self, waits: bool) -> None:
        if self._turn and (waits or self._turn.done()):
            turn, self._turn = self._turn, None
            turn.result()
        for _ in range(len(self._done)):
            job, result = self._done.popleft()
            self.samples -= bool(job.channel)
            job.then(result)
