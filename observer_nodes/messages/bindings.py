"""Bindings turn messages into samples. Live messages, bags and CSV rows all pass through here."""

import contextlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from observer_nodes.errors import InputError, SettingsError
from observer_nodes.messages.fields import (
    EULER_ANGLES,
    BadMessage,
    Getter,
    Locate,
    default_fields,
    euler_angle,
    full_type_name,
    short_type_name,
)
from observer_nodes.messages.quality import Quality
from observer_nodes.messages.stamps import InNanoseconds, nanoseconds, usual_unit
from observer_nodes.settings import Settings
from observer_nodes.settings.channels import ChannelSettings, SensorSettings


@dataclass(frozen=True)
class Binding:
    """Which topic feeds one of the estimator's channels, and with which of its fields."""

    channel: str
    settings: ChannelSettings
    size: int
    own_fields: Mapping[str, Sequence[str]]  # the model's defaults by message type
    given_fields: Sequence[str] = ()
    context: Settings | None = None  # those of the whole estimator

    @property
    def key(self) -> str:
        return f"{'sensors' if isinstance(self.settings, SensorSettings) else 'inputs'}.{self.channel}"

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
        has_covariance = isinstance(self.settings, SensorSettings) and self.settings.use_covariance
        return self.size + len(self.given_fields) + self.size**2 * has_covariance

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
        paths = self.settings.fields or self._usual_fields(kind) or self._usual_fields(self.message_type)
        if not paths:
            reason = f"{kind} has no usual field for them" if kind else "no `type` is set to take them from"
            raise SettingsError(f"{self.key}.fields is missing: it takes {self.size} value(s), and {reason}.")
        if len(paths) != self.size:
            raise SettingsError(f"{self.key}.fields = {list(paths)}: expected {self.size}, not {len(paths)}.")
        return [*paths, *self.given_fields]

    def _usual_fields(self, kind: str) -> Sequence[str] | None:
        """A type of the same name in another package is taken for a copy."""
        alike = (paths for own, paths in self.own_fields.items() if short_type_name(own) == short_type_name(kind))
        return self.own_fields.get(kind) or next(alike, None) or default_fields(kind, self.size)


