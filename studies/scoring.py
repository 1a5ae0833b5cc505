"""What the studies of trust share: recordings in memory with their truth, and the score of a run."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

from observer_nodes import Estimator, Status, load_settings
from observer_nodes.estimator.health.faults import Fault
from observer_nodes.logs import Samples, SampleStream, open_log
from observer_nodes.logs.samples import as_batch
from observer_nodes.problem import Problem
from observer_nodes.settings import Settings
from observer_nodes.simulation.faults import Faults
from studies.data import DATA

ROOT = Path(__file__).resolve().parents[1]
LASTING_TIME = 20.0  # s
GROUND_ROBOT = {
    "model": {"type": "ground_robot", "dimensions": 2},
    "sensors": {
        "wheels": {"type": "nav_msgs/msg/Odometry", "std": [0.03, 0.03, 0.05]},
        "imu": {"type": "sensor_msgs/msg/Imu", "std": 0.01},
        "fix": {"measurement": {"type": "pose", "use": ["x", "y"]}, "std": 0.2},
    },
}


@dataclass(frozen=True)
class Run:
    """`truth` has a column of seconds, then one for each of `states`. `floor` is the truth's own error."""

    problem: Problem
    samples: Samples
    truth: np.ndarray
    states: tuple[str, ...]
    settle: float = 0.0
    floor: float = 0.0

    def using(self, overrides: dict) -> "Run":
        return replace(self, problem=self.problem.retuned(self.problem.settings.updated(overrides)))

    def under(self, observer: str) -> "Run":
        """A plain EKF needs a guess where the settings have none, so it is told the start to within a metre."""
        start = dict(zip(self.states, self.truth[0, 1:].tolist(), strict=True))
        needs_guess = observer == "ekf" and "x" in start and "x" not in self.problem.settings.initial
        guess = {"initial": start, "initial_std": dict.fromkeys(start, 1.0)} if needs_guess else {}
        return self.using({"observer.type": observer, **guess})

    def with_fault(self, **fault) -> "Run":
        problem = self.using({"simulation.faults.studied": fault}).problem
        faults, names = Faults(problem, int(self.samples.stamps[0])), list(problem.settings.channels)
        stamps, channels, values = (part.copy() for part in self.samples)
        kept = np.ones(len(stamps), bool)
        for index in np.flatnonzero(channels == names.index(fault["channel"])):
            sent = faults.apply(int(stamps[index]), fault["channel"], values[index])
            kept[index] = sent is not None
            stamps[index], values[index] = sent or (0, 0.0)
        return replace(self, samples=Samples(stamps[kept], channels[kept], values[kept]))

    def score(self) -> "Score":
        return Score(self, Estimator(self.problem).add_batch(*self.samples))


class Score:
    """A row misleads if it is `tracking` while a state is over 3 deviations, plus the floor, from the truth."""

    def __init__(self, run: Run, rows: np.ndarray) -> None:
        description, times = run.problem.description, rows["stamp"] * 1e-9
        scored = (times >= max(times[0] + run.settle, run.truth[0, 0])) & (times <= run.truth[-1, 0])
        self.all_rows, self.rows, self.times = rows, rows[scored], times[scored] - run.samples.stamps[0] * 1e-9
        columns, errors = (
            [description.state_names.index(name) for name in run.states],
            np.zeros(self.rows["x"].shape),
        )
        for column, true in zip(columns, run.truth.T[1:], strict=True):
            true = np.unwrap(true) if description.states[column].angle else true
            errors[:, column] = self.rows["x"][:, column] - np.interp(times[scored], run.truth[:, 0], true)
        errors, std = description.wrapped(errors)[:, columns], np.sqrt(self.rows["P"][:, columns, columns])
        is_tracking = self.rows["status"] == Status.TRACKING
        self.distance, self.std = np.linalg.norm(errors, axis=1), float(np.median(np.linalg.norm(std, axis=1)))
        self.rmse, self.tracking = self.rmse_between(-np.inf, np.inf), float(is_tracking.mean())
        self.misleading = float((is_tracking & (np.abs(errors) > 3 * std + run.floor).any(axis=1)).mean())
        self.resets = int(rows["resets"][-1])
        self.faults = {
            (channel, fault.name.lower()): share
            for channel, bits in zip(run.problem.settings.channels, rows["faults"].T, strict=True)
            for fault in Fault
            if (share := float(np.mean(bits & fault != 0)))
        }

    def rmse_between(self, start: float, end: float) -> float:
        return float(np.sqrt(np.mean(self.distance[(self.times >= start) & (self.times < end)] ** 2)))


