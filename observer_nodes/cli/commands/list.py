"""List the observers, and the built-in models and measurements."""

import argparse
import inspect
from collections.abc import Callable
from typing import Any

from observer_nodes import models, observers


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """It takes none."""


def execute(options: argparse.Namespace) -> int:
    tables = {
        "Observers (observer.type)": {name: found.summary for name, found in observers.available().items()},
        "Models (model.type)": {name: _summary(found, 0) for name, found in models.built_in("MODELS").items()},
        "Measurements (sensors.<name>.measurement.type)": {
            name: _summary(found, 1) for name, found in models.built_in("MEASUREMENTS").items()
        },
    }
    width = max(len(name) for table in tables.values() for name in table)
    for title, table in tables.items():
        print(title, *(f"  {name:{width}}  {text}" for name, text in sorted(table.items())), "", sep="\n")
    return 0


def _summary(function: Callable[..., Any], first_option: int) -> str:
    names = list(inspect.signature(function).parameters)[first_option:]
    return (function.__doc__ or "").partition("\n")[0] + (f" Options: {', '.join(names)}." if names else "")
