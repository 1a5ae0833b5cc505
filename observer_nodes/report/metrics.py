"""Figures of merit, gathered chunk by chunk so that a log of any length takes the same memory."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from observer_nodes.estimator.estimate import Estimate, Legend
from observer_nodes.estimator.health.faults import Fault, describe_fault, faults_in
from observer_nodes.estimator.members import NAMED
from observer_nodes.logs.truth import Truth
from observer_nodes.numerics.records import Outcome, Status
from observer_nodes.report.budget import Budget
from observer_nodes.symbolic.description import Description

# Healthy sensors have bad spells, as a radio does behind a wall. Below this share of a run and these seconds, a
# fault is one of those.
_PASSING = {
    Fault.SET_ASIDE: (0.05, 8.0),
    Fault.SILENT: (0.02, 3.0),
    Fault.ABSENT: (0.01, 3.0),
    Fault.CORRELATED: (0.15, math.inf),
}


class ErrorMetrics:
    """The error against the truth, from `settle` seconds after the first estimate on."""

    def __init__(self, truth: Truth, description: Description, settle: float = 0.0) -> None:
        self.truth, self._description, self._settle = truth, description, settle
        self._columns = [description.state_names.index(name) for name in truth.states]
        self._first: int | None = None
        self._squares = np.zeros(len(truth.states))
        self.count = 0
        self._largest = self._last = 0.0

    def errors(self, rows: NDArray[np.void]) -> NDArray[np.float64]:
        """Return estimate less truth for each of the truth's states, with NaN where it is not known."""
        known = np.full(rows["x"].shape, np.nan)
        known[:, self._columns] = self.truth.at(rows["stamp"])
        return self._description.difference(rows["x"], known)[:, self._columns]

    def add(self, rows: NDArray[np.void]) -> None:
        if not len(rows):
            return
        self._first = int(rows["stamp"][0]) if self._first is None else self._first
        errors = self.errors(rows[np.abs(rows["stamp"] - self._first) * 1e-9 >= self._settle])
        squares = errors[~np.isnan(errors).any(axis=1)] ** 2
        if len(squares):
            distances = np.sqrt(squares.sum(axis=1))
            self.count += len(squares)
            self._squares += squares.sum(axis=0)
            self._largest, self._last = max(self._largest, float(distances.max())), float(distances[-1])

    @property
    def rmse(self) -> float:
        """The root mean square of the error's length. NaN if no estimate had a truth."""
        return math.sqrt(self._squares.sum() / self.count) if self.count else math.nan

    def summary(self, max_rmse: float | None = None) -> dict[str, Any]:
        by_state = np.sqrt(self._squares / max(self.count, 1)).tolist()
        return {
            "topic": self.truth.topic,
            "settle": self._settle,
            "compared": self.count,
            "rmse": self.rmse,
            "rmse_by_state": dict(zip(self.truth.states, by_state, strict=True)),
            "max_error": self._largest,
            "final_error": self._last,
            "max_rmse": max_rmse,
            "passed": None if max_rmse is None else self.rmse <= max_rmse,
        }


