"""The box of states and inputs in which a design must hold, and points that stand for it."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from observer_nodes.compiler.link import Array
from observer_nodes.errors import SettingsError, suggest
from observer_nodes.problem import Problem


def read_box(problem: Problem, ranges: Mapping[str, Sequence[float]], key: str = "observer.box.") -> Array:
    """Return a row [low, high] for each state, then for each value of the inputs.

    The defaults are the model's own, not the settings' guess: a design must not change with the start.
    It keeps within the states' bounds. `key` completes a name in errors.
    """
    description = problem.description
    box = {}
    for state, low, high in zip(description.states, *problem.bounds, strict=True):
        centre, reach = (0.0, np.pi) if state.angle else (min(max(state.initial, low), high), 2 * state.std)
        box[state.name] = [(max(centre - reach, low), min(centre + reach, high))]
    for signal in description.inputs:
        values = (*problem.settings.inputs[signal.name].value, *[0.0] * signal.size)[: signal.size]
        box.setdefault(signal.name, [(value, value) for value in values])
    for name, limits in ranges.items():
        if name not in box:
            raise SettingsError(f"{key}{name}: no such state or input. {suggest(name, box)}")
        if len(limits) != 2 or not -1e9 <= limits[0] <= limits[1] <= 1e9:
            raise SettingsError(f"{key}{name} = {list(limits)}: give [low, high], within ±1e9.")
        box[name] = [(limits[0], limits[1])] * len(box[name])
    result = np.array([row for rows in box.values() for row in rows], dtype=float)
    states = result[: len(description.states)].T
    np.clip(states, *problem.bounds, out=states)
    return result


def sample_box(box: Array, count: int) -> Array:
    """Return `count` points, the same each time: the corners if they are few, and then random ones."""
    shares = np.random.default_rng(0).random((count, len(box)))
    if 2 ** len(box) <= count // 2:
        shares[: 2 ** len(box)] = list(itertools.product((0.0, 1.0), repeat=len(box)))
    return box[:, 0] + shares * (box[:, 1] - box[:, 0])


def constant_inputs(problem: Problem) -> dict[str, tuple[float, ...]]:
    return {name: signal.value for name, signal in problem.settings.inputs.items() if signal.is_constant}


def sensor_constants(problem: Problem) -> Array:
    """Return a row `given` for each sensor, with zeros for the fields of its message."""
    given = np.zeros((problem.sizes.sensors, problem.sizes.given))
    for row, sensor in zip(given, problem.description.sensors, strict=True):
        row[len(sensor.given_fields) :][: len(sensor.given_constants)] = sensor.given_constants
    return given


def show_point(names: Sequence[str], values: Sequence[float] | Array) -> str:
    return ", ".join(f"{name} = {value:.4g}" for name, value in zip(names, values, strict=False))
