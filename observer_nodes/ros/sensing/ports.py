"""The topics of experiments and of several targets, declared as `common.interfaces` declares the others."""

import dataclasses

from observer_nodes.ros.common.interfaces import Condition, Port, SensingPorts
from observer_nodes.sensing.choice import has_accuracy

_ENDS = Condition("an accuracy is set", lambda problem: has_accuracy(problem.settings))
_TARGETS = Condition("`sensing.targets` is set", lambda problem: problem.settings.sensing.get("targets"))
_VEHICLE = Condition("`sensing.vehicle` is set", lambda problem: problem.settings.sensing.get("vehicle"))


def _output(name: str) -> tuple[Condition, ...]:
    words = f"`sensing.output` is `{name}`"
    return _VEHICLE, Condition(words, lambda problem: problem.settings.sensing.get("output", "twist") == name)


class ExperimentPorts:
    """An experiment publishes these, and each of `sensing.inputs`, in place of `~/setpoint`, `~/trajectory` and
    `~/command`. It subscribes to all sensors."""

    twist = Port("publishes", "cmd_vel", "geometry_msgs/msg/Twist", "The vehicle's speeds.", _output("twist"))
    twist_stamped = Port(
        "publishes",
        "cmd_vel",
        "geometry_msgs/msg/TwistStamped",
        "The same, in `base_link`.",
        _output("twist_stamped"),
    )
    goal = Port(
        "publishes",
        "goal_pose",
        SensingPorts.setpoint.type,
        "A pose on the plan, for Nav2 to go to.",
        _output("goal"),
    )
    result = Port(
        "publishes",
        "~/result",
        "sensor_msgs/msg/JointState",
        "Once all accuracies are met, each state by name, in `position`. `std_NAME` follow.",
        (_ENDS,),
        queue=1,
        latched=True,
    )
    found = Port(
        "publishes",
        "~/found/NAME",
        SensingPorts.found.type,
        "Where that target is, once that is known to its accuracy.",
        (_TARGETS,),
        queue=1,
        latched=True,
    )


class DrivenPorts:
    """Under an experiment it also follows the topics of `sensing.inputs`, and does not publish those."""

    twist = dataclasses.replace(ExperimentPorts.twist, role="subscribes", help="What the vehicle follows.")
    twist_stamped = dataclasses.replace(ExperimentPorts.twist_stamped, role="subscribes", help="The same.")
    result = dataclasses.replace(
        ExperimentPorts.result, role="subscribes", name="sensing/result", help="Ends the run, 3 s later."
    )


FURTHER = {"sensing": ExperimentPorts, "simulator": DrivenPorts}
