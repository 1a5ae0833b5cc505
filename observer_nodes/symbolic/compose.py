"""Join a model with the sensors that the settings bind to it, and check the whole."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import sympy as sp

from observer_nodes.errors import ModelError, SettingsError, suggest
from observer_nodes.symbolic.description import Description, Input, Sensor
from observer_nodes.symbolic.geometry import output_symbols
from observer_nodes.symbolic.measurement import Measurement
from observer_nodes.symbolic.model import DeclaredInput, Model
from observer_nodes.symbolic.printing import check_printable
from observer_nodes.symbolic.system import System, jacobian


@dataclass(frozen=True)
class Attachment:
    """A sensor's measurement, and the source that the settings give for each of its inputs."""

    kind: str
    measurement: Measurement
    sources: Mapping[str, Any]


def compose(
    model: Model,
    sensors: Mapping[str, Attachment],
    input_names: Sequence[str],
    true_inputs: Mapping[sp.Symbol, sp.Expr] | None = None,
) -> System:
    """Return the system of `model` with these sensors, fed by the inputs of these names.

    `true_inputs` replace the symbols of the inputs' values that are not exact.
    """
    _check(model, sensors)
    states = tuple(model._states)
    noisy = sp.Matrix([model._rates[state] for state in states])
    copied = sp.Matrix([model._copied_noises.get(state, 0) for state in states])
    noisy, copied = noisy.xreplace(true_inputs or {}), copied.xreplace(true_inputs or {})
    wiring = _Wiring(model, input_names, true_inputs or {})
    rotations = tuple(model._rotations.values())
    driving = wiring.connect_dynamics(sp.Matrix.vstack(noisy, copied, *(rotation.up for rotation in rotations)))
    outputs = {name: wiring.connect_sensor(name, attachment) for name, attachment in sensors.items()}
    derived = sp.Matrix(len(model._outputs), 1, list(model._outputs.values())).xreplace(true_inputs or {})
    wiring.connect_dynamics(derived, "an output reads")
    for name in input_names:
        if name not in wiring.connected:
            raise SettingsError(
                f"inputs.{name}: nothing reads it. Remove it, or name it in a sensor's measurement."
            )

    inputs, u = [], []  # type: ignore[var-annotated]
    for name in input_names:
        declared = wiring.connected[name]
        turned = [0] * declared.is_rotation
        inputs.append(Input(name, declared.angles, declared.fields, len(u), name in driving, rotations=turned))
        u += declared.symbols

    noises = {**model._state_noises, **model._noises}
    densities = tuple(sp.Symbol(f"noise[{symbol}]", real=True) for symbol in noises)
    quiet = dict.fromkeys(model._noises, sp.S.Zero)
    G = sp.eye(len(states)).row_join(jacobian(noisy, tuple(model._noises)).xreplace(quiet)) * sp.diag(*densities)
    sizes = jacobian(copied, tuple(model._noises)).xreplace(quiet) * sp.diag(*densities[len(states) :])
    for index in range(len(states)):  # all are independent of each other, so they join the state's own noise
        if own := [size**2 for size in sizes[index, :] if size != 0]:
            G[index, index] = sp.sqrt(G[index, index] ** 2 + sum(own))
    spreads = jacobian(derived, tuple(model._noises)).xreplace(quiet) * sp.diag(*densities[len(states) :])
    description = Description(
        name=model.name,
        states=list(model._states.values()),
        parameters={str(symbol): value for symbol, value in model._parameters.items()},
        noises={str(symbol): density for symbol, density in noises.items()},
        inputs=inputs,
        sensors=[sensor for sensor, _, _ in outputs.values()],
        rotations=[states.index(rotation.angles[0]) for rotation in rotations],
        constants=[index for index, rate in enumerate(noisy.xreplace(quiet)) if rate == 0],
        parameter_bounds=model._parameter_bounds,
        outputs=list(model._outputs),
    )
    return System(
        description,
        t=model.time,
        x=states,
        u=tuple(u),
        p=tuple(model._parameters),
        noise=densities,
        given=tuple(map(_given, range(description.sizes.given))),
        f=noisy.xreplace(quiet),
        G=G,
        h=tuple(h for _, h, _ in outputs.values()),
        rotations=rotations,
        read_rotations=tuple(matrices for _, _, matrices in outputs.values()),
        outputs=tuple(derived.xreplace(quiet)),
        output_noises=tuple(sp.Add(*(size**2 for size in spreads[row, :])) for row in range(derived.rows)),
        geometry=dataclasses.replace(model._geometry, deltas=tuple(s.measurement.delta for s in sensors.values())),
    )


