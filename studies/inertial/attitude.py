"""The BROAD trials by their authors' metric, with VQF run beside `config/attitude.yaml`."""

import tempfile
from pathlib import Path

import numpy as np
import scipy.io

from observer_nodes import Estimator, load_settings
from observer_nodes.numerics.rotations import quaternions
from observer_nodes.problem import Problem
from studies.data import DATA
from studies.scoring import ROOT, read_samples


def load(path: Path) -> dict:
    """Return a trial, with the `period` and `times` of its samples added."""
    trial = scipy.io.loadmat(path, squeeze_me=True)
    period = 1 / float(trial["sampling_rate"])
    return {**trial, "period": period, "times": 1000 + period * np.arange(len(trial["imu_gyr"]))}


def latest(trial: dict, seconds: np.ndarray) -> np.ndarray:
    """Return, for each sample of the trial, the index of the last estimate that is not after it."""
    return (np.searchsorted(seconds, trial["times"] + 0.1 * trial["period"]) - 1).clip(0)


def write_log(folder: Path, trial: dict) -> Path:
    topics = {
        "imu": {"linear_acceleration": trial["imu_acc"], "angular_velocity": trial["imu_gyr"]},
        "mag": {"magnetic_field": 1e-6 * trial["imu_mag"]},  # from µT
    }
    for topic, vectors in topics.items():
        header = "stamp" + "".join(f",{name}.x,{name}.y,{name}.z" for name in vectors)
        np.savetxt(
            folder / f"{topic}.csv",
            np.hstack([trial["times"][:, None], *vectors.values()]),
            "%.10g",
            ",",
            header=header,
            comments="",
        )
    return folder


def total_error(trial: dict, rotations: np.ndarray) -> float:
    """Return the RMS angle in degrees from the optical truth while it moves. Quaternions have w first."""
    truth = trial["opt_quat"] / np.linalg.norm(trial["opt_quat"], axis=1, keepdims=True)
    angles = 2 * np.arccos(np.abs(np.sum(truth * rotations, axis=1)).clip(max=1))
    return float(np.degrees(np.sqrt(np.nanmean(angles[trial["movement"] != 0] ** 2))))


def errors(path: Path) -> tuple[float, float]:
    """Return our error and VQF's."""
    from vqf import VQF

    trial, problem = load(path), Problem(load_settings(ROOT / "config" / "attitude.yaml"))
    with tempfile.TemporaryDirectory() as folder:
        rows = Estimator(problem).add_batch(*read_samples(problem, write_log(Path(folder), trial)))
    ours = np.roll(quaternions(rows["x"][latest(trial, rows["stamp"] * 1e-9), :3]), 1, axis=1)
    readings = (np.ascontiguousarray(trial[name], float) for name in ("imu_gyr", "imu_acc", "imu_mag"))
    return total_error(trial, ours), total_error(trial, VQF(trial["period"]).updateBatch(*readings)["quat9D"])


def main() -> None:
    trials = sorted(DATA.glob("broad/*.mat"))
    print("| trial |", *(f"{trial.name[:2]} |" for trial in trials), "mean |\n" + "|---" * (len(trials) + 2) + "|")
    for name, row in zip(("`attitude`", "VQF"), np.transpose([errors(trial) for trial in trials]), strict=True):
        print(f"| {name} |", *(f"{value:.2f} |" for value in (*row, row.mean())))
