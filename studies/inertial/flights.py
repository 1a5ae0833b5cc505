"""Real drones: a quadrotor whose clocks differ, and a Crazyflie among UWB anchors."""

from dataclasses import replace

import numpy as np

from observer_nodes.logs import Samples
from observer_nodes.problem import Problem
from observer_nodes.simulation.workers import Workers
from observer_nodes.tuning.recording import Recording
from observer_nodes.tuning.tune import tune
from studies.data import DATA
from studies.scoring import ROOT, Run, recorded

OFFSETS = {"path_3": 0.1, "path_9": 0.45, "path_17": -0.35, "path_23": -0.65}  # by cross-correlation
KEY, POSITION = "sensors.gnss.time_offset", {"x": 1, "y": 2, "z": 3}


def with_offset(name: str) -> tuple[float, Run]:
    """Return the offset that `tune` finds, and the flight with its settings. The truth is on the fixes' clock."""
    run = recorded(
        ROOT / "config" / "gnss_inertial.yaml", DATA / "quadrotor" / name, "truth.csv", POSITION, 5.0, 0.0
    )
    settings = tune(run.problem, [Recording(name, run.samples)], patterns=[KEY], workers=Workers(jobs=1)).settings
    offset = settings.sensors["gnss"].time_offset
    return offset, replace(run, problem=Problem(settings), truth=np.add(run.truth, [offset, 0, 0, 0]))


def crazyflie(name: str) -> Run:
    return recorded(ROOT / "config" / "uwb_drone.yaml", DATA / "crazyflie" / name, "truth.csv", POSITION, 5.0, 0.02)


def with_anchors(run: Run, anchors: tuple[int, ...]) -> Run:
    names = enumerate(run.problem.settings.channels)
    kept = np.isin(
        run.samples.channels, [i for i, name in names if "range" not in name or int(name[-1]) in anchors]
    )
    return replace(run, samples=Samples(*(part[kept] for part in run.samples)))


def main() -> None:
    print("| flight | offset (s) | found (s) | RMSE (m) | `tracking` | misleading |\n" + "|---" * 6 + "|")
    for name, true in OFFSETS.items():
        offset, run = with_offset(name)
        score = run.score()
        print(
            f"| {name} | {true} | {offset:.3f} | {score.rmse:.3f} | {score.tracking:.0%} | {score.misleading:.0%} |"
        )
    runs = [crazyflie(path.parent.name) for path in sorted(DATA.glob("crazyflie/*/truth.csv"))]
    print("\n| anchors | RMSE of each flight (m) | mean | `tracking` | misleading |\n" + "|---" * 5 + "|")
    for anchors in (tuple(range(1, 9)), (1, 3), (1, 2), (1, 7), (1, 2, 3, 7)):
        scores = [with_anchors(run, anchors).score() for run in runs]
        rmse, tracking, misleading = np.mean([(s.rmse, s.tracking, s.misleading) for s in scores], axis=0)
        each = ", ".join(f"{score.rmse:.3f}" for score in scores)
        print(f"| {', '.join(map(str, anchors))} | {each} | {rmse:.3f} | {tracking:.1%} | {misleading:.1%} |")
