"""A model with its sensors and numbers, ready for an observer."""

import copy
import dataclasses
import functools
import importlib
import importlib.util
import itertools
import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from observer_nodes.compiler import cache
from observer_nodes.compiler.link import Array, Record, load_source
from observer_nodes.errors import SettingsError, suggest
from observer_nodes.messages.bindings import Binding
from observer_nodes.problem.correlation import correlation_matrix
from observer_nodes.settings import Settings
from observer_nodes.symbolic.description import Description, drift_name

if TYPE_CHECKING:
    from observer_nodes.symbolic.model import Model
    from observer_nodes.symbolic.system import System

_PARAMETER_DOUBT = 0.25  # of its value: the deviation of a parameter that `sensing.states` names


@dataclass(frozen=True)
class Derived:
    """The result of symbolic work: source for `compiler.link.load_source`, and facts that JSON can hold."""

    source: str
    facts: dict[str, Any]


@dataclass(frozen=True)
class Prior:
    """Where an observer starts."""

    mean: Array
    covariance: Array
    is_guess: bool  # False if these are only the model's defaults


class Problem:
    """What the settings say about the model, in the forms that kernels and observers need.

    Symbolic work is cached on disk. With built-in parts only, a warm start does not import SymPy. A
    user's definition runs at every start, because only its result shows whether it has changed.
    """

    def __init__(self, settings: Settings, model: "Model | None" = None, as_states: Sequence[str] = ()) -> None:
        self.settings = settings
        self._model, self._as_states = model, as_states
        self.key = cache.key_of(self._find_key(), list(as_states)) if as_states else self._find_key()
        generated = self.derive("observer_nodes.problem.problem:_generate")
        self.description = Description.from_json(generated.facts)
        self.code_size = len(generated.source)  # a measure of what an evaluation of the model costs
        self.sizes = self.description.sizes
        self.bindings = bindings_of(self.description, generated.source)
        named = np.ravel(settings.sensing.get("states", [])).tolist()
        if learnt := [name for name in self.own_parameters if name in named]:  # only a state can be learnt live
            self.__dict__ = vars(self._learning(learnt))

    @functools.cached_property
    def system(self) -> "System":
        """The symbolic form. It imports SymPy, so reach it through `derive` on the way to a running node."""
        from observer_nodes.problem.loader import load_system

        return load_system(self.settings, self._model, self._as_states)

    def derive(self, function: str, **options: Any) -> Derived:
        """Return `function(system, **options)`, from the cache if it is there.

        `function` is "module:name", so that a warm start need not import it. The source of its
        folder is part of the key, as is that of `analysis` and of the models. Options need a stable `repr`.
        """
        module, _, attribute = function.partition(":")
        name = cache.key_of(self.key, function, options, _source_key(module)) + ".derived"
        stored = cache.load(name)
        if stored is None:
            derived = getattr(importlib.import_module(module), attribute)(self.system, **options)
            stored = json.dumps(dataclasses.asdict(derived)).encode()
            cache.store(name, stored)
        return Derived(**json.loads(stored))

    def retuned(self, settings: Settings) -> "Problem":
        """Return the same model with other numbers. Its definition does not run again."""
        twin = copy.copy(self)
        twin.settings = settings
        return twin

    @property
    def own_parameters(self) -> list[str]:
        """The names of the model's parameters, without those that a `drift` adds."""
        added = {f"{drift_name(name)}_time" for name in self.settings.channels}
        return [name for name in self.description.parameters if name not in added]

    def parameter_bounds(self, name: str) -> tuple[float, ...]:
        return self.settings.bounds.get(name) or (
            *self.description.parameter_bounds.get(name, (-math.inf, math.inf)),
        )

    def with_parameters_as_states(self, names: Sequence[str]) -> "Problem":
        """Return a twin whose last states are these, each known to about its own size, or to 1 if that is 0."""
        from observer_nodes.symbolic.model import MAX_STATES

        if len(names) > (room := MAX_STATES - self.sizes.states):
            raise SettingsError(
                f"There are {len(names)} parameters to fit, and room for {room}. Name fewer with --fit."
            )
        now = dict(zip(self.description.parameters, self.model_values()["parameters"].tolist(), strict=False))
        values = dict(self.settings.values)
        for name in names:
            values.pop(f"parameters.{name}", None)
            values |= {f"initial.{name}": now[name], f"initial_std.{name}": abs(now[name]) or 1.0}
            values[f"bounds.{name}"] = list(self.parameter_bounds(name))
        return Problem(Settings.from_values(values, self.settings.folder), self._model, names)

    def _learning(self, names: Sequence[str]) -> "Problem":
        """Return a twin in which these parameters are states. By default each may be well off."""
        values = dict(self.settings.values)
        for name in names:
            value = values.pop(f"parameters.{name}", self.description.parameters[name])
            values.setdefault(f"initial.{name}", value)
            values.setdefault(f"initial_std.{name}", _PARAMETER_DOUBT * abs(value) or 1.0)
            values.setdefault(f"bounds.{name}", list(self.parameter_bounds(name)))
            values.setdefault(f"simulation.truth.{name}", values.pop(f"simulation.parameters.{name}", value))
        return Problem(Settings.from_values(values, self.settings.folder), self._model, [*self._as_states, *names])

    def by_state(self, values: Mapping[str, float], key: str, defaults: Any = 0.0) -> Array:
        """Return a setting that is given by state name as a vector. `key` names the setting in errors."""
        names = self.description.state_names
        return _merge(dict(zip(names, np.broadcast_to(defaults, len(names)), strict=True)), values, key)

    @property
    def prior(self) -> Prior:
        states = self.description.states
        mean = self.by_state(self.settings.initial, "initial", [state.initial for state in states])
        drifts = self._drifts
        usual = [drifts[state.name][0] if state.drift_of else state.std for state in states]
        std = self.by_state(self.settings.initial_std, "initial_std", usual)
        names = self.description.state_names
        shape = correlation_matrix(self.settings.initial_correlation, names, "initial_correlation")
        return Prior(np.clip(mean, *self.bounds), shape * np.outer(std, std), is_guess=bool(self.settings.initial))

    @property
    def bounds(self) -> tuple[Array, Array]:
        """The lowest and the highest value of each state."""
        states = {state.name: state for state in self.description.states}
        for name, pair in self.settings.bounds.items():
            key = f"bounds.{name} = {list(pair)}"
            if name not in (known := [*states, *self.description.parameters]):
                raise SettingsError(f"{key}: the model has no '{name}'. {suggest(name, known)}")
            if len(pair) != 2 or pair[0] >= pair[1] or (name in states and states[name].angle):
                raise SettingsError(f"{key}: give [low, high] with low < high, for a state that is not an angle.")
        low, high = zip(*(self.settings.bounds.get(s.name, (s.low, s.high)) for s in states.values()), strict=True)
        return np.array(low), np.array(high)

    @property
    def _drifts(self) -> dict[str, tuple[float, float]]:
        """The size and the time of each state that a channel's `drift` adds."""
        found = {}
        for channel in (*self.description.inputs, *self.description.sensors):
            drift, states = self.settings.channels[channel.name].drift, self.description.drift_states(channel)
            key = f"{'inputs' if channel.name in self.settings.inputs else 'sensors'}.{channel.name}.drift"
            if bool(states) != bool(drift.std):
                raise SettingsError(f"{key} cannot come or go while it runs. Restart with it.")
            if states and len(drift.std) not in (1, channel.size):
                raise SettingsError(f"{key}.std = {list(drift.std)}: give one number, or {channel.size}.")
            for state, std in zip(states, itertools.cycle(drift.std)):
                found[self.description.state_names[state]] = std, drift.time
        return found

    def model_values(self, noise_scale: float = 1.0) -> Record:
        """Return the record that kernels take as `model`."""
        values, settings, description = np.zeros((), self.sizes.model), self.settings, self.description
        times = {f"{drift_name(name)}_time": s.drift.time for name, s in settings.channels.items() if s.drift.std}
        densities = {name: std * math.sqrt(2 / time) for name, (std, time) in self._drifts.items()}
        parameters = _merge(description.parameters | times, settings.parameters, "parameters")
        values["parameters"][: len(parameters)] = parameters
        values["noise"] = noise_scale * _merge(
            description.noises | densities, settings.process_noise, "process_noise"
        )
        values["low"], values["high"] = self.bounds
        values["is_bounded"] = np.isfinite(self.bounds).any()
        values["tolerance"] = self.settings.estimator.tolerance
        values["max_steps"] = self.settings.estimator.max_steps
        return values

    def sensor_std(self, sensor: int) -> Array:
        """Return the standard deviation of each of a sensor's values."""
        described = self.description.sensors[sensor]
        std = self.settings.sensors[described.name].std
        if len(std) not in (1, described.size):
            raise SettingsError(
                f"sensors.{described.name}.std = {list(std)}: give one number, or one for each of the "
                f"{described.size} values of '{described.measurement}'."
            )
        return np.full(described.size, std, dtype=float)

    def topic_bindings(self) -> list[Binding]:
        """Return a binding for each channel that reads a topic."""
        settings, description = self.settings, self.description
        inputs = [signal for signal in description.inputs if not settings.inputs[signal.name].is_constant]
        return [Binding(s.name, settings.inputs[s.name], s.size, s.fields, (), settings) for s in inputs] + [
            Binding(
                s.name, settings.sensors[s.name], s.size, s.fields, s.given_fields, settings, s.measurement, s.when
            )
            for s in description.sensors
        ]

    def _find_key(self) -> str:
        settings = self.settings
        sections = [settings.model, *(sensor.measurement for sensor in settings.sensors.values())]
        if self._model is not None or any(":" in str(section.get("type")) for section in sections):
            return cache.key_of(self.system.description, self.system.fingerprint)
        types = {name: (sensor.type, bool(sensor.drift.std)) for name, sensor in settings.sensors.items()}
        drifts = {name: bool(each.drift.std) for name, each in settings.inputs.items()}
        return cache.key_of(sections, drifts, types, settings.process_correlation)


