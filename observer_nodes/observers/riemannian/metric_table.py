"""A table of the metric: its grid, and its file.

The file is a NumPy .npz archive without pickles. `header` is JSON: the format's version and the recipe.
`metric` has a row for each grid point, last axis fastest, with the lower triangle of P row by row. `probes`
holds values of the model's f and h. They tie the table to what the model computes, not to how it is written.
"""

import io
import json
import math
import zipfile
import zlib
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from observer_nodes.analysis.box import constant_inputs, read_box, sensor_constants
from observer_nodes.analysis.uncompiled import call
from observer_nodes.compiler.link import Array, load_source
from observer_nodes.errors import InputError, SettingsError
from observer_nodes.files import write_atomically
from observer_nodes.observers.riemannian.metric_settings import TableSettings
from observer_nodes.problem import Problem

VERSION = 1
MAX_BYTES = 256 * 2**20
_FORMAT = "observer_nodes metric table"
_PROBES = 16
_REDO = "Make it again with `observer-nodes design`."


class Grid:
    """The points at which a problem's metric is tabulated, and the states that they stand for."""

    def __init__(self, problem: Problem, settings: TableSettings, forgetting_rate: float) -> None:
        self.problem, self.settings, self.forgetting_rate = problem, settings, forgetting_rate
        access = problem.derive(
            "observer_nodes.observers.riemannian.metric_expressions:generate_table_access",
            axes=sorted(settings.grid),
            constant_inputs=constant_inputs(problem),
        )
        self.functions = load_source(access.source)
        self.axes: list[str] = access.facts["axes"]
        self.is_reduced: bool = access.facts["reduced"]
        for name, axis in settings.grid.items():
            if len(axis) != 3 or not -1e9 <= axis[0] < axis[1] <= 1e9 or axis[2] < 2 or axis[2] % 1:
                raise SettingsError(
                    f"observer.table.grid.{name} = {list(axis)}: give [low, high, points], with low below high, "
                    "both within ±1e9, and a whole number of points from 2."
                )
        self.limits = np.array([settings.grid[name][:2] for name in self.axes])
        self.shape = tuple(int(settings.grid[name][2]) for name in self.axes)
        n = problem.sizes.states
        self.size, self.entries = math.prod(self.shape), n * (n + 1) // 2
        if 8 * self.size * self.entries > MAX_BYTES:
            raise SettingsError(
                f"observer.table.grid is too large for memory: a table takes at most {MAX_BYTES >> 20} MiB, which "
                f"is {MAX_BYTES // (8 * self.entries):,} points of this model. Use fewer, or grid in reduced "
                "coordinates with model.table_coordinates()."
            )
        if settings.equation == "gramian" and not settings.horizon:
            raise SettingsError("observer.table.horizon is missing. `gramian` needs its window in seconds.")
        self.noise = problem.by_state(settings.noise, "observer.table.noise", 1.0)
        self.inputs = np.resize(np.append(read_box(problem, {})[n:, 0], 0.0), problem.sizes.inputs)
        self._parameters = problem.model_values()["parameters"].tolist()

    def places(self, indices: Any) -> Array:
        """Return the coordinates of the points of these numbers."""
        shares = np.transpose(np.unravel_index(indices, self.shape)) / (np.array(self.shape) - 1)
        return self.limits[:, 0] + shares * (self.limits[:, 1] - self.limits[:, 0])

    def represent(self, place: Array) -> Array:
        """Return the state at these coordinates, followed by its λ."""
        point = np.zeros(self.problem.sizes.states + 1)
        call(self.functions["represent"], place.tolist(), self._tuning, point)
        return point

    def locate(self, x: Array) -> tuple[Array, Array]:
        """Return `place` and `scale` of `observers.riemannian.metric.locate`."""
        place, scale = np.zeros(len(self.axes)), np.zeros((len(x), len(x)))
        call(self.functions["locate"], x.tolist(), self._tuning, place, scale)
        return place, scale

    def save(self, path: Path, metric: Array) -> None:
        header = {"format": _FORMAT, "version": VERSION, "model": self.problem.description.name, **self._recipe()}
        content = io.BytesIO()
        np.savez(
            content,
            header=np.frombuffer(json.dumps(header).encode(), np.uint8),
            metric=metric,
            probes=self._probes(),
        )
        write_atomically(path, content.getvalue())

    def load(self) -> Array:
        """Return the table in the settings' file, if it is this grid's."""
        name, folder = self.settings.file, self.problem.settings.folder
        if not name:
            raise SettingsError(
                "observer.table.file is missing. Make one with `observer-nodes design CONFIG --out FILE`."
            )
        path = next((path for path in (folder / name, Path(name).expanduser()) if path.is_file()), None)
        if path is None:
            raise SettingsError(
                f"observer.table.file = {name!r}: no such file in {folder} or the working folder. "
                "Make it with `observer-nodes design CONFIG --out FILE`."
            )
        header, metric, probes = _read(path)
        for key, value in self._recipe().items():
            if header.get(key) != value:
                raise SettingsError(
                    f"The table {path} has {key} {header.get(key)}, and the settings {value}. {_REDO}"
                )
        expected = self._probes()
        if probes.shape != expected.shape or not np.allclose(probes, expected, 1e-9, 1e-12, equal_nan=True):
            raise SettingsError(
                f"The table {path} was made for other dynamics, sensors, parameters or forgetting_rate. {_REDO}"
            )
        if metric.shape != (self.size, self.entries) or not np.isfinite(metric).all():
            raise InputError(f"The table {path} is damaged. {_REDO}")
        return metric

    @property
    def _tuning(self) -> Any:
        return SimpleNamespace(
            model=SimpleNamespace(parameters=self._parameters), forgetting_rate=self.forgetting_rate
        )

    def _recipe(self) -> dict[str, Any]:
        settings = self.settings
        return {
            "states": list(self.problem.description.state_names),
            "equation": settings.equation,
            "grid": [[name, *settings.grid[name]] for name in self.axes],
            "horizon": settings.horizon,
            "noise": self.noise.tolist() if settings.equation == "riccati" else None,
        }

    def _probes(self) -> Array:
        """Return the state, λ, f and every h at some places. A table whose axes set λ serves any λ."""
        sizes, functions, given = self.problem.sizes, self.problem.bindings, sensor_constants(self.problem).tolist()
        u, rows = self.inputs.tolist(), []
        for shares in np.arange(1, _PROBES + 1)[:, None] * np.sqrt(np.arange(len(self.axes)) + 1.5) % 1:
            *x, rate = self.represent(self.limits[:, 0] + shares * np.diff(self.limits)[:, 0]).tolist()
            f, y, H = np.zeros(len(x)), np.zeros((sizes.sensors, sizes.outputs)), np.zeros((sizes.outputs, len(x)))
            call(functions["dynamics"], 0.0, x, u, self._parameters, f)
            for sensor in range(sizes.sensors):
                call(functions["measure"], sensor, 0.0, x, u, given[sensor], self._parameters, y[sensor], H)
            rows.append([*x, rate * (self.settings.equation == "lyapunov"), *f, *y.flat])
        return np.array(rows)


def _read(path: Path) -> tuple[dict[str, Any], Array, Array]:
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_BYTES + 2**20:
                raise ValueError
        with np.load(path, allow_pickle=False) as arrays:
            header = json.loads(arrays["header"].tobytes())
            if header["format"] != _FORMAT:
                raise ValueError
            if header["version"] <= VERSION:
                return header, np.asarray(arrays["metric"], float), np.asarray(arrays["probes"], float)
    except (zipfile.BadZipFile, zlib.error, ValueError, TypeError, KeyError, EOFError, MemoryError, RuntimeError):
        raise InputError(f"{path} is not a table of a metric, or is damaged. {_REDO}") from None
    raise InputError(f"The table {path} has version {header['version']}. Upgrade the package to read it.")
