"""Validate settings, compile ahead of time, and explain what they set up and what it can see."""

import argparse
import math
import shutil
import textwrap
from collections.abc import Iterable

import numpy as np

from observer_nodes.analysis.bounds import forgetting_warning
from observer_nodes.analysis.domain import domain_warning
from observer_nodes.cli.arguments import add_config, read_settings
from observer_nodes.compiler.link import Array
from observer_nodes.errors import InputError, ModelError
from observer_nodes.estimator.program import Program
from observer_nodes.observers.ekf import EkfSettings
from observer_nodes.problem import Problem
from observer_nodes.report import analysis
from observer_nodes.report.explanation import describe_channels, describe_model
from observer_nodes.sensing import make_planner
from observer_nodes.simulation.flown import navigation_problem
from observer_nodes.simulation.formulas import formula
from observer_nodes.simulation.loop import Loop

_USUAL_RATE = 10.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser)
    parser.add_argument(
        "--rate", type=float, metavar="HZ", help=f"each sensor's rate; default: the scenario's, or {_USUAL_RATE:g}"
    )
    parser.add_argument(
        "--box",
        action="append",
        default=[],
        metavar="NAME=LOW:HIGH",
        help="a state's or input's range in the bounds",
    )


def execute(options: argparse.Namespace) -> int:
    problem = Problem(read_settings(options))
    program, settings = Program(problem), problem.settings
    has_scenario = any(key.startswith("simulation.") for key in settings.values)
    rates, ranges = _rates(problem, options.rate, has_scenario), dict(map(_range, options.box))
    for name, texts in settings.simulation.inputs.items():  # a slip in one should not wait for the compiles
        for text in texts:
            formula(text, f"simulation.inputs.{name}")
    tuned = program.observer_settings
    forgetting_rate = tuned.forgetting_rate if isinstance(tuned, EkfSettings) else 0.0

    _show(f"Model '{problem.description.name}'", describe_model(problem))
    _show("Inputs and sensors", list(describe_channels(problem)))
    examined = program.observer.examine(problem, tuned) if program.observer.examine else []
    _show(f"Observer '{program.observer_name}'", [program.observer.summary, *program.build.notes, *examined])
    _show("Observability", analysis.describe_rank(problem))
    if problem.own_parameters:
        _show("Parameters", analysis.describe_parameters(problem))

    compiled = ["the observer"]
    program.compile()
    if settings.sensing:
        planner = make_planner(problem)
        compiled.append(f"the planner '{planner.type}'")
        if lines := [*planner.describe(), *planner.warnings]:
            _show(f"Planner '{planner.type}'", lines)
    if settings.navigation:
        Program(navigation_problem(settings)).compile()
        compiled.append("the observer of `navigation`")
    if has_scenario:
        Loop(problem, seed=0)
        compiled.append("the simulator")

    path = analysis.nominal_path(problem, has_scenario)
    region = analysis.choose_region(problem, ranges, path)
    _show(
        "Gramians and bounds, for those who want the theory",
        analysis.describe_bounds(problem, path, region, rates, forgetting_rate),
    )
    for warning in filter(
        None, [forgetting_warning(problem, forgetting_rate, rates), *program.build.rate_warnings(rates)]
    ):
        assumed = f"That assumes {_USUAL_RATE:g} Hz. Give --rate." * (options.rate is None and not has_scenario)
        _show("Warning", [f"{warning} {assumed}"])
    if warning := domain_warning(problem, problem.prior.mean):
        _show("Warning", [warning])
    print(f"The settings are valid. Compiled: {', '.join(compiled)}.")
    return 0


def _rates(problem: Problem, chosen: float | None, has_scenario: bool) -> Array:
    if chosen is not None and not 0 < chosen < math.inf:
        raise InputError(f"--rate {chosen:g}: expected a rate above 0 Hz.")
    if chosen or not has_scenario:
        return np.full(problem.sizes.sensors, chosen or _USUAL_RATE)
    scenario = problem.settings.simulation
    own = {name: sensor.rate for name, sensor in scenario.sensors.items()}
    return np.array([own.get(name) or scenario.rate for name in problem.settings.sensors])


def _range(text: str) -> tuple[str, tuple[float, float]]:
    name, _, limits = text.partition("=")
    try:
        low, high = map(float, limits.split(":"))
    except ValueError:
        raise InputError(f"--box {text}: expected name=low:high, such as x=-10:10.") from None
    return name.strip(), (low, high)


def _show(title: str, lines: Iterable[str]) -> None:
    """An analysis that cannot be done says why. The settings may be valid all the same."""
    shown = []
    try:
        for line in lines:
            shown.append(line)
    except ModelError as error:
        shown.append(f"Not analysed further. {error}")
    print(title)
    width = max(shutil.get_terminal_size((116, 0)).columns, 60)
    for line in shown:
        print(textwrap.fill(line, width, initial_indent="  ", subsequent_indent="      ", break_long_words=False))
    print(flush=True)
