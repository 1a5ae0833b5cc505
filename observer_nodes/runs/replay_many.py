"""Replay several recordings, each from the start, as a suite of regression tests."""

import shutil
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from observer_nodes.errors import InputError
from observer_nodes.logs.estimates_csv import cell
from observer_nodes.logs.results import write_summary
from observer_nodes.problem import Problem
from observer_nodes.report.replay_page import join_replay_pages
from observer_nodes.runs.replay import FORMAT_VERSION, ReplayOptions, printable, replay_into


def replay_many(
    problem: Problem,
    logs: Mapping[str, Sequence[Path]],
    options: ReplayOptions,
    folder: Path,
    show: Callable[[Mapping[str, Any]], None],
) -> list[dict[str, Any]]:
    """Put each log's results in a folder of its name, and all rows and summaries together in `folder` itself.

    A log that cannot be replayed does not stop the others: its summary is only its `error`.
    """
    summaries = {}
    for name, paths in logs.items():
        (folder / name).mkdir()
        try:
            summaries[name] = replay_into(problem, paths, options, folder / name)
        except (InputError, PermissionError) as error:
            shutil.rmtree(folder / name)
            summaries[name] = {"log": printable(paths[0]), "error": printable(error)}
        show(summaries[name])
    if not (done := [name for name, summary in summaries.items() if "error" not in summary]):
        raise InputError("None of the logs could be replayed.")
    for table in ("estimates.csv", "smoothed.csv")[: 1 + options.smooth]:
        _join(folder, table, done)
    join_replay_pages(folder, summaries)
    write_summary(folder, {"version": FORMAT_VERSION, "logs": summaries})
    return list(summaries.values())


def _join(folder: Path, table: str, names: Sequence[str]) -> None:
    with (folder / table).open("wb") as joined:
        for name in names:
            with (folder / name / table).open("rb") as part:
                header, ending = part.readline(), b"," + cell(name) + b"\n"
                if name == names[0]:
                    joined.write(header[:-1] + b",log\n")
                joined.writelines(line[:-1] + ending for line in part)
