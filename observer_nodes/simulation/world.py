"""A scenario as a stream of samples. The simulator node and `simulate` both run this."""

import heapq
import itertools
import math
from collections.abc import Callable, Collection, Iterable
from typing import Any, NamedTuple

import numpy as np

from observer_nodes.compiler.link import Array
from observer_nodes.errors import SettingsError, suggest
from observer_nodes.messages.fields import ZERO
from observer_nodes.numerics import rotations
from observer_nodes.problem import Problem
from observer_nodes.sensing.base import axes_of, chosen_states
from observer_nodes.settings.simulation import SimulatedSensor
from observer_nodes.simulation.faults import Faults
from observer_nodes.simulation.formulas import formula
from observer_nodes.simulation.plant import Plant
from observer_nodes.simulation.vehicle import Follower, Vehicle


class Sample(NamedTuple):
    stamp: int
    channel: str
    values: list[float]
    truth: Array | None  # the true state at a sensor's stamp


def scored_states(problem: Problem) -> list[int]:
    """Return the indices of the states whose error counts."""
    return chosen_states(problem, problem.settings.simulation.scored, "simulation.scored")


def draw_from_ball(random: np.random.Generator, dimensions: int, radius: float) -> Array:
    direction = random.standard_normal(dimensions)
    return radius * random.random() ** (1 / dimensions) * direction / np.linalg.norm(direction)


def _draw_truth(problem: Problem, random: np.random.Generator) -> Array:
    scenario, scored = problem.settings.simulation, scored_states(problem)
    truth = problem.by_state(scenario.truth, "simulation.truth", [s.initial for s in problem.description.states])
    truth += problem.by_state(scenario.truth_std, "simulation.truth_std") * random.normal(size=len(truth))
    truth[scored] += draw_from_ball(random, len(scored), scenario.truth_radius)
    if scenario.truth_range:
        truth += problem.by_state(scenario.truth_range, "simulation.truth_range") * random.uniform(
            -1, 1, len(truth)
        )
    return truth


