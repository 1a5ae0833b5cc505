"""Write estimates as rows of text: estimates.csv, smoothed.csv, and trajectories in TUM's format."""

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
from observer_nodes.estimator.odometry import POSE, places
from observer_nodes.numerics.records import Outcome, Status
from observer_nodes.numerics.rotations import quaternions

Rows = NDArray[np.void]  # as `Estimator.add_batch` gives them
_LABELS = ("status", "resets", "sensor", "outcome")


class CsvFormat:
    """The columns of estimates.csv. Numbers have the fewest digits that read back as the same double."""

    def __init__(self, legend: Legend) -> None:
        self._legend = legend
        width = max(legend.sensor_sizes)
        prefixes = [legend.states[first].removesuffix("roll") for first in legend.rotations]
        further = [
            *(f"{prefix}q{part}" for prefix in prefixes for part in "xyzw"),
            *_LABELS,
            *(f"std_{name}" for name in legend.states if legend.has_covariance),
            *(["innovation"] if width == 1 else (f"innovation_{index}" for index in range(width))),
            "nis",
            *legend.extras,
            *legend.outputs,
            *(f"std_{name}" for name in legend.outputs if legend.has_covariance),
            "excitation",
            "condition",
            "weakest",
            "poorly_excited",
        ]
        self.columns = ["stamp", *legend.states]
        for name in further:  # a state may be called `condition`, and it keeps its name
            self.columns.append(f"{name}_" if name in self.columns else name)
        self._sensors = [cell(name) for name in legend.sensors]
        self._endings = np.array(
            [[cell(name) + b",0\n", cell(name) + b",1\n"] for name in (*(legend.directions or legend.states), "")],
            object,
        )

    @property
    def header(self) -> bytes:
        return b",".join(map(cell, self.columns)) + b"\n"

    def lines(self, rows: Rows) -> bytes:
        if not len(rows):
            return b""
        endings = self._endings[_weakest(rows), rows["excitation"]["poor"]].tolist()
        states = _states(rows, self._legend)
        return _interleaved(seconds(rows["stamp"]), states, self._labels(rows), self._numbers(rows), endings)

    def arrays(self, rows: Rows) -> dict[str, NDArray[Any]]:
        """Return the same columns by name."""
        legend = self._legend
        status, outcome = (np.array([code.name.lower() for code in kind]) for kind in (Status, Outcome))
        columns = [
            rows["stamp"] / 1e9,
            *_states(rows, legend).T,
            status[rows["status"]],
            rows["resets"],
            np.array([*legend.sensors, ""])[rows["sensor"]],
            np.where(rows["sensor"] < 0, "", outcome[rows["outcome"]]),
            *self._numbers(rows).T,
            np.array([*(legend.directions or legend.states), ""])[_weakest(rows)],
            rows["excitation"]["poor"],
        ]
        return dict(zip(self.columns, columns, strict=True))

    def _numbers(self, rows: Rows) -> NDArray[np.float64]:
        legend, innovation, excitation = self._legend, rows["innovation"], rows["excitation"]
        numbers = [
            _deviations(rows, legend),
            innovation["residual"],
            innovation["nis"],
            rows["extras"][:, : len(legend.extras)],
            rows["outputs"][:, : len(legend.outputs)],
            _roots(rows["output_covariance"], len(legend.outputs) * legend.has_covariance),
            excitation["least"],
            excitation["condition"],
        ]
        return np.column_stack(numbers)

    def _labels(self, rows: Rows) -> list[bytes]:
        """Status, resets, sensor and outcome make few combinations, so each is spelt once."""
        shape = (int(rows["resets"].max()) + 1, len(Status), len(self._sensors) + 1, len(Outcome))
        codes = np.ravel_multi_index([rows["resets"], rows["status"], rows["sensor"] + 1, rows["outcome"]], shape)
        distinct, choice = np.unique(codes, return_inverse=True)
        labels = [
            b"%s,%d," % (_word(Status(status)), resets)
            + (b"%s,%s" % (self._sensors[sensor - 1], _word(Outcome(outcome))) if sensor else b",")
            for resets, status, sensor, outcome in np.transpose(np.unravel_index(distinct, shape)).tolist()
        ]
        return np.array(labels, object)[choice].tolist()


class SmoothedFormat:
    """The columns of smoothed.csv: those of estimates.csv that give the stamp, the state and its deviations."""

    def __init__(self, legend: Legend) -> None:
        self._legend, columns = legend, CsvFormat(legend).columns
        state_end = 1 + len(legend.states) + 4 * len(legend.rotations)
        first_std = state_end + len(_LABELS)
        self._columns = columns[:state_end] + columns[first_std:][: len(legend.states)]
        self.header = b",".join(map(cell, self._columns)) + b"\n"

    def lines(self, rows: Rows) -> bytes:
        return _joined([seconds(rows["stamp"]), number_rows(self._numbers(rows))]) if len(rows) else b""

    def arrays(self, rows: Rows) -> dict[str, NDArray[Any]]:
        return dict(zip(self._columns, [rows["stamp"] / 1e9, *self._numbers(rows).T], strict=True))

    def _numbers(self, rows: Rows) -> NDArray[np.float64]:
        return np.hstack([_states(rows, self._legend), _deviations(rows, self._legend)])


