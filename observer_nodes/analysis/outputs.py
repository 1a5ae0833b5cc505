"""What designs for x' = f(x), y = h(x) need of a system that may also have inputs."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import sympy as sp

from observer_nodes.analysis.uncompiled import call
from observer_nodes.compiler.link import Array, load_source
from observer_nodes.errors import ModelError
from observer_nodes.symbolic.printing import HEADER, function
from observer_nodes.symbolic.system import System

Constants = Mapping[str, Sequence[float]]  # the values of the inputs that have no topic


def stacked_outputs(system: System) -> sp.Matrix:
    """Return all sensors' values in one column, with the constants that the settings give them put in."""
    columns = []
    for sensor, h in zip(system.description.sensors, system.h, strict=True):
        constants = zip(system.given[len(sensor.given_fields) :], sensor.given_constants, strict=False)
        columns.append(h.xreplace({symbol: sp.Float(value) for symbol, value in constants}))
    return sp.Matrix.vstack(*columns)


def without_constants(system: System, values: sp.Matrix, constants: Constants) -> sp.Matrix:
    """Return `values` with numbers in place of the constant inputs."""
    for signal in system.description.inputs:
        given = zip(system.u[signal.offset :], constants.get(signal.name, ())[: signal.size], strict=False)
        values = values.xreplace({symbol: sp.Float(value) for symbol, value in given})
    return values


def varying_signal(system: System, values: sp.Matrix) -> str:
    """Name something that `values` read besides the state and the parameters, or return nothing."""
    causes = {system.t: "the time", **dict.fromkeys(system.given, "a field of a sensor's message")}
    for signal in system.description.inputs:
        symbols = system.u[signal.offset : signal.offset + signal.size]
        causes.update(dict.fromkeys(symbols, f"the input '{signal.name}' (unless it has a `value` and no `topic`)"))
    return next((cause for symbol, cause in causes.items() if symbol in values.free_symbols), "")


def refuse_signals(system: System, values: sp.Matrix, subject: str) -> None:
    if cause := varying_signal(system, values):
        raise ModelError(
            f"{subject} cannot depend on {cause}. Give the model a metric of its own, "
            "or use the observer `kalman_like` or `ekf`."
        )


def evaluator(values: sp.Matrix, system: System, parameters: Sequence[float]) -> Callable[[Array], Array]:
    """Return a plain function of the state that gives `values`, or NaN where they are not defined."""
    source = HEADER + function("evaluate(x, p, result)", {"x": system.x, "p": system.p}, {"result": values})
    generated = load_source(source)["evaluate"]

    def evaluate(x: Array) -> Array:
        result = np.zeros(values.shape)
        call(generated, x.tolist(), list(parameters), result)
        return result

    return evaluate
