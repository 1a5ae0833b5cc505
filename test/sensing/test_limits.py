"""No planner, estimate or fault can make a setpoint break a limit."""

import numpy as np
import pytest
from flying import Bench, lengths
from hypothesis import given
from hypothesis import strategies as st

from observer_nodes.numerics.records import Status
from observer_nodes.sensing.base import SensingSettings
from observer_nodes.sensing.flight import Flight
from observer_nodes.symbolic.description import Input

PLANNERS = st.sampled_from(["circle", "gramian"])
VEHICLES = st.fixed_dictionaries(
    {
        "type": PLANNERS,
        "rate": st.sampled_from([2.0, 10.0, 50.0]),
        "max_speed": st.floats(0.5, 30),
        "max_acceleration": st.floats(0.2, 30),
        "standoff": st.floats(0, 15),
        "radius": st.floats(0.1, 100),
        "angular_rate": st.floats(-30, 30),
        "fence.x": st.tuples(st.floats(-30, 0), st.floats(0, 30)),
        "fence.z": st.tuples(st.floats(0, 10), st.floats(10, 30)),
    }
)
NEARBY = st.tuples(*[st.floats(-40, 40)] * 3)
ANYWHERE = st.tuples(*[st.floats()] * 3)
EPISODES = st.fixed_dictionaries(
    {
        "seconds": st.floats(0, 4),
        "state": st.one_of(NEARBY, ANYWHERE, st.none(), st.just("at the vehicle")),
        "covariance": st.one_of(st.none(), NEARBY.map(np.diag), ANYWHERE.map(np.diag)),
        "status": st.sampled_from(Status),
        "follows": st.booleans(),
        "has_pose": st.sampled_from([True, True, False]),
        "enabled": st.sampled_from([True, True, False]),
    }
)


@pytest.mark.filterwarnings("error")
@given(vehicle=VEHICLES, episodes=st.lists(EPISODES, min_size=1, max_size=6))
def test_speed_acceleration_and_fence_hold_through_anything(vehicle, episodes):
    bench = Bench(**vehicle)
    bench.fly(2.0, (20, 5, 0))
    for episode in episodes:
        bench.pilot.enabled = episode.pop("enabled")
        if episode["state"] == "at the vehicle":
            episode["state"] = bench.last.position
        bench.fly(**episode)
    bench.check_limits()


@given(vehicle=VEHICLES, targets=st.lists(NEARBY, min_size=1, max_size=5))
def test_the_standoff_holds_after_any_jump_that_leaves_room_to_brake(vehicle, targets):
    bench = Bench(**vehicle)
    bench.fly(0.0)
    for target in targets:
        braking = lengths(bench.last.velocity) ** 2 / (2 * vehicle["max_acceleration"])
        unavoidable = lengths(bench.last.position - target) - braking
        nearest = lengths(bench.fly(5.0, target, np.eye(3)) - target).min()
        assert nearest >= min(vehicle["standoff"], unavoidable) - 1e-9


@given(seed=st.integers(0, 2**32))
def test_a_course_aimed_at_the_target_and_the_walls_keeps_every_limit_at_uneven_steps(seed):
    random, fence = np.random.default_rng(seed), {"x": (-9.0, 7.0), "y": (-6.0, 20.0), "z": (1.0, 8.0)}
    settings = SensingSettings(max_speed=8.0, max_acceleration=random.uniform(0.5, 20), fence=fence)
    flight = Flight(settings, Input("seeker", [False] * 3, {}, offset=0, drives=False))
    flight.start(np.array([0.0, 15.0, 4.0]))
    flight.keep_off(4.0)
    for step in range(400):
        if step % 20 == 0:
            flight.follow(100 * (random.normal(size=3) if random.random() < 0.5 else -flight.position), 1.0)
        dt, position, velocity = random.uniform(0.001, 0.3), flight.position.copy(), flight.velocity.copy()
        flight.advance(dt)
        np.testing.assert_allclose(flight.position, position + flight.velocity * dt, atol=1e-9)
        assert lengths(flight.velocity - velocity) <= settings.max_acceleration * dt + 1e-9
        assert lengths(flight.position) >= 4.0 - 1e-9


@pytest.mark.parametrize("planner", ["circle", "gramian"])
@pytest.mark.parametrize("pose", [(0, 0, 10), (0, 0, 3), (0, 0, 30), (60, 0, 3), (60, 60, 3)])
@pytest.mark.parametrize("offset", [(0, 0, 0), (0, 0, 2), (0, 0, -2), (1, 1, 0)])
def test_the_vehicle_leaves_an_estimate_that_lands_on_it(planner, pose, offset):
    bench, target = Bench(pose, type=planner), np.add(pose, offset)
    distance = lengths(bench.fly(8.0, target, np.eye(3)) - target)
    assert distance[60:].min() >= 5.0
    bench.check_limits()


def test_the_vehicle_gives_way_to_a_target_that_comes_at_it():
    bench = Bench((0, 0), "moving_search", type="circle", radius=1.0, angular_rate=0.0)
    path = bench.fly(20.0, lambda t: (-20 + 2 * t, 0, 2, 0))
    target = np.outer(-20 + 2 * np.arange(len(path)) * 0.05, [1, 0])
    assert 5.0 <= lengths(path - target).min() < 6.0


@given(targets=st.lists(st.tuples(st.floats(-40, 40), st.floats(-40, 40)), min_size=1, max_size=5))
def test_the_unlimited_circle_still_keeps_a_fence_and_a_standoff(targets):
    bench = Bench((0, 0), "van_der_pol", **{"fence.x": [-20.0, 10.0], "standoff": 18.0})
    for target in targets:
        path = bench.fly(0.3, target)
        assert path[:, 0].min() >= -20.0 and path[:, 0].max() <= 10.0
        assert lengths(path[5:] - target).min() >= 18.0 - 1e-9
