"""Bodies that carry an IMU. The world's z points up, and the body's origin is the IMU.

Each noise is a density, as data sheets give it: `gyro` in rad/s/√Hz and `accelerometer` in m/s²/√Hz.
"""

import sympy as sp

from observer_nodes.errors import ModelError
from observer_nodes.messages.motion import READINGS, VIBRATION
from observer_nodes.symbolic.model import Model

_SWAY_TIME = 10.0  # s


def inertial(vibration: bool = False, delay: bool = False) -> Model:
    """Position, velocity, attitude and an IMU's biases, driven by the input `imu`.

    With `vibration`, the noise grows with the shaking that the IMU's own readings show. `delay` adds the state
    `imu_delay`: the seconds by which the IMU's stamps are late, up to about 0.2.
    """
    model = Model("inertial")
    position = model.states("x y z", std=100.0)
    velocity = model.states("vx vy vz", std=10.0)
    force, rate, force_noise, rate_noise = _read_imu(model, vibration)
    R = model.rotation(up=force)
    force_bias = sp.Matrix(model.states("ax_bias ay_bias az_bias", std=0.2, noise=1e-3, nuisance=True))
    rate_bias = sp.Matrix(model.states("wx_bias wy_bias wz_bias", std=0.01, noise=3e-5, nuisance=True))
    gravity = sp.Matrix([0, 0, -model.parameter("gravity", 9.80665)])
    acceleration = R * (force - force_bias) + gravity
    # The velocity and the attitude are then those of a moment ago. The position is the present one.
    lag = model.unknown("imu_delay", std=0.05, noise=0.003, nuisance=True) if _is_set(delay, "delay") else 0

    model.dynamics(dict(zip(position, sp.Matrix(velocity) + lag * acceleration, strict=True)))
    model.dynamics(dict(zip(velocity, acceleration, strict=True)))
    model.dynamics({R: rate - rate_bias})
    model.dynamics(dict.fromkeys([*force_bias, *rate_bias], 0))
    model.white_noise(velocity, force_noise)
    _add_turning(model, R, rate - rate_bias, rate_noise)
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
    _add_turning(model, R, rate - rate_bias, rate_noise)
    return model


def _add_turning(model: Model, R: sp.Matrix, rate: sp.Matrix, noise: list[sp.Expr]) -> None:
    """The angular velocity is no state, so it is published as outputs."""
    model.white_noise(R, noise)
    for axis, value in zip("xyz", rate, strict=True):
        model.output(f"body_w{axis}", value + sum(noise))


def _read_imu(model: Model, vibration: bool) -> tuple[sp.Matrix, sp.Matrix, list[sp.Expr], list[sp.Expr]]:
    """Return the specific force, the angular velocity, and the noises of each.

    The noises `_scale` stand for errors of scale and alignment, which grow with the reading.
    """
    paths = [*READINGS, *VIBRATION * _is_set(vibration, "vibration")]
    readings = model.input("imu", len(paths), fields={"sensor_msgs/msg/Imu": paths})
    force, rate = readings[:3, :], readings[3:6, :]
    force_noise = [model.noise("accelerometer", 0.02)]
    rate_noise = [model.noise("gyro", 1e-3), model.noise("gyro_scale", 1.5e-3) * sp.sqrt(rate.dot(rate))]
    if vibration:
        force_noise.append(model.noise("accelerometer_vibration", 1.0) * readings[6])
        rate_noise.append(model.noise("gyro_vibration", 0.5) * readings[7])
    return force, rate, force_noise, rate_noise


def _is_set(value: bool, option: str) -> bool:
    if not isinstance(value, bool):
        raise ModelError(f"model.{option} = {value!r}: expected true or false.")
    return value


MODELS = {"inertial": inertial, "attitude": attitude}
