"""A vehicle whose position controller follows setpoints with a lag."""

import abc
import math

import numpy as np

from observer_nodes.compiler.link import Array


class Follower(abc.ABC):
    """Follows a reference that moves at the setpoint's velocity until the setpoint is due, and then stands."""

    def __init__(self, position: Array) -> None:
        self.position, self.velocity = position.copy(), np.zeros_like(position)
        self.steer(position, None, 0)

    def steer(self, position: Array, velocity: Array | None, within: int) -> None:
        """Aim to pass `position` at `velocity` in `within` nanoseconds, and to stop there if nothing follows."""
        self._goal, self._remaining = np.array(position, dtype=float), within
        self._feed = np.zeros_like(self._goal) if velocity is None else np.array(velocity, dtype=float)

    @abc.abstractmethod
    def advance(self, nanoseconds: int) -> Array:
        """Move on, and return the new position."""


class Vehicle(Follower):
    """A critically damped follower with velocity feed-forward: p'' = (r − p)/lag² + 2 (r' − p')/lag.

    With feed-forward it trails an accelerating setpoint by lag² · acceleration. Without, it trails a moving
    one by 2 · lag · speed. With no lag it is where the setpoint is.
    """

    def __init__(self, position: Array, lag: float) -> None:
        super().__init__(position)
        self._lag = lag

    def advance(self, nanoseconds: int) -> Array:
        """It moves by the exact solution."""
        moving = min(nanoseconds, self._remaining)
        self._remaining -= moving
        if moving:
            self._follow(self._goal - self._feed * (self._remaining * 1e-9), self._feed, moving * 1e-9)
        if moving < nanoseconds:
            self._follow(self._goal, np.zeros_like(self._goal), (nanoseconds - moving) * 1e-9)
        return self.position

    def _follow(self, end: Array, velocity: Array, dt: float) -> None:
        """Follow a reference that moves at `velocity` and reaches `end` after `dt`."""
        decay = math.exp(-dt / self._lag) if self._lag else 0.0
        if not decay:
            self.position, self.velocity = end, velocity
            return
        error, rate = self.position - end + velocity * dt, self.velocity - velocity
        growth = (rate + error / self._lag) * dt
        self.position = end + (error + growth) * decay
        self.velocity = velocity + (rate - growth / self._lag) * decay
