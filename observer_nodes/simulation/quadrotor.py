"""RotorPy's Hummingbird quadrotor, with that package's dynamics, drag, wind, IMU and SE(3) position controller."""

import contextlib
import math
from collections import deque
from collections.abc import Iterator

import numpy as np

from observer_nodes.compiler.link import Array
from observer_nodes.errors import InputError, ModelError, SettingsError
from observer_nodes.numerics.rotations import quaternion
from observer_nodes.settings.simulation import SimulationSettings
from observer_nodes.simulation.vehicle import Follower

_LEAST_RATE = 100.0  # Hz, for its attitude loop to be stable
_GUST_PERIODS = 3.0, 12.0  # s
_GRAVITY = 9.81  # as RotorPy has it
_PATIENCE = 100_000_000  # ns for which a late setpoint's velocity is kept up, as an autopilot would
_BLENDING = 0.25  # s
_MOST_SIDEWAYS, _MOST_UPWARD = 8.0, 4.0  # m/s², the first for a tilt of 39°
_KEPT = 500  # steps, for estimates that come late
_RUNAWAY = 1e3  # m/s


class Quadrotor(Follower):
    """It starts in a hover, with a random heading that it then keeps.

    Its controller flies by the truth, until `believe` gives it an estimate of the position and the velocity.
    RotorPy's controller has no limits, and a jump of that estimate would flip the vehicle. So, as in an autopilot,
    corrections are blended in and the demanded acceleration is bounded.
    """

    def __init__(self, position: Array, scenario: SimulationSettings, random: np.random.Generator) -> None:
        _check(position, scenario)
        try:
            from rotorpy.controllers.quadrotor_control import SE3Control
            from rotorpy.vehicles.hummingbird_params import quad_params
            from rotorpy.vehicles.multirotor import Multirotor
            from rotorpy.wind.default_winds import SinusoidWind
        except ImportError as error:
            raise InputError(
                f"simulation.vehicle = 'quadrotor' needs RotorPy ({error}). Install it: pip install '.[physics]'"
            ) from None
        super().__init__(position)
        self._step, self._bits = 1 / scenario.rate, np.random.PCG64(random.integers(2**63))
        # One step of RK23 takes a third of the default integrator's time. It resolves the motors' lag of 5 ms
        # coarsely, which shifts the path by up to 1 % of a sudden move.
        one_step = {"method": "RK23", "first_step": round(1e9 * self._step) * 1e-9, "rtol": 1e9, "atol": 1e9}
        self._body, self._controller = Multirotor(quad_params, integrator_kwargs=one_step), SE3Control(quad_params)
        periods, self._heading = random.uniform(*_GUST_PERIODS, 3), random.uniform(-math.pi, math.pi)
        self._gusts = SinusoidWind(
            scenario.gusts * np.array([1, 1, 1 / 3]), 1 / periods, random.uniform(0, periods)
        )
        self._wind = np.array(scenario.wind or (0.0, 0.0, 0.0))
        hover = math.sqrt(quad_params["mass"] * _GRAVITY / quad_params["k_eta"] / quad_params["num_rotors"])
        self.state = {
            "x": self.position,
            "v": self.velocity,
            "q": np.array(quaternion(0.0, 0.0, self._heading)),
            "w": np.zeros(3),
            "wind": self._wind + self._gusts.update(0.0, position),
            "rotor_speeds": np.full(quad_params["num_rotors"], hover),
        }
        self._command = {"cmd_motor_speeds": self.state["rotor_speeds"]}
        self.stamp, self._imu = 0, None
        self._errors, self._blended = np.zeros((2, 3)), np.zeros((2, 3))  # of the estimated position and velocity
        self._past = deque([(0, self.position, self.velocity)], maxlen=_KEPT)

    @property
    def error(self) -> Array:
        """That of the latest estimate of its position."""
        return self._errors[0]

    def mount_imu(self, densities: Array, biases: Array, walks: Array) -> None:
        """Each has the accelerometer's three numbers, then the gyro's. Densities are per √Hz, walks per √s."""
        from rotorpy.sensors.imu import Imu

        # RotorPy's densities are over half the sample rate.
        parts = [
            {
                "noise_density": math.sqrt(2) * densities[part],
                "initial_bias": biases[part],
                "random_walk": walks[part] / math.sqrt(2),
            }
            for part in (slice(0, 3), slice(3, 6))
        ]
        self._imu = Imu(*parts, sampling_rate=1 / self._step)

    def read_imu(self) -> Array:
        """Return the specific force and the angular velocity."""
        assert self._imu
        with self._own_noise():
            reading = self._imu.measurement(self.state, self._body.statedot(self.state, self._command, self._step))
        return np.concatenate([reading["accel"], reading["gyro"]])

    def believe(self, stamp: int, position: Array, velocity: Array) -> None:
        """Fly by this estimate's error from now on."""
        then, true_position, true_velocity = next(
            (each for each in reversed(self._past) if each[0] <= stamp), self._past[0]
        )
        true_position = true_position + true_velocity * ((stamp - then) * 1e-9)
        self._errors = np.array([position - true_position, velocity - true_velocity])

    def advance(self, nanoseconds: int) -> Array:
        t, controller = self.stamp * 1e-9, self._controller
        goal = self._goal - self._feed * (max(self._remaining, -_PATIENCE) * 1e-9)
        feed = self._feed * (self._remaining > -_PATIENCE)
        self._blended += (self._errors - self._blended) * (nanoseconds * 1e-9 / _BLENDING)
        position, velocity = self.position + self._blended[0], self.velocity + self._blended[1]
        demand = controller.kp_pos * (goal - position) + controller.kd_pos * (feed - velocity)
        allowed = demand * (_MOST_SIDEWAYS / max(math.hypot(demand[0], demand[1]), _MOST_SIDEWAYS))
        allowed[2] = min(max(demand[2], -_MOST_UPWARD), _MOST_UPWARD)
        wanted = {"x": goal, "x_dot": feed, "x_ddot": allowed - demand, "yaw": self._heading, "yaw_dot": 0.0}
        self._command = controller.update(t, self.state | {"x": position, "v": velocity}, wanted)
        self.state["wind"] = self._wind + self._gusts.update(t, self.position)
        with self._own_noise():
            self.state = self._body.step(self.state, self._command, nanoseconds * 1e-9)
        self.position, self.velocity = self.state["x"], self.state["v"]
        if not math.hypot(*self.velocity.tolist()) < _RUNAWAY:
            raise ModelError(
                f"The quadrotor is out of control at t = {t:g} s. Lower the wind or the planner's limits."
            )
        self._remaining, self.stamp = self._remaining - nanoseconds, self.stamp + nanoseconds
        self._past.append((self.stamp, self.position, self.velocity))
        return self.position

    @contextlib.contextmanager
    def _own_noise(self) -> Iterator[None]:
        """RotorPy draws from NumPy's global generator, and a run must depend on its seed alone."""
        before = np.random.mtrand.get_bit_generator()
        np.random.mtrand.set_bit_generator(self._bits)
        try:
            yield
        finally:
            np.random.mtrand.set_bit_generator(before)


def _check(position: Array, scenario: SimulationSettings) -> None:
    if len(position) != 3:
        raise SettingsError(
            "simulation.vehicle = 'quadrotor' needs a planner that steers a position of x, y and z. "
            "Add `sensing`, and set model.dimensions to 3."
        )
    if scenario.rate < _LEAST_RATE:
        raise SettingsError(
            f"simulation.rate = {scenario.rate:g} is too slow for the quadrotor's controller. Set it to 100."
        )
    if len(scenario.wind) not in (0, 3):
        raise SettingsError(f"simulation.wind = {list(scenario.wind)}: give x, y and z, such as [3.0, 0.0, 0.0].")