def read_samples(problem: Problem, log: Path, remap: dict | None = None) -> Samples:
    with open_log([log]) as opened:
        return SampleStream(opened, problem.topic_bindings(), remap, list(problem.settings.channels)).read_all()


def recorded(
    file: Path,
    log: Path,
    truth: str,
    states: dict[str, int],
    settle: float,
    floor: float,
    changes: dict | None = None,
) -> Run:
    """`states` gives each scored state's column in the file `truth`."""
    problem = Problem(load_settings(file).updated(changes or {}))
    table = np.loadtxt(log / truth, delimiter=",", skiprows=1, usecols=[0, *states.values()])
    table[:, 0] *= 1e-9 if table[0, 0] > 1e14 else 1.0
    return Run(problem, read_samples(problem, log), table, tuple(states), settle, floor)


def plant_runs(plant: str, changes: dict | None = None, file_name: str = "first.yaml") -> dict[str, Run]:
    """Every run of one of the data sets, with its settings as they are, but for `changes`."""
    first, planar = DATA / plant / file_name, {"x": 1, "y": 2}
    file, *scoring = {
        "battery": (first, "truth.csv", {"soc": 1}, 300.0, 0.002),
        "emps": (first, "truth.csv", {"velocity": 1}, 1.0, 1e-4),
        "arm": (first, "truth.csv", {"q2": 2}, 1.0, 0.0),
        "crazyflie": (first, "truth.csv", {**planar, "z": 3}, 5.0, 0.02),
        "uwb_outdoor": (ROOT / "config" / "uwb_tag.yaml", "trajectory.csv", planar, 5.0, 0.2),
        "plaza1": (ROOT / "config" / "plaza_mower.yaml", "pose.csv", planar, 0.0, 0.1),
        "city": (first, "truth.csv", {**planar, "z": 3} if file_name == "first.yaml" else planar, 0.0, 0.3),
        "skewed_ranges": (first, "truth.csv", planar, 0.0, 0.0),
    }[plant]
    logs = sorted(path.parent for path in (DATA / plant).rglob(scoring[0]))
    return {log.name: recorded(file, log, *scoring, changes) for log in logs}


def gauss_markov(random: np.random.Generator, shape: tuple[int, ...], samples: float) -> np.ndarray:
    """Return errors of unit variance that last for so many rows."""
    kept, steps = np.exp(-1 / samples), random.normal(size=shape)
    steps[1:] *= np.sqrt(1 - kept**2)
    return lfilter([1.0], [1.0, -kept], steps, axis=0)


def sensor_noise(random: np.random.Generator, shape: tuple[int, ...], rate: float, lasting: float) -> np.ndarray:
    """Return errors of unit variance at a `rate` in Hz. The share `lasting` of it lasts for `LASTING_TIME`."""
    fresh = np.sqrt(1 - lasting) * random.normal(size=shape)
    return fresh + np.sqrt(lasting) * gauss_markov(random, shape, LASTING_TIME * rate) if lasting else fresh


def ground_robot(seed: int, duration: float = 120.0, lasting: float = 0.0) -> Run:
    """A robot that stops and goes on smooth curves, which its model takes for random walks.

    Wheels come at 20 Hz, the gyro at 50 Hz and fixes at 2 Hz. Nothing is known of its pose at the start.
    """
    random, t = np.random.default_rng(seed), np.arange(round(duration * 1000)) / 1000
    phases = random.uniform(0, 2 * np.pi, 4)
    speed = np.maximum(0.8 + np.sin(0.11 * t + phases[0]), 0.0)
    turning = 0.3 * speed * (np.sin(0.23 * t + phases[1]) + 0.5 * np.sin(0.71 * t + phases[2]))
    place = np.cumsum(speed * np.exp(1j * (phases[3] + np.cumsum(turning) / 1000))) / 1000 + complex(
        *random.normal(0, 20, 2)
    )
    readings = {
        "wheels": (50, 0, np.column_stack([speed, 0 * t, turning])),
        "imu": (20, 3, turning[:, None]),
        "fix": (500, 7, np.column_stack([place.real, place.imag])),
    }
    problem, samples = Problem(Settings.from_values(GROUND_ROBOT)), []
    for index, (channel, (period, first, true)) in enumerate(readings.items()):
        noisy = true[first::period] + problem.sensor_std(index) * sensor_noise(
            random, true[first::period].shape, 1000 / period, lasting
        )
        samples += [((first + period * k) * 10**6, channel, values) for k, values in enumerate(noisy)]
    batch = as_batch(sorted(samples, key=lambda sample: sample[0]), problem.settings)
    return Run(problem, batch, np.column_stack([t, place.real, place.imag])[::10], ("x", "y"), 10.0, 0.0)
