"""What all planners share: the belief that they act on, and their settings."""

from collections.abc import Sequence
from dataclasses import dataclass

from observer_nodes.compiler.link import Array
from observer_nodes.errors import SettingsError, suggest
from observer_nodes.numerics.records import Status
from observer_nodes.problem import Problem
from observer_nodes.settings.declare import setting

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
class SensingSettings:
    """Each planner's settings extend these."""

    seeker: str = setting("", "The input that is the vehicle's position. By default the only one.")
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
    standoff: float = setting(
        0.0, "The distance to keep from the target. Setpoints keep a margin beyond it.", unit="m", low=0, high=1e6
    )
    accuracy: float = setting(
        0.0,
        "The target counts as found, and the vehicle holds, once three standard deviations of its position are "
        "below this in every direction. With 0 the flight never ends.",
        unit="m",
        low=0,
        high=1e6,
    )
    horizon: float = setting(6.0, "How far ahead the plan and its preview reach.", unit="s", low=0.1, high=1e3)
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
