"""A log in memory, to be replayed many times and on any worker."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from observer_nodes.errors import InputError
from observer_nodes.estimator import Estimator
from observer_nodes.logs import Samples, SampleStream, open_log
from observer_nodes.logs.truth import Truth, read_truth
from observer_nodes.problem import Problem
from observer_nodes.runs.replay import ReplayOptions

_CHUNK = 8192  # samples. Their estimates are far larger than they are, so those are never all in memory.


@dataclass(frozen=True)
class Recording:
    name: str
    samples: Samples
    truth: Truth | None = None

    def estimates(self, estimator: Estimator) -> Iterator[NDArray[np.void]]:
        """Yield the estimates in chunks, none of them empty."""
        for start in range(0, len(self.samples.stamps), _CHUNK):
            if len(rows := estimator.add_batch(*(part[start : start + _CHUNK] for part in self.samples))):
                yield rows

    def only(self, which: slice | NDArray[Any]) -> "Recording":
        """Return the samples that an index picks."""
        stamps, channels, values = self.samples
        return replace(self, samples=Samples(stamps[which], channels[which], values[which]))

    def head(self, share: float) -> "Recording":
        """Return the first part."""
        return self.only(slice(round(share * len(self.samples.stamps))))

    def in_order(self, offsets: Sequence[float]) -> "Recording":
        """Return the samples in the order of their stamps, were each channel's offset in seconds added."""
        shifts = np.round(np.array(offsets) * 1e9).astype(np.int64)
        return self.only(np.lexsort((self.samples.channels, self.samples.stamps + shifts[self.samples.channels])))


def check_apart(fitted: Sequence[Path], held_out: Sequence[Path]) -> None:
    if both := {path.resolve() for path in fitted} & {path.resolve() for path in held_out}:
        raise InputError(f"{min(both)} is both fitted on and held out. Give it once.")


def read_recordings(problem: Problem, logs: Mapping[str, Any], options: ReplayOptions) -> list[Recording]:
    """Read logs by name: the paths that `name_logs` gave, or arrays."""
    recordings = []
    for name, paths in logs.items():
        with open_log(paths, options.time_unit) as log:
            stream = SampleStream(log, problem.topic_bindings(), options.remap, list(problem.settings.channels))
            samples, truth = stream.read_all(), None
            if options.truth:
                truth = read_truth(
                    log,
                    options.truth,
                    problem.description,
                    options.truth_fields,
                    options.remap,
                    others=problem.topic_bindings(),
                )
            if not np.any(samples.channels >= len(problem.settings.inputs)):
                raise InputError(
                    f"{log.path} has no usable sample of any sensor. `observer-nodes replay` says why."
                )
            if truth and np.isnan(truth.at(samples.stamps)).all():
                raise InputError(f"{log.path}: the truth '{truth.topic}' covers none of the samples' stamps.")
        recordings.append(Recording(name, samples, truth))
    return recordings
