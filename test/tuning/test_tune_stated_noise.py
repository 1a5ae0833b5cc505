"""`covariance_scale`: what it does to the filter, and how `tune` fits it."""

import numpy as np
import pytest
from wanderer import DENSITY, STD, command, wander, write_config, write_csv

from observer_nodes import Estimator, InputError, load_settings
from observer_nodes.settings import Settings

pytestmark = pytest.mark.xdist_group("wanderer")
STATED = {"sensors.fix.fields": ["range"], "sensors.fix.use_covariance": True}


@pytest.mark.uncompiled
@pytest.mark.parametrize("scale", [0.25, 9.0])
def test_a_fixed_point_is_the_mean_weighted_by_the_scaled_covariances(scale):
    """A variance of 0 is unknown, and `std` stands in for it unscaled."""
    sensor = {"measurement": "position", "std": 0.7, "use_covariance": True, "covariance_scale": scale}
    values = {"model": {"type": "static", "dimensions": 2}, "observer.type": "ekf", "sensors.fix": sensor}
    values |= {"initial_std": {"x": 5.0, "y": 5.0}, "process_noise": {"x": 0.0, "y": 0.0}}
    estimator = Estimator(Settings.from_values(values | {"estimator.lasting_errors": False}))
    stated = np.array([[[1.0, 0.6], [0.6, 2.0]], [[0.5, -0.2], [-0.2, 0.3]], [[0.0, 0.0], [0.0, 4.0]]])
    readings = np.array([[1.0, 2.0], [1.3, 1.6], [0.8, 2.2]])
    rows = estimator.add_batch(10**8 * np.arange(3), "fix", np.hstack([readings, stated.reshape(3, 4)]))

    weights = np.linalg.inv([scale * stated[0], scale * stated[1], np.diag([0.7**2, scale * 4.0])])
    covariance = np.linalg.inv(np.eye(2) / 25 + weights.sum(axis=0))
    np.testing.assert_allclose(rows["P"][-1], covariance, rtol=1e-9)
    np.testing.assert_allclose(rows["x"][-1], covariance @ np.einsum("kij,kj->i", weights, readings), rtol=1e-9)


def test_a_scale_without_a_covariance_is_refused(tmp_path):
    with pytest.raises(InputError, match="needs `use_covariance: true`"):
        load_settings(write_config(tmp_path), {"sensors.fix.covariance_scale": 2.0})


def tuned(tmp_path, understated, known=1.0, options=()):
    """The noise differs by sample. A share of the messages state its variance, so many times too small."""
    random, (times, truth, _) = np.random.default_rng(1), wander(4000)
    is_known = random.random(len(times)) < known
    stds = STD * np.where(is_known, random.choice([0.5, 1.0, 3.0], len(times)), 2.0)
    readings = truth + stds * random.normal(size=len(times))
    write_csv(tmp_path / "log" / "fix.csv", stamp=times, range=readings, variance=is_known * stds**2 / understated)
    sets = [part for key, value in STATED.items() for part in ("--set", f"{key}={value}")]
    out = tmp_path / "tuned.yaml"
    assert (
        command("tune", write_config(tmp_path), tmp_path / "log", *sets, *options, "--jobs", 1, "--out", out) == 0
    )
    return load_settings(out)


@pytest.mark.parametrize(("understated", "options"), [(25.0, []), (0.04, ["--fit", "sensors"])])
def test_a_driver_that_misjudges_its_error_is_set_right_and_the_unused_std_stays(tmp_path, understated, options):
    found = tuned(tmp_path, understated, options=options)
    assert found.sensors["fix"].covariance_scale == pytest.approx(understated, rel=0.12)
    assert found.sensors["fix"].std == (STD,)
    assert found.process_noise.get("vx", DENSITY) == pytest.approx(DENSITY, rel=0.16)


def test_unasked_and_without_a_truth_a_stated_error_is_not_lowered(tmp_path):
    assert tuned(tmp_path, 0.04).sensors["fix"].covariance_scale == 1


def test_the_scale_and_the_std_are_told_apart(tmp_path):
    sensor = tuned(tmp_path, 25.0, known=0.5, options=["--fit", "sensors"]).sensors["fix"]
    assert (sensor.covariance_scale, sensor.std[0]) == pytest.approx((25.0, 2 * STD), rel=0.15)


def test_messages_that_state_nothing_leave_the_scale_alone(tmp_path):
    sensor = tuned(tmp_path, 25.0, known=0.0).sensors["fix"]
    assert sensor.covariance_scale == 1 and sensor.std[0] == pytest.approx(2 * STD, rel=0.06)
