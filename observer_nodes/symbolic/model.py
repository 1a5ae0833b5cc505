"""The class in which users write their dynamics and measurements."""

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import sympy as sp

from observer_nodes.errors import ModelError, suggest
from observer_nodes.symbolic.description import POSITION, State

MAX_STATES = 64
MAX_VALUES = 32  # in one input or measurement
Fields = Mapping[str, Sequence[str]]


class Measurement:
    """What a sensor reads: an expression, or several, in the model's states, inputs and parameters.

    `angles` lists the indices of the values that are angles. `fields` gives default field paths by
    message type, so that settings need not.
    """

    def __init__(self, values: Any, *, angles: Sequence[int] = (), fields: Fields | None = None) -> None:
        listed = values if isinstance(values, list | tuple | sp.MatrixBase) else [values]
        self.values = [_expression(value, "A measurement") for value in listed]
        self.angles = _flags(angles, len(self.values), "A measurement")
        self.fields = {kind: list(paths) for kind, paths in (fields or {}).items()}


@dataclass(frozen=True)
class DeclaredInput:
    symbols: tuple[sp.Symbol, ...]
    angles: list[bool]
    fields: dict[str, list[str]]


class Model:
    """A system x' = f(t, x, u) with measurements y = h(t, x, u), written in SymPy.

    Each method that declares something returns its symbol. `time` is the symbol of the seconds since
    the first sample.
    """

    def __init__(self, name: str = "model") -> None:
        self.name = name
        self.time = sp.Symbol("t", real=True)
        self._states: dict[sp.Symbol, State] = {}
        self._rates: dict[sp.Symbol, sp.Expr] = {}
        self._inputs: dict[str, DeclaredInput] = {}
        self._parameters: dict[sp.Symbol, float] = {}
        self._noises: dict[sp.Symbol, float] = {}
        self._state_noises: dict[sp.Symbol, float] = {}
        self._measurements: dict[str, Measurement] = {}
        self._kinds = {"t": "the time", "stamp": "the time stamp"}

    def state(
        self, name: str, *, angle: bool = False, initial: float = 0.0, std: float = 1.0, noise: float = 0.0
    ) -> sp.Symbol:
        """Declare a state. Name positions x, y and z, and their rates vx, vy and vz.

        `initial`, `std` and `noise` are the defaults of the settings `initial`, `initial_std` and
        `process_noise`. An `angle` wraps to ±π everywhere.
        """
        if len(self._states) == MAX_STATES:
            raise ModelError(f"State '{name}' is one too many: a model has at most {MAX_STATES}.")
        symbol = self._declare(name, "a state")
        std = _number(std, f"The std of '{name}'", low=1e-100)
        self._states[symbol] = State(name, bool(angle), _number(initial, f"The initial '{name}'"), std)
        self._state_noises[symbol] = _number(noise, f"The noise of '{name}'", low=0.0)
        return symbol

    def states(self, names: str, **details: Any) -> tuple[sp.Symbol, ...]:
        """Declare several states alike: `x, y = model.states("x y", std=10)`."""
        return tuple(self.state(name, **details) for name in names.replace(",", " ").split())

    def unknown(self, name: str, **details: Any) -> sp.Symbol:
        """Declare a constant to estimate, such as a bias: a state whose rate is zero.

        Declaring it again gives the same state, so that several sensors can share it.
        """
        symbol = sp.Symbol(name, real=True)
        if self._rates.get(symbol) != 0:
            self._rates[self.state(name, **details)] = sp.S.Zero
        return symbol

    def input(
        self, name: str, size: int | None = None, *, angles: Sequence[int] = (), fields: Fields | None = None
    ) -> Any:
        """Declare a known signal: one symbol, or a column of `size` symbols. See `Measurement` for the rest."""
        count = 1 if size is None else size
        if name not in self._inputs:
            flags = _flags(angles, count, f"Input '{name}'")
            symbol = self._declare(name, "an input")
            symbols = [symbol] if size is None else [sp.Symbol(f"{name}[{i}]", real=True) for i in range(size)]
            paths = {kind: list(paths) for kind, paths in (fields or {}).items()}
            self._inputs[name] = DeclaredInput(tuple(symbols), flags, paths)
        declared = self._inputs[name].symbols
        if len(declared) != count:
            raise ModelError(f"Input '{name}' is declared with {len(declared)} and {count} values. Rename one.")
        return declared[0] if size is None else sp.Matrix(declared)

    def parameter(self, name: str, value: float) -> sp.Symbol:
        """Declare a known constant, which the setting `parameters.<name>` changes without a compile."""
        symbol = self._declare(name, "a parameter")
        self._parameters[symbol] = _number(value, f"Parameter '{name}'")
        return symbol

    def noise(self, name: str, density: float) -> sp.Symbol:
        """Declare a white noise to use in the dynamics, such as the error of a measured speed."""
        symbol = self._declare(name, "a noise")
        self._noises[symbol] = _number(density, f"The density of '{name}'", low=0.0)
        return symbol

    def dynamics(self, rates: Mapping[sp.Symbol, Any]) -> None:
        """Give the time derivative of each state: `model.dynamics({x: v, v: -x})`."""
        if not isinstance(rates, Mapping):
            raise ModelError("dynamics() takes a dictionary from each state to its rate, such as {x: v, v: -x}.")
        for state, rate in rates.items():
            if state not in self._states:
                hint = suggest(str(state), map(str, self._states))
                raise ModelError(f"dynamics() has a rate for {state!r}, which model.state() did not return. {hint}")
            self._rates[state] = _expression(rate, f"The rate of '{state}'")

    def measurement(self, name: str, values: Any, **details: Any) -> None:
        """Declare what a sensor reads. `values` and `details` are those of `Measurement`."""
        if name in self._measurements:
            raise ModelError(f"Measurement '{name}' is declared twice. Rename one.")
        self._measurements[name] = Measurement(values, **details)

    @property
    def position(self) -> sp.Matrix:
        """The column of whichever of x, y and z are states."""
        found = [symbol for name in POSITION for symbol in self._states if symbol.name == name]
        if not found:
            raise ModelError(f"Model '{self.name}' has no position. Name its position states x, y and z.")
        return sp.Matrix(found)

    def __getitem__(self, name: str) -> sp.Symbol:
        """Return the state of this name."""
        if name not in self:
            raise ModelError(f"Model '{self.name}' has no state '{name}'. {suggest(name, map(str, self._states))}")
        return sp.Symbol(name, real=True)

    def __contains__(self, name: str) -> bool:
        return sp.Symbol(name, real=True) in self._states

    def __copy__(self) -> "Model":
        twin = Model()
        twin.__dict__.update({name: copy.copy(value) for name, value in self.__dict__.items()})
        return twin

    def _declare(self, name: str, kind: str) -> sp.Symbol:
        if not isinstance(name, str) or not name.isidentifier():
            raise ModelError(f"{name!r} cannot name {kind}. Use letters, digits and underscores.")
        if name in self._kinds:
            raise ModelError(f"'{name}' cannot name {kind}: it already names {self._kinds[name]}.")
        self._kinds[name] = kind
        return sp.Symbol(name, real=True)


def _expression(value: Any, what: str) -> sp.Expr:
    if isinstance(value, sp.MatrixBase) and value.shape == (1, 1):
        value = value[0]
    try:
        expression = sp.sympify(value, strict=True)
    except sp.SympifyError:
        expression = None
    if not isinstance(expression, sp.Expr) or expression.is_Matrix:
        raise ModelError(f"{what} is {value!r}. It must be a number or one SymPy expression.")
    return expression


def _number(value: Any, what: str, low: float = -math.inf) -> float:
    try:
        if math.isfinite(value) and value >= low:
            return float(value)
    except TypeError:
        pass
    raise ModelError(f"{what} is {value!r}. It must be a finite{' positive' if low >= 0 else ''} number.")


def _flags(indices: Sequence[int], size: int, what: str) -> list[bool]:
    if not 1 <= size <= MAX_VALUES:
        raise ModelError(f"{what} has {size} values. It must have 1 to {MAX_VALUES}.")
    if not isinstance(indices, Sequence) or any(type(i) is not int or not 0 <= i < size for i in indices):
        raise ModelError(f"{what} has angles={indices!r}. List indices from 0 to {size - 1}, such as [0].")
    return [index in indices for index in range(size)]