def _given(index: int) -> sp.Symbol:
    return sp.Symbol(f"message.given[{index}]", real=True)


def _check(model: Model, sensors: Mapping[str, Attachment]) -> None:
    if not model._states:
        raise ModelError(f"Model '{model.name}' has no states. Declare them with model.state().")
    estimated = {*model._states, *(entry for matrix in model._rotations for entry in matrix)}
    known = {model.time, *estimated, *model._parameters}
    known.update(symbol for declared in model._inputs.values() for symbol in declared.symbols)

    def check(expression: sp.Expr, what: str, allowed: set[sp.Symbol]) -> None:
        for symbol in sorted(expression.free_symbols - allowed, key=str):
            if symbol in model._noises:
                raise ModelError(f"{what} uses the process noise '{symbol}'. A sensor's noise is its `std`.")
            raise ModelError(
                f"{what} uses '{symbol}', which is not this model's. Use the symbols that "
                "model.state(), model.input(), model.parameter() and model.time give."
            )
        check_printable(expression, what)

    for state in model._states:
        if state not in model._rates and any(state in each.angles for each in model._rotations.values()):
            raise ModelError("A rotation has no rate. Add {R: body_rate} to model.dynamics(), or {R: [0, 0, 0]}.")
        if state not in model._rates:
            raise ModelError(f"State '{state}' has no rate. Add it to model.dynamics(); a constant's is 0.")
        check(model._rates[state], f"The rate of '{state}'", known | model._noises.keys())
        check(model._copied_noises.get(state, sp.S.Zero), f"The noise of '{state}'", known | model._noises.keys())
    for name, value in model._outputs.items():
        check(value, f"Output '{name}'", known | model._noises.keys())
    for attachment in sensors.values():
        what = f"Measurement '{attachment.kind}'"
        for value in attachment.measurement.values:
            check(value, what, known)
        if (delta := attachment.measurement.delta) is not None:
            outputs = sp.Matrix(output_symbols(len(attachment.measurement.values)))
            if delta.free_symbols - {*outputs, *model._parameters}:
                raise ModelError(f"{what} has a delta that uses more than its two arguments and parameters.")
            check_printable(delta, f"The delta of '{attachment.kind}'")
        if not sp.Matrix(attachment.measurement.values).free_symbols & estimated:
            raise ModelError(f"{what} depends on no state, so it can correct none. Is it an input?")


