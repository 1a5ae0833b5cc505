"""What a robot's odometry, IMU and pose fixes read.

Each takes `use`, the names of the values to fuse, in the sensor's own axes as its message has them.
`offset` (metres) and `rotation` (roll, pitch, yaw) are its pose on the body, as in a URDF joint.
"""

import itertools
import math
from collections.abc import Mapping, Sequence

import sympy as sp

from observer_nodes.errors import ModelError, suggest
from observer_nodes.messages.fields import LOCAL_AXES, POSE_PARTS, orientation_fields
from observer_nodes.models.frames import (
    ATTITUDE,
    attitude,
    body_vector,
    body_velocity,
    column,
    lever_arm,
    mounting,
    spin,
)
from observer_nodes.symbolic.description import POSITION
from observer_nodes.symbolic.measurement import Fields, Measurement
from observer_nodes.symbolic.model import Model

_STEEPEST_MOUNT = math.radians(80)  # of pitch: at 90° a sensor's roll and yaw cannot be told apart
_TWISTS = {
    "geometry_msgs/msg/Twist": "",
    "geometry_msgs/msg/TwistStamped": "twist.",
    "geometry_msgs/msg/TwistWithCovarianceStamped": "twist.twist.",
    "nav_msgs/msg/Odometry": "twist.twist.",
}
_IMU_PARTS = {"w": "angular_velocity", "a": "linear_acceleration"}
_IMU_BIASES = {"w": {"std": 0.02, "noise": 1e-4}, "a": {"std": 0.2, "noise": 1e-3}}


def pose(
    model: Model, use: Sequence[str] = (), offset: Sequence[float] = (), rotation: Sequence[float] = ()
) -> Measurement:
    """A pose fix: x, y, z, roll, pitch, yaw. By default those that the model has.

    If the model's attitude is a rotation, the three angles together are compared as one.
    """
    position = column(model, POSITION) + attitude(model) * lever_arm(model, offset)
    asked = list(use or [name for name in (*POSITION, *ATTITUDE) if name in model])
    is_whole = model.attitude is not None and asked[-3:] == list(ATTITUDE)
    angles = _euler_angles(model, sp.eye(3) if is_whole else mounting(rotation))
    offered = {**_by_axis("", position), **angles}
    names = _choose(model, offered, use or [name for name in offered if name in model], "pose")
    fields = {kind: [f"{parts[name in ATTITUDE]}.{name}" for name in names] for kind, parts in POSE_PARTS.items()}
    if not set(names) & set(ATTITUDE):
        fields["sensor_msgs/msg/NavSatFix"] = [LOCAL_AXES[POSITION.index(name)] for name in names]
    if not is_whole:
        return _measurement(offered, names, fields)
    values = [*(offered[name] for name in names[:-3]), attitude(model) * mounting(rotation)]
    return Measurement(values, fields=fields if len(names) > 3 else orientation_fields())


def twist(
    model: Model,
    use: Sequence[str] = (),
    offset: Sequence[float] = (),
    rotation: Sequence[float] = (),
    scale: bool | str = False,
) -> Measurement:
    """Wheel or visual odometry: vx, vy, vz, wx, wy, wz. By default the velocity and the turn rate.

    `scale` adds the state `wheel_scale`, or one of that name: the speed that it reads over the true one.
    """
    mount, rates = mounting(rotation), spin(model)
    velocity = body_velocity(model) + rates.cross(lever_arm(model, offset))
    offered = {**_by_axis("v", mount.T * velocity), **_by_axis("w", mount.T * rates)}
    up = _upward_axis(mount)
    usual = [*(f"v{axis}" for axis in "xyz" if axis != up or "z" in model), f"w{up}"]
    names = _choose(model, offered, use or usual, "twist")
    factor = wheel_scale(model, scale)
    offered = {name: factor * value if name[0] == "v" else value for name, value in offered.items()}
    return _measurement(offered, names, twist_fields(names))


def wheel_scale(model: Model, scale: bool | str) -> sp.Expr:
    """Wear, pressure and load change a tyre's radius by a few per cent."""
    name = scale if isinstance(scale, str) else "wheel_scale"
    return model.unknown(name, initial=1.0, std=0.03, noise=1e-4, nuisance=True) if scale else sp.S.One


