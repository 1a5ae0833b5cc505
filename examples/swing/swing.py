import sympy as sp

from observer_nodes import Model

model = Model("swing")
angle = model.state("angle", angle=True, std=0.3)
rate = model.state("rate", std=0.5, noise=0.002)
length = model.unknown("length", initial=3.0, std=5.0, low=0.5)
model.dynamics({angle: rate, rate: -9.81 / length * sp.sin(angle)})
model.measurement("camera", length * sp.sin(angle))
