"""Write estimates as rows of text: estimates.csv, and trajectories in TUM's format."""

import csv
import io
from collections.abc import Sequence
from enum import IntEnum
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from observer_nodes.errors import InputError
from observer_nodes.estimator.estimate import Legend
from observer_nodes.kernels.records import Outcome, Status

Rows = NDArray[np.void]  # as `Estimator.add_batch` gives them


class CsvFormat:
    """The columns of estimates.csv. Numbers have the fewest digits that read back as the same double."""

    def __init__(self, legend: Legend) -> None:
        self._legend = legend
        width = max(legend.sensor_sizes)
        further = [
            "status",
            "resets",
            "sensor",
            "outcome",
            *(f"std_{name}" for name in legend.states if legend.has_covariance),
            *(["innovation"] if width == 1 else (f"innovation_{index}" for index in range(width))),
            "nis",
            *legend.extras,
            "excitation",
            "condition",
            "weakest",
            "poorly_excited",
        ]
        self.columns = ["stamp", *legend.states]
        for name in further:  # a state may be called `condition`, and it keeps its name
            self.columns.append(f"{name}_" if name in self.columns else name)
        self._sensors, self._states = _cells(legend.sensors), _cells([*legend.states, ""])

    @property
    def header(self) -> bytes:
        return b",".join(_cells(self.columns)) + b"\n"

    def lines(self, rows: Rows) -> bytes:
        if not len(rows):
            return b""
        legend, innovation, excitation = self._legend, rows["innovation"], rows["excitation"]
        variances = np.diagonal(rows["P"], axis1=1, axis2=2)[:, : len(legend.states) * legend.has_covariance]
        numbers = [
            np.sqrt(np.maximum(variances, 0.0)),
            innovation["residual"],
            innovation["nis"],
            rows["extras"][:, : len(legend.extras)],
            excitation["least"],
            excitation["condition"],
        ]
        weakest = np.where(excitation["condition"] > 0, np.abs(excitation["weakest"]).argmax(axis=1), -1)
        columns = [
            seconds(rows["stamp"]),
            number_rows(rows["x"]),
            _STATUSES[rows["status"]].tolist(),
            number_rows(rows["resets"][:, None]),
            self._sensors[rows["sensor"]].tolist(),
            _OUTCOMES[rows["outcome"]].tolist(),
            number_rows(np.column_stack(numbers)),
            self._states[weakest].tolist(),
            _FLAGS[excitation["poor"]].tolist(),
        ]
        return b"\n".join(map(b",".join, zip(*columns, strict=True))) + b"\n"


class TumFormat:
    """`stamp x y z qx qy qz qw`, as evo and the TUM benchmark's tools read it."""

    header = b"# timestamp tx ty tz qx qy qz qw\n"

    def __init__(self, legend: Legend) -> None:
        if "x" not in legend.states:
            raise InputError(
                f"A trajectory needs the states x, y or z, and the model has {', '.join(legend.states)}."
            )
        self._names = legend.states

    def lines(self, rows: Rows) -> bytes:
        poses = number_rows(poses_of(rows, self._names)) if len(rows) else []
        text = b"".join(b"%s,%s\n" % line for line in zip(seconds(rows["stamp"]), poses, strict=True))
        return text.replace(b",", b" ")


def poses_of(rows: Rows, names: Sequence[str]) -> NDArray[np.float64]:
    """Return x, y, z and the quaternion of roll, pitch and yaw. What the model lacks is zero."""
    x, y, z, *angles = (
        rows["x"][:, names.index(name)] if name in names else np.zeros(len(rows))
        for name in ("x", "y", "z", "roll", "pitch", "yaw")
    )
    (cr, cp, cy), (sr, sp, sy) = np.cos(np.array(angles) / 2), np.sin(np.array(angles) / 2)
    vector = [sr * cp * cy - cr * sp * sy, cr * sp * cy + sr * cp * sy, cr * cp * sy - sr * sp * cy]
    return np.column_stack([x, y, z, *vector, cr * cp * cy + sr * sp * sy])


def seconds(stamps: NDArray[np.int64]) -> list[bytes]:
    """Return nanoseconds as seconds with nine decimals. A double has too few digits for that."""
    return [
        b"%d.%09d" % divmod(stamp, 10**9) if stamp >= 0 else b"-%d.%09d" % divmod(-stamp, 10**9)
        for stamp in stamps.tolist()
    ]


def number_rows(table: NDArray[Any]) -> list[bytes]:
    """Return each row as numbers between commas. orjson writes them some twenty times as fast as `repr`."""
    if not np.isfinite(table).all():  # which JSON cannot say
        return [",".join(map(repr, row)).encode() for row in table.tolist()]
    return orjson.dumps(np.ascontiguousarray(table), option=orjson.OPT_SERIALIZE_NUMPY)[2:-2].split(b"],[")


def cell(text: str) -> bytes:
    """Return text as a cell that a spreadsheet takes for text, never for a formula."""
    line = io.StringIO()
    csv.writer(line).writerow(["'" * text.startswith(("=", "+", "-", "@", "\t", "\r")) + text, ""])
    return line.getvalue().removesuffix(",\r\n").encode(errors="replace")


def _cells(texts: Sequence[str]) -> NDArray[np.object_]:
    return np.array([cell(text) for text in texts], object)


def _names(codes: type[IntEnum]) -> NDArray[np.object_]:
    return _cells([code.name.lower() for code in codes])


_STATUSES, _OUTCOMES, _FLAGS = _names(Status), _names(Outcome), _cells("01")
