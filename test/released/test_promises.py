"""The two promises, held against what released commits listed and wrote. Each has a folder of its name.

Snapshots were taken after 400 steps of a shipped scenario. The files of 3d8e456 have version 1, and the
snapshots of 39a92dd and 048c002 version 2. That of d254d68 has version 3.
"""

import base64
import json
from pathlib import Path

import car
import cart
import numpy as np
import pytest
from interface import listed
from support import ROOT, feed, marks_of, shipped, simulated_samples

from observer_nodes import Estimator, Outcome, Status, load_settings
from observer_nodes.estimator.program import Program
from observer_nodes.problem import Problem

RELEASED = Path(__file__).with_name("3d8e456")
RELEASES = sorted(path.parent for path in RELEASED.parent.glob("*/interface.json"))
SNAPSHOTS = [
    pytest.param(path, marks=marks_of(path.stem), id=f"{release.name}-{path.stem}")
    for release in RELEASES
    for path in sorted(release.glob("snapshots/*.json"))
]


@pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)
def test_every_name_flag_setting_topic_and_field_is_still_there(release):
    then = json.loads((release / "interface.json").read_text(encoding="utf-8"))
    now = listed((ROOT / "docs" / "reference.md").read_text(encoding="utf-8"))  # which a test keeps current
    assert {
        heading: gone for heading, names in then.items() if (gone := set(names) - now.get(heading, set()))
    } == {}
    for heading, names in then.items():
        assert {name for name in now[heading] if name.startswith("field ")} <= set(names), heading


def test_the_codes_keep_their_numbers():
    assert [each.name for each in Status][:5] == ["INITIALISING", "TRACKING", "AMBIGUOUS", "LOST", "COASTING"]
    assert list(Status) == list(range(len(Status)))
    assert (Outcome.USED, Outcome.REJECTED, Outcome.LATE, Outcome.RESTART) == (0, 1, 6, 10)


@pytest.mark.parametrize("path", SNAPSHOTS)
def test_a_snapshot_opens_whole_and_goes_on(path):
    saved, settings = json.loads(path.read_text()), shipped(path.stem)
    estimator = Estimator(settings)
    estimator.restore(path)
    estimate = estimator.estimate()
    assert (estimate.stamp, estimate.resets, estimate.status) == (saved["stamp"], saved["resets"], Status.TRACKING)
    np.testing.assert_allclose(estimate.state, saved["state"], rtol=1e-12)
    if saved["covariance"]:
        np.testing.assert_allclose(estimate.covariance, saved["covariance"], rtol=1e-12)
    assert json.loads(estimator.snapshot())["inputs"] == saved["inputs"]

    # With its memory, the observer needs no new start.
    later = feed(
        estimator, [sample for sample in simulated_samples(settings, 420) if sample.stamp > saved["stamp"]]
    )
    assert {(each.status, each.resets) for each in later} == {(Status.TRACKING, saved["resets"])}


def cart_with_its_covariance(path):
    """Restore a cart, and check that it publishes the saved covariance. Return the snapshot and the estimator."""
    saved, estimator = json.loads(path.read_text()), cart.estimator()
    estimator.restore(path)
    np.testing.assert_allclose(estimator.estimate().covariance, saved["covariance"], rtol=1e-9)
    return saved, estimator


@pytest.mark.xdist_group("cases")
def test_a_covariance_that_version_2_had_widened_for_correlated_errors_is_kept():
    path = RELEASED.with_name("048c002") / "widened_cart.json"
    saved, estimator = cart_with_its_covariance(path)
    textbook = cart.estimator({"estimator.lasting_errors": False})
    textbook.restore(path)
    assert saved["covariance"][0][0] > 10 * textbook.estimate().covariance[0, 0]
    assert estimator.add(saved["stamp"] + cart.at(0.01), "encoder", [0.0])[0].outcome == Outcome.USED


@pytest.mark.xdist_group("cases")
def test_the_lasting_errors_that_version_3_had_learnt_are_kept():
    saved, estimator = cart_with_its_covariance(RELEASED.with_name("d254d68") / "lasting_cart.json")
    again = json.loads(estimator.snapshot())["checkpoint"]
    for field, (kind, text) in saved["checkpoint"].items():
        then, now = (np.frombuffer(base64.b64decode(each), kind) for each in (text, again[field][1]))
        np.testing.assert_array_equal(now[now != 0], then[then != 0], field)


@pytest.mark.long
@pytest.mark.xdist_group("gnss_inertial")
def test_a_car_that_version_2_saved_among_eight_headings_goes_on_to_find_its_own():
    path, estimator = RELEASED.with_name("048c002") / "parked_car.json", Estimator(shipped("gnss_inertial"))
    saved = json.loads(path.read_text())
    estimator.restore(path)
    np.testing.assert_allclose(estimator.estimate().state, saved["state"], rtol=1e-12)
    np.testing.assert_allclose(estimator.estimate().covariance, saved["covariance"], rtol=1e-9, atol=1e-15)
    last = car.drive(estimator, 3, 15)
    assert last.status == Status.TRACKING and last.state[8] == pytest.approx(car.HEADING, abs=0.1)
    np.testing.assert_allclose(last.state[:3], car.place(14.98), atol=0.3)


def test_a_settings_file_opens_whole():
    settings = load_settings(RELEASED / "drafted.yaml")
    assert settings.values == json.loads((RELEASED / "drafted.json").read_text())
    assert Program(Problem(settings)).observer_name == "resettable"


def test_a_metric_table_opens():
    grid = {"phase": [-np.pi, np.pi, 9], "ratio": [4, 7, 3]}
    table = {"observer.metric": "table", "observer.table": {"file": str(RELEASED / "metric.npz"), "grid": grid}}
    program = Program(Problem(shipped("harmonic_oscillator", table)))
    with np.load(RELEASED / "metric.npz") as stored:
        entries = stored["metric"]
    assert all(np.float64(entry).tobytes() in program.configuration.tobytes() for entry in entries.flat)
