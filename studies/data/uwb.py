"""The outdoor UWB data set's own score: python -m studies.data.uwb RUN_FOLDER [ESTIMATES.csv ...]

Its authors score one stretch of each route, against their RTK track raised to the tag's height.
"""

import sys
from pathlib import Path

import numpy as np

PUBLISHED = ("LS.csv", "ESKF.csv")
_TAG_HEIGHT, _ON_THE_GROUND = 1.0, 0.5  # m; a reference that is higher or lower is a bad fix


def positions(path: Path) -> np.ndarray:
    """Return the seconds, x, y and z of a table whose first column is the time."""
    table = np.genfromtxt(path, delimiter=",", names=True, dtype=float, encoding="utf-8-sig", deletechars="")
    times = table[table.dtype.names[0]]
    return np.column_stack([times * (1e-9 if times[0] > 1e14 else 1.0), table["x"], table["y"], table["z"]])


def errors(run: Path, track: np.ndarray) -> np.ndarray:
    """Return the RMS error of such rows in the plane and in space."""
    reference = positions(run / "trajectory.csv")
    times, x, y, z = reference.T
    if x.max() > 40:  # the long route is scored from its far corner, and the short one for a lap
        is_start, is_end = (x > 49.3) & (y > -5), (x <= 12) & (y > 3.4)
    else:
        is_start, is_end = (y < -7) & (x < 8.6), (y < -7) & (x > 8.6)
    first = times[is_start][0]
    last = times[is_end & (times >= first)][0]
    reference = reference[(first <= times) & (times <= last) & (np.abs(z) < _ON_THE_GROUND)]
    reference[:, 3] += _TAG_HEIGHT
    scored = track[(first <= track[:, 0]) & (track[:, 0] <= last)]
    squares = [(scored[:, i] - np.interp(scored[:, 0], reference[:, 0], reference[:, i])) ** 2 for i in (1, 2, 3)]
    return np.sqrt(np.cumsum(np.mean(squares, axis=1))[1:])


def best_published(run: Path) -> np.ndarray:
    return np.min([errors(run, positions(run / name)) for name in PUBLISHED], axis=0)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    folder = Path(sys.argv[1])
    for file in (*(folder / name for name in PUBLISHED), *map(Path, sys.argv[2:])):
        print("{}: {:.3f} m in the plane, {:.3f} m in space".format(file.name, *errors(folder, positions(file))))
