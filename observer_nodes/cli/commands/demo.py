"""Run the simulator, observer and active sensing nodes over DDS, then report the error and draw the run.

Without ROS 2 the same closed loop runs without nodes.
"""

import argparse
import importlib.util
from pathlib import Path

import numpy as np

import observer_nodes
from observer_nodes.cli.arguments import add_overrides, read_remaps, read_settings
from observer_nodes.logs.results import staged
from observer_nodes.problem import Problem
from observer_nodes.report.trace import Trace, plot_trace, write_demo_page
from observer_nodes.simulation.loop import run_once, with_random_guess

_DEFAULT = "active_search.yaml"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    package = Path(observer_nodes.__file__).parent
    shipped = package / "config" if (package / "config").is_dir() else package.parent / "config"  # in a checkout
    parser.add_argument(
        "config", metavar="CONFIG", type=Path, nargs="?", default=shipped / _DEFAULT, help=f"default: {_DEFAULT}"
    )
    add_overrides(parser)
    parser.add_argument("--out", type=Path, default=Path("out/demo"), metavar="DIR", help="default: out/demo")


def execute(options: argparse.Namespace) -> int:
    problem = Problem(read_settings(options))
    scenario = problem.settings.simulation
    options.out.mkdir(parents=True, exist_ok=True)
    if importlib.util.find_spec("rclpy"):
        from observer_nodes.ros import demo
        from observer_nodes.ros.common import process

        problem = with_random_guess(problem, np.random.default_rng([scenario.seed, 1]))
        trace = demo.run_nodes(problem, process.remap_arguments(read_remaps(options)))
    else:
        print("ROS 2 is not installed, so the same closed loop runs here without nodes.", flush=True)
        run = run_once(problem, scenario.seed)
        seeker = run.seeker if problem.settings.sensing else np.zeros((0, 0))
        times, seeker_times = run.estimates["stamp"] * 1e-9, np.arange(len(seeker)) / scenario.rate
        trace = Trace(run.problem, times, run.estimates["x"], run.truth, seeker_times, seeker, run.samples)

    if not len(trace.times):
        print("The observer gave no estimate. Check the sensors in the settings.")
        return 1
    picture, settled = options.out / "demo.png", trace.time_to_converge
    with staged(options.out, [picture.name, "report.html"], overwrite=True) as folder:
        (folder / picture.name).write_bytes(plot_trace(trace))
        write_demo_page(folder, trace)
    print(f"The error is {trace.distance[-1]:.3g} after {trace.times[-1]:.1f} s.", end=" ")
    if settled is None:
        print(f"It did not settle below the tolerance of {scenario.tolerance:g}.")
    else:
        print(f"It has stayed below {scenario.tolerance:g} since {settled:.1f} s.")
    print(f"Truth, estimate and seeker: {picture}. The full report: {options.out / 'report.html'}")
    return int(settled is None)
