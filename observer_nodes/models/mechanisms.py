"""Mechanisms, each given by its Lagrangian, whose positions are measured and whose velocities are wanted."""

from collections.abc import Sequence

import sympy as sp

from observer_nodes.errors import ModelError
from observer_nodes.symbolic.model import Model

_GRAVITY = 9.81


def pendulum(joint: str = "pivot") -> Model:
    """A point mass on a rod, driven by `torque`. Its angle is 0 when it hangs."""
    model = Model("pendulum")
    angle, velocity = model.state("angle", angle=True), model.state("velocity", std=2.0)
    mass, length = model.parameter("mass", 1.0), model.parameter("length", 1.0)
    gravity, friction = model.parameter("gravity", _GRAVITY), model.parameter("friction", 0.0)
    torque = model.input("torque", fields=_joint_fields("effort", [joint]))
    potential = -mass * gravity * length * sp.cos(angle)
    model.lagrangian(angle, velocity, mass * length**2, potential, torque - friction * velocity)
    model.measurement("angle", angle, angles=[0], fields=_joint_fields("position", [joint]))
    return model


def two_link_arm(joints: Sequence[str] = ("shoulder", "elbow")) -> Model:
    """Two uniform rods in a vertical plane, driven by `torque`. Both angles are 0 when the arm hangs."""
    if isinstance(joints, str) or not isinstance(joints, Sequence) or len(set(joints)) != 2 or len(joints) != 2:
        raise ModelError(f"model.joints = {joints!r}: give the two joints' names, such as [shoulder, elbow].")
    model = Model("two_link_arm")
    shoulder, elbow = q = model.states("shoulder elbow", angle=True)
    v = model.states("shoulder_velocity elbow_velocity", noise=0.1)
    m1, l1 = model.parameter("upper_mass", 2.0), model.parameter("upper_length", 0.5)
    m2, l2 = model.parameter("lower_mass", 1.0), model.parameter("lower_length", 0.4)
    gravity, friction = model.parameter("gravity", _GRAVITY), model.parameter("friction", 0.1)
    torque = model.input("torque", 2, fields=_joint_fields("effort", joints))

    upper, lower, coupling = (m1 / 3 + m2) * l1**2, m2 * l2**2 / 3, m2 * l1 * l2 / 2 * sp.cos(elbow)
    mass = [[upper + lower + 2 * coupling, lower + coupling], [lower + coupling, lower]]
    potential = -gravity * ((m1 / 2 + m2) * l1 * sp.cos(shoulder) + m2 * l2 / 2 * sp.cos(shoulder + elbow))
    model.lagrangian(q, v, mass, potential, torque - friction * sp.Matrix(v))
    model.measurement("angles", q, angles=[0, 1], fields=_joint_fields("position", joints))
    # The arm's metric is curved, so no coordinates split it. These serve while λ outweighs the Coriolis terms.
    model.reduced_coordinates(sp.Matrix(v) - model.forgetting_rate / 2 * sp.Matrix(q), metric=mass)
    return model


def fading_mass() -> Model:
    """A free body of mass exp(−2 position): Example 5.1 of Sanfelice and Praly. A positive velocity escapes."""
    model = Model("fading_mass")
    position, velocity = model.state("position"), model.state("velocity", initial=-1.0, std=0.5)
    model.lagrangian(position, velocity, sp.exp(-2 * position))
    model.measurement("position", position)
    return model


def _joint_fields(array: str, joints: Sequence[str]) -> dict[str, list[str]]:
    return {"sensor_msgs/msg/JointState": [f"{array}[{joint}]" for joint in joints]}


MODELS = {"pendulum": pendulum, "two_link_arm": two_link_arm, "fading_mass": fading_mass}
