"""A car that stands for 5 s and then moves off along a heading of 2 rad, with an IMU at 50 Hz and fixes at 5 Hz."""

import numpy as np

HEADING, PUSH, GRAVITY = 2.0, 1.5, 9.80665


def place(time):
    return PUSH / 2 * max(time - 5, 0) ** 2 * np.array([np.cos(HEADING), np.sin(HEADING), 0])


def drive(estimator, start, end):
    for step in range(50 * start, 50 * end):
        stamp, random = step * 20_000_000, np.random.default_rng(step)
        imu = [PUSH * (step >= 250), 0, GRAVITY, 0, 0, 0] + random.normal(size=6) * np.repeat([0.02, 0.002], 3)
        estimator.add(stamp, "imu", [*imu, 0.0, 0.0])  # no vibration
        if step % 10 == 0:
            fix = place(step / 50) + random.normal(0, 0.05, 3)
            estimator.add(stamp, "gnss", [*fix, *(0.05**2 * np.eye(3)).flat])
    return estimator.estimate()