class TumFormat:
    """`stamp x y z qx qy qz qw`, as evo and the TUM benchmark's tools read it. What the model lacks is zero."""

    header = b"# timestamp tx ty tz qx qy qz qw\n"

    def __init__(self, legend: Legend) -> None:
        self._places = places(POSE, legend.states)
        if not legend.has_pose:
            raise InputError(f"--tum needs a state x, y or z, and the model has {', '.join(legend.states)}.")
        self._held: list[Rows] = []  # the newest row, until the next shows whether it has the same stamp

    def lines(self, rows: Rows) -> bytes:
        """Those tools want one pose for each stamp, so of several estimates the last stands."""
        rows = np.concatenate([*self._held, rows])
        self._held = [rows[-1:]]
        return self._format(rows[:-1][np.diff(rows["stamp"]) != 0])

    def last_line(self) -> bytes:
        return b"".join(map(self._format, self._held))

    def _format(self, rows: Rows) -> bytes:
        if not len(rows):
            return b""
        poses = np.zeros((len(rows), len(POSE)))
        poses[:, list(self._places)] = rows["x"][:, list(self._places.values())]
        numbers = number_rows(np.hstack([poses[:, :3], quaternions(poses[:, 3:])]))
        return _joined([seconds(rows["stamp"]), numbers]).replace(b",", b" ")


def _weakest(rows: Rows) -> NDArray[np.int64]:
    """The state that leads the least excited direction, or −1 while that is not known."""
    excitation = rows["excitation"]
    return np.where(excitation["condition"] > 0, np.abs(excitation["weakest"]).argmax(axis=1), -1)


def _states(rows: Rows, legend: Legend) -> NDArray[np.float64]:
    return np.hstack([rows["x"], *(quaternions(rows["x"][:, i : i + 3]) for i in legend.rotations)])


def _deviations(rows: Rows, legend: Legend) -> NDArray[np.float64]:
    return _roots(rows["P"], len(legend.states) * legend.has_covariance)


def _roots(covariances: NDArray[np.float64], count: int) -> NDArray[np.float64]:
    return np.sqrt(np.maximum(np.diagonal(covariances, axis1=1, axis2=2)[:, :count], 0.0))


def seconds(stamps: NDArray[np.int64]) -> list[bytes]:
    """Return nanoseconds as seconds with nine decimals. A double has too few digits for that."""
    whole, fraction = np.divmod(np.abs(stamps), 10**9)
    # A leading 1 keeps the fraction's zeros, and then makes way for the point.
    texts = _as_json(np.column_stack([whole, 10**9 + fraction])).replace(b",1", b".").split(b"],[")
    for index in np.flatnonzero(stamps < 0):
        texts[index] = b"-" + texts[index]
    return texts


def number_rows(table: NDArray[Any]) -> list[bytes]:
    """Return each row as numbers between commas."""
    if not np.isfinite(table).all():  # which JSON cannot say
        return [",".join(map(repr, row)).encode() for row in table.tolist()]
    return _as_json(table).split(b"],[")


def _as_json(table: NDArray[Any]) -> bytes:
    """orjson gives the digits of `repr` in a tenth of the time. The outer brackets are left off."""
    return orjson.dumps(np.ascontiguousarray(table), option=orjson.OPT_SERIALIZE_NUMPY)[2:-2]


def _interleaved(
    starts: list[bytes], left: NDArray[Any], middles: list[bytes], right: NDArray[Any], endings: list[bytes]
) -> bytes:
    """Return lines of text, numbers, text, numbers and text. Each ending has its line break.

    All the numbers are written in one call, with NaN for the gaps. That gives `null`, where the texts then go.
    """
    gap = np.full((len(starts), 1), np.nan)
    table = np.hstack([left, gap, right, gap])
    if np.count_nonzero(np.isfinite(table)) < left.size + right.size:
        rows = zip(starts, number_rows(left), middles, number_rows(right), endings, strict=True)
        return b"".join(map(b",".join, rows))
    texts = [b""] * (4 * len(starts))
    texts[::4], texts[2::4], texts[3:-1:4] = middles, endings, starts[1:]
    form = orjson.dumps(table.ravel(), option=orjson.OPT_SERIALIZE_NUMPY).replace(b"null", b"%b%b")
    return b"".join([starts[0], b",", memoryview(form % tuple(texts))[1:-1]])


def _joined(columns: Sequence[list[bytes]]) -> bytes:
    return b"\n".join([*map(b",".join, zip(*columns, strict=True)), b""])


def cell(text: str) -> bytes:
    """Return text as a cell that a spreadsheet takes for text, never for a formula."""
    line = io.StringIO()
    csv.writer(line).writerow(["'" * text.startswith(("=", "+", "-", "@", "\t", "\r")) + text, ""])
    return line.getvalue().removesuffix(",\r\n").encode(errors="replace")


def _word(code: IntEnum) -> bytes:
    return code.name.lower().encode()
