"""Turn settings into the numbers that the estimator's kernels read."""

import re

import numpy as np

from observer_nodes.analysis.box import sensor_constants
from observer_nodes.compiler.link import Record
from observer_nodes.errors import SettingsError
from observer_nodes.estimator.excitation import IGNORANCE
from observer_nodes.estimator.health.hypotheses import FAR
from observer_nodes.estimator.lasting.memory import first_columns
from observer_nodes.estimator.members import key_places, owners
from observer_nodes.estimator.memory import KNOTS_PER_SLOT, Layout, readings, widths
from observer_nodes.estimator.noise import first_mixture
from observer_nodes.numerics.packing import pack
from observer_nodes.numerics.statistics import FALSE_ALARM, chi_squared_quantile
from observer_nodes.observers.base import Build
from observer_nodes.problem import Problem
from observer_nodes.settings.channels import SensorSettings
from observer_nodes.symbolic.description import POSITION, Sensor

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
    result["history"], result["slots"] = settings.estimator.history, layout.slots
    result["knots"] = KNOTS_PER_SLOT * settings.estimator.history
    result["max_value"] = settings.estimator.max_value
    result["excitation_window"] = settings.estimator.excitation_window
    result["min_excitation"] = settings.estimator.min_excitation
    result["time_offsets"] = [
        nanoseconds(settings.channels[each.name].time_offset)
        for each in (*description.inputs, *description.sensors)
    ]
    result["widths"], result["readings"] = widths(problem), readings(problem)
    result["owners"], result["first_columns"] = owners(problem), first_columns(problem)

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
        source["timeout"], source["delay"] = nanoseconds(chosen.timeout), nanoseconds(chosen.delay)
        source["has_default"], source["lapses"] = bool(chosen.value), chosen.lapses
        source["default"][: len(chosen.value)] = chosen.value

    unplaced = {*POSITION[:2]} - {*settings.initial, *settings.initial_std}
    result["sensors"]["given"] = sensor_constants(problem)
    for index, (sensor, target) in enumerate(zip(description.sensors, result["sensors"], strict=True)):
        tuned, fields = settings.sensors[sensor.name], len(sensor.given_fields)
        target["size"], target["given_fields"] = sensor.size, fields
        target["reads"][: len(description.inputs)] = [signal.name in sensor.inputs for signal in description.inputs]
        target["variance"][: sensor.size] = problem.sensor_std(index) ** 2
        target["use_covariance"], target["covariance_scale"] = tuned.use_covariance, tuned.covariance_scale
        if tuned.drift.std:
            target["wander"][: sensor.size] = (
                np.square(tuned.drift.std) * -2 * np.expm1(-build.patience / tuned.drift.time)
            )
        target["tail"] = tuned.heavy_tail
        target["lowest"], target["highest"] = tuned.saturation or (-np.inf, np.inf)
        target["is_awaited"] = not sensor.assumed and any(unplaced & {*names} for names in sensor.reads)
        target["is_linear"], target["peers"] = sensor.is_linear, description.peers(sensor)
        target["assumed"], target["is_occasional"] = sensor.assumed, bool(sensor.when)
        if places := key_places(problem, index, result["widths"][len(description.inputs) + index]):
            table = np.flatnonzero(result["owners"] == index)[1:]
            target["first_member"], target["members"], target["peers"][index] = table[0], len(table), True
            target["key_size"], target["key_places"][: len(places)] = len(places), places
        if tuned.learn_noise:
            target["first_mixture"] = first_mixture(is_range(sensor, tuned))
        is_wary = build.reconsider is not None or sensor.assumed > 0
        _set_gates(target, tuned.gate, f"sensors.{sensor.name}.gate" in settings.values, is_wary)
        if tuned.rejection_threshold:
            target["gate"], target["absurd"] = tuned.rejection_threshold**2, np.inf
            target["is_gated"] = target["is_firm"] = True
        target["is_brief"] = tuned.use_for > 0

    result["patience"], result["is_driven"] = build.patience, any(signal.drives for signal in description.inputs)
    result["memory_of_faults"] = 2 * settings.estimator.coast_limit
    result["has_lasting"] = build.allows_for_correlation and settings.estimator.lasting_errors
    result["most_variance"] = build.tuning["max_variance"] if build.allows_for_correlation else np.inf
    result["is_plant"] = [not state.of_sensor for state in description.states]
    nuisances = [state.is_nuisance for state in description.states]
    result["focus"][description.focus] = 1 / len(description.focus)
    result["ignorance"] = np.where(nuisances, np.sqrt(np.diag(problem.prior.covariance)), IGNORANCE)
    result["widest"] = [
        _WIDEST_ANGLE**2 if state.angle else variance
        for state, variance in zip(description.states, np.diag(problem.prior.covariance), strict=True)
    ]
    usual = [0.0 if state.drift_of else state.std**2 for state in description.states]
    result["vaguest"] = np.maximum(usual, np.diag(problem.prior.covariance))
    result["unknown"] = np.where(nuisances, 0.0, result["vaguest"])
    result["is_constant"][description.constants] = True
    return result


def is_range(sensor: Sensor, settings: SensorSettings) -> bool:
    """Whether it measures one distance, by its measurement's name, its message's type or its field."""
    names = " ".join([sensor.measurement.rpartition(":")[2], settings.type, *settings.fields]).lower()
    return sensor.size == 1 and bool(re.search(r"(range|distance)(?!.?(rate|diff))", names))


def _set_gates(target: Record, probability: float, is_stated: bool, is_wary: bool) -> None:
    """Where no gate is stated, one that `is_wary` gets a gate that gives way readily, and closes slowly."""
    size = int(target["size"])
    target["alarm"] = alarm = chi_squared_quantile(1 - FALSE_ALARM, size)
    target["gate"] = alarm if is_wary and not is_stated else chi_squared_quantile(probability, size)
    target["absurd"], target["is_gated"] = np.inf if is_stated else FAR * alarm, probability < 1
