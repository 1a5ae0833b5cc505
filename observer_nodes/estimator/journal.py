"""An estimator that also hands over its events, in their final order, for a smoother to go through again."""

import numpy as np
from numpy.typing import NDArray

from observer_nodes.estimator.estimator import Estimator
from observer_nodes.numerics.records import Outcome
from observer_nodes.problem import Problem


class JournalEstimator(Estimator):
    """Feed it in batches only: `add` leaves no room in the journal."""

    def __init__(self, problem: Problem) -> None:
        """It cannot start at once by itself, since entries that have been taken cannot be repeated."""
        super().__init__(problem)

    @property
    def restarts(self) -> int:
        """What the entries to come will have as theirs."""
        return int(self._memory["restarts"])

    def take_entries(self, is_last: bool = False) -> NDArray[np.void]:
        """Return the entries that no late sample can change any more, or with `is_last` all that are left."""
        memory = self._memory
        count = max(int(memory["journal_start"] + memory["cursor" if is_last else "first"]), 0) * self._has_begun
        taken, self._journal = self._journal[:count], self._journal[count:]
        memory["journal_start"] -= count
        is_done = taken["outcome"] <= Outcome.FAILED  # the others never reached the observer
        return taken if is_done.all() else taken[is_done]

    @property
    def _has_begun(self) -> bool:
        return len(self._journal) > 0

    def _work(self, inbox: NDArray[np.void], outbox: NDArray[np.void]) -> int:
        memory, old = self._memory, self._journal
        if not self._has_begun:
            memory["journal_start"] = -memory["cursor"]
        kept = int(memory["journal_start"] + memory["cursor"])
        self._journal = np.zeros(kept + len(inbox) + len(self._outbox), old.dtype)
        self._journal[:kept] = old[:kept]
        return super()._work(inbox, outbox)
