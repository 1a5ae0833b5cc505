"""List a recording's topics, rates and noise, and write a first settings file for it. Needs no ROS.

With --from, convert a parameter file of robot_localization instead.
"""

import argparse
import shlex
import textwrap
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from observer_nodes.causes.cause import spell_settings
from observer_nodes.cli.arguments import add_logs, not_negative
from observer_nodes.errors import InputError
from observer_nodes.estimator.program import Program
from observer_nodes.logs import open_log
from observer_nodes.logs.opening import name_logs
from observer_nodes.logs.truth import usual_truth_paths
from observer_nodes.problem import Problem
from observer_nodes.report.markup import text_table
from observer_nodes.settings import Settings
from observer_nodes.settings.writing import check_writable, write_settings
from observer_nodes.tuning.drafting.checking import checked_draft
from observer_nodes.tuning.drafting.jobs import draft, is_truth
from observer_nodes.tuning.drafting.own_model import draft_model
from observer_nodes.tuning.drafting.survey import Survey, survey
from observer_nodes.tuning.robot_localization.convert import convert
from observer_nodes.tuning.robot_localization.parameters import choose, read_filters

_MOST_NAMED = 6  # topics that are left out for one reason


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_logs(parser, "*")
    parser.add_argument("--from", dest="source", type=Path, metavar="FILE", help="robot_localization's parameters")
    parser.add_argument(
        "--node", default="", metavar="NAME", help="one of its filters; default: the map's, or the first"
    )
    parser.add_argument(
        "--stamp",
        default="",
        metavar="COLUMN",
        help="the time column of tables; default: by its name, or one that rises",
    )
    parser.add_argument(
        "--period",
        type=not_negative,
        default=0.0,
        metavar="SECONDS",
        help="between the rows of a table with no times",
    )
    parser.add_argument(
        "--out", type=Path, default=Path("observer.yaml"), metavar="FILE", help="default: observer.yaml"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace FILE if it exists")
    parser.add_argument(
        "--model", default="", metavar="FILE.py:NAME", help="your own; default: guess a built-in one"
    )
    parser.add_argument(
        "--bind",
        action="append",
        default=[],
        metavar="NAME=TOPIC[:FIELD,...]",
        help="where one of its inputs or measurements is; default: in the topic or field of that name",
    )


def execute(options: argparse.Namespace) -> int:
    if options.source:
        return _convert(options)
    if options.node or not options.logs:
        raise InputError("Give a recording, or --from FILE. Only that takes --node.")
    given = _bindings(options)
    paths, *others = name_logs(options.logs).values()
    if others:
        raise InputError(f"{paths[0]} and {others[0][0]} are two recordings. Give one.")
    with open_log(paths, options.time_unit) as log:
        surveys = list(survey(log, options.stamp, options.period))
        print(text_table(["topic", "messages", "Hz", "type and fields", "noise"], _rows(surveys)), flush=True)
        for unread in (each for each in surveys if each.fault):
            print(f"'{unread.topic}' is left out: {unread.fault}")
        check_writable(options.out, options.overwrite)
        guess, problem, causes = checked_draft(
            log, surveys, lambda found: draft_model(options.model, found, given) if options.model else draft(found)
        )
        Program(problem)  # which shows that the settings will run
        truths = [each.topic for each in surveys if is_truth(each) and each.topic not in guess.topics]
        truths = [topic for topic in truths if usual_truth_paths(log, topic, problem.description)]

    heading = [f"A first guess from the topics of {log.path.resolve().name}: {guess.job}."]
    for reason in dict.fromkeys(guess.left_out.values()):
        topics = [topic for topic, why in guess.left_out.items() if why == reason]
        more = f" and {len(topics) - _MOST_NAMED} more" * (len(topics) > _MOST_NAMED)
        print(f"Not used: {', '.join(topics[:_MOST_NAMED])}{more} ({reason}).")
    if unused := [each.topic for each in surveys if each.signals and each.topic not in guess.topics]:
        heading.append(f"Not used: {', '.join(unused)}.")
    heading.append("`observer-nodes list` shows the other models, and `observer-nodes tune` fits the noise.")
    write_settings(options.out, problem.settings, heading, guess.comments)
    for cause in causes:
        mend = f" The draft mends it with {spell_settings(cause.settings)}." if cause.settings else ""
        print(f"\n{cause.finding}{mend}")
    arguments = [options.out, *paths, *(["--time-unit", options.time_unit] if options.time_unit else [])]
    print(f"\nWrote {options.out}, for {guess.job}. Read it, then try:")
    print(f"  observer-nodes replay {shlex.join(map(str, arguments))} --out out/replay")
    if truths:
        print(f"If '{truths[0]}' is the true state, add --truth {shlex.quote(truths[0])}.")
    return 0


def _convert(options: argparse.Namespace) -> int:
    if options.logs or options.model or options.bind:
        raise InputError("--from takes no recording, --model or --bind. Replay the recording with its result.")
    check_writable(options.out, options.overwrite)
    if options.out.exists() and options.out.samefile(options.source):
        raise InputError(f"--out {options.out} is the file to convert. Give another.")
    filters, navsat = read_filters(options.source)
    chosen = choose(filters, options.node)
    result = convert(chosen, navsat if chosen is filters[0] else None)
    if others := [each.node for each in filters if each is not chosen]:
        result.remarks.insert(0, f"The file also has {', '.join(others)}. Convert each with --node NAME.")
    settings = Settings.from_values(result.values)
    Problem(settings)  # which shows that they will run
    heading = [f"From the node '{chosen.node}' of {options.source.name}, a file of robot_localization."]
    heading += [
        line
        for note in result.notes
        for line in textwrap.wrap(note, 110, initial_indent="- ", subsequent_indent="  ")
    ]
    comments = {f"sensors.{name}.std": "where a message gives no covariance" for name in settings.sensors}
    comments["process_noise"] = "the roots of the diagonal; `observer-nodes tune` fits them to a recording"
    comments["estimator.excitation_window"] = "nothing sees the position, so do not warn of that"
    write_settings(options.out, settings, heading, comments)
    print(*heading, f"Wrote {options.out}. Read it, then try:", sep="\n")
    print(f"  observer-nodes run {shlex.quote(str(options.out))}")
    return 0


def _bindings(options: argparse.Namespace) -> dict[str, str]:
    if options.bind and not options.model:
        raise InputError("--bind needs --model FILE.py:NAME, the model whose inputs and measurements it places.")
    pairs = [[part.strip() for part in text.split("=", 1)] for text in options.bind]
    if wrong := [pair for pair in pairs if len(pair) < 2 or not all(pair)]:
        raise InputError(f"--bind {'='.join(wrong[0])}: expected NAME=TOPIC or NAME=TOPIC:FIELD.")
    return {pair[0]: pair[1] for pair in pairs}


def _rows(surveys: Sequence[Survey]) -> Iterator[list[Any]]:
    for each in (each for each in surveys if not each.fault and (each.standard or not each.is_px4)):
        yield [each.topic, each.count, each.rate, each.type, ""]
        if each.source:
            yield ["", "", "", f"  {each.source}: {len(each.members)} ids", ""]
        yield from (
            ["", "", "", f"  {path}", signal.noise] for path, signal in each.signals.items() if signal.varies
        )
