"""Run the simulator, observer and planner as nodes over DDS, then report the error and draw the run.

Without ROS 2 the same closed loop runs without nodes.
"""

import argparse
import importlib.util
from pathlib import Path

import numpy as np

import observer_nodes
from observer_nodes.cli.arguments import add_overrides, read_remaps, read_settings
from observer_nodes.compiler.early import repeatable, starting_at_once
from observer_nodes.logs.results import staged
from observer_nodes.problem import Problem
from observer_nodes.report.animation import animate, is_flight
from observer_nodes.report.experiment_figure import plot_experiment
from observer_nodes.report.trace import Trace, plot_trace, write_demo_page
from observer_nodes.sensing import is_experiment
from observer_nodes.sensing.learnt import write_learnt
from observer_nodes.simulation.loop import run_once, with_random_guess

_DEFAULT = "active_search.yaml"


def _shipped() -> Path:
    package = Path(observer_nodes.__file__).parent
    return package / "config" if (package / "config").is_dir() else package.parent / "config"  # in a checkout


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "config",
        metavar="CONFIG",
        type=Path,
        nargs="?",
        default=_shipped() / _DEFAULT,
        help=f"a settings file, or a shipped one by name, such as quadrotor_search; default: {_DEFAULT}",
    )
    add_overrides(parser)
    parser.add_argument("--out", type=Path, default=Path("out/demo"), metavar="DIR", help="default: out/demo")


def execute(options: argparse.Namespace) -> int:
    if not options.config.exists() and (shipped := _shipped() / f"{options.config}.yaml").is_file():
        options.config = shipped
    with starting_at_once():
        return _demonstrate(Problem(read_settings(options)), options)


def _demonstrate(problem: Problem, options: argparse.Namespace) -> int:
    scenario = problem.settings.simulation
    options.out.mkdir(parents=True, exist_ok=True)
    learnt, has_plant = options.out / "learnt.yaml", False
    if is_experiment(problem.settings):
        learnt.unlink(missing_ok=True)  # like the other results of an earlier demo
        has_plant = not (
            {"x", "y"} <= {*problem.description.state_names} or problem.settings.sensing.get("vehicle")
        )
    if importlib.util.find_spec("rclpy"):
        from observer_nodes.ros import demo
        from observer_nodes.ros.common import process

        problem = with_random_guess(problem, np.random.default_rng([scenario.seed, 1]))
        trace = demo.run_nodes(problem, learnt, process.remap_arguments(read_remaps(options)))
    else:
        print("ROS 2 is not installed, so the same closed loop runs here without nodes.", flush=True)
        run = repeatable(lambda: run_once(problem, scenario.seed))
        seeker = run.seeker if problem.settings.sensing else np.zeros((0, 0))
        if run.goal and run.goal.is_reached and is_experiment(problem.settings):
            write_learnt(learnt, problem, run.goal)
        times, seeker_times = run.estimates["stamp"] * 1e-9, np.arange(len(seeker)) / scenario.rate
        rows, found_at = run.estimates, run.flight.get("time_to_find")
        trace = Trace(
            run.problem, times, rows["x"], run.truth, seeker_times, seeker, run.samples, rows["P"], found_at
        )

    if not len(trace.times):
        print("The observer gave no estimate. Check the sensors in the settings.")
        return 1
    picture, settled = options.out / "demo.png", trace.time_to_converge
    with staged(options.out, [picture.name, "demo.gif", "report.html"], overwrite=True) as folder:
        (folder / picture.name).write_bytes(plot_experiment(trace) if has_plant else plot_trace(trace))
        repeatable(lambda: write_demo_page(folder, trace))
        if is_flight(trace):
            (folder / "demo.gif").write_bytes(animate(trace))
    if trace.found_at is not None:
        done = "The accuracy was reached" if has_plant else "The target was reported as found"
        print(f"{done} after {trace.found_at:.1f} s.", end=" ")
    print(f"The error is {trace.distance[-1]:.3g} after {trace.times[-1]:.1f} s.", end=" ")
    if settled is None:
        print(f"It did not settle below the tolerance of {scenario.tolerance:g}.")
    else:
        print(f"It has stayed below {scenario.tolerance:g} since {settled:.1f} s.")
    print(f"A picture of the run: {picture}. The full report: {options.out / 'report.html'}")
    if is_experiment(problem.settings) and learnt.exists():
        print(f"What was learnt, as settings: {learnt}")
    if is_flight(trace):
        print(f"The flight as an animation: {options.out / 'demo.gif'}")
    return int(settled is None)
