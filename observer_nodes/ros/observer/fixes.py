"""The estimate as a sensor_msgs/NavSatFix."""

import math

import numpy as np
from sensor_msgs.msg import NavSatFix, NavSatStatus

from observer_nodes.estimator.estimate import Estimate
from observer_nodes.messages.frames.lookup import Frames
from observer_nodes.numerics.records import Status
from observer_nodes.problem import Problem
from observer_nodes.ros.common.messages import to_time

_UNKNOWN_HEIGHT = 1e12  # m²


class FixEncoder:
    def __init__(self, problem: Problem, frames: Frames) -> None:
        self._frames, self._position = frames, problem.description.position
        self._message = NavSatFix()
        self._message.header.frame_id = problem.settings.node.child_frame_id

    def __call__(self, estimate: Estimate) -> NavSatFix | None:
        """Return None while the datum is not known. A model without z has no altitude."""
        if not (plane := self._frames.earth):
            return None
        message, size = self._message, len(self._position)
        place = estimate.state[self._position].tolist()
        place += [plane.up_at(*place)] if size == 2 else []
        message.header.stamp = to_time(estimate.stamp)
        message.latitude, message.longitude, altitude = plane.geodetic(*place)
        message.altitude = altitude if size == 3 else math.nan
        is_placed = estimate.status not in (Status.INITIALISING, Status.LOST)
        message.status.status = NavSatStatus.STATUS_FIX if is_placed else NavSatStatus.STATUS_NO_FIX
        if (covariance := estimate.covariance) is not None:
            spread = np.diag([0.0, 0.0, _UNKNOWN_HEIGHT])
            spread[:size, :size] = covariance[np.ix_(self._position, self._position)]
            message.position_covariance = (plane.turn.T @ spread @ plane.turn if plane.heading else spread).ravel()
            message.position_covariance_type = NavSatFix.COVARIANCE_TYPE_KNOWN
        return message
