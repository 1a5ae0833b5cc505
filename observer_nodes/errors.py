"""The errors a user can cause. Each message names the cause and the fix."""

import difflib
from collections.abc import Iterable

from observer_nodes.terminal import visible


class InputError(ValueError):
    """Bad settings, a bad model or a bad recording. The commands print it and exit with status 2."""

    def __str__(self) -> str:
        return visible(super().__str__())  # it may quote a file, and end up in a traceback or a node's log


class SettingsError(InputError):
    """A setting is missing, unknown or out of range."""


class ModelError(InputError):
    """A model is ill-formed, or outside the class that the chosen observer handles."""


class DependencyError(InputError):
    """A package is missing or too old."""


def suggest(name: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the known name nearest to `name`, or else lists them all."""
    by_lower_case = {option.lower(): option for option in known}
    if nearest := difflib.get_close_matches(name.lower(), by_lower_case, n=1, cutoff=0.7):
        return f"Did you mean '{by_lower_case[nearest[0]]}'?"
    if not by_lower_case:
        return "There are none to choose from."
    return f"Choose from: {', '.join(by_lower_case.values())}."
