"""A ground robot's estimate as a geometry_msgs/AccelWithCovarianceStamped."""

import numpy as np
from geometry_msgs.msg import AccelWithCovarianceStamped

from observer_nodes.compiler.link import Array
from observer_nodes.estimator.estimate import Estimate
from observer_nodes.problem import Problem
from observer_nodes.ros.common.messages import to_time

_TWIST = ("vx", "vy", "vz", "wx", "wy", "wz")
_PUSHES = ("ax", "ay", "az")


class AccelerationEncoder:
    """The body's acceleration in its own axes, without gravity, so in a bend it points inwards.

    Where no state is the whole of a velocity's rate, that is its change since the estimate before.
    """

    def __init__(self, problem: Problem) -> None:
        names, commanded = problem.description.state_names, problem.settings.model.get("commanded", ())
        self._twist, self._pushes = (_picker(wanted, names) for wanted in (_TWIST, _PUSHES))
        self._pushes[[name in commanded for name in _TWIST[:3]]] = 0.0
        self._pushes = np.vstack([self._pushes, np.zeros((3, len(names)))])
        self._differenced = self._twist * ~self._pushes.any(axis=1, keepdims=True)
        self._last: Estimate | None = None
        self._message = AccelWithCovarianceStamped()
        self._message.header.frame_id = problem.settings.node.child_frame_id

    def __call__(self, estimate: Estimate) -> AccelWithCovarianceStamped | None:
        last, self._last = self._last, estimate
        if not last or last.resets != estimate.resets or estimate.stamp <= last.stamp:
            return None
        changes = self._differenced / ((estimate.stamp - last.stamp) * 1e-9)
        values, twist = (
            self._pushes @ estimate.state + changes @ (estimate.state - last.state),
            self._twist @ estimate.state,
        )
        values[:3] += np.cross(twist[3:], twist[:3])
        message, accel = self._message, self._message.accel.accel
        message.header.stamp = to_time(estimate.stamp)
        for vector, parts in ((accel.linear, values[:3]), (accel.angular, values[3:])):
            vector.x, vector.y, vector.z = parts.tolist()
        if (P := estimate.covariance) is not None:
            message.accel.covariance = (self._pushes @ P @ self._pushes.T + 2 * changes @ P @ changes.T).ravel()
        return message


def _picker(wanted: tuple[str, ...], names: tuple[str, ...] | list[str]) -> Array:
    """Return the matrix that takes these body states from the whole state, with 0 for each that it lacks."""
    return np.array([[name == f"body_{each}" for name in names] for each in wanted], float)
