"""A point on a line whose velocity wanders, drawn exactly and without the package's simulator."""

import numpy as np

from observer_nodes.cli import main

STD, DENSITY, PERIOD = 0.2, 0.5, 0.1
TRANSITION = np.array([[1.0, PERIOD], [0.0, 1.0]])
SPREAD = np.array([[PERIOD**3 / 3, PERIOD**2 / 2], [PERIOD**2 / 2, PERIOD]])  # of a step, per squared density
SETTINGS = """/**:
  ros__parameters:
    model: {type: constant_velocity, dimensions: 1}
    observer: {type: ekf}
    sensors:
      fix: {fields: [value], measurement: position, std: 0.2}
    simulation: {duration: 10.0, rate: 10.0, truth_std: {x: 5.0}, tolerance: 0.6}
"""


def wander(count, seed=0, outliers=0.0):
    """Return the times, the true positions and the readings."""
    random = np.random.default_rng(seed)
    kicks = DENSITY * random.standard_normal((count, 2)) @ np.linalg.cholesky(SPREAD).T
    velocity = np.cumsum(kicks[:, 1]) - kicks[:, 1]
    truth = np.cumsum(PERIOD * velocity + kicks[:, 0])
    gross = (random.random(count) < outliers) * random.choice([-30.0, 30.0], count)
    return 100 + PERIOD * np.arange(count), truth, truth + STD * random.standard_normal(count) + gross


def write_csv(path, **columns):
    path.parent.mkdir(exist_ok=True)
    np.savetxt(path, np.column_stack(list(columns.values())), "%.9f", ",", header=",".join(columns), comments="")


def write_log(folder, count=600, seed=0, outliers=0.0):
    times, truth, readings = wander(count, seed, outliers)
    write_csv(folder / "fix.csv", stamp=times, value=readings)
    write_csv(folder / "truth.csv", stamp=times, x=truth)
    return folder


def write_config(folder):
    (folder / "line.yaml").write_text(SETTINGS)
    return folder / "line.yaml"


def command(*arguments):
    return main([str(argument) for argument in arguments])
