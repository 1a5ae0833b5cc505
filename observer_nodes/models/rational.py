"""The two examples of Diop, Fromion and Grizzle, A resettable Kalman filter based on numerical differentiation."""

from observer_nodes.symbolic.model import Model


def squared_rate() -> Model:
    """System (4) of the resettable paper. Only the input can show the sign of x2."""
    model = Model("squared_rate")
    x1, x2 = model.states("x1 x2", std=5.0)
    model.dynamics({x1: -(x2**2), x2: model.input("u")})
    model.measurement("output", x1)
    return model


def quadratic_chain() -> Model:
    """System (6) of the resettable paper: three integrators with a quadratic feedback."""
    model = Model("quadratic_chain")
    x1, x2, x3 = model.states("x1 x2 x3", std=5.0)
    u = model.input("u")
    model.dynamics({x1: x2 + u, x2: x3, x3: -(x1**2) + u})
    model.measurement("output", x1)
    return model


MODELS = {"squared_rate": squared_rate, "quadratic_chain": quadratic_chain}
