"""A minimiser for rough costs of a few variables, whose evaluations run side by side.

A gate makes a filter's cost jump, so there are no derivatives to use. Each round probes a step each way along each
direction, and then tries the sum of the moves that parabolas through those probes suggest. The step starts long,
which carries the search across plateaus and small dips. Nothing is random.
"""

from collections.abc import Callable, Sequence

import numpy as np

from observer_nodes.kernels.link import Array

_FIRST_STEP, _LAST_STEP = np.log(4.0), 0.03
_MOST_ROUNDS = 60
_PROGRESS = 0.003  # the gain, per squared step, below which the step shortens
_STRETCHES = np.array([[0.5], [1.0], [2.0]])


def minimise(costs: Callable[[Sequence[Array]], Array], size: int, groups: Sequence[Array], limit: float) -> Array:
    """Return the best point found from the origin, within ±`limit`. `costs` takes many points at once.

    `groups` are directions to probe besides the axes: those along which variables are likely to move together.
    """
    directions = np.vstack([np.eye(size), *groups])
    point, earlier, step = np.zeros(size), np.zeros(size), _FIRST_STEP
    (cost,) = costs([point])
    for _ in range(_MOST_ROUNDS):
        probes = np.clip(point + step * np.vstack([directions, -directions]), -limit, limit)
        probed = costs(list(probes))
        ahead, behind = probed.reshape(2, -1)[:, :size]
        move = step * np.array([_vertex(a - cost, b - cost) for a, b in zip(ahead, behind, strict=True)])
        # Going on as in the last round follows a valley that lies across the axes.
        leaps = np.vstack([_STRETCHES * move, move + _STRETCHES * (point - earlier)])
        leaps = np.unique(np.clip(point + leaps, -limit, limit), axis=0)
        points, results = np.vstack([probes, leaps]), np.concatenate([probed, costs(list(leaps))])
        best, gain = int(np.argmin(results)), cost - results.min()
        if gain > 0:
            earlier, point, cost = point, points[best], results[best]
        if not gain > _PROGRESS * step**2 and (step := step / 2.5) < _LAST_STEP:
            break
    return point


def _vertex(ahead: float, behind: float) -> float:
    """Return where, in steps, the cost is least, given its rise a step each way. It is at most one step off."""
    if 0 < ahead + behind < np.inf:
        return float(np.clip((behind - ahead) / (2 * (ahead + behind)), -1.0, 1.0))
    return 0.0 if min(ahead, behind) >= 0 else 1.0 if ahead < behind else -1.0
