"""RotorPy's quadrotor as the seeker, its sensors, and the whole chain of config/quadrotor_search.yaml."""

import json
import sys

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support import CONFIG, SECOND, shipped, study
from wanderer import command

from observer_nodes import Estimator
from observer_nodes.errors import InputError
from observer_nodes.problem import Problem
from observer_nodes.settings.simulation import SimulationSettings
from observer_nodes.simulation.carried import CarriedWorld
from observer_nodes.simulation.flown import make_world, navigation_problem
from observer_nodes.simulation.loop import run_once
from observer_nodes.simulation.quadrotor import Quadrotor

pytest.importorskip("rotorpy")
chain = pytest.mark.xdist_group("quadrotor_search")
STEP, START = SECOND // 100, np.array([0.0, 0.0, 10.0])


def hovering(seed=0, **scenario):
    return Quadrotor(START, SimulationSettings(**scenario), np.random.default_rng(seed))


def test_one_short_step_flies_within_a_hundredth_of_an_exact_integration():
    ours, exact = hovering(gusts=5.0), hovering(gusts=5.0)
    exact._body.integrator_kwargs = {"method": "RK45", "rtol": 1e-8, "atol": 1e-8}
    paths = []
    for vehicle in (ours, exact):
        vehicle.steer(START + 3, None, 0)
        paths.append([vehicle.advance(STEP).copy() for _ in range(200)])
    np.testing.assert_allclose(*paths, atol=0.03)


def test_wind_pushes_it_downwind_and_a_false_estimate_the_other_way():
    vehicle = hovering(wind=(5.0, 0.0, 0.0))
    for _ in range(500):
        vehicle.believe(vehicle.stamp, vehicle.position + np.array([0, 20, 0]), vehicle.velocity)
        vehicle.advance(STEP)
        assert Rotation.from_quat(vehicle.state["q"]).as_matrix()[2, 2] > 0.5, (
            "a jump of the estimate must not flip it"
        )
    assert 0.2 < vehicle.position[0] < 0.8 and vehicle.position[1] == pytest.approx(-20, abs=1.5)


def carried(overrides, seconds, seed=0):
    vehicle, problem = (
        hovering(seed, gusts=5.0),
        navigation_problem(shipped("quadrotor_search", {"navigation": overrides})),
    )
    world, samples, states = CarriedWorld(problem, vehicle, np.random.default_rng(seed)), [], [vehicle.state]
    vehicle.steer(START + 4, None, 0)
    for _ in range(round(100 * seconds)):
        vehicle.advance(STEP)
        samples += world.step()
        states.append(vehicle.state)
    return {
        name: np.array([each.values for each in samples if each.channel == name])
        for name in problem.settings.channels
    }, states


def test_its_sensors_read_its_motion_and_the_imu_has_the_stated_density():
    exact = {
        "simulation": {
            "process_noise": 0.0,
            "truth_std": dict.fromkeys([f"{k}{a}_bias" for k in "aw" for a in "xyz"], 0.0),
            "sensors.gnss.noise": 0.0,
        }
    }
    readings, states = carried(exact, 3.0)
    np.testing.assert_allclose(readings["gnss"], [state["x"] for state in states[:-1:20]], atol=0.01)
    forces = Rotation.from_quat([state["q"] for state in states]).apply(readings["imu"][:, :3]) - [0, 0, 9.81]
    np.testing.assert_allclose(np.sum(forces[1:] + forces[:-1], axis=0) / 200, states[-1]["v"], atol=0.1)
    noisy = carried({"simulation.truth_std": exact["simulation"]["truth_std"]}, 3.0)[0]["imu"]
    np.testing.assert_allclose((noisy - readings["imu"]).std(axis=0), np.repeat([0.2, 0.01], 3), rtol=0.15)


