"""The class in which users write their dynamics and measurements."""

import copy
import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import sympy as sp

from observer_nodes.errors import ModelError, suggest
from observer_nodes.messages.fields import EULER_ANGLES, orientation_fields
from observer_nodes.symbolic.arguments import (
    as_column,
    as_expression,
    as_flags,
    as_number,
    as_square,
    as_symmetric,
    as_vector,
)
from observer_nodes.symbolic.description import POSITION, State
from observer_nodes.symbolic.geometry import (
    FORGETTING_RATE,
    METRIC_SOURCES,
    Geometry,
    Mechanics,
    Symmetry,
    axis_symbols,
)
from observer_nodes.symbolic.measurement import Fields, Measurement
from observer_nodes.symbolic.printing import check_printable
from observer_nodes.symbolic.rotations import Rotation, is_rotation, rotation_matrix
from observer_nodes.symbolic.tables import table

MAX_STATES = 64


@dataclass(frozen=True)
class DeclaredInput:
    symbols: tuple[sp.Symbol, ...]
    angles: list[bool]
    fields: dict[str, list[str]]
    is_rotation: bool = False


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
        self._rotations: dict[sp.ImmutableMatrix, Rotation] = {}
        self._inputs: dict[str, DeclaredInput] = {}
        self._parameters: dict[sp.Symbol, float] = {}
        self._parameter_bounds: dict[str, list[float]] = {}
        self._noises: dict[sp.Symbol, float] = {}
        self._copied_noises: dict[sp.Symbol, sp.Expr] = {}
        self._state_noises: dict[sp.Symbol, float] = {}
        self._measurements: dict[str, Measurement] = {}
        self._outputs: dict[str, sp.Expr] = {}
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
        nuisance: bool = False,
    ) -> sp.Symbol:
        """Declare a state. Name positions x, y and z, and their rates vx, vy and vz.

        `initial`, `std` and `noise` are the defaults of the settings `initial`, `initial_std` and
        `process_noise`. An `angle` wraps to ±π everywhere. Estimates keep between `low` and `high`. A
        `nuisance`, such as a bias, is always known to about its `std`, so no warning asks for more of it.
        """
        if len(self._states) == MAX_STATES:
            raise ModelError(f"State '{name}' is one too many: a model has at most {MAX_STATES}.")
        symbol = self._declare(name, "a state")
        std = as_number(std, f"The std of '{name}'", low=1e-100)
        low = low if low == -math.inf else as_number(low, f"The low of '{name}'")
        high = high if high == math.inf else as_number(high, f"The high of '{name}'")
        if low >= high or (angle and (low, high) != (-math.inf, math.inf)):
            raise ModelError(
                f"State '{name}' has low={low:g} and high={high:g}. Give low < high, and none for an angle."
            )
        initial = min(max(as_number(initial, f"The initial '{name}'"), low), high)
        self._states[symbol] = State(
            name, bool(angle), initial, std, low=low, high=high, is_nuisance=bool(nuisance)
        )
        self._state_noises[symbol] = as_number(noise, f"The noise of '{name}'", low=0.0)
        return symbol

    def states(self, names: str, **details: Any) -> tuple[sp.Symbol, ...]:
        """Declare several states alike: `x, y = model.states("x y", std=10)`."""
        return tuple(self.state(name, **details) for name in names.replace(",", " ").split())

    def rotation(self, name: str = "", *, std: float = 1.8, noise: float = 0.0, up: Any = None) -> sp.Matrix:
        """Declare a rotation, and return its matrix R, which takes a body's vectors to the world's axes.

        Its rate in `dynamics` is the body's angular velocity in its own axes. It is reported as the states roll,
        pitch and yaw, or `<name>_roll` and so on. Their `std` and covariance are of turns about the world's x, y
        and z. `up` is a vector in the body's axes that points about upward, such as an accelerometer's reading.
        A tilt that is not known is set from it.
        """
        prefix = f"{name}_" if name else ""
        upward = sp.zeros(3, 1) if up is None else as_vector(up, "A rotation's `up`")
        inputs = {symbol for declared in self._inputs.values() for symbol in declared.symbols}
        if foreign := upward.free_symbols - {*inputs, *self._states, *self._parameters}:
            raise ModelError(
                f"A rotation's `up` uses '{min(foreign, key=str)}'. Give inputs, states or parameters."
            )
        angles = tuple(self.state(prefix + angle, angle=True, std=std, noise=noise) for angle in EULER_ANGLES)
        matrix = sp.ImmutableMatrix(3, 3, lambda i, j: sp.Symbol(f"{prefix}rotation[{i}][{j}]", real=True))
        self._rotations[matrix] = Rotation(angles, matrix, upward.as_immutable())
        return matrix

    def unknown(self, name: str, **details: Any) -> sp.Symbol:
        """Declare a constant to estimate, such as a bias: a state whose rate is zero.

        Declaring it again gives the same state, so that several sensors can share it.
        """
        symbol = sp.Symbol(name, real=True)
        if self._rates.get(symbol) != 0:
            self._rates[self.state(name, **details)] = sp.S.Zero
        return symbol

    def input(
        self,
        name: str,
        size: int | None = None,
        *,
        angles: Sequence[int] = (),
        fields: Fields | None = None,
        rotation: bool = False,
    ) -> Any:
        """Declare a known signal: one symbol, or a column of `size` symbols. See `Measurement` for the rest.

        A `rotation` is returned as its matrix. It is read as roll, pitch and yaw, and interpolated as a rotation.
        """
        if rotation:
            size, angles, fields = 3, range(3), fields or orientation_fields()
        count = 1 if size is None else size
        if name not in self._inputs:
            flags = as_flags(angles, count, f"Input '{name}'")
            symbol = self._declare(name, "an input")
            symbols = [symbol] if size is None else [sp.Symbol(f"{name}[{i}]", real=True) for i in range(size)]
            paths = {kind: list(paths) for kind, paths in (fields or {}).items()}
            self._inputs[name] = DeclaredInput(tuple(symbols), flags, paths, bool(rotation))
        declared = self._inputs[name].symbols
        if len(declared) != count:
            raise ModelError(f"Input '{name}' is declared with {len(declared)} and {count} values. Rename one.")
        return rotation_matrix(declared) if rotation else declared[0] if size is None else sp.Matrix(declared)

    def parameter(self, name: str, value: float, *, low: float = -math.inf, high: float = math.inf) -> sp.Symbol:
        """Declare a known constant, which the setting `parameters.<name>` changes without a compile.

        `identify` fits it between `low` and `high`.
        """
        symbol = self._declare(name, "a parameter")
        self._parameters[symbol] = as_number(value, f"Parameter '{name}'")
        if (low, high) != (-math.inf, math.inf):
            if not (isinstance(low, int | float) and isinstance(high, int | float) and low < high):
                raise ModelError(f"Parameter '{name}' has low={low!r} and high={high!r}. Give numbers, low < high.")
            self._parameter_bounds[name] = [float(low), float(high)]
        return symbol

    def table(self, name: str, at: Any, points: Any, values: Any) -> sp.Expr:
        """Declare a look-up table, and return its value `at` an expression. It is level beyond its ends.

        For two dimensions, `at` and `points` are pairs, and `values` has a row for each of the first points. The
        values are the parameters `<name>_0` and so on, or `<name>_0_0`, so they change without a compile.
        """
        return table(name, at, points, values, self.parameter)

    def noise(self, name: str, density: float) -> sp.Symbol:
        """Declare a white noise to use in the dynamics, such as the error of a measured speed."""
        symbol = self._declare(name, "a noise")
        self._noises[symbol] = as_number(density, f"The density of '{name}'", low=0.0)
        return symbol

    def white_noise(self, states: Any, noise: Any) -> None:
        """Add to the rate of each of these states, or about each axis of a rotation, its own copy of a noise.

        `noise` is an expression in what `Model.noise` returns, or several. So one setting serves all three axes.
        """
        states = self._rotations[states].angles if is_rotation(states) and states in self._rotations else states
        for state in as_column(states, "A state"):
            if state not in self._states:
                raise ModelError(f"white_noise() has {state!r}, which model.state() did not return.")
            self._copied_noises[state] = self._copied_noises.get(state, 0) + sum(as_column(noise, "A noise"))

    def dynamics(self, rates: Mapping[sp.Symbol, Any]) -> None:
        """Give the time derivative of each state: `model.dynamics({x: v, v: -x})`. A rotation's has 3 values."""
        if not isinstance(rates, Mapping):
            raise ModelError("dynamics() takes a dictionary from each state to its rate, such as {x: v, v: -x}.")
        for state, rate in rates.items():
            if rotation := self._rotations.get(state):
                self._rates.update(zip(rotation.angles, as_vector(rate, "The rate of a rotation"), strict=True))
            elif state not in self._states:
                hint = suggest(str(state), map(str, self._states))
                raise ModelError(f"dynamics() has a rate for {state!r}, which model.state() did not return. {hint}")
            elif any(state in each.angles for each in self._rotations.values()):
                raise ModelError(f"'{state}' is part of a rotation. Give the rate of its matrix: {{R: body_rate}}.")
            else:
                self._rates[state] = as_expression(rate, f"The rate of '{state}'")

    def measurement(self, name: str, values: Any, **details: Any) -> None:
        """Declare what a sensor reads. `values` and `details` are those of `Measurement`."""
        if name in self._measurements:
            raise ModelError(f"Measurement '{name}' is declared twice. Rename one.")
        self._measurements[name] = Measurement(values, **details)

    def output(self, name: str, value: Any) -> None:
        """Declare a value to derive from each estimate, such as a tyre's force. It comes with its deviation.

        A noise in it counts as that of an input's single reading.
        """
        if not isinstance(name, str) or not name.isidentifier() or name in self._outputs:
            raise ModelError(f"{name!r} cannot name an output. Use a new name of letters, digits and underscores.")
        self._outputs[name] = as_expression(value, f"Output '{name}'")

    def lagrangian(
        self, positions: Any, velocities: Any, mass: Any, potential: Any = 0, forces: Any = None
    ) -> None:
        """Give the dynamics of these states by the Lagrangian ½ vᵀ mass(q) v − potential(q) and the forces."""
        q, v = as_column(positions, "A position"), as_column(velocities, "A velocity")
        pushes = sp.zeros(len(q), 1) if forces is None else as_column(forces, "A force")
        if not 0 < len(q) == len(v) == len(pushes) or len({*q, *v} & self._states.keys()) != 2 * len(q):
            raise ModelError("lagrangian() takes as many velocities and forces as positions, each state once.")
        inertia = self._of_state(as_symmetric(mass, len(q), "The mass matrix"), "The mass matrix")
        energy = as_expression(potential, "The potential")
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
        checked = self._of_state(as_symmetric(matrix, len(self._states), what), what)
        self._shape(metrics={**self._geometry.metrics, name: checked})

    def gain(self, factor: Any) -> None:
        """Make the gain of `riemannian` depend on the state: it is `observer.gain` times this."""
        self._shape(gain=self._of_state(as_expression(factor, "The gain"), "The gain"))

    def reduced_coordinates(self, values: Any, metric: Any = None) -> None:
        """Give χ(x), the state of `reduced_order`. `check` tests it in `metric`, by default the identity."""
        column = self._of_state(as_column(values, "A reduced coordinate"), "A reduced coordinate")
        what = "The metric of the reduced coordinates"
        weights = sp.eye(len(column)) if metric is None else as_symmetric(metric, len(column), what)
        self._shape(unmeasured=column, unmeasured_metric=self._of_state(weights, what))

    def table_coordinates(
        self, coordinates: Mapping[str, Any], representative: Callable[..., Mapping[Any, Any]], scale: Any
    ) -> None:
        """Let a table of the metric have fewer axes: P(x) = scaleᵀ P(representative) scale.

        `coordinates` gives each axis by name as an expression in the states. `representative` takes their
        values, and returns a dictionary with a value for each state and perhaps for `forgetting_rate`.
        """
        what, axes = "A table coordinate", axis_symbols(len(coordinates))
        named = {str(name): self._of_state(as_expression(value, what), what) for name, value in coordinates.items()}
        point = {key: as_expression(value, "The representative") for key, value in representative(*axes).items()}
        if not named or point.keys() - {FORGETTING_RATE} != self._states.keys():
            raise ModelError("table_coordinates() needs an axis, and a representative value for each state.")
        values = sp.Matrix(list(point.values()))
        if values.has(*self._states):
            raise ModelError("The representative cannot use a state. Write it in its own arguments.")
        self._of_state(values, "The representative", axes)
        factor = self._of_state(as_square(scale, len(self._states), "The scale"), "The scale")
        self._shape(symmetry=Symmetry(named, point, factor))

    @property
    def position(self) -> sp.Matrix:
        """The column of whichever of x, y and z are states."""
        found = [symbol for name in POSITION for symbol in self._states if symbol.name == name]
        if not found:
            raise ModelError(f"Model '{self.name}' has no position. Name its position states x, y and z.")
        return sp.Matrix(found)

    @property
    def attitude(self) -> sp.Matrix | None:
        """The matrix of the rotation that has no name, which is the body's, if there is one."""
        return next((R for R, each in self._rotations.items() if each.angles[0].name == EULER_ANGLES[0]), None)

    def rate(self, of: Any) -> Any:
        """Return what `dynamics` was given for a state or a rotation, without its noise."""
        states = self._rotations[of].angles if of in self._rotations else [of]
        if any(state not in self._rates for state in states):
            raise ModelError(f"'{states[0]}' has no rate yet. Call model.dynamics() first.")
        rates = sp.Matrix([self._rates[state] for state in states]).xreplace(dict.fromkeys(self._noises, sp.S.Zero))
        return rates if of in self._rotations else rates[0]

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
