"""What the rest of the package needs to know of a model with its sensors, without SymPy."""

import math
import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from observer_nodes.compiler.link import Array
from observer_nodes.numerics import rotations
from observer_nodes.numerics.records import Sizes

POSITION = ("x", "y", "z")
_TURNS = ("tilt_x", "tilt_y", "heading")  # about the world's axes


def drift_name(channel: str) -> str:
    """Return the name of the state that a channel's `drift` adds, or the stem of several."""
    return re.sub(r"\W|^(?=\d)", "_", channel) + "_drift"


@dataclass(frozen=True)
class State:
    name: str
    angle: bool
    initial: float
    std: float
    of_sensor: bool = False  # a measurement added it, as it does a bias
    low: float = -math.inf
    high: float = math.inf
    drift_of: str = ""  # the sensor or input whose slowly varying error it is
    is_nuisance: bool = False  # its `std` holds at any time, so recent samples need not determine it


@dataclass(frozen=True)
class Signal:
    """An input or a measurement, under its name in the settings."""

    name: str
    angles: list[bool]  # for each of its values
    fields: dict[str, list[str]]  # default field paths by message type
    rotations: list[int] = field(default_factory=list, kw_only=True)  # the first of each one's three angles

    @property
    def size(self) -> int:
        return len(self.angles)


@dataclass(frozen=True)
class Input(Signal):
    offset: int  # of its values in the vector u
    drives: bool  # whether the dynamics read it


@dataclass(frozen=True)
class Sensor(Signal):
    measurement: str
    inputs: list[str]  # that its measurement reads
    given_fields: list[str]  # the vector `given` is these fields of the message,
    given_constants: list[float]  # and then these numbers
    is_linear: bool  # in the states, for given rotations and a given calibration
    assumed: float = 0.0  # see `Measurement`, also for the next
    when: str = ""
    reads_body_velocity: bool = False  # that is, vx and vy through a rotation
    reads: list[list[str]] = field(default_factory=list)  # for each value, the plant's symbols that it depends on


@dataclass(frozen=True)
class Description:
    name: str
    states: list[State]
    parameters: dict[str, float]
    noises: dict[str, float]  # default densities: one for each state, then the model's named noises
    inputs: list[Input]
    sensors: list[Sensor]
    rotations: list[int] = field(default_factory=list)  # the first of each one's three states
    constants: list[int] = field(default_factory=list)  # the states whose rate is zero
    parameter_bounds: dict[str, list[float]] = field(default_factory=dict)
    outputs: list[str] = field(default_factory=list)

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> "Description":
        lists = {"states": State, "inputs": Input, "sensors": Sensor}
        return cls(**{**data, **{key: [kind(**item) for item in data[key]] for key, kind in lists.items()}})

    @property
    def has_wheels(self) -> bool:
        """Whether a built-in part takes odometry, which can slip."""
        return self.name == "unicycle" or any(s.measurement in ("twist", "wheel_speed") for s in self.sensors)

    def drift_states(self, channel: Signal) -> list[int]:
        """The indices of the states that hold a channel's `drift`, if it has one."""
        return [index for index, state in enumerate(self.states) if state.drift_of == channel.name]

    def peers(self, sensor: Sensor) -> list[bool]:
        """For each sensor, whether it is another that measures the same of the same states, as anchors do."""
        kind = sensor.measurement, sensor.reads
        return [other is not sensor and (other.measurement, other.reads) == kind for other in self.sensors]

    @property
    def state_names(self) -> tuple[str, ...]:
        return tuple(state.name for state in self.states)

    @property
    def position(self) -> list[int]:
        """The indices of whichever of x, y and z are states."""
        return [self.state_names.index(name) for name in POSITION if name in self.state_names]

    @property
    def focus(self) -> list[int]:
        """The indices of the states whose accuracy is the run's: the position, or else the plant's own states."""
        own = [index for index, state in enumerate(self.states) if not (state.of_sensor or state.is_nuisance)]
        return self.position or own or list(range(len(self.states)))

    @property
    def has_pose(self) -> bool:
        """Whether it has a position, or the body's rotation."""
        return bool(self.position) or any(self.states[first].name == "roll" for first in self.rotations)

    def wrapped(self, states: Array) -> Array:
        """Return states, or differences of states, with their angles in [−π, π]. They lie along the last axis."""
        angles = [state.angle for state in self.states]
        return np.where(angles, (states + np.pi) % (2 * np.pi) - np.pi, states)

    def difference(self, states: Array, origins: Array) -> Array:
        """Return states less origins, the short way round. For a rotation it is a turn about the world's axes.

        Where an origin has NaN for some of a rotation's angles, the others are compared as plain angles.
        """
        result = self.wrapped(states - origins)
        for first in self.rotations:
            part = np.s_[..., first : first + 3]
            turns = rotations.turns_between(origins[part], states[part])
            result[part] = np.where(np.isnan(turns), result[part], turns)
        return result

    def moved(self, origins: Array, steps: Array) -> Array:
        """Undo `difference`."""
        result = origins + steps
        for first in self.rotations:
            part = np.s_[..., first : first + 3]
            turned = rotations.turned(origins[part], steps[part])
            result[part] = np.where(np.isnan(turned), result[part], turned)
        return result

    @property
    def directions(self) -> tuple[str, ...]:
        """What each place of a difference or of the covariance stands for."""
        names = list(self.state_names)
        for first in self.rotations:
            names[first : first + 3] = (names[first].removesuffix("roll") + axis for axis in _TURNS)
        return tuple(names)

    @property
    def has_rotations(self) -> bool:
        """Whether a state, an input or a reading is one."""
        return any(each.rotations for each in (self, *self.inputs, *self.sensors))  # type: ignore[attr-defined]

    @property
    def sizes(self) -> Sizes:
        return Sizes(
            states=len(self.states),
            inputs=max(1, sum(signal.size for signal in self.inputs)),
            parameters=max(1, len(self.parameters)),
            noises=len(self.noises),
            sensors=len(self.sensors),
            outputs=max(sensor.size for sensor in self.sensors),
            given=max(1, *(len(s.given_fields) + len(s.given_constants) for s in self.sensors)),
        )
