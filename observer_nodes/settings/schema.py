"""The whole of a settings file."""

import dataclasses
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from observer_nodes.errors import SettingsError
from observer_nodes.settings.channels import InputSettings, SensorSettings
from observer_nodes.settings.declare import parse, setting
from observer_nodes.settings.node import NodeSettings
from observer_nodes.settings.simulation import SimulationSettings

VERSION = 1
MAX_CHANNELS = 64
MAX_DEPTH = 8
ROS_OWN = ("qos_overrides.", "start_type_description_service")  # `ros2 param dump` writes these too
_TYPED_SECTION = re.compile(r"sensing|(navigation\.)?(model|observer|sensors\.[^.]+\.measurement)")


@dataclass(frozen=True)
class EstimatorSettings:
    rewind_window: float = setting(
        1.0,
        "How far back a late sample can still be put in its place.",
        unit="s",
        low=0,
        high=1e6,
        tunable=True,
    )
    history: int = setting(
        256,
        "The most samples kept for rewinding, and the most that can wait for an input.",
        low=4,
        high=16384,
    )
    max_jump: float = setting(
        3.0,
        "A stamp this far ahead of all others, and of their usual pace, waits for its channel's next to agree.",
        unit="s",
        above=0,
        high=1e6,
        tunable=True,
    )
    max_value: float = setting(1e9, "Larger values in a sample are absurd: skip it.", above=0, tunable=True)
    coast_after: float = setting(
        2.0,
        "Time without a correction before the status is coasting.",
        unit="s",
        above=0,
        high=1e6,
        tunable=True,
    )
    coast_limit: float = setting(
        30.0,
        "Time without a correction before the status is lost. Forecasts stop moving there.",
        unit="s",
        above=0,
        high=1e6,
        tunable=True,
    )
    lasting_errors: bool = setting(
        True,
        "Publish a covariance that allows for errors which do not average out, and for sensors that are worse than "
        "they state. With `false` it is the textbook's, which takes all noise for white. The estimate is the same.",
    )
    excitation_window: float = setting(
        5.0,
        "Length of the window of the determinability Gramian. 0 turns it off.",
        unit="s",
        low=0,
        tunable=True,
    )
    min_excitation: float = setting(
        1e-4,
        "Warn while that Gramian's least eigenvalue is below this. It is 1/σ², where σ is how well the "
        "window's samples alone must determine every direction of the state.",
        low=0,
        tunable=True,
    )
    tolerance: float = setting(
        1e-6, "The integrator's relative and absolute error in one step.", low=1e-13, high=0.1, tunable=True
    )
    max_steps: int = setting(
        5000, "The most integrator steps in one prediction.", low=1, high=10_000_000, tunable=True
    )


