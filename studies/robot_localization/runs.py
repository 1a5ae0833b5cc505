"""Run a situation through either filter, and score it."""

import subprocess
from pathlib import Path
from typing import NamedTuple

import numpy as np
import yaml

from observer_nodes import Estimator, Status
from observer_nodes.logs import SampleStream, open_log
from observer_nodes.problem import Problem
from observer_nodes.settings import Settings
from observer_nodes.tuning.robot_localization.convert import convert
from observer_nodes.tuning.robot_localization.parameters import read_filters
from studies.robot_localization.drive import DATUM, METRES, START, Drive

_SETTLE = 5.0  # s after the first fix, or the start


class Track(NamedTuple):
    """`places` are east and north of the drive's datum where there are fixes, and else the filter's x, y and z."""

    t: np.ndarray
    places: np.ndarray

    def errors(self, drive: Drive) -> np.ndarray:
        first = min((stamp for stamp, topic, _ in drive.messages if topic == "gps/fix"), default=START * 1e9)
        kept = self.t >= first * 1e-9 - START + _SETTLE
        true = np.column_stack([np.interp(self.t, drive.t, axis) for axis in drive.position.T])
        return np.linalg.norm(self.places - true[:, : self.places.shape[1]], axis=1)[kept]

    def rmse(self, drive: Drive) -> float:
        return float(np.sqrt(np.mean(self.errors(drive) ** 2)))


def write_file(nodes: dict, folder: Path) -> Path:
    (path := folder / "ekf.yaml").write_text(
        yaml.safe_dump({name: {"ros__parameters": values} for name, values in nodes.items()})
    )
    return path


class Ours:
    """The estimates that the node would publish."""

    def __init__(self, file: Path, bag: Path) -> None:
        filters, navsat = read_filters(file)
        problem = Problem(Settings.from_values(convert(filters[0], navsat).values))
        estimator, period = Estimator(problem), round(1e9 / problem.settings.node.rate)
        with open_log([bag]) as log:
            stream = SampleStream(log, problem.topic_bindings(), None, list(problem.settings.channels), quiet=True)
            rows = np.concatenate([*estimator.add_and_forecast(*stream.read_all(), period)])
        self.rows, self.plane = rows[rows["sensor"] < 0], stream.frames.earth
        self.state = dict(zip(estimator.names, self.rows["x"].T, strict=True))
        self.t, self.tracking = self.rows["stamp"] * 1e-9 - START, np.mean(self.rows["status"] == Status.TRACKING)
        self.position = np.column_stack([self.state[axis] for axis in "xyz" if axis in self.state])

    @property
    def track(self) -> Track:
        if not self.plane:
            return Track(self.t, self.position)
        return _on_earth(self.t, np.array([self.plane.geodetic(x, y, 0.0)[:2] for x, y in self.position[:, :2]]))


def theirs(program: str, file: Path, bag: Path, size: int) -> Track:
    subprocess.run([program, file, bag, file.parent], check=True)
    if len(fixes := _table(file.parent / "fix.csv")):
        return _on_earth(fixes[:, 0] - START, fixes[:, 1:])
    poses = _table(file.parent / "odometry.csv")
    return Track(poses[:, 0] - START, poses[:, 1 : 1 + size])


def _table(path: Path) -> np.ndarray:
    return np.array([line.split(",") for line in path.read_text().splitlines()[1:]], float)


def _on_earth(t: np.ndarray, degrees: np.ndarray) -> Track:
    return Track(t, (degrees - DATUM[:2])[:, ::-1] * METRES)
