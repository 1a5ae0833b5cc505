"""Read a binding's samples from messages. Live messages, bags and CSV rows all pass through here."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from observer_nodes.errors import InputError, SettingsError
from observer_nodes.messages.bindings import Binding
from observer_nodes.messages.fields import LOCAL_AXES, BadMessage, Getter, Locate
from observer_nodes.messages.frames.conversion import Conversion, parts_of
from observer_nodes.messages.frames.derived import MOUNTING, DerivedFields
from observer_nodes.messages.frames.lookup import Frames
from observer_nodes.messages.frames.placement import unmounted
from observer_nodes.messages.members import Members, as_number, member_code
from observer_nodes.messages.motion import VIBRATION
from observer_nodes.messages.px4 import px4_fields
from observer_nodes.messages.quality import IGNORED, Quality
from observer_nodes.messages.scaling import Scaling, field_factors
from observer_nodes.messages.stamps import SECOND, UNSTAMPED, InNanoseconds, nanoseconds, usual_unit
from observer_nodes.settings.channels import InputSettings

Reading = tuple[int, list[float]]  # a stamp and values
_LEAST_ARM = 0.05  # m. A shorter lever arm that is left out is not worth a warning.
_HABIT = 10  # messages without a frame, after which a single one that has one is a stray
MALFORMED = (LookupError, ValueError, TypeError, AttributeError, OverflowError)


class Columns(NamedTuple):
    """What `Reader.read` would make of many messages, each an element along the last axis."""

    stamps: Any
    values: Any
    is_selected: Any
    is_plain: Any  # where that is so, and the reader would learn nothing
    frame: str


class Reader:
    """Reads one binding's samples from one source of messages.

    `available` lists the source's fields, for the error that names a missing one. A source that knows the
    unit of a stamp's field gives it as `InNanoseconds`. Without `frames`, no frame is looked up.
    `others` are the bindings that read the same source, whose `scale` holds for the fields that this one draws on.
    """

    def __init__(
        self,
        binding: Binding,
        message_type: str,
        locate: Locate,
        available: Sequence[str] = (),
        frames: Frames | None = None,
        others: Sequence[Binding] = (),
    ) -> None:
        self.binding, settings = binding, binding.settings
        self._frames, self._available = frames or Frames(), available
        native, is_ours = locate, bool(settings.fields) and all(map(locate, settings.fields))
        if px4 := {} if is_ours else px4_fields(native, message_type):
            locate = lambda path: native(path) or px4.get(path)  # noqa: E731
        self._members = Members(binding, locate)
        unscaled = DerivedFields(locate, self._frames)
        self.paths = paths = _choose_paths(binding, message_type, DerivedFields(self._members.locate, self._frames))
        shared: dict[str, float] = {}
        for other in others:
            if (
                other.settings.scale
                and other.channel != binding.channel
                and other.settings.select == settings.select
            ):
                shared |= field_factors(other, _choose_paths(other, message_type, unscaled))
        self.scaling = Scaling(binding, paths, shared, self._members.locate)
        self._locate = self._derived = DerivedFields(self.scaling.locate, self._frames)
        own = paths[: binding.size]
        for path in set(paths) & set(VIBRATION):  # first, since it changes how an IMU's readings are taken
            self._require(path, "fields")
        self._values = [self._require(path, "fields") for path in paths]
        self._select = self._require(settings.select.field, "select.field") if settings.select.field else None
        self._source = self._require(binding.source, "source") if binding.source else None
        self._when = self._require(binding.when, "measurement") if binding.when else None
        self._use_for = round(binding.use_for * SECOND)
        self._first = self._last = 0  # the stamps of its first sample and its last message, with `use_for`
        self._is_fix = tuple(paths[:2]) == LOCAL_AXES[:2]
        self._wanted = as_number(settings.select.value)
        stamp = self._find_stamp(settings.stamp)
        self._stamp = stamp.get if isinstance(stamp, InNanoseconds) else stamp
        self._is_exact = stamp is None or isinstance(stamp, InNanoseconds)
        self.unit = (
            "" if stamp or settings.stamp else UNSTAMPED
        )  # in which stamps are read, if they are bare numbers
        is_frame_an_id = binding.member_field == "header.frame_id" and not settings.frame_id
        self._frame = None if settings.frame_id == "*" or is_frame_an_id else locate("header.frame_id")
        self.frame_id = settings.frame_id.lstrip("/") or None
        self._seen: Counter[str] = Counter()  # messages by frame, but for `_in_frame` of those in `frame_id`
        self._in_frame = self._blanks = 0
        self._limits = self._find_limits(paths[0])
        self._has_covariance = binding.has_covariance
        drift = settings.drift.std if isinstance(settings, InputSettings) else ()
        self._quality = Quality(own, self._locate, self._has_covariance, drift, self.scaling.read)
        parts = parts_of(binding, own)
        self._conversion = (
            Conversion(binding, own, parts, self._locate, self._frames, self.scaling.read) if any(parts) else None
        )
        self._finish = self.scaling.finish if self.scaling.has_last else None
        self._is_mounted_by_tf = bool(set(MOUNTING) & set(paths))
        self.is_many = self._members.check(paths, binding.source)  # a sample for each member of a list
        is_derived = (
            self._derived.motion or self._when or not all(map(locate, [*paths, settings.select.field or paths[0]]))
        )
        self.reads_columns = self._is_exact and not (self.is_many or is_derived or px4 or self._use_for)

    @property
    def remarks(self) -> dict[str, str]:
        """What is amiss in messages that are used all the same, by kind."""
        key, body = self.binding.key, self._frames.body
        found = dict(self._conversion.placement.remarks) if self._conversion else {}
        if self._quality.unusable:
            found["covariance"] = f"{key}: {self._quality.unusable} holds NaN, so {key}.std stands in for it."
        if self._has_covariance and not self._quality.has_covariance:
            found["covariance"] = (
                f"{key}.use_covariance is set, but '{self.binding.topic}' has no covariance for "
                f"{', '.join(self.paths[: self.binding.size])}. {key}.std is used."
            )
        if self._derived.unplaced:
            found["mounting"] = unmounted(key, self._derived.unplaced, body)
        if arm := self._forgotten_arm():
            found["mounting"] = (
                f"{key}: TF has '{self.frame_id}' {arm:.2f} m from '{body}', and that is left out. Set "
                f"{key}.measurement.offset to [{', '.join(MOUNTING)}], or to numbers."
            )
        return found

    @property
    def is_point_on_body(self) -> bool:
        """Whether it may have a lever arm that the settings leave out."""
        is_point = self.paths[0] in LOCAL_AXES or self.binding.measurement in ("range", "downward_range")
        return is_point and self._frames.is_body_named and not self.binding.is_mounted and bool(self.frame_id)

    @property
    def keeps_axes(self) -> bool:
        """Whether `scale` on one axis of a vector acts on that same value of the samples."""
        return not self._conversion or self._conversion.keeps_axes

    def time_of(self, message: Any, received: int) -> int | None:
        """Return the stamp where its unit is sure, or else the time of arrival. None if it is not selected."""
        if self._select and as_number(self._select(message)) != self._wanted:
            return None
        stamp = self._stamp(message) if self._stamp else 0
        is_time = hasattr(stamp, "nanosec")
        return (self._nanoseconds(stamp) if is_time else stamp if self._is_exact else 0) or received

    def read(self, message: Any, received: int) -> Reading | None:
        """Return the stamp and values for `Estimator.add`, or None if `select` is for other messages.

        Raises BadMessage. Values that are not finite pass: the estimator counts those.
        """
        try:
            if self._select and as_number(self._select(message)) != self._wanted:
                return None
            stamp = self._stamp(message) if self._stamp else 0
            stamp = (stamp if self._is_exact else self._nanoseconds(stamp)) or received
            if self._is_mounted_by_tf:
                self._derived.stamp, self._derived.received = stamp, received
            if self._derived.motion:
                self._derived.motion.see(message, stamp)
            if (self._when and not self._when(message)) or (self._use_for and self._is_over(stamp)):
                return None
            values = []
            if self._quality.is_idle or not (absent := self._quality.check(message)):
                for get in self._values:  # before Python 3.12, a comprehension costs a call
                    values.append(float(get(message)))
                absent = ()
            else:
                values = [0.0 if i in absent else float(get(message)) for i, get in enumerate(self._values)]
            if self._frame:
                if (frame := self._frame(message)) == self.frame_id:
                    self._in_frame += 1
                else:
                    self._check_frame(frame.lstrip("/"), stamp, received)
            if self._limits:
                low, high = float(self._limits[0](message)), float(self._limits[1](message))
                if high > low and (values[0] < low or values[0] > high):  # drivers may leave both at 0
                    raise BadMessage(
                        "out_of_range", f"range {values[0]:g} is outside its own limits, {low:g} to {high:g}"
                    )
            if self._has_covariance:
                values += self._in_plane(self._quality.covariance(message))
            if self._conversion:
                self._conversion.apply(message, stamp, received, values)
            if self._finish:
                self._finish(values)
            for index in absent:
                values[len(self._values) + index * (self.binding.size + 1)] = IGNORED
            if self._source:
                values.append(member_code(self._source(message)))
            if self._use_for:
                self._first = self._first or stamp
            return stamp, values
        except InputError:  # the source's, about more than this one message
            raise
        except MALFORMED as error:
            raise _malformed(error) from None

    @property
    def memory(self) -> object:
        """What `read_columns` takes to stay as it is."""
        return self.frame_id, self._quality.memory

    def read_columns(self, columns: Any, received: Any) -> Columns | None:
        """Take many messages as one, whose numbers are arrays. Return None if none of them is plain.

        A plain message needs no converting, and is not at fault. `count_plain` must be told of those that are used.
        """
        count, frame = len(received), self._frame(columns).lstrip("/") if self._frame else ""
        is_selected = np.ones(count, bool)
        if self._select:
            chosen = self._select(columns)
            if isinstance(chosen, np.ndarray) and (chosen.ndim > 1 or isinstance(self._wanted, str)):
                return None
            is_selected &= (chosen if isinstance(chosen, np.ndarray) else as_number(chosen)) == self._wanted
        is_framed = frame == self.frame_id or not self._frame or not (frame or self.binding.settings.frame_id)
        values = [get(columns) for get in self._values]
        is_usable = is_framed and (not self._conversion or self._conversion.leaves_alone(columns))
        if not (is_usable and all(np.shape(value) == (count,) for value in values)):
            return (
                None
                if is_selected.any()
                else Columns(received, np.zeros((self.binding.width, count)), is_selected, ~is_selected, frame)
            )
        is_plain = np.ones(count, bool) & self._quality.are_plain(columns)
        if self._limits:
            low, high = (get(columns) for get in self._limits)
            is_plain &= ~((high > low) & ((values[0] < low) | (values[0] > high)))
        if self._has_covariance:
            covariances, is_known = self._quality.covariances(columns, count)
            values, is_plain = [*values, *covariances], is_plain & is_known
        if self._finish:
            self._finish(values)
        if self._source:
            ids = self._source(columns)
            if isinstance(ids, np.ndarray) and ids.shape != (count,):
                return None
            values = [
                *values,
                list(map(member_code, ids)) if isinstance(ids, np.ndarray) else np.full(count, member_code(ids)),
            ]
        stamps = self._stamp(columns) if self._stamp else 0
        return Columns(
            np.where(stamps, stamps, received), np.array(values, float), is_selected, is_plain | ~is_selected, frame
        )

    def count_plain(self, frame: str, count: int) -> None:
        if self._frame:
            self._in_frame += count * (frame == self.frame_id)
            self._blanks += count * (frame != self.frame_id)

    def read_members(self, message: Any, received: int) -> list[Reading | BadMessage | None]:
        """Do as `read` for each member of the message's list. An empty list counts as not selected."""
        try:
            count = self._members.open(message)
        except InputError:
            raise
        except MALFORMED as error:
            return [_malformed(error)]
        except BadMessage as fault:
            return [fault]
        found: list[Reading | BadMessage | None] = []
        for index in range(count):
            if self._members.choose(index):
                try:
                    found.append(self.read(message, received))
                except BadMessage as fault:
                    found.append(fault)
        return found or [None]

    def _is_over(self, stamp: int) -> bool:
        """Its time begins again when the stamps do."""
        if stamp < self._last - SECOND:
            self._first = 0
        self._last = stamp
        return bool(self._first) and stamp > self._first + self._use_for

    def _in_plane(self, covariance: list[float]) -> list[float]:
        """A fix's covariance is in east and north, whichever way the plane's axes point."""
        if not (self._is_fix and (plane := self._frames.plane) and plane.heading):
            return covariance
        turn = np.eye(size := self.binding.size)
        turn[:2, :2] = plane.turn[:2, :2]
        return (turn @ np.reshape(covariance, (size, size)) @ turn.T).ravel().tolist()

    def _check_frame(self, frame: str, stamp: int, received: int) -> None:
        """Unless the settings name one, the frame is that of most messages, or any that TF places.

        Members may each have a frame of their own, where their readings do not depend on it.
        """
        if frame == self.frame_id:
            self._in_frame += 1
            return
        if not self.binding.settings.frame_id:
            if self.frame_id and self.binding.member_field and not self._conversion:
                return
            if not frame:
                self._blanks += 1
                return
            if frame in self._seen or len(self._seen) < 100:
                self._seen[frame] += 1
            if not self.frame_id and self._seen[frame] == 1 and self._blanks >= _HABIT:
                raise BadMessage("wrong_frame", f"frame_id is '{frame}', not blank as before")
            if self._seen[frame] > self._in_frame or (self._in_frame == 1 and len(self._seen) == 2):
                self._seen[self.frame_id or frame] = self._in_frame or 1
                self.frame_id, self._in_frame = frame, self._seen[frame]
                return
            conversion = self._conversion
            is_placed = (
                conversion and conversion.has_world and conversion.placement.is_known(frame, stamp, received)
            )
            if is_placed and self._frames.in_world(self.frame_id or "", stamp, received):
                return
        raise BadMessage("wrong_frame", f"frame_id is '{frame}', not '{self.frame_id}'")

    def _forgotten_arm(self) -> float:
        """Only the filter knows which way the lever arm of a range or of a satellite fix points."""
        if not (self.is_point_on_body and self.frame_id):
            return 0.0
        path = self._frames.tree.path(self.frame_id, self._frames.body)
        arm = math.hypot(*path.at(0).position) if path and all(link.is_static for link in path.links) else 0.0
        return arm if arm > _LEAST_ARM else 0.0

    def _nanoseconds(self, stamp: Any) -> int:
        if hasattr(stamp, "nanosec"):
            return int(stamp.sec) * 1_000_000_000 + int(stamp.nanosec)
        self.unit = self.binding.settings.stamp_unit or usual_unit(stamp)
        return nanoseconds(stamp, self.unit)

    def _require(self, path: str, setting: str) -> Getter:
        if getter := self._locate(path):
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


def _choose_paths(binding: Binding, message_type: str, locate: Locate) -> list[str]:
    """The stated type's usual fields serve wherever the source has them, whatever its own type is called."""
    stated = binding.stated_paths
    return stated if stated and all(map(locate, stated)) else binding.paths(message_type)


def _malformed(error: Exception) -> BadMessage:
    return BadMessage("malformed", f"a field is missing, too short or not a number ({error})")
