"""`process_correlation` and `initial_correlation`, against the closed form of a random walk."""

import numpy as np
import pytest
from support import SECOND

from observer_nodes import Estimator
from observer_nodes.errors import SettingsError

STATIC = {
    "model": {"type": "static", "dimensions": 3},
    "observer": {"type": "ekf"},
    "sensors": {"fix": {"measurement": "position", "std": 1e6}},
    "estimator": {"lasting_errors": False},
    "initial_std": {"x": 1.0, "y": 2.0, "z": 3.0},
    "process_noise": {"x": 0.1, "y": 0.2, "z": 0.3},
}


@pytest.mark.uncompiled
def test_both_matrices_are_whole():
    pairs = {"initial_correlation": {"x": {"z": -0.5}}, "process_correlation": {"y": {"x": 0.8, "z": 0.25}}}
    estimator = Estimator(STATIC | pairs)
    estimator.add(SECOND, "fix", [0, 0, 0])
    start = np.array([[1, 0, -1.5], [0, 4, 0], [-1.5, 0, 9]])
    growth = np.array([[0.01, 0.016, 0], [0.016, 0.04, 0.015], [0, 0.015, 0.09]])
    np.testing.assert_allclose(estimator.estimate(11 * SECOND).covariance, start + 10 * growth, atol=1e-6)


@pytest.mark.parametrize("key", ["process_correlation", "initial_correlation"])
@pytest.mark.parametrize(
    ("pairs", "words"),
    [
        ({"x": {"w": 0.1}}, "the model has no 'w'"),
        ({"x": {"y": 0.1}, "y": {"x": 0.2}}, "already 0.1"),
        ({"x": {"x": 0.5}}, "already 1"),
        ({"x": {"y": 0.9, "z": 0.9}, "y": {"z": -0.9}}, "all these correlations"),
        ({"x": {"y": 2}}, "at most 1"),
    ],
)
def test_correlations_that_cannot_be_are_refused(key, pairs, words):
    with pytest.raises(SettingsError, match=words):
        Estimator(STATIC | {key: pairs})
