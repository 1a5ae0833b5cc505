"""A multicopter's ULog as it is, against the autopilot's own estimate."""

import numpy as np

from observer_nodes import load_settings
from observer_nodes.logs import open_log
from observer_nodes.logs.truth import read_truth
from observer_nodes.problem import Problem
from studies.data import DATA
from studies.scoring import ROOT, Run, Score, read_samples

LOG, TUMBLE = DATA / "px4" / "ekf_failure.ulg", 114.0  # s


def flight(states: str = "xy") -> Score:
    problem = Problem(load_settings(ROOT / "config" / "px4.yaml"))
    with open_log(LOG) as log:
        truth = read_truth(
            log, "vehicle_local_position", problem.description, list(states), others=problem.topic_bindings()
        )
    table = np.column_stack([truth.stamps * 1e-9, truth.values])
    return Run(problem, read_samples(problem, LOG), table[table[:, 0] < TUMBLE], tuple(states)).score()


def main() -> None:
    print("| states | RMS distance (m) | largest (m) | `tracking` |\n" + "|---" * 4 + "|")
    for states in ("xy", "xyz"):
        score = flight(states)
        print(f"| {', '.join(states)} | {score.rmse:.2f} | {score.distance.max():.2f} | {score.tracking:.1%} |")
