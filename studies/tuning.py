"""`tune` on simulated noise that is known, and on real plants whose other runs it has not seen.

Name parts to run those alone: `known battery uwb`.
"""

import dataclasses
import sys

import numpy as np

from observer_nodes import load_settings
from observer_nodes.logs.samples import as_batch
from observer_nodes.problem import Problem
from observer_nodes.runs.replay import ReplayOptions
from observer_nodes.simulation.workers import Workers, parallel_map
from observer_nodes.simulation.world import World
from observer_nodes.tuning.fitting.tally import tally
from observer_nodes.tuning.recording import Recording, read_recordings
from observer_nodes.tuning.tune import tune
from studies.data import DATA, is_there
from studies.scoring import ROOT, plant_runs

PLANTS = {  # the runs to tune on, one at a time
    "battery": ["Cycle_1", "Cycle_2", "LA92"],
    "emps": ["plain", "pulses"],
    "arm": ["143339", "143601", "144115"],
    "crazyflie": ["circle_xy", "sine_xyz_fast"],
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


def plant_row(case):
    plant, name = case
    others = plant_runs(plant)
    run = others.pop(name)
    tuned = tune(run.problem, [Recording(name, run.samples)], workers=Workers(jobs=1), add_drift=True)
    before, after = (
        [dataclasses.replace(other, problem=problem).score() for other in others.values()]
        for problem in (run.problem, Problem(tuned.settings))
    )
    result = "fit" if tuned.is_fit else "refused" if tuned.harmed else "no gain"
    result += ", drift" * any(sensor.drift.std for sensor in tuned.settings.sensors.values())
    ratios = [new.rmse / old.rmse for old, new in zip(before, after, strict=True)]
    misleading, claims = [score.misleading for score in after], [score.std / score.rmse for score in after]
    cells = [
        f"{np.median(ratios):.2f} ({max(ratios):.2f})",
        f"{np.median([score.misleading for score in before]):.0%}",
        f"{np.median(misleading):.0%} ({max(misleading):.0%})",
        f"{min(score.tracking for score in after):.0%}",
        f"{min(claims):.2f} to {max(claims):.2f}",
    ]
    return f"| {plant} | {name} | {result} | {' | '.join(cells)} |"


def real_plants(plants):
    print("| plant | tuned on | result | RMSE ratio | misled before | misleading | least tracking | std / RMSE |")
    print("|---" * 8 + "|")
    for row in parallel_map(plant_row, [(plant, name) for plant in plants for name in PLANTS[plant]]):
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
    if plants := [part for part in parts if part in PLANTS and is_there(part)]:
        print()
        real_plants(plants)
    if "uwb" in parts and is_there("uwb_outdoor"):
        print()
        uwb()
