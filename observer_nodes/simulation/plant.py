"""The true system: the model's own dynamics and measurements, with process noise."""

import numpy as np

from observer_nodes.analysis.box import show_point
from observer_nodes.compiler.early import start_kernel
from observer_nodes.compiler.intrinsics import matrix, vector
from observer_nodes.compiler.link import Array, Record, kernel
from observer_nodes.errors import ModelError, SettingsError, suggest
from observer_nodes.numerics.flow import transition
from observer_nodes.numerics.linalg import copy_vector, dot, is_finite, make_semidefinite
from observer_nodes.numerics.model import M, N, U, inputs_at, measure, retract, wrap_state
from observer_nodes.numerics.records import allocate, record
from observer_nodes.problem import Problem

_TOLERANCE = 1e-9  # the truth must be finer than any observer's prediction
_MAX_STEPS = 1_000_000


@kernel
def _advance(plants: Record, draws: Array, sensor: int) -> bool:
    """Move over the plant's span, then read `sensor` unless it is −1. `draws` are N standard normals."""
    plant = plants[0]
    Phi, Qd, root, u, H = matrix(N, N), matrix(N, N), matrix(N, N), vector(U), matrix(M, N)
    if plant.span.dt > 0.0:
        if not transition(plant.x, plant.span, plant.model, Phi, Qd):
            return False
        make_semidefinite(Qd, root)
        calm = vector(N)
        copy_vector(plant.x, calm)
        for i in range(N):
            plant.x[i] += dot(root[i], draws)
        retract(calm, plant.x)
    wrap_state(plant.x)
    if sensor >= 0:
        inputs_at(plant.span, plant.span.dt, u)
        t = plant.span.t + plant.span.dt
        measure(sensor, t, plant.x, u, plant.given[sensor], plant.model.parameters, plant.y, H)
    return is_finite(plant.x)


class Plant:
    """`x` is the true state and `given[sensor]` what that sensor's measurement is given. Both can be set."""

    def __init__(self, problem: Problem, random: np.random.Generator) -> None:
        sizes = problem.sizes
        layout = record(
            x=(float, sizes.states),
            y=(float, sizes.outputs),
            given=(float, sizes.sensors, sizes.given),
            span=sizes.span,
            model=sizes.model,
        )
        self._plants, self._random = allocate(layout), random
        plant = self._plants[0]
        scenario, known = problem.settings.simulation, problem.description.parameters
        if unknown := sorted(scenario.parameters.keys() - known.keys()):
            raise SettingsError(
                f"simulation.parameters.{unknown[0]}: the model has none. {suggest(unknown[0], known)}"
            )
        plant["model"] = problem.model_values(scenario.process_noise)
        for name, value in scenario.parameters.items():
            plant["model"]["parameters"][list(known).index(name)] = value
        plant["model"]["tolerance"], plant["model"]["max_steps"] = _TOLERANCE, _MAX_STEPS
        self.x, self.given, self._y, self._span = plant["x"], plant["given"], plant["y"], self._plants["span"]
        self._names = problem.description.state_names
        label = f"the simulation of '{problem.description.name}'"
        self._advance = start_kernel(_advance, problem.bindings, [self._plants, self.x, 0], label)

    def silence(self, states: list[int]) -> None:
        """Take the process noise off states that something else moves."""
        self._plants[0]["model"]["noise"][states] = 0.0

    def advance(self, t: float, dt: float, u: Array, slope: Array, sensor: int = -1) -> Array:
        """Move from `t` by `dt` with the inputs `u + slope · s`. Return what `sensor` then reads, without noise."""
        self._span[0] = t, dt, u, slope
        if not self._advance(self._plants, self._random.standard_normal(len(self.x)), sensor):
            raise ModelError(
                f"The simulated state escapes, or leaves the range where the model has a value, at t = {t:g} s "
                f"from {show_point(self._names, self.x)}. Check simulation.truth and the inputs. Write a root "
                "as sqrt(Max(h, 1e-6))."
            )
        return self._y