def test_a_seed_gives_the_same_flight_and_leaves_numpys_own_generator_alone():
    np.random.seed(1)
    first, draw = carried({"model.vibration": True}, 0.3)[0]["imu"], np.random.random()
    np.testing.assert_array_equal(carried({"model.vibration": True}, 0.3)[0]["imu"], first)
    assert draw == np.random.RandomState(1).random_sample() and first.shape[1] == 8


@pytest.mark.parametrize(
    ("name", "overrides", "words"),
    [
        ("active_search", {"simulation.gusts": 5.0}, "Only the quadrotor feels"),
        ("active_search", {"simulation.vehicle": "quadrotor"}, "Set it to 100"),
        ("active_search", {"simulation": {"vehicle": "quadrotor", "rate": 100, "wind": 3.0}}, "give x, y and z"),
        ("active_search", {"navigation": {"model": "inertial"}}, "Only the quadrotor has an IMU"),
        (
            "quadrotor_search",
            {"navigation.sensors.gnss.sdt": 1.0},
            r"navigation.sensors.gnss.sdt .* no such setting",
        ),
    ],
)
def test_settings_that_cannot_be_flown_name_the_fix(name, overrides, words):
    with pytest.raises(InputError, match=words):
        make_world(Problem(shipped(name, overrides)), np.random.default_rng(0))


def test_without_rotorpy_it_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "rotorpy.vehicles.multirotor", None)
    with pytest.raises(InputError, match=r"pip install '\.\[physics\]'"):
        hovering()


@chain
def test_the_chain_finds_the_target_and_keeps_its_limits(tmp_path, capsys):
    assert (
        command(
            "simulate", CONFIG / "quadrotor_search.yaml", "--runs", 1, "--seed", 3, "--jobs", 1, "--out", tmp_path
        )
        == 0
    )
    (score,) = json.loads((tmp_path / "summary.json").read_text())["scores"]
    assert score["time_to_converge"] < score["time_to_find"] and score["found_deviations"] < 3
    assert min(score["standoff_margin"], score["fence_margin"]) > 0
    assert "1 of 1 flights found the target" in capsys.readouterr().out


@chain
def test_the_chain_keeps_its_limits_through_an_outage_and_finds_the_target():
    score, rows, onset = study("quadrotor").fly_with_fault("outage", 0)
    assert score["time_to_find"] > onset + 5 and score["found_deviations"] < 3
    assert min(score["standoff_margin"], score["fence_margin"]) > 0
    assert onset + 5 < rows[rows[:, 2].argmax(), 0] < onset + 11, "the pose is at its worst as the outage ends"


@chain
def test_the_chain_owes_its_honesty_to_the_drift_of_the_pose():
    """Averaging hundreds of ranges would claim centimetres, about a pose that is a metre off."""
    problem = study("quadrotor").problem_of({}, is_quick=True)
    runs = [run_once(problem, 5, index) for index in range(40)]
    deviations = np.array([run.flight["found_deviations"] for run in runs])
    assert (
        np.mean(deviations**2) == pytest.approx(3, abs=1.2)
        and np.median([run.flight["found_error"] for run in runs]) > 1
    )
    assert Estimator(problem).names[3:] == ("seeker_drift_0", "seeker_drift_1", "seeker_drift_2")
    assert min(run.estimates["stamp"][0] for run in runs) > SECOND


@chain
def test_an_imu_with_a_delay_is_stamped_that_long_before_it_acts():
    def sent(delay):
        (name,) = shipped("quadrotor_search").navigation["inputs"]
        problem = Problem(shipped("quadrotor_search", {f"navigation.inputs.{name}.delay": delay}))
        world = make_world(problem, np.random.default_rng(0))
        samples = [sample for _ in range(20) for sample in (world.step(), world.carried)[1]]
        return {sample.stamp: sample.values for sample in samples if sample.channel == name}

    prompt, delayed = sent(0.0), sent(0.05)
    assert delayed == {stamp - 50_000_000: values for stamp, values in prompt.items() if stamp >= 50_000_000}
