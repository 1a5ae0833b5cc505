"""One observer on one plant's runs, and the verdict."""

from typing import Any, NamedTuple

import numpy as np

from observer_nodes import Estimator, InputError, Status
from studies.textbook.plant import Plant, Runs

TOLERANCE = 0.1  # on each state's RMS error in the last quarter of a run, in its `std`
ASTRAY = 1.0  # an error in the second half that the status must not call `tracking`


class Cell(NamedTuple):
    converged: int = 0
    misled: int = 0  # runs that were astray while `tracking`
    error: float = 0.0  # the median over the runs of the worst state's
    warning: str = ""  # of `check`, about the sample rate
    refusal: str = ""


def try_out(plant: Plant, runs: Runs, observer: Any) -> Cell:
    try:
        estimator = Estimator(plant.settings(observer), plant.model())
    except InputError as error:
        return Cell(refusal=str(error))
    count, inputs = len(runs.stamps), len(plant.inputs)
    stamps, channels = np.repeat(runs.stamps, inputs + 1), np.tile(np.arange(inputs + 1), count)
    errors, misled = [], 0
    for truth, u, readings in zip(runs.truth, runs.inputs, runs.readings, strict=True):
        values = np.zeros((count, inputs + 1, readings.shape[1]))
        values[:, :inputs, 0], values[:, inputs] = u, readings
        estimator.reset()
        rows = estimator.add_batch(stamps, channels, values.reshape(len(stamps), -1))
        off = np.abs(rows["x"] - truth[np.searchsorted(runs.stamps, rows["stamp"])]) / plant.spread
        errors.append(np.sqrt(np.mean(off[-count // 4 :] ** 2, axis=0)).max())
        misled += np.any(((off.max(axis=1) > ASTRAY) & (rows["status"] == Status.TRACKING))[count // 2 :])
    warnings = estimator.program.build.rate_warnings(np.array([plant.hertz]))
    return Cell(
        int(np.sum(np.array(errors) <= TOLERANCE)), int(misled), float(np.median(errors)), " ".join(warnings)
    )
