"""`node.origin`: put a frame that began where the robot started on the Earth, by a first fix."""

from collections.abc import Sequence

from observer_nodes.errors import SettingsError
from observer_nodes.estimator.estimate import Estimate
from observer_nodes.estimator.estimator import Estimator
from observer_nodes.estimator.odometry import pose_of
from observer_nodes.messages.bindings import Binding
from observer_nodes.messages.fields import LOCAL_AXES
from observer_nodes.messages.frames.geodesy import TangentPlane
from observer_nodes.messages.frames.poses import Pose, Vector, scaled
from observer_nodes.messages.stamps import SECOND
from observer_nodes.problem import Problem

NO_ORIGIN = "no_origin"  # why a fix is skipped
_PATIENCE = 3 * SECOND  # with a sensor that has not spoken yet, such as the compass that turns the lever arm


def fixes_of(bindings: Sequence[Binding]) -> dict[str, Binding]:
    """Return the sensors that read a satellite fix, by name."""
    return {
        each.channel: each for each in bindings if each.is_sensor and (*each.stated_paths[:2],) == LOCAL_AXES[:2]
    }


class Origin:
    """Takes the fixes that were read about a provisional plane, in their turn among the estimator's samples."""

    def __init__(self, problem: Problem) -> None:
        self.fixes = fixes_of(problem.topic_bindings())
        self.plane: TangentPlane | None = None
        self._origin = problem.settings.node.origin
        self._first: int | None = None
        if not self.fixes:
            raise SettingsError(
                f"node.origin = {self._origin!r} needs a sensor with `type: sensor_msgs/msg/NavSatFix`. Add one."
            )
        if self._origin == "start_pose" and "yaw_bias" not in problem.description.state_names:
            raise SettingsError("node.origin = 'start_pose' needs a compass: an `imu` with `bias: [yaw]`.")

    def moved(
        self, estimator: Estimator, provisional: TangentPlane, stamp: int, channel: str, values: Sequence[float]
    ) -> list[float] | None:
        """Return the fix about the frame's own plane, or None while it is too early to know that."""
        binding = self.fixes[channel]
        has_height = binding.stated_paths[2:3] == ["up"] and values[2] == values[2]
        east, north = values[:2]
        place = provisional.geodetic(east, north, values[2] if has_height else provisional.up_at(east, north))
        if not self.plane:
            self._first = min(self._first or stamp, stamp)
            others = (name for name in estimator.settings.sensors if name not in self.fixes)
            if stamp < self._first + _PATIENCE and not all(estimator.counts[name]["used"] for name in others):
                return None
            estimate = estimator.estimate(stamp + round(binding.settings.time_offset * SECOND))
            self.plane = self._plane(estimate, place, provisional.heading, _lever_arm(binding, values))
        count = 2 + has_height
        return [*self.plane.point(*place)[:count], *values[count:]]

    def _plane(self, estimate: Estimate, place: Vector, heading: float, arm: Pose) -> TangentPlane:
        heading += estimate["yaw_bias"] if self._origin == "start_pose" else 0.0
        antenna = (pose_of(estimate) @ arm).position
        plane = TangentPlane(*TangentPlane(*place, heading).geodetic(*scaled(antenna, -1.0)), heading)
        plane.last_altitude = place[2]
        return plane


def _lever_arm(binding: Binding, values: Sequence[float]) -> Pose:
    """It is among the sample's values where TF gives it."""
    stated = binding.settings.measurement.get("offset", ())  # type: ignore[attr-defined]
    x, y, z = [*(values[binding.size :][:3] if binding.given_fields else stated), 0.0, 0.0, 0.0][:3]
    return Pose((x, y, z))
