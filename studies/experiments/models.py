"""The plants and vehicles of the study that are not built in, written as a user would write them."""

import sympy as sp

from observer_nodes import Model


def weak_pendulum():
    """Its drive can hold it only 3° from the vertical, so it must be swung."""
    model = Model("weak_pendulum")
    angle, velocity = model.state("angle", std=0.01), model.state("velocity", std=0.02, noise=0.002)
    length = model.unknown("length", initial=1.0, std=0.1, low=0.3)
    friction = model.unknown("friction", initial=0.15, std=0.05, low=0.0)
    gain = model.unknown("gain", initial=1.0, std=0.2, low=0.2)
    acceleration = -9.81 / length * sp.sin(angle) - friction * velocity + gain * model.input("torque")
    model.dynamics({angle: velocity, velocity: acceleration})
    model.measurement("encoder", angle)
    return model


def uncalibrated_robot():
    """A unicycle that ranges to a beacon at the origin. Its wheels' scales and its antenna's place are unknown."""
    model = Model("uncalibrated_robot")
    x, y = model.state("x", initial=5.0, std=2.0, noise=0.002), model.state("y", std=2.0, noise=0.002)
    yaw = model.state("yaw", angle=True, std=1.0, noise=0.002)
    speed = model.unknown("speed_scale", initial=1.0, std=0.1) * model.input("speed")
    turn = model.unknown("turn_scale", initial=1.0, std=0.1) * model.input("turn")
    ahead, left = model.unknown("arm_x", std=0.3), model.unknown("arm_y", std=0.3)
    model.dynamics({x: speed * sp.cos(yaw), y: speed * sp.sin(yaw), yaw: turn})
    east, north = x + ahead * sp.cos(yaw) - left * sp.sin(yaw), y + ahead * sp.sin(yaw) + left * sp.cos(yaw)
    model.measurement("range", sp.sqrt(east**2 + north**2 + 1.0))
    # Ranges alone would not show a turn of everything about the beacon.
    model.measurement("compass", yaw, angles=[0])
    return model


def aeroplane():
    """A fixed wing whose pose is part of the model, and which reads the range to a target on the ground."""
    model = Model("aeroplane")
    east, north = model.states("east north", std=3.0, noise=0.3)
    course = model.state("course", angle=True, std=0.05, noise=0.005)
    x, y = model.unknown("x", std=150.0), model.unknown("y", std=150.0)
    speed = model.input("speed")
    model.dynamics({east: speed * sp.cos(course), north: speed * sp.sin(course), course: model.input("turn")})
    model.measurement("pose", [east, north, course], angles=[2])
    model.measurement("range", sp.sqrt((x - east) ** 2 + (y - north) ** 2 + 50.0**2))
    return model


def three_beacons():
    model = Model("three_beacons")
    seeker = model.input("seeker", 2)
    for name in "abc":
        x, y = model.unknown(f"{name}_x", std=25.0), model.unknown(f"{name}_y", std=25.0)
        model.measurement(name, sp.sqrt((x - seeker[0]) ** 2 + (y - seeker[1]) ** 2 + 1e-12))
    return model


def radio_tag():
    """The signal strength of a tag 10 m below, of which the power and the path loss are unknown."""
    model = Model("radio_tag")
    x, y = model.states("x y", std=100.0)
    power = model.unknown("power", initial=-40.0, std=8.0, nuisance=True)
    exponent = model.unknown("exponent", initial=2.5, std=0.5, low=1.5, high=4.5, nuisance=True)
    seeker = model.input("seeker", 2)
    model.dynamics({x: 0, y: 0})
    model.measurement("rssi", power - 5 * exponent * sp.log((x - seeker[0]) ** 2 + (y - seeker[1]) ** 2 + 100, 10))
    return model
