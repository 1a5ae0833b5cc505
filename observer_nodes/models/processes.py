"""Process plants. All quantities are in SI units."""

import sympy as sp

from observer_nodes.symbolic.model import Model

_FILM = 1e-4  # m; below this depth the outflow is laminar, which keeps its slope finite


def two_tanks() -> Model:
    """A `pump` fills a tank that drains into a second, whose `level` is measured. The constants are unknown."""
    model = Model("two_tanks")
    upper = model.state("upper", initial=0.2, std=0.02, noise=1e-4, low=0.0)
    lower = model.state("lower", initial=0.2, std=0.02, noise=1e-4, low=0.0)
    between = model.unknown("upper_outlet", initial=0.03, std=0.006, low=0.005)  # √m/s
    out = model.unknown("lower_outlet", initial=0.03, std=0.006, low=0.005)
    inflow = model.unknown("pump_gain", initial=0.04, std=0.008, low=0.005) * model.input("pump")  # m/s
    first, second = (depth / sp.sqrt(sp.Abs(depth) + _FILM) for depth in (upper, lower))
    model.dynamics({upper: inflow - between * first, lower: between * first - out * second})
    model.measurement("level", lower)
    return model


MODELS = {"two_tanks": two_tanks}
