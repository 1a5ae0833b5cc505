import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import settings as hypothesis_settings
from hypothesis import strategies as st
from scipy.optimize import least_squares
from support import SECOND, shipped

from observer_nodes import Estimator, InputError, Status

ANCHORS = np.array([[2.6, -0.9, 2.0], [-2.6, 0.9, 2.0], [-1.8, 0.9, 0.5], [-2.6, -0.9, 2.0]])
beacon_tests = pytest.mark.xdist_group("beacon_search")
tag_tests = pytest.mark.xdist_group("uwb_tag")


def search(path, ranges, overrides=None):
    """Run the beacon search on a seeker's positions and its ranges, five a second."""
    stamps = np.repeat(np.arange(len(path)) * (SECOND // 5), 2)
    values = np.stack([path, np.column_stack([ranges, ranges])], axis=1).reshape(-1, 2)
    return Estimator(shipped("beacon_search", overrides)).add_batch(stamps, [0, 1] * len(path), values)


def ranges_to(beacon, path, seed=0, scale=1.0):
    return scale * np.linalg.norm(path - beacon, axis=1) + np.random.default_rng(seed).normal(0, 0.6, len(path))


def circle(count, radius=15.0):
    angles = np.arange(count) * 0.03
    return radius * np.column_stack([np.cos(angles), np.sin(angles)])


# Not a circle: from there a beacon and its inverse point give the same ranges, but for their scale.
WINDING = circle(600, radius=30.0) * [1.0, 0.5] + circle(1200, radius=8.0)[::2]


def follow_tag(track, errors=0.0):
    """Run the UWB tag on its true positions, one range each, forty a second."""
    anchors = np.arange(len(track)) % 4
    ranges = np.linalg.norm(track - ANCHORS[anchors], axis=1) + np.random.default_rng(0).normal(0, 0.08, len(track))
    values = np.column_stack([ranges + errors, ANCHORS[anchors]])
    return Estimator(shipped("uwb_tag")).add_batch(np.arange(len(track)) * (SECOND // 40), anchors, values)


def loop(seconds):
    angles = np.arange(40 * seconds) / 400
    return np.column_stack([5 + 10 * np.cos(angles), 10 * np.sin(angles), np.ones_like(angles)])


def squared_deviations(rows, truth):
    errors = rows["x"][:, :2] - truth
    return np.einsum("ij,ijk,ik->i", errors, np.linalg.inv(rows["P"][:, :2, :2]), errors)


@beacon_tests
@hypothesis_settings(max_examples=25)
@given(
    beacon=st.tuples(st.floats(-60, 60), st.floats(-60, 60)),
    guess=st.tuples(st.floats(-300, 300), st.floats(-300, 300)),
    sureness=st.sampled_from([0.5, 100.0]),
)
@example(beacon=(-21.0, 0.0), guess=(0.0, 0.0), sureness=0.5)  # first seen from afar, then passed closely
def test_any_guess_ends_at_the_beacon(beacon, guess, sureness):
    ranges = ranges_to(beacon, WINDING, scale=1.05)
    start = {"initial": dict(zip("xy", guess, strict=True)), "initial_std": {"x": sureness, "y": sureness}}
    last = search(WINDING, ranges, start)[-1:]
    assert last["status"] == Status.TRACKING
    assert np.trace(last["P"][0]) < 0.5**2
    assert np.linalg.norm(last["x"][0, :2] - beacon) < 1.0
    if sureness > 1:  # a sure guess that the first ranges happen to fit is a prior, and leaves its bias
        assert squared_deviations(last, beacon) < 16


@beacon_tests
def test_it_is_consistent_and_nearly_as_accurate_as_a_fit_to_all_the_data():
    random, deviations, ours, batch = np.random.default_rng(0), [], [], []
    for seed in range(150):
        beacon, scale = random.uniform(-60, 60, 2), random.normal(1, 0.05)
        ranges = ranges_to(beacon, WINDING, seed, scale)
        last = search(WINDING, ranges)[-1:]
        fit = least_squares(
            lambda s, r=ranges: s[2] * np.linalg.norm(WINDING - s[:2], axis=1) - r, [*beacon, scale]
        )
        deviations.append(squared_deviations(last, beacon))
        ours.append(last["x"][0, :2] - beacon)
        batch.append(fit.x[:2] - beacon)
    assert np.mean(deviations) == pytest.approx(2, abs=0.5)  # three standard errors
    assert np.linalg.norm(ours) < 1.1 * np.linalg.norm(batch)


@beacon_tests
@pytest.mark.parametrize(("guess", "resets"), [({}, 0), ({"x": 20.0, "y": 30.0}, 0), ({"x": -70.0, "y": 5.0}, 1)])
def test_leaving_a_wrong_guess_counts_as_a_reset(guess, resets):
    start = {"initial": guess, "initial_std": dict.fromkeys(guess, 1.0)}
    assert search(circle(400), ranges_to([20, 30], circle(400)), start)["resets"][-1] == resets


@beacon_tests
@pytest.mark.parametrize("seed", range(8))
def test_a_straight_path_is_ambiguous_until_it_turns(seed):
    straight = np.column_stack([np.linspace(-40, 40, 500), np.zeros(500)])
    path = np.vstack([straight, np.column_stack([np.full(150, 40.0), np.linspace(0, 30, 150)])])
    beacon = np.array([10.0, 25.0 * (-1) ** seed])
    rows = search(path, ranges_to(beacon, path, seed))
    assert Status.TRACKING not in rows["status"][:500]
    assert set(rows["status"][100:500]) == {Status.AMBIGUOUS}
    for answer in (beacon, beacon * [1, -1]):
        assert squared_deviations(rows[100:500], answer).max() < 16
    assert rows["status"][-1] == Status.TRACKING
    assert np.linalg.norm(rows["x"][-1, :2] - beacon) < 0.5


@beacon_tests
def test_a_seeker_that_stands_still_never_claims_to_know():
    path = np.random.default_rng(0).normal(0, 0.01, (2000, 2))
    rows = search(path, ranges_to([30, 40], path))
    assert Status.TRACKING not in rows["status"]
    assert np.mean(squared_deviations(rows[20:], [30, 40]) < 16) > 0.99


@beacon_tests
def test_an_hour_with_five_percent_outliers_has_no_reset():
    path, random = circle(5 * 3600), np.random.default_rng(1)
    outliers = (random.random(len(path)) < 0.05) * random.uniform(-30, 60, len(path))
    rows = search(path, ranges_to([20, 30], path) + outliers)
    assert rows["resets"][-1] == 0
    assert set(rows["status"][400:]) == {Status.TRACKING}
    assert np.linalg.norm(rows["x"][-1, :2] - [20, 30]) < 0.2


@beacon_tests
@pytest.mark.parametrize(
    "burst", [np.full(20, 25.0), np.random.default_rng(2).uniform(5, 80, 300)], ids=["bias", "noise"]
)
def test_a_burst_of_outliers_moves_nothing(burst):
    path = circle(1200)
    ranges = ranges_to([20, 30], path)
    ranges[600 : 600 + len(burst)] += burst
    rows = search(path, ranges)
    assert rows["resets"][-1] == 0
    assert rows["status"][600 + len(burst) - 1] in (Status.LOST, Status.AMBIGUOUS)
    assert rows["status"][-1] == Status.TRACKING
    assert np.linalg.norm(rows["x"][500:, :2] - [20, 30], axis=1).max() < 1.5


@beacon_tests
@pytest.mark.parametrize("direction", range(6))
def test_a_beacon_that_is_moved_is_found_again(direction):
    path, moved = np.tile(WINDING, (2, 1)), [20, 30] + 30 * np.array([np.cos(direction), np.sin(direction)])
    rows = search(path, np.r_[ranges_to([20, 30], path[:600]), ranges_to(moved, path[600:], 1)])
    assert rows["resets"][[599, -1]].tolist() == [0, 1]
    assert rows["status"][-1] == Status.TRACKING
    assert squared_deviations(rows[-1:], moved) < 16


@tag_tests
def test_a_tag_that_is_moved_is_found_again_after_the_patience():
    track = loop(40)
    track[800:, 0] -= 30
    rows = follow_tag(track)
    assert rows["resets"][[800 + 70, 800 + 100, -1]].tolist() == [0, 1, 1]
    assert np.linalg.norm(rows["x"][900:, :2] - track[900:, :2], axis=1).max() < 2


@tag_tests
def test_a_jump_that_the_first_anchor_cannot_see_is_found_as_soon():
    """All four share each stamp, so every round of the search falls on that anchor's sample."""
    estimator, before = Estimator(shipped("uwb_tag")), ANCHORS[0] + [15.0, 0.0, -1.0]
    after, found = ANCHORS[0] + [-9.0, 12.0, -1.0], []
    for step in range(130):
        ranges = np.linalg.norm((before if step < 100 else after) - ANCHORS, axis=1)
        found = estimator.add_batch([step * SECOND // 10] * 4, range(4), np.column_stack([ranges, ANCHORS]))
    assert found["resets"][-1] == 1
    assert found["x"][-1, :2] == pytest.approx(after[:2], abs=0.3)


@tag_tests
@pytest.mark.parametrize(("anchors", "seconds"), [([0, 1, 2, 3], 1.5), ([2], 20)], ids=["all", "one"])
def test_biased_anchors_cause_no_reset(anchors, seconds):
    track, index = loop(40), np.arange(1600)
    rows = follow_tag(track, 12.0 * np.isin(index % 4, anchors) * (index > 400) * (index < 400 + 40 * seconds))
    assert rows["resets"][-1] == 0
    assert np.linalg.norm(rows["x"][-1, :2] - track[-1, :2]) < 1


def test_an_unknown_source_is_refused():
    with pytest.raises(InputError, match=r"observer.source = 'serch'.*'search'"):
        Estimator(shipped("beacon_search", {"observer.source": "serch"}))


@beacon_tests
@pytest.mark.parametrize("side", [1, -1])
def test_lasting_errors_stay_in_proportion_through_a_long_search(side):
    """The ranges' noise is half of what is stated, so the rest is taken to last."""
    path, beacon = (
        np.c_[np.minimum(np.arange(400), 200), np.maximum(np.arange(400) - 200, 0)] / 10,
        [12, -25 * side],
    )
    ranges = np.linalg.norm(path - beacon, axis=1) + np.random.default_rng(0).normal(0, 0.3, 400)
    last = search(path, ranges, {"initial.y": 25.0})[-1:]
    assert last["status"] == Status.TRACKING and np.trace(last["P"][0]) < 2**2
    assert squared_deviations(last, beacon) < 16
