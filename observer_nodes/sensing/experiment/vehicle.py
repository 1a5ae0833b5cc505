"""Where a commanded vehicle is, and how well it follows its commands."""

import math
from collections.abc import Sequence

import numpy as np

from observer_nodes.compiler.link import Array
from observer_nodes.estimator.memory import NEVER
from observer_nodes.problem import Problem
from observer_nodes.sensing.base import LARGEST
from observer_nodes.sensing.experiment.scene import Scene
from observer_nodes.sensing.experiment.settings import ExperimentSettings
from observer_nodes.sensing.margins import Margins

_LEAST_ESCAPE = 1.0  # s


def driven(pose: Array, twist: Array, dt: float) -> Array:
    """Return x, y and the heading after `dt` along the arc of a twist."""
    (x, y, heading), (forward, left, turn) = pose.tolist(), twist.tolist()
    half = 0.5 * turn * dt
    chord, cos, sin = (
        dt * (math.sin(half) / half if half else 1.0),
        math.cos(heading + half),
        math.sin(heading + half),
    )
    return np.array(
        [x + chord * (forward * cos - left * sin), y + chord * (forward * sin + left * cos), heading + 2 * half]
    )


class Tracker:
    """Lag, slip and wind take a vehicle off the path of its commands. `margin` allows for what has been seen.

    What counts is how far it strays in `escape`: the seconds that it needs to stop, or to turn back.
    """

    def __init__(self, problem: Problem, scene: Scene, settings: ExperimentSettings, escape: float) -> None:
        assert scene.seeker
        self._scene, self._has_heading = scene, scene.seeker.angles[-1]
        drift = problem.settings.inputs[scene.seeker.name].drift.std
        escape = max(escape, _LEAST_ESCAPE)
        self._margins, self._escape = Margins(drift[:2], 2, settings.max_speed * escape), round(escape * 1e9)
        self._is_commanded = settings.output != "goal"
        self.stamp: int | None = None
        self.pose, self._twist = np.zeros(3), np.zeros(3)
        self._reckoned, self._since, self._until = np.zeros(3), NEVER, 0

    def see(self, stamp: int, values: Array, heading: float, variances: Sequence[float]) -> None:
        """A pose without a heading is of no use."""
        heading = values[-1] if self._has_heading else heading
        if abs(heading) <= LARGEST:
            self.stamp, self.pose = stamp, np.array([values[0], values[1], heading])
            self._margins.see_pose(stamp, self.pose * (1, 1, 0), variances[:2])

    def expect(self, stamp: int, twist: Array, period: float) -> None:
        """Take the command that holds from `stamp` on."""
        if self.stamp is not None and self._is_commanded:
            if not 0 <= stamp - self._since < self._escape:
                self._reckoned, self._since = self._pose_at(stamp), stamp
            else:
                self._reckoned = driven(self._reckoned, self._twist, (stamp - self._until) * 1e-9)
            following = driven(self._reckoned, twist, period) * (1, 1, 0)
            velocity = (following - self._reckoned * (1, 1, 0)) / period
            self._margins.expect(stamp + round(period * 1e9), following, velocity)
        self._twist, self._until = twist, stamp

    def place(self, stamp: int, values: Array) -> None:
        """Put the pose at `stamp` into a scene's values."""
        values[[*self._scene.eye[:2], self._scene.heading]] = self._pose_at(stamp)

    @property
    def margin(self) -> float:
        return float(self._margins.fence.max())

    def _pose_at(self, stamp: int) -> Array:
        assert self.stamp is not None
        return driven(self.pose, self._twist, min(max(stamp - self.stamp, 0), self._escape) * 1e-9)
