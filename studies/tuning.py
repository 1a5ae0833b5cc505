"""`tune` on simulated noise that is known, and on real plants whose other runs it has not seen.

The real ones need the recordings in ../shared/data. Name parts to run those alone: `known battery uwb`.
"""

import dataclasses
import sys
from pathlib import Path

import numpy as np

from observer_nodes import Estimator, Status, load_settings
from observer_nodes.logs.samples import as_batch
from observer_nodes.problem import Problem
from observer_nodes.report.metrics import ErrorMetrics
from observer_nodes.runs.replay import ReplayOptions
from observer_nodes.simulation.workers import Workers, parallel_map
from observer_nodes.simulation.world import World
from observer_nodes.tuning.fitting.tally import tally
from observer_nodes.tuning.recording import Recording, read_recordings
from observer_nodes.tuning.tune import tune

ROOT = Path(__file__).resolve().parents[1]
DATA = ROOT.parent / "shared" / "data"
# The scored states, the seconds left out at the start, the truth's own error, and the runs to tune on.
PLANTS = {
    "battery": (["soc"], 300.0, 0.002, ["Cycle_1", "Cycle_2", "LA92"]),
    "emps": (["velocity"], 1.0, 1e-4, ["plain", "pulses"]),
    "arm": (["q2"], 1.0, 0.0, ["143339", "143601", "144115"]),
    "crazyflie": (["x", "y", "z"], 5.0, 0.02, ["circle_xy", "sine_xyz_fast"]),
}
UWB_FITTED, UWB_OTHERS, UWB_SETTLE = "los_b3", ("los_a1", "nlos_a2", "nlos_b4"), 5.0
STARTS = {"std × 10, process noise / 10": 10.0, "std / 10, process noise × 10": 0.1}
BEACONS = {"beacon_0": 0.1, "beacon_1": 0.2, "beacon_5": 0.5, "beacon_6": 1.0}
TRUE = {f"sensors.{name}.std": std for name, std in BEACONS.items()}
TRUE |= {"process_noise.speed": 0.05, "process_noise.turn_rate": 0.01}
DURATION, RATE = 600, 4.0


def wrong(values, factor):
    return {key: value * factor if key.startswith("sensors") else value / factor for key, value in values.items()}


def recover(case):
    seed, start, outliers = case
    scenario = {"rate": RATE, "truth.yaw": 4.222, "inputs.odometry": ["1 + 0.5 * sin(0.1 * t)", "0.05"]}
    scenario |= {f"sensors.{name}.outliers": outliers for name in BEACONS}
    gates = {f"sensors.{name}.gate": 0.999 if outliers else 1.0 for name in BEACONS}
    changes = {**TRUE, **gates, "process_noise.x": 0.0, "process_noise.y": 0.0, "simulation": scenario}
    true = load_settings(ROOT / "config" / "plaza_mower.yaml", changes)
    world = World(Problem(true), np.random.default_rng(seed))
    samples = [sample for _ in range(round(DURATION * RATE)) for sample in world.step()]
    problem = Problem(true.updated(wrong(TRUE, STARTS[start])))
    tuned = tune(
        problem, [Recording("simulated", as_batch(samples, true))], workers=Workers(jobs=1), add_drift=True
    )
    found = " | ".join(f"{tuned.changes[key][1]:g}" for key in TRUE)
    return f"| {start} | {outliers:.0%} | {found} | {tuned.held_out[1].mean_nis:.2f} |"


def known_noise():
    print(f"| start | outliers | {' | '.join(key.split('.')[1] for key in TRUE)} | held-out NIS |")
    print("|---" * (len(TRUE) + 3) + "|")
    print(f"| the truth | | {' | '.join(f'{value:g}' for value in TRUE.values())} | 1 |")
    cases = [(start, outliers) for outliers in (0.0, 0.02) for start in STARTS]
    for row in parallel_map(recover, [(seed, *case) for seed, case in enumerate(cases)]):
        print(row, flush=True)


