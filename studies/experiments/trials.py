"""Seeded runs of a settings file, and their figures."""

import functools
import math
import time
from pathlib import Path

import numpy as np

from observer_nodes import load_settings
from observer_nodes.problem import Problem
from observer_nodes.simulation.loop import Loop, finish
from observer_nodes.simulation.workers import parallel_map

HERE = Path(__file__).parent
CONFIG = HERE.parents[1] / "config"
RUNS = 100
SEED = 0  # the planner was tuned on runs of seed 1
LIMITS = ("keep_margin", "fence_margin", "standoff_margin")


@functools.cache
def problem_of(path, changes=()):
    return Problem(load_settings(path, dict(changes)))


def run(path, changes, prepare, seed, index):
    """Return a run's scores, with the CPU seconds of the planner's longest step. `prepare` may change the loop."""
    loop, times = Loop(problem_of(path, changes), seed, index), []
    if prepare:
        prepare(loop)
    step = loop.pilot.step

    def timed(stamp):
        start, result = time.thread_time(), step(stamp)
        times.append(time.thread_time() - start)
        return result

    loop.pilot.step = timed
    scores = finish(loop).flight
    timing = getattr(loop.pilot, "timing", None)
    period = timing.replan if timing else 1 / getattr(loop.pilot.settings, "replan_rate", loop.pilot.settings.rate)
    scores["time"] = scores["time_to_find"] or math.inf
    scores["is_false"] = (scores["found_share"] or 0) > 1
    scores["room"] = min((scores[key] for key in LIMITS if scores[key] is not None), default=math.inf)
    return scores | {"longest_step": max(times), "period": period}


def runs(path, changes=(), prepare=None, seed=SEED, count=RUNS):
    """Return an array of each score."""
    return as_arrays(list(parallel_map(functools.partial(run, path, changes, prepare, seed), range(count))))


def as_arrays(scores):
    return {key: np.array([each[key] for each in scores]) for key in scores[0]}


def seconds(times, share=0.5):
    value = np.quantile(times, share, method="inverted_cdf")
    return f"{value:.3g}" if value < math.inf else "never"


def figures(scores):
    """Return the cells: reported, false, crossed a limit, least room, median time and 90th percentile."""
    counts = (scores["time"] < math.inf).sum(), scores["is_false"].sum(), (scores["room"] < 0).sum()
    return [*counts, f"{scores['room'].min():.2g}", seconds(scores["time"]), seconds(scores["time"], 0.9)]


def planning(scores):
    """Return the cell of the longest step, and of the period between plans."""
    return f"{1e3 * scores['longest_step'].max():.1f} of {1e3 * scores['period'][0]:.0f}"


HEADINGS = ["reported", "false", "crossed a limit", "least room", "median (s)", "90th percentile (s)"]


def row(*cells):
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def heading(*cells):
    row(*cells)
    print("|---" * len(cells) + "|")
