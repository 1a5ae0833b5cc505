"""`tune` from settings that are wrong tenfold: on simulated noise that is known, and on real UWB runs.

The second part needs the outdoor UWB data set of the ADIP laboratory, Hanyang University, in ../shared/data.
"""

from pathlib import Path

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

ROOT = Path(__file__).resolve().parents[1]
UWB = ROOT.parent / "shared" / "data" / "uwb_outdoor"
FITTED, HELD_OUT = "los_b3", ("los_a1", "nlos_a2", "nlos_b4")
SETTLE = 5.0  # s
STARTS = {"std × 10, process noise / 10": 10.0, "std / 10, process noise × 10": 0.1}
KNOWN_BIASES = "the same, with the biases' noise as shipped"
BEACONS = {"beacon_0": 0.1, "beacon_1": 0.2, "beacon_5": 0.5, "beacon_6": 1.0}
TRUE = {f"sensors.{name}.std": std for name, std in BEACONS.items()}
TRUE |= {"process_noise.speed": 0.05, "process_noise.turn_rate": 0.01}
METHODS = {
    "error": {"by_error": True},
    "likelihood": {},
}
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
    tuned = tune(problem, [Recording("simulated", as_batch(samples, true))], workers=Workers(jobs=1))
    found = " | ".join(f"{tuned.changes[key][1]:g}" for key in TRUE)
    return f"| {start} | {outliers:.0%} | {found} | {tuned.held_out[1].mean_nis:.2f} |"


def known_noise():
    print(f"| start | outliers | {' | '.join(key.split('.')[1] for key in TRUE)} | held-out NIS |")
    print("|---" * (len(TRUE) + 3) + "|")
    print(f"| the truth | | {' | '.join(f'{value:g}' for value in TRUE.values())} | 1 |")
    cases = [(start, outliers) for outliers in (0.0, 0.02) for start in STARTS]
    for row in parallel_map(recover, [(seed, *case) for seed, case in enumerate(cases)]):
        print(row, flush=True)


def uwb_row(case):
    start, by = case
    settings = load_settings(ROOT / "config" / "uwb_tag.yaml")
    options = ReplayOptions(truth="trajectory", truth_fields=["x", "y"])
    fitted, *others = read_recordings(Problem(settings), {run: [UWB / run] for run in (FITTED, *HELD_OUT)}, options)
    noise = {
        key: v for key, v in settings.values.items() if key.endswith(".std") or key.startswith("process_noise")
    }
    if start == KNOWN_BIASES:
        settings = settings.updated(wrong({key: v for key, v in noise.items() if "bias" not in key}, 0.1))
    elif start in STARTS:
        settings = settings.updated(wrong(noise, STARTS[start]))
    if by:
        tuned = tune(Problem(settings), [fitted], others, settle=SETTLE, workers=Workers(jobs=1), **METHODS[by])
        settings = tuned.settings
    tallies = [tally(Problem(settings), run, SETTLE) for run in others]
    total = sum(tallies[1:], tallies[0])
    errors = " | ".join(f"{each.rmse:.2f}" for each in tallies)
    return f"| {start} | {by or 'not tuned'} | {errors} | {total.misfit:.2f} | {total.mean_nis:.2f} |"


def real_runs():
    print(f"| start | tuned by | {' | '.join(HELD_OUT)} | misfit | NIS |")
    print("|---" * (len(HELD_OUT) + 4) + "|")
    cases = [("as shipped", ""), *((start, by) for start in STARTS for by in ("", *METHODS))]
    cases += [(KNOWN_BIASES, ""), (KNOWN_BIASES, "likelihood")]
    for row in parallel_map(uwb_row, cases):
        print(row, flush=True)


if __name__ == "__main__":
    known_noise()
    if UWB.is_dir():
        print()
        real_runs()
    else:
        print(f"\nThe UWB runs are not in {UWB}.")
