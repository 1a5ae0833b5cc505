"""Turn settings into the numbers that the estimator's kernels read."""

import numpy as np

from observer_nodes.analysis.box import sensor_constants
from observer_nodes.compiler.link import Record
from observer_nodes.errors import SettingsError
from observer_nodes.estimator.excitation import IGNORANCE
from observer_nodes.estimator.memory import Layout, widths
from observer_nodes.numerics.packing import pack
from observer_nodes.numerics.statistics import chi_squared_quantile
from observer_nodes.observers.base import Build
from observer_nodes.problem import Problem

_ALARM_PROBABILITY, _AGREEMENT_PROBABILITY = 0.999, 0.95
_GROSS = 4.0  # times the alarm level, which healthy noise never reaches
_WIDEST_ANGLE = 0.5  # rad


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
    result["time_offsets"] = [
        nanoseconds(settings.channels[each.name].time_offset)
        for each in (*description.inputs, *description.sensors)
    ]
    result["widths"], result["readings"] = widths(problem), widths(problem, with_covariance=False)

    for signal, source in zip(description.inputs, result["inputs"], strict=False):
        chosen = settings.inputs[signal.name]
        if len(chosen.value) not in (0, signal.size):
            raise SettingsError(
                f"inputs.{signal.name}.value = {list(chosen.value)}: expected {signal.size} values."
            )
        source["offset"], source["size"], source["drives"] = signal.offset, signal.size, signal.drives
        source["is_angle"][: signal.size] = signal.angles
        source["is_rotation"] = bool(signal.rotations)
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
        target["is_linear"], target["peers"] = sensor.is_linear, description.peers(sensor)
        target["assumed"], target["is_occasional"] = sensor.assumed, bool(sensor.when)
        is_wary = build.reconsider is not None or sensor.assumed > 0
        _set_gates(target, tuned.gate, f"sensors.{sensor.name}.gate" in settings.values, is_wary)

    result["patience"], result["is_driven"] = build.patience, any(signal.drives for signal in description.inputs)
    result["allows_for_correlation"] = build.allows_for_correlation
    result["is_plant"] = [not state.of_sensor for state in description.states]
    nuisances = [state.is_nuisance for state in description.states]
    result["ignorance"] = np.where(nuisances, np.sqrt(np.diag(problem.prior.covariance)), IGNORANCE)
    result["widest"] = [
        _WIDEST_ANGLE**2 if state.angle else variance
        for state, variance in zip(description.states, np.diag(problem.prior.covariance), strict=True)
    ]
    return result


def _set_gates(target: Record, probability: float, is_stated: bool, is_wary: bool) -> None:
    """Where no gate is stated, one that `is_wary` gets a gate that gives way readily, and closes slowly."""
    size = int(target["size"])
    target["alarm"] = alarm = chi_squared_quantile(_ALARM_PROBABILITY, size)
    target["agreement"] = chi_squared_quantile(_AGREEMENT_PROBABILITY, size)
    target["gate"] = gate = alarm if is_wary and not is_stated else chi_squared_quantile(probability, size)
    target["vouched_gate"] = gate if is_stated else min(gate, _GROSS * alarm)
    target["is_gated"], target["closing"] = (True, 0.9) if probability < 1 else (False, 0.9995)
