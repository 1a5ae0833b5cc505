"""Electric drives. All quantities are in SI units."""

import sympy as sp

from observer_nodes.symbolic.model import Model


def series_motor() -> Model:
    """A series DC motor driven by `voltage`. Its speed and unknown load torque show in the measured `current`."""
    model = Model("series_motor")
    current = model.state("current", initial=4.0, std=2.0, noise=0.002)
    speed = model.state("speed", initial=200.0, std=100.0, noise=0.02)
    load = model.state("load", initial=0.5, std=0.5, noise=0.002)
    resistance, inductance = model.parameter("resistance", 2.0), model.parameter("inductance", 0.5)
    inertia, friction = model.parameter("inertia", 0.01), model.parameter("friction", 0.002)
    flux = model.parameter("mutual_inductance", 0.05) * current  # the field winding carries the same current
    model.dynamics(
        {
            current: (model.input("voltage") - resistance * current - flux * speed) / inductance,
            speed: (flux * current - friction * speed - load) / inertia,
            load: 0,
        }
    )
    model.measurement("current", current)
    return model


def dc_motor() -> Model:
    """A permanent-magnet motor with unknown constants. `voltage` drives it; `current` and `speed` are measured."""
    model = Model("dc_motor")
    current, speed = model.state("current", std=0.1, noise=0.02), model.state("speed", noise=0.05)
    resistance = model.unknown("resistance", initial=2.0, std=0.4, low=0.2)
    flux = model.unknown("torque_constant", initial=0.05, std=0.01, low=0.005)
    inertia = model.unknown("inertia", initial=1e-3, std=2e-4, low=1e-4)
    friction = model.unknown("friction", initial=2e-4, std=1e-4, low=0.0)
    model.dynamics(
        {
            current: (model.input("voltage") - resistance * current - flux * speed)
            / model.parameter("inductance", 0.04),
            speed: (flux * current - friction * speed) / inertia,
        }
    )
    model.measurement("current", current)
    model.measurement("speed", speed)
    return model


def flexible_joint() -> Model:
    """A link that a `torque` lifts against gravity through a spring. Only the motor has an `encoder`."""
    model = Model("flexible_joint")
    motor, motor_rate = model.state("motor"), model.state("motor_rate", std=2.0)
    link, link_rate = model.state("link"), model.state("link_rate", std=2.0)
    spring = model.parameter("stiffness", 2.0) * (link - motor)
    drive = model.input("torque") - model.parameter("friction", 0.05) * motor_rate
    weight = model.parameter("gravity_torque", 0.6) * sp.sin(link)
    model.dynamics(
        {
            motor: motor_rate,
            motor_rate: (drive + spring) / model.parameter("motor_inertia", 0.04),
            link: link_rate,
            link_rate: -(spring + weight) / model.parameter("link_inertia", 0.1),
        }
    )
    model.measurement("encoder", motor)
    return model


MODELS = {"series_motor": series_motor, "dc_motor": dc_motor, "flexible_joint": flexible_joint}
