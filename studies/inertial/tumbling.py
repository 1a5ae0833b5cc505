"""Consistency on tumbling flight, simulated with SciPy's rotations and none of the package's code.

The body loops about its y axis at 2 rad/s, so its pitch passes ±90° exactly, and then also rolls and yaws.
"""

import numpy as np
from scipy.spatial.transform import Rotation

from observer_nodes import Estimator

RATE, FIX_EVERY, DURATION, STD = 200, 40, 30, 0.1
ANTENNA, GRAVITY = np.array([0.2, 0.0, 0.1]), np.array([0.0, 0.0, 9.80665])
NOISE, WALK = np.repeat([0.02, 1e-3], 3), np.repeat([1e-3, 3e-5], 3)
PRIOR = np.repeat([1.0, 0.5, 0.05, 0.2, 0.01], 3)
SETTINGS = {
    "model": "inertial",
    "process_noise.gyro_scale": 0.0,
    "inputs.imu": {"type": "sensor_msgs/msg/Imu", "interpolation": "linear"},
    "sensors.gnss": {"type": "sensor_msgs/msg/NavSatFix", "std": STD},
    "sensors.gnss.measurement": {"type": "gnss", "offset": ANTENNA.tolist()},
}


def _attitude(t: np.ndarray) -> Rotation:
    late = np.maximum(t - 8, 0) ** 2 / (t + 1)
    return Rotation.from_euler("ZYX", np.column_stack([0.7 * late, 2 * t, np.sin(1.1 * late)]))


def flight(random: np.random.Generator) -> tuple[tuple[np.ndarray, ...], np.ndarray, Rotation]:
    """Return the samples, and at each fix the true position, velocity and biases, and the true attitude."""
    t, pace = np.arange(RATE * DURATION + 1) / RATE, np.array([0.9, 0.7, 0.5])
    swing, turned = t[:, None] * pace, _attitude(t)
    place, speed, acceleration = 4 * (1 - np.cos(swing)), 4 * pace * np.sin(swing), 4 * pace**2 * np.cos(swing)
    rate = (_attitude(t - 1e-5).inv() * _attitude(t + 1e-5)).as_rotvec() / 2e-5
    biases = random.normal(0, PRIOR[9:]) + np.cumsum(random.normal(0, WALK / RATE**0.5, (len(t), 6)), axis=0)
    imu = random.normal(np.hstack([turned.inv().apply(acceleration + GRAVITY), rate]) + biases, NOISE * RATE**0.5)
    fixed = np.arange(0, len(t), FIX_EVERY)
    fixes = random.normal(place + turned.apply(ANTENNA), STD)[fixed]
    steps = np.r_[np.arange(len(t)), fixed]
    order = np.argsort(steps, kind="stable")
    samples = (
        steps[order] * (10**9 // RATE),
        (order >= len(t)).astype(int),
        np.vstack([imu, np.tile(fixes, 2)])[order],
    )
    return samples, np.hstack([place, speed, biases])[fixed], turned[fixed]


def errors_of(rows: np.ndarray, truth: np.ndarray, attitudes: Rotation) -> np.ndarray:
    turns = (Rotation.from_euler("xyz", rows["x"][:, 6:9]) * attitudes.inv()).as_rotvec()
    return np.hstack([rows["x"][:, :6] - truth[:, :6], turns, rows["x"][:, 9:] - truth[:, 6:]])


def nees(observer: str, runs: int, has_guess: bool = True) -> np.ndarray:
    """Return the normalised estimation error squared, for each run and fix. A consistent filter's mean is 15."""
    names, found = Estimator(SETTINGS | {"observer": observer}).names, []
    for random in map(np.random.default_rng, range(runs)):
        guess = {"initial": dict(zip(names[:9], random.normal(0, PRIOR[:9]).tolist(), strict=True))}
        guess["initial_std"] = dict(zip(names, PRIOR.tolist(), strict=True))
        if not has_guess:
            guess = {"initial.yaw": random.uniform(-np.pi, np.pi)}
        samples, *truth = flight(random)
        rows = Estimator(SETTINGS | guess | {"observer": observer}).add_batch(*samples)
        errors = errors_of(rows, *truth)
        found.append(np.einsum("ki,ki->k", errors, np.linalg.solve(rows["P"], errors[..., None])[..., 0]))
    return np.array(found)


def main() -> None:
    print("| observer | start | mean NEES: first 10 s | then | fixes within the 99 % bound |\n" + "|---" * 5 + "|")
    for observer, has_guess in (("ekf", True), ("resettable", True), ("resettable", False)):
        found, start = nees(observer, 100, has_guess), "drawn from the prior" if has_guess else "no guess"
        print(
            f"| `{observer}` | {start} | {found[:, :50].mean():.1f} | {found[:, 50:].mean():.1f} | "
            f"{np.mean(found < 30.58):.1%} |"
        )
