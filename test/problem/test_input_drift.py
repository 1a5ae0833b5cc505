"""An input with a slowly varying error of its own."""

import numpy as np
import pytest
from log_files import START, message, typestore, write_bag
from support import shipped

from observer_nodes import Model
from observer_nodes.analysis.linearisation import Linearisation
from observer_nodes.errors import SettingsError
from observer_nodes.logs import SampleStream, open_log
from observer_nodes.problem import Problem
from observer_nodes.settings import Settings

DRIFT = {"std": 2.0, "time": 8.0}


def test_a_measurement_reads_the_input_less_a_gauss_markov_error():
    problem = Problem(shipped("active_search", {"inputs.seeker.drift": DRIFT}))
    target, error, seeker = np.array([3.0, 4, 0]), np.array([1.0, -1, 2]), np.array([10.0, 0, 5])
    model, x = Linearisation(problem), np.r_[target, error]
    (y,), (H,) = model.outputs(0.0, x, seeker)
    away = target - (seeker - error)
    assert y == pytest.approx(np.linalg.norm(away))
    np.testing.assert_allclose(H, np.r_[away, away] / y)
    rate, _, Q = model.dynamics(0.0, x, seeker)
    np.testing.assert_allclose(
        [rate[3:], np.diag(Q)[3:], np.diag(problem.prior.covariance)[3:]], [-error / 8, [1] * 3, [4] * 3]
    )


def test_so_do_the_dynamics_whose_flow_then_has_no_shortcut():
    model = Model("integrator")
    x = model.state("x")
    model.dynamics({x: model.input("speed")})
    model.measurement("fix", x)
    problem = Problem(Settings.from_values({"inputs.speed.drift": DRIFT, "sensors.fix.std": 1.0}), model)
    rate, F, _ = Linearisation(problem).dynamics(0.0, np.array([0.0, 0.5]), np.array([3.0]))
    assert (rate[0], F[0, 1]) == (2.5, -1.0) and "transition" not in problem.bindings


def test_a_drift_of_the_wrong_size_is_refused():
    with pytest.raises(SettingsError, match=r"inputs.seeker.drift.std = .*: give one number, or 3"):
        _ = Problem(shipped("active_search", {"inputs.seeker.drift.std": [1.0, 2.0]})).prior


@pytest.mark.parametrize(
    ("variances", "kept"),
    [
        ([1.0, 15.9, 16.1, 1e6, 0.0], [0, 1, 4]),
        ([1e6] * 3, [1, 2]),  # a placeholder, which shows by repeating
        ([1e6, 0.0, 1e6], [1, 2]),
        ([1e4, 1e4 + 0.001, 1e4 + 0.004, 1.0], [3]),  # a filter that waits for its first fix
    ],
)
def test_a_pose_that_states_a_far_larger_error_is_skipped(tmp_path, variances, kept):
    store, kind = typestore(), "nav_msgs/msg/Odometry"
    messages = [
        (
            "/pose",
            START + i,
            message(
                store,
                kind,
                {
                    "pose.pose.position.x": i,
                    "pose.pose.orientation.w": 1.0,
                    "pose.covariance": np.eye(6).ravel() * variance,
                },
                START + i,
            ),
        )
        for i, variance in enumerate(variances)
    ]
    problem = Problem(shipped("active_search", {"inputs.seeker": {"drift": DRIFT, "type": kind}}))
    with open_log(write_bag(tmp_path / "bag", messages, store)) as log:
        stream = SampleStream(log, problem.topic_bindings()[:1])
        assert stream.read_all().values[:, 0].tolist() == kept
    assert stream.skipped["seeker"]["uncertain"] == len(variances) - len(kept)
