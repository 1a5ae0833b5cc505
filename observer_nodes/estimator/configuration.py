"""Turn settings into the numbers that the estimator's kernels read."""

import numpy as np

from observer_nodes.analysis.box import sensor_constants
from observer_nodes.compiler.link import Record
from observer_nodes.errors import SettingsError
from observer_nodes.estimator.memory import Layout, widths
from observer_nodes.numerics.packing import pack
from observer_nodes.numerics.statistics import chi_squared_quantile
from observer_nodes.observers.base import Build
from observer_nodes.problem import Problem

_ALARM_PROBABILITY = 0.999


def nanoseconds(seconds: float) -> int:
    return round(seconds * 1e9)


def configure(problem: Problem, build: Build, layout: Layout) -> Record:
    """Return the `configuration` part of the memory."""
    result = np.zeros((), layout.configuration)
    settings, description = problem.settings, problem.description
    result["tuning"], result["model"] = pack(build.tuning), problem.model_values()
    for name in ("rewind_window", "max_jump", "coast_after", "coast_limit"):
        result[name] = nanoseconds(getattr(settings.estimator, name))
    result["max_value"] = settings.estimator.max_value
    result["excitation_window"] = settings.estimator.excitation_window
    result["min_excitation"] = settings.estimator.min_excitation
    result["time_offsets"] = [nanoseconds(channel.time_offset) for channel in settings.channels.values()]
    result["widths"], result["readings"] = widths(problem), widths(problem, with_covariance=False)

    for signal, source in zip(description.inputs, result["inputs"], strict=False):
        chosen = settings.inputs[signal.name]
        if len(chosen.value) not in (0, signal.size):
            raise SettingsError(
                f"inputs.{signal.name}.value = {list(chosen.value)}: expected {signal.size} values."
            )
        source["offset"], source["size"], source["drives"] = signal.offset, signal.size, signal.drives
        source["is_angle"][: signal.size] = signal.angles
        source["linear"] = chosen.is_linear(signal.drives)
        source["timeout"] = nanoseconds(chosen.timeout)
        source["has_default"] = bool(chosen.value)
        source["default"][: len(chosen.value)] = chosen.value

    result["sensors"]["given"] = sensor_constants(problem)
    for index, (sensor, target) in enumerate(zip(description.sensors, result["sensors"], strict=True)):
        tuned, fields = settings.sensors[sensor.name], len(sensor.given_fields)
        target["size"], target["given_fields"] = sensor.size, fields
        target["reads"][: len(description.inputs)] = [signal.name in sensor.inputs for signal in description.inputs]
        target["variance"][: sensor.size] = problem.sensor_std(index) ** 2
        target["use_covariance"] = tuned.use_covariance
        target["tail"] = tuned.heavy_tail
        target["gate"] = chi_squared_quantile(tuned.gate, sensor.size)
        target["alarm"] = chi_squared_quantile(_ALARM_PROBABILITY, sensor.size)
    return result
