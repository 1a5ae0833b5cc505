"""Ground robots. States that begin with `body_` are in the robot's own axes: x forward, y left, z up."""

from collections.abc import Sequence

import sympy as sp

from observer_nodes.errors import ModelError
from observer_nodes.models.frames import ATTITUDE, attitude, body_vector, column
from observer_nodes.models.robot_sensors import names_among, twist_fields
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


def ground_robot(
    dimensions: int = 2,
    acceleration: bool = False,
    still: Sequence[str] = (),
    commanded: Sequence[str] = (),
    dynamic_noise: bool = False,
) -> Model:
    """A robot's pose and body velocities, for odometry, IMUs and fixes as sensors.

    `acceleration` adds the rates of the body velocities, which an accelerometer needs. In 3 dimensions
    the attitude is singular at a pitch of ±90°.

    `still` lists velocities that are 0, such as `[vy, vz]` on wheels. Those in `commanded` follow the input
    `command`. With `dynamic_noise`, the pose's process noise grows with the speed.
    """
    if dimensions not in (2, 3) or not isinstance(acceleration, bool) or not isinstance(dynamic_noise, bool):
        raise ModelError("model.dimensions must be 2 or 3, and acceleration and dynamic_noise true or false.")
    along, about = ("xyz", "xyz") if dimensions == 3 else ("xy", "z")
    twist = [*(f"v{axis}" for axis in along), *(f"w{axis}" for axis in about)]
    twist = [name for name in twist if name not in names_among(still or (), twist, "still")]
    model, wander = Model("ground_robot"), 0.0 if dynamic_noise else 0.01
    pose = model.states(" ".join(along), std=100.0, noise=wander)
    pose += model.states(" ".join(ATTITUDE[-len(about) :]), angle=True, noise=wander)
    speeds = [model.state(f"body_{name}", noise=0.1 if acceleration and name[0] == "v" else 1.0) for name in twist]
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
        **{f"body_w{axis}": 0 for axis in about},
    }
    if names := names_among(commanded or (), twist, "commanded"):
        for name, wanted in zip(names, model.input("command", len(names), fields=twist_fields(names)), strict=True):
            rates[f"body_{name}"] += _drive(model, name, wanted)
    for state in pose if dynamic_noise else ():
        model.white_noise(state, sp.Matrix(speeds).norm() * model.noise(f"{state}_per_speed", 0.01))
    model.dynamics({model[name]: rate for name, rate in rates.items() if name in model})
    model.dynamics(dict.fromkeys(pushes, 0))
    return model


def _drive(model: Model, name: str, wanted: sp.Symbol) -> sp.Expr:
    """A velocity's rate is a gain times its error, up to a limit. Both differ between speeding up and braking."""
    speed, rates = model[f"body_{name}"], []
    for kind in ("acceleration", "deceleration"):
        gain, limit = (model.parameter(f"{name}_{kind}_{part}", 1.0, low=0.0) for part in ("gain", "limit"))
        rates.append(sp.Min(sp.Max(gain * (wanted - speed), -limit), limit))
    return sp.Piecewise((rates[0], (wanted - speed) * speed >= 0), (rates[1], True))


MODELS = {"unicycle": unicycle, "ground_robot": ground_robot}
