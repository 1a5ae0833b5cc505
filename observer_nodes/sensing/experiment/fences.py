"""Polygons that a vehicle must stay inside or outside, and the room that a piece of its path has from them."""

import math

import numpy as np

from observer_nodes.compiler.link import Array, Record, inline, kernel
from observer_nodes.errors import SettingsError, suggest
from observer_nodes.numerics.records import record
from observer_nodes.sensing.base import LARGEST
from observer_nodes.sensing.experiment.settings import ExperimentSettings

_MOST_CORNERS = 256
# Each edge is x and y of its start, then of its end. `ends` says where each polygon's edges end, and `sides` is 1
# if the vehicle belongs inside it, or else −1.
FENCES = record(
    edges=(float, _MOST_CORNERS, 4), polygons=int, ends=(int, _MOST_CORNERS), sides=(float, _MOST_CORNERS)
)


class Fences:
    """`polygons` holds the corners and the side of each. `low` and `high` bound the fence."""

    def __init__(self, settings: ExperimentSettings) -> None:
        fence, known = settings.fence, ("x", "y", "z", "polygon")
        for name, pair in fence.items():
            key = f"sensing.fence.{name} = {list(pair)}"
            if name not in known:
                raise SettingsError(f"{key}: no such axis. {suggest(name, known)}")
            if name != "polygon" and (len(pair) != 2 or pair[0] > pair[1]):
                raise SettingsError(f"{key}: give the lowest and then the highest value, such as [2.0, 30.0].")
        if "z" in fence and not settings.vehicle:  # a vehicle keeps its height
            raise SettingsError("sensing.fence.z: an experiment's fence is seen from above. Use sensing.keep.")
        (left, right), (bottom, top) = (fence.get(axis, (-LARGEST, LARGEST)) for axis in "xy")
        self.low, self.high = np.array([left, bottom]), np.array([right, top])
        self.polygons: list[tuple[Array, float]] = []
        if fence.keys() & {"x", "y"}:
            self.polygons.append((np.array([(left, bottom), (right, bottom), (right, top), (left, top)]), 1.0))
        if "polygon" in fence:
            corners = _corners("sensing.fence.polygon", fence["polygon"])
            self.low, self.high = (
                np.maximum(self.low, corners.min(axis=0)),
                np.minimum(self.high, corners.max(axis=0)),
            )
            self.polygons.append((corners, 1.0))
        self.polygons += [
            (_corners(f"sensing.keep_out.{name}", each), -1.0) for name, each in settings.keep_out.items()
        ]
        if sum(len(corners) for corners, _ in self.polygons) > _MOST_CORNERS:
            raise SettingsError(f"sensing.fence and keep_out have over {_MOST_CORNERS} corners. Simplify them.")

    def write(self, fences: Record) -> None:
        first, fences["polygons"] = 0, len(self.polygons)
        for index, (corners, side) in enumerate(self.polygons):
            fences["edges"][first : first + len(corners)] = np.hstack([corners, np.roll(corners, -1, axis=0)])
            first += len(corners)
            fences["ends"][index], fences["sides"][index] = first, side

    def room(self, points: Array) -> Array:
        """Return how far each point is from the nearest edge: below 0 where it is not allowed to be."""
        least, points = np.full(len(points), np.inf), points[:, None, :2]
        for corners, side in self.polygons:
            along, offsets = np.roll(corners, -1, axis=0) - corners, points - corners
            shares = ((offsets * along).sum(axis=2) / np.maximum((along**2).sum(axis=1), 1e-300)).clip(0, 1)
            distance = np.linalg.norm(offsets - shares[..., None] * along, axis=2).min(axis=1)
            is_level = (offsets[..., 1] < 0) != (offsets[..., 1] < along[:, 1])
            is_left = (along[:, 0] * offsets[..., 1] - along[:, 1] * offsets[..., 0]) * along[:, 1] > 0
            least = np.minimum(least, np.where((is_level & is_left).sum(axis=1) % 2, side, -side) * distance)
        return least


def _corners(key: str, numbers: tuple[float, ...]) -> Array:
    if len(numbers) < 6 or len(numbers) % 2:
        raise SettingsError(f"{key} = {list(numbers)}: give x and y of three or more corners, in their order.")
    return np.reshape(numbers, (-1, 2))


@inline
def squared_distance(x: float, y: float, dx: float, dy: float) -> float:
    """Return that of the point (x, y) from the line between the origin and (dx, dy)."""
    share = min(max((x * dx + y * dy) / max(dx * dx + dy * dy, 1e-300), 0.0), 1.0)
    return (x - share * dx) ** 2 + (y - share * dy) ** 2


@kernel
def room_of_step(fences: Record, start: Array, end: Array) -> float:
    """As `Fences.room` of `end`, or less if the way from `start` grazes a corner or crosses a polygon."""
    least, first, dx, dy = math.inf, 0, end[0] - start[0], end[1] - start[1]
    for polygon in range(fences.polygons):
        nearest, passing, is_inside, crossings = math.inf, math.inf, False, 0
        for index in range(first, fences.ends[polygon]):
            edge = fences.edges[index]
            x, y, ex, ey = end[0] - edge[0], end[1] - edge[1], edge[2] - edge[0], edge[3] - edge[1]
            nearest = min(nearest, squared_distance(x, y, ex, ey))
            passing = min(passing, squared_distance(x, y, dx, dy))
            left, was_left = ex * y - ey * x, ex * (y - dy) - ey * (x - dx)
            is_inside ^= ((y < 0.0) != (y < ey)) and left * ey > 0.0
            crossings += left * was_left < 0.0 and (dx * y - dy * x) * (dx * (y - ey) - dy * (x - ex)) < 0.0
        first = fences.ends[polygon]
        if is_inside != (fences.sides[polygon] > 0.0):
            least = min(least, -math.sqrt(nearest))
        else:
            least = min(least, math.sqrt(min(nearest, passing)) * (-1.0 if crossings > 1 else 1.0))
    return least
