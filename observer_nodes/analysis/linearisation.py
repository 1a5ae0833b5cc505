"""A model's values and Jacobians at a point, without a compile."""

import numpy as np
from numpy.typing import ArrayLike

from observer_nodes.analysis.box import sensor_constants
from observer_nodes.analysis.uncompiled import call
from observer_nodes.compiler.link import Array
from observer_nodes.errors import InputError
from observer_nodes.problem import Problem


class Linearisation:
    """f and h with their Jacobians, or NaN where they are not defined. All sensors' outputs are stacked.

    Fields that a measurement reads from its message are `simulation.sensors.<name>.given`, or else 0.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, model = problem, problem.model_values()
        self._parameters, self._noise = model["parameters"].tolist(), model["noise"].tolist()
        self._given = sensor_constants(problem)
        for row, sensor in zip(self._given, problem.description.sensors, strict=True):
            if simulated := problem.settings.simulation.sensors.get(sensor.name):
                fields = simulated.given[: len(sensor.given_fields)]
                row[: len(fields)] = fields
        self.output_is_angle = np.concatenate([sensor.angles for sensor in problem.description.sensors])

    def dynamics(self, t: float, x: Array, u: Array) -> tuple[Array, Array, Array]:
        """Return f, F = ∂f/∂x and the process noise's intensity Q."""
        results = np.zeros(len(x)), np.zeros((len(x), len(x))), np.zeros((len(x), len(x)))
        call(
            self._problem.bindings["linearise"], t, x.tolist(), u.tolist(), self._parameters, self._noise, *results
        )
        return results

    def outputs(self, t: float, x: Array, u: Array) -> tuple[Array, Array]:
        """Return h and H = ∂h/∂x."""
        y, H, start = np.zeros(len(self.output_is_angle)), np.zeros((len(self.output_is_angle), len(x))), 0
        for index, sensor in enumerate(self._problem.description.sensors):
            rows, start = slice(start, start + sensor.size), start + sensor.size
            arguments = index, t, x.tolist(), u.tolist(), self._given[index].tolist(), self._parameters
            call(self._problem.bindings["measure"], *arguments, y[rows], H[rows])
        return y, H


def noise_intensities(problem: Problem, rates: ArrayLike) -> Array:
    """Return the diagonal of the papers' R, σ² δt, for the stacked outputs. `rates` is one, or one a sensor."""
    hertz, count = np.ravel(np.asarray(rates, dtype=float)), problem.sizes.sensors
    if len(hertz) not in (1, count) or not np.all((hertz > 0) & (hertz < np.inf)):
        raise InputError(
            f"The sample rates are {rates!r}. Give one above 0 Hz, or one for each of {count} sensors."
        )
    return np.concatenate([problem.sensor_std(i) ** 2 / rate for i, rate in enumerate(np.resize(hertz, count))])


def held_inputs(problem: Problem) -> Array:
    """Return the vector u of the inputs' `value` settings, with 0 where there is none."""
    u = np.zeros(problem.sizes.inputs)
    for signal in problem.description.inputs:
        u[signal.offset : signal.offset + signal.size] = problem.settings.inputs[signal.name].value or 0.0
    return u
