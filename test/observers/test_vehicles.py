"""The shipped inertial files on cars, and a filter on each built-in aid against a path that SciPy turns."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support import study

from observer_nodes import Estimator, Status
from observer_nodes.estimator.odometry import OdometryNumbers

pytestmark = pytest.mark.long
cars = study("inertial.cars")
FILES = [pytest.param(name, marks=pytest.mark.xdist_group(name)) for name in ("gnss_inertial", "gnss_wheeled")]
wheeled = pytest.mark.xdist_group("gnss_wheeled")


@pytest.mark.parametrize("config", FILES)
@pytest.mark.parametrize(
    "name",
    [
        "ordinary_gnss",
        "switched_off",
        "smooth_cruise",
        "creep",
        "late_imu",
        "walking pace",
        "a smooth tunnel",
        "reversing",
    ],
)
def test_a_made_up_drive_is_followed_and_does_not_mislead(recordings, config, name):
    recordings.need("../cases/inertial_car")
    position, heading = cars.made_up(config, **cars.drives()[name])
    assert position.misleading <= 0.02 and heading.misleading <= 0.02
    assert position.distance.max() < 20 and position.rmse < (4 if "tunnel" in name else 2)
    if name == "switched_off":
        assert set(position.rows["status"][position.times > 613]) == {Status.TRACKING}


@wheeled
@pytest.mark.parametrize("fix", cars.SETTLE)
def test_on_a_real_highway_the_wheels_make_it_no_worse_than_the_fixes(recordings, fix):
    recordings.need("highway")
    score, found, alone = cars.highway(fix)
    assert found <= cars.SETTLE[fix] and score.rmse <= 1.05 * alone and score.misleading <= 0.02


@wheeled
def test_the_wheels_scale_is_learnt_and_carries_it_without_fixes(recordings):
    recordings.need("highway")
    assert cars.highway("fix", fixes_for=30.0)[0].rmse <= 2.5
    position, _ = cars.made_up("gnss_wheeled", **cars.drives()["reversing"], wheel_scale=1.04, white=0.05)
    assert position.rows["x"][-1, -1] == pytest.approx(1.04, abs=0.005)


LANDMARKS, BIAS, ARM = (
    np.array([[20.0, 5.0, 3.0], [-10.0, 15.0, 0.0], [0.0, -20.0, 8.0]]),
    [0.004, -0.006, 0.005],
    [0.3, -0.2, 0.1],
)
AIDED = {
    "model": {"type": "inertial"},
    "observer": "ekf",
    "initial": {"x": 5.0, "vy": 2.5, "vz": 0.7, "roll": 0.0, "pitch": 0.0, "yaw": 0.1},
    "initial_std": {"x": 0.1, "y": 0.1, "z": 0.1, "roll": 0.1, "pitch": 0.1, "yaw": 0.2},
    "inputs.imu.interpolation": "linear",
    "sensors": {
        "velocity": {"measurement": {"offset": ARM}, "std": 0.05},
        "barometer": {"std": 0.2},
        "range_bearing": {"measurement": {"origin": ["x", "y", "z"]}, "std": [0.05, 0.005]},
        "pose": {"measurement": {"use": ["roll", "pitch", "yaw"]}, "std": 0.01},
    },
}


def path(t):
    places = np.column_stack([5 * np.cos(t / 2), 5 * np.sin(t / 2), np.sin(0.7 * t)])
    return places, Rotation.from_euler("xyz", np.column_stack([0.3 * np.sin(t), 0.2 * np.sin(1.3 * t), 0.4 * t]))


@pytest.mark.xdist_group("aided")
@pytest.mark.parametrize(
    ("aid", "states", "tolerance"),
    [
        ("velocity", [3, 4, 5], 0.05),
        ("barometer", [5], 0.15),
        ("range_bearing", [0, 1], 0.1),
        ("pose", [6, 7, 8], 0.01),
    ],
)
def test_each_aid_holds_the_states_that_it_reads(aid, states, tolerance):
    t, h, random, estimator = np.arange(4000) / 100, 1e-3, np.random.default_rng(0), Estimator(AIDED)
    (before, was), (place, turn), (after, will) = (path(t + side * h) for side in (-1, 0, 1))
    speed, rate = (after - before) / (2 * h), (was.inv() * will).as_rotvec() / (2 * h)
    force = turn.inv().apply((after - 2 * place + before) / h**2 + [0, 0, 9.80665])
    seen = turn.inv().apply((marks := LANDMARKS[np.arange(len(t)) % 3]) - place)
    readings = {
        "velocity": speed + turn.apply(np.cross(rate, ARM)),
        "barometer": place[:, 2:] + 350,
        "range_bearing": np.column_stack([np.linalg.norm(seen, axis=1), np.arctan2(seen[:, 1], seen[:, 0])]),
        "pose": turn.as_euler("xyz"),
    }[aid]
    readings = random.normal(readings, AIDED["sensors"][aid]["std"])
    for k, imu in enumerate(np.column_stack([force + 0.05, rate + BIAS])):
        estimator.add(k * 10**7, "imu", imu)
        if k % 10 == 0:
            (last,) = estimator.add(k * 10**7, aid, [*readings[k], *marks[k][: 3 * (aid == "range_bearing")]])
    truth = np.column_stack([place, speed, turn.as_euler("xyz")])[-10]
    errors = np.abs(last.state[states] - truth[states])
    assert np.all(errors < 3 * np.sqrt(last.covariance.diagonal()[states])) and errors.max() < tolerance
    if aid == "pose":
        OdometryNumbers(estimator.program.legend).fill(last, numbers := np.zeros(OdometryNumbers.SIZE))
        assert numbers[46:49] == pytest.approx(rate[-10], abs=1e-3), "the turn rate, less the bias"
        white = (1e-3**2 + 1.5e-3**2 * np.sum((rate[-10] + BIAS) ** 2)) / 0.01
        assert numbers[49:].reshape(6, 6).diagonal()[3:] == pytest.approx(white + last.covariance.diagonal()[12:15])
