"""Settings of the channels: the inputs and sensors that feed an estimator."""

from dataclasses import dataclass
from typing import Any

from observer_nodes.errors import SettingsError
from observer_nodes.settings.declare import REQUIRED, setting

LANDMARK = ("landmark.x", "landmark.y", "landmark.z")  # the fields that a table of landmarks adds to a message
AXES = ("x", "y", "z", "roll", "pitch", "yaw", "vx", "vy", "vz", "wx", "wy", "wz", "ax", "ay", "az")


@dataclass(frozen=True, kw_only=True)
class Selection:
    field: str = setting("", "Take only the messages in which this field has `value`, such as an anchor id.")
    value: str = setting("", "The number or text that `field` must equal.")


@dataclass(frozen=True, kw_only=True)
class ChannelSettings:
    topic: str = setting("", "The topic, or the stem of a CSV file. By default the channel's own name.")
    type: str = setting("", "The message type. By default the one that the topic or the bag has.")
    fields: tuple[str, ...] = setting((), "Paths of the values in a message. Common types need none.")
    scale: tuple[float, ...] = setting(
        (),
        "A factor on the message's values, for a wrong unit or sign: one number, or one for each value. The "
        "message's covariance follows. `std` is in the scaled unit.",
        low=-1e100,
        high=1e100,
    )
    shift: tuple[float, ...] = setting(
        (),
        "Added to the values after `scale`, for a wrong zero: one number, or one for each value.",
        low=-1e100,
        high=1e100,
    )
    stamp: str = setting(
        "",
        "Path of the time stamp, or `received` for the time of arrival. By default `header.stamp`, "
        "then `stamp`, then the time of arrival, which also replaces a stamp of zero.",
    )
    stamp_unit: str = setting(
        "",
        "The unit of a stamp that is a bare number: `us` for PX4. By default `ns` for a whole number and `s` for "
        "any other, unless the times of arrival show another.",
        choices=("", "s", "ms", "us", "ns"),
    )
    time_offset: float = setting(
        0.0, "Added to each stamp, for a clock that is known to be off.", unit="s", low=-4e9, high=4e9, tunable=True
    )
    period: float = setting(
        0.0, "In replay, the time from row to row of a table that has no time column.", unit="s", low=0, high=1e9
    )
    select: Selection = setting(Selection, "A filter on messages.")
    frame_id: str = setting(
        "",
        "Skip messages in any other frame. By default that of most, or any that TF places; `*` allows all.",
    )
    frame_pose: tuple[float, ...] = setting(
        (), "x, y, z, roll, pitch and yaw of the frame of a position in `node.frame_id`, in place of what TF says."
    )
    convention: str = setting(
        "auto",
        "The source's axes. `ned` is a north-east-down world with a forward-right-down body, as PX4 has, and `frd` "
        "is the same without a north. `auto` is `ros`, unless the frame's name ends in `_ned` or `_frd`.",
        choices=("auto", "ros", "ned", "frd"),
    )
    relative: bool = setting(False, "Take each pose as seen from the first one.")
    differential: bool = setting(False, "Make a twist, or an IMU's turn rates, from each pose and the one before.")
    reliability: str = setting(
        "best_effort",
        "The subscription's QoS. `best_effort` connects to both kinds of publisher.",
        choices=("best_effort", "reliable"),
    )
    queue: int = setting(100, "Depth of the subscription's queue.", low=1, high=100_000)

    def __post_init__(self) -> None:
        if len(self.frame_pose) not in (0, 6) or any(abs(angle) > 6.3 for angle in self.frame_pose[3:]):
            raise SettingsError(
                f"frame_pose = {list(self.frame_pose)}: give x, y and z, then roll, pitch and yaw in radians."
            )
        if 0 in self.scale:
            raise SettingsError(f"scale = {list(self.scale)}: 0 would erase a value. 1 leaves it as it is.")
        if self.relative and self.differential:
            raise SettingsError("relative and differential are both set. Keep one.")


@dataclass(frozen=True, kw_only=True)
class Drift:
    std: tuple[float, ...] = setting(
        (), "The usual size of the error: one number, or one for each value.", above=0, high=1e100, tunable=True
    )
    time: float = setting(
        10.0, "How long the error takes to change by about its size.", unit="s", low=1e-6, high=1e9, tunable=True
    )


