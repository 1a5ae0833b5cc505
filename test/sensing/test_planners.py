"""Each planner flies what it says it does."""

import numpy as np
import pytest
from flying import Bench, lengths

from observer_nodes.numerics.records import Status


def gramian(path, target):
    """The Gramian of unit ranges to a static target."""
    lines = (path - target) / lengths(path - target)[:, None]
    return lines.T @ lines


def test_the_unlimited_circle_is_the_papers_law():
    bench = Bench((0, 0), "van_der_pol")
    path = bench.fly(1.0, lambda t: (100 * t, -3), status=Status.LOST)
    t = np.arange(100) * 0.01
    turn = 30 * (t + 0.01)
    np.testing.assert_allclose(path, np.c_[100 * t - 15 * np.cos(turn), -3 - 15 * np.sin(turn)], atol=1e-9)


@pytest.mark.parametrize(
    ("radius", "asked", "flown"),
    [(10.0, 0.3, 0.3), (10.0, -0.3, -0.3), (20.0, 30.0, 5 / 20), (6.0, 30.0, (0.9 * 3 / 6) ** 0.5)],
)
def test_the_limited_circle_keeps_its_radius_and_gives_up_rate(radius, asked, flown):
    bench = Bench(type="circle", radius=radius, angular_rate=asked, height=7.0)
    offsets = bench.fly(40.0, (25, -10, 1))[-200:] - (25, -10, 1)
    np.testing.assert_allclose(lengths(offsets[:, :2]), radius, rtol=0.01)
    np.testing.assert_allclose(offsets[:, 2], 7.0, atol=0.01)
    np.testing.assert_allclose(
        np.diff(np.unwrap(np.arctan2(offsets[:, 1], offsets[:, 0]))) / 0.05, flown, rtol=0.01
    )


def test_the_circle_keeps_up_with_a_moving_estimate():
    bench = Bench((0, 0), "moving_search", type="circle", radius=10.0, angular_rate=0.3)
    path = bench.fly(30.0, lambda t: (1.5 * t, 0, 1.5, 0))
    centres = np.outer(1.5 * 0.05 * np.arange(1, len(path) + 1), [1, 0])
    np.testing.assert_allclose(lengths(path - centres)[-200:], 10.0, atol=0.1)


def test_the_circle_goes_on_turning_when_the_estimate_is_outside_the_fence():
    path = Bench(type="circle", radius=10.0, angular_rate=0.5).fly(60.0, (500, 0, -100))[-300:]
    offsets = path - (50, 0, 3)
    np.testing.assert_allclose(lengths(offsets), 10.0, atol=1.0)  # it eases off where it nears the wall
    assert np.ptp(np.unwrap(np.arctan2(offsets[:, 1], offsets[:, 0]))) > 2 * np.pi


def test_the_preview_is_what_the_circle_then_flies():
    bench = Bench(type="circle", radius=10.0, angular_rate=0.3)
    bench.fly(1.0, (25, -10, 1))
    preview = bench.last.preview
    path = np.vstack([bench.last.position, bench.fly(6.0, (25, -10, 1))])
    assert preview[-1, 0] == pytest.approx(bench.pilot.settings.horizon)
    assert lengths(preview[:, 1:4] - path[np.round(preview[:, 0] / 0.05).astype(int) - 1]).max() < 0.8


@pytest.mark.parametrize("axis", [1, 2])
def test_the_gramian_planner_moves_along_the_weakest_direction(axis):
    """The target lies along x, so only moving along y shows y, and only moving along z shows z."""
    variances = np.full(3, 1e-4)
    variances[axis] = 25.0
    bench = Bench((0, 0, 16))
    moved = bench.fly(2.0, (40, 0, 16), np.diag(variances))[-1] - (0, 0, 16)
    assert abs(moved[axis]) > 3.0 and abs(moved[3 - axis]) < 0.3 * abs(moved[axis])


def test_in_the_plane_too():
    moved = Bench((0, 0), "moving_search").fly(2.0, (0, 40, 0, 0), np.diag([25.0, 1e-4, 1e-4, 1e-4]))[-1]
    assert abs(moved[0]) > 3.0


@pytest.mark.parametrize("target", [(30, 10, 0), (-15, 35, 1), (8, -3, -2)])
def test_its_plan_informs_the_weakest_direction_better_than_any_straight_flight(target):
    bench = Bench((0, 0, 16))
    bench.fly(0.0, target, 900 * np.eye(3))
    times, planned = bench.last.preview[:, 0], bench.last.preview[:, 1:4]
    headings = np.random.default_rng(0).normal(size=(200, 3))
    straight = [(0, 0, 16) + 5 * np.outer(times, heading / lengths(heading)) for heading in headings]
    weakest = [np.linalg.eigvalsh(gramian(path, target))[0] for path in [planned, *straight]]
    assert weakest[0] > 0.01 > 1e6 * max(weakest[1:])


def test_it_leaves_the_mirror_plane_of_an_ambiguous_estimate():
    """Anywhere at a height of 16 m, a target on the ground and one at 32 m give the same range."""
    target, mirror = np.array([12.0, 0, 0]), np.array([12.0, 0, 32])

    def parting(status):
        path = Bench((0, 0, 16)).fly(2.0, target, np.diag([1.0, 1.0, 32.0**2]), status)
        return abs(lengths(path[-1] - target) - lengths(path[-1] - mirror))

    assert parting(Status.AMBIGUOUS) > 10 * 0.3


@pytest.mark.parametrize("covariance", [None, np.full((3, 3), np.nan)])
def test_it_excites_every_direction_without_a_covariance(covariance):
    path = Bench().fly(30.0, (30, 10, 0), covariance)
    assert np.linalg.eigvalsh(gramian(path, (30, 10, 0)) / len(path))[0] > 0.05
