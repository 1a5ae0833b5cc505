"""Read the section `sensing`, for whichever planner it names."""

from collections.abc import Mapping
from typing import Any

from observer_nodes.errors import SettingsError, suggest
from observer_nodes.sensing import circle, gramian
from observer_nodes.sensing.base import SensingSettings
from observer_nodes.sensing.experiment.settings import EVERY_STATE, ExperimentSettings
from observer_nodes.sensing.law import Law
from observer_nodes.settings import Settings
from observer_nodes.settings.declare import parse_choice

_DEFAULT = "circle"
# Keys of other planners pass, so that one file serves all. A limit must not pass unheeded.
_EXPERIMENTS_OWN = ("inputs", "keep", "keep_out", "min_speed", "max_turn_rate", "turning_radius")


def available() -> dict[str, Law]:
    """Return every planner that gives setpoints, by name."""
    return {"circle": circle.LAW, "gramian": gramian.LAW}


def settings_by_type() -> dict[str, type]:
    return {name: law.settings for name, law in available().items()} | {"experiment": ExperimentSettings}


def type_of(settings: Settings) -> str:
    """For a `vehicle` that takes commands, `gramian` is an experiment."""
    values, known = settings.sensing, settings_by_type()
    name = str(values.get("type", "experiment" if values.keys() & {"vehicle", "inputs"} else _DEFAULT))
    if name not in known:
        raise SettingsError(f"sensing.type = {name!r}: no such planner. {suggest(name, known)}")
    if name == "circle" and values.get("vehicle"):
        raise SettingsError(
            "sensing.type = 'circle' gives setpoints. A sensing.vehicle needs the type 'experiment'."
        )
    return "experiment" if values.get("vehicle") else name


def is_experiment(settings: Settings) -> bool:
    return bool(settings.sensing) and type_of(settings) == "experiment"


def has_accuracy(settings: Settings) -> bool:
    return any(
        value
        for key, value in settings.values.items()
        if key.startswith("sensing.") and "accuracy" in key.split(".")
    )


def setpoint_settings(settings: Settings, section: type) -> SensingSettings:
    given = [f"sensing.{key}" for key in _EXPERIMENTS_OWN if key in settings.sensing]
    given += [f"sensors.{name}.field_of_view" for name, sensor in settings.sensors.items() if sensor.field_of_view]
    given += [key for key in settings.values if key == "sensing.fence.polygon"]
    if given:
        raise SettingsError(
            f"{given[0]} means nothing to sensing.type = {type_of(settings)!r}, which gives setpoints in a box. "
            "Set the type 'experiment', with sensing.vehicle or sensing.inputs."
        )
    return parse_choice(section, settings.sensing, settings_by_type().values, "sensing.")


def experiment_settings(settings: Settings) -> ExperimentSettings:
    """An accuracy may be one number, a list in the order of `states`, or numbers by name. Corners may be pairs."""
    values = dict(settings.sensing)
    accuracy, states = values.get("accuracy", {}), values.get("states", [])
    if isinstance(accuracy, list | tuple):
        if not isinstance(states, list | tuple) or len(states) != len(accuracy):
            raise SettingsError(
                f"sensing.accuracy = {accuracy}: give one number, or one for each of sensing.states."
            )
        values["accuracy"] = dict(zip(map(str, states), accuracy, strict=True))
    elif not isinstance(accuracy, Mapping):
        values["accuracy"] = {EVERY_STATE: accuracy}
    for key in ("fence", "keep_out"):
        if isinstance(values.get(key), Mapping):
            values[key] = {name: _flat(corners) for name, corners in values[key].items()}
    return parse_choice(ExperimentSettings, values, settings_by_type().values, "sensing.")


def _flat(corners: Any) -> Any:
    are_pairs = isinstance(corners, list) and all(isinstance(each, list) and len(each) == 2 for each in corners)
    return [number for pair in corners for number in pair] if are_pairs else corners
