"""What `check` says of the set-up: the states, and what each input and sensor reads."""

from collections.abc import Iterator, Sequence

import numpy as np

from observer_nodes.estimator.configuration import is_range
from observer_nodes.estimator.members import TABLE_VALUES
from observer_nodes.messages.bindings import Binding
from observer_nodes.messages.fields import split_path
from observer_nodes.problem import Problem
from observer_nodes.settings.channels import SensorSettings
from observer_nodes.symbolic.description import Sensor


def describe_model(problem: Problem) -> Iterator[str]:
    description, prior, values = problem.description, problem.prior, problem.model_values()
    noises = dict(zip(description.noises, values["noise"], strict=True))
    labels = [state.name + " (angle)" * state.angle for state in description.states]
    width = max(map(len, [*labels, "state"]))
    yield f"{'state':{width}} {'initial':>10} {'initial_std':>12} {'process_noise':>14}"
    for index, (label, name) in enumerate(zip(labels, description.state_names, strict=True)):
        std = np.sqrt(prior.covariance[index, index])
        yield f"{label:{width}} {prior.mean[index]:10.6g} {std:12.4g} {noises.pop(name):14.4g}"
    parameters = dict(zip(description.parameters, values["parameters"], strict=False))
    for key, named in {"process_noise": noises, "parameters": parameters}.items():
        if named:
            yield f"{key}: {', '.join(f'{name} = {value:g}' for name, value in named.items())}"
    if not prior.is_guess:
        yield "No `initial` is set, so those are the model's own values."


def describe_channels(problem: Problem) -> Iterator[str]:
    settings, bindings = problem.settings, {binding.channel: binding for binding in problem.topic_bindings()}
    for signal in problem.description.inputs:
        chosen = settings.inputs[signal.name]
        if chosen.is_constant:
            yield f"inputs.{signal.name} is the constant {_numbers(chosen.value)}."
            continue
        yield _source(bindings[signal.name])
        if chosen.is_linear(signal.drives):
            yield f"  It is interpolated, so a sample waits up to {chosen.timeout:g} s for its next message."
        else:
            yield "  Each value holds until the next."
    for index, sensor in enumerate(problem.description.sensors):
        tuned = settings.sensors[sensor.name]
        yield _source(bindings[sensor.name])
        using = [
            *sensor.inputs,
            *sensor.given_fields,
            *([_numbers(sensor.given_constants)] * bool(sensor.given_constants)),
        ]
        scale = f" times {tuned.covariance_scale:g}" * (tuned.covariance_scale != 1)
        noise = f"the message's covariance{scale}, or else " * tuned.use_covariance
        gate = (
            f"a gate that passes {100 * tuned.gate:g} % of good samples" if tuned.gate < 1 else "no `gate` is set"
        )
        gate = f"a rejection threshold of {tuned.rejection_threshold:g}" if tuned.rejection_threshold else gate
        yield (
            f"  It measures '{sensor.measurement}'{' with ' * bool(using)}{', '.join(using)}. "
            f"Noise: {noise}std {_numbers(problem.sensor_std(index).tolist())}; {gate}."
        )
        yield from _describe_errors(sensor, bindings[sensor.name], tuned)


def _describe_errors(sensor: Sensor, binding: Binding, tuned: SensorSettings) -> Iterator[str]:
    if binding.member_field:
        yield (
            f"  Each value of {binding.member_field} has its own lasting error and health, "
            f"for up to {TABLE_VALUES // sensor.size} at a time."
        )
    elif is_range(sensor, tuned) and sensor.given_fields and not tuned.select.field:
        yield f"  If this topic carries several anchors, set {binding.key}.source to the field with their id."
    if tuned.learn_noise:
        skew = " Gross errors are taken to be too long, never too short." * is_range(sensor, tuned)
        yield f"  It learns its noise from the samples, starting at that level.{skew}"
    elif is_range(sensor, tuned):
        yield f"  If reflections make some ranges too long, set {binding.key}.learn_noise."


def _source(binding: Binding) -> str:
    chosen = binding.settings
    paths = binding.paths() if binding.message_type or chosen.fields else []
    for path in filter(None, [*paths, chosen.select.field, chosen.stamp, binding.member_field]):
        split_path(path)
    kind = binding.message_type or "of any type"
    where = f", where {chosen.select.field} is {chosen.select.value}" * bool(chosen.select.field)
    return f"{binding.key} reads {', '.join(paths) or 'the usual fields'} from '{binding.topic}' ({kind}){where}."


def _numbers(values: Sequence[float]) -> str:
    text = ", ".join(f"{value:g}" for value in values)
    return text if len(values) == 1 else f"[{text}]"
