"""The settings of `sensing.type: experiment`."""

import math
from dataclasses import dataclass

from observer_nodes.errors import SettingsError
from observer_nodes.sensing.base import LARGEST, SharedSettings
from observer_nodes.settings.declare import REQUIRED, setting

EVERY_STATE = "*"  # as a name in `accuracy`


@dataclass(frozen=True)
class PlannedInput:
    low: tuple[float, ...] = setting(
        REQUIRED, "Its lowest value: one number, or one for each value.", low=-LARGEST, high=LARGEST
    )
    high: tuple[float, ...] = setting(REQUIRED, "Its highest value.", low=-LARGEST, high=LARGEST)
    rate: tuple[float, ...] = setting((), "Its most change in a second. By default there is no limit.", above=0)
    safe: tuple[float, ...] = setting(
        (), "Its value whenever no plan is followed. By default the allowed one that is nearest to 0."
    )
    topic: str = setting("", "Where to publish it. By default on the input's own topic, with its type and fields.")
    type: str = setting("", "The message type of that `topic`. By default std_msgs' Float64 or Float64MultiArray.")
    fields: tuple[str, ...] = setting((), "Paths of the values in that type. Common types need none.")


@dataclass(frozen=True)
class ExperimentSettings(SharedSettings):
    accuracy: dict[str, float] = setting(
        dict,
        "The experiment ends once three standard deviations of each state are below its number. "
        "`sensing.accuracy: 0.1` gives all the same. Without any, it goes on until it is disabled.",
        low=0,
    )
    inputs: dict[str, PlannedInput] = setting(dict, "The model's inputs to plan.")
    keep: dict[str, tuple[float, ...]] = setting(
        dict,
        "`[low, high]`, within which the true state must stay. Write `inf` or `-inf` for an open end.",
        infinite=True,
    )
    out: str = setting("learnt.yaml", "Where the node writes the learnt constants. It replaces no file.")
    rate: float = setting(
        0.0, "Commands a second. By default 20, or up to 100 for a fast plant.", unit="Hz", low=0, high=1000
    )
    horizon: float = setting(
        0.0, "How far ahead a plan reaches. By default it follows from the model.", unit="s", low=0, high=1e7
    )
    sample_rate: float = setting(
        0.0, "Samples a second to expect of each sensor. By default it is measured.", unit="Hz", low=0, high=1e6
    )
    estimate_timeout: float = setting(
        0.0,
        "An older estimate is stale. By default 2 s, or three periods of the fastest sensor if that is more.",
        unit="s",
        low=0,
        high=1e6,
    )
    on_lost: str = setting(
        "",
        "While the observer is lost, `hold` gives the safe values and `search` plans on. By default only a "
        "`vehicle` searches, since its fence does not rest on the estimate.",
        choices=("", "hold", "search"),
    )
    vehicle: str = setting(
        "",
        "Plan the speed and the turn rate of this kind of vehicle, whose pose is the input `seeker`.",
        choices=("", "differential", "car", "fixed_wing", "holonomic"),
    )
    max_speed: float = setting(0.0, "The vehicle's top speed.", unit="m/s", low=0, high=1e4)
    min_speed: float = setting(
        0.0, "Its least speed: above 0 for a fixed wing, and below 0 to allow reversing.", unit="m/s", low=-1e4
    )
    max_acceleration: float = setting(0.0, "Its most change of speed in a second.", unit="m/s²", low=0, high=1e4)
    max_turn_rate: float = setting(
        0.0, "Its fastest turn. By default what `turning_radius` allows, or else 1.", unit="rad/s", low=0, high=100
    )
    turning_radius: float = setting(0.0, "The radius of its tightest turn.", unit="m", low=0, high=1e6)
    output: str = setting(
        "twist",
        "What the node publishes for a vehicle: Twist or TwistStamped on `cmd_vel`, or goals on `goal_pose`.",
        choices=("twist", "twist_stamped", "goal"),
    )
    pose_timeout: float = setting(1.0, "Stop the vehicle when its pose is older than this.", unit="s", above=0)
    pose: tuple[str, ...] = setting(
        (), "For a vehicle that is part of the model, the states of its position and heading. By default x, y, yaw."
    )
    fence: dict[str, tuple[float, ...]] = setting(
        dict,
        "Where the vehicle must stay: `x: [low, high]` and `y`, or `polygon: [x1, y1, x2, y2, ...]`, or both.",
        unit="m",
        low=-LARGEST,
        high=LARGEST,
    )
    keep_out: dict[str, tuple[float, ...]] = setting(
        dict, "Polygons that it must stay out of: `[x1, y1, x2, y2, ...]`.", unit="m", low=-LARGEST, high=LARGEST
    )

    def __post_init__(self) -> None:
        for name, pair in self.keep.items():
            if len(pair) != 2 or not pair[0] < pair[1] or all(map(math.isinf, pair)):
                raise SettingsError(
                    f"keep.{name} = {list(pair)}: give [low, high] with low < high, and one finite."
                )
        if not (self.inputs or self.vehicle):
            raise SettingsError(
                "inputs is missing. Give each input to plan its `low` and `high`, or set sensing.vehicle."
            )
        if self.vehicle:
            self._check_vehicle()

    def _check_vehicle(self) -> None:
        kind = f"vehicle = {self.vehicle!r}"
        if not (self.max_speed and self.max_acceleration):
            raise SettingsError(f"{kind} needs sensing.max_speed and sensing.max_acceleration.")
        if not -self.max_speed <= self.min_speed <= self.max_speed:
            raise SettingsError(f"min_speed = {self.min_speed:g} is beyond sensing.max_speed = {self.max_speed:g}.")
        if self.vehicle == "car" and not self.turning_radius:
            raise SettingsError(f"{kind} needs sensing.turning_radius.")
        if self.vehicle == "fixed_wing" and not (
            self.min_speed > 0 and (self.turning_radius or self.max_turn_rate)
        ):
            raise SettingsError(f"{kind} needs sensing.min_speed above 0, and turning_radius or max_turn_rate.")
        if self.vehicle != "fixed_wing" and self.min_speed > 0:
            raise SettingsError(f"{kind} can stop, so sensing.min_speed cannot be above 0. Is it a fixed_wing?")
        if self.vehicle == "fixed_wing" and self.output == "goal":
            raise SettingsError(f"{kind} cannot stop at a goal. Set sensing.output to twist or twist_stamped.")
