"""What each aid of the inertial model reads, against SciPy's rotations and plain geometry."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from observer_nodes.analysis.linearisation import Linearisation
from observer_nodes.errors import ModelError
from observer_nodes.problem import Problem
from observer_nodes.settings import Settings

PLACE, SPEED, ANGLES = np.array([3.0, -4.0, 5.0]), np.array([1.0, 2.0, -0.5]), [0.3, -0.4, 2.0]
RATE, BIAS, ARM, MOUNTING = (
    np.array([0.5, -0.2, 0.8]),
    np.array([0.01, 0.02, 0.03]),
    [0.3, -0.1, 0.2],
    [0.1, 0.2, -1.0],
)
BODY, MOUNT = Rotation.from_euler("xyz", ANGLES), Rotation.from_euler("xyz", MOUNTING)
AT, MOVING = PLACE + BODY.apply(ARM), SPEED + BODY.apply(np.cross(RATE, ARM))
SEEN = (BODY * MOUNT).inv().apply([10, 0, 1] - AT)


def problem_of(measurement, model="inertial"):
    sensor = {"measurement": measurement, "std": 1.0}
    return Problem(Settings.from_values({"model": model, "inputs.imu.topic": "imu", "sensors.it": sensor}))


@pytest.mark.parametrize(
    ("kind", "options", "own", "right"),
    [
        ("gnss", {}, [], AT),
        ("velocity", {}, [], MOVING),
        ("barometer", {}, [100.0], [AT[2] + 100]),
        ("downward_range", {"ground": 1.0}, [], [(AT[2] - 1) / BODY.apply([0, 0, 1])[2]]),
        ("wheel_speed", {"rotation": MOUNTING}, [], (BODY * MOUNT).inv().apply(MOVING)),
        ("no_slip", {}, [], BODY.inv().apply(MOVING)[1:]),
        ("range", {"origin": [10, 0, 1]}, [], [np.linalg.norm(SEEN)]),
        (
            "range_bearing",
            {"origin": [10, 0, 1], "rotation": MOUNTING},
            [],
            [np.linalg.norm(SEEN), np.arctan2(SEEN[1], SEEN[0])],
        ),
        ("pose", {"rotation": MOUNTING}, [], [*AT, *(BODY * MOUNT).as_euler("xyz")]),
    ],
)
def test_a_sensor_on_a_lever_arm(kind, options, own, right):
    model = Linearisation(problem_of({"type": kind, "offset": ARM, **options}))
    state, imu = np.r_[PLACE, SPEED, ANGLES, 0, 0, 0, BIAS, own], np.r_[0, 0, 9.8, RATE + BIAS]
    np.testing.assert_allclose(model.outputs(0.0, state, imu)[0], right, atol=1e-8)


def test_a_declination_is_eastward():
    model = Linearisation(problem_of({"type": "magnetometer", "declination": 0.2}, "attitude"))
    field = model.outputs(0.0, np.r_[ANGLES, np.zeros(5), 2e-5, -4e-5], np.zeros(6))[0]
    np.testing.assert_allclose(BODY.apply(field), [2e-5 * np.sin(0.2), 2e-5 * np.cos(0.2), -4e-5])


def test_an_aid_that_does_not_fit_names_the_model_that_it_needs():
    with pytest.raises(ModelError, match=r"'barometer' needs the state z.*'inertial' has it"):
        problem_of("barometer", "attitude")
