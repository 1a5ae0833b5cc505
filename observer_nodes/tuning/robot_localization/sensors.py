"""robot_localization's inputs as sensors. One input becomes several where its parts need different settings."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from observer_nodes.numerics.statistics import chi_squared_tail
from observer_nodes.tuning.robot_localization.parameters import SENSOR, STATES, Parameters

PLANAR = ("x", "y", "yaw", "vx", "vy", "wz", "ax", "ay")
_TYPES = {
    "odom": "nav_msgs/msg/Odometry",
    "pose": "geometry_msgs/msg/PoseWithCovarianceStamped",
    "twist": "geometry_msgs/msg/TwistWithCovarianceStamped",
    "imu": "sensor_msgs/msg/Imu",
}
_PARTS = {  # the states of each part of each kind of input. The first part that is used keeps the input's name.
    "odom": {"twist": STATES[6:12], "pose": STATES[:6]},
    "pose": {"pose": STATES[:6]},
    "twist": {"twist": STATES[6:12]},
    "imu": {"twist": STATES[9:12], "pose": STATES[3:6], "linear_acceleration": STATES[12:]},
}
_RATES = dict(zip(STATES[:6], STATES[6:12], strict=True))
_STD = dict(zip(STATES, [0.05] * 3 + [0.02] * 3 + [0.05] * 3 + [0.02] * 3 + [0.3] * 3, strict=True))
_LEAST_QUEUE = 100


@dataclass
class Source:
    """One sensor of ours."""

    name: str
    topic: str
    type: str
    measurement: str
    use: list[str]
    threshold: float = 0.0  # in standard deviations
    settings: dict[str, Any] = field(default_factory=dict)
    options: dict[str, Any] = field(default_factory=dict)  # of the measurement

    @property
    def gate(self) -> float:
        """The probability that a good sample has a Mahalanobis distance below the threshold."""
        return 1 - chi_squared_tail(min(self.threshold, 40.0) ** 2, len(self.use)) if self.threshold else 1.0

    @property
    def values(self) -> dict[str, Any]:
        gate = float(f"{max(self.gate, 0.5):.12g}")
        return {
            "topic": self.topic,
            "type": self.type,
            "measurement": {"type": self.measurement, "use": self.use, **self.options},
            "use_covariance": True,
            "std": [_STD[name] for name in self.use],
            **({"gate": gate} if gate < 1 else {}),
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
    for source in sources:
        if source.gate < 0.99:
            notes.append(
                f"{source.name}: a threshold of {source.threshold:g} passes {source.gate:.0%} of good samples. "
                f"Its gate is {max(source.gate, 0.5):.2g}, and 0.999 is usual."
            )
    return sources


def _parts(parameters: Parameters, name: str, kind: str, is_planar: bool, notes: list[str]) -> Iterator[Source]:
    topic, wanted = parameters.text(name), parameters.mask(f"{name}_config")
    differential, relative = parameters.flag(f"{name}_differential"), parameters.flag(f"{name}_relative")
    queue = round(parameters.number(f"{name}_queue_size"))
    removes_gravity = parameters.flag(f"{name}_remove_gravitational_acceleration")
    parameters.flag(f"{name}_pose_use_child_frame")  # which is always so
    if kind == "imu" and is_planar and "wz" not in wanted and len(rates := {"wx", "wy"} & set(wanted)) == 1:
        wanted = [*(state for state in wanted if state not in rates), "wz"]
        notes.append(f"{name}: {min(rates)} is taken for the turn rate of an IMU on its side, which TF must place.")
    used = []
    for part, states in _PARTS[kind].items():
        threshold = parameters.number(f"{name}{f'_{part}' * (len(_PARTS[kind]) > 1)}_rejection_threshold")
        use = [state for state in states if state in wanted and (state in PLANAR or not is_planar)]
        if not (use and topic):
            continue
        used += use
        source = Source(
            f"{name}_{part}", topic, _TYPES[kind], "imu" if kind == "imu" else part, use, max(threshold, 0)
        )
        if part == "pose" and differential:
            source.use, source.measurement = [_RATES[state] for state in use], "imu" if kind == "imu" else "twist"
            source.settings["differential"] = True
        elif part == "pose" and relative:
            source.settings["relative"] = True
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


def _merged(parts: list[Source], name: str) -> list[Source]:
    """An IMU's parts are one sensor, unless one has a gate of its own or is differenced."""
    merged: list[Source] = []
    for part in parts:
        is_plain = part.measurement == "imu" and not part.threshold and "differential" not in part.settings
        host = (
            merged[0] if merged and not merged[0].threshold and "differential" not in merged[0].settings else None
        )
        if host and is_plain:
            host.use = sorted(host.use + part.use, key=STATES.index)
            host.settings |= part.settings
            host.options |= part.options
        else:
            merged.append(part)
    for first in merged[:1]:
        first.name = name
    return merged
