"""Check messages against what physics and their own other fields fix. It needs no estimator.

A unit or a frame does not change, so a few messages a second are enough, and a check that has passed is over.
"""

import math
from collections.abc import Sequence
from typing import Any

from observer_nodes.causes.cause import Cause
from observer_nodes.causes.physics.check import Check, vectors_read
from observer_nodes.causes.physics.constants import FieldCheck, GravityCheck
from observer_nodes.causes.physics.rates import TurnRateCheck, VelocityCheck
from observer_nodes.messages.fields import BadMessage
from observer_nodes.messages.reader import MALFORMED, Reader
from observer_nodes.problem import Problem

_STEP = 95_000_000  # ns between looks: a little under 0.1 s, so that a topic at 10 Hz has one at each message
# After the first looks, those of an open check come in bursts with pauses, as while a robot stands for hours.
_FIRST_LOOKS, _BURST, _PAUSE = 600, 32, 20 * 10**9
_CHECKS = (GravityCheck, FieldCheck, TurnRateCheck, VelocityCheck)


class MessageChecks:
    """Those of one topic. Call `see` with each message that comes outside `quiet_from` to `quiet_until`."""

    def __init__(self, problem: Problem, readers: Sequence[Reader]) -> None:
        self._checks: list[Check] = [
            check
            for vector in vectors_read(readers)
            for kind in _CHECKS
            if (check := kind.of(vector, problem)) is not None
        ]
        self._open, self._looks = list(self._checks), 0
        self.quiet_from: float = -math.inf
        self.quiet_until: float = -math.inf if self._open else math.inf  # times of arrival

    @property
    def causes(self) -> list[Cause]:
        return [check.cause for check in self._checks if check.cause]

    def see(self, message: Any, received: int) -> None:
        has_looked = False
        for check in self._open:
            try:
                if (stamp := check.vector.reader.time_of(message, received)) is not None:
                    has_looked = True
                    check.see(message, stamp)
            except (BadMessage, *MALFORMED):  # which the channel's reader reports
                continue
        self._open = [check for check in self._open if not check.has_passed]
        self._looks += has_looked
        if not self._open:
            self.quiet_from, self.quiet_until = -math.inf, math.inf
        elif has_looked:
            is_pause = self._looks >= _FIRST_LOOKS and not self._looks % _BURST
            self.quiet_from, self.quiet_until = received, received + (_PAUSE if is_pause else _STEP)
