"""How near the real vehicle came to its limits."""

import numpy as np

from observer_nodes.compiler.link import Array
from observer_nodes.sensing import SensingSettings
from observer_nodes.symbolic.description import POSITION, Description


def least_room(
    settings: SensingSettings, description: Description, path: Array, truths: Array
) -> dict[str, float | None]:
    """Return the least room in metres: negative where a limit was crossed, and None where there is no such limit.

    `path` and `truths` have the vehicle's position and the true state at each step.
    """
    standoff = fence = None
    if settings.standoff:
        away = path.copy()
        for axis, name in enumerate(POSITION[: path.shape[1]]):
            if name in description.state_names:
                away[:, axis] -= truths[:, description.state_names.index(name)]
        standoff = float(np.linalg.norm(away, axis=1).min()) - settings.standoff
    if settings.fence:
        flown = {name: path[:, POSITION.index(name)] for name in settings.fence}
        fence = float(
            min(
                min(flown[name].min() - low, high - flown[name].max())
                for name, (low, high) in settings.fence.items()
            )
        )
    return {"standoff_margin": standoff, "fence_margin": fence}
