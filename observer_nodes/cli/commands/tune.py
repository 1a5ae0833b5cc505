"""Fit noise levels and gains on recordings, and write a settings file. Needs no ROS.

The fit is by the likelihood of the innovations, or with --truth by the error.
"""

import argparse
import math
from pathlib import Path
from typing import Any

from observer_nodes.cli.arguments import add_config, add_logs, add_truth, read_settings
from observer_nodes.cli.trials import add_hold_out, add_workers, name_list, read_log_options, read_workers
from observer_nodes.errors import InputError
from observer_nodes.logs.opening import name_logs
from observer_nodes.problem import Problem
from observer_nodes.report.markup import shown, text_table
from observer_nodes.settings.writing import check_writable, write_settings
from observer_nodes.tuning.fitting.fit import MOST_FACTOR
from observer_nodes.tuning.fitting.judge import HELD_OUT
from observer_nodes.tuning.fitting.offsets import REACH
from observer_nodes.tuning.recording import check_apart, read_recordings
from observer_nodes.tuning.tune import Tuned, tune

_SUSPECT_GROWTH = 50
_SUSPECT_START = 3
_NOTABLE = 1.01


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser)
    add_logs(parser)
    parser.add_argument("--out", type=Path, default=Path("tuned.yaml"), metavar="FILE", help="default: tuned.yaml")
    parser.add_argument("--overwrite", action="store_true", help="replace FILE if it exists")
    add_hold_out(parser, f"judge the result on these; default: on the last {HELD_OUT:.0%}% of each LOG")
    parser.add_argument(
        "--fit",
        type=name_list,
        default=[],
        metavar="KEY,...",
        help="such as sensors,parameters.mass,sensors.gnss.time_offset; "
        "default: the noise levels and the observer's gains",
    )
    add_truth(parser)
    parser.add_argument("--by", choices=("likelihood", "error"), help="default: error if there is a --truth")
    add_workers(parser)


def execute(options: argparse.Namespace) -> int:
    by = options.by or ("error" if options.truth else "likelihood")
    if by == "error" and not options.truth:
        raise InputError("--by error needs --truth TOPIC, the topic of the true state.")
    check_apart(options.logs, options.hold_out)
    problem, reading = Problem(read_settings(options)), read_log_options(options)
    check_writable(options.out, options.overwrite)
    fitted, unseen = (
        read_recordings(problem, name_logs(logs), reading) for logs in (options.logs, options.hold_out)
    )
    tuned = tune(
        problem,
        fitted,
        unseen,
        by_error=by == "error",
        patterns=options.fit,
        settle=options.settle,
        workers=read_workers(options),
        add_drift=True,
    )
    held_out = ", ".join(log.name for log in unseen) or f"the last {HELD_OUT:.0%} of each log"
    report = [
        f"{options.config.name}, tuned by {by} on {', '.join(log.name for log in fitted)}. Held out: {held_out}.",
        *_report(tuned, by == "error"),
    ]
    changed = {key: old for key, (old, new) in tuned.changes.items() if new != old}
    comments = {key: "added" if old is None else f"was {_spelled(old)}" for key, old in changed.items()}
    write_settings(options.out, tuned.settings, report, comments)
    rows = ([key, *map(_spelled, pair)] for key, pair in tuned.changes.items())
    print(text_table(["setting", "before", "after"], rows), "", *report, f"Wrote {options.out}.", sep="\n")
    return 0


def _report(tuned: Tuned, by_error: bool) -> list[str]:
    rows = [
        [
            *(data, when, f"{t.misfit:.3f}", t.mean_nis, t.overconfidence(by_error)),
            *(100 * t.rejected / max(t.samples, 1), t.claimed_rmse, t.rmse),
        ]
        for data, pair in (("fitted", tuned.fitted), ("held out", tuned.held_out))
        for when, t in zip(("before", "after"), pair, strict=True)
    ]
    headings = ["data", "", "misfit", "NIS", "overconfidence", "rejected (%)", "claimed RMSE", "RMSE"]
    return [*text_table(headings, rows).splitlines(), *_verdict(tuned), *_advice(tuned, by_error)]


def _verdict(tuned: Tuned) -> list[str]:
    if tuned.is_fit:
        lines = ["The new settings fit the held-out data better."]
    elif tuned.harmed:
        lines = [
            f"A fit predicts the samples better, but leaves {', '.join(tuned.harmed)} less certain. "
            "Those states would take up errors of the model, so the fit is not used. Improve "
            "the model, or give --truth, so that the fit goes by the real error."
        ]
    else:
        lines = ["The new settings fit the held-out data no better, so they are not used."]
    if not tuned.is_fit:
        lines.append("The old numbers stay.")
    if added := [
        key.split(".")[1] for key, (old, _) in tuned.changes.items() if old is None and "drift.std" in key
    ]:
        lines.append(f"The errors of {', '.join(added)} last over many samples, so each now has a drift.")
    if tuned.at_resolution:
        lines.append(f"These are as low as the rounding of the readings allows: {', '.join(tuned.at_resolution)}.")
    return lines


def _advice(tuned: Tuned, by_error: bool) -> list[str]:
    lines, (before, after) = [], tuned.held_out
    if not math.isnan(after.rmse) and after.rmse > _NOTABLE * before.rmse:
        lines.append("The error on the held-out data is larger than before." + " Try --by error." * (not by_error))
    noises = {key: pair for key, pair in tuned.changes.items() if key.startswith("process_noise.")}
    swollen = [key for key, (old, new) in noises.items() if new > _SUSPECT_GROWTH * old]
    if swollen and tuned.is_fit and not by_error:
        lines.append(
            f"These grew over {_SUSPECT_GROWTH} times: {', '.join(swollen)}. A bias with so much noise can take "
            "the place of real motion, which spoils the estimate. Leave such states out with --fit."
        )
    if tuned.unjudged:
        lines.append(
            f"Without a truth these cannot be fitted, so they stay: {', '.join(tuned.unjudged)}. If they are "
            "too large, the estimate drifts. Take them from the sensor's data sheet, or give --truth."
        )
    if by_error and tuned.fitted[1].rmse > _SUSPECT_START * after.rmse:
        lines.append(
            "The error is far larger on the fitted data than on the held-out data. If that is only while the "
            "estimate first converges, give --settle to leave those seconds out."
        )
    if any(key.startswith("parameters.") for key in tuned.changes):
        lines.append("`observer-nodes identify` fits a model's parameters better: of any sign, with error bars.")
    if tuned.at_limit:
        lines.append(
            f"Near the limit of {MOST_FACTOR:g} times off the start, or of {REACH:g} s for a time offset: "
            f"{', '.join(tuned.at_limit)}. Tune again from the new file."
        )
    return lines


def _spelled(value: Any) -> str:
    if value is None:
        return "none"
    return f"[{', '.join(map(shown, value))}]" if isinstance(value, list) else shown(value)
