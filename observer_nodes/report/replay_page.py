"""The reports of `replay`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from observer_nodes.report.findings import BAD, GOOD, WARNING, Finding, findings_box
from observer_nodes.report.markup import folded, read_page, section, table, write_page
from observer_nodes.report.metrics import describe_error, describe_smoothing, fault_warnings
from observer_nodes.report.run_page import run_content
from observer_nodes.report.series import RunSeries


def write_replay_page(folder: Path, series: RunSeries, summary: Mapping[str, Any]) -> None:
    of_faults = fault_warnings(summary)  # `run_content` states these
    findings = [Finding(WARNING, warning) for warning in summary["warnings"] if warning not in of_faults]
    if truth := summary["truth"]:
        findings.insert(0, Finding(BAD if truth["passed"] is False else GOOD, describe_error(truth)))
    if "smoothed" in summary:
        findings.append(Finding(GOOD, describe_smoothing(summary)))
    rows = []
    for name, channel in summary["channels"].items():
        dropped = ", ".join(f"{count} {reason.replace('_', ' ')}" for reason, count in channel["dropped"].items())
        rows.append((name, channel["topic"], channel["messages"], channel["used"], dropped))
    write_page(
        folder,
        f"Replay of {Path(summary['log']).resolve().name}",
        f"Observer {summary['observer']}, model {summary['model']}: {summary['estimates']} estimates from "
        f"{summary['log']}, the first stamped {summary['first_stamp']:.3f} s.",
        run_content(series, summary, findings),
        section("Messages", "", table(["channel", "topic", "messages", "used", "dropped"], rows)),
    )


def join_replay_pages(folder: Path, summaries: Mapping[str, Mapping[str, Any]]) -> None:
    """Write one page that holds those of all the logs, which are in folders of their names."""
    done = {name: summary for name, summary in summaries.items() if "error" not in summary}
    findings = [Finding(BAD, summary["error"]) for summary in summaries.values() if "error" in summary]
    for name, summary in done.items():
        truth, status = summary["truth"], summary["final"]["status"]
        level = BAD if truth and truth["passed"] is False else GOOD if status == "tracking" else WARNING
        findings.append(Finding(level, f"{name} ends {status}. {describe_error(truth) if truth else ''}"))
    fine = sum(finding.level == GOOD for finding in findings)
    head = f"{fine} of {len(summaries)} logs end tracking, and within any limit on the error."
    box = findings_box(findings, Finding(GOOD if fine == len(summaries) else WARNING, head))
    pages = (folded(name, read_page(folder / name)) for name in done)
    write_page(
        folder, f"Replay of {len(summaries)} logs", "Open a log for its own verdict and charts.", box, *pages
    )