class _Wiring:
    """Decides what feeds each input that the model declares."""

    def __init__(self, model: Model, input_names: Sequence[str], true_inputs: Mapping[sp.Symbol, sp.Expr]) -> None:
        self._declared, self._true_inputs = model._inputs, true_inputs
        angles = {angle for rotation in model._rotations.values() for angle in rotation.angles}
        calibration = {symbol for symbol, state in model._states.items() if state.of_sensor and state.is_nuisance}
        self._plain = tuple(state for state in model._states if state not in angles | calibration)
        self._matrices = list(model._rotations)
        self._plant = {symbol for symbol, state in model._states.items() if not state.of_sensor}
        self._plant.update(entry for matrix in self._matrices for entry in matrix)
        self._available = input_names
        self.connected: dict[str, DeclaredInput] = {}

    def connect_dynamics(self, rates: sp.Matrix, use: str = "the dynamics read") -> list[str]:
        names = self._read_by(rates)
        for name in names:
            if name not in self._available:
                present = ", ".join(self._available) or "none"
                raise SettingsError(
                    f"inputs.{name} is missing: {use} it. Give it a `topic` or a `value`. "
                    f"Inputs now set: {present}."
                )
            self.connected[name] = self._declared[name]
        return names

    def connect_sensor(self, sensor: str, attachment: Attachment) -> tuple[Sensor, sp.Matrix, dict[int, sp.Matrix]]:
        h = sp.Matrix(attachment.measurement.values)
        needed = self._read_by(h)
        inputs: list[str] = []
        renamed: dict[sp.Symbol, sp.Symbol] = {}
        fields: dict[sp.Symbol, str] = {}
        constants: dict[sp.Symbol, float] = {}
        for name in needed:
            key, symbols = f"sensors.{sensor}.measurement.{name}", self._declared[name].symbols
            source = attachment.sources[name] if name in attachment.sources else self._default(name, needed, key)
            items = list(source) if isinstance(source, list | tuple) else [source]
            if isinstance(source, str):
                inputs.append(source)
                renamed.update(zip(symbols, self._connect(source, self._declared[name], key), strict=True))
            elif len(items) != len(symbols):
                raise SettingsError(f"{key} = {source!r}: expected {len(symbols)} values, not {len(items)}.")
            elif all(isinstance(item, str) for item in items):
                fields.update(zip(symbols, items, strict=True))
            elif all(
                isinstance(item, int | float) and not isinstance(item, bool) and abs(item) < 1e300 for item in items
            ):
                constants.update(zip(symbols, map(float, items), strict=True))
            else:
                raise SettingsError(f"{key} = {source!r}: expected all numbers, or all field paths in quotes.")
        renamed.update({symbol: _given(index) for index, symbol in enumerate([*fields, *constants])})
        details = attachment.kind, inputs, list(fields.values()), list(constants.values())
        renamed = {old: self._true_inputs.get(new, new) for old, new in renamed.items()}
        measurement, h = attachment.measurement, h.xreplace(renamed)
        is_linear = not jacobian(h, self._plain).has(*self._plain)
        matrices = {first: matrix.xreplace(renamed) for first, matrix in measurement.rotations.items()}
        speeds = jacobian(h, tuple(state for state in self._plain if state.name in ("vx", "vy")))
        is_turned = any(speeds.has(*matrix) for matrix in self._matrices)
        traits = is_linear or measurement.assumed > 0, measurement.assumed, measurement.when, is_turned
        reads = [sorted(map(str, value.free_symbols & self._plant)) for value in h]
        described = Sensor(
            sensor, measurement.angles, measurement.fields, *details, *traits, reads, rotations=[*matrices]
        )
        return described, h, matrices

    def _read_by(self, values: sp.Matrix) -> list[str]:
        used = values.free_symbols
        return [name for name, declared in self._declared.items() if used.intersection(declared.symbols)]

    def _default(self, name: str, needed: list[str], key: str) -> str:
        """An input of the same name, or else the only one left for the only one wanted."""
        if name in self._available:
            return name
        spare = [other for other in self._available if other not in self._declared]
        if len(spare) == 1 and [other for other in needed if other not in self._available] == [name]:
            return spare[0]
        raise SettingsError(
            f"{key} is missing. Set it to the name of an entry of `inputs`, a list of "
            f"{len(self._declared[name].symbols)} numbers, or a list of fields of the sensor's message."
        )

    def _connect(self, source: str, wanted: DeclaredInput, key: str) -> tuple[sp.Symbol, ...]:
        if source not in self._available:
            hint = suggest(source, self._available)
            raise SettingsError(f"{key} = {source!r}: no such input (for a field, write [{source}]). {hint}")
        symbols = tuple(sp.Symbol(f"{source}[{i}]", real=True) for i in range(len(wanted.symbols)))
        fresh = self._declared.get(source) or dataclasses.replace(wanted, symbols=symbols)
        found = self.connected.setdefault(source, fresh).symbols
        if len(found) != len(symbols):
            raise SettingsError(f"{key} = {source!r}: that input has {len(found)} values, not {len(symbols)}.")
        return found
