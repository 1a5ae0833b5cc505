"""Plan an experiment's inputs beforehand, and write them as a CSV file. Needs no ROS."""

import argparse
import math
from pathlib import Path

import numpy as np

from observer_nodes.cli import MISSED
from observer_nodes.cli.arguments import add_config, not_negative, read_settings
from observer_nodes.errors import InputError
from observer_nodes.files import write_atomically
from observer_nodes.problem import Problem
from observer_nodes.sensing.choice import experiment_settings, is_experiment
from observer_nodes.sensing.experiment.readings import USUAL_RATE
from observer_nodes.sensing.goal import DEVIATIONS
from observer_nodes.sensing.offline import plan_signal
from observer_nodes.settings import Settings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser)
    parser.add_argument("--out", type=Path, required=True, metavar="FILE", help="the CSV file to write")
    parser.add_argument("--overwrite", action="store_true", help="replace FILE")
    parser.add_argument(
        "--duration", type=not_negative, default=0.0, metavar="SECONDS", help="the longest; default: ten horizons"
    )


def execute(options: argparse.Namespace) -> int:
    settings, path = read_settings(options), options.out
    if path.is_dir() or path.suffix.lower() != ".csv":
        raise InputError(f"--out {path}: give the name of a CSV file, such as signal.csv.")
    if path.exists() and not options.overwrite:
        raise InputError(f"{path} exists. Give another --out, or --overwrite to replace it.")
    signal = plan_signal(Problem(settings), rates := _rates(settings), options.duration)
    lines = [
        ",".join(["time", *signal.names]),
        *(",".join(f"{value:.12g}" for value in row) for row in signal.rows),
    ]
    path.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(path, "".join(f"{line}\n" for line in lines).encode())

    print(f"Wrote {signal.rows[-1, 0]:g} s of {', '.join(signal.names)} to {path}. Each row holds until the next.")
    expected = ", ".join(f"{name} to ± {size:.2g}" for name, size in signal.expected.items())
    print(f"If the first guess is near, samples at {', '.join(f'{rate:g}' for rate in rates)} Hz give {expected}.")
    if signal.is_accurate is False:
        print("That misses sensing.accuracy. Give a longer --duration, or run the experiment live.")
    if signal.least_room < math.inf:
        print(f"The plant stays {signal.least_room:.2g} standard deviations of its forecast within sensing.keep.")
    if is_risky := signal.least_room < DEVIATIONS:
        print("That is too little to play it safely. Narrow initial_std, or run the experiment live.")
    return MISSED if is_risky or signal.is_accurate is False else 0


def _rates(settings: Settings) -> np.ndarray:
    """Return `sensing.sample_rate` for each sensor, or else the scenario's rates, if there is one."""
    scenario, has_scenario = settings.simulation, any(key.startswith("simulation.") for key in settings.values)
    stated = experiment_settings(settings).sample_rate if is_experiment(settings) else 0.0
    own, usual = (
        {name: each.rate for name, each in scenario.sensors.items()},
        scenario.rate if has_scenario else USUAL_RATE,
    )
    return np.array([stated or own.get(name) or usual for name in settings.sensors])
