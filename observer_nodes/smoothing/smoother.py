"""Drive the passes over a recording of any length, with one block of it in memory at a time."""

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from observer_nodes.compiler.early import start_kernel
from observer_nodes.compiler.link import Record, kernel
from observer_nodes.errors import SettingsError
from observer_nodes.estimator.program import Program
from observer_nodes.numerics.records import Status, allocate
from observer_nodes.numerics.statistics import FALSE_ALARM, chi_squared_quantile
from observer_nodes.observers.ekf import EkfSettings
from observer_nodes.progress import progress
from observer_nodes.smoothing.collection import Collection, Nodes, Shelf
from observer_nodes.smoothing.retrace import forecast, retrace
from observer_nodes.smoothing.steps import GROSS, ahead_record, smoother_record
from observer_nodes.smoothing.sweeps import stage_record, sweep_back, sweep_forward

_FORECAST, _RETRACE, _BACK, _FORWARD = range(4)
_BLOCK_BYTES, _MOST_IN_BLOCK = 2**24, 4096
_MOST_PASSES = 30
_SETTLED = 0.05  # the largest move of any state, in its deviations
_LEVEL = 1e-3  # of the cost. Where a whole step changes it by less, moves within a deviation lead nowhere.
_SHORTER, _SHORTEST = 0.25, 0.01  # the factor on a step that has failed, and the least step worth a pass


@kernel
def _work(task: int, smoothers: Record, nodes: Record, stages: Record, jumps: Record) -> None:
    smoother = smoothers[0]
    if task == _FORECAST:
        forecast(smoother, nodes)
    elif task == _RETRACE:
        retrace(smoother, nodes, jumps)
    else:
        sweep_back(smoother, nodes, stages)
    if task == _FORWARD:
        smoother.cost = 0.0
        sweep_forward(smoother, nodes, stages)


