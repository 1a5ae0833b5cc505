"""robot_localization's inputs as sensors. One input becomes several where its parts need different settings."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from observer_nodes.messages.frames.derived import GRAVITY_FREE
from observer_nodes.numerics.statistics import chi_squared_tail
from observer_nodes.tuning.robot_localization.parameters import SENSOR, STATES, Parameters

PLANAR = ("x", "y", "yaw", "vx", "vy", "wz", "ax", "ay")
RATES = dict(zip(STATES[:6], STATES[6:12], strict=True))
_TYPES = {
    "odom": "nav_msgs/msg/Odometry",
    "pose": "geometry_msgs/msg/PoseWithCovarianceStamped",
    "twist": "geometry_msgs/msg/TwistWithCovarianceStamped",
    "imu": "sensor_msgs/msg/Imu",
}
_PARTS: dict[str, dict[str, tuple[str, ...]]] = {
    # the states of each part of each kind of input. The first part that is used keeps the input's name.
    "odom": {"twist": STATES[6:12], "pose": STATES[:6]},
    "pose": {"pose": STATES[:6]},
    "twist": {"twist": STATES[6:12]},
    "imu": {"twist": STATES[9:12], "pose": STATES[3:6], "linear_acceleration": STATES[12:]},
}
_VECTORS = [STATES[start : start + 3] for start in range(0, len(STATES), 3)]
# A `_config` is in the sensor's axes, and only TF will tell how those lie. Most picks make sense only for a sensor
# that stands upright. For the others, these are the body's values that it may give.
_IN_BODY = {
    **dict.fromkeys(("y", "x z", "y z"), "x y z"),
    **dict.fromkeys(("roll", "pitch", "roll yaw", "pitch yaw"), "roll pitch yaw"),
    **dict.fromkeys(("wx", "wy", "wx wz", "wy wz"), "wx wy wz"),
    **{f"{kind}y": f"{kind}x {kind}y" for kind in "va"},
    **{f"{kind}z": f"{kind}x {kind}z" for kind in "va"},
    **{f"{kind}{axis} {kind}z": f"{kind}x {kind}y {kind}z" for kind in "va" for axis in "xy"},
}
_IMU_FIELDS = {
    **{name: f"orientation.{name}" for name in STATES[3:6]},
    **{f"w{axis}": f"angular_velocity.{axis}" for axis in "xyz"},
    **{f"a{axis}": f"{GRAVITY_FREE}linear_acceleration.{axis}" for axis in "xyz"},
}
_STD = dict(zip(STATES, [0.05] * 3 + [0.02] * 3 + [0.05] * 3 + [0.02] * 3 + [0.3] * 3, strict=True))
_LEAST_QUEUE = 100


@dataclass
class Source:
    """One sensor of ours."""

    name: str
    topic: str
    type: str
    measurement: str
    use: list[str]  # in the body's axes
    picked: list[str] = field(default_factory=list)  # in its own
    threshold: float = 0.0  # in standard deviations
    settings: dict[str, Any] = field(default_factory=dict)
    options: dict[str, Any] = field(default_factory=dict)  # of the measurement
    is_gravity_free: bool = False  # by each message's own orientation, where the filter has no tilt
    may_skid: bool = False  # it is a turn rate that a gyro also gives

    @property
    def values(self) -> dict[str, Any]:
        vectors = [vector for vector in _VECTORS if set(vector) & set(self.use)]
        own_axes = [name for vector in vectors for name in vector if name in self.picked]
        return {
            "topic": self.topic,
            "type": self.type,
            "measurement": {"type": self.measurement, "use": self.use, **self.options},
            **({"fields": [_IMU_FIELDS[name] for name in self.use]} if self.is_gravity_free else {}),
            **({"own_axes": own_axes} if 0 < len(own_axes) < 3 * len(vectors) else {}),
            "use_covariance": True,
            "std": [_STD[name] for name in self.use],
            **({"rejection_threshold": self.threshold} if self.threshold else {}),
            **self.settings,
        }


def read_sources(parameters: Parameters, is_planar: bool, notes: list[str]) -> list[Source]:
    sources: list[Source] = []
    for kind in _TYPES:
        number = 0
        while (name := f"{kind}{number}") in parameters:
            sources += _merged(list(_parts(parameters, name, kind, is_planar, notes)), name)
            number += 1
    for name in filter(SENSOR.fullmatch, parameters.unread):
        notes.append(f"{name} is left out, as robot_localization leaves it: the numbers before it have a gap.")
    sources = [part for source in sources for part in _turn_apart(source, sources, notes)]
    if not any({"roll", "pitch", "wx", "wy"} & set(source.use) for source in sources):
        for source in (each for each in sources if each.options.get("gravity") and "az" not in each.use):
            source.is_gravity_free, source.options["gravity"] = True, 0.0
    for source in filter(lambda each: each.threshold, sources):
        if (passed := 1 - chi_squared_tail(min(source.threshold, 40.0) ** 2, len(source.use))) < 0.99:
            notes.append(
                f"{source.name}: its rejection threshold of {source.threshold:g} passes only {passed:.0%} of good "
                "samples, here as there. 4 or 5 is usual."
            )
    return sources


def _parts(parameters: Parameters, name: str, kind: str, is_planar: bool, notes: list[str]) -> Iterator[Source]:
    topic, wanted = parameters.text(name), parameters.mask(f"{name}_config")
    differential, relative = parameters.flag(f"{name}_differential"), parameters.flag(f"{name}_relative")
    queue = round(parameters.number(f"{name}_queue_size"))
    removes_gravity = parameters.flag(f"{name}_remove_gravitational_acceleration")
    uses_child_frame = parameters.flag(f"{name}_pose_use_child_frame")
    used: list[str] = []
    for part, states in _PARTS[kind].items():
        threshold = parameters.number(f"{name}{f'_{part}' * (len(_PARTS[kind]) > 1)}_rejection_threshold")
        picked = [state for state in states if state in wanted]
        use = [state for state in _in_body(picked) if state in PLANAR or not is_planar]
        if kind == "imu" and "yaw" in use and "yaw" not in picked:  # its angles count from the vertical
            use.remove("yaw")
        if not (use and topic):
            continue
        used += [state for state in picked if state in use or not set(use) <= set(picked)]
        measurement = "imu" if kind == "imu" else part
        source = Source(f"{name}_{part}", topic, _TYPES[kind], measurement, use, picked)
        source.threshold = min(max(threshold, 0.0), 1e100)
        if part == "pose" and not differential and topic.lstrip("/") in parameters.local_topics:
            differential = True
            notes.append(
                f"{name} is differenced. Its pose is in the odometry's frame, which robot_localization puts in the "
                "map by the filter's own last estimate, so there too only its changes count."
            )
        if part == "pose" and differential:
            source.use, source.picked = ([RATES[state] for state in names] for names in (use, picked))
            source.measurement, source.settings["differential"] = "imu" if kind == "imu" else "twist", True
        elif part == "pose" and relative:
            source.settings["relative"] = True
        if (kind, part) == ("odom", "pose") and not uses_child_frame:  # the pose is the body's, whatever it says
            source.options["offset"] = [0.0, 0.0, 0.0]
        if part == "linear_acceleration":
            gravity = parameters.number("gravitational_acceleration", 9.80665)
            source.options["gravity"] = gravity * removes_gravity
            if not removes_gravity:
                notes.append(
                    f"{name}: its driver is taken to remove gravity. If not, set its gravity to {gravity:g}."
                )
        if queue > _LEAST_QUEUE:
            source.settings["queue"] = min(queue, 100_000)
        yield source
    if not used:
        notes.append(f"{name} is left out: it has no topic, or {name}_config picks nothing that it can give.")
    elif unused := [state for state in wanted if state not in used]:
        why = "two_d_mode holds at 0, or its message lacks" if is_planar else "its message lacks"
        notes.append(f"{name}: {', '.join(unused)} left out, which {why}.")


def _in_body(picked: Sequence[str]) -> list[str]:
    picks = (" ".join(name for name in vector if name in picked) for vector in _VECTORS)
    return [name for pick in picks for name in _IN_BODY.get(pick, pick).split()]


def _turn_apart(source: Source, sources: list[Source], notes: list[str]) -> list[Source]:
    """A sensor is set aside as a whole, and wheels that skid in a turn still have the only speed that there is."""
    by_imu = {RATES.get(name, name) for each in sources if each.measurement == "imu" for name in each.use}
    turns, speeds = ([name for name in source.use if name[0] == kind] for kind in "wv")
    if source.measurement != "twist" or not (speeds and by_imu & set(turns)):
        return [source]
    name = f"{source.name}_turn"
    notes.append(f"{name} has the turn rate of {source.name}, so that the IMU can overrule that alone.")
    return [replace(source, use=speeds), replace(source, name=name, use=turns, may_skid=turns == ["wz"])]


def _merged(parts: list[Source], name: str) -> list[Source]:
    """An IMU's parts are one sensor, unless one has a threshold of its own or is differenced."""
    merged: list[Source] = []
    for part in parts:
        is_plain = part.measurement == "imu" and not part.threshold and "differential" not in part.settings
        host = (
            merged[0] if merged and not merged[0].threshold and "differential" not in merged[0].settings else None
        )
        if host and is_plain:
            host.use, host.picked = sorted(host.use + part.use, key=STATES.index), host.picked + part.picked
            host.settings |= part.settings
            host.options |= part.options
        else:
            merged.append(part)
    for first in merged[:1]:
        first.name = name
    return merged
