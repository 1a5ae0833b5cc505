"""A sensor's drift and heavy tail, and the bounds of states, against FilterPy, SciPy and closed forms."""

import math

import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
from filterpy.kalman import KalmanFilter
from hypothesis import given
from hypothesis import strategies as st
from support import SECOND
from wanderer import DENSITY, STD

from observer_nodes import Estimator, Model
from observer_nodes.errors import ModelError, SettingsError
from observer_nodes.problem import Problem
from observer_nodes.settings import Settings

pytestmark = pytest.mark.xdist_group("wanderer")

LINE = {
    "model": {"type": "constant_velocity", "dimensions": 1},
    "sensors.fix": {"fields": ["value"], "measurement": "position", "std": STD},
    "process_noise.vx": DENSITY,
    "initial_std": {"x": 1.0, "vx": 2.0},
}


def line(changes):
    return Settings.from_values(LINE).updated(changes)


def spring():
    model = Model("spring")
    x, v = model.state("x"), model.state("v", std=2.0, noise=DENSITY)
    model.dynamics({x: v, v: -4 * x - 0.3 * v})
    model.measurement("both", [x, v])
    return model


def check_against_filterpy(estimator, F, H, drift_std, drift_time):
    """Draw from the plant with a Gauss-Markov state for each value, at uneven times, and filter it both ways."""
    random, size = np.random.default_rng(0), len(H)
    F = scipy.linalg.block_diag(F, -np.eye(size) / drift_time)
    Q = np.diag([0.0, DENSITY**2, *(2 * np.square(drift_std) / drift_time)])
    reference, n = KalmanFilter(len(F), size), len(F)
    reference.H, reference.R = np.hstack([H, np.eye(size)]), STD**2 * np.eye(size)
    reference.P = np.diag([1.0, 2.0, *drift_std]) ** 2
    state, stamp = random.multivariate_normal(np.zeros(n), reference.P), SECOND
    for gap in random.integers(SECOND // 100, SECOND // 3, 40):
        reading = reference.H @ state + STD * random.standard_normal(size)
        reference.update(reading)
        (estimate,) = estimator.add(stamp, "fix", reading)
        np.testing.assert_allclose(estimate.state, reference.x.ravel(), atol=1e-4)
        np.testing.assert_allclose(estimate.covariance, reference.P, atol=1e-5, rtol=1e-4)
        blocks = scipy.linalg.expm(np.block([[-F, Q], [0 * F, F.T]]) * gap / SECOND)  # Van Loan's method
        reference.F = blocks[n:, n:].T
        reference.Q = reference.F @ blocks[:n, n:]
        reference.predict()
        state, stamp = random.multivariate_normal(reference.F @ state, reference.Q), stamp + int(gap)


@given(st.floats(0.01, 3.0), st.floats(0.05, 1e4))
def test_drift_on_the_exact_flow_is_filterpys_augmented_filter(std, time):
    estimator = Estimator(line({"sensors.fix.drift": {"std": std, "time": time}}))
    assert estimator.names == ("x", "vx", "fix_drift")
    check_against_filterpy(estimator, [[0, 1], [0, 0]], [[1, 0]], [std], time)


def test_drift_on_the_integrated_flow_is_too_and_each_value_has_its_own():
    sensor = {"measurement": "both", "std": STD, "drift": {"std": [0.3, 0.1], "time": 2.0}}
    estimator = Estimator({"sensors.fix": sensor, "estimator.tolerance": 1e-9}, spring())
    assert estimator.names == ("x", "v", "fix_drift_0", "fix_drift_1")
    check_against_filterpy(estimator, [[0, 1], [-4, -0.3]], np.eye(2), [0.3, 0.1], 2.0)


def test_a_drift_fades_as_its_closed_form_says_also_after_retuning():
    estimator = Estimator(line({"sensors.fix.drift": {"std": 0.5, "time": 100.0}}))
    (start,) = estimator.add(SECOND, "fix", [1.0])
    assert start["fix_drift"] == pytest.approx(0.25 / (1 + 0.25 + STD**2))
    estimator.retune({"sensors.fix.drift": {"std": 0.8, "time": 3.0}})
    later, kept = estimator.estimate(3 * SECOND), math.exp(-2 / 3)
    assert later["fix_drift"] == pytest.approx(kept * start["fix_drift"])
    assert later.covariance[2, 2] == pytest.approx(kept**2 * start.covariance[2, 2] + 0.8**2 * (1 - kept**2))


def test_a_drift_cannot_come_while_the_estimator_runs():
    with pytest.raises(SettingsError, match=r"sensors.fix.drift cannot come or go.*Restart"):
        Estimator(line({})).retune({"sensors.fix.drift.std": 0.1})


@given(st.floats(-50, 50), st.floats(1, 30))
def test_a_heavy_tail_widens_the_innovation_of_a_surprising_sample_alone(reading, degrees):
    settings = line({"sensors.fix.heavy_tail": degrees, "initial_std.x": 0.5})
    (estimate,) = Estimator(settings).add(SECOND, "fix", [reading])
    nis = reading**2 / (0.25 + STD**2)
    variance = (0.25 + STD**2) * max(1, (degrees + nis) / (degrees + 1))
    assert estimate.nis == pytest.approx(nis) and estimate["x"] == pytest.approx(0.25 * reading / variance)
    assert estimate.covariance[0, 0] == pytest.approx(0.25 - 0.25**2 / variance)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_bound_gives_the_likeliest_state_on_it_and_holds_in_a_forecast(sign):
    estimators = Estimator(line({})), Estimator(line({"bounds.x": sorted([sign * 1.0, -sign * math.inf])}))
    for estimator in estimators:
        estimator.add(SECOND, "fix", [sign * 0.5])
    free, bounded = (estimator.add(2 * SECOND, "fix", [sign * 1.5])[0] for estimator in estimators)
    information = np.linalg.inv(free.covariance)
    likeliest = scipy.optimize.minimize_scalar(lambda v: (off := [sign, v] - free.state) @ information @ off)
    assert sign * free["x"] > 1.4 and bounded.state == pytest.approx([sign, likeliest.x], abs=1e-6)
    np.testing.assert_allclose(bounded.covariance, free.covariance)
    assert sign * bounded["vx"] > 0 and estimators[1].estimate(3 * SECOND)["x"] == sign


@given(st.lists(st.floats(-100, 100), min_size=1, max_size=30))
def test_no_estimate_leaves_its_bounds(readings):
    estimator = Estimator(line({"bounds": {"x": [2, 3], "vx": [-0.5, 0.1]}}))
    states = estimator.add_batch(SECOND // 10 * np.arange(1, len(readings) + 1), "fix", readings)["x"]
    assert len(states) == len(readings) and np.all((states >= [2, -0.5]) & (states <= [3, 0.1]))


def tank():
    model = Model("tank")
    level, angle = model.state("level", initial=5.0, low=0, high=2), model.state("angle", angle=True)
    model.dynamics({level: 0, angle: 0})
    model.measurement("fix", level)
    return model


@pytest.mark.parametrize(("bounds", "high", "start"), [({}, 2, 2), ({"level": [0, 1]}, 1, 1)])
def test_the_settings_replace_the_models_bounds_and_the_start_keeps_within_them(bounds, high, start):
    problem = Problem(Settings.from_values({"sensors.fix.std": 1, "bounds": bounds}), tank())
    assert np.array(problem.bounds).T.tolist() == [[0, high], [-math.inf, math.inf]]
    assert problem.prior.mean[0] == start


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"bounds.levle": [0, 1]}, r"bounds.levle.*no 'levle'.*level"),
        ({"bounds.level": [1, 0]}, r"give \[low, high\] with low < high"),
        ({"bounds.level": [1]}, r"give \[low, high\]"),
        ({"bounds.level": [0, math.nan]}, r"bounds.level"),
        ({"bounds.angle": [0, 1]}, "not an angle"),
        ({"sensors.fix.drift.std": [1, 2]}, r"drift.std = \[1.0, 2.0\]: give one number"),
        ({"sensors.fix.drift.std": 0}, r"sensors.fix.drift.std = 0"),
        ({"sensors.fix.drift": {"std": 1, "time": 0}}, r"sensors.fix.drift.time = 0"),
        ({"sensors.fix.drift": 0.1}, r"sensors.fix.drift = 0.1: expected a section"),
        ({"sensors.fix.heavy_tail": -1}, r"sensors.fix.heavy_tail = -1"),
    ],
)
def test_bad_settings_are_named(changes, words):
    with pytest.raises(SettingsError, match=words):
        Estimator({"sensors.fix.std": 1, **changes}, tank())


@pytest.mark.parametrize("options", [{"low": 1, "high": 1}, {"low": 0, "angle": True}, {"high": math.nan}])
def test_bad_bounds_in_a_model_are_named(options):
    with pytest.raises(ModelError, match="'level'"):
        Model("tank").state("level", **options)
