"""The load of `resettable`'s search: 15 states, a 200 Hz IMU as input, and 4 Hz fixes of an antenna on a lever.

The vehicle is parked for 40 s, so that its heading cannot be seen and the search never ends. Then it drives in a
circle. Each call's time is the least of three runs, which leaves out the scheduler's interruptions.
"""

import gc
import time

import numpy as np
import sympy as sp

from observer_nodes import Estimator, Model, Status
from observer_nodes.models.frames import attitude

RATE, PARKED, DURATION, HEADING = 200, 40, 80, 2.5


def strapdown():
    model = Model("strapdown")
    place, speed = model.states("x y z", std=100.0), model.states("vx vy vz", noise=0.02)
    roll, pitch = model.states("roll pitch", angle=True, std=0.1, noise=0.001)
    yaw = model.state("yaw", angle=True, std=2.0, noise=0.001)
    force = model.input("imu", 6)[:3, :] - sp.Matrix([model.unknown(f"a{i}", std=0.1) for i in range(3)])
    p, q, r = model.input("imu", 6)[3:, :] - sp.Matrix([model.unknown(f"w{i}", std=0.005) for i in range(3)])
    turning = q * sp.sin(roll) + r * sp.cos(roll)
    model.dynamics(
        {
            roll: p + turning * sp.tan(pitch),
            pitch: q * sp.cos(roll) - r * sp.sin(roll),
            yaw: turning / sp.cos(pitch),
        }
    )
    model.dynamics(
        dict(zip([*place, *speed], [*speed, *(attitude(model) * force - sp.Matrix([0, 0, 9.81]))], strict=True))
    )
    model.measurement("fix", sp.Matrix(place) + attitude(model) * sp.Matrix([0.5, 0, 0]))
    return model


def samples():
    random, t = np.random.default_rng(0), np.arange(RATE * DURATION) / RATE
    speed = np.clip(t - PARKED, 0, 5)
    heading = HEADING + np.cumsum(speed / 30) / RATE
    antenna = np.cumsum(speed * np.exp(1j * heading)) / RATE + 0.5 * np.exp(1j * heading)
    imu = np.column_stack([np.gradient(speed, t), speed**2 / 30, 9.81 + 0 * t, 0 * t, 0 * t, speed / 30])
    for step, values in enumerate(random.normal(imu, [0.1] * 3 + [0.005] * 3)):
        yield step * 10**9 // RATE, "imu", values.tolist()
        if step % (RATE // 4) == 0:
            yield (
                step * 10**9 // RATE,
                "fix",
                random.normal([antenna[step].real, antenna[step].imag, 0], 0.05).tolist(),
            )


def main():
    stream, times = list(samples()), []
    estimator = Estimator(
        {"observer": "resettable", "inputs.imu.topic": "imu", "sensors.fix.std": 0.05}, strapdown()
    )
    gc.disable()
    for _ in range(3):
        estimator.reset()
        times.append([])
        for sample in stream:
            started = time.perf_counter()
            estimator.add(*sample)
            times[-1].append(time.perf_counter() - started)
    least, seconds = np.min(times, axis=0), np.array([sample[0] // 10**9 for sample in stream])
    load, last = np.bincount(seconds, least), estimator.estimate()
    error = np.angle(np.exp(1j * (last["yaw"] - HEADING - (5 * (DURATION - PARKED) - 12.5) / 30)))
    print(f"Share of a core: {load.max():.1%} in the busiest second, {load[:PARKED].mean():.1%} while parked.")
    print(f"Longest sample: {least.max() * 1e3:.1f} ms.")
    print(f"It ends {Status(last.status).name.lower()}, with the heading {abs(error):.3f} rad off.")


if __name__ == "__main__":
    main()
