"""A ground robot with wheels, a gyro and gated fixes, on a path that its model does not share."""

import numpy as np
from support import SECOND

from observer_nodes import Estimator

SETTINGS = {
    "model": {"type": "ground_robot", "dimensions": 2},
    "sensors": {
        "wheels": {"type": "nav_msgs/msg/Odometry", "std": [0.03, 0.03, 0.05]},
        "imu": {"type": "sensor_msgs/msg/Imu", "std": 0.01},
        "fix": {"measurement": {"type": "pose", "use": ["x", "y"]}, "std": 0.2},
    },
}


def place(t):
    """A circle of 10 m, at 1 m/s."""
    return np.column_stack([10 * np.sin(t / 10), 10 - 10 * np.cos(t / 10)])


class Drive:
    """`spoil(t, channel, values)` returns the time and the values that are sent instead, or None."""

    def __init__(self, observer, spoil=lambda t, channel, values: (t, values), seconds=120, overrides=None):
        self.estimator = Estimator({**SETTINGS, "observer": observer, **(overrides or {})})
        random, self.estimates = np.random.default_rng(0), []
        for step in range(50 * seconds):
            t = step / 50
            true = {"imu": [0.1]} | {"wheels": [1.0, 0.0, 0.1]} if step % 2 else {"imu": [0.1]}
            for channel, values in (true | ({"fix": place(t)[0]} if step % 25 == 0 else {})).items():
                if sent := spoil(t, channel, random.normal(values, SETTINGS["sensors"][channel]["std"])):
                    self.estimates += self.estimator.add(round(sent[0] * SECOND), channel, sent[1])
        self.rows = rows = np.frombuffer(b"".join(map(bytes, self.estimates)), self.estimates[0].record.dtype)
        self.times = rows["stamp"] / SECOND
        self.errors = np.abs(rows["x"][:, :2] - place(self.times))

    @property
    def misleading(self):
        outside = (self.errors > 3 * np.sqrt(self.rows["P"][:, [0, 1], [0, 1]])).any(axis=1)
        return np.mean(outside & (self.rows["status"] == 1))

    def at(self, t):
        return self.estimates[np.searchsorted(self.times, t)]

    def faults_at(self, t):
        return {channel: list(faults) for channel, faults in self.at(t).faults.items()}
