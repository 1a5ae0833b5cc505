"""The example of Bernard, Mimmo and Marconi, On the Semi-Global Stability of an EK-Like Filter."""

from observer_nodes.symbolic.model import Model


def van_der_pol() -> Model:
    """A target in the plane that moves as a Van der Pol oscillator. It is stiff far from its cycle."""
    model = Model("van_der_pol")
    x, y = model.states("x y")
    damping = model.parameter("damping", 4.0)
    model.dynamics({x: y, y: damping * (1 - x**2) * y - x})
    return model


MODELS = {"van_der_pol": van_der_pol}
