"""The observers. Each module or folder here lists its own in `OBSERVERS`, by their `observer.type`."""

import importlib
import pkgutil
from typing import Any

from observer_nodes.errors import SettingsError, suggest
from observer_nodes.observers.base import Observer
from observer_nodes.settings import Settings
from observer_nodes.settings.declare import parse_choice

DEFAULT = "ekf"


def available() -> dict[str, Observer]:
    """Return every observer by name."""
    return dict(sorted(item for home in _homes() for item in _observers_in(home).items()))


def choose(settings: Settings) -> tuple[str, Observer, Any]:
    """Return the name of the observer that the settings pick, the observer, and its own settings."""
    name = str(settings.observer.get("type", DEFAULT))
    # The module of that name is the likely one, and importing the others would slow the start.
    homes = sorted(_homes(), key=lambda home: home != name)
    observer = next((found[name] for found in map(_observers_in, homes) if name in found), None)
    if observer is None:
        raise SettingsError(f"observer.type = {name!r}: no such observer. {suggest(name, available())}")

    def others() -> list[type]:
        return [other.settings for other in available().values()]

    return name, observer, parse_choice(observer.settings, settings.observer, others, "observer.")


def _homes() -> list[str]:
    return [module.name for module in pkgutil.iter_modules(__path__)]


def _observers_in(home: str) -> dict[str, Observer]:
    return getattr(importlib.import_module(f"{__name__}.{home}"), "OBSERVERS", {})
