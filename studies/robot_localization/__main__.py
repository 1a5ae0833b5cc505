"""Print the table of docs/results/ground_robots.md: python -m studies.robot_localization [PROGRAM]

`PROGRAM FILE BAG FOLDER` must run robot_localization's nodes with that parameter file on that bag, with
navsat_transform on the map's filter and on the topic `imu`. In the folder it must write `odometry.csv`, with the
stamp in seconds, x, y and z of that filter, and `fix.csv`, with the stamp, latitude and longitude of
`gps/filtered`. Each has one line of headings. Without a program, only this package's figures are given.
"""

import math
import sys
import tempfile
from pathlib import Path

import numpy as np

from studies.data import DATA
from studies.robot_localization.runs import Ours, theirs, write_file
from studies.robot_localization.situations import JACKAL, JACKAL_END, SITUATIONS

SEEDS = range(100, 105)  # the converter was written with 0 to 5


def errors(make, seed, program):
    """Return each filter's RMSE, and our share of `tracking`."""
    with tempfile.TemporaryDirectory() as folder:
        nodes, drive = make(seed)
        file, bag = write_file(nodes, Path(folder)), drive.write(Path(folder) / "bag")
        ours = Ours(file, bag)
        other = theirs(program, file, bag, ours.position.shape[1]).rmse(drive) if program else math.nan
    return ours.track.rmse(drive), other, ours.tracking


def jackal(program):
    with tempfile.TemporaryDirectory() as folder:
        file, bag = write_file(JACKAL, Path(folder)), DATA / "jackal.bag"
        ours = Ours(file, bag)
        other = theirs(program, file, bag, 3).places[-1] if program else [math.nan] * 3
    return math.dist(ours.position[-1], JACKAL_END), math.dist(other, JACKAL_END), ours.tracking


def row(words, runs):
    ours, other, tracking = np.transpose(runs)
    figures = f"{ours.mean():.3f} | {other.mean():.3f} | {(ours / other).max():.2f} | {tracking.min():.0%}"
    print(f"| {words} | {figures} |", flush=True)


def main(program=""):
    print("| situation | ours, m | theirs, m | worst ratio | `tracking` |\n|---|---|---|---|---|")
    for words, make in SITUATIONS.items():
        row(words, [errors(make, seed, program) for seed in SEEDS])
    if (DATA / "jackal.bag").exists():
        row("the Jackal's bag, with its own file", [jackal(program)])


if __name__ == "__main__":
    main(*sys.argv[1:])