def bindings_of(description: Description, source: str) -> dict[str, Any]:
    """Return what replaces the placeholders of `numerics.model`, given the system's generated source."""
    sizes = description.sizes
    padded = [sensor.angles + [False] * (sizes.outputs - sensor.size) for sensor in description.sensors]
    return {
        **load_source(source),
        "N": sizes.states,
        "U": sizes.inputs,
        "M": sizes.outputs,
        "SENSORS": sizes.sensors,
        "STATE_IS_ANGLE": np.array([state.angle for state in description.states]),
        "OUTPUT_IS_ANGLE": np.array(padded),
        "ROTATIONS": np.array(description.rotations, np.int64),
        "INPUT_ROTATIONS": np.array([s.offset + i for s in description.inputs for i in s.rotations], np.int64),
        "OUTPUT_STARTS_ROTATION": np.array(
            [np.isin(range(sizes.outputs), s.rotations) for s in description.sensors]
        ),
        "HAS_ASSUMPTIONS": any(sensor.assumed > 0 for sensor in description.sensors),
    }


def _generate(system: "System") -> Derived:
    from observer_nodes.symbolic.generate import model_source

    return Derived(model_source(system), dataclasses.asdict(system.description))


def _merge(defaults: Mapping[str, float], values: Mapping[str, float], key: str) -> Array:
    for name, value in values.items():
        if name not in defaults:
            raise SettingsError(f"{key}.{name} = {value!r}: the model has no '{name}'. {suggest(name, defaults)}")
    return np.array(list({**defaults, **values}.values()), dtype=float)


@functools.cache
def _source_key(module: str) -> str:
    """A hash of all the code that the symbolic results of a module depend on, SymPy's version included."""
    package = Path(__file__).parents[1]
    folders = {"analysis", "models", "problem", "symbolic", "/".join(module.split(".")[1:-1])}
    files = [path for folder in folders for path in (package / folder).glob("*.py")]
    if (sympy := importlib.util.find_spec("sympy")) and sympy.origin:
        files.append(Path(sympy.origin).with_name("release.py"))
    return cache.key_of(sorted(map(cache.file_key, files)))
