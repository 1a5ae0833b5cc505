"""What all planners share: the belief that they act on, and their settings."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from observer_nodes.compiler.link import Array
from observer_nodes.errors import InputError, SettingsError, suggest
from observer_nodes.numerics.records import Status
from observer_nodes.problem import Problem
from observer_nodes.settings.declare import REQUIRED, setting
from observer_nodes.symbolic.description import Input

LARGEST = 1e9  # of any coordinate; without a fence, setpoints stay within it
_FALLBACKS = ("hold", "search")


@dataclass(frozen=True)
class Belief:
    """What a planner needs of an estimate."""

    stamp: int
    state: Array
    covariance: Array | None
    status: Status


@dataclass(frozen=True)
class TargetSettings:
    position: tuple[str, ...] = setting(REQUIRED, "The two or three states that are its x, y and z.")
    standoff: float = setting(
        0.0, "The distance to keep from it. By default `sensing.standoff`.", unit="m", low=0, high=1e6
    )
    accuracy: float = setting(0.0, "When it counts as found. By default `sensing.accuracy`.", unit="m", low=0)


@dataclass(frozen=True)
class SharedSettings:
    """What to learn, and what to keep away from."""

    seeker: str = setting("", "The input that is the vehicle's position. By default the only one.")
    states: tuple[str, ...] = setting(
        (), "The states to learn. By default the targets' positions, or else the model's unknown constants, or all."
    )
    targets: dict[str, TargetSettings] = setting(dict, "What is sought. By default one target, at x, y and z.")
    standoff: float = setting(
        0.0,
        "The distance to keep from each target. The planner keeps a margin beyond it.",
        unit="m",
        low=0,
        high=1e6,
    )


@dataclass(frozen=True)
class SensingSettings(SharedSettings):
    """The settings of each planner that gives setpoints extend these."""

    rate: float = setting(20.0, "Setpoints a second.", unit="Hz", low=0.1, high=1000)
    max_speed: float = setting(
        0.0, "The setpoint's top speed. 0 is no limit, which only `circle` allows.", unit="m/s", low=0, high=1e4
    )
    max_acceleration: float = setting(
        0.0, "Its top acceleration. Set both limits or neither.", unit="m/s²", low=0, high=1e4
    )
    fence: dict[str, tuple[float, ...]] = setting(
        dict,
        "The lowest and highest position by axis, such as `z: [2.0, 30.0]`. Setpoints keep a margin inside it.",
        unit="m",
        low=-LARGEST,
        high=LARGEST,
    )
    accuracy: float = setting(
        0.0,
        "A target counts as found once three standard deviations of its position are below this in every "
        "direction. When all are, the vehicle holds. With 0 the flight never ends.",
        unit="m",
        low=0,
        high=1e6,
    )
    horizon: float = setting(
        6.0, "How far ahead the preview reaches, and the plan at least.", unit="s", low=0.1, high=1e3
    )
    max_lag: float = setting(
        5.0, "A speed-limited setpoint this far from the vehicle turns back to it.", unit="m", above=0
    )
    pose_timeout: float = setting(1.0, "Hold when the pose is older than this.", unit="s", above=0, high=1e6)
    estimate_timeout: float = setting(2.0, "An older estimate is stale.", unit="s", above=0, high=1e6)
    on_stale: str = setting("hold", "What to do while the estimate is stale or absent.", choices=_FALLBACKS)
    on_lost: str = setting("search", "What to do while the observer says that it is lost.", choices=_FALLBACKS)
    search_radius: float = setting(
        10.0, "A search circles the place where it began, at this distance.", unit="m", above=0, high=1e6
    )
    search_time: float = setting(60.0, "A search ends in a hold after this long.", unit="s", low=0, high=1e6)

    def __post_init__(self) -> None:
        if bool(self.max_speed) != bool(self.max_acceleration):
            raise SettingsError(
                f"sensing.max_speed = {self.max_speed:g} and sensing.max_acceleration = "
                f"{self.max_acceleration:g}: set both above 0, or neither."
            )
        if self.on_stale == "search" and not self.max_speed:
            raise SettingsError("sensing.on_stale = 'search' needs sensing.max_speed and sensing.max_acceleration.")


def chosen_states(problem: Problem, chosen: Sequence[str], key: str) -> list[int]:
    """Return the indices of the named states: by default the position, or else all. `key` names the setting."""
    names = problem.description.state_names
    for name in chosen:
        if name not in names:
            raise SettingsError(f"{key}: '{name}' is not known. {suggest(name, names)}")
    return [names.index(name) for name in chosen] or problem.description.position or list(range(len(names)))


def find_seeker(problem: Problem, name: str) -> Input:
    """Return the input that is the vehicle's position, with any heading after it. `name` is `sensing.seeker`."""
    inputs = {signal.name: signal for signal in problem.description.inputs}
    varying = [other for other in inputs if not problem.settings.inputs[other].is_constant]
    name = name or (varying[0] if len(varying) == 1 else "")
    if name not in inputs:
        raise SettingsError(
            f"sensing.seeker = {name!r}: name the input that is the vehicle's position. {suggest(name, inputs)}"
        )
    if not is_pose(inputs[name]):
        raise SettingsError(
            f"sensing.seeker = {name!r}: a position has 2 or 3 values, which a heading may follow, and this has "
            f"{inputs[name].size}, of which {sum(inputs[name].angles)} are angles. To plan any other input, set "
            "sensing.type: experiment."
        )
    return inputs[name]


def is_pose(signal: Input) -> bool:
    return axes_of(signal) in (2, 3) and not any(signal.angles[:-1])


def axes_of(seeker: Input) -> int:
    """Return how many of its values are a position."""
    return seeker.size - seeker.angles[-1]


def is_sane(values: Array) -> bool:
    return all(abs(value) <= LARGEST for value in values.tolist())


def is_fresh(seen: int | None, now: int, timeout: float) -> bool:
    """A stamp far in the future is no better than an old one."""
    return seen is not None and abs(now - seen) <= timeout * 1e9


def usable(belief: Belief, size: int) -> Belief | None:
    """Return None for an estimate that is not finite, and leave out a covariance that is not."""
    if belief.state.shape != (size,):
        raise InputError(f"The estimate has {belief.state.size} states, and the planner's model {size}.")
    if not is_sane(belief.state):
        return None
    is_known = belief.covariance is not None and np.abs(belief.covariance).max() <= LARGEST**2
    return belief if is_known else Belief(belief.stamp, belief.state, None, belief.status)