class RunMetrics:
    """What the estimates say of themselves, without a truth."""

    def __init__(self, legend: Legend) -> None:
        self._legend = legend
        self.count = 0
        self._statuses = np.zeros(len(Status), int)
        self._used, self._nis = np.zeros((2, len(legend.sensors)))
        self._first_stamp = self._poorly_excited = 0
        self._excitation_warning = ""  # the latest
        self._faults: dict[tuple[int, Fault], list[int]] = {}  # by channel: the rows, and the first and last stamp
        self._members: defaultdict[tuple[int, Fault], Counter[str]] = defaultdict(Counter)  # the rows of each
        self._budget = Budget(legend)
        self.last: NDArray[np.void] | None = None  # one row

    def add(self, rows: NDArray[np.void], corrections: NDArray[np.void] | None = None) -> None:
        """If the rows are forecasts, `corrections` are the samples' own."""
        corrections = rows if corrections is None else corrections
        used = corrections["outcome"] == Outcome.USED
        sensors = corrections["sensor"][used]
        self._used += np.bincount(sensors, minlength=len(self._used))
        self._nis += np.bincount(sensors, corrections["innovation"]["nis"][used], minlength=len(self._used))
        self._budget.add(corrections)
        if not len(rows):
            return
        if not self.count:
            self._first_stamp = int(rows["stamp"][0])
        self.count, self.last = self.count + len(rows), rows[-1:].copy()
        self._statuses += np.bincount(rows["status"], minlength=len(Status))
        if len(poor := np.flatnonzero(rows["excitation"]["poor"])):
            self._poorly_excited += len(poor)
            self._excitation_warning = Estimate(rows[poor[-1]].tobytes(), self._legend).excitation_warning
        for channel in np.flatnonzero(rows["faults"].any(axis=0)).tolist():
            bits = rows["faults"][:, channel]
            for fault in faults_in(int(np.bitwise_or.reduce(bits))):
                stamps = rows["stamp"][bits & fault != 0]
                count, first, _ = self._faults.get((channel, fault), [0, int(stamps[0]), 0])
                self._faults[channel, fault] = [count + len(stamps), first, int(stamps[-1])]
                name = (*self._legend.inputs, *self._legend.sensors)[channel]
                self._members[channel, fault] += self._legend.members(rows["suspects"], name, fault)

    def summary(self) -> dict[str, Any]:
        """`mean_nis` is per value of a sensor, so it is near 1 where the noise settings are right."""
        legend = self._legend
        assert self.last is not None
        last = self.last[0]
        std = np.sqrt(np.maximum(np.diag(last["P"]), 0.0)).tolist()
        nis = zip(legend.sensors, legend.sensor_sizes, self._nis.tolist(), self._used.tolist(), strict=True)
        return {
            "estimates": self.count,
            "first_stamp": self._first_stamp / 1e9,
            "last_stamp": int(last["stamp"]) / 1e9,
            "resets": int(last["resets"]),
            "statuses": {status.name.lower(): int(self._statuses[status]) for status in Status},
            "final": {
                "status": Status(last["status"]).name.lower(),
                "state": dict(zip(legend.states, last["x"].tolist(), strict=True)),
                "std": dict(zip(legend.states, std, strict=True)) if legend.has_covariance else None,
            },
            "excitation": {"poor_fraction": self._poorly_excited / self.count, "warning": self._excitation_warning},
            "faults": list(self._describe_faults()),
            "mean_nis": {name: total / n / size for name, size, total, n in nis if n and legend.has_covariance},
            "errors": self._budget.summary(),
        }

    def _describe_faults(self) -> Iterator[dict[str, Any]]:
        assert self.last is not None
        inputs, sensors = self._legend.inputs, self._legend.sensors
        duration = (int(self.last["stamp"][0]) - self._first_stamp) / 1e9
        for (index, fault), (count, *stamps) in sorted(self._faults.items()):
            channel, (first, last) = (*inputs, *sensors)[index], ((s - self._first_stamp) / 1e9 for s in stamps)
            share, (least_share, least_time) = count / self.count, _PASSING.get(fault, (0.0, 0.0))
            if len(sensors) == 1 and fault == Fault.SILENT:  # there were no estimates while it lasted
                least_share = 0.0
            when = f"It showed from {first:.1f} s to {last:.1f} s, in {share:.1%} of the estimates."
            members = [name for name, _ in self._members[index, fault].most_common(NAMED)]
            sentence = describe_fault(fault, channel, inputs, sensors, members, self._legend.has_wheels)
            yield {
                "channel": channel,
                "sources": members,
                "fault": fault.name.lower(),
                "share": share,
                "first": first,
                "last": last,
                "is_passing": share < least_share and share * duration < least_time,
                "text": f"{sentence} {when}",
            }


def fault_warnings(summary: Mapping[str, Any]) -> list[str]:
    """Return a sentence for each fault in a `RunMetrics.summary` that is worth a warning, unless explained."""
    return [fault["text"] for fault in summary["faults"] if not (fault["is_passing"] or "cause" in fault)]


def describe_smoothing(summary: Mapping[str, Any]) -> str:
    """Return the `smoothed` part of a replay's summary in words."""
    smoothed = summary["smoothed"]
    text = f"Smoothed in {smoothed['passes']} passes, with {sum(smoothed['left_out'].values())} samples left out."
    if jumps := [f"{time - summary['first_stamp']:.1f}" for time in smoothed["jumps"]]:
        more = f" and {len(jumps) - 5} more" if len(jumps) > 5 else ""
        text += f" The state jumps at {', '.join(jumps[:5])} s{more}."
    return text + (f" The smoothed {describe_error(smoothed['truth'])}" if smoothed["truth"] else "")


def describe_error(truth: Mapping[str, Any]) -> str:
    """Return an `ErrorMetrics.summary` in words."""
    text = f"RMSE in {', '.join(truth['rmse_by_state'])} is {truth['rmse']:.4g} over {truth['compared']} estimates"
    if truth["max_rmse"] is None:
        return f"{text}."
    return f"{text}: {'within' if truth['passed'] else 'above'} the limit of {truth['max_rmse']:g}."
