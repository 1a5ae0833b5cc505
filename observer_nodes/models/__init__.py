"""The built-in models and measurements, written as a user would write them.

A module offers its own by name in the dictionaries `MODELS` and `MEASUREMENTS`.
"""

import importlib
import pkgutil
from collections.abc import Callable
from typing import Any, Literal


def built_in(kind: Literal["MODELS", "MEASUREMENTS"]) -> dict[str, Callable[..., Any]]:
    """Return the built-in functions of one kind by name."""
    modules = [importlib.import_module(f"{__name__}.{found.name}") for found in pkgutil.iter_modules(__path__)]
    return {name: function for module in modules for name, function in getattr(module, kind, {}).items()}
