"""Find the model and measurements that the settings name, and run the code that defines them."""

import contextlib
import copy
import dataclasses
import importlib
import inspect
import runpy
import sys
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import sympy as sp

from observer_nodes import models
from observer_nodes.errors import InputError, ModelError, SettingsError, suggest
from observer_nodes.problem.correlation import correlation_matrix
from observer_nodes.settings import Settings
from observer_nodes.settings.channels import SensorSettings
from observer_nodes.symbolic.compose import Attachment, compose
from observer_nodes.symbolic.description import drift_name
from observer_nodes.symbolic.measurement import Measurement
from observer_nodes.symbolic.model import Model
from observer_nodes.symbolic.rotations import angles_of, rotation_matrix
from observer_nodes.symbolic.system import System

_MEASUREMENT_OF_MESSAGE = {
    "Range": "range",
    "PointStamped": "position",
    "Imu": "imu",
    "NavSatFix": "gnss",
    "MagneticField": "magnetometer",
    "FluidPressure": "barometer",
    **dict.fromkeys(("Pose", "PoseStamped", "PoseWithCovarianceStamped"), "pose"),
    **dict.fromkeys(("Twist", "TwistStamped", "TwistWithCovarianceStamped", "Odometry"), "twist"),
}


def load_system(settings: Settings, model: Model | None = None, as_states: Sequence[str] = ()) -> System:
    """Return the system that the settings describe. `model` stands in for `model.type`.

    The parameters `as_states` become its last states.
    """
    if callable(model):
        raise ModelError(f"The model is the function {model!r}. Call it, and give the Model that it returns.")
    model = copy.copy(load_model(settings) if model is None else _checked(model))  # measurements may add states
    if not settings.sensors:
        raise SettingsError("sensors is missing. Add at least one, with its `topic` and `std`.")
    own = set(model._states)
    sensors = {name: _attach(model, name, sensor, settings.folder) for name, sensor in settings.sensors.items()}
    true_inputs = _true_inputs(model, sensors, settings)
    for symbol in model._states.keys() - own:
        model._states[symbol] = dataclasses.replace(model._states[symbol], of_sensor=True)
    for symbol in [symbol for name in as_states for symbol in model._parameters if symbol.name == name]:
        del model._kinds[symbol.name]
        model.unknown(symbol.name, initial=model._parameters.pop(symbol))
    system = compose(model, sensors, list(settings.inputs), true_inputs)
    return _with_correlation(system, settings) if settings.process_correlation else system


def _with_correlation(system: System, settings: Settings) -> System:
    """The first columns of G are the states' own noises."""
    names = system.description.state_names
    root = np.linalg.cholesky(correlation_matrix(settings.process_correlation, names, "process_correlation"))
    mixing = sp.Matrix([[entry or 0 for entry in row] for row in root.tolist()])
    return dataclasses.replace(system, G=system.G * sp.diag(mixing, sp.eye(system.G.cols - len(names))))


def load_model(settings: Settings) -> Model:
    """Return the model that `model.type` names, without the sensors."""
    options = dict(settings.model)
    if "type" not in options:
        hint = suggest("", models.built_in("MODELS"))
        raise SettingsError(f"model.type is missing. Give file.py:name or a built-in model. {hint}")
    reference = str(options.pop("type"))
    found = find(reference, models.built_in("MODELS"), "model.type", settings.folder)
    accepted = _parameters(found)
    _refuse_others(options, accepted, "model", " A model's parameters go under `parameters`.")
    with explained(reference):
        found = found(**options) if callable(found) else found
    return _checked(found)


def _checked(model: object) -> Model:
    if not isinstance(model, Model):
        raise ModelError(f"The model is {model!r}. Give a Model, or a function that ends with `return model`.")
    return model


def _attach(model: Model, name: str, sensor: SensorSettings, folder: Path) -> Attachment:
    key, options = f"sensors.{name}.measurement", dict(sensor.measurement)
    known = {**models.built_in("MEASUREMENTS"), **model._measurements}
    reference = str(options.pop("type", "") or _default_measurement(model, name, sensor, known))
    found = find(reference, known, f"{key}.type", folder)
    accepted = _parameters(found)[1:]
    with explained(key):
        if callable(found):
            found = found(model, **{option: options[option] for option in accepted if option in options})
        measurement = found if isinstance(found, Measurement) else Measurement(found)
    _refuse_others(options, [*accepted, *model._inputs], key)
    return Attachment(
        reference, _with_drift(model, name, measurement) if sensor.drift.std else measurement, options
    )


def _add_drift(model: Model, key: str, size: int) -> list[Any]:
    """Return a Gauss-Markov error for each value. `Problem` fills in its numbers, so they need no compile."""
    channel = key.partition(".")[2]
    with explained(f"{key}.drift"):
        stem = drift_name(channel)
        time = model.parameter(f"{stem}_time", 1.0)
        errors = [model.state(f"{stem}_{index}" if size > 1 else stem, nuisance=True) for index in range(size)]
    for error in errors:
        model._states[error] = dataclasses.replace(model._states[error], drift_of=channel)
    model.dynamics({error: -error / time for error in errors})
    return errors


