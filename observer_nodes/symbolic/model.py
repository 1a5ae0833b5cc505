"""The class in which users write their dynamics and measurements."""

import copy
import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import sympy as sp

from observer_nodes.errors import ModelError, suggest
from observer_nodes.symbolic.description import POSITION, State
from observer_nodes.symbolic.geometry import (
    FORGETTING_RATE,
    METRIC_SOURCES,
    Geometry,
    Mechanics,
    Symmetry,
    axis_symbols,
    output_symbols,
)
from observer_nodes.symbolic.printing import check_printable

MAX_STATES = 64
MAX_VALUES = 32  # in one input or measurement
Fields = Mapping[str, Sequence[str]]


class Measurement:
    """What a sensor reads: an expression, or several, in the model's states, inputs and parameters.

    `angles` lists the indices of the values that are angles. `fields` gives default field paths by
    message type, so that settings need not. `delta(predicted, measured)` replaces the squared difference
    as the cost that the observer `riemannian` descends. It gets two symbols, or two columns of them.
    """

    def __init__(
        self,
        values: Any,
        *,
        angles: Sequence[int] = (),
        fields: Fields | None = None,
        delta: Callable[[Any, Any], Any] | None = None,
    ) -> None:
        self.values = list(_column(values, "A measurement"))
        self.angles = _flags(angles, len(self.values), "A measurement")
        self.fields = {kind: list(paths) for kind, paths in (fields or {}).items()}
        self.delta = None
        if delta is not None:
            pair = [column if len(column) > 1 else column[0] for column in output_symbols(len(self.values))]
            self.delta = _expression(delta(*pair), "A measurement's delta")


@dataclass(frozen=True)
class DeclaredInput:
    symbols: tuple[sp.Symbol, ...]
    angles: list[bool]
    fields: dict[str, list[str]]


