"""Which topic, and which of its fields, feed each channel of an estimator."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from observer_nodes.errors import SettingsError
from observer_nodes.messages import px4
from observer_nodes.messages.fields import (
    EULER_ANGLES,
    POSE_PARTS,
    default_fields,
    full_type_name,
    short_type_name,
)
from observer_nodes.settings import Settings
from observer_nodes.settings.channels import ChannelSettings, InputSettings, SensorSettings


@dataclass(frozen=True)
class Binding:
    """Which topic feeds one of the estimator's channels, and with which of its fields."""

    channel: str
    settings: ChannelSettings
    size: int
    own_fields: Mapping[str, Sequence[str]]  # the model's defaults by message type
    given_fields: Sequence[str] = ()
    context: Settings | None = None  # those of the whole estimator
    measurement: str = ""  # a sensor's, by name
    when: str = ""  # a field that must be true, for its measurement to hold

    @property
    def is_sensor(self) -> bool:
        return isinstance(self.settings, SensorSettings)

    @property
    def has_covariance(self) -> bool:
        return isinstance(self.settings, SensorSettings) and self.settings.use_covariance

    @property
    def own_axes(self) -> Sequence[str]:
        return self.settings.own_axes if isinstance(self.settings, SensorSettings) else ()

    @property
    def use_for(self) -> float:
        return self.settings.use_for if isinstance(self.settings, SensorSettings) else 0.0

    @property
    def may_be_silent(self) -> bool:
        """Whether it is a command that is sent only while there is something to do."""
        return isinstance(self.settings, InputSettings) and self.settings.lapses

    @property
    def source(self) -> str:
        """The field that says which member a sample is of, if the settings name one."""
        return self.settings.source if isinstance(self.settings, SensorSettings) else ""

    @property
    def member_field(self) -> str:
        """The same, or else the field that names a landmark."""
        return self.source or (self.settings.landmarks.id if isinstance(self.settings, SensorSettings) else "")

    @property
    def is_mounted(self) -> bool:
        """Whether the settings say where the sensor is on the body."""
        return bool({"offset", "rotation"} & getattr(self.settings, "measurement", {}).keys())

    @property
    def meanings(self) -> Sequence[str]:
        """For each value, the path that it would have in a common type of message, if that is known."""
        usual = next(iter(self.own_fields.values()), None)
        if not usual and self.measurement == "position":
            usual = default_fields("Pose", self.size)
        usual = usual or [""] * self.size
        return self._poses_for(usual, "Pose") or usual if self.settings.differential else usual

    def pose_paths(self, kind: str) -> list[str] | None:
        """Return the fields of such a message from which `differential` would make its values, if there are any."""
        return self._poses_for(next(iter(self.own_fields.values()), [""]), kind)

    @property
    def key(self) -> str:
        return f"{'sensors' if self.is_sensor else 'inputs'}.{self.channel}"

    @property
    def topic(self) -> str:
        return self.settings.topic or self.channel

    @property
    def message_type(self) -> str:
        """Empty where the settings leave it to the topic."""
        return full_type_name(self.settings.type)

    @property
    def width(self) -> int:
        """How many values a sample has."""
        return self.size + len(self.given_fields) + self.size**2 * self.has_covariance + bool(self.source)

    @property
    def stated_paths(self) -> list[str]:
        """The paths that the settings alone give. Empty where they leave those to the topic's type."""
        try:
            return self.paths()
        except SettingsError:
            return []

    def moved_to(self, topic: str) -> "Binding":
        """Return this binding with the name that its topic has after remapping."""
        return replace(self, settings=replace(self.settings, topic=topic))

    def paths(self, message_type: str = "") -> list[str]:
        """Return the paths of the channel's values in messages of this type, `given_fields` last."""
        kind = full_type_name(message_type) or self.message_type
        if self.settings.differential and not self._poses_for(next(iter(self.own_fields.values()), [""]), "Pose"):
            raise SettingsError(
                f"{self.key}.differential makes velocities of a pose. Use the measurement `twist`, or `imu` with "
                "only wx, wy and wz."
            )
        paths = self.settings.fields or self._usual_fields(kind) or self._usual_fields(self.message_type)
        if not paths:
            reason = f"{kind} has no usual field for them" if kind else "no `type` is set to take them from"
            raise SettingsError(f"{self.key}.fields is missing: it takes {self.size} value(s), and {reason}.")
        if len(paths) != self.size:
            raise SettingsError(f"{self.key}.fields = {list(paths)}: expected {self.size}, not {len(paths)}.")
        return [*paths, *self.given_fields]

    def _usual_fields(self, kind: str) -> Sequence[str] | None:
        """A type of the same name in another package is taken for a copy."""
        if self.settings.differential:
            return self._poses_for(next(iter(self.own_fields.values())), short_type_name(kind))
        if kind.startswith(px4.PACKAGE):
            return next(filter(None, map(self.own_fields.get, px4.EQUIVALENTS)), None)
        alike = (paths for own, paths in self.own_fields.items() if short_type_name(own) == short_type_name(kind))
        return self.own_fields.get(kind) or next(alike, None) or default_fields(kind, self.size)

    @staticmethod
    def _poses_for(velocities: Sequence[str], kind: str) -> list[str] | None:
        """Return the paths of the parts of a pose whose rates are these velocities."""
        owners = {short_type_name(name): parts for name, parts in POSE_PARTS.items()} | {"Imu": ("", "orientation")}
        paths = []
        for path in velocities:
            *_, owner, axis = ["", *path.split(".")]
            if kind not in owners or owner not in ("linear", "angular", "angular_velocity"):
                return None
            position, orientation = owners[kind]
            paths.append(
                f"{position}.{axis}" if owner == "linear" else f"{orientation}.{EULER_ANGLES['xyz'.index(axis)]}"
            )
        return None if any(path.startswith(".") for path in paths) else paths