def trust(plant, problem, run):
    """Return the RMSE, the median claimed std over it, and the shares of rows that are tracking and that mislead."""
    states, settle, floor, _ = PLANTS[plant]
    rows = Estimator(problem).add_batch(*run.samples)
    errors = ErrorMetrics(run.truth, problem.description).errors(rows)
    scored = ((rows["stamp"] - rows["stamp"][0]) * 1e-9 >= settle) & ~np.isnan(errors).any(axis=1)
    columns = [problem.description.state_names.index(state) for state in states]
    errors, std = errors[scored], np.sqrt(rows["P"][:, columns, columns])[scored]
    tracking, outside = rows["status"][scored] == Status.TRACKING, np.any(np.abs(errors) > 3 * std + floor, axis=1)
    rmse = np.sqrt(np.mean(np.sum(errors**2, axis=1)))
    return rmse, np.median(np.linalg.norm(std, axis=1)) / rmse, tracking.mean(), np.mean(tracking & outside)


def plant_row(case):
    plant, name = case
    problem = Problem(load_settings(DATA / plant / "first.yaml"))
    logs = {path.parent.name: [path.parent] for path in sorted((DATA / plant).glob("*/truth.csv"))}
    runs = read_recordings(problem, logs, ReplayOptions(truth="truth", truth_fields=PLANTS[plant][0]))
    blind = [dataclasses.replace(run, truth=None) for run in runs if run.name == name]
    tuned = tune(problem, blind, workers=Workers(jobs=1), add_drift=True)
    before, after = (
        np.array([trust(plant, each, run) for run in runs if run.name != name])
        for each in (problem, Problem(tuned.settings))
    )
    result = "fit" if tuned.is_fit else f"noise × {tuned.widening:.1f}"
    result += ", drift" * any(sensor.drift.std for sensor in tuned.settings.sensors.values())
    ratios = after[:, 0] / before[:, 0]
    cells = [
        f"{np.median(ratios):.2f} ({ratios.max():.2f})",
        f"{np.median(before[:, 3]):.0%}",
        f"{np.median(after[:, 3]):.0%} ({after[:, 3].max():.0%})",
        f"{after[:, 2].min():.0%}",
        f"{after[:, 1].min():.2f} to {after[:, 1].max():.2f}",
    ]
    return f"| {plant} | {name} | {result} | {' | '.join(cells)} |"


def real_plants(plants):
    print("| plant | tuned on | result | RMSE ratio | misled before | misleading | least tracking | std / RMSE |")
    print("|---" * 8 + "|")
    for row in parallel_map(plant_row, [(plant, name) for plant in plants for name in PLANTS[plant][3]]):
        print(row, flush=True)


def uwb_row(start):
    settings = load_settings(ROOT / "config" / "uwb_tag.yaml")
    logs = {run: [DATA / "uwb_outdoor" / run] for run in (UWB_FITTED, *UWB_OTHERS)}
    options = ReplayOptions(truth="trajectory", truth_fields=["x", "y"])
    fitted, *others = read_recordings(Problem(settings), logs, options)
    noise = {
        key: v for key, v in settings.values.items() if key.endswith(".std") or key.startswith("process_noise.v")
    }
    problem = Problem(settings.updated(wrong(noise, STARTS.get(start, 1.0))))
    blind = dataclasses.replace(fitted, truth=None)
    tuned = Problem(tune(problem, [blind], settle=UWB_SETTLE, workers=Workers(jobs=1), add_drift=True).settings)
    cells = (" → ".join(f"{tally(each, run, UWB_SETTLE).rmse:.2f}" for each in (problem, tuned)) for run in others)
    return f"| {start} | {' | '.join(cells)} |"


def uwb():
    print(f"| start | {' | '.join(UWB_OTHERS)} |")
    print("|---" * (len(UWB_OTHERS) + 1) + "|")
    for row in parallel_map(uwb_row, ["as shipped", *STARTS]):
        print(row, flush=True)


if __name__ == "__main__":
    parts = sys.argv[1:] or ["known", *PLANTS, "uwb"]
    if "known" in parts:
        known_noise()
    if not DATA.is_dir():
        print(f"\nThe real recordings are not in {DATA}.")
        parts = []
    if plants := [part for part in parts if part in PLANTS]:
        print()
        real_plants(plants)
    if "uwb" in parts:
        print()
        uwb()
