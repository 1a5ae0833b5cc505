"""A planner's scores: how near the real plant came to its limits, and how right its reports were."""

from collections.abc import Mapping

import numpy as np

from observer_nodes.compiler.link import Array
from observer_nodes.sensing import Experiment, Pilot
from observer_nodes.symbolic.description import POSITION, Description


def least_room(
    planner: Pilot | Experiment, description: Description, path: Array, truths: Array
) -> dict[str, float | None]:
    """Return the least room: negative where a limit was crossed, and None where there is no such limit.

    `path` and `truths` have the vehicle's position and the true state at each step.
    """
    standoffs, fence, keep = [], [], []
    for target in (each for each in planner.goal.targets if each.standoff):
        away, axes = path.copy(), min(path.shape[1], len(target.states))
        away[:, :axes] -= truths[:, target.states[:axes]]
        standoffs.append(np.linalg.norm(away, axis=1) - target.standoff)
    if isinstance(planner, Pilot):
        fence = [_room(path[:, POSITION.index(axis)], *pair) for axis, pair in planner.settings.fence.items()]
    else:
        fence = [planner.scene.fences.room(path)] if planner.scene.fences.polygons else []
        names = description.state_names
        keep = [_room(truths[:, names.index(name)], *pair) for name, pair in planner.settings.keep.items()]
    rooms = {"standoff_margin": standoffs, "fence_margin": fence, "keep_margin": keep}
    return {name: float(np.min(each)) if each else None for name, each in rooms.items()}


def _room(values: Array, low: float, high: float) -> Array:
    return np.minimum(values - low, high - values)


def report_errors(
    planner: Pilot | Experiment, description: Description, truths: Mapping[int, Array]
) -> dict[str, float | None]:
    """Return the worst report's error: as it is, in its own deviations, and as a share of the accuracy."""
    rows = []
    for subject in planner.goal.judged:
        report, states = planner.goal.reports[subject.name], subject.states
        assert report.covariance is not None
        error = description.difference(report.state, truths[report.stamp])[states]
        covariance, shares = report.covariance[np.ix_(states, states)], np.abs(error) / subject.accuracy
        if subject.is_target:
            deviations, share = np.sqrt(error @ np.linalg.solve(covariance, error)), np.linalg.norm(shares)
        else:
            deviations, share = (np.abs(error) / np.sqrt(covariance.diagonal())).max(), shares.max()
        rows.append((np.linalg.norm(error), deviations, share))
    return dict(zip(REPORT_ERRORS, np.max(rows, axis=0).tolist(), strict=True))


REPORT_ERRORS = ("found_error", "found_deviations", "found_share")
