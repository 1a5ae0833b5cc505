"""The BROAD trials by their authors' metric, with VQF run beside `config/attitude.yaml`."""

import runpy
import tempfile
from pathlib import Path

import numpy as np

from observer_nodes import Estimator, load_settings
from observer_nodes.numerics.rotations import quaternions
from observer_nodes.problem import Problem
from studies.scoring import DATA, ROOT, read_samples


def errors(trial: Path) -> tuple[float, float]:
    """Return our RMS error in degrees, and VQF's."""
    from vqf import VQF

    tools, problem = (
        runpy.run_path(str(DATA / "score_attitude.py")),
        Problem(load_settings(ROOT / "config" / "attitude.yaml")),
    )
    stamps, data = tools["load"](trial)
    readings = (np.ascontiguousarray(data[name], float) for name in ("imu_gyr", "imu_acc", "imu_mag"))
    theirs = VQF(1 / float(data["sampling_rate"])).updateBatch(*readings)["quat9D"]
    with tempfile.TemporaryDirectory() as folder:

        def score(times: np.ndarray, rotations: np.ndarray) -> float:
            path = Path(folder) / "estimates.csv"
            np.savetxt(
                path, np.column_stack([times, rotations]), "%.7f", ",", header="stamp,qx,qy,qz,qw", comments=""
            )
            return tools["score"](trial, path)

        rows = Estimator(problem).add_batch(*read_samples(problem, tools["write_log"](trial, Path(folder) / "log")))
        return score(rows["stamp"] * 1e-9, quaternions(rows["x"][:, :3])), score(stamps, np.roll(theirs, -1, 1))


def main() -> None:
    trials = sorted(DATA.glob("broad/*.mat"))
    print("| trial |", *(f"{trial.name[:2]} |" for trial in trials), "mean |\n" + "|---" * (len(trials) + 2) + "|")
    for name, row in zip(("`attitude`", "VQF"), np.transpose([errors(trial) for trial in trials]), strict=True):
        print(f"| {name} |", *(f"{value:.2f} |" for value in (*row, row.mean())))
