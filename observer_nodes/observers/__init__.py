"""The observers. Each is a module of this package that defines `OBSERVER`; its name is `observer.type`."""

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
    found = {module.name: _find(module.name) for module in pkgutil.iter_modules(__path__)}
    return {name: observer for name, observer in found.items() if observer}


def choose(settings: Settings) -> tuple[str, Observer, Any]:
    """Return the name of the observer that the settings pick, the observer, and its own settings."""
    name = str(settings.observer.get("type", DEFAULT))
    observer = _find(name) if name in (module.name for module in pkgutil.iter_modules(__path__)) else None
    if observer is None:
        raise SettingsError(f"observer.type = {name!r}: no such observer. {suggest(name, available())}")

    def others() -> list[type]:
        return [other.settings for other in available().values()]

    return name, observer, parse_choice(observer.settings, settings.observer, others, "observer.")


def _find(name: str) -> Observer | None:
    return getattr(importlib.import_module(f"{__name__}.{name}"), "OBSERVER", None)
