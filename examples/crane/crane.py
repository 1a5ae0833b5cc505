"""A load swings from a crane's trolley on a rope of unknown length. A camera on the trolley sees its offset."""

import sympy as sp

from observer_nodes import Model


def crane():
    model = Model("crane")
    swing = model.state("swing", angle=True, std=0.3)
    swing_rate = model.state("swing_rate", std=0.5, noise=0.002)
    log_length = model.unknown("log_length", initial=1.5, std=1.0)  # a logarithm keeps the length positive
    push = model.input("push")  # the trolley's acceleration
    gravity = model.parameter("gravity", 9.81)

    length = sp.exp(log_length)
    model.dynamics({swing: swing_rate, swing_rate: -(gravity * sp.sin(swing) + push * sp.cos(swing)) / length})
    model.measurement("camera", length * sp.sin(swing))
    return model
