"""Real-time nonlinear state observers for ROS 2. The public API is what `__all__` lists."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from observer_nodes import observability
    from observer_nodes.errors import InputError
    from observer_nodes.estimator import Estimate, Estimator
    from observer_nodes.numerics.records import Outcome, Status
    from observer_nodes.runs.replay import replay
    from observer_nodes.sensing.public import Planner
    from observer_nodes.settings import load_settings
    from observer_nodes.symbolic.measurement import Measurement
    from observer_nodes.symbolic.model import Model
    from observer_nodes.tuning.identifying.identify import identify

__version__ = "0.1.0"
__all__ = [
    "Estimate",
    "Estimator",
    "InputError",
    "Measurement",
    "Model",
    "Outcome",
    "Planner",
    "Status",
    "identify",
    "load_settings",
    "observability",
    "replay",
]

# Names load on first use: SymPy and numba take a good part of a second each, and few programs need both.
_HOMES = {
    "Estimate": "estimator",
    "Estimator": "estimator",
    "InputError": "errors",
    "Measurement": "symbolic.measurement",
    "Model": "symbolic.model",
    "Outcome": "numerics.records",
    "Planner": "sensing.public",
    "Status": "numerics.records",
    "identify": "tuning.identifying.identify",
    "load_settings": "settings",
    "replay": "runs.replay",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if name != "InputError":
        importlib.import_module(f"{__name__}.dependencies").check_core()
    if name == "observability":
        return importlib.import_module(f"{__name__}.{name}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
