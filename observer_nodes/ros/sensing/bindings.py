"""The bindings that planning adds to the observer's: more of the vehicle's pose, and the commands' topics."""

import dataclasses
from collections.abc import Iterator
from typing import Any

from observer_nodes.errors import SettingsError
from observer_nodes.messages.bindings import Binding
from observer_nodes.messages.fields import covariance_places, message_getter
from observer_nodes.messages.scaling import field_factors
from observer_nodes.problem import Problem
from observer_nodes.ros.common.messages import message_class
from observer_nodes.sensing.experiment.settings import ExperimentSettings
from observer_nodes.settings.channels import Drift, InputSettings

# Channels that no settings file can name
ALTITUDE, HEADING, VARIANCES = "seeker altitude", "seeker heading", "seeker variances"


def command_bindings(problem: Problem, settings: ExperimentSettings) -> list[Binding]:
    """Return where each planned input is published."""
    bindings, found = {each.channel: each for each in problem.topic_bindings()}, []
    heard = {each.topic: each.key for name, each in bindings.items() if name not in settings.inputs}
    for name, chosen in settings.inputs.items():
        binding = bindings[name]
        own = InputSettings(topic=chosen.topic) if chosen.topic else binding.settings
        usual = "std_msgs/msg/Float64" + "MultiArray" * (binding.size > 1)
        own = dataclasses.replace(own, type=chosen.type or own.type or usual, fields=chosen.fields or own.fields)
        found.append(dataclasses.replace(binding, settings=own))
        if other := heard.get(found[-1].topic):
            raise SettingsError(
                f"{other} reads '{found[-1].topic}', so the commands of '{name}' cannot go there. "
                f"Set sensing.inputs.{name}.topic to the one that the actuator takes."
            )
    return found


def heading_binding(seeker: Binding) -> Binding:
    if not (found := [each for each in pose_bindings(seeker) if each.channel == HEADING]):
        raise SettingsError(
            f"{seeker.key}.type = {seeker.message_type!r} has no orientation, and a sensing.vehicle needs its "
            "heading. "
            "Bind a pose, or odometry."
        )
    return found[0]


def pose_bindings(seeker: Binding) -> Iterator[Binding]:
    """Yield bindings of the vehicle's altitude, heading and variances, as far as its messages have them."""
    if not seeker.message_type:
        raise SettingsError(f"{seeker.key}.type is missing. The sensing node needs it to read the vehicle's pose.")
    example, parents = message_class(seeker.message_type)(), seeker.paths()[0].split(".")[:-1]
    wanted = [(ALTITUDE, [*parents, "z"], [*parents, "z"])]
    for name in ("orientation", "rotation"):
        wanted.append((HEADING, [*parents[:-1], name, "yaw"], [*parents[:-1], name, "w"]))
    found = {
        channel: [".".join(path)]
        for channel, path, evidence in wanted
        if message_getter(example, ".".join(evidence))
    }
    factors = field_factors(seeker, seeker.paths())
    variances = {
        f"{place}[{row * (size + 1)}]": factors.get(path, 1.0) ** 2
        for path in seeker.paths()
        for place, size, row in covariance_places(path)
        if size and "[" not in path and message_getter(example, place)
    }
    if len(variances) == seeker.size:
        found[VARIANCES] = list(variances)
    for channel, paths in found.items():
        changes: dict[str, Any] = {"topic": seeker.topic, "fields": tuple(paths), "drift": Drift(), "shift": ()}
        changes["scale"] = tuple((factors | variances).get(path, 1.0) for path in paths)
        if channel == VARIANCES:  # they are bare numbers, to which no frame applies
            changes |= {"convention": "auto", "frame_pose": (), "relative": False}
        yield Binding(channel, dataclasses.replace(seeker.settings, **changes), len(paths), {})
