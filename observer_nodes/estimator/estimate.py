"""One estimate, as the library's users see it."""

import struct
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from observer_nodes.analysis.directions import spell_direction
from observer_nodes.compiler.link import Array, Record
from observer_nodes.errors import suggest
from observer_nodes.estimator.health.faults import Fault, describe_fault, faults_in
from observer_nodes.messages.fields import EULER_ANGLES
from observer_nodes.messages.members import member_name
from observer_nodes.numerics.records import Outcome, Status
from observer_nodes.numerics.rotations import Quaternion, quaternion

_INTEGER = struct.Struct("q")


@dataclass(frozen=True)
class Legend:
    """The names that go with the numbers in an estimate's record."""

    record: np.dtype
    states: tuple[str, ...]
    sensors: tuple[str, ...]
    sensor_sizes: tuple[int, ...]
    extras: tuple[str, ...]
    has_covariance: bool
    inputs: tuple[str, ...] = ()
    rotations: tuple[int, ...] = ()  # the first of each one's three states
    directions: tuple[str, ...] = ()  # the states, with a rotation's as the turns about the world's axes
    input_sizes: tuple[int, ...] = ()
    landmarks: Mapping[tuple[int, tuple[float, ...]], str] = field(default_factory=dict)  # ids by sensor and key
    has_wheels: bool = False
    outputs: tuple[str, ...] = ()
    has_pose: bool = False

    def members(self, suspects: Record, channel: str, fault: Fault) -> Counter[str]:
        """Count by id the members of a channel that have a fault, among the `suspects` of some estimates."""
        sensor = self.sensors.index(channel) if channel in self.sensors else -1
        chosen = suspects[(suspects["sensor"] == sensor) & (suspects["faults"] & fault != 0)]
        keys = Counter(map(tuple, chosen["key"].tolist()))
        return Counter({self.landmarks.get((sensor, key)) or member_name(key[0]): n for key, n in keys.items()})


class Estimate:
    """The state at one instant. It never changes, and `estimate["x"]` gives one state by name.

    It holds the kernel's record as bytes and decodes on demand, so an unread estimate costs next to nothing.
    """

    __slots__ = ("_bytes", "_legend")

    def __init__(self, content: bytes, legend: Legend) -> None:
        self._bytes = content
        self._legend = legend

    @property
    def record(self) -> np.void:
        """The same as a row of `Estimator.add_batch`."""
        return np.frombuffer(self._bytes, self._legend.record)[0]

    @property
    def stamp(self) -> int:
        """Nanoseconds."""
        return self._integer("stamp")

    @property
    def names(self) -> tuple[str, ...]:
        """The states, in the order of `state` and `covariance`."""
        return self._legend.states

    @property
    def state(self) -> Array:
        """A read-only vector."""
        return self._floats("x", len(self.names))

    @property
    def covariance(self) -> Array | None:
        """None for an observer that has none."""
        size = len(self.names)
        return self._floats("P", size * size).reshape(size, size) if self._legend.has_covariance else None

    @property
    def quaternion(self) -> Quaternion:
        """The body's rotation as x, y, z and w, from whichever of roll, pitch and yaw are states."""
        return quaternion(*(self[name] if name in self.names else 0.0 for name in EULER_ANGLES))

    @property
    def status(self) -> Status:
        """How far it can be trusted."""
        return Status(self._integer("status"))

    @property
    def resets(self) -> int:
        """How often the estimate has been started afresh."""
        return self._integer("resets")

    @property
    def sensor(self) -> str | None:
        """The sensor whose sample led to this estimate. None for a forecast."""
        index = self._integer("sensor")
        return self._legend.sensors[index] if index >= 0 else None

    @property
    def outcome(self) -> Outcome:
        """Whether that sample was used, rejected by the gate, or failed."""
        return Outcome(self._integer("outcome"))

    @property
    def innovation(self) -> Array:
        """That sample less its prediction."""
        index = self._integer("sensor")
        return self.record["innovation"]["residual"][: self._legend.sensor_sizes[index] if index >= 0 else 0]

    @property
    def nis(self) -> float:
        """The innovation's square, normalised by its covariance."""
        return float(self.record["innovation"]["nis"])

    @property
    def extras(self) -> dict[str, float]:
        """What else the observer publishes, such as its present gain."""
        return dict(
            zip(self._legend.extras, self._floats("extras", len(self._legend.extras)).tolist(), strict=True)
        )

    @property
    def outputs(self) -> dict[str, float]:
        """The values that the model derives from the state, by name."""
        names = self._legend.outputs
        return dict(zip(names, self._floats("outputs", len(names)).tolist(), strict=True))

    @property
    def output_covariance(self) -> Array | None:
        """In the order of `outputs`. None for an observer that has no covariance."""
        size = len(self._legend.outputs)
        covariance = self._floats("output_covariance", size * size).reshape(size, size)
        return covariance if self._legend.has_covariance else None

    @property
    def excitation(self) -> float:
        """The least eigenvalue of the determinability Gramian: information in the weakest direction."""
        return float(self.record["excitation"]["least"])

    @property
    def condition(self) -> float:
        """That Gramian's condition number, or 0 until it is first known."""
        return float(self.record["excitation"]["condition"])

    @property
    def weakest_direction(self) -> dict[str, float]:
        """That eigenvalue's unit vector, by state name. A rotation's parts are tilt_x, tilt_y and heading."""
        return dict(
            zip(self._legend.directions or self.names, self.record["excitation"]["weakest"].tolist(), strict=True)
        )

    @property
    def poorly_excited(self) -> bool:
        """Whether `excitation` is below `estimator.min_excitation`, once a whole window has passed."""
        return bool(self.record["excitation"]["poor"])

    @property
    def excitation_warning(self) -> str:
        """A sentence that names what the recent samples do not determine, or nothing if all is well."""
        if not self.poorly_excited:
            return ""
        return (
            f"The recent samples do not determine {spell_direction(self.weakest_direction)}: the excitation is "
            f"{self.excitation:.2g}, below estimator.min_excitation. Move the sensor or excite the plant, add a "
            "sensor that sees it, or for a slow plant lengthen estimator.excitation_window."
        )

    @property
    def faults(self) -> dict[str, dict[str, str]]:
        """For each channel that has faults, such as "silent" or "frozen", a sentence on each and its fix."""
        legend, record = self._legend, self.record
        inputs, sensors = legend.inputs, legend.sensors
        return {
            channel: {
                fault.name.lower(): describe_fault(
                    fault,
                    channel,
                    inputs,
                    sensors,
                    list(legend.members(record["suspects"], channel, fault)),
                    legend.has_wheels,
                )
                for fault in faults_in(bits)
            }
            for channel, bits in zip((*inputs, *sensors), record["faults"].tolist(), strict=True)
            if bits
        }

    def __getitem__(self, name: str) -> float:
        if name not in self.names:
            raise KeyError(f"No state '{name}'. {suggest(name, self.names)}")
        return float(self.state[self.names.index(name)])

    def __bytes__(self) -> bytes:
        return self._bytes

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value:.6g}" for name, value in zip(self.names, self.state, strict=True))
        return f"Estimate(stamp={self.stamp}, {self.status.name.lower()}, {values})"

    def _offset(self, field: str) -> int:
        return self._legend.record.fields[field][1]  # type: ignore[index]

    def _integer(self, field: str) -> int:
        return _INTEGER.unpack_from(self._bytes, self._offset(field))[0]

    def _floats(self, field: str, count: int) -> Array:
        return np.frombuffer(self._bytes, np.float64, count, self._offset(field))
