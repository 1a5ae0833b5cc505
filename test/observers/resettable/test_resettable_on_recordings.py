import re
import subprocess
import sys

import numpy as np
import pytest
from support import CONFIG

from observer_nodes.cli import main

GUESSES = [[], *np.random.default_rng(0).uniform(-100, 100, (2, 2)).tolist()]


def replay(name, log, out, guess, *more):
    start = [f"--set=initial.{axis}={value}" for axis, value in zip("xy", guess, strict=False)]
    assert main(["replay", str(CONFIG / f"{name}.yaml"), str(log), "--out", str(out), *start, *more]) == 0
    return out / "estimates.csv"


@pytest.mark.xdist_group("uwb_tag")
@pytest.mark.parametrize("guess", GUESSES)
def test_uwb_beats_both_published_estimators_on_every_run(recordings, tmp_path, guess):
    ratios = []
    for name in ("los_a1", "los_b3", "nlos_a2", "nlos_b4"):
        run = recordings / "uwb_outdoor" / name
        command = [sys.executable, recordings / "score_uwb.py", run, replay("uwb_tag", run, tmp_path / name, guess)]
        printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
        *published, ours = np.array(re.findall(r"2-D (\S+) m +3-D (\S+) m", printed), dtype=float)
        ratios.append(ours / np.min(published, axis=0))
    assert np.max(ratios) < 1
    assert np.mean(ratios, axis=0)[0] <= 0.70


@pytest.mark.xdist_group("beacon_search")
@pytest.mark.parametrize("guess", GUESSES)
def test_each_plaza_beacon_is_found(recordings, tmp_path, guess):
    for number, *surveyed in np.loadtxt(recordings / "plaza1" / "beacons.csv", delimiter=",", skiprows=1):
        topic = f"range_{number:.0f}"
        found = replay("beacon_search", recordings / "plaza1", tmp_path / topic, guess, f"--remap=range:={topic}")
        assert np.linalg.norm(np.loadtxt(found, delimiter=",", skiprows=1, usecols=(1, 2))[-1] - surveyed) < 0.25
