"""What a quadrotor's own IMU and sensors send to the observer of the section `navigation`."""

import math
import operator
from collections.abc import Callable

import numpy as np

from observer_nodes.analysis.linearisation import Linearisation
from observer_nodes.compiler.link import Array
from observer_nodes.errors import SettingsError
from observer_nodes.messages.motion import READINGS, VIBRATION, Motion
from observer_nodes.numerics.rotations import euler_angles
from observer_nodes.problem import Problem
from observer_nodes.simulation.quadrotor import Quadrotor
from observer_nodes.simulation.world import Sample, World

MOTION = ("x", "y", "z", "vx", "vy", "vz")
_FLOWN = (*MOTION, "roll", "pitch", "yaw")
_BIASES = tuple(f"{kind}{axis}_bias" for kind in "aw" for axis in "xyz")


class _FlownPlant:
    """Stands in for `Plant`. The quadrotor gives the motion, each `drift` wanders, and all other states stay."""

    def __init__(self, problem: Problem, quadrotor: Quadrotor, random: np.random.Generator) -> None:
        description, self._quadrotor, self._random = problem.description, quadrotor, random
        self.x, self.given = np.zeros(problem.sizes.states), np.zeros((problem.sizes.sensors, problem.sizes.given))
        self._flown, self._model = [description.state_names.index(name) for name in _FLOWN], Linearisation(problem)
        self._starts = np.cumsum([0, *(sensor.size for sensor in description.sensors)])
        self._drifts = [index for index, state in enumerate(description.states) if state.drift_of]
        self._times = np.array(
            [problem.settings.channels[description.states[i].drift_of].drift.time for i in self._drifts]
        )
        self._stds = (
            problem.settings.simulation.process_noise * np.sqrt(np.diag(problem.prior.covariance))[self._drifts]
        )
        self._t = -math.inf  # so the first reading draws each drift afresh

    def advance(self, t: float, dt: float, u: Array, slope: Array, sensor: int = -1) -> Array:
        if sensor < 0:
            return u
        quadrotor, now = self._quadrotor, t + dt
        kept, self._t = np.exp((self._t - now) / self._times), now
        self.x[self._drifts] = self._random.normal(kept * self.x[self._drifts], self._stds * np.sqrt(1 - kept**2))
        position = quadrotor.position + quadrotor.velocity * (now - quadrotor.stamp * 1e-9)
        self.x[self._flown] = *position, *quadrotor.velocity, *euler_angles(quadrotor.state["q"].tolist())
        return self._model.outputs(now, self.x, u)[0][self._starts[sensor] :]


class CarriedWorld(World):
    """Step it after the quadrotor. Its own `simulation` section gives the sensors' rates, errors and faults.

    The IMU has the noise and the wander that `process_noise` states, and the biases that `simulation.truth` and
    `truth_std` do.
    """

    def __init__(self, problem: Problem, quadrotor: Quadrotor, random: np.random.Generator) -> None:
        description, self._quadrotor = problem.description, quadrotor
        paths = [signal.fields.get("sensor_msgs/msg/Imu", []) for signal in description.inputs]
        is_inertial = {*_FLOWN, *_BIASES} <= {*description.state_names} and {"accelerometer", "gyro"} <= {
            *description.noises
        }
        if not is_inertial or paths not in ([[*READINGS]], [[*READINGS, *VIBRATION]]):
            raise SettingsError(
                f"navigation.model = '{description.name}': the quadrotor can feed only `inertial`, with its "
                "IMU as the one input."
            )
        self._motion = Motion([operator.itemgetter(index) for index in range(6)]) if len(paths[0]) > 6 else None
        self._delay = round(1e9 * problem.settings.inputs[description.inputs[0].name].delay)
        self._has_imu = False
        super().__init__(problem, random)

    def _make_plant(self) -> _FlownPlant:
        return _FlownPlant(self._problem, self._quadrotor, self._random)

    def _read_formulas(self, seeker: str | None) -> dict[int, Callable[[float], float]]:
        return {}

    def _send_inputs(self) -> None:
        """An input acts its `delay` after its stamp. The IMU reads what acts now, so its stamp is earlier."""
        for name, values in self._published.items() if self.stamp >= self._delay else ():
            self._send(Sample(self.stamp - self._delay, name, self.inputs[values].tolist(), None), 0.0)

    def _inputs_at(self, stamp: int, is_delayed: bool = True) -> Array:
        if not self._has_imu:  # only now has the truth been drawn
            problem, self._has_imu = self._problem, True
            names, noises = (
                problem.description.state_names,
                problem.model_values(self._scenario.process_noise)["noise"],
            )
            noise = dict(zip(problem.description.noises, noises.tolist(), strict=True))
            biases = self.truth[[names.index(name) for name in _BIASES]]
            densities = np.repeat([noise["accelerometer"], noise["gyro"]], 3)
            self._quadrotor.mount_imu(densities, biases, np.array([noise[name] for name in _BIASES]))
        reading = self._quadrotor.read_imu()
        if not self._motion:
            return reading
        self._motion.see(reading.tolist(), stamp)
        return np.array([*(self._motion.instead or reading), *self._motion.values[: len(VIBRATION)]])
