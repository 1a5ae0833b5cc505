import numpy as np
import pytest
from support import CONFIG, study

from observer_nodes.cli import main

GUESSES = [[], *np.random.default_rng(0).uniform(-100, 100, (2, 2)).tolist()]


def replay(name, log, out, guess, *more):
    start = [f"--set=initial.{axis}={value}" for axis, value in zip("xy", guess, strict=False)]
    assert main(["replay", str(CONFIG / f"{name}.yaml"), str(log), "--out", str(out), *start, *more]) == 0
    return out / "estimates.csv"


@pytest.mark.xdist_group("uwb_tag")
@pytest.mark.parametrize("guess", GUESSES)
def test_uwb_beats_both_published_estimators_on_every_run(recordings, tmp_path, guess):
    ratios, uwb = [], study("data.uwb")
    for name in ("los_a1", "los_b3", "nlos_a2", "nlos_b4"):
        run = recordings / "uwb_outdoor" / name
        ours = uwb.errors(run, uwb.positions(replay("uwb_tag", run, tmp_path / name, guess)))
        ratios.append(ours / uwb.best_published(run))
    assert np.max(ratios) < 1
    assert np.mean(ratios, axis=0)[0] <= 0.70


@pytest.mark.xdist_group("beacon_search")
@pytest.mark.parametrize("guess", GUESSES)
def test_each_plaza_beacon_is_found(recordings, tmp_path, guess):
    for number, *surveyed in np.loadtxt(recordings / "plaza1" / "beacons.csv", delimiter=",", skiprows=1):
        topic = f"range_{number:.0f}"
        found = replay("beacon_search", recordings / "plaza1", tmp_path / topic, guess, f"--remap=range:={topic}")
        assert np.linalg.norm(np.loadtxt(found, delimiter=",", skiprows=1, usecols=(1, 2))[-1] - surveyed) < 0.25