class Smoother:
    """Give `collection` the journal and the published rows, then `solve`, then read `rows`.

    Its files are in `folder`, or else in the system's temporary one, until `cleanup` closes.
    """

    def __init__(self, program: Program, folder: Path | None, cleanup: contextlib.ExitStack) -> None:
        self.check(program)
        self._program, problem = program, program.problem
        n = problem.sizes.states
        self._nodes = Shelf(program.layout.entry, folder, cleanup)
        self._ends = Shelf(ahead_record(n), folder, cleanup)  # what lies ahead of each block
        self.collection = Collection(self._nodes, problem.description)
        self._block = min(max(_BLOCK_BYTES // stage_record(n).itemsize, 1), _MOST_IN_BLOCK)
        self._stages, self._jumps = np.zeros(self._block, stage_record(n)), np.zeros(self._block, np.int64)
        self._path, self._variance = "x", "variance"  # the fields that hold the best path so far
        self._smoothers = allocate(smoother_record(problem.sizes))
        self._own = own = self._smoothers[0]
        sensors, observer = program.configuration["sensors"], program.observer_settings
        own["model"], own["patience"] = problem.model_values(), program.build.patience
        own["mean"], own["variance"] = program.prior.mean, np.diag(program.prior.covariance)
        own["forgetting_rate"] = observer.forgetting_rate if isinstance(observer, EkfSettings) else 0.0
        unstated = np.where(np.isinf(sensors["absurd"]), np.inf, GROSS * sensors["alarm"])
        own["gates"]["limit"], own["gates"]["size"] = np.minimum(sensors["gate"], unstated), sensors["size"]
        own["is_assumed"], own["alarm"] = sensors["assumed"] > 0, chi_squared_quantile(1 - FALSE_ALARM, n)
        own["knee"] = GROSS * own["alarm"]
        examples = [0, self._smoothers, allocate(program.layout.entry), self._stages, self._jumps]
        self._run = start_kernel(
            _work, problem.bindings, examples, f"the smoother for '{problem.description.name}'"
        )

    @staticmethod
    def check(program: Program) -> None:
        if not program.build.has_covariance:
            raise SettingsError(
                f"Smoothing starts from an observer's covariance, and '{program.observer_name}' has none. "
                "Add --set observer.type=resettable, or ekf."
            )

    def solve(self) -> dict[str, Any]:
        """Return the `smoothed` part of the summary."""
        self.collection.finish()
        self._forecast()
        own, jumps, costs, passes = self._own, self._retrace(), [], 0
        own["step"], is_settled = 1.0, False
        while passes < _MOST_PASSES and not is_settled and own["step"] >= _SHORTEST:
            own["reweighs"], passes = passes > 0, passes + 1
            cost, tried = self._look_back(), self._try(passes)
            costs += [cost, min(cost, tried)]
            is_level = abs(cost - tried) < _LEVEL * own["step"] * cost
            is_settled = bool(own["change"] < (1.0 if is_level else _SETTLED))
            if tried < cost or is_settled:
                self._path, self._variance = "trial" if tried < cost else "x", "smoothed"
            own["step"] = min(2 * own["step"], 1.0) if tried < cost else _SHORTER * own["step"]
        left_out = np.zeros(len(self._program.legend.sensors), int)
        for nodes in (self._nodes.read(first, self._block) for first in self._firsts):
            np.add.at(left_out, nodes["sensor"][(nodes["sensor"] >= 0) & (nodes["weight"] < 0.5)], 1)
        jumped = (self._nodes.read(number, 1)[0] for number in jumps)
        return {
            "passes": passes,
            "settled": is_settled,
            "last_change": float(own["change"]),
            "first_cost": costs[0],
            "cost": costs[-1],
            "left_out": dict(zip(self._program.legend.sensors, left_out.tolist(), strict=True)),
            "jumps": [int(node["stamp"]) * 1e-9 for node in jumped if node["is_open"]],
        }

    def rows(self) -> Iterator[Nodes]:
        """Yield an estimate for each published row. Its covariance has only the diagonal."""
        for first in self._firsts:
            nodes = self._nodes.read(first, self._block)
            chosen = np.repeat(np.arange(len(nodes)), nodes["rows"])
            rows = np.zeros(len(chosen), self._program.legend.record)
            rows["stamp"], rows["x"] = nodes["stamp"][chosen], nodes[self._path][chosen]
            rows["sensor"], rows["status"] = -1, Status.TRACKING
            np.einsum("kii->ki", rows["P"])[:] = (nodes[self._variance] + nodes["hindsight"])[chosen]
            yield rows

    @property
    def _firsts(self) -> range:
        return range(0, self._nodes.count, self._block)

    def _forecast(self) -> None:
        for first in self._firsts:
            nodes = self._nodes.read(first, self._block)
            self._run(_FORECAST, self._smoothers, nodes, self._stages, self._jumps)
            self._nodes.write(first, nodes)

    def _retrace(self) -> list[int]:
        """Return the nodes before which the state seems to have jumped."""
        numbers = []
        for first in reversed(self._firsts):
            nodes, self._own["first_node"] = self._nodes.read(first, self._block), first
            self._run(_RETRACE, self._smoothers, nodes, self._stages, self._jumps)
            self._nodes.write(first, nodes)
            numbers += self._jumps[: self._own["jumps"]].tolist()
        for number in numbers:
            node = self._nodes.read(number, 1)
            node["is_loose"] = True
            self._nodes.write(number, node)
        return sorted(numbers)

    def _look_back(self) -> float:
        """Make the best path the present one, and return its cost."""
        ahead = self._smoothers["ahead"]
        ahead[:] = np.zeros((), ahead.dtype)
        cost = 0.0
        for block, first in reversed(list(enumerate(self._firsts))):
            self._ends.write(block, ahead)
            cost += self._sweep(_BACK, first)
        self._path = "x"
        return cost

    def _try(self, number: int) -> float:
        """Set the trial path, and return its cost."""
        forward, blocks, cost = self._smoothers["forward"], list(enumerate(self._firsts)), 0.0
        forward[:], self._own["change"] = np.zeros((), forward.dtype), 0.0
        for block, first in progress(f"smoothing, pass {number}", "blocks", len(blocks), blocks):
            self._smoothers["ahead"] = self._ends.read(block, 1)
            cost += self._sweep(_FORWARD, first)
        return cost if cost < math.inf else math.inf

    def _sweep(self, task: int, first: int) -> float:
        nodes = np.concatenate([self._nodes.read(max(first - 1, 0), 1), self._nodes.read(first, self._block)])
        nodes["x"], self._own["cost"] = nodes[self._path], 0.0
        self._run(task, self._smoothers, nodes, self._stages, self._jumps)
        self._nodes.write(first, nodes[1:])
        return float(self._own["cost"])
