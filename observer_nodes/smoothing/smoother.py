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
from observer_nodes.observers.ekf import EkfSettings
from observer_nodes.progress import progress
from observer_nodes.smoothing.collection import Collection, Nodes, Shelf
from observer_nodes.smoothing.disturbances import spread
from observer_nodes.smoothing.retrace import forecast, jump_record, retrace
from observer_nodes.smoothing.steps import filter_record, smoother_record
from observer_nodes.smoothing.sweeps import stage_record, sweep_back, sweep_forward

_SPREAD, _RETRACE, _FORWARD, _BACK = range(4)
_BLOCK_BYTES, _MOST_IN_BLOCK = 2**24, 4096
_MOST_PASSES = 30
_REWEIGHING_PASSES = 6  # after which the outliers stay as they are, since one on the edge can come and go for ever
_SETTLED = 0.05  # the largest move of any state, in its deviations


@kernel
def _work(task: int, smoothers: Record, nodes: Record, stages: Record, jumps: Record) -> None:
    smoother = smoothers[0]
    if task in (_SPREAD, _RETRACE):
        spread(smoother, nodes, task == _SPREAD)
    else:
        sweep_forward(smoother, nodes, stages)
    if task == _SPREAD:
        forecast(smoother, nodes)
    elif task == _RETRACE:
        retrace(smoother, nodes, jumps)
    elif task == _BACK:
        sweep_back(smoother, nodes, stages)


class Smoother:
    """Give `collection` the journal and the published rows, then `solve`, then read `rows`.

    Its files are in `folder`, or else in the system's temporary one, until `cleanup` closes.
    """

    def __init__(self, program: Program, folder: Path | None, cleanup: contextlib.ExitStack) -> None:
        self.check(program)
        self._program, problem = program, program.problem
        n = problem.sizes.states
        self._nodes = Shelf(program.layout.entry, folder, cleanup)
        self._starts = Shelf(filter_record(n), folder, cleanup)  # the forward filter before each block
        self.collection = Collection(self._nodes, problem.description)
        self._block = min(max(_BLOCK_BYTES // stage_record(n).itemsize, 1), _MOST_IN_BLOCK)
        self._stages, self._jumps = np.zeros(self._block, stage_record(n)), np.zeros(self._block, jump_record(n))

        self._left_out = np.zeros(problem.sizes.sensors, int)
        self._smoothers = allocate(smoother_record(problem.sizes))
        self._own = own = self._smoothers[0]
        sensors, observer = program.configuration["sensors"], program.observer_settings
        own["model"], own["patience"] = problem.model_values(), program.build.patience
        own["mean"], own["variance"] = program.prior.mean, np.diag(program.prior.covariance)
        own["forgetting_rate"] = observer.forgetting_rate if isinstance(observer, EkfSettings) else 0.0
        own["gates"]["limit"], own["gates"]["size"] = sensors["vouched_gate"], sensors["size"]
        own["is_assumed"] = sensors["assumed"] > 0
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
        self._spread_forward()
        own, jumps, before = self._own, self._retrace(), math.inf
        own["step"], passes, is_settled = 1.0, 0, False
        while passes < _MOST_PASSES and not is_settled:
            passes += 1
            own["reweighs"], own["change"] = passes <= _REWEIGHING_PASSES, 0.0
            has_reweighed = self._improve(passes)
            is_settled = bool(own["change"] < _SETTLED and not has_reweighed)
            if passes > _REWEIGHING_PASSES + 1 and own["change"] > 0.9 * before:  # it overshoots to and fro
                own["step"] = max(0.5 * own["step"], 0.25)
            before = float(own["change"])
        return {
            "passes": passes,
            "settled": is_settled,
            "last_change": before,
            "left_out": dict(zip(self._program.legend.sensors, self._left_out.tolist(), strict=True)),
            "jumps": jumps,
        }

    def rows(self) -> Iterator[Nodes]:
        """Yield an estimate for each published row. Its covariance has only the diagonal."""
        for first in self._firsts:
            nodes = self._nodes.read(first, self._block)
            chosen = np.repeat(np.arange(len(nodes)), nodes["rows"])
            rows = np.zeros(len(chosen), self._program.legend.record)
            rows["stamp"], rows["x"] = nodes["stamp"][chosen], nodes["x"][chosen]
            rows["sensor"], rows["status"] = -1, Status.TRACKING
            np.einsum("kii->ki", rows["P"])[:] = (nodes["variance"] + nodes["hindsight"])[chosen]
            yield rows

    @property
    def _firsts(self) -> range:
        return range(0, self._nodes.count, self._block)

    def _spread_forward(self) -> None:
        for first in self._firsts:
            nodes = self._nodes.read(first, self._block)
            self._run(_SPREAD, self._smoothers, nodes, self._stages, self._jumps)
            self._nodes.write(first, nodes)
        self._own["carried"] = 0.0

    def _retrace(self) -> list[float]:
        """Return the seconds at which the state has jumped."""
        times = []
        for first in reversed(self._firsts):
            nodes, self._own["first_node"] = self._nodes.read(first, self._block), first
            self._run(_RETRACE, self._smoothers, nodes, self._stages, self._jumps)
            self._nodes.write(first, nodes)
            for jump in self._jumps[: self._own["jumps"]]:
                node = self._nodes.read(jump["node"], 1)
                node["extra"] += jump["extra"]
                self._nodes.write(jump["node"], node)
                times += (node["stamp"] * 1e-9).tolist()
        return times[::-1]

    def _improve(self, number: int) -> bool:
        """Make one pass. Return whether it left out or took back any sample."""
        forward, blocks = self._smoothers["forward"], list(enumerate(self._firsts))
        tasks = [(_FORWARD, *each) for each in blocks] + [(_BACK, *each) for each in reversed(blocks)]
        gates = self._own["gates"]
        gates["level"], gates["misses"], gates["was_followed"] = 1.0, 0, False
        self._left_out[:], has_reweighed = 0, False
        for task, block, first in progress(f"smoothing, pass {number}", "blocks", len(tasks), tasks):
            nodes = self._nodes.read(first, self._block)
            if task == _FORWARD:
                self._starts.write(block, forward)
                self._run(task, self._smoothers, nodes, self._stages[:1], self._jumps)
                self._smoothers["backward"], self._own["has_later"] = forward, False
            else:
                forward[:] = self._starts.read(block, 1)
                weights, is_sample = nodes["weight"].copy(), nodes["sensor"] >= 0
                self._run(task, self._smoothers, nodes, self._stages, self._jumps)
                self._nodes.write(first, nodes)
                has_reweighed |= bool(np.any(np.abs(nodes["weight"] - weights) > 0.1 * nodes["sample"]["share"]))
                np.add.at(self._left_out, nodes["sensor"][is_sample & (nodes["weight"] == 0)], 1)
        return has_reweighed
