"""Bodies that carry an IMU. The world's z points up, and the body's origin is the IMU.

Each noise is a density, as data sheets give it: `gyro` in rad/s/√Hz and `accelerometer` in m/s²/√Hz.
"""

import sympy as sp

from observer_nodes.errors import ModelError
from observer_nodes.messages.motion import READINGS, VIBRATION
from observer_nodes.symbolic.model import Model

_SWAY_TIME = 10.0  # s


def inertial(vibration: bool = False) -> Model:
    """Position, velocity, attitude and an IMU's biases, driven by the input `imu`.

    With `vibration`, the noise grows with the shaking that the IMU's own readings show.
    """
    model = Model("inertial")
    position = model.states("x y z", std=100.0)
    velocity = model.states("vx vy vz", std=10.0)
    force, rate, force_noise, rate_noise = _read_imu(model, vibration)
    R = model.rotation(up=force)
    force_bias = sp.Matrix(model.states("ax_bias ay_bias az_bias", std=0.2, noise=1e-3, nuisance=True))
    rate_bias = sp.Matrix(model.states("wx_bias wy_bias wz_bias", std=0.01, noise=1e-4, nuisance=True))
    gravity = sp.Matrix([0, 0, -model.parameter("gravity", 9.80665)])

    model.dynamics(dict(zip(position, velocity, strict=True)))
    model.dynamics(dict(zip(velocity, R * (force - force_bias) + gravity, strict=True)))
    model.dynamics({R: rate - rate_bias})
    model.dynamics(dict.fromkeys([*force_bias, *rate_bias], 0))
    model.white_noise(velocity, force_noise)
    model.white_noise(R, rate_noise)
    return model


def attitude(vibration: bool = False) -> Model:
    """Attitude and a gyro's biases, driven by the input `imu`.

    The states `sway_x` and `sway_y` are the recent change of horizontal velocity. A wrong tilt makes them grow
    steadily, and motion to and fro does not. The measurement `gravity` holds them near zero.
    """
    model = Model("attitude")
    force, rate, force_noise, rate_noise = _read_imu(model, vibration)
    R = model.rotation(up=force)
    rate_bias = sp.Matrix(model.states("wx_bias wy_bias wz_bias", std=0.01, noise=1e-4, nuisance=True))
    sway = sp.Matrix(model.states("sway_x sway_y", nuisance=True))

    model.dynamics({R: rate - rate_bias})
    model.dynamics(dict.fromkeys(rate_bias, 0))
    model.dynamics(dict(zip(sway, (R * force)[:2, :] - sway / _SWAY_TIME, strict=True)))
    model.white_noise(sway, force_noise)
    model.white_noise(R, rate_noise)
    return model


def _read_imu(model: Model, vibration: bool) -> tuple[sp.Matrix, sp.Matrix, list[sp.Expr], list[sp.Expr]]:
    """Return the specific force, the angular velocity, and the noises of each.

    The noises `_scale` stand for errors of scale and alignment, which grow with the reading.
    """
    if not isinstance(vibration, bool):
        raise ModelError(f"model.vibration = {vibration!r}: expected true or false.")
    paths = [*READINGS, *VIBRATION * vibration]
    readings = model.input("imu", len(paths), fields={"sensor_msgs/msg/Imu": paths})
    force, rate = readings[:3, :], readings[3:6, :]
    force_noise = [model.noise("accelerometer", 0.02)]
    rate_noise = [model.noise("gyro", 1e-3), model.noise("gyro_scale", 1e-3) * sp.sqrt(rate.dot(rate))]
    if vibration:
        force_noise.append(model.noise("accelerometer_vibration", 1.0) * readings[6])
        rate_noise.append(model.noise("gyro_vibration", 0.3) * readings[7])
    return force, rate, force_noise, rate_noise


MODELS = {"inertial": inertial, "attitude": attitude}
