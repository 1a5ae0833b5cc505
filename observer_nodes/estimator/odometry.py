"""The numbers of a nav_msgs/Odometry, for the node and for bags alike. States and outputs go by name."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from observer_nodes.compiler.link import Array
from observer_nodes.estimator.estimate import Estimate, Legend
from observer_nodes.messages.fields import EULER_ANGLES
from observer_nodes.messages.frames.poses import Pose
from observer_nodes.numerics import rotations
from observer_nodes.symbolic.description import POSITION

POSE = (*POSITION, *EULER_ANGLES)
_WORLD_VELOCITY = ("vx", "vy", "vz")
_BODY_VELOCITY = ("body_vx", "body_vy", "body_vz")
_BODY_RATES = ("body_wx", "body_wy", "body_wz")

# Where the parts begin among the message's numbers
_ORIENTATION, _POSE_COVARIANCE, _TWIST, _TWIST_COVARIANCE = 3, 7, 43, 49


def places(wanted: Sequence[str], names: Sequence[str]) -> dict[int, int]:
    """Return the index among `names` of each of the `wanted` that is there, by its own index."""
    return {place: names.index(name) for place, name in enumerate(wanted) if name in names}


def pose_of(estimate: Estimate, changes: Mapping[str, float] | None = None) -> Pose:
    """What the model lacks is 0."""
    values = {**dict(zip(estimate.names, estimate.state.tolist(), strict=True)), **(changes or {})}
    return Pose.from_numbers([values.get(name, 0.0) for name in POSE])


class OdometryNumbers:
    """Writes the message's SIZE doubles, which follow each other from `pose.pose.position.x` to its end."""

    SIZE = 85

    def __init__(self, legend: Legend) -> None:
        names = legend.states
        in_world = not places(_BODY_VELOCITY, names)
        pose = places(POSE, names)
        twist = places((*(_WORLD_VELOCITY if in_world else _BODY_VELOCITY), *_BODY_RATES), names)
        self._angles = places(EULER_ANGLES, names)
        self._is_rotation = self._angles.get(0) in legend.rotations
        self._twist = twist if in_world and self._angles and min(twist, default=3) < 3 else {}

        # Most of the message is copied from the estimate's record, in one step.
        state_at, covariance_at = (legend.record.fields[name][1] // 8 for name in "xP")  # type: ignore[index]
        copies = {place: state_at + state for place, state in pose.items() if place < _ORIENTATION}
        copies |= {_TWIST + place: state_at + state for place, state in twist.items()}
        for start, part in ((_POSE_COVARIANCE, pose), (_TWIST_COVARIANCE, twist)) if legend.has_covariance else ():
            for row, i in part.items():
                copies |= {
                    start + 6 * row + column: covariance_at + i * len(names) + j for column, j in part.items()
                }
        self._rates = {} if places(_BODY_RATES, names) else places(_BODY_RATES, legend.outputs)
        self._targets, self._sources = np.array(list(copies)), np.array(list(copies.values()))

    def fill(self, estimate: Estimate, numbers: Array) -> None:
        """Write what the model estimates. The rest stays as it is: 0, and 1 for `orientation.w`."""
        numbers[self._targets] = np.frombuffer(bytes(estimate))[self._sources]
        if self._angles:
            state = estimate.state.tolist()
            roll, pitch, yaw = (state[self._angles[axis]] if axis in self._angles else 0.0 for axis in range(3))
            numbers[_ORIENTATION:_POSE_COVARIANCE] = orientation = rotations.quaternion(roll, pitch, yaw)
            if self._twist:
                self._turn_twist(estimate, numbers, roll, rotations.matrix(orientation).T)
        if self._rates:
            self._add_rates(estimate, numbers)

    def _add_rates(self, estimate: Estimate, numbers: Array) -> None:
        values, covariance = list(estimate.outputs.values()), estimate.output_covariance
        for row, i in self._rates.items():
            numbers[_TWIST + 3 + row] = values[i]
            for column, j in self._rates.items() if covariance is not None else ():
                numbers[_TWIST_COVARIANCE + 6 * (3 + row) + 3 + column] = covariance[i, j]  # type: ignore[index]

    def _turn_twist(self, estimate: Estimate, numbers: Array, roll: float, to_body: Array) -> None:
        """A twist is in the child frame, so there the doubt about the attitude adds to that about the velocity."""
        jacobian = np.zeros((6, len(estimate.names)))
        jacobian[list(self._twist), list(self._twist.values())] = 1.0
        jacobian[:3] = to_body @ jacobian[:3]
        numbers[_TWIST:_TWIST_COVARIANCE] = twist = jacobian @ estimate.state
        if (covariance := estimate.covariance) is None:
            return
        u, v, w = twist[:3].tolist()
        crossed = np.array([[0.0, -w, v], [w, 0.0, -u], [-v, u, 0.0]])
        axes = (1.0, 0.0, 0.0), (0.0, math.cos(roll), -math.sin(roll)), to_body[:, 2]  # of each angle, in the body
        for axis, state in self._angles.items():
            jacobian[:3, state] = crossed @ (to_body[:, axis] if self._is_rotation else axes[axis])
        numbers[_TWIST_COVARIANCE:] = (jacobian @ covariance @ jacobian.T).ravel()