class World:
    """Steps the plant from stamp 0 at `simulation.rate`. The position in the input `seeker` follows `steer`.

    The formulas of that input, and of those that are `driven`, give only where they start.
    """

    def __init__(
        self, problem: Problem, random: np.random.Generator, seeker: str | None = None, driven: Collection[str] = ()
    ) -> None:
        self._problem, self._random, self._driven = problem, random, driven
        self._scenario = scenario = problem.settings.simulation
        description = problem.description
        _check_names(scenario.sensors, problem.settings.sensors, "simulation.sensors")
        _check_names(scenario.inputs, problem.settings.inputs, "simulation.inputs")
        self.period = round(1e9 / scenario.rate)
        self.stamp = 0

        self._faults = Faults(problem)
        self._plant = self._make_plant()
        self.truth = self._plant.x
        self.truth[:] = _draw_truth(problem, random)
        jumps = [
            (round(j.time * 1e9), problem.by_state(j.by, f"simulation.jumps.{name}.by"))
            for name, j in scenario.jumps.items()
        ]
        self._jumps = sorted(jumps, key=lambda jump: jump[0])

        self._behaviours = [scenario.sensors.get(sensor.name, SimulatedSensor()) for sensor in description.sensors]
        self._stds = [problem.sensor_std(index) for index in range(len(description.sensors))]
        self._periods = [round(1e9 / max(behaviour.rate or scenario.rate, 1e-9)) for behaviour in self._behaviours]
        self._due = [(0, index) for index in range(len(description.sensors))]
        self._rotations = [slice(s.offset + i, s.offset + i + 3) for s in description.inputs for i in s.rotations]
        self._in_flight: list[tuple[int, int, Sample]] = []
        self._serial = itertools.count()
        self._set_given()

        self._formulas = self._read_formulas(seeker)
        self._delays = [problem.settings.inputs[s.name].delay for s in description.inputs for _ in range(s.size)]
        self._u = np.zeros(problem.sizes.inputs)
        self._ramps = np.zeros(problem.sizes.inputs, dtype=bool)
        self._seeker = slice(0, 0)
        self._published: dict[str, slice] = {}
        for signal in description.inputs:
            values, settings = (
                slice(signal.offset, signal.offset + signal.size),
                problem.settings.inputs[signal.name],
            )
            self._u[values] = settings.value or 0.0
            self._ramps[values] = settings.is_linear(signal.drives)
            if signal.name == seeker:
                self._seeker = slice(values.start, values.start + axes_of(signal))
            if not settings.is_constant:
                self._published[signal.name] = values
        self._u = self._inputs_at(0)
        for signal in (each for each in description.inputs if each.name in (seeker, *driven)):
            for index in range(signal.offset, signal.offset + signal.size):
                self._formulas.pop(index, None)
        drifts = next((description.drift_states(s) for s in description.inputs if s.name == seeker), [])
        self._seeker_drift = drifts[: len(self.seeker)]
        self._vehicle = self._make_vehicle(seeker)
        self._origins = [self._origin_of(index) for index in range(len(description.sensors))]
        self._send_inputs()

    @property
    def inputs(self) -> Array:
        """The vector u, as it acts now."""
        return self._u

    @property
    def seeker(self) -> Array:
        """Where the vehicle takes itself to be."""
        return self._u[self._seeker]

    @property
    def true_seeker(self) -> Array:
        """Where it is: that differs by the input's `drift`."""
        return self.seeker - (self.truth[self._seeker_drift] if self._seeker_drift else 0.0)

    def steer(self, position: Array, velocity: Array | None = None, within: int | None = None) -> None:
        """Give the vehicle a setpoint that is due in `within` nanoseconds, by default after the next step."""
        if self._vehicle:
            self._vehicle.steer(position, velocity, within or self.period)

    def step(self) -> list[Sample]:
        """Advance by one period, and return the samples that arrive in it."""
        start, end = self.stamp, self.stamp + self.period
        following = self._inputs_at(end)
        self._steer(following)
        change = following - self._u
        for part in self._rotations:
            change[part] = rotations.turns_between(self._u[part], following[part])
        slope = change * self._ramps / (self.period * 1e-9)
        while self._jumps and self._jumps[0][0] <= start:
            self.truth[:] = self._problem.description.moved(self.truth, self._jumps.pop(0)[1])

        def advance(to: int, sensor: int) -> Array:
            elapsed = (self.stamp - start) * 1e-9
            u = following if self.stamp == end else self._u + slope * elapsed
            for part in self._rotations if self.stamp < end else ():
                u[part] = rotations.turned(self._u[part], slope[part] * elapsed)
            reading = self._plant.advance(self.stamp * 1e-9, (to - self.stamp) * 1e-9, u, slope, sensor)
            self.stamp = to
            return reading

        while self._due[0][0] < end:
            self._send_reading(advance)
        advance(end, -1)
        self._u = following
        self._send_inputs()
        while self._due[0][0] == end:  # these read the new value of a held input
            self._send_reading(advance)

        arrived = []
        while self._in_flight and self._in_flight[0][0] <= end:
            arrived.append(heapq.heappop(self._in_flight)[2])
        return arrived

    def _make_plant(self) -> Any:
        return Plant(self._problem, self._random)

    def _make_vehicle(self, seeker: str | None) -> Follower | None:
        return Vehicle(self.seeker, self._scenario.vehicle_lag) if seeker else None

    def _steer(self, following: Array) -> None:
        """Move the vehicle in the inputs of the step's end."""
        if self._vehicle:
            following[self._seeker] = self._move(self._vehicle)

    def _move(self, vehicle: Follower) -> Array:
        return vehicle.advance(self.period)

    def _origin_of(self, index: int) -> Callable[[], Array] | None:
        """Return what gives the place from which a sensor with a reach reads: its measurement's input."""
        description = self._problem.description
        sensor, size = description.sensors[index], len(description.position)
        if self._problem.settings.sensors[sensor.name].field_of_view:
            raise SettingsError(
                f"sensors.{sensor.name}.field_of_view is simulated only with sensing.type: experiment."
            )
        if not self._problem.settings.sensors[sensor.name].reach:
            return None
        for signal in (each for each in description.inputs if each.name in sensor.inputs and axes_of(each) == size):
            values, drift = slice(signal.offset, signal.offset + size), description.drift_states(signal)[:size]
            return lambda: self._u[values] - (self.truth[drift] if drift else 0.0)
        if size and len(sensor.given_fields) + len(sensor.given_constants) == size:
            return lambda: self._plant.given[index, :size]
        raise SettingsError(
            f"sensors.{sensor.name}.reach is a distance from the measurement's `origin` to the model's position, "
            f"and '{sensor.measurement}' has no origin. Remove it."
        )

    def _is_in_reach(self, index: int) -> bool:
        description, origin = self._problem.description, self._origins[index]
        reach = self._problem.settings.sensors[description.sensors[index].name].reach
        return not origin or math.dist(origin(), self.truth[description.position]) <= reach

    def _send_inputs(self) -> None:
        sent = self._inputs_at(self.stamp, is_delayed=False) if any(self._delays) else self._u
        for name, values in self._published.items():
            self._send(Sample(self.stamp, name, sent[values].tolist(), None), 0.0)

    def _send_reading(self, advance: Callable[[int, int], Array]) -> None:
        stamp, index = self._due[0]
        heapq.heapreplace(self._due, (stamp + self._periods[index], index))
        sensor, behaviour, random = (
            self._problem.description.sensors[index],
            self._behaviours[index],
            self._random,
        )
        size = behaviour.outlier_size if random.random() < behaviour.outliers else behaviour.noise
        true, noise = (
            advance(stamp, index)[: sensor.size],
            size * self._stds[index] * random.standard_normal(sensor.size),
        )
        reading = true + noise
        for part in (slice(first, first + 3) for first in sensor.rotations):
            reading[part] = rotations.turned(true[part], noise[part])
        for paths in sensor.fields.values() if sensor.assumed else ():  # an assumption does not know the truth
            reading[np.equal(paths, ZERO)] = 0.0
        if behaviour.resolution:
            reading = np.round(reading / behaviour.resolution) * behaviour.resolution
        if random.random() >= behaviour.dropouts and not sensor.when and self._is_in_reach(index):
            chosen = self._problem.settings.sensors[sensor.name]
            unknown = [0.0] * (sensor.size**2 * chosen.use_covariance + bool(chosen.source))
            values = [*reading.tolist(), *behaviour.given, *unknown]
            self._send(Sample(stamp, sensor.name, values, self.truth.copy()), behaviour.delay)

    def _send(self, sample: Sample, delay: float) -> None:
        arrival = sample.stamp + round(delay * 1e9)
        if self._scenario.faults:
            if (sent := self._faults.apply(*sample[:3])) is None:
                return
            sample = sample._replace(stamp=sent[0], values=sent[1])
        heapq.heappush(self._in_flight, (arrival, next(self._serial), sample))

    def _inputs_at(self, stamp: int, is_delayed: bool = True) -> Array:
        u = self._u.copy()
        for index, value in self._formulas.items():
            u[index] = value(max(stamp * 1e-9 - self._delays[index] * is_delayed, 0.0))
        return u

    def _read_formulas(self, seeker: str | None) -> dict[int, Callable[[float], float]]:
        formulas = {}
        for signal in self._problem.description.inputs:
            key, texts = f"simulation.inputs.{signal.name}", self._scenario.inputs.get(signal.name, ())
            optional = signal.name in (seeker, *self._driven) or self._problem.settings.inputs[signal.name].value
            if len(texts) != signal.size and (texts or not optional):
                raise SettingsError(f"{key} = {list(texts)}: give {signal.size} formula(s) in t, or numbers.")
            formulas.update({signal.offset + i: formula(text, key) for i, text in enumerate(texts)})
        return formulas

    def _set_given(self) -> None:
        for index, sensor in enumerate(self._problem.description.sensors):
            values = self._behaviours[index].given
            if len(values) != len(sensor.given_fields):
                raise SettingsError(
                    f"simulation.sensors.{sensor.name}.given = {list(values)}: give a number for each of "
                    f"the fields {sensor.given_fields}."
                )
            given = [*values, *sensor.given_constants]
            self._plant.given[index, : len(given)] = given


def _check_names(names: Iterable[str], known: Collection[str], key: str) -> None:
    for name in names:
        if name not in known:
            raise SettingsError(f"{key}: '{name}' is not known. {suggest(name, known)}")