@dataclass(frozen=True, kw_only=True)
class InputSettings(ChannelSettings):
    value: tuple[float, ...] = setting(
        (), "The value until the first message comes. Without a `topic`, the input is this constant."
    )
    interpolation: str = setting(
        "auto",
        "`linear` makes a sample wait for the input's next value; `hold` uses the last one at once. "
        "`auto` holds an input of the dynamics and interpolates any other.",
        choices=("auto", "linear", "hold"),
    )
    timeout: float = setting(
        2.0,
        "The longest gap to interpolate over or wait through. Sensors that read the input skip longer ones. "
        "An input that came regularly expires when its last value is this old, and three periods. "
        "One that was published once, or only on changes, holds.",
        unit="s",
        above=0,
        high=1e6,
        tunable=True,
    )
    lapses: bool = setting(
        False,
        "Go back to `value` when no message has come for `timeout`, as a motor controller does with a command. "
        "Silence is then no fault.",
    )
    delay: float = setting(
        0.0,
        "How long after its stamp each value takes effect, as in a pipe or a slow actuator. "
        "`estimator.history` must hold the messages of that time.",
        unit="s",
        low=0,
        high=1e6,
    )
    drift: Drift = setting(
        Drift,
        "The input's own slowly varying error, such as that of an estimated pose. Without it, the input counts as "
        "exact. It is estimated as the state `<input>_drift`. A message that states over twice `std` is skipped.",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.lapses and not self.value:
            raise SettingsError("lapses needs `value`, to which the input goes back. Give that.")

    @property
    def is_constant(self) -> bool:
        return bool(self.value) and not self.topic

    def is_linear(self, drives_dynamics: bool) -> bool:
        linear = not drives_dynamics if self.interpolation == "auto" else self.interpolation == "linear"
        return linear and not self.is_constant


@dataclass(frozen=True, kw_only=True)
class Landmarks:
    id: str = setting("", "The field that says which landmark a reading is of, such as `ids[*]` or `anchor_id`.")
    positions: dict[str, tuple[float, ...]] = setting(
        dict, "Each landmark's x, y and perhaps z, by its id. They are the measurement's `origin`.", unit="m"
    )

    def __post_init__(self) -> None:
        if bool(self.id) != bool(self.positions):
            raise SettingsError(f"{'positions' if self.id else 'id'} is missing. Give both `id` and `positions`.")
        if {len(place) for place in self.positions.values()} not in (set(), {2}, {3}):
            raise SettingsError("positions: give [x, y] for every landmark, or [x, y, z] for every one.")


@dataclass(frozen=True, kw_only=True)
class SensorSettings(ChannelSettings):
    measurement: dict[str, Any] = setting(
        dict,
        "`type` is one of the model's measurements, a built-in one, `package.module:name` or `file.py:name`. "
        "Other keys are its options, or say where one of its inputs comes from: the name of an entry of "
        "`inputs`, a list of numbers, or a list of fields of the same message.",
    )
    std: tuple[float, ...] = setting(
        REQUIRED,
        "Standard deviation of one sample's noise: one number, or one for each value.",
        above=0,
        high=1e100,
        tunable=True,
    )
    own_axes: tuple[str, ...] = setting(
        (),
        "The values to believe, in the message's own axes, such as `[vz, wy]` in an optical frame. Of the "
        "measurement's values, in the body's axes, those that TF turns none of these into are left out.",
        choices=AXES,
    )
    use_for: float = setting(
        0.0,
        "Use only the samples of its first so many seconds, as of a compass that is to give the first heading. "
        "0 uses all.",
        unit="s",
        low=0,
        high=1e9,
    )
    use_covariance: bool = setting(
        False, "Take the noise from the message, and from `std` only where the message gives 0 (unknown)."
    )
    covariance_scale: float = setting(
        1.0,
        "With `use_covariance`, a factor on the message's variances, for a driver that misjudges its error.",
        low=1e-12,
        high=1e12,
        tunable=True,
    )
    learn_noise: bool = setting(
        False,
        "Learn the noise from the samples, starting at `std`, as a mixture that allows for gross errors. Those "
        "of a range are taken to be too long, never too short.",
    )
    source: str = setting(
        "",
        "The field that says which anchor, satellite or landmark a sample is of, such as `id`. Each then has "
        "its own lasting error and its own health. By default `landmarks.id`.",
    )
    landmarks: Landmarks = setting(Landmarks, "For readings of many anchors or landmarks on one topic.")
    drift: Drift = setting(
        Drift,
        "A slowly varying error beside the white noise `std`, such as `{std: 0.15, time: 1.0}`. It is estimated "
        "as the state `<sensor>_drift`, a first-order Gauss-Markov process.",
    )
    saturation: tuple[float, ...] = setting(
        (),
        "`[low, high]`, the ends of its range. A reading there only says that the truth is at least so far out. "
        "Write `inf` or `-inf` for an open end.",
        infinite=True,
    )
    reach: float = setting(
        0.0,
        "The farthest from the vehicle that it can read the target. 0 is no limit. The planner sweeps the "
        "fence until a reading comes, and a simulation sends none from further away.",
        unit="m",
        low=0,
        high=1e9,
    )
    field_of_view: float = setting(
        0.0,
        "The whole angle, seen from above, within which it can read the target. 0 is all round. An experiment "
        "turns the vehicle to look, and its simulation sends no reading from outside.",
        unit="rad",
        low=0,
        high=6.3,
    )
    heading: float = setting(
        0.0, "The middle of that field, anticlockwise from the vehicle's nose.", unit="rad", low=-6.3, high=6.3
    )
    gate: float = setting(
        1.0,
        "Probability that a good sample passes the outlier gate, such as 0.999. With 1 all pass. "
        "Where it is left out, `resettable` leaves out lone outliers, and any observer one that is absurd or that "
        "other sensors refute. A gate gives way to samples that keep disagreeing alike.",
        low=0.5,
        high=1,
        tunable=True,
    )
    rejection_threshold: float = setting(
        0.0,
        "In place of `gate`: leave out each sample that is over this many standard deviations from its prediction, "
        "however long that goes on. Only the growth of the covariance lets it in again. 0 is off.",
        low=0,
        high=1e100,
        tunable=True,
    )
    heavy_tail: float = setting(
        0.0,
        "A softer choice than the gate: a surprising sample counts less, as for Student's t noise with this many "
        "degrees of freedom. 4 is usual, and 0 is off.",
        low=0,
        high=1e6,
        tunable=True,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.covariance_scale != 1 and not self.use_covariance:
            raise SettingsError("covariance_scale needs `use_covariance: true`. Set that, or scale `std` instead.")
        if self.rejection_threshold and self.gate < 1:
            raise SettingsError("rejection_threshold and gate are both set. Keep one.")
        if self.saturation and not (len(self.saturation) == 2 and self.saturation[0] < self.saturation[1]):
            raise SettingsError(f"saturation = {list(self.saturation)}: give [low, high] with low < high.")
        places = list(self.landmarks.positions.values())
        if places and "origin" not in self.measurement and LANDMARK[0] not in str(self.measurement):
            self.measurement["origin"] = list(LANDMARK[: len(places[0])])
