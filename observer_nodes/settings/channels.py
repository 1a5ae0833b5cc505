"""Settings of the channels: the inputs and sensors that feed an estimator."""

from dataclasses import dataclass
from typing import Any

from observer_nodes.settings.declare import REQUIRED, setting


@dataclass(frozen=True, kw_only=True)
class Selection:
    field: str = setting("", "Take only the messages in which this field has `value`, such as an anchor id.")
    value: str = setting("", "The number or text that `field` must equal.")


@dataclass(frozen=True, kw_only=True)
class ChannelSettings:
    topic: str = setting("", "The topic, or the stem of a CSV file. By default the channel's own name.")
    type: str = setting("", "The message type. By default the one that the topic or the bag has.")
    fields: tuple[str, ...] = setting((), "Paths of the values in a message. Common types need none.")
    stamp: str = setting(
        "",
        "Path of the time stamp, or `received` for the time of arrival. By default `header.stamp`, "
        "then `stamp`, then the time of arrival, which also replaces a stamp of zero.",
    )
    select: Selection = setting(Selection, "A filter on messages.")
    frame_id: str = setting("", "Skip messages in any other frame. By default the first message's; `*` allows all.")
    reliability: str = setting(
        "best_effort",
        "The subscription's QoS. `best_effort` connects to both kinds of publisher.",
        choices=("best_effort", "reliable"),
    )
    queue: int = setting(100, "Depth of the subscription's queue.", low=1, high=100_000)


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
        "A held input never times out.",
        unit="s",
        above=0,
        high=1e6,
        tunable=True,
    )

    @property
    def is_constant(self) -> bool:
        return bool(self.value) and not self.topic

    def is_linear(self, drives_dynamics: bool) -> bool:
        linear = not drives_dynamics if self.interpolation == "auto" else self.interpolation == "linear"
        return linear and not self.is_constant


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
    use_covariance: bool = setting(
        False, "Take the noise from the message, and from `std` only where the message gives 0 (unknown)."
    )
    gate: float = setting(
        1.0,
        "Probability that a good sample passes the outlier gate, such as 0.999. With 1 all pass: "
        "behind a gate, a filter that cannot reset never recovers from a wrong start. "
        "`resettable` takes 1 as 0.999.",
        low=0.5,
        high=1,
        tunable=True,
    )
