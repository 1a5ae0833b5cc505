"""Cars with wheels: made-up drives that each hold one trap, and a real minute on a highway."""

import runpy
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from observer_nodes import Estimator, Status, load_settings
from observer_nodes.logs import Samples
from observer_nodes.problem import Problem
from studies.data import DATA
from studies.scoring import ROOT, Run, Score, read_samples

MAKER = DATA.parent / "cases" / "inertial_car" / "make.py"
HIGHWAY, HIGHWAY_DATUM, HIGHWAY_FLOOR = DATA / "highway", [37.7209977, -122.4723053, 33.37], 0.3
SETTLE = {"fix": 3.0, "fix_phone": 10.0}  # s
STARTS = np.arange(10) * 3.0  # s


def drives() -> dict[str, dict]:
    """The arguments of the maker's `drive` for each log."""
    maker = runpy.run_path(str(MAKER))
    usual = {"speed": maker["moving_off"], "turn": maker["bends"]}
    straight = {"turn": lambda t: 0.0}
    return {
        "ordinary_gnss": usual | {"seconds": 600, "rate": 5, "white": 0.05, "lasting": 1.5, "shake": 0.15},
        "switched_off": usual | {"seconds": 100, "off": (10, 600)},
        "smooth_cruise": straight | {"seconds": 120, "speed": lambda t: 15.0},
        "creep": straight
        | {"seconds": 200, "speed": lambda t: 0.3 * np.clip((t - 30) / 20, 0, 1), "rate": 5, "white": 0.02},
        "late_imu": usual | {"seconds": 200, "rate": 5, "white": 0.02, "shake": 0.15, "imu_latency": 2.0},
        "a night off": usual | {"seconds": 100, "off": (10, 40_000)},
        "walking pace": straight | {"seconds": 120, "speed": lambda t: 1.4},
        "a smooth tunnel": straight | {"seconds": 120, "speed": maker["moving_off"], "no_fixes": (60, 85)},
        "reversing": {"seconds": 60, "speed": lambda t: -maker["moving_off"](t) / 4, "turn": maker["bends"]},
    }


def at_a_rate(run: Run) -> np.ndarray:
    return np.concatenate(
        [part[part["sensor"] < 0] for part in Estimator(run.problem).add_and_forecast(*run.samples, 10**8)]
    )


def made_up(config: str, seed: int = 1, **drive) -> tuple[Score, Score]:
    """Return the scores of the position and of the heading."""
    maker = runpy.run_path(str(MAKER))
    problem = Problem(load_settings(ROOT / "config" / f"{config}.yaml", {"node.datum": maker["DATUM"]}))
    with tempfile.TemporaryDirectory() as folder:
        maker["drive"](folder, seed=seed, **drive)
        truth = np.loadtxt(Path(folder, "truth.csv"), delimiter=",", skiprows=1)
        run = Run(problem, read_samples(problem, Path(folder)), truth[:, :3], ("x", "y"))
    rows = at_a_rate(run)
    return Score(run, rows), Score(replace(run, truth=truth[:, [0, 3]], states=("yaw",)), rows)


def highway(fix: str, start: float = 0.0, fixes_for: float = np.inf) -> tuple[Score, float, float]:
    """Return the score, the seconds until it is `tracking`, and the RMSE of the fixes alone."""
    problem = Problem(load_settings(ROOT / "config" / "gnss_wheeled.yaml", {"node.datum": HIGHWAY_DATUM}))
    samples, truth = (
        read_samples(problem, HIGHWAY, {"fix": fix}),
        np.loadtxt(HIGHWAY / "truth.csv", delimiter=",", skiprows=1),
    )
    times, is_fix = (samples.stamps - samples.stamps[0]) * 1e-9 - start, samples.channels == 1
    kept = (times >= 0) & ~(is_fix & (times > fixes_for))
    run = Run(
        problem, Samples(*(part[kept] for part in samples)), truth[:, :3], ("x", "y"), SETTLE[fix], HIGHWAY_FLOOR
    )
    score, scored = Score(run, rows := at_a_rate(run)), is_fix & (times >= SETTLE[fix])
    score.misleading = Score(replace(run, settle=0.0), rows).misleading
    true = np.column_stack(
        [np.interp(samples.stamps[scored] * 1e-9, truth[:, 0], column) for column in truth.T[1:3]]
    )
    found = 0.1 * np.argmax(score.all_rows["status"] == Status.TRACKING)
    return score, found, float(np.sqrt(np.mean(np.sum((samples.values[scored, :2] - true) ** 2, axis=1))))


def traps(seeds: range) -> None:
    print(
        "| drive | file | RMSE (m) | largest error (m) | `tracking` | misleading: position | heading |\n"
        + "|---" * 7
        + "|"
    )
    for name, drive in drives().items():
        for config in ("gnss_inertial", "gnss_wheeled"):
            scores = [made_up(config, seed, **drive) for seed in seeds]
            worst = np.max(
                [(p.rmse, p.distance.max(), -p.tracking, p.misleading, h.misleading) for p, h in scores], axis=0
            )
            print(
                f"| {name} | `{config}` | {worst[0]:.2f} | {worst[1]:.1f} |",
                f"{-worst[2]:.0%} | {worst[3]:.1%} | {worst[4]:.1%} |",
                flush=True,
            )


def real() -> None:
    print(
        "\n| fixes | first `tracking` (s) | RMSE (m) | of the fixes alone | largest ratio |",
        "`tracking` | misleading |\n" + "|---" * 7 + "|",
    )
    for fix in SETTLE:
        runs = np.array(
            [
                (found, s.rmse, alone, s.rmse / alone, s.tracking, s.misleading)
                for s, found, alone in (highway(fix, start) for start in STARTS)
            ]
        )
        worst, mean = runs.max(axis=0), runs.mean(axis=0)
        print(
            f"| `{fix}` | {worst[0]:.1f} | {mean[1]:.2f} | {mean[2]:.2f} |",
            f"{worst[3]:.2f} | {runs[:, 4].min():.0%} | {worst[5]:.1%} |",
        )
    score = highway("fix", fixes_for=30.0)[0]
    print(
        f"\nWith `fix` for the first 30 s only, the RMSE is {score.rmse:.2f} m, and {score.misleading:.1%} mislead."
    )


def main() -> None:
    if MAKER.exists():
        traps(range(11, 14))
    real()
