"""What aids an inertial model. Most also serve any other model that has the states which they read.

`offset` (metres) and `rotation` (roll, pitch, yaw) are the sensor's pose on the body, as in a URDF joint.
"""

import math
from collections.abc import Sequence
from typing import Any

import sympy as sp

from observer_nodes.errors import ModelError
from observer_nodes.messages.fields import LOCAL_AXES, PRESSURE_ALTITUDE, ZERO
from observer_nodes.messages.motion import AT_REST, MEAN_RATES
from observer_nodes.models.frames import attitude, body_velocity, column, lever_arm, mounting, sensor_position, spin
from observer_nodes.models.robot_sensors import twist_fields, wheel_scale
from observer_nodes.symbolic.measurement import Measurement
from observer_nodes.symbolic.model import Model

_IMU = "sensor_msgs/msg/Imu"
_VELOCITY = ("vx", "vy", "vz")
_STEEPEST = 0.3  # the cosine of the tilt beyond which a downward beam is not modelled


def gnss(model: Model, offset: Sequence[float] = ()) -> Measurement:
    """A satellite fix: east, north and, for a model with z, up. `offset` is the antenna's."""
    place = sensor_position(model, offset)
    return Measurement(place, fields={"sensor_msgs/msg/NavSatFix": LOCAL_AXES[: len(place)]})


def velocity(model: Model, offset: Sequence[float] = ()) -> Measurement:
    """The velocity in the world's axes, as a GNSS receiver gives it."""
    R, names = attitude(model), _VELOCITY[: len(model.position)]
    own = column(model, _VELOCITY) if "vx" in model else R * body_velocity(model)
    values = (own + R * spin(model).cross(lever_arm(model, offset)))[: len(names), :]
    return Measurement(values, fields=twist_fields(names))


def barometer(model: Model, offset: Sequence[float] = ()) -> Measurement:
    """The altitude that a pressure means in the standard atmosphere, in metres.

    The state `barometer_offset` is that altitude at z = 0. It wanders with the weather.
    """
    _require(model, "barometer", "z")
    level = model.unknown("barometer_offset", std=1000.0, noise=0.02, nuisance=True)
    return Measurement(
        sensor_position(model, offset)[-1] + level, fields={"sensor_msgs/msg/FluidPressure": [PRESSURE_ALTITUDE]}
    )


def downward_range(model: Model, offset: Sequence[float] = (), ground: float | bool = 0.0) -> Measurement:
    """The distance along the body's −z to level ground at the height `ground`. True estimates that height."""
    _require(model, "downward_range", "z")
    if ground is not True and type(ground) not in (int, float):
        raise ModelError(f"ground = {ground!r}: expected its height, or true to estimate that.")
    floor = model.unknown("ground", std=100.0, nuisance=True) if ground is True else ground
    return Measurement((sensor_position(model, offset)[-1] - floor) / sp.Max(attitude(model)[2, 2], _STEEPEST))


def magnetometer(
    model: Model, rotation: Sequence[float] = (), declination: float | bool = 0.0, bias: bool = False
) -> Measurement:
    """The magnetic field in tesla, assumed to be the Earth's. Its parts `field_north` and `field_up` are states.

    `declination` is the angle from the world's y axis eastward to magnetic north. True estimates it, from the
    heading that fixes give. `bias` adds states for the field of magnets on the body.
    """
    _require(model, "magnetometer", "roll", "pitch", "yaw")
    if declination is True:
        declination = model.unknown("declination", std=0.2, nuisance=True)
    elif type(declination) not in (int, float) or not abs(declination) <= math.pi:
        raise ModelError(f"declination = {declination!r}: expected an angle in radians, or true to estimate it.")
    north = model.unknown("field_north", initial=25e-6, std=12e-6, noise=2e-8, low=1e-6, nuisance=True)
    up = model.unknown("field_up", std=50e-6, noise=2e-8, nuisance=True)
    field = sp.Matrix([north * sp.sin(declination), north * sp.cos(declination), up])
    values = (attitude(model) * mounting(rotation)).T * field
    if bias:
        values += sp.Matrix([model.unknown(f"m{axis}_bias", std=5e-7, noise=1e-8, nuisance=True) for axis in "xyz"])
    fields = {"sensor_msgs/msg/MagneticField": [f"magnetic_field.{axis}" for axis in "xyz"]}
    return Measurement(values, fields=fields, assumed=0.5)


