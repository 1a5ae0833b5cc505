"""Where to look for a target that no sensor has in view.

Silence is evidence too, which the observer does not use. A grid holds the chance that the target is in each cell,
and looking at a cell in vain lowers it. A target that has been heard is first looked for where the estimate has it.
"""

import math

import numpy as np

from observer_nodes.compiler.link import Array
from observer_nodes.problem import Prior
from observer_nodes.sensing.experiment.plan import PLACES
from observer_nodes.sensing.experiment.rollout import WELL_IN_VIEW
from observer_nodes.sensing.experiment.scene import Scene, View

_CELLS_IN_A_REACH = 4
_LEAST_CELLS, _MOST_CELLS = 12, 64  # along each side
_DETECTION = 0.5  # the share of samples that are counted on to show a target in view
_DOUBT = 0.01  # the chance of so long a silence, below which the estimate is not where the target is
_VAGUEST = 0.02  # of the likeliest cell's chance, for a cell far from the first guess


class Lookout:
    """Looks for what `views` can see. `is_placed` says whether the estimate of that means anything."""

    def __init__(self, scene: Scene, views: list[View], prior: Prior, patience: float) -> None:
        self.views, self._scene, self._patience = views, scene, patience
        self.view = view = max(views, key=lambda each: (each.reach, each.half_angle))
        centre = scene.values(prior.mean, np.zeros(1), 0.0)[view.place]
        vague = view.target.states[:2] if view.target else [i for i in scene.eye[:2] if i < len(prior.mean)]
        std = np.sqrt(prior.covariance.diagonal()[vague]) if vague else np.full(2, min(view.reach, 1.0))
        low, high = scene.fences.low, scene.fences.high
        is_fenced = high - low < 100 * std.max()
        low, high = np.where(is_fenced, low, centre[:2] - 3 * std), np.where(is_fenced, high, centre[:2] + 3 * std)
        counts = np.clip(np.ceil(_CELLS_IN_A_REACH * (high - low) / view.reach), _LEAST_CELLS, _MOST_CELLS).astype(
            int
        )
        sides = [np.linspace(a, b, 2 * count + 1)[1::2] for a, b, count in zip(low, high, counts, strict=True)]
        self._cells = np.stack(np.meshgrid(*sides, centre[2]), axis=-1).reshape(-1, 3)
        self._cells = self._cells[scene.fences.room(self._cells) > -0.5 * view.reach]
        self._first = np.exp(-0.5 * (((self._cells[:, :2] - centre[:2]) / std) ** 2).sum(axis=1)) + _VAGUEST
        self.start_again()

    def start_again(self) -> None:
        self.is_placed, self._chances, self._silence = False, self._first.copy(), 1.0
        self._aim: int | None = None  # the cell that is steered for
        self._nearest, self._waited = math.inf, 0.0  # how near it has been to view, and how long ago

    def hear(self) -> None:
        if not self.is_placed or self._silence < 1.0:
            self.start_again()
            self.is_placed = True

    def look(self, values: Array, dt: float, rates: Array) -> None:
        """Take `dt` seconds of silence, with the scene at `values`. `rates` are the sensors' samples a second."""
        for view in self.views:
            kept = (1 - _DETECTION) ** (rates[view.sensor] * dt)
            self._chances[self._scene.outside(view, values, self._cells) < WELL_IN_VIEW] *= kept
            if self._scene.outside(view, values, values[view.place]) < WELL_IN_VIEW:
                self._silence *= kept
        self._chances = np.maximum(self._chances / self._chances.max(), 1e-12)
        self.is_placed &= self._silence > _DOUBT
        self._waited += dt

    def places(self, values: Array) -> tuple[Array, Array]:
        """Return where to look, the place to steer for first, and their shares of the chance."""
        view, scene = self.view, self._scene
        if self.is_placed:
            return values[view.place][None], np.ones(1)
        away = np.linalg.norm(self._cells - values[scene.eye], axis=1)
        worth = self._chances / (1.0 + away / min(view.reach, away.max())) ** 2
        if self._aim is not None:
            if (outside := float(scene.outside(view, values, self._cells[self._aim]))) < self._nearest:
                self._nearest, self._waited = outside, 0.0
            if self._waited > self._patience:  # the fence, or the vehicle's turns, keep it out of view
                self._chances[np.linalg.norm(self._cells - self._cells[self._aim], axis=1) < 0.5 * view.reach] *= (
                    _DOUBT
                )
            if self._waited > self._patience or worth[self._aim] < 0.25 * worth.max():
                self._aim = None
        if self._aim is None:
            self._aim, self._nearest, self._waited = int(np.argmax(worth)), math.inf, 0.0
        worth[self._aim] = np.inf
        best = np.argsort(-worth, kind="stable")[:PLACES]
        return self._cells[best], self._chances[best] / self._chances[best].sum()
