"""Settings of the live observer node."""

from dataclasses import dataclass

from observer_nodes.errors import SettingsError
from observer_nodes.settings.declare import setting


@dataclass(frozen=True)
class NodeSettings:
    autostart: bool = setting(True, "Configure and activate at start-up, without a lifecycle manager.")
    frame_id: str = setting("map", "The frame of the estimated position.")
    child_frame_id: str = setting("target", "The frame that is estimated.")
    publish_tf: bool = setting(True, "Broadcast the estimated pose on `/tf`, where tf2_msgs is installed.")
    transform_time_offset: float = setting(
        0.0, "Added to the stamps on `/tf`, for listeners that ask for the present.", unit="s", low=-100, high=100
    )
    odom_frame_id: str = setting(
        "",
        "For a robot whose odometry already broadcasts this frame to `child_frame_id`: broadcast `frame_id` to "
        "this frame instead, so that the two add up to the estimate.",
    )
    datum: tuple[float, ...] = setting(
        (),
        "The latitude and longitude in degrees, and perhaps the altitude, from which a NavSatFix's `east`, `north` "
        "and `up` count. By default the first fix.",
    )
    heading: float = setting(
        0.0,
        "The direction of the x axis of `frame_id`, from east towards north. A fix's `east` and `north` are turned "
        "into that frame.",
        unit="rad",
        low=-6.3,
        high=6.3,
    )
    origin: str = setting(
        "first_fix",
        "Where the frame is on the Earth without a `datum`. With `start`, the first fix is put where the estimate "
        "then has the antenna, so the estimate does not jump. `start_pose` also adds the state `yaw_bias` to "
        "`heading`, so x points as the estimate's yaw had it.",
        choices=("first_fix", "start", "start_pose"),
    )
    odometry_topic: str = setting("~/odometry", "Where to publish the pose and twist.")
    initial_pose_topic: str = setting("initialpose", "Where to listen for a pose to start again from.")
    rate: float = setting(
        0.0,
        "Publish at this rate, predicted to the present time. With 0, publish after each correction.",
        unit="Hz",
        low=0,
        high=10_000,
    )
    snapshot: str = setting("", "A file in which to keep the state, and from which to go on after a restart.")
    snapshot_period: float = setting(5.0, "Time between snapshots.", unit="s", low=0.01, high=1e6)

    def __post_init__(self) -> None:
        if self.datum and not (
            len(self.datum) in (2, 3) and abs(self.datum[0]) <= 90 and abs(self.datum[1]) <= 360
        ):
            raise SettingsError(f"datum = {list(self.datum)}: give [latitude, longitude] or those and an altitude.")
