"""Ground robots. States that begin with `body_` are in the robot's own axes: x forward, y left, z up."""

import sympy as sp

from observer_nodes.errors import ModelError
from observer_nodes.models.frames import ATTITUDE, attitude, body_vector, column
from observer_nodes.models.robot_sensors import twist_fields
from observer_nodes.symbolic.description import POSITION
from observer_nodes.symbolic.model import Model


def unicycle() -> Model:
    """A planar robot (x, y, yaw) driven by the input `odometry`: its speed and turn rate."""
    model = Model("unicycle")
    x, y = model.states("x y", std=100.0, noise=0.01)
    yaw = model.state("yaw", angle=True)
    speed, turn_rate = model.input("odometry", 2, fields=twist_fields(["vx", "wz"]))
    speed += model.noise("speed", 0.05)
    turn_rate += model.noise("turn_rate", 0.02)
    model.dynamics({x: speed * sp.cos(yaw), y: speed * sp.sin(yaw), yaw: turn_rate})
    return model


def ground_robot(dimensions: int = 2, acceleration: bool = False) -> Model:
    """A robot's pose and body velocities, for odometry, IMUs and fixes as sensors.

    `acceleration` adds the rates of the body velocities, which an accelerometer needs. In 3 dimensions
    the attitude is singular at a pitch of ±90°.
    """
    if dimensions not in (2, 3) or not isinstance(acceleration, bool):
        raise ModelError("model.dimensions must be 2 or 3, and model.acceleration true or false.")
    along, about = ("xyz", "xyz") if dimensions == 3 else ("xy", "z")
    model = Model("ground_robot")
    model.states(" ".join(along), std=100.0, noise=0.01)
    model.states(" ".join(ATTITUDE[-len(about) :]), angle=True, noise=0.01)
    model.states(" ".join(f"body_v{axis}" for axis in along), noise=0.1 if acceleration else 1.0)
    spins = model.states(" ".join(f"body_w{axis}" for axis in about), noise=1.0)
    pushes = model.states(" ".join(f"body_a{axis}" for axis in along), noise=3.0) if acceleration else ()

    roll, pitch, _ = column(model, ATTITUDE)
    wx, wy, wz = body_vector(model, "w")
    turning = wy * sp.sin(roll) + wz * sp.cos(roll)
    rates = {
        **dict(zip(POSITION, attitude(model) * body_vector(model, "v"), strict=True)),
        "roll": wx + turning * sp.sin(pitch) / sp.cos(pitch),
        "pitch": wy * sp.cos(roll) - wz * sp.sin(roll),
        "yaw": turning / sp.cos(pitch),
        **{f"body_v{axis}": rate for axis, rate in zip("xyz", body_vector(model, "a"), strict=True)},
    }
    model.dynamics({model[name]: rate for name, rate in rates.items() if name in model})
    model.dynamics(dict.fromkeys([*spins, *pushes], 0))
    return model


MODELS = {"unicycle": unicycle, "ground_robot": ground_robot}
