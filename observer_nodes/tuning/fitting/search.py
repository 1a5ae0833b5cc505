"""A minimiser for rough costs of a few variables, whose evaluations run side by side.

A gate makes a filter's cost jump, so there are no derivatives to use. Each round probes a step each way along each
direction, and then tries the sum of the moves that parabolas through those probes suggest. The step starts long,
which carries the search across plateaus and small dips. Nothing is random.
"""

from collections.abc import Callable, Sequence

import numpy as np

from observer_nodes.compiler.link import Array

_Costs = Callable[[Sequence[Array]], Array]
_LONG_STEP, _MIDDLE_STEP, _SHORT_STEP = 1.4, 0.7, 0.08
_MOST_ROUNDS = 20  # of each stage
_PROGRESS = 0.003  # the gain, per squared step, below which the step shortens
_NEGLIGIBLE = 2e-4  # a gain below this, for each direction, shortens it too
_STRETCHES = np.array([[0.5], [1.0], [2.0]])


def minimise(costs: _Costs, size: int, groups: Sequence[Array], limit: float, near: Array | None = None) -> Array:
    """Return the best point found from the origin, or from one `near` it, within ±`limit`.

    `costs` takes many points at once.

    `groups` mark variables that are likely to be wrong alike. A first stage moves only those, as wholes. So it
    needs few probes far from the answer, where they cost most: a filter that is lost searches all the time.
    """
    point, step, extras = np.zeros(size), _LONG_STEP, [np.sum(groups, axis=0)] if len(groups) > 1 else []
    if near is not None:
        point, step = near, _MIDDLE_STEP
    elif any(group.sum() > 1 for group in groups):
        point = _descend(costs, point, np.array(groups), extras, (step, _MIDDLE_STEP / 2), limit)
        step, extras = _MIDDLE_STEP, [*extras, *(group for group in groups if group.sum() > 1)]
    return _descend(costs, point, np.eye(size), extras, (step, _SHORT_STEP), limit)


def _descend(
    costs: _Costs, point: Array, axes: Array, extras: Sequence[Array], steps: tuple[float, float], limit: float
) -> Array:
    """Move along `axes`, and probe `extras` too, with steps from the first of `steps` down to the second."""
    directions, earlier, step = np.vstack([axes, *extras]), point, steps[0]
    (cost,) = costs([point])
    for _ in range(_MOST_ROUNDS):
        probes = np.clip(point + step * np.vstack([directions, -directions]), -limit, limit)
        probed = costs(list(probes))
        ahead, behind = probed.reshape(2, -1)[:, : len(axes)]
        move = step * np.array([_vertex(a - cost, b - cost) for a, b in zip(ahead, behind, strict=True)]) @ axes
        # Going on as in the last round follows a valley that lies across the axes.
        leaps = np.vstack([_STRETCHES * move, move + _STRETCHES * (point - earlier)])
        leaps = np.unique(np.clip(point + leaps, -limit, limit), axis=0)
        points, results = np.vstack([probes, leaps]), np.concatenate([probed, costs(list(leaps))])
        best, gain = int(np.argmin(results)), cost - results.min()
        if gain > 0:
            earlier, point, cost = point, points[best], results[best]
        if not gain > _NEGLIGIBLE * len(axes) + _PROGRESS * step**2 and (step := step / 2.5) < steps[1]:
            break
    return point


def _vertex(ahead: float, behind: float) -> float:
    """Return where, in steps, the cost is least, given its rise a step each way. It is at most one step off."""
    if 0 < ahead + behind < np.inf:
        return float(np.clip((behind - ahead) / (2 * (ahead + behind)), -1.0, 1.0))
    return 0.0 if min(ahead, behind) >= 0 else 1.0 if ahead < behind else -1.0
