"""A plant as data, so that it can be rewritten in other units and simulated without the package's own code."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from observer_nodes import Model

TIME = sp.Symbol("t", real=True)
_SUBSTEPS = 10  # of the Runge-Kutta method in a sample period


class State(NamedTuple):
    rate: Any
    initial: float
    std: float
    noise: float
    low: float = -math.inf


class Runs(NamedTuple):
    stamps: np.ndarray
    truth: np.ndarray  # [run, sample, state]
    inputs: np.ndarray
    readings: np.ndarray


@dataclass(frozen=True)
class Plant:
    states: dict[sp.Symbol, State]
    readings: dict[Any, float]  # each with its std
    inputs: dict[sp.Symbol, Any]  # each as a function of the time and, for a controller, of the true state
    hertz: float
    duration: float

    @property
    def spread(self) -> np.ndarray:
        return np.array([state.std for state in self.states.values()])

    def model(self) -> Model:
        model = Model("plant")
        for symbol, state in self.states.items():
            model.state(symbol.name, initial=state.initial, std=state.std, noise=state.noise, low=state.low)
        for symbol in self.inputs:
            model.input(symbol.name)
        model.dynamics({symbol: state.rate for symbol, state in self.states.items()})
        model.measurement("readings", list(self.readings))
        return model

    def settings(self, observer: Any) -> dict[str, Any]:
        """What a user must say, and no more: the sensor's noise, and for a slow one how long to wait for it."""
        period = 1 / self.hertz
        waits = {"max_jump": 3 * period, "coast_after": 3 * period, "coast_limit": 30 * period}
        return {
            "observer": observer,
            "inputs": {symbol.name: {"topic": symbol.name, "timeout": 1e6} for symbol in self.inputs},
            "sensors": {"readings": {"std": list(self.readings.values())}},
            "estimator": waits if period > 1 else {},
        }

    def rewritten(self, seed: int) -> "Plant":
        """Return the same plant with other units and offsets, and its states and readings in reverse order."""
        random = np.random.default_rng(seed)
        units = {symbol: float(f"{10 ** random.uniform(-3, 3):.1g}") for symbol in (*self.states, *self.inputs)}
        zeros = {s: float(f"{random.uniform(-20, 20) * state.std:.2g}") for s, state in self.states.items()}
        old = {symbol: symbol / unit + zeros.get(symbol, 0) for symbol, unit in units.items()}

        def renamed(expression: Any) -> sp.Expr:
            return sp.sympify(expression).xreplace(old)

        states = {}
        for symbol, (rate, initial, std, noise, low) in reversed(self.states.items()):
            unit, zero = units[symbol], zeros[symbol]
            states[symbol] = State(
                unit * renamed(rate), unit * (initial - zero), unit * std, unit * noise, unit * (low - zero)
            )
        gains = 10.0 ** random.integers(-3, 4, len(self.readings))
        readings = {
            gain * (renamed(value) + 50 * std): gain * std
            for gain, (value, std) in zip(gains.tolist(), reversed(self.readings.items()), strict=True)
        }
        inputs = {symbol: units[symbol] * renamed(law) for symbol, law in self.inputs.items()}
        return replace(self, states=states, readings=readings, inputs=inputs)

    def simulate(self, count: int, seed: int) -> Runs:
        """Each state starts evenly within ±√3 `std` of `initial`, which makes `std` its true spread."""

        def function(values: Any) -> Any:
            made = sp.lambdify([TIME, list(self.states), list(self.inputs)], list(values), cse=True)
            return lambda t, x, u: np.reshape([value + 0 * x[0] for value in made(t, x, u)], (-1, count))

        rates, control = function(state.rate for state in self.states.values()), function(self.inputs.values())
        random, step = np.random.default_rng(seed), 1 / self.hertz / _SUBSTEPS
        initial, std, noise, low = np.array([state[1:] for state in self.states.values()]).T[:, :, None]
        x = initial + math.sqrt(3) * std * random.uniform(-1, 1, (len(std), count))
        read, stds = function(self.readings), np.array(list(self.readings.values()))[:, None]
        times, u, rows = np.arange(round(self.duration * self.hertz)) / self.hertz, [0.0] * len(self.inputs), []
        for t in times:
            x = np.maximum(x, low)
            u = control(t, x, u)
            rows.append((x, u, read(t, x, u) + stds * random.normal(size=(len(stds), count))))
            for _ in range(_SUBSTEPS):
                a = rates(t, x, u)
                b = rates(t, x + step / 2 * a, u)
                c = rates(t, x + step / 2 * b, u)
                x = x + step / 6 * (a + 2 * b + 2 * c + rates(t, x + step * c, u))
                x += noise * math.sqrt(step) * random.normal(size=x.shape)
        parts = (np.transpose(part, (2, 0, 1)) for part in zip(*rows, strict=True))
        return Runs(np.rint(times * 1e9).astype(np.int64), *parts)
