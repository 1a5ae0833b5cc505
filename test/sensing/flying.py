"""Fly a pilot with a perfect vehicle and made-up estimates."""

import numpy as np
from support import SECOND, shipped

from observer_nodes.numerics.records import Status
from observer_nodes.problem import Problem
from observer_nodes.sensing import Belief, Pilot


class Bench:
    """The limits are those of `active_search`: 5 m/s, 3 m/s², ±60 m, 3 to 30 m up, and 5 m off."""

    def __init__(self, pose=(0, 0, 10), config="active_search", more=None, **sensing):
        self.problem = Problem(shipped(config, {"sensing": sensing, **(more or {})}))
        self.pilot = Pilot(self.problem)
        self.pose, self.stamp = np.array(pose, dtype=float), 1_700_000_000 * SECOND
        self.setpoints = []

    def fly(self, seconds, state=None, covariance=None, status=Status.TRACKING, follows=True, has_pose=True):
        """Return the positions flown. A `state` may be a function of the seconds since this call."""
        first, began = len(self.setpoints), self.stamp
        for _ in range(max(1, round(seconds * SECOND / self.pilot.period))):
            if state is not None:
                now = state((self.stamp - began) / SECOND) if callable(state) else state
                self.pilot.see_estimate(Belief(self.stamp, np.array(now, dtype=float), covariance, status))
            if has_pose:
                self.pilot.see_pose(self.stamp, self.pose)
            if setpoint := self.pilot.step(self.stamp):
                self.setpoints.append(setpoint)
                self.pose = setpoint.position if follows else self.pose
            self.stamp += self.pilot.period
        return np.array([setpoint.position for setpoint in self.setpoints[first:]])

    @property
    def last(self):
        return self.setpoints[-1]

    def check_limits(self):
        """Differences of positions obey the limits, whatever the setpoints say of their own velocity."""
        settings, dt = self.pilot.settings, self.pilot.period / SECOND
        positions = np.array([setpoint.position for setpoint in self.setpoints])
        previews = np.array([setpoint.preview for setpoint in self.setpoints])
        assert np.isfinite(previews).all()
        for axis, (low, high) in settings.fence.items():
            column = previews[:, :, 1 + "xyz".index(axis)]
            assert low <= column.min() and column.max() <= high
        velocities = np.diff(positions, axis=0) / dt
        np.testing.assert_allclose(velocities, [setpoint.velocity for setpoint in self.setpoints[1:]], atol=1e-8)
        assert lengths(velocities).max(initial=0) <= settings.max_speed + 1e-8
        assert lengths(np.diff(velocities, axis=0) / dt).max(initial=0) <= settings.max_acceleration + 1e-6


def lengths(vectors):
    return np.linalg.norm(vectors, axis=-1)