class Model:
    """A system x' = f(t, x, u) with measurements y = h(t, x, u), written in SymPy.

    Each method that declares something returns its symbol. `time` is the symbol of the seconds since
    the first sample. `forgetting_rate` is that of the observer's setting, for metrics and coordinates.
    """

    def __init__(self, name: str = "model") -> None:
        self.name = name
        self.time = sp.Symbol("t", real=True)
        self.forgetting_rate = FORGETTING_RATE
        self._geometry = Geometry()
        self._states: dict[sp.Symbol, State] = {}
        self._rates: dict[sp.Symbol, sp.Expr] = {}
        self._inputs: dict[str, DeclaredInput] = {}
        self._parameters: dict[sp.Symbol, float] = {}
        self._noises: dict[sp.Symbol, float] = {}
        self._state_noises: dict[sp.Symbol, float] = {}
        self._measurements: dict[str, Measurement] = {}
        self._kinds = {"t": "the time", "stamp": "the time stamp"}

    def state(
        self,
        name: str,
        *,
        angle: bool = False,
        initial: float = 0.0,
        std: float = 1.0,
        noise: float = 0.0,
        low: float = -math.inf,
        high: float = math.inf,
    ) -> sp.Symbol:
        """Declare a state. Name positions x, y and z, and their rates vx, vy and vz.

        `initial`, `std` and `noise` are the defaults of the settings `initial`, `initial_std` and
        `process_noise`. An `angle` wraps to ±π everywhere. Estimates keep between `low` and `high`.
        """
        if len(self._states) == MAX_STATES:
            raise ModelError(f"State '{name}' is one too many: a model has at most {MAX_STATES}.")
        symbol = self._declare(name, "a state")
        std = _number(std, f"The std of '{name}'", low=1e-100)
        low = low if low == -math.inf else _number(low, f"The low of '{name}'")
        high = high if high == math.inf else _number(high, f"The high of '{name}'")
        if low >= high or (angle and (low, high) != (-math.inf, math.inf)):
            raise ModelError(
                f"State '{name}' has low={low:g} and high={high:g}. Give low < high, and none for an angle."
            )
        initial = min(max(_number(initial, f"The initial '{name}'"), low), high)
        self._states[symbol] = State(name, bool(angle), initial, std, low=low, high=high)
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

    def lagrangian(
        self, positions: Any, velocities: Any, mass: Any, potential: Any = 0, forces: Any = None
    ) -> None:
        """Give the dynamics of these states by the Lagrangian ½ vᵀ mass(q) v − potential(q) and the forces."""
        q, v = _column(positions, "A position"), _column(velocities, "A velocity")
        pushes = sp.zeros(len(q), 1) if forces is None else _column(forces, "A force")
        if not 0 < len(q) == len(v) == len(pushes) or len({*q, *v} & self._states.keys()) != 2 * len(q):
            raise ModelError("lagrangian() takes as many velocities and forces as positions, each state once.")
        inertia = self._of_state(_symmetric(mass, len(q), "The mass matrix"), "The mass matrix")
        energy = _expression(potential, "The potential")
        if inertia.has(*v, FORGETTING_RATE) or energy.has(*v):
            raise ModelError("The mass matrix and the potential cannot depend on a velocity. Put that in `forces`.")
        mechanics = Mechanics(tuple(q), tuple(v), inertia)
        try:
            rates = [*v, *mechanics.accelerations(energy, pushes)]
        except ValueError:
            raise ModelError("The mass matrix is singular. Give every joint some inertia.") from None
        self.dynamics(dict(zip([*q, *v], rates, strict=True)))
        self._shape(mechanics=mechanics)

    def metric(self, name: str, matrix: Any) -> None:
        """Declare a Riemannian metric P(x), in the order of the states, for `observer.metric` to name."""
        if not isinstance(name, str) or name in (*METRIC_SOURCES, *self._geometry.metrics):
            raise ModelError(f"{name!r} cannot name a metric: it is taken, or is not text. Choose another name.")
        what = f"Metric '{name}'"
        checked = self._of_state(_symmetric(matrix, len(self._states), what), what)
        self._shape(metrics={**self._geometry.metrics, name: checked})

    def gain(self, factor: Any) -> None:
        """Make the gain of `riemannian` depend on the state: it is `observer.gain` times this."""
        self._shape(gain=self._of_state(_expression(factor, "The gain"), "The gain"))

    def reduced_coordinates(self, values: Any, metric: Any = None) -> None:
        """Give χ(x), the state of `reduced_order`. `check` tests it in `metric`, by default the identity."""
        column = self._of_state(_column(values, "A reduced coordinate"), "A reduced coordinate")
        what = "The metric of the reduced coordinates"
        weights = sp.eye(len(column)) if metric is None else _symmetric(metric, len(column), what)
        self._shape(unmeasured=column, unmeasured_metric=self._of_state(weights, what))

    def table_coordinates(
        self, coordinates: Mapping[str, Any], representative: Callable[..., Mapping[Any, Any]], scale: Any
    ) -> None:
        """Let a table of the metric have fewer axes: P(x) = scaleᵀ P(representative) scale.

        `coordinates` gives each axis by name as an expression in the states. `representative` takes their
        values, and returns a dictionary with a value for each state and perhaps for `forgetting_rate`.
        """
        what, axes = "A table coordinate", axis_symbols(len(coordinates))
        named = {str(name): self._of_state(_expression(value, what), what) for name, value in coordinates.items()}
        point = {key: _expression(value, "The representative") for key, value in representative(*axes).items()}
        if not named or point.keys() - {FORGETTING_RATE} != self._states.keys():
            raise ModelError("table_coordinates() needs an axis, and a representative value for each state.")
        values = sp.Matrix(list(point.values()))
        if values.has(*self._states):
            raise ModelError("The representative cannot use a state. Write it in its own arguments.")
        self._of_state(values, "The representative", axes)
        factor = self._of_state(_square(scale, len(self._states), "The scale"), "The scale")
        self._shape(symmetry=Symmetry(named, point, factor))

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

    def _shape(self, **parts: Any) -> None:
        self._geometry = dataclasses.replace(self._geometry, **parts)

    def _of_state(self, value: Any, what: str, others: Sequence[sp.Symbol] = ()) -> Any:
        """Return `value` if it can be compiled, and depends on no input, noise or time."""
        if foreign := value.free_symbols - {*self._states, *self._parameters, FORGETTING_RATE, *others}:
            raise ModelError(
                f"{what} uses '{min(foreign, key=str)}'. It may use only this model's states and parameters."
            )
        check_printable(value, what)
        return value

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


def _column(values: Any, what: str) -> sp.Matrix:
    listed = values if isinstance(values, list | tuple | sp.MatrixBase) else [values]
    return sp.Matrix([_expression(value, what) for value in listed])


def _square(value: Any, size: int, what: str) -> sp.Matrix:
    """Return a matrix from SymPy's or NumPy's, from a list of rows, or from the only entry."""
    rows = value.tolist() if hasattr(value, "tolist") else value
    columns = [_column(row, what) for row in (rows if isinstance(rows, list | tuple) else [rows])]
    if [len(column) for column in columns] != [size] * size:
        raise ModelError(f"{what} must be a matrix of {size} rows and {size} columns.")
    return sp.Matrix.hstack(*columns).T


def _symmetric(value: Any, size: int, what: str) -> sp.Matrix:
    matrix = _square(value, size, what)
    for (row, column), difference in (matrix - matrix.T).todok().items():
        if row < column and difference.expand() != 0 and difference.equals(0) is False:
            raise ModelError(
                f"{what} is not symmetric: its entries [{row}, {column}] and [{column}, {row}] differ."
            )
    return matrix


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