class Reader:
    """Reads one binding's samples from one source of messages.

    `available` lists the source's fields, for the error that names a missing one. A source that knows the
    unit of a stamp's field gives it as `InNanoseconds`.
    """

    def __init__(self, binding: Binding, message_type: str, locate: Locate, available: Sequence[str] = ()) -> None:
        self.binding = binding
        self._locate, self._available = locate, available
        self.paths = paths = self._choose_paths(message_type)
        settings = binding.settings
        self._values = [self._require(path, "fields") for path in paths]
        self._select = self._require(settings.select.field, "select.field") if settings.select.field else None
        self._wanted = _as_number(settings.select.value)
        stamp = self._find_stamp(settings.stamp)
        self._stamp = stamp.get if isinstance(stamp, InNanoseconds) else stamp
        self._is_exact = stamp is None or isinstance(stamp, InNanoseconds)
        self.unit = ""  # in which stamps are read, if they are bare numbers
        self._frame = None if settings.frame_id == "*" else locate("header.frame_id")
        self.frame_id = settings.frame_id.lstrip("/") or None
        self._limits = self._find_limits(paths[0])
        self._use_covariance = isinstance(settings, SensorSettings) and settings.use_covariance
        self._quality = Quality(paths[: binding.size], locate, self._use_covariance)

    @property
    def remarks(self) -> dict[str, str]:
        """What was amiss in messages that were used all the same, by kind."""
        key, found = self.binding.key, {}
        if self._quality.unusable:
            found["covariance"] = f"{key}: {self._quality.unusable} holds NaN, so {key}.std stands in for it."
        return found

    def read(self, message: Any, received: int) -> tuple[int, list[float]] | None:
        """Return the stamp and values for `Estimator.add`, or None if `select` is for other messages.

        Raises BadMessage. Values that are not finite pass: the estimator counts those.
        """
        try:
            if self._select and _as_number(self._select(message)) != self._wanted:
                return None
            values = []
            for get in self._values:  # before Python 3.12, a comprehension costs a call
                values.append(float(get(message)))
            if self._frame and (frame := self._frame(message)) != self.frame_id:
                self._check_frame(frame.lstrip("/"))
            if self._limits:
                low, high = float(self._limits[0](message)), float(self._limits[1](message))
                if high > low and (values[0] < low or values[0] > high):  # drivers may leave both at 0
                    raise BadMessage(
                        "out_of_range", f"range {values[0]:g} is outside its own limits, {low:g} to {high:g}"
                    )
            if not self._quality.is_idle:
                self._quality.check(message)
            if self._use_covariance:
                values += self._quality.covariance(message)
            stamp = self._stamp(message) if self._stamp else 0
            return (stamp if self._is_exact else self._nanoseconds(stamp)) or received, values
        except InputError:  # the source's, about more than this one message
            raise
        except (LookupError, ValueError, TypeError, AttributeError, OverflowError) as error:
            raise BadMessage("malformed", f"a field is missing, too short or not a number ({error})") from None

    def _check_frame(self, frame: str) -> None:
        if self.frame_id is None:
            self.frame_id = frame
        elif frame != self.frame_id:
            raise BadMessage("wrong_frame", f"frame_id is '{frame}', not '{self.frame_id}'")

    def _nanoseconds(self, stamp: Any) -> int:
        if hasattr(stamp, "nanosec"):
            return int(stamp.sec) * 1_000_000_000 + int(stamp.nanosec)
        self.unit = self.binding.settings.stamp_unit or usual_unit(stamp)
        return nanoseconds(stamp, self.unit)

    def _choose_paths(self, message_type: str) -> list[str]:
        """The stated type's usual fields serve wherever the source has them, whatever its own type is called."""
        stated = self.binding.stated_paths
        return stated if stated and all(map(self._find, stated)) else self.binding.paths(message_type)

    def _find(self, path: str) -> Getter | None:
        parent, _, leaf = path.rpartition(".")
        if (getter := self._locate(path)) or leaf not in EULER_ANGLES:
            return getter
        parts = [part for axis in "xyzw" if (part := self._locate(f"{parent}.{axis}".lstrip(".")))]
        return (lambda message: _angle(leaf, [float(part(message)) for part in parts])) if len(parts) == 4 else None

    def _require(self, path: str, setting: str) -> Getter:
        if getter := self._find(path):
            return getter
        offer = f" It has: {', '.join(self._available)}." if self._available else ""
        raise SettingsError(
            f"{self.binding.key}.{setting}: topic '{self.binding.topic}' has no field '{path}'.{offer}"
        )

    def _find_stamp(self, path: str) -> Getter | None:
        if path == "received":
            return None
        return self._require(path, "stamp") if path else self._locate("header.stamp") or self._locate("stamp")

    def _find_limits(self, path: str) -> tuple[Getter, Getter] | None:
        parent, dot, leaf = path.rpartition(".")
        if leaf != "range":
            return None
        low, high = self._locate(f"{parent}{dot}min_range"), self._locate(f"{parent}{dot}max_range")
        return (low, high) if low and high else None


def _as_number(value: Any) -> Any:
    """Return text as the number that it spells, if it does. Long ids stay whole, since floats would merge them."""
    if isinstance(value, bytes):  # rclpy's form of a `byte` field
        return int.from_bytes(value, "little")
    for convert in (int, float) if isinstance(value, str) else ():
        with contextlib.suppress(ValueError):
            return number if math.isfinite(number := convert(value)) else value
    return {"true": 1, "false": 0}.get(value.lower(), value) if isinstance(value, str) else value


def _angle(name: str, quaternion: list[float]) -> float:
    if not 1e-6 < sum(part * part for part in quaternion) < math.inf:
        raise BadMessage("bad_quaternion", "its quaternion has zero length or is not finite")
    return euler_angle(name, *quaternion)