@dataclass(frozen=True)
class Settings:
    """Validated settings. Make them with `load_settings` or `Settings.from_values`."""

    version: int = setting(VERSION, "The version of this file's format.", low=1)
    model: dict[str, Any] = setting(
        dict,
        "`type` is a built-in model, `package.module:name` or `file.py:name`. Other keys are its options.",
    )
    parameters: dict[str, float] = setting(dict, "The model's parameters by name.", tunable=True)
    process_noise: dict[str, float] = setting(
        dict,
        "Noise density by the name of a state, or of a noise in the model: how far it wanders in one second.",
        unit="unit/√s",
        low=0,
        high=1e100,
        tunable=True,
    )
    initial: dict[str, float] = setting(dict, "The initial guess by state name.")
    initial_std: dict[str, float] = setting(
        dict, "Standard deviation of the initial guess by state name.", above=0, high=1e100
    )
    process_correlation: dict[str, dict[str, float]] = setting(
        dict, "The correlation between two states' process noises, such as `{x: {y: 0.5}}`.", low=-1, high=1
    )
    initial_correlation: dict[str, dict[str, float]] = setting(
        dict, "The same between the errors of two initial guesses.", low=-1, high=1
    )
    bounds: dict[str, tuple[float, ...]] = setting(
        dict,
        "`[low, high]` by the name of a state or a parameter, in place of the model's own. Estimates, searches "
        "and `identify` keep within them. "
        "Write `inf` or `-inf` for an open end.",
        infinite=True,
    )
    observer: dict[str, Any] = setting(dict, "`type` picks the observer. Other keys are its settings.")
    inputs: dict[str, InputSettings] = setting(dict, "Signals that the dynamics or a measurement read.")
    sensors: dict[str, SensorSettings] = setting(dict, "Signals that correct the estimate.")
    estimator: EstimatorSettings = setting(EstimatorSettings, "Timing, health and integration.")
    node: NodeSettings = setting(NodeSettings, "The live node.")
    sensing: dict[str, Any] = setting(dict, "`type` picks the planner. Other keys are its settings.")
    navigation: dict[str, Any] = setting(
        dict,
        "The settings of a second observer, which estimates the vehicle's own pose, laid out as a file's are. "
        "The node `navigation` runs it.",
    )
    simulation: SimulationSettings = setting(SimulationSettings, "The scenario of `simulate` and `demo`.")
    use_sim_time: bool = setting(False, "Nodes take their time from `/clock`.")

    values: dict[str, Any] = field(default_factory=dict, repr=False)  # as given, by dotted key
    folder: Path = Path()  # where `file.py:name` and other relative paths start

    @classmethod
    def from_values(cls, values: Mapping[str, Any], folder: str | Path = ".") -> "Settings":
        """Validate settings given as nested dictionaries, dotted keys, or both."""
        flat = {key: value for key, value in flatten(values).items() if not key.startswith(ROS_OWN)}
        if isinstance(version := flat.get("version"), int) and version > VERSION:
            raise SettingsError(f"version = {version}: this release reads up to {VERSION}. Upgrade the package.")
        flat |= _topics_of_planned_inputs(flat)
        settings = parse(cls, _nest(flat))
        if both := settings.inputs.keys() & settings.sensors.keys():
            raise SettingsError(f"'{min(both)}' is both an input and a sensor. Rename one of them.")
        if len(settings.channels) > MAX_CHANNELS:
            raise SettingsError(f"There are more than {MAX_CHANNELS} inputs and sensors. Use fewer.")
        if settings.navigation:
            settings.of_navigation()
        return dataclasses.replace(settings, values=flat, folder=Path(folder).absolute())

    def updated(self, overrides: Mapping[str, Any]) -> "Settings":
        """Return these settings with some values replaced."""
        return self.from_values({**self.values, **flatten(overrides)}, self.folder)

    def of_navigation(self) -> "Settings":
        """Return the section `navigation` as settings of their own."""
        if not self.navigation:
            raise SettingsError("navigation is missing. Put the vehicle's own model and sensors below that key.")
        try:
            return self.from_values({**self.navigation, "use_sim_time": self.use_sim_time}, self.folder)
        except SettingsError as error:
            raise SettingsError(f"navigation.{error}") from None

    @property
    def channels(self) -> dict[str, InputSettings | SensorSettings]:
        """The inputs, then the sensors."""
        return {**self.inputs, **self.sensors}


def flatten(values: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Return values by dotted key, as ROS names parameters. `observer: ekf` stands for `observer.type`."""
    flat: dict[str, Any] = {}
    for name, value in values.items():
        key = f"{prefix}{name}"
        if key.count(".") >= MAX_DEPTH:
            raise SettingsError(f"{key[:80]}: settings nest at most {MAX_DEPTH} deep.")
        if isinstance(value, Mapping):
            found = flatten(value, key + ".")
        elif isinstance(value, str) and _TYPED_SECTION.fullmatch(key):
            found = {key + ".type": value}
        else:
            found = {key: value.tolist() if hasattr(value, "tolist") else value}
        if twice := [other for other in found if other in flat]:
            raise SettingsError(
                f"{twice[0]} is set twice, as {flat[twice[0]]!r} and {found[twice[0]]!r}. Keep one."
            )
        flat.update(found)
    return flat


def _topics_of_planned_inputs(flat: Mapping[str, Any]) -> dict[str, str]:
    """An input that is planned is no constant, and needs no entry in `inputs` unless another input has one."""
    planned = dict.fromkeys(key.split(".")[2] for key in flat if key.startswith("sensing.inputs."))
    has_inputs = any(key.partition(".")[0] == "inputs" for key in flat)
    return {
        f"inputs.{name}.topic": name
        for name in planned
        if f"inputs.{name}.topic" not in flat and (f"inputs.{name}.value" in flat or not has_inputs)
    }


def _nest(flat: Mapping[str, Any]) -> dict[str, Any]:
    tree: dict[str, Any] = {}
    for key, value in flat.items():
        *parents, name = key.split(".")
        branch = tree
        for depth, parent in enumerate(parents, 1):
            if (outer := ".".join(parents[:depth])) in flat:
                raise SettingsError(f"{outer} = {flat[outer]!r} cannot also hold {key}. Remove one of them.")
            branch = branch.setdefault(parent, {})
        branch[name] = value
    return tree
