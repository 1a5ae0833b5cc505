"""What came of a run, in plain words."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from observer_nodes.numerics.records import Outcome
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
    yield from _judge_samples(summary["mean_nis"], series)
    if series.outside[1] and (share := series.outside[0] / series.outside[1]) > _NOTABLE:
        text = f"The truth is outside the 3σ band {share:.0%} of the time: the covariance is too small."
        yield Finding(WARNING, text)
    if series.clock_jumps:
        yield Finding(WARNING, f"The stamps jump {series.clock_jumps} time(s). The charts leave the jumps out.")


def _judge_samples(mean_nis: Mapping[str, float], series: RunSeries) -> Iterator[Finding]:
    totals = series.outcomes.sum(axis=0)
    if failed := totals[Outcome.FAILED]:
        text = f"{failed} step(s) gave no finite result, and were undone."
        yield Finding(WARNING, f"{text} Has the model a value there? Look for the root of a negative number.")
    if rejected := totals[Outcome.REJECTED]:
        yield Finding(GOOD, f"The gate rejected {rejected} of {totals.sum()} samples as outliers.")
    for name, counts in zip(series.legend.sensors, series.outcomes, strict=True):
        if (share := counts[Outcome.REJECTED] / max(counts.sum(), 1)) > 2 * _NOTABLE:
            yield Finding(WARNING, f"{share:.0%} of the samples of '{name}' were rejected. Is its std too small?")
    large = {name: nis for name, nis in mean_nis.items() if nis > _FAIR_NIS[1]}
    small = {name: nis for name, nis in mean_nis.items() if nis < _FAIR_NIS[0]}
    for level, unfair, cause in (
        (WARNING, large, "too small, or the start or the model is wrong"),
        (GOOD, small, "cautious"),
    ):
        if unfair:
            sizes = ", ".join(f"{nis**0.5:.2g} for '{name}'" for name, nis in unfair.items())
            text = f"The innovations over their predicted size are {sizes}: the noise settings are {cause}."
            yield Finding(level, f"{text} The command tune fits them.")
    if mean_nis and not large and not small:
        yield Finding(GOOD, "The innovations are about as large as the noise settings predict.")