def _true_inputs(model: Model, sensors: Mapping[str, Attachment], settings: Settings) -> dict[Any, Any]:
    """Return each value of an input with a `drift`, less that error. Only a whole system shows an input's size."""
    if not any(chosen.drift.std for chosen in settings.inputs.values()):
        return {}
    exact = compose(model, sensors, list(settings.inputs))
    found: dict[Any, Any] = {}
    for signal in exact.description.inputs:
        if settings.inputs[signal.name].drift.std:
            if signal.rotations:
                raise SettingsError(
                    f"inputs.{signal.name}.drift: it is a rotation. Give the drift to the sensor that reads it."
                )
            errors = _add_drift(model, f"inputs.{signal.name}", signal.size)
            found |= {value: value - error for value, error in zip(exact.u[signal.offset :], errors, strict=False)}
    return found


def _with_drift(model: Model, sensor: str, measurement: Measurement) -> Measurement:
    drifting, errors = copy.copy(measurement), _add_drift(model, f"sensors.{sensor}", len(measurement.values))
    drifting.rotations = {}
    for first, matrix in measurement.rotations.items():
        drifting.rotations[first] = rotation_matrix(errors[first : first + 3]) * matrix
    drifting.values = [value + error for value, error in zip(measurement.values, errors, strict=True)]
    for first, matrix in drifting.rotations.items():
        drifting.values[first : first + 3] = angles_of(matrix)
    return drifting


def _default_measurement(model: Model, name: str, sensor: SensorSettings, known: Mapping[str, Any]) -> str:
    if name in model._measurements:
        return name
    if len(model._measurements) == 1:
        return next(iter(model._measurements))
    if name in known:
        return name
    if not model._measurements and (usual := _MEASUREMENT_OF_MESSAGE.get(sensor.type.rsplit("/", 1)[-1])):
        return usual
    raise SettingsError(f"sensors.{name}.measurement is missing. {suggest(name, known)}")


def find(reference: str, known: Mapping[str, Any], key: str, folder: Path) -> Any:
    """Return what a name in `known`, `package.module:name` or `file.py:name` refers to."""
    source, colon, name = reference.rpartition(":")
    if not colon:
        if reference not in known:
            hint = "Add the name in it: file.py:name." if reference.endswith(".py") else suggest(reference, known)
            raise SettingsError(f"{key} = {reference!r}: not known. {hint}")
        return known[reference]
    if source.endswith(".py"):
        path = next((path for path in (folder / source, Path(source).expanduser()) if path.is_file()), None)
        if path is None:
            raise SettingsError(f"{key} = {reference!r}: no file {source} in {folder} or the working folder.")
        with explained(reference), _importable(path.parent):
            namespace = runpy.run_path(str(path))
    else:
        with explained(reference):
            namespace = vars(importlib.import_module(source))
    if name not in namespace:
        offered = [
            other for other, item in namespace.items() if isinstance(item, Model) or inspect.isfunction(item)
        ]
        raise SettingsError(f"{key} = {reference!r}: {source} defines no '{name}'. {suggest(name, offered)}")
    return namespace[name]


def _parameters(found: Callable[..., Any] | object) -> list[str]:
    return list(inspect.signature(found).parameters) if callable(found) else []


def _refuse_others(options: Mapping[str, Any], accepted: list[str], key: str, note: str = "") -> None:
    for name, value in options.items():
        if name not in accepted:
            raise SettingsError(f"{key}.{name} = {value!r}: no such option. {suggest(name, accepted)}{note}")


@contextlib.contextmanager
def _importable(folder: Path) -> Iterator[None]:
    """Let a model's file import its neighbours, as a script can."""
    sys.path.insert(0, str(folder))
    try:
        yield
    finally:
        sys.path.remove(str(folder))


@contextlib.contextmanager
def explained(reference: str) -> Iterator[None]:
    """Report a failure in the user's code by its own file and line, without a traceback."""
    try:
        yield
    except (Exception, SystemExit) as error:
        ours = str(Path(__file__).parents[1])
        frames = [
            frame
            for frame in traceback.extract_tb(error.__traceback__)
            if not frame.filename.startswith((ours, "<", str(Path(inspect.__file__).parent)))
            and "-packages" not in frame.filename
        ]
        where = f"{frames[-1].filename}, line {frames[-1].lineno}" if frames else reference
        cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        if any(sign in cause for sign in ("expression to float", "loop of ufunc")):
            cause += ". Use SymPy's functions, such as sympy.sin, not those of math or NumPy."
        elif "truth value" in cause:
            cause += ". Use sympy.Piecewise, Min or Max in place of if, min or max."
        raise ModelError(f"{where}: {cause}") from error