def gravity(model: Model) -> Measurement:
    """For `attitude`: the assumption that the body does not keep accelerating one way. Bind it to the IMU's topic.

    Its `std` is the usual speed of the body's motion to and fro.
    """
    _require(model, "gravity", "sway_x", "sway_y")
    return Measurement([model["sway_x"], model["sway_y"]], fields={_IMU: [ZERO, ZERO]}, assumed=0.3)


def rest(model: Model) -> Measurement:
    """While the IMU shows rest, the velocity is zero and the gyro reads its bias. Bind it to the IMU's topic.

    A steady speed looks the same, so it counts only where the estimate already makes rest likely.
    Its values are the model's velocities, if it has them, and then the three rates.
    """
    _require(model, "rest", "wx_bias", "wy_bias", "wz_bias")
    still = [model[name] for name in _VELOCITY if name in model]
    values = [*still, *(model[f"w{axis}_bias"] for axis in "xyz")]
    return Measurement(values, fields={_IMU: [*[ZERO] * len(still), *MEAN_RATES]}, assumed=0.5, when=AT_REST)


def wheel_speed(
    model: Model,
    offset: Sequence[float] = (),
    rotation: Sequence[float] = (),
    askew: bool = False,
    scale: bool | str = False,
) -> Measurement:
    """The forward speed at the axle that does not steer, then zeros for the speeds sideways and upward.

    `askew` adds the states `axle_pitch` and `axle_yaw`, for an IMU that is mounted some degrees off. `scale` adds
    `wheel_scale`, or a state of that name: the speed that it reads over the true one.
    """
    fields = {kind: [*paths, ZERO, ZERO] for kind, paths in twist_fields(["vx"]).items()}
    fields |= {f"std_msgs/msg/{kind}": ["data", ZERO, ZERO] for kind in ("Float32", "Float64")}
    forward, *across = _axle_velocity(model, "wheel_speed", offset, rotation, askew)
    return Measurement([wheel_scale(model, scale) * forward, *across], fields=fields)


def no_slip(
    model: Model, offset: Sequence[float] = (), rotation: Sequence[float] = (), askew: bool = False
) -> Measurement:
    """As `wheel_speed`, for a vehicle that does not report its speed. Bind it to the IMU's topic."""
    values = _axle_velocity(model, "no_slip", offset, rotation, askew)
    return Measurement(values[1:, :], fields={_IMU: [ZERO, ZERO]}, assumed=0.5)


def _axle_velocity(model: Model, kind: str, offset: Any, rotation: Any, askew: bool) -> sp.Matrix:
    _require(model, kind, "z", "roll", "pitch", "yaw")
    values = mounting(rotation).T * (body_velocity(model) + spin(model).cross(lever_arm(model, offset)))
    if askew:
        pitch, yaw = (model.unknown(f"axle_{angle}", std=0.1, nuisance=True) for angle in ("pitch", "yaw"))
        values -= sp.Matrix([0, pitch, yaw]).cross(values)
    return values


def _require(model: Model, kind: str, *states: str) -> None:
    if missing := [name for name in states if name not in model]:
        raise ModelError(
            f"The measurement '{kind}' needs the state {missing[0]}, and model '{model.name}' has none. "
            f"The built-in model '{'attitude' if kind == 'gravity' else 'inertial'}' has it."
        )


MEASUREMENTS = {
    function.__name__: function
    for function in (gnss, velocity, barometer, downward_range, magnetometer, gravity, rest, wheel_speed, no_slip)
}
