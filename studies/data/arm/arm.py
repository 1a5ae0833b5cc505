"""The double pendulum of Wiebe et al. (DFKI), with the numbers that they identified for their design C.1."""

import sympy as sp

from observer_nodes import Model

GEARS = 6
NUMBERS = {
    "I1": 0.0318872,  # each link's inertia about its joint
    "I2": 0.0508698,
    "Ir": 6.2872e-5,  # a motor's
    "b": 0.001,  # viscous friction
    "cf1": 0.16,  # Coulomb friction
    "cf2": 0.12,
    "l1": 0.2,
    "m1": 0.52346,
    "m2": 0.625568,
    "r1": 0.2,  # from each joint to its link's centre of mass
    "r2": 0.255693,
}


def arm():
    """Both angles are 0 where it hangs, and the elbow's counts from the upper arm."""
    model = Model("arm")
    shoulder, elbow = angles = [model.state(name, angle=True, std=1.0) for name in ("q1", "q2")]
    speeds = model.states("w1 w2", std=5.0, noise=0.5)
    torque, p = model.input("torque", 2), {name: model.parameter(name, value) for name, value in NUMBERS.items()}

    coupling = p["m2"] * p["l1"] * p["r2"] * sp.cos(elbow)
    upper = p["I1"] + p["m2"] * p["l1"] ** 2
    links = sp.Matrix([[upper + p["I2"] + 2 * coupling, p["I2"] + coupling], [p["I2"] + coupling, p["I2"]]])
    motors = p["Ir"] * sp.Matrix([[GEARS**2 + 1, -GEARS], [-GEARS, GEARS**2]])
    depth = (p["m1"] * p["r1"] + p["m2"] * p["l1"]) * sp.cos(shoulder) + p["m2"] * p["r2"] * sp.cos(
        shoulder + elbow
    )
    friction = [p["b"] * speed + p[f"cf{joint}"] * sp.atan(100 * speed) for joint, speed in enumerate(speeds, 1)]
    model.lagrangian(
        angles, speeds, mass=links + motors, potential=-9.81 * depth, forces=list(torque - sp.Matrix(friction))
    )

    model.measurement("shoulder", shoulder, angles=[0])
    model.measurement("encoders", angles, angles=[0, 1])
    return model
