"""How much of each channel's error is fresh and how much lasts, and which channel limits the accuracy."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from observer_nodes.estimator.estimate import Legend
from observer_nodes.numerics.records import Status
from observer_nodes.problem import Problem
from observer_nodes.report.markup import Markup, section, shown, table

_MOST = 0.5  # of a channel's part, from which its lasting error is what limits the accuracy


class Budget:
    """Means of the estimates' `budget`, over those that follow a sample in use once the observer has settled."""

    def __init__(self, legend: Legend) -> None:
        self._legend, kind = legend, legend.record["budget"]
        self._counts = np.zeros(len(legend.sensors))
        self._sums = {name: np.zeros((len(legend.sensors), *kind[name].shape)) for name in kind.names or ()}

    def add(self, rows: NDArray[np.void]) -> None:
        is_settled = (rows["status"] == Status.TRACKING) | (rows["status"] == Status.DEGRADED)
        is_counted, sensors = is_settled & (rows["budget"]["own"] > 0), rows["sensor"]
        self._counts += np.bincount(sensors[is_counted], minlength=len(self._counts))
        for sensor in range(len(self._counts)):
            budgets = rows["budget"][is_counted & (sensors == sensor)]
            for name, sums in self._sums.items():
                sums[sensor] += budgets[name].sum(axis=0, dtype=float)

    def summary(self) -> dict[str, dict[str, Any]]:
        """Return each channel's standard deviations by value, and its shares of the published variance.

        The observer's own covariance is put down to the sensors by how much of it each one removes.
        """
        legend, counts = self._legend, np.maximum(self._counts, 1)
        if not self._counts.any():
            return {}
        mean = {name: sums.sum(axis=0) / self._counts.sum() for name, sums in self._sums.items()}
        fresh = mean["own"] * _proportions(self._sums["removed"])
        excess = fresh * self._sums["excess"] / counts
        # Past errors and excess noise share one covariance, and what the noise does not explain of it lasted.
        fresh += excess * np.clip((1 - mean["own"] - mean["shares"].sum()) / max(excess.sum(), 1e-300), 0, 1)
        lasting = max(1 - fresh.sum(), 0) * _proportions(mean["shares"])
        found, offset = {}, 0
        for index, (name, size) in enumerate(zip(legend.inputs, legend.input_sizes, strict=True)):
            offsets, scales = (
                np.sqrt(mean[part][offset : offset + size]).tolist() for part in ("offsets", "scales")
            )
            found[name] = {
                "lasting": offsets,
                "scale": scales,
                "fresh_share": 0.0,
                "lasting_share": float(lasting[index]),
            }
            offset += size
        for index, (name, size) in enumerate(zip(legend.sensors, legend.sensor_sizes, strict=True)):
            sizes = {
                part: np.sqrt(self._sums[part][index, :size] / counts[index]).tolist()
                for part in ("fresh", "lasting")
            }
            found[name] = sizes | {
                "fresh_share": float(fresh[index]),
                "lasting_share": float(lasting[len(legend.inputs) + index]),
            }
        return found


def _proportions(parts: NDArray[np.float64]) -> NDArray[np.float64]:
    return parts / parts.sum() if parts.sum() > 0 else parts


def limiting_channel(errors: Mapping[str, Mapping[str, Any]], problem: Problem) -> str:
    """Return a sentence on the channel with the largest share, given a `Budget.summary` that is not empty."""
    name, own = max(errors.items(), key=lambda item: item[1]["fresh_share"] + item[1]["lasting_share"])
    share = own["fresh_share"] + own["lasting_share"]
    start = f"'{name}' limits the accuracy: it accounts for {share:.0%} of the variance"
    if own["lasting_share"] < _MOST * share:
        return f"{start}, mostly by fresh noise. A faster or finer sensor, or less process noise, would lower it."
    # A drift is one error for the whole of a channel, and its members each have their own.
    keys = [b.key for b in problem.topic_bindings() if b.channel == name and not b.member_field]
    drift = "".join(f", or {key}.drift" for key in keys if f"{key}.drift.std" not in problem.settings.values)
    return f"{start}, mostly by an error that lasts. More samples would not help. A calibration may{drift}."


def budget_section(errors: Mapping[str, Mapping[str, Any]], assumptions: Collection[str]) -> Markup:
    note = (
        "Fresh noise is new in each sample, and averages out. A lasting error does not. Each is a standard "
        "deviation for each of the channel's values, in their own units. The shares are of the published variance "
        "of the position, or else of the model's states. The process noise counts towards the sensors' fresh noise."
    )
    headings = ["channel", "fresh noise", "its share", "lasting error", "its share"]
    rows = (_row(name, own, name in assumptions) for name, own in errors.items())
    return section("Errors of each channel", note, table(headings, rows))


def _row(name: str, own: Mapping[str, Any], is_assumed: bool) -> tuple[str, ...]:
    shares = f"{own['fresh_share']:.0%}", f"{own['lasting_share']:.0%}"
    if is_assumed:
        return name, "not measured: an assumption", shares[0], "-", "-"
    lasting = [_listed(own["lasting"])] * any(own["lasting"])
    if any(own.get("scale", ())):
        lasting.append(f"{_listed([100 * std for std in own['scale']])} % of the value")
    if "fresh" not in own:
        return name, "in the process noise", "-", "; ".join(lasting) or "none found", shares[1]
    return (
        name,
        _listed(own["fresh"]) if any(own["fresh"]) else "none found",
        shares[0],
        "".join(lasting) or "none found",
        shares[1],
    )


def _listed(deviations: Sequence[float]) -> str:
    return ", ".join(shown(float(f"{std:.2g}")) for std in deviations)
