"""Velocities from a source's successive poses, for one whose origin or drift is not to be believed."""

import numpy as np

from observer_nodes.compiler.link import Array
from observer_nodes.messages.fields import BadMessage
from observer_nodes.messages.frames.poses import Pose, Vector, rotation_by, rotation_vector, scaled, turned
from observer_nodes.messages.stamps import SECOND

_LONGEST_STEP = (
    2 * SECOND
)  # or three of the step before. The mean velocity over a longer gap is not that at its end.
_MEMORY = 20  # samples, over which the velocities' scatter is measured


class Differences:
    def __init__(self) -> None:
        self._last: tuple[int, Pose, Array] | None = None
        self._step = self._count = 0
        self._velocities, self._scatter = np.zeros(6), np.zeros(6)

    def velocities(self, stamp: int, pose: Pose, variances: Array) -> tuple[Vector, Vector, Array]:
        """Return the linear and angular velocity in the pose's own axes, and their six variances.

        robot_localization gives them the sum of the two poses' variances times the step, which suits odometry.
        Poses with errors of their own make far noisier velocities, up to that sum over the step's square. So
        between these two, the scatter of the velocities themselves counts.
        """
        if self._last and -SECOND < stamp - self._last[0] <= 0:
            raise BadMessage("bad_stamp", "its stamp is not after that of the pose before")
        last, self._last = self._last, (stamp, pose, variances)
        step, usual = stamp - last[0] if last else 0, self._step
        self._step = step
        if not last or not 0 < step <= max(_LONGEST_STEP, 3 * usual):
            raise BadMessage("first_pose", "")
        seconds, motion = step / SECOND, last[1].inverse() @ pose
        turn = rotation_vector(motion.rotation)
        # The chord of an arc points the way that the body did half way along it.
        linear = scaled(turned(rotation_by(scaled(turn, -0.5)), motion.position), 1 / seconds)
        angular = scaled(turn, 1 / seconds)
        now, both = np.array([*linear, *angular]), variances + last[2]
        if not np.all(np.abs(now) < 1e100):
            return linear, angular, both
        scatter = self._scatter if self._count > 3 else np.inf  # without this sample, or a jump would excuse itself
        noise = np.clip(scatter, both * min(seconds, seconds**-2), both / seconds**2)
        if self._count:
            self._scatter = self._scatter + ((now - self._velocities) ** 2 / 2 - self._scatter) / min(
                self._count, _MEMORY
            )
        self._velocities, self._count = now, self._count + 1
        return linear, angular, noise