def imu(
    model: Model,
    use: Sequence[str] = (),
    offset: Sequence[float] = (),
    rotation: Sequence[float] = (),
    bias: Sequence[str] = (),
    gravity: float = 9.80665,
) -> Measurement:
    """An IMU: roll, pitch, yaw, wx, wy, wz, ax, ay, az. By default the turn rate, in 3-D tilt and all rates.

    Each value in `bias` gets a state, such as `wz_bias`; that of `yaw` frees the IMU's north from the world's.
    `gravity` is 0 for a driver that removes it. The offset's part from angular acceleration counts as noise.
    """
    if type(gravity) not in (int, float):
        raise ModelError(f"gravity = {gravity!r}: expected a number in m/s².")
    mount, rates = mounting(rotation), spin(model)
    centripetal = rates.cross(body_velocity(model) + rates.cross(lever_arm(model, offset)))
    force = body_vector(model, "a") + centripetal + attitude(model).T * sp.Matrix([0, 0, gravity])
    offered = {**_euler_angles(model, mount), **_by_axis("w", mount.T * rates), **_by_axis("a", mount.T * force)}
    usual = ["roll", "pitch", "wx", "wy", "wz"] if "roll" in model else [f"w{_upward_axis(mount)}"]
    names = _choose(model, offered, use or [name for name in usual if name in offered], "imu")
    if "body_ax" not in model and {"ax", "ay", "az"} & set(names):
        raise ModelError("An accelerometer needs the state body_ax. Set model.acceleration: true.")

    for name in names_among(bias, names, "bias"):
        numbered = (f"{name}_bias_{number}" for number in itertools.count(2))  # each IMU has its own
        state = next(state for state in itertools.chain([f"{name}_bias"], numbered) if state not in model)
        details = {"angle": True, "std": math.pi if name == "yaw" else 0.05}
        offered[name] += model.unknown(state, **(details if name in ATTITUDE else _IMU_BIASES[name[0]]))
    paths = [f"orientation.{name}" if name in ATTITUDE else f"{_IMU_PARTS[name[0]]}.{name[1]}" for name in names]
    return _measurement(offered, names, {"sensor_msgs/msg/Imu": paths})


def twist_fields(names: Sequence[str]) -> Fields:
    """Return the paths of values such as "vx" and "wz" in each type of message that has a twist."""
    paths = [f"{'linear' if name[0] == 'v' else 'angular'}.{name[1]}" for name in names]
    return {kind: [parent + path for path in paths] for kind, parent in _TWISTS.items()}


def _upward_axis(mount: sp.Matrix) -> str:
    return max(zip("xyz", mount[2, :], strict=True), key=lambda item: abs(item[1]))[0]


def _by_axis(prefix: str, vector: sp.Matrix) -> dict[str, sp.Expr]:
    return {prefix + axis: value for axis, value in zip("xyz", vector, strict=True)}


def _euler_angles(model: Model, mount: sp.Matrix) -> dict[str, sp.Expr]:
    """Return the roll, pitch and yaw of the sensor in the world, or none if it stands on end."""
    if mount == sp.eye(3):
        return dict(zip(ATTITUDE, column(model, ATTITUDE), strict=True))
    if abs(mount[2, 0]) > math.sin(_STEEPEST_MOUNT):
        return {}
    R = attitude(model) * mount
    return {"roll": sp.atan2(R[2, 1], R[2, 2]), "pitch": -sp.asin(R[2, 0]), "yaw": sp.atan2(R[1, 0], R[0, 0])}


def names_among(given: Sequence[str], known: Sequence[str], option: str) -> list[str]:
    names = list(given) if isinstance(given, list | tuple) else [given]
    for name in names:
        if name not in known:
            raise ModelError(f"{option} = {given!r}: {name!r} is not on offer. {suggest(str(name), known)}")
        if names.count(name) > 1:
            raise ModelError(f"{option} = {given!r}: '{name}' is there twice. Keep one.")
    return names  # type: ignore[return-value]


def _choose(model: Model, offered: Mapping[str, sp.Expr], use: Sequence[str], kind: str) -> list[str]:
    names = names_among(use, list(dict.fromkeys([*offered, *(ATTITUDE if kind != "twist" else ())])), "use")
    for name in names:
        if name not in offered:
            raise ModelError(
                f"With its x axis near vertical, a sensor's '{name}' is singular. Leave the angles out of `use`."
            )
        if not offered[name].free_symbols:
            raise ModelError(
                f"'{name}' depends on no state of '{model.name}'. Leave it out of `use`, or take a model that "
                "has it: ground_robot has body velocities, and with `dimensions: 3` height and tilt."
            )
    return names


def _measurement(offered: Mapping[str, sp.Expr], names: Sequence[str], fields: Fields) -> Measurement:
    angles = [index for index, name in enumerate(names) if name in ATTITUDE]
    return Measurement([offered[name] for name in names], angles=angles, fields=fields)


MEASUREMENTS = {"pose": pose, "twist": twist, "imu": imu}
