"""What came of a run, in plain words."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from observer_nodes.numerics.records import Outcome
from observer_nodes.report.budget import limiting_channel
from observer_nodes.report.markup import Markup, tag
from observer_nodes.report.series import RunSeries

GOOD, WARNING, BAD = LEVELS = ("good", "warning", "bad")
_HEADLINES = {
    GOOD: "The estimate looks healthy.",
    WARNING: "The estimate needs a closer look.",
    BAD: "Do not trust this estimate.",
}
_ENDINGS = {
    "initialising": (BAD, "still initialising: it has had too little data"),
    "tracking": (GOOD, "tracking"),
    "ambiguous": (WARNING, "ambiguous: the data allow several answers"),
    "lost": (BAD, "lost: the data contradict it"),
    "coasting": (WARNING, "coasting: no recent sample has corrected it"),
    "degraded": (WARNING, "degraded: a channel is silent, set aside or at odds with the others"),
}
_NOTABLE = 0.05  # of a run's estimates or a sensor's samples
_FAIR_NIS = 0.25, 2.25  # the innovations' spread is between half and one and a half times the predicted one


class Finding(NamedTuple):
    level: str
    text: str


def headline(findings: Sequence[Finding]) -> Finding:
    level = max((finding.level for finding in findings), key=LEVELS.index)
    return Finding(level, _HEADLINES[level])


def findings_box(findings: Sequence[Finding], head: Finding | None = None) -> Markup:
    """Return the findings, the worst first, under `head` or else the headline that they earn."""
    level, text = head or headline(findings)
    ordered = sorted(findings, key=lambda finding: -LEVELS.index(finding.level))
    items = (tag("li", tag("span", finding.text), style=finding.level) for finding in ordered)
    return tag("div", tag("strong", text), tag("ul", *items), style=f"verdict {level}")


def judge(summary: Mapping[str, Any], series: RunSeries) -> Iterator[Finding]:
    """Yield what `RunMetrics.summary` and the series of the same run show."""
    level, ending = _ENDINGS[summary["final"]["status"]]
    yield Finding(level, f"At the end the observer is {ending}.")
    for status in ("lost", "ambiguous", "degraded", "coasting"):
        if (share := summary["statuses"][status] / summary["estimates"]) > _NOTABLE:
            yield Finding(
                BAD if share > 0.5 and status != "coasting" else WARNING,
                f"It was {status} for {share:.0%} of the estimates.",
            )
    if summary["resets"]:
        yield Finding(GOOD if summary["resets"] == 1 else WARNING, f"It was reset {summary['resets']} time(s).")
    if (share := summary["excitation"]["poor_fraction"]) > _NOTABLE:
        text = f"Excitation was poor for {share:.0%} of the estimates. {summary['excitation']['warning']}"
        yield Finding(WARNING, text)
    for fault in summary["faults"]:
        is_minor = fault["is_passing"] and fault["share"] < _NOTABLE
        yield Finding(GOOD if is_minor else WARNING, fault["text"])
    yield from _judge_outcomes(series)
    yield from _judge_noise(summary, series)
    if summary["errors"]:
        yield Finding(GOOD, limiting_channel(summary["errors"], series.problem))
    if series.outside[1] and (share := series.outside[0] / series.outside[1]) > _NOTABLE:
        text = f"The truth is outside the 3σ band {share:.0%} of the time: the covariance is too small."
        yield Finding(WARNING, text)
    if series.clock_jumps:
        yield Finding(WARNING, f"The stamps jump {series.clock_jumps} time(s). The charts leave the jumps out.")


def _judge_outcomes(series: RunSeries) -> Iterator[Finding]:
    if failed := series.outcomes[:, Outcome.FAILED].sum():
        text = f"{failed} step(s) gave no finite result, and were undone."
        yield Finding(WARNING, f"{text} Has the model a value there? Look for the root of a negative number.")
    sensed = zip(series.legend.sensors, series.outcomes, strict=True)
    outcomes = {name: counts for name, counts in sensed if name not in series.assumptions}
    if rejected := sum(counts[Outcome.REJECTED] for counts in outcomes.values()):
        yield Finding(
            GOOD, f"The gate rejected {rejected} of {sum(map(sum, outcomes.values()))} samples as outliers."
        )
    for name, counts in outcomes.items():
        if (share := counts[Outcome.REJECTED] / max(counts.sum(), 1)) > 2 * _NOTABLE:
            yield Finding(WARNING, f"{share:.0%} of the samples of '{name}' were rejected. Is its std too small?")


def _judge_noise(summary: Mapping[str, Any], series: RunSeries) -> Iterator[Finding]:
    """Small innovations are no sign of caution where an error lasts: the estimate follows it."""
    errors, mean_nis = summary["errors"], summary["mean_nis"]
    large = {name: nis for name, nis in mean_nis.items() if nis > _FAIR_NIS[1]}
    small = {name: nis for name, nis in mean_nis.items() if nis < _FAIR_NIS[0] and name not in series.assumptions}
    if mean_nis and not (large or small):
        yield Finding(GOOD, "The innovations are about as large as the noise settings predict.")
    if large:
        text = f"{_sizes(large)}: the noise settings are too small, or the start or the model is wrong."
        yield Finding(WARNING, f"{text} The command tune fits them.")
    if small and not errors:
        text = f"{_sizes(small)}: the noise is less than stated, or else much of it lasts."
        yield Finding(GOOD, f"{text} This covariance does not allow for errors that last.")
        return
    followed = {name: small.pop(name) for name in list(small) if _mostly_lasts(errors[name])}
    if followed:
        sensors = series.problem.settings.sensors
        keys = (
            f"sensors.{name}.{'covariance_scale' if sensors[name].use_covariance else 'std'}" for name in followed
        )
        yield Finding(
            GOOD,
            f"{_sizes(followed)}. The rest of the stated error is taken to last: the estimate follows it, and the "
            f"covariance allows for it. If a sensor is really that good, lower {' or '.join(keys)}.",
        )
    if small:
        yield Finding(GOOD, f"{_sizes(small)}: the noise settings are cautious. The command tune fits them.")


def _mostly_lasts(error: Mapping[str, Any]) -> bool:
    return any(lasting > fresh for lasting, fresh in zip(error["lasting"], error["fresh"], strict=True))


def _sizes(mean_nis: Mapping[str, float]) -> str:
    sizes = ", ".join(f"{nis**0.5:.2g} for '{name}'" for name, nis in mean_nis.items())
    return f"The innovations over their predicted size are {sizes}"
